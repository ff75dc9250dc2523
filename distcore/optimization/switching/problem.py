"""The data of a switching problem, and the AC power flow check of a candidate switch state."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
from networkx.utils import UnionFind

from distcore.arrays import Array
from distcore.case.model import Case
from distcore.errors import NoAnswerError
from distcore.kernels.constants import LIMIT_TOLERANCE, VOLTAGE_WEIGHT
from distcore.kernels.graph import grow_forest
from distcore.network.banks import fold, unfold
from distcore.network.building import network_of
from distcore.network.model import BASE_KVA, Network
from distcore.network.snapshots import Snapshot, Snapshots, load_levels
from distcore.network.tree import loop_of, reach
from distcore.optimization.formulations.tap_changers import hunts_above_ceiling
from distcore.optimization.switching.spares import Bank, BankChoices, bank_choices
from distcore.powerflow.flow import Flow, try_flow
from distcore.powerflow.limits import Limits, worst_excess
from distcore.words import listed

if TYPE_CHECKING:
    from distcore.optimization.switching.reduction import Spread
    from distcore.optimization.switching.series import Series

PEAK = "Peak"  # the one level of a case that has none
HUNTING_VIOLATION = 1e-3  # of a state in which a tap changer hunts above its band


@dataclass(frozen=True, eq=False)
class WeightedSnapshot(Snapshot):
    """A snapshot in an optimisation. Without load levels, `hours` is the equivalent hours of peak losses a year."""

    weight: float = 0.0  # its share of the mean losses
    tolerated: Limits | None = None  # in place of the network's own, where a limit may stay as broken as it is today
    generators_off: bool = False  # it only checks that the limits hold without them
    unit_factor: Array | None = None  # by dispatched generator, if it has one set point that each level multiplies
    spread: Spread | None = None  # if it is the mean of several steps

    @cached_property
    def limits(self) -> Limits:
        return self.tolerated or Limits.of(self.network)

    @cached_property
    def limited_network(self) -> Network:
        """With the limits that a plan must keep, for the models."""
        return self.tolerated.imposed_on(self.network) if self.tolerated else self.network


@dataclass(frozen=True, eq=False)
class Units:
    """The generators to dispatch, and their limits."""

    index: Array
    p_min: Array
    p_max: Array
    q_min: Array
    q_max: Array
    q_per_p: Array  # the most that the power factor allows

    @classmethod
    def none(cls) -> Units:
        return cls(np.zeros(0, int), *np.zeros((5, 0)))

    def times(self, factor: Array) -> Units:
        """The limits of their output at this multiple of their set points, which is 0 or more."""
        return replace(self, **{name: getattr(self, name) * factor for name in ("p_min", "p_max", "q_min", "q_max")})

    def only(self, kept: Array) -> Units:
        return Units(*(values[kept] for values in vars(self).values()))

    def clip(self, output: Array) -> Array:
        """The nearby output that is within the limits."""
        ratio = np.minimum(self.q_per_p, 1e9)
        least_p = np.maximum(self.q_min, -self.q_max).clip(min=0) / np.maximum(ratio, 1e-9)
        p = np.clip(output.real, np.where(self.p_min < self.p_max, least_p, self.p_min), self.p_max)
        reach = np.where(np.isfinite(self.q_per_p), np.abs(p) * ratio, math.inf)
        return p + 1j * np.clip(np.clip(output.imag, -reach, reach), self.q_min, self.q_max)


@dataclass(frozen=True, eq=False)
class SwitchingPlan:
    """A radial switch state with the generators' output, solved in AC at every level."""

    closed: Array
    flows: tuple[Flow, ...]
    losses_kw: float
    violation: float  # 0 within all limits
    operations: int
    network: Network  # with its banks, before any control acts
    output: Array  # as in `SwitchingProblem.start_output`, also before any control acts
    series: Series | None = None  # over a year, whose losses and violation are those above

    @property
    def objective(self) -> float:
        return self.losses_kw if self.feasible else math.inf

    @property
    def feasible(self) -> bool:
        return self.violation == 0

    @property
    def in_service(self) -> Array:
        """The closed lines, with every member of a bank or circuit."""
        return self.network.in_service(self.closed)

    @property
    def open_ids(self) -> list[str]:
        return self.network.open_ids(self.closed)

    def beats(self, other: SwitchingPlan | None) -> bool:
        """Compare by limit violation first, then by losses, and then by the number of operations."""
        if other is None or abs(self.violation - other.violation) > 1e-9:
            return other is None or self.violation < other.violation
        if abs(self.losses_kw - other.losses_kw) > 1e-8 * other.losses_kw:
            return self.losses_kw < other.losses_kw
        return self.operations < other.operations


