"""Voltage controls for the search, which fixes them as they settle in a plan, and for the model, which relaxes them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distcore.arrays import Array
from distcore.kernels.expansion.state import ExpansionGrid
from distcore.network.model import Network
from distcore.network.regulation import control_range
from distcore.optimization.formulations.tap_changers import end_gains, moves_together
from distcore.studies.expansion.folding import Folding
from distcore.studies.expansion.plan import ExpansionPlan, keeps_limits

_MAX_REMEMBERED_CELLS = 5_000_000


def by_folded_line(folding: Folding, values: Array) -> Array:
    """Values of the case's lines, and for each combination the mean of its members'."""
    own = values[: len(folding.problem.usable) - len(folding.combinations)]
    return np.array([*own, *(own[list(each.conductor_of)].mean(axis=0) for each in folding.combinations.values())])


def uneven_banks(folding: Folding) -> list[int]:
    """The transformers in parallel whose taps may move apart, which the model does not cover."""
    banks = (list(each.conductor_of) for each in folding.combinations.values())
    return sorted({line for bank in banks if not moves_together(folding.problem.network, bank) for line in bank})


class _Settled(NamedTuple):
    """One stage, by condition."""

    draw: Array
    tap_gain: Array
    holds: bool


class SettledControls:
    """Writes into a grid how the controls settle in a plan. `conditions` are the grid's, by stage."""

    def __init__(self, folding: Folding, grid: ExpansionGrid, conditions: Sequence[list[Network]]) -> None:
        self._folding, self._grid, self._conditions = folding, grid, conditions
        self._known: dict[tuple[int, bytes, bytes, bytes], _Settled] = {}

    def follow(self, plan: ExpansionPlan) -> bool:
        """Returns whether the plan keeps the limits with them."""
        if len(self._known) * self._grid.draw[0].size > _MAX_REMEMBERED_CELLS:
            self._known.clear()
        holds = True
        for stage in plan.problem.stages:
            key = stage, plan.closed[stage].tobytes(), plan.conductor[stage].tobytes(), (plan.bought <= stage).tobytes()
            settled = self._known[key] = self._known.get(key) or self._settle(plan, stage)
            self._grid.draw[stage], self._grid.tap_gain[stage] = settled.draw, settled.tap_gain
            holds &= settled.holds
        return holds

    def _settle(self, plan: ExpansionPlan, stage: int) -> _Settled:
        """Past voltage collapse, every control raises the voltage as far as it can."""
        conditions = self._conditions[stage]
        flows = plan.flows_in(stage, conditions)
        fixed = [flow.network if flow else control_range(at)[1] for flow, at in zip(flows, conditions, strict=True)]
        gains = [by_folded_line(self._folding, end_gains(conditions[0], network)) for network in fixed]
        holds = all(map(keeps_limits, flows))
        return _Settled(np.array([network.zip_load for network in fixed]), np.array(gains), holds)
