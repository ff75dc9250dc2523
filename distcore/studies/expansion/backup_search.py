"""The outages laid out for the compiled search, and the backups that it finds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from distcore.arrays import Array
from distcore.kernels.constants import LIMIT_TOLERANCE
from distcore.kernels.expansion.state import BARRED, IN_BANK, IN_CIRCUIT, UNUSED, ExpansionGrid, OutageGrid, PlanState
from distcore.network.model import Network
from distcore.powerflow.limits import margins
from distcore.studies.expansion.folding import folding_of
from distcore.studies.expansion.kernel_inputs import _lists, new_state
from distcore.studies.expansion.outages import UNIT, largest_units
from distcore.studies.expansion.plan import ExpansionPlan
from distcore.studies.expansion.problem import ExpansionProblem

_LEAST_STEP = 2e-4  # by which a limit is tightened


class BackupSearch:
    """At first the search solves each backup only at the highest net demand, with the tripped generators off.

    Once a plan has failed the AC check, it solves all conditions. After that, it tightens the limits that plans break,
    as they can because it keeps the voltage controls where they settle in normal operation.
    """

    def __init__(self, problem: ExpansionProblem, grid: ExpansionGrid, conditions: Sequence[list[Network]]) -> None:
        self._problem, self._folding, self._grid = problem, folding_of(problem), grid
        network, outages, (lines, buses) = problem.network, problem.outages, (len(grid.usable), len(grid.lowest))
        role, lost = np.zeros((len(outages), lines), np.int16), [[one.line] * (one.line != UNIT) for one in outages]
        for number, outage in enumerate(outages):
            members = {line: set(one.conductor_of) for line, one in self._folding.combinations.items()}
            lost[number] += [line for line, its in members.items() if outage.line in its]
            group = set[int]().union(*(members[line] for line in lost[number][1:]))
            beside = [*group, *(line for line, its in members.items() if its <= group)]
            role[number, beside] = IN_BANK if network.is_transformer[outage.line] else IN_CIRCUIT
            barred = np.flatnonzero(outage.barred).tolist()
            role[number, [*barred, *(line for line, its in members.items() if its.intersection(barred))]] = BARRED
        gain = network.emergency_share / network.limit_share
        generation = np.array([[condition.generation for condition in stage] for stage in conditions])
        scratch = ("needed", "station_capacity", "option_capacity", "lowest", "highest")
        after = grid._replace(
            **{name: getattr(grid, name).copy() for name in scratch},
            rating=grid.rating * gain,
            draw=grid.draw[:, :1].copy(),
            tap_gain=grid.tap_gain[:, :1].copy(),
        )
        self.outages = OutageGrid(
            _lists(lost),
            np.array([outage.station for outage in outages], np.int64),
            largest_units(problem, np.zeros(len(grid.option_cost), bool)),
            role,
            np.array([outage.exempt(problem) for outage in outages], bool).reshape(-1, buses),
            float(gain),
            grid.draw.real.sum(axis=(2, 3)).argmax(axis=1)[:, None].copy(),
            np.array([generation.any()]),
            generation,
            after,
            new_state(grid),
            new_state(grid),
            np.zeros((len(grid.hours), len(outages)), bool),
            np.zeros(lines, np.int64),
            np.zeros(buses, np.int64),
            np.zeros(lines),
            np.zeros(len(grid.station_bus)),
            np.zeros((6, buses)),
        )

    def start_from(self, plan: ExpansionPlan, state: PlanState) -> None:
        """Give a state this plan's backups, and keep its ties until they are solved."""
        for number, outage in enumerate(self._problem.outages):
            for stage in self._problem.stages:
                if (closed := plan.backup_lines.get((stage, *outage.key))) is not None:
                    tree = self._folding.lines_of(replace(plan, closed=np.tile(closed, (len(plan.closed), 1))), stage)
                    state.backup[stage, number], state.has_backup[stage, number] = tree, True
                    state.reserve[stage, tree] = 1e-9

    def added_to(self, plan: ExpansionPlan, state: PlanState) -> ExpansionPlan:
        """The state's plan with its backups."""
        found = {}
        for stage, number in np.argwhere(state.has_backup).tolist():
            peak = state.backup_peak[stage, number]
            in_use = np.where(peak == UNUSED, state.peak[stage] != UNUSED, peak > 0)
            unfolded = self._folding.plan_of(self._problem, state.conductor[[stage]], in_use[None], state.bought)
            found[stage, *self._problem.outages[number].key] = unfolded.closed[0]
        return replace(plan, backup_lines=found) if found else plan

    def station_loads(self, state: PlanState) -> Array:
        """By stage and substation: the normal capacity that would do for the backups too."""
        after_faults = (state.load[:, None] + state.extra_load) * state.has_backup[:, :, None] / self.outages.gain
        return np.maximum(state.load, after_faults.max(axis=1, initial=0))

    def learns_from(self, plan: ExpansionPlan) -> bool:
        """Of a plan that the search takes to hold. Returns whether a backup fails in AC."""
        failed = [backup for backups in plan.backups for backup in backups if not backup.holds]
        failed = [backup for backup in failed if plan.holds_normally_in(backup.stage)]
        outages, (stages, count) = self.outages, self._grid.draw.shape[:2]
        trips = np.repeat([False, True] if outages.generation.any() else [False], count)
        if failed and len(trips) > len(outages.trips):
            self.outages = outages._replace(conditions=np.tile(np.arange(len(trips)) % count, (stages, 1)), trips=trips)
        elif failed:
            beyond = [margins(flow) for backup in failed if (flow := backup.flows[-1])]
            steps = (
                max([0, *(each[kind].max() + _LEAST_STEP for each in beyond if each[kind].max() > LIMIT_TOLERANCE)])
                for kind in ("low_voltage", "high_voltage", "line_rating", "substation_capacity")
            )
            (low, high, *overloads), after = steps, outages.grid
            is_fed = np.isin(np.arange(len(after.lowest)), after.station_bus, invert=True)
            after.lowest[is_fed] += min(low, 0.005)
            after.highest[is_fed] -= min(high, 0.005)
            after.rating[:] /= (cut := 1 + min(max(overloads), 0.02))
            self.outages = outages._replace(gain=outages.gain / cut)
        return bool(failed)