@dataclass(frozen=True, eq=False)
class SwitchingProblem:
    network: Network
    levels: tuple[WeightedSnapshot, ...]
    switchable: Array
    reachable: Array  # by bus: some switching can feed it
    units: Units
    max_operations: int | None
    allow_dark: bool
    closed_today: Array  # with every member of a bank or circuit; `network` may have other banks than today's
    has_locks: bool = False

    def units_at(self, level: WeightedSnapshot) -> Units:
        if level.generators_off:
            return Units.none()
        return self.units if level.unit_factor is None else self.units.times(level.unit_factor)

    @property
    def has_set_points(self) -> bool:
        """Then an output has a single row, which each level multiplies by its `unit_factor`."""
        return self.levels[0].unit_factor is not None

    @cached_property
    def output_units(self) -> list[Units]:
        """By row of an output: the generators that are dispatched in it."""
        return [self.units] if self.has_set_points else [self.units_at(level) for level in self.levels]

    @property
    def output_today(self) -> Array:
        """By level and generator, or the one row of set points."""
        networks = [self.network] if self.has_set_points else [level.network for level in self.levels]
        return np.array([network.unit_output for network in networks])

    @cached_property
    def start_output(self) -> Array:
        """Today's output, moved inside the limits where it is dispatched."""
        output = self.output_today
        for row, units in zip(output, self.output_units, strict=True):
            row[units.index] = units.clip(row[units.index])
        return output

    def level_outputs(self, output: Array) -> Array:
        """By level and generator, even with set points."""
        if not self.has_set_points:
            return output
        outputs, index = np.array([level.network.unit_output for level in self.levels]), self.units.index
        for row, level in zip(outputs, self.levels, strict=True):
            row[index] = 0 if level.generators_off else output[0, index] * level.unit_factor
        return outputs

    def networks_at(self, output: Array) -> list[Network]:
        """By level, with the generators dispatched."""
        if not len(self.units.index):
            return [level.network for level in self.levels]
        outputs = self.level_outputs(output)
        return [level.network.with_output(row) for level, row in zip(self.levels, outputs, strict=True)]

    def showing(self, plan: SwitchingPlan) -> tuple[SwitchingProblem, SwitchingPlan]:
        """The problem and a plan of it, at the levels at which that plan is to be shown and put in order."""
        return self, plan

    def levels_without_dg(self, plan: SwitchingPlan) -> tuple[WeightedSnapshot, ...]:
        """Those at which a plan shows whether it relies on the generators."""
        return generators_off(level for level in self.levels if not level.generators_off)

    def for_search(self) -> SwitchingProblem:
        """A problem that ranks switch states as this one does, and is quick to evaluate."""
        return self

    def operations(self, closed: Array) -> int:
        return int((self.network.in_service(closed) != self.closed_today).sum())

    @property
    def remaining_operations(self) -> int | None:
        """What is left of `max_operations` once the banks are as in `network`."""
        return None if self.max_operations is None else self.max_operations - self.operations(self.network.closed)

    @cached_property
    def bank_choices(self) -> BankChoices:
        return bank_choices(self.network)

    def with_banks(self, chosen: tuple[Bank, ...]) -> SwitchingProblem:
        """Call it on the problem that has today's banks."""
        choices = self.bank_choices
        return self if chosen == choices.today else self.on_network(choices.arranged(self.network, chosen))

    def on_network(self, network: Network) -> Self:
        """With other branches, and the same demand and generation at each level."""
        levels = tuple(replace(level, network=network.at_point_of(level.network)) for level in self.levels)
        return replace(self, network=network, levels=levels, switchable=_switches_within(network, self.reachable))

    def within_budget(self, operations: int) -> bool:
        return self.max_operations is None or operations <= self.max_operations

    def with_budget(self, max_operations: int | None) -> SwitchingProblem:
        return replace(self, max_operations=max_operations)

    def check_ac(self, closed: Array, output: Array) -> SwitchingPlan | None:
        """Return the state as a plan, which may still violate limits.

        It is None unless the state is radial, supplies every required bus, backfeeds no transformer, leaves no
        phase dead, and has a power flow solution at every load level.
        """
        flows = []
        for network in self.networks_at(output):
            flow = try_flow(network, closed)
            if flow is None or len(flow.forest.chords) or (self.must_feed & ~flow.live).any():
                return None
            flows.append(flow)
        graph, dark = self.network.graph, ~flows[0].live
        needless = dark[graph.from_bus] & dark[graph.to_bus] & (closed != self.network.closed)
        if needless.any():  # a line between two dark buses stays as it is today
            return self.check_ac(closed ^ needless, output)
        if flows[0].is_misfed:
            return None
        violation = np.max(
            [worst_excess(flow, level.limits) for level, flow in zip(self.levels, flows, strict=True)], 0
        )
        weighted = (violation * (violation > LIMIT_TOLERANCE)) @ (VOLTAGE_WEIGHT, VOLTAGE_WEIGHT, 1, 1)
        weighted += HUNTING_VIOLATION * any(map(hunts_above_ceiling, flows))
        figures = self.mean_losses_kw(flows), float(weighted), self.operations(closed)
        return SwitchingPlan(closed.copy(), tuple(flows), *figures, self.network, output.copy())

    def mean_losses_kw(self, flows: Iterable[Flow]) -> float:
        """The levels with the generators off come last and have no weight, so their flows may be left out."""
        return sum(level.weight * flow.losses_kw for level, flow in zip(self.levels, flows, strict=False))

    @cached_property
    def must_feed(self) -> Array:
        return self.reachable & ~(self.network.is_transfer_bus & self.allow_dark)

    @property
    def cut_off(self) -> Array:
        """The buses with demand that no switching can feed."""
        return np.flatnonzero(~self.reachable & (self.network.load.real > 0))

    def today(self) -> tuple[Flow, ...]:
        """At each level but those with the generators off. Empty if one is past collapse."""
        networks = [level.network for level in self.levels if not level.generators_off]
        flows = tuple(flow for network in networks if (flow := try_flow(network, network.closed)))
        return flows if len(flows) == len(networks) else ()

    def nearest_radial(self) -> Array:
        """A state that feeds every reachable bus radially, in the fewest operations from today's."""
        network, graph = self.network, self.network.graph
        joined = UnionFind()
        joined.union(*network.source_bus.tolist())
        closed = network.closed & ~self.switchable
        # Lines without a switch first, then those closed today, and among those circuits and the strongest.
        order = np.lexsort((network.impedance.real, -network.operations_to_switch, ~network.closed, self.switchable))
        for line in order[(closed | self.switchable)[order]].tolist():
            start, end = int(graph.from_bus[line]), int(graph.to_bus[line])
            if joined[start] != joined[end]:
                joined.union(start, end)
                closed[line] = True
            elif closed[line] and self.reachable[start]:
                raise NoAnswerError(self._locked_loop(line))
        return closed

    def _locked_loop(self, line: int) -> str:
        network = self.network
        locked = network.closed & ~self.switchable
        forest = grow_forest(network.graph, locked, network.source_bus)
        if forest.root[network.graph.from_bus[line]] < 0:
            forest = grow_forest(network.graph, locked, network.graph.from_bus[[line]])
        start_side, end_side = loop_of(forest, network.graph, forest.chords[0])
        names = listed(network.line_ids[[*forest.via[start_side[::-1]], forest.chords[0], *forest.via[end_side]]], 40)
        return (
            f"No radial switching exists: the lines {names} form a loop, or join two substations, and none of them "
            "may be opened. Make one of them switchable."
        )


