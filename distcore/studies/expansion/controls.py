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
from distcore.powerflow.flow import Flow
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


def _expect_gains(gains: Array, plan: ExpansionPlan, flow: Flow) -> None:
    """Give each tap changer that is not bought the tap that it would take, so that the search sees its use."""
    network, changers = plan.problem.network, plan.problem.network.controls.tap_changers
    ends = network.graph.ends.T
    for row in np.flatnonzero(~plan.problem.is_own[changers.line] & ~flow.closed[changers.line]):
        line = changers.line[row]
        if len(beside := np.flatnonzero(flow.closed & network.is_transformer & (ends == ends[line]).all(axis=1))):
            gains[line] = gains[beside[0]]
        elif (pu := abs(flow.voltage[ends[line, 1]])) and not network.may_parallel[line]:
            wanted = np.clip(pu, changers.low_pu[row], changers.high_pu[row]) / pu
            gains[line, 1] = np.clip(wanted, 1 + changers.min_percent[row] / 100, 1 + changers.max_percent[row] / 100)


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
        gains = [end_gains(conditions[0], network) for network in fixed]
        for own, flow in zip(gains, flows, strict=True):
            if flow:
                _expect_gains(own, plan, flow)
        gains = [by_folded_line(self._folding, own) for own in gains]
        holds = all(map(keeps_limits, flows))
        return _Settled(np.array([network.zip_load for network in fixed]), np.array(gains), holds)
