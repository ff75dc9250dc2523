"""Lets kernels pass a named tuple of arrays as one pointer.

Numba passes a tuple by value, as seven or more machine words for each array. With dozens of arrays, compiling those
calls takes longer than compiling the arithmetic. This module uses Numba's API for extension types.
"""

from __future__ import annotations

from typing import Any, TypeVar

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)

TupleClass = TypeVar("TupleClass", bound=type)


def by_reference(tuple_class: TupleClass) -> TupleClass:
    """Decorates a NamedTuple. Kernels can read its fields by name, but cannot make, unpack or return one."""

    @typeof_impl.register(tuple_class)
    def type_of(value: Any, context: Any) -> _Reference:
        return _Reference(types.BaseTuple.from_types([typeof_impl(field, context) for field in value], tuple_class))

    return tuple_class


class _Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target  # Numba's type of the tuple
        super().__init__(f"&{target}")

    @property
    def key(self) -> Any:
        return self.target


@register_model(_Reference)
class _PointerModel(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: _Reference) -> None:
        super().__init__(manager, reference, manager.lookup(reference.target).get_value_type().as_pointer())


@unbox(_Reference)
def _from_python(reference: _Reference, python_object: Any, unboxer: Any) -> NativeValue:
    """The tuple is kept on the stack until the kernel returns to Python."""
    native = unboxer.unbox(reference.target, python_object)
    return NativeValue(cgutils.alloca_once_value(unboxer.builder, native.value), native.is_error)


@infer_getattr
class _FieldTypes(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:
        return dict(zip(reference.target.fields, reference.target, strict=True)).get(name)


@lower_getattr_generic(_Reference)
def _read_field(context: Any, builder: Any, reference: _Reference, pointer: Any, name: str) -> Any:
    index = reference.target.fields.index(name)
    return builder.load(cgutils.gep_inbounds(builder, pointer, 0, index))
