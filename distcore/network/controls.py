"""The settings of a network's voltage controls, in per unit. `regulation` has what studies do with them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from distcore.arrays import Array

Rows = TypeVar("Rows", "TapChangers", "Capacitors", "Curves")
_NO_INTS, _NO_FLOATS, _NO_FLAGS = np.zeros(0, np.int64), np.zeros(0), np.zeros(0, bool)


class Taps(NamedTuple):
    """By transformer, regulated or not: where its tap is."""

    line: Array = _NO_INTS
    percent: Array = _NO_FLOATS
    on_lv: Array = _NO_FLAGS


class TapChangers(NamedTuple):
    """Each holds the to bus of its line between `low_pu` and `high_pu`, in whole steps from the network's tap."""

    transformer: Array = _NO_INTS  # its row in `Taps`
    line: Array = _NO_INTS
    step_percent: Array = _NO_FLOATS
    min_percent: Array = _NO_FLOATS
    max_percent: Array = _NO_FLOATS
    low_pu: Array = _NO_FLOATS
    high_pu: Array = _NO_FLOATS
    bidirectional: Array = _NO_FLAGS  # fed from its to bus, it holds its from bus


class Capacitors(NamedTuple):
    """Switched banks. The network's shunt includes the steps that are on at the start."""

    bus: Array = _NO_INTS
    step: Array = _NO_FLOATS  # the reactive power of one step at 1 pu; negative for a reactor
    steps: Array = _NO_INTS
    steps_on: Array = _NO_INTS
    low_pu: Array = _NO_FLOATS
    high_pu: Array = _NO_FLOATS


class Curves(NamedTuple):
    """A generator's reactive output, or the most active output, as a function of its voltage that never rises.

    A held voltage is a volt-var curve that drops from the upper reactive limit to the lower at that voltage.
    """

    unit: Array = _NO_INTS
    kind: Array = np.zeros(0, object)  # the column that states it: volt_var, volt_watt or v_set_pu
    voltage: Array = np.zeros((0, 2))  # by curve and point; a curve with fewer points repeats its last
    output: Array = np.zeros((0, 2))
    lowest: Array = _NO_FLOATS  # limits of the output
    highest: Array = _NO_FLOATS
    most_q_per_p: Array = _NO_FLOATS  # from the least power factor; inf without one
    always_on: Array = _NO_FLAGS  # a compensator, which acts without active output

    @property
    def is_reactive(self) -> Array:
        return self.kind != "volt_watt"


@dataclass(frozen=True, eq=False)
class Controls:
    """False if there are none."""

    tap_changers: TapChangers = TapChangers()  # noqa: RUF009 (tuples cannot change)
    capacitors: Capacitors = Capacitors()  # noqa: RUF009
    curves: Curves = Curves()  # noqa: RUF009

    def __bool__(self) -> bool:
        return bool(len(self.tap_changers.line) or len(self.capacitors.bus) or len(self.curves.unit))

    def rebased(self, factor: float) -> Controls:
        """On a power base that is smaller by this factor."""
        if not self:
            return self
        curves = self.curves
        powers = {name: getattr(curves, name) * factor for name in ("output", "lowest", "highest")}
        capacitors = self.capacitors._replace(step=self.capacitors.step * factor)
        return replace(self, capacitors=capacitors, curves=curves._replace(**powers))


def joined(parts: Sequence[Rows]) -> Rows:
    """The rows of all parts, in order."""
    fields = []
    for arrays in zip(*parts, strict=True):
        if arrays[0].ndim == 2:
            width = max(array.shape[1] for array in arrays)
            arrays = tuple(array[:, np.minimum(np.arange(width), array.shape[1] - 1)] for array in arrays)
        fields.append(np.concatenate(arrays))
    return type(parts[0])(*fields)
