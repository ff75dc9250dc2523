"""The demands and outputs of the existing generators at which added generation must keep the limits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import get_args

import numpy as np

from distcore.arrays import Array
from distcore.case.model import Case
from distcore.kernels.constants import LIMIT_TOLERANCE
from distcore.network.banks import unfold
from distcore.network.model import BASE_KVA, Network
from distcore.network.snapshots import LoadLevel, Snapshot, Snapshots, at_full_output, load_levels
from distcore.powerflow.evaluator import Evaluator, FlowSummary
from distcore.powerflow.flow import Flow, try_flow
from distcore.powerflow.limits import Kind, Limits, violations, worst_excess

PEAK, LIGHT = "Peak demand", "Light demand"
PRESENT, FULL, OFF, IDLE = "present", "full", "off", "dispatchable_off"  # the output of the existing generators
LIMITS = (*get_args(Kind), "reverse_flow", "voltage_step", "collapse", "dark", "none")  # that can set a figure


def case_levels(case: Case) -> list[LoadLevel]:
    """The case's load levels, under the names that results give them."""
    return [level._replace(name=f"Level {level.name}") for level in load_levels(case)]


@dataclass(frozen=True, eq=False)
class DgSnapshot(Snapshot):
    """A demand and a state of the existing generators, with the added generation at 100 % by sample and bus.

    Flows are solved with every transformer and line standing for itself, since limits are checked on those.
    """

    added: Array
    generators: str = PRESENT
    reverse_flow: bool = True
    max_step_pu: float | None = None

    def at(self, penetration: float, sample: int | None = None, sites: Array | None = None) -> Network:
        """With one sample's generation or the mean of all. It has a generator at the `sites`, or else where needed."""
        added = self.added.mean(axis=0) if sample is None else self.added[sample]
        sites = np.flatnonzero(added) if sites is None else sites
        return self.network.with_units(sites, added[sites] * penetration / 100)

    @cached_property
    def whole(self) -> Network:
        return unfold(self.network)

    @cached_property
    def today(self) -> Flow | None:
        """As switched, without the added generation."""
        return try_flow(self.whole, self.whole.closed)

    @property
    def is_broken_today(self) -> bool:
        return self.today is None or worst_excess(self.today).max() > LIMIT_TOLERANCE

    @cached_property
    def tolerated(self) -> Limits:
        """What is broken without the added generation is not its fault, but may get no worse."""
        return Limits.of(self.whole).admitting(self.today) if self.today else Limits.of(self.whole)

    def summary(self, closed: Array, penetration: float) -> FlowSummary:
        """By sample of the added generation, against the limits as given."""
        if self.network.by_phase:
            return _summary_of(try_flow(self.at(penetration, 0), closed))
        samples = replace(Snapshots.of(self.network), added_output=self.added * (penetration / 100))
        return Evaluator(self.whole, self.network.in_service(closed)).summary(samples, give_up_early=True)


def _summary_of(flow: Flow | None) -> FlowSummary:
    """The figures that the study tabulates, of one flow."""
    figures = dict.fromkeys(FlowSummary._fields, np.nan)
    if flow:
        network, supplied = flow.network, flow.source_power
        figures |= {
            "losses": flow.losses_kw / BASE_KVA,
            "lowest_voltage": np.abs(flow.voltage)[flow.live].min(),
            "highest_voltage": flow.highest_pu.max(),
            "highest_line_loading": (flow.end_current / network.rating).max(initial=0),
            "highest_source_loading": (np.abs(supplied) / network.source_capacity).max(),
            "reverse_flow": (-supplied.real).clip(min=0).sum(),
            "violations": len(violations(flow)),
        }
    return FlowSummary(*(np.array([figure], float) for figure in figures.values()))


def generator_states(network: Network, level: LoadLevel, rated_output: Array, added: Array) -> list[DgSnapshot]:
    """One load level with the existing generators as given, then at full output and off, where those differ."""
    present = network.scaled(level.demand_scale, level.dg_scale)
    full = at_full_output(network, rated_output, level.demand_scale, level.dg_scale)
    states = {PRESENT: present}
    if not np.array_equal(full.load, present.load) or not np.allclose(full.unit_output, present.unit_output, 1e-12, 0):
        states[FULL] = full
    if present.unit_output.any():
        states[OFF] = present.without_generation()
    return [DgSnapshot(level.name, level.hours, state, added, name) for name, state in states.items()]


def to_check(conditions: Sequence[DgSnapshot]) -> list[DgSnapshot]:
    """Those with the least net demand first, since they usually set the limit and so spare work on the others.

    Left out are those in which the voltage collapses with the existing generators off: no limit can be held there.
    """
    kept = [condition for condition in conditions if condition.generators != OFF or condition.today]
    return sorted(kept, key=lambda condition: (condition.network.load - condition.network.generation).real.sum())


def step_names(conditions: Sequence[DgSnapshot]) -> list[str]:
    """The times of steps that were checked by phase, in order."""
    names = {each.network.by_phase.step or 0: each.name for each in conditions if each.network.by_phase}
    return [names[step] for step in sorted(names)]


def collapsing_without_generators(checked: Sequence[DgSnapshot]) -> list[str]:
    """The names of the demands whose state with the generators off `to_check` has left out."""
    checked_off = {snapshot.name for snapshot in checked if snapshot.generators == OFF}
    running = (each for each in checked if each.generators == PRESENT and each.network.unit_output.any())
    return [snapshot.name for snapshot in running if snapshot.name not in checked_off]
