"""The most that one more generator can inject at each bus, and the switching that lets the network host the most."""

from __future__ import annotations

import functools
import math
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from distcore.arrays import Array
from distcore.case.model import Case
from distcore.errors import InputError
from distcore.kernels.warm_up import warm_up
from distcore.network.banks import switched
from distcore.network.building import network_of, rated_output
from distcore.network.model import BASE_KVA, Network
from distcore.network.snapshots import LoadLevel
from distcore.optimization.clock import Clock, check_effort
from distcore.optimization.progress import Progress
from distcore.optimization.switching.problem import define_problem
from distcore.powerflow.flow import Flow, solve_flow
from distcore.powerflow.result import PowerFlow
from distcore.studies.base import Context
from distcore.studies.dg.conditions import (
    PEAK,
    DgSnapshot,
    case_levels,
    generator_states,
    to_check,
)
from distcore.studies.dg.headroom import Breach, first_breach
from distcore.studies.dg.limit_check import HeadroomCheck, headroom_up_to
from distcore.studies.dg.options import signed_power_factor
from distcore.studies.dg.placement import full_penetration, power_shape
from distcore.studies.dg.search import THOROUGH, hosting_most
from distcore.studies.json_rows import records
from distcore.studies.options import Options

HIGHEST_PENETRATION = 10_240  # per cent: what the search for a switching tries at most
_UNLIMITED_PU = 1e6
_BUS_PAIRS_A_CALL = 200_000  # keeps a compiled call short, so that a stop takes effect soon


@dataclass(frozen=True, eq=False)
class HostingInternals:
    """What the study's own modules need of a result. Not part of the public interface."""

    checked: Sequence[DgSnapshot] = ()  # each demand with each state of the existing generators


@dataclass(frozen=True, eq=False, repr=False)
class Hosting:
    """`buses` has `kw`, `limit` and `element`. Each figure is for that bus alone, so they do not add up.

    `limiting` has, by bus, the `condition` that sets its figure, and the output of the existing `generators` then.
    """

    buses: pd.DataFrame
    flow: PowerFlow
    seconds: float
    switching: HostingSwitching | None = None  # if it was searched for, and is the one in `flow`
    limiting: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=["condition", "generators"]))
    demands: Sequence[LoadLevel] = ()  # at which the figures hold
    internals: HostingInternals = field(default_factory=HostingInternals)

    def to_dict(self) -> dict[str, Any]:
        """What `distcore hosting --json` prints."""
        buses = {row.pop("bus"): row for row in records(self.buses.join(self.limiting))}
        return {"seconds": self.seconds, "conditions": [demand.name for demand in self.demands], "buses": buses}

    def __repr__(self) -> str:
        return f"<Hosting: {len(self.buses)} buses>"


@dataclass(frozen=True)
class HostingSwitching:
    """Where generation spread in proportion to demand first breaks a limit, before and after. None if it never does."""

    open_lines: tuple[str, ...]
    operations: int
    before: Breach | None
    after: Breach | None

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