def define_problem(
    case: Case,
    locked: Iterable[str] = (),
    max_operations: int | None = None,
    dispatch: bool = True,
    allow_dark: bool = False,
    *,
    keep_active_output: bool = False,
    allow_existing: bool = False,
    without_dg: bool = False,
    network: Network | None = None,
) -> SwitchingProblem:
    """`network` replaces the case's balanced one."""
    network = network or network_of(case)
    if not len(network.source_bus):
        raise NoAnswerError("Nothing can be fed: every substation is a candidate. Set the status of one to existing.")
    if (is_locked := network.line_mask(locked)).any():
        unfolded = unfold(network)
        network = fold(replace(unfolded, switchable=unfolded.switchable & ~is_locked))
    reachable = reach(network.graph, network.closed | network.switchable, network.source_bus, network.one_way)
    free = np.flatnonzero(network.dispatchable & reachable[network.unit_bus] & dispatch)
    free = np.setdiff1d(free, network.controls.curves.unit)  # a generator with a control follows that
    levels = _levels(case, network)
    if without_dg:
        levels += generators_off(levels)
    if allow_existing:
        levels = tuple(map(tolerating_today, levels))
    units, switchable = _units(case, free, keep_active_output), _switches_within(network, reachable)
    closed_today, has_locks = network.in_service(network.closed), bool(is_locked.any())
    return SwitchingProblem(
        network, levels, switchable, reachable, units, max_operations, allow_dark, closed_today, has_locks
    )


