"""The backups of a plan, checked by AC power flow under the rules of the restoration study."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from distcore.arrays import Array
from distcore.kernels.graph import grow_forest
from distcore.network.model import Network
from distcore.network.radial_states import radial_states
from distcore.optimization.clock import Clock
from distcore.powerflow.flow import Flow, try_flow
from distcore.studies.expansion.outages import UNIT, Outage, barred_by, capacity_without
from distcore.studies.expansion.plan import ExpansionPlan, keeps_limits, loops_in

_MOST_VISITS = 400  # of `radial_states`, for one backup


@dataclass(frozen=True, eq=False)
class Backup:
    """The switching of one stage after one outage."""

    plan: ExpansionPlan
    stage: int
    outage: Outage
    wanted: Array  # the lines to close, as far as they can be

    @cached_property
    def available(self) -> Array:
        problem, standing = self.plan.problem, self.plan.standing[self.stage]
        return standing & problem.usable & ~barred_by(problem, *self.outage.key, standing)

    @cached_property
    def closed(self) -> Array:
        return self.available & (self.wanted | self.plan.problem.locked)

    @property
    def operated(self) -> Array:
        """By line: opened or closed, apart from isolating the fault."""
        return self.available & (self.closed != self.plan.closed[self.stage])

    @cached_property
    def needed(self) -> Array:
        return self.plan.problem.needed[self.stage] & ~self.outage.exempt(self.plan.problem)

    @cached_property
    def _capacity(self) -> Array:
        return capacity_without(self.plan.problem, *self.outage.key, self.plan.bought <= self.stage)

    def live_with(self, closed: Array) -> Array:
        network = self.plan.problem.network
        return grow_forest(network.graph, closed, network.source_bus[self._capacity > 0]).root >= 0

    def after(self, condition: Network) -> Network:
        """The problem's network at any operating point, as it is in this backup."""
        sources, left = self.plan.problem.network, self._capacity > 0
        return replace(
            self.plan.built(self.stage, condition),
            closed=self.closed,
            source_bus=sources.source_bus[left],
            source_voltage=sources.source_voltage[left],
            source_capacity=self._capacity[left],
        ).after_fault()

    def _tripped(self) -> Iterator[Array]:
        """By generator: those that lose supply by the fault or the switching, by the fault alone, and none."""
        network, (line, _), normal = self.plan.problem.network, self.outage.key, self.plan.closed[self.stage]
        kept = normal & self.available
        if line != UNIT and not network.is_transformer[line]:  # lines in parallel feed the fault, and trip too
            kept &= ~np.isin(network.graph.ends, network.graph.ends[:, line]).all(axis=0)
        for lines in (kept & self.closed, kept):
            yield ~self.live_with(lines)[network.unit_bus]
        yield np.zeros(len(network.unit_bus), bool)

    @cached_property
    def flows(self) -> list[Flow | None]:
        """In each of the stage's conditions, with the tripped generators off and on. It ends with one that fails."""
        if not self._capacity.any():
            return [None]
        flows, tripped = list[Flow | None](), {off.tobytes(): off for off in self._tripped()}.values()
        for network in map(self.after, self.plan.problem.conditions(self.stage)):
            for off in tripped:
                flows.append(try_flow(network.without_generation(off) if off.any() else network, self.closed))
                if not keeps_limits(flows[-1]):
                    return flows
        return flows

    @cached_property
    def holds(self) -> bool:
        """Radial, all demand fed from above, and every limit kept with the emergency ratings."""
        network, live = self.plan.problem.network, self.live_with(self.closed)
        if not live[self.needed].all() or not live.any():
            return bool(live[self.needed].all())
        station = self.outage.station
        if network.by_phase and not self._capacity[station] and live[network.source_bus[station]]:
            return False  # the three-phase model would still have its source
        first = self.flows[0]
        return bool(first and keeps_limits(self.flows[-1]) and not len(loops_in(first)) and not first.is_misfed)


def backups_in(plan: ExpansionPlan, stage: int) -> list[Backup]:
    """One for each outage that can occur. Where the plan gives no switching, nothing is switched."""
    closed, is_built = plan.closed[stage], plan.problem.capacity(plan.bought <= stage) > 0
    outages = {
        ~outage.station if outage.line == UNIT else outage.line: outage  # a line may leave two substations
        for outage in plan.problem.outages
        if is_built[outage.station] and (outage.line == UNIT or closed[outage.line])
    }
    return [Backup(plan, stage, one, plan.backup_lines.get((stage, *one.key), closed)) for one in outages.values()]


def with_backups(plan: ExpansionPlan, backups: list[Backup]) -> ExpansionPlan:
    return replace(plan, backup_lines={(one.stage, *one.outage.key): one.closed for one in backups})


def with_any_backups(plan: ExpansionPlan, clock: Clock) -> tuple[ExpansionPlan, Backup | None, bool]:
    """By trying every radial state. Also returns a backup that was not found, and whether none exists."""
    found = []
    for backup in (backup for stage in plan.backups[::-1] for backup in stage):
        problem, free = plan.problem, backup.available & ~plan.problem.locked
        network = replace(backup.after(problem.network), closed=backup.available & problem.locked)
        may_loop = network.may_parallel | (network.impedance == 0)
        states = radial_states(network, free, lambda live, needed=backup.needed: live[needed].all(), True, may_loop)  # type: ignore[misc]
        for visits, state in enumerate(states):
            if visits > _MOST_VISITS or clock.is_over():
                return plan, backup, False
            if state is not None and (other := replace(backup, wanted=state)).holds:
                found.append(other)
                break
        else:
            return plan, backup, True
    return with_backups(plan, found), None, True


def with_fewer_operations(plan: ExpansionPlan, clock: Clock) -> ExpansionPlan:
    """Each backup goes back towards the normal switching, for as long as it holds."""
    backups = [backup for stage in plan.backups for backup in stage]
    for number, backup in enumerate(backups):
        while not clock.is_over() and (simpler := next((one for one in _simpler(backup) if one.holds), None)):
            backups[number] = backup = simpler
    return with_backups(plan, backups) if backups else plan


def _simpler(backup: Backup) -> Iterator[Backup]:
    normal, ends = backup.plan.closed[backup.stage] & backup.available, backup.plan.problem.network.graph.ends
    closed = backup.closed.copy()
    while True:  # close again the spurs that lead to no demand
        live = backup.live_with(closed)[ends]
        if not len(spurs := np.flatnonzero(normal & ~closed & (live[0] != live[1]))):
            break
        closed[spurs[0]] = True
    closed = np.where(live.any(axis=0), closed, normal)
    if (closed != backup.closed).any():
        yield replace(backup, wanted=closed)
    for tie in np.flatnonzero(backup.closed & ~normal):
        without = backup.closed & (np.arange(len(normal)) != tie)
        live = backup.live_with(without)[ends]
        yield replace(backup, wanted=without)
        for line in np.flatnonzero(normal & ~without & (live[0] != live[1])):
            yield replace(backup, wanted=without | (np.arange(len(normal)) == line))