def hosting_capacity(
    case: Case,
    *,
    open_lines: Iterable[str] | None = None,
    demand_scale: float = 1,
    power_factor: float = 1,
    reverse_flow: bool = True,
    max_step_pu: float | None = None,
    stop: threading.Event | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> Hosting:
    """Find the most that one more generator can inject at each bus, to within 0.1 % of the first limit.

    Each figure holds at the demand asked for, at the case's load levels and at the peak, with the existing generators
    as they are, all at full output and all off. A limit that is already broken may get no worse.

    Args:
        case: The network.
        open_lines: Exactly these lines are open. By default, those that are open in the case.
        demand_scale: The demand asked for, as a share of the case's.
        power_factor: Of the new generator, from 0.5 to 1. A negative one absorbs reactive power.
        reverse_flow: Whether active power may flow back through a substation.
        max_step_pu: The most that any voltage may change when the generator starts or trips.
        stop: Set it to end early, with the buses that are done.
        on_progress: Receives the share done, from 0 to 1.

    Returns:
        The capacity of each bus on its own, with the limit and the condition that set it.

    Raises:
        InputError: An argument is out of range, or a line is unknown.
        VoltageCollapseError: The network cannot carry the demand asked for.
        NoAnswerError: The switching is a short circuit.
    """
    shape, demands = power_shape(power_factor), hosting_demands(case, demand_scale)
    network, closed = switched(network_of(case), open_lines)
    flow = solve_flow(network.scaled(demand_scale, 1), closed)
    rules = {"reverse_flow": reverse_flow, "max_step_pu": max_step_pu}
    checked = hosting_conditions(case, replace(network, closed=closed), demands, np.zeros((1, len(flow.live))), **rules)
    warm_up()
    clock = Clock(math.inf, stop)
    table = capacities(checked, flow.whole, shape, np.ones(len(flow.live), bool), clock, on_progress)
    buses, limiting = table[["kw", "limit", "element"]], table[["condition", "generators"]]
    return Hosting(buses, PowerFlow(flow), clock.elapsed_s, None, limiting, demands, HostingInternals(checked))


def hosting_demands(case: Case, demand_scale: float) -> list[LoadLevel]:
    """The demand asked for and the case's load levels, and peak demand if none of those reaches it."""
    if not 0 <= demand_scale <= 10:
        raise InputError.of(f"The demand scale is {demand_scale:g}.", "Give 0 to 10; 1 is the case's demand.")
    demands = case_levels(case) if demand_scale == 1 else [demand_at(demand_scale), *case_levels(case)]
    if all(demand.demand_scale < 1 for demand in demands):
        demands.append(demand_at(1))
    return demands


def demand_at(share: float) -> LoadLevel:
    return LoadLevel(PEAK if share == 1 else f"{100 * share:.4g} % of peak demand", share)


def hosting_conditions(
    case: Case, network: Network, demands: Sequence[LoadLevel], added: Array, **rules: Any
) -> list[DgSnapshot]:
    """The new generation may be of any kind, so it has its full output at every level."""
    if (step_pu := rules.get("max_step_pu")) is not None and not 0 < step_pu < 1:
        raise InputError.of(f"The voltage step is {step_pu:g} pu.", "Give a share above 0: 0.03 is 3 %.")
    ratings = rated_output(case)
    states = (state for demand in demands for state in generator_states(network, demand, ratings, added))
    return to_check([replace(condition, **rules) for condition in states])


def capacities(
    conditions: Sequence[DgSnapshot],
    flow: Flow,
    shape: complex,
    wanted: Array,
    clock: Clock,
    on_progress: Callable[[float], None] | None = None,
) -> pd.DataFrame:
    """A row for each wanted bus that there is time for. `flow` is any flow of the conditions' switch state."""
    rows: dict[int, tuple[Any, ...]] = dict.fromkeys(np.flatnonzero(wanted & ~flow.live), (0, "dark", None, None, None))
    for stations in _supply_areas(flow):
        checks = [HeadroomCheck(condition, condition.network.closed, stations) for condition in conditions]
        order = checks[0].buses
        places, size = np.flatnonzero(wanted[order]), max(_BUS_PAIRS_A_CALL // len(order), 1)
        limit_of = functools.cache(HeadroomCheck.limit)
        for first in range(0, len(places), size):
            if clock.is_over():
                break
            batch = places[first : first + size]
            added, room = np.zeros((len(batch), len(order)), complex), headroom_up_to(_UNLIMITED_PU, len(batch))
            added[np.arange(len(batch)), batch] = shape
            for number, check in enumerate(checks):
                check.lower(room, added, number)
            for bus, fits, cause, number in zip(order[batch], *room, strict=True):
                limit, condition = limit_of(checks[number], cause), conditions[number]
                limited = fits * BASE_KVA, *limit, condition.name, condition.generators
                rows[bus] = limited if fits < _UNLIMITED_PU else (math.inf, *limit, None, None)
            if on_progress:
                on_progress(len(rows) / len(wanted))
    done, columns = sorted(rows), ["kw", "limit", "element", "condition", "generators"]
    table = pd.DataFrame([rows[bus] for bus in done], flow.network.bus_ids[done].rename("bus"), columns)
    return table.astype({"kw": float})


def _supply_areas(flow: Flow) -> Iterator[Array]:
    """Substations that no closed line joins can be solved apart."""
    graph, root, area = flow.network.graph, flow.forest.root, np.arange(len(flow.network.source_bus))
    for chord in flow.forest.chords:
        area[area == area[root[graph.from_bus[chord]]]] = area[root[graph.to_bus[chord]]]
    return (np.flatnonzero(area == number) for number in np.unique(area))


def hosting_switching(
    case: Case,
    *,
    demand_scale: float = 1,
    power_factor: float = 1,
    reverse_flow: bool = True,
    max_step_pu: float | None = None,
    time_limit_s: float = 10,
    stop: threading.Event | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> HostingSwitching:
    """Search for the one radial switching that hosts the most generation, spread in proportion to demand.

    The switching holds in all that `hosting_capacity` checks, with the new generation and without it. It is the best
    found, and is not proved.

    Args:
        case: The network.
        demand_scale: As for `hosting_capacity`.
        power_factor: As for `hosting_capacity`.
        reverse_flow: As for `hosting_capacity`.
        max_step_pu: The most that any voltage may change when all the new generation starts or trips.
        time_limit_s: For the search.
        stop: Set it to end the search early, with the best switching so far.
        on_progress: Receives a `Progress` for today's switching and for each better one. Its `best` is the
            `HostingSwitching` so far.

    Returns:
        The lines to leave open, and the first limit before and after. Without operations if nothing beats today's.

    Raises:
        InputError: An argument is out of range, or no supplied bus has demand.
        NoAnswerError: No substation exists, or today's switching is a short circuit.
    """
    check_effort(time_limit_s, 0)
    network, problem = network_of(case), define_problem(case, dispatch=False)
    checked = spread_conditions(case, demand_scale, power_factor, reverse_flow, max_step_pu)
    warm_up()
    clock, before = Clock(time_limit_s, stop), first_breach(checked, network.closed, HIGHEST_PENETRATION)

    def answer(closed: Array, after: Breach | None) -> HostingSwitching:
        return HostingSwitching(tuple(network.open_ids(closed)), problem.operations(closed), before, after)

    def report(closed: Array, after: Breach | None) -> None:
        if on_progress:
            activity = "Searching for the switching that hosts the most"
            on_progress(Progress(clock.elapsed_s, best=answer(closed, after), activity=activity))

    report(network.closed, before)
    return answer(*hosting_most(problem, checked, before, HIGHEST_PENETRATION, THOROUGH, clock, on_better=report))


def spread_conditions(
    case: Case, demand_scale: float, power_factor: float, reverse_flow: bool, max_step_pu: float | None = None
) -> list[DgSnapshot]:
    """With the new generation in proportion to demand."""
    network, demands = network_of(case), hosting_demands(case, demand_scale)
    added = full_penetration(network, "proportional") * power_shape(power_factor)
    return hosting_conditions(case, network, demands, added, reverse_flow=reverse_flow, max_step_pu=max_step_pu)


def solve(case: Case, options: Options, context: Context) -> Hosting:
    """With the option `search`, the capacities are those of the switching that hosts the most."""
    shared = {name: signed_power_factor(options)[name] for name in ("power_factor", "reverse_flow", "max_step_pu")}
    shared |= {"demand_scale": 1 if options["demand_scale"] is None else options["demand_scale"], "stop": context.stop}
    best = hosting_switching(case, on_progress=context.on_progress, **shared) if options["search"] else None
    report = context.reporter(
        lambda share: Progress(activity="Adding generation at each bus in turn", share_done=share)
    )
    hosting = hosting_capacity(case, open_lines=best.open_lines if best else None, on_progress=report, **shared)
    return replace(hosting, switching=best)