def _switches_within(network: Network, reachable: Array) -> Array:
    return network.switchable & reachable[network.graph.from_bus]


def _units(case: Case, free: Array, keep_active_output: bool) -> Units:
    table = case.table("generators").iloc[free]
    columns = ("p_kw", "p_max_kw", "q_min_kvar", "q_max_kvar")
    present, p_max, q_min, q_max = (table[column].to_numpy(float) / BASE_KVA for column in columns)
    q_per_p = ((table["min_pf"] ** -2 - 1) ** 0.5).fillna(math.inf).to_numpy(float)
    if not keep_active_output:
        return Units(free, 0 * p_max, p_max, q_min, q_max, q_per_p)
    # At a fixed active output, the power factor is one more limit on the reactive output.
    most_q = np.where(np.isfinite(q_per_p), np.abs(present) * np.minimum(q_per_p, 1e9), math.inf)
    q_min, q_max = q_min.clip(-most_q, most_q), q_max.clip(-most_q, most_q)
    return Units(free, present, present, q_min, q_max, q_per_p + math.inf).only(q_min < q_max)


def generators_off(levels: Iterable[WeightedSnapshot]) -> tuple[WeightedSnapshot, ...]:
    """Each level of demand once more, with every generator off. Levels at which no generator can run are left out."""
    by_demand = {
        level.network.load.tobytes(): level
        for level in reversed(list(levels))
        if level.network.unit_output.any() or level.network.dispatchable.any()
    }
    return tuple(with_generators_off(level) for level in reversed(by_demand.values()))


def with_generators_off(level: WeightedSnapshot) -> WeightedSnapshot:
    return WeightedSnapshot(level.name, 0, level.network.without_generation(), generators_off=True)


def tolerating_today(level: WeightedSnapshot) -> WeightedSnapshot:
    """With each limit that today's switching breaks at this level moved out to where it is today."""
    today = try_flow(level.network, level.network.closed)
    return replace(level, tolerated=level.limits.admitting(today)) if today else level


def _levels(case: Case, network: Network) -> tuple[WeightedSnapshot, ...]:
    if not (levels := load_levels(case)):
        return (WeightedSnapshot(PEAK, 8760 * case.settings.loss_factor, network, weight=1.0),)
    total_hours = sum(level.hours for level in levels)
    snapshots = Snapshots.at_levels(network, levels).on(network)
    return tuple(WeightedSnapshot(each.name, each.hours, each.network, each.hours / total_hours) for each in snapshots)
