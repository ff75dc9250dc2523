"""A fault once it is isolated: what may be operated, which generators are off, which limits apply, and the AC check."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from distcore.arrays import Array
from distcore.kernels.constants import LIMIT_TOLERANCE, SAME_KW
from distcore.kernels.graph import grow_forest
from distcore.network.model import Network
from distcore.network.regulation import fixed_at
from distcore.network.tree import lines_on_loops, reach
from distcore.optimization.formulations.tap_changers import hunts_above_ceiling
from distcore.optimization.switching.problem import SwitchingProblem, Units, WeightedSnapshot
from distcore.powerflow.flow import Flow, try_flow
from distcore.powerflow.limits import Limits, Violation, margins, violations, worst_excess
from distcore.studies.restoration.pre_fault import PreFault
from distcore.studies.restoration.sequence import Found, Steps


@dataclass(frozen=True, eq=False)
class RestorationPlan:
    """A state within the limits. In its flow, the generators that lost supply are still off."""

    flow: Flow
    weighted_kw: float
    operations: int
    second_choices: int  # how many of them are on lines in `Event.second_choice`

    @property
    def objective(self) -> float:
        return self.weighted_kw

    def beats(self, other: RestorationPlan | None) -> bool:
        if other is None or abs(self.weighted_kw - other.weighted_kw) > SAME_KW:
            return other is None or self.weighted_kw < other.weighted_kw
        return (self.operations, self.second_choices) < (other.operations, other.second_choices)


class Verdict(NamedTuple):
    plan: RestorationPlan | None
    worst_bus: int | None = None  # without a plan: a bus of a feeder that breaks a limit, if one is known


@dataclass(frozen=True, eq=False)
class Event:
    pre_fault: PreFault
    network: Network  # as it is after isolation, without a failed substation, and with every generator on
    limits: Limits
    faulted_lines: Array
    failed_stations: Array  # their buses
    isolated_at: Array  # by end (from, to) and line: opened there to isolate the fault
    closed_after_trip: Array  # by line
    to_reclose: Array  # by line: protection that has tripped, and is closed again after isolation
    dead: Array  # by bus: within the isolated block
    interrupted: Array  # by bus: below the protection that trips
    switchable: Array
    must_stay_supplied: Array  # by bus
    second_choice: Array  # by line: of two equal plans, the one that operates fewer of these is preferred

    @property
    def isolation(self) -> Array:
        return self.isolated_at[0] | self.isolated_at[1]

    def narrowed(self, limits: Limits) -> Limits:
        """Limits of the healthy network, for the substations that are left."""
        return limits._replace(capacity=limits.capacity[~self.dead[self.pre_fault.network.source_bus]])

    @cached_property
    def reachable(self) -> Array:
        network = self.network
        return reach(network.graph, network.closed | self.switchable, network.source_bus, network.one_way)

    @property
    def unreachable_kw(self) -> float:
        """Weighted; no plan can leave less unserved."""
        return float(self.pre_fault.weight_kw[~self.reachable].sum())

    @cached_property
    def may_loop(self) -> Array:
        """By line: it may lie on a closed loop, since it does so now or would with a spare transformer switched in."""
        if not self.pre_fault.may_loop.any():
            return self.pre_fault.may_loop
        lines = self.pre_fault.may_loop & (self.network.closed | self.switchable)
        return lines_on_loops(self.network.graph, lines, self.network.source_bus)

    @cached_property
    def keeps_supply(self) -> Array:
        """By line: a bus that is fed through such lines alone is not interrupted by the switching."""
        return self.network.closed | self.may_loop

    def live(self, closed: Array) -> Array:
        return grow_forest(self.network.graph, closed, self.network.source_bus).root >= 0

    def lost_supply(self, closed: Array) -> Array:
        """By bus: it is without supply at some time on the way to this state.

        Without a parallel, a bus cannot move to another feeder without an interruption.
        """
        return self.interrupted | self.cut_off_by_switching(closed)

    def cut_off_by_switching(self, closed: Array) -> Array:
        """By bus: it would be so even if the fault had tripped nothing."""
        return ~self.live(closed & self.keeps_supply) & ~self.spared(closed)

    def spared(self, closed: Array) -> Array:
        """By bus: parallels move it to this state without an interruption. They move all such buses, or none."""
        return self._to_move(closed) if self.parallel_order(closed) else np.zeros(len(self.dead), bool)

    def parallel_order(self, closed: Array) -> tuple[int, ...] | None:
        """An order of the operations that interrupts nobody who has supply now and in this state, if one is needed."""
        if not self.pre_fault.parallel:
            return None
        if (key := closed.tobytes()) not in self.parallel_orders:
            buses = self._to_move(closed)
            self.parallel_orders[key] = Steps(self, buses).best_order(closed) if buses.any() else Found(None, True)
        return self.parallel_orders[key].lines

    @cached_property
    def parallel_orders(self) -> dict[bytes, Found]:
        """Those searched for so far, by final state."""
        return {}

    def _to_move(self, closed: Array) -> Array:
        matters = self.pre_fault.has_customers | np.isin(np.arange(len(self.dead)), self.network.unit_bus)
        has_supply = self.live(self.closed_after_trip & self.network.closed) & self.live(closed)
        return matters & has_supply & ~self.live(closed & self.keeps_supply)

    def after_losing(self, buses: Array, closed: Array | None = None) -> Network:
        """With the generators off and the load cold at these buses. Given a state, only the load that it feeds."""
        network = self.with_generators_off(buses)
        if self.pre_fault.cold_load == 1:
            return network
        surplus = self.pre_fault.cold_surplus * (buses if closed is None else buses & self.live(closed))
        factor = np.where(surplus != 0, self.pre_fault.cold_load, 1)
        shares = {name: getattr(network, name) / factor for name in ("z_share", "i_share")}
        return replace(network, load=network.load + surplus, **shares)

    def with_generators_off(self, buses: Array) -> Network:
        """A generator trips when its bus loses supply, unless generators are taken to ride through."""
        network = self.network
        off, curves = buses[network.unit_bus], network.controls.curves
        if self.pre_fault.ride_through or not (
            network.unit_output[off].any() or curves.always_on[off[curves.unit]].any()
        ):
            return network
        return network.without_generation(off)

    @cached_property
    def after_trip(self) -> Network:
        return self.after_losing(self.interrupted)

    def conditions(self, closed: Array, lost_supply: Array | None = None) -> list[Network]:
        """A final state keeps the limits after all its interruptions, after just the fault's, and back to normal."""
        if not self.network.unit_output.any() and self.pre_fault.cold_load == 1:
            return [self.network]
        lost_supply = self.lost_supply(closed) if lost_supply is None else lost_supply
        networks = self.after_losing(lost_supply, closed), self.after_losing(self.interrupted, closed), self.network
        return list({(each.unit_output.tobytes(), each.load.tobytes()): each for each in networks}.values())

    @cached_property
    def as_switching(self) -> SwitchingProblem:
        """For the search and the model that reconfiguration has too: first with the tripped generators off, then on."""
        networks = dict.fromkeys((self.after_trip, self.network))
        levels = tuple(WeightedSnapshot("", 0, self.limits.imposed_on(network)) for network in networks)
        network = levels[0].network
        switchable = self.switchable & (self.reachable[network.graph.from_bus] | self.reachable[network.graph.to_bus])
        return SwitchingProblem(network, levels, switchable, self.reachable, Units.none(), None, True, network.closed)

    def with_controls_frozen(self) -> Event:
        """With the taps, capacitors and generators fixed as they were before the fault."""
        before: Flow | None = self.pre_fault.flow
        if (today := self.pre_fault.network).by_phase:
            before = try_flow(replace(today, by_phase=None), today.closed)
        if not before or not before.settling:
            return self
        network = fixed_at(self.network, before.settling.positions, before.network.unit_output)
        rating = self.limits.rating * self.network.base_a / network.base_a
        return replace(self, network=network, limits=self.limits._replace(rating=rating))

    def violations_without_dg(self, closed: Array) -> list[Violation] | None:
        """What this state breaks with every generator off, beyond what today's does then. None past collapse."""
        if not self.network.unit_output.any():
            return []
        flow = try_flow(self.network.without_generation(), closed)
        return violations(flow, self.narrowed(self.pre_fault.limits_without_dg)) if flow else None

    def has_new_loop(self, closed: Array) -> bool:
        graph, sources = self.network.graph, self.network.source_bus
        forest = grow_forest(graph, closed, sources)
        if not len(forest.chords) or not self.may_loop[forest.chords].all():
            return len(forest.chords) > 0
        return not self.may_loop[lines_on_loops(graph, closed & (forest.root >= 0)[graph.from_bus], sources)].all()

    def check_ac(self, closed: Array) -> RestorationPlan | None:
        """None unless the state follows every rule and keeps the limits."""
        return self.judge(closed).plan

    def judge(self, closed: Array) -> Verdict:
        network, graph, dark = self.network, self.network.graph, ~self.live(closed)
        closed = np.where(dark[graph.from_bus] & dark[graph.to_bus], network.closed, closed)
        if self.has_new_loop(closed):
            return Verdict(None)
        if not self.pre_fault.parallel:
            return self._judge(closed, dark, self.lost_supply(closed))
        # The search for parallels is slow, so it waits until the state holds with them. If it then fails for lack of
        # an order, a change in any feeder may help.
        verdict = self._judge(closed, dark, self.interrupted | dark)
        return Verdict(self._judge(closed, dark, self.lost_supply(closed)).plan) if verdict.plan else verdict

    def _judge(self, closed: Array, dark: Array, lost_supply: Array) -> Verdict:
        if (self.must_stay_supplied & lost_supply).any():
            return Verdict(None)
        flows = []
        for condition in self.conditions(closed, lost_supply):
            flow = try_flow(condition, closed)
            if flow is None or worst_excess(flow, self.limits).max() > LIMIT_TOLERANCE:
                return Verdict(None, self._worst_bus(flow) if flow else None)
            flows.append(flow)
        if flows[0].is_misfed or any(map(hunts_above_ceiling, flows)):
            return Verdict(None)
        weighted_kw = float(self.pre_fault.weight_kw[dark].sum())
        return Verdict(RestorationPlan(flows[0], weighted_kw, *self.effort(closed)))

    def effort(self, closed: Array) -> tuple[int, int]:
        """The number of operations to this state, and how many of them are second choices."""
        operated = closed != self.network.closed
        return int(operated.sum()), int((operated & self.second_choice).sum())

    def _worst_bus(self, flow: Flow) -> int | None:
        """The far end of the fullest line if it is overloaded, else the bus furthest beyond a voltage limit."""
        beyond = margins(flow, self.limits)
        if beyond["line_rating"].max(initial=0) > LIMIT_TOLERANCE:
            ends = self.network.graph.ends[:, beyond["line_rating"].argmax()]
            return int(ends[flow.forest.depth[ends].argmax()])
        voltage = np.maximum(beyond["low_voltage"], beyond["high_voltage"])
        return int(voltage.argmax()) if voltage.max() > LIMIT_TOLERANCE else None
