"""Numbers for several snapshots at once, one in each lane of the processor's vector registers.

Inside a kernel, `rows[index]` of a `Rows` array is such a number. It has the arithmetic and comparisons of a float or a
complex, and the functions below. Uncompiled, it is a NumPy array. Numba would vectorise a loop over the lanes only
behind tests for overlapping arrays, which take as long as the arithmetic. This module uses its API for extension types.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.typing import templates
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)

LANES = 8
Lanes = Any  # a real or complex number, or a truth value, for each lane
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_ALIGNMENT = 8 * LANES  # in bytes


class Rows(np.ndarray):
    """Scratch by row and lane. Compiled code keeps the parts of a complex row apart, so Python needs `first_lane`."""

    def __getitem__(self, index: Any) -> Any:
        return np.asarray(self)[index].copy()  # a value, as in compiled code, which a later assignment leaves alone

    def __setitem__(self, index: Any, value: Any) -> None:
        np.asarray(self)[index] = value


RealRows = Annotated[Rows, np.float64, 2]
ComplexRows = Annotated[Rows, np.complex128, 2]


def zero_rows(real: dict[str, int], complex_: dict[str, int]) -> dict[str, Rows]:
    """Arrays with these names and numbers of rows, each row in cache lines of its own."""
    memory = np.zeros((sum(real.values()) + 2 * sum(complex_.values()) + 1) * LANES)
    first, arrays = -memory.ctypes.data % _ALIGNMENT, {}
    for counts, dtype, row_bytes in ((real, float, _ALIGNMENT), (complex_, complex, 2 * _ALIGNMENT)):
        for name, count in counts.items():
            arrays[name] = Rows((count, LANES), dtype, memory, first)
            first += count * row_bytes
    return arrays


def first_lane(rows: Rows) -> Any:
    """Of complex rows that a kernel has filled, for Python to read."""
    numbers = np.asarray(rows)
    return numbers[:, 0] if config.DISABLE_JIT else numbers.view(float)[:, ::LANES] @ np.array([1, 1j])


def spread(value: float) -> Lanes:
    """The same value in every lane."""
    return np.full(LANES, value)


def where(condition: Lanes, chosen: Lanes, otherwise: Lanes) -> Lanes:
    return np.where(condition, chosen, otherwise)


def root(value: Lanes) -> Lanes:
    return np.sqrt(value)


def any_lane(condition: Lanes) -> bool:
    return bool(condition.any())


class _Lanes(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"lanes({element})")


class _Rows(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"rows({element})")


_REAL, _COMPLEX, _TRUTH = _Lanes(types.float64), _Lanes(types.complex128), _Lanes(types.boolean)
_ROWS = {"f": _Rows(types.float64), "c": _Rows(types.complex128)}
_LLVM_TYPES = {_REAL: _VECTOR, _COMPLEX: ir.ArrayType(_VECTOR, 2), _TRUTH: ir.VectorType(ir.IntType(1), LANES)}


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, _LLVM_TYPES[lanes])


@register_model(_Rows)
class _RowsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, rows: _Rows) -> None:
        super().__init__(manager, rows, _LLVM_TYPES[_Lanes(rows.element)].as_pointer())


@typeof_impl.register(Rows)
def _type_of(rows: Rows, context: Any) -> _Rows:
    return _ROWS[rows.dtype.kind]


@unbox(_Rows)
def _from_python(rows: _Rows, python_object: Any, unboxer: Any) -> NativeValue:
    array_type, context, builder = types.Array(rows.element, 2, "C"), unboxer.context, unboxer.builder
    native = unboxer.unbox(array_type, python_object)
    data = context.make_array(array_type)(context, builder, native.value).data
    return NativeValue(builder.bitcast(data, context.get_value_type(rows)), native.is_error)


def _parts(context: Any, builder: Any, numba_type: Any, value: Any) -> list[Any]:
    """A vector for a real or truth value, or two for a complex one. A plain number goes into every lane."""
    is_complex = numba_type == _COMPLEX or isinstance(numba_type, types.Complex)
    if isinstance(numba_type, _Lanes):
        return [builder.extract_value(value, part) for part in (0, 1)] if is_complex else [value]
    value = context.cast(builder, value, numba_type, types.complex128 if is_complex else types.float64)
    numbers = [builder.extract_value(value, part) for part in (0, 1)] if is_complex else [value]
    first_lane = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
    vectors = [builder.insert_element(_VECTOR(ir.Undefined), number, ir.IntType(32)(0)) for number in numbers]
    return [builder.shuffle_vector(vector, vector, first_lane) for vector in vectors]


def _packed(builder: Any, parts: list[Any]) -> Any:
    return parts[0] if len(parts) == 1 else cgutils.pack_array(builder, parts)


def _padded(parts: list[Any], length: int) -> list[Any]:
    return [*parts, _VECTOR(None)][:length]


def _declare(function: Any, result_type: Callable[..., Any], patterns: list[tuple[Any, ...]], lower: Any) -> None:
    """`result_type` takes the types of the arguments. Each pattern is a combination of them that `lower` handles."""

    class Template(templates.AbstractTemplate):
        key = function

        def generic(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
            fits = any(len(each) == len(arguments) and all(map(isinstance, arguments, each)) for each in patterns)
            return result_type(*arguments)(*map(types.unliteral, arguments)) if fits else None

    templates.infer_global(function, types.Function(Template))
    for pattern in patterns:
        lower_builtin(function, *pattern)(lower)


def _define(function: Any, patterns: list[tuple[Any, ...]], emit: Callable[..., Any], result: Any = None) -> None:
    """`emit` takes the builder and the parts of each argument. By default the result is complex if an argument is."""

    def result_type(*arguments: Any) -> Any:
        is_complex = any(each == _COMPLEX or isinstance(each, types.Complex) for each in arguments)
        return result or (_COMPLEX if is_complex else _REAL)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = (_parts(context, builder, *argument) for argument in zip(signature.args, values, strict=True))
        return _packed(builder, emit(builder, *parts))

    _declare(function, result_type, patterns, lower)


def _by_part(instruction: str) -> Callable[..., list[Any]]:
    def emit(builder: Any, left: list[Any], right: list[Any]) -> list[Any]:
        length = max(len(left), len(right))
        return list(map(getattr(builder, instruction), _padded(left, length), _padded(right, length)))

    return emit


def _multiply(builder: Any, left: list[Any], right: list[Any]) -> list[Any]:
    products = [builder.fmul(one, other) for one in left for other in right]
    if len(products) < 4:
        return products
    return [builder.fsub(products[0], products[3]), builder.fadd(products[1], products[2])]


def _divide(builder: Any, left: list[Any], right: list[Any]) -> list[Any]:
    [divisor] = right  # only by a real number
    return _multiply(builder, left, [builder.fdiv(_VECTOR([1.0] * LANES), divisor)])


def _select(builder: Any, condition: list[Any], chosen: list[Any], otherwise: list[Any]) -> list[Any]:
    length = max(len(chosen), len(otherwise))
    return list(map(builder.select, condition * length, _padded(chosen, length), _padded(otherwise, length)))


def _root(builder: Any, value: list[Any]) -> list[Any]:
    signature = ir.FunctionType(_VECTOR, [_VECTOR])
    return [builder.call(cgutils.get_or_insert_function(builder.module, signature, f"llvm.sqrt.v{LANES}f64"), value)]


def _any(builder: Any, condition: list[Any]) -> list[Any]:
    return [builder.icmp_unsigned("!=", builder.bitcast(condition[0], ir.IntType(LANES)), ir.IntType(LANES)(0))]


_ONE, _TWO = [(_Lanes,)], [(_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)]
for _name, _emit in (("add", _by_part("fadd")), ("sub", _by_part("fsub")), ("mul", _multiply), ("truediv", _divide)):
    _define(getattr(operator, _name), _TWO, _emit)
    _define(getattr(operator, f"i{_name}"), _TWO, _emit)
_define(operator.lt, _TWO, lambda builder, left, right: [builder.fcmp_ordered("<", *left, *right)], _TRUTH)
_define(operator.gt, _TWO, lambda builder, left, right: [builder.fcmp_ordered(">", *left, *right)], _TRUTH)
_define(operator.and_, _TWO[:1], _by_part("and_"), _TRUTH)
_define(operator.or_, _TWO[:1], _by_part("or_"), _TRUTH)
_define(operator.invert, _ONE, lambda builder, value: [builder.not_(*value)], _TRUTH)
_define(spread, [(types.Number,)], lambda builder, value: value)
_define(where, [(_Lanes, *pair) for pair in (*_TWO, (types.Number, types.Number))], _select)
_define(root, _ONE, _root)
_define(any_lane, _ONE, _any, types.boolean)


def _conjugate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    real, imaginary = _parts(context, builder, _COMPLEX, values[0])
    return _packed(builder, [real, builder.fneg(imaginary)])


_declare(np.conj, lambda value: _COMPLEX, _ONE, _conjugate)


@infer_getattr
class _PartTypes(templates.AttributeTemplate):
    key = _Lanes

    def generic_resolve(self, lanes: _Lanes, name: str) -> Any:
        return _REAL if lanes == _COMPLEX and name in ("real", "imag") else None


@lower_getattr_generic(_Lanes)
def _read_part(context: Any, builder: Any, lanes: _Lanes, value: Any, name: str) -> Any:
    return builder.extract_value(value, int(name == "imag"))


def _element_pointers(builder: Any, rows: _Rows, pointer: Any, index: Any) -> list[Any]:
    """To the parts of the number at (row, lane)."""
    row, lane = cgutils.unpack_tuple(builder, index)
    numbers = builder.bitcast(builder.gep(pointer, [row]), ir.DoubleType().as_pointer())
    parts = range(2 if rows.element == types.complex128 else 1)
    return [builder.gep(numbers, [builder.add(lane, lane.type(part * LANES))]) for part in parts]


def _read(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    (container, index_type), (value, index) = signature.args, values
    if isinstance(container, _Lanes):
        return builder.extract_element(value, index)
    if isinstance(index_type, types.Integer):
        return builder.load(builder.gep(value, [context.cast(builder, index, index_type, types.intp)]), align=8)
    parts = [builder.load(pointer) for pointer in _element_pointers(builder, container, value, index)]
    return parts[0] if len(parts) == 1 else cgutils.make_anonymous_struct(builder, parts)


def _write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    (rows, index_type, value_type), (pointer, index, value) = signature.args, values
    length = 2 if rows.element == types.complex128 else 1
    if isinstance(index_type, types.Integer):
        row = builder.gep(pointer, [context.cast(builder, index, index_type, types.intp)])
        builder.store(_packed(builder, _padded(_parts(context, builder, value_type, value), length)), row, align=8)
    else:
        number = context.cast(builder, value, value_type, rows.element)
        for part, target in enumerate(_element_pointers(builder, rows, pointer, index)):
            builder.store(builder.extract_value(number, part) if length == 2 else number, target)
    return context.get_dummy_value()


def _item_type(container: Any, index: Any) -> Any:
    is_row = isinstance(container, _Rows) and isinstance(index, types.Integer)
    return _Lanes(container.element) if is_row else container.element


_ROW, _ELEMENT = (_Rows, types.Integer), (_Rows, types.BaseTuple)
_declare(operator.getitem, _item_type, [_ROW, _ELEMENT, (_Lanes, types.Integer)], _read)
_WRITES = [(*_ROW, _Lanes), (*_ROW, types.Number), (*_ELEMENT, types.Number)]
_declare(operator.setitem, lambda *arguments: types.none, _WRITES, _write)
