"""DG penetration levels side by side, at peak and light demand, in three ways of operating."""

from __future__ import annotations

import functools
import math
import threading
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from distcore.case.model import Case
from distcore.compiled import Array
from distcore.errors import InputError, NoAnswerError
from distcore.powerflow.building import network_of
from distcore.powerflow.flow import try_flow
from distcore.powerflow.network import BASE_KVA
from distcore.powerflow.result import PowerFlow
from distcore.studies.clock import Clock, check_effort
from distcore.studies.dg import injections
from distcore.studies.dg.headroom import Breach, Condition, first_breach, searched_switching
from distcore.studies.dg.placement import Placement, full_penetration, power_shape
from distcore.studies.reconfiguration import study as reconfiguration
from distcore.studies.records import records
from distcore.studies.ring import ring_case
from distcore.studies.switching.problem import define_problem

PEAK, LIGHT = "Peak demand", "Light demand"
AS_SWITCHED, RECONFIGURED, TIES_CLOSED = "As switched", "Reconfigured", "Ties closed"
_FIGURES = {
    "losses_kw": (injections.LOSSES, BASE_KVA),
    "vmin_pu": (injections.LOWEST, 1),
    "vmax_pu": (injections.HIGHEST, 1),
    "highest_loading": (injections.LOADING, 1),
    "reverse_kw": (injections.REVERSE, BASE_KVA),
    "violations": (injections.BROKEN, 1),
}


@dataclass(frozen=True, eq=False, repr=False)
class DgComparison:
    """`table` has a row for each level, condition and way of operating.

    With random placement its figures are medians, and their `_p5` and `_p95` columns the band round them.
    """

    table: pd.DataFrame
    first_breach: Breach | None
    reconfigured_breach: Breach | None
    counts_own_generators: bool
    seconds: float
    _case: Case
    _conditions: dict[str, Condition]
    _switching: dict[tuple[float, str, str], Array | None]

    def flow(self, penetration: float, condition: str = PEAK, operation: str = AS_SWITCHED) -> PowerFlow | None:
        """With random placement, of the first sample. None if it does not converge."""
        closed = self._switching.get((penetration, condition, operation))
        flow = None if closed is None else try_flow(self._conditions[condition].at(penetration, 0), closed)
        return PowerFlow(flow) if flow else None

    def curve(self, condition: str = PEAK, operation: str = AS_SWITCHED) -> pd.DataFrame:
        rows = self.table[(self.table["condition"] == condition) & (self.table["operation"] == operation)]
        return rows.set_index("penetration")

    @property
    def yearly_losses_kwh(self) -> pd.Series | None:
        """As switched, over the case's load levels, if it has them."""
        parts = [self.curve(name)["losses_kw"] * level.hours for name, level in self._conditions.items() if level.hours]
        return sum(parts[1:], parts[0]) if parts else None

    @property
    def least_losses_penetration(self) -> float | None:
        losses = self.curve()["losses_kw"] if self.yearly_losses_kwh is None else self.yearly_losses_kwh
        return float(losses.idxmin()) if losses.notna().any() else None

    def to_dict(self) -> dict[str, Any]:
        """What `distcore dg --json` prints."""
        levels = self.curve()[["converged", *_FIGURES]].assign(
            reconfigured_losses_kw=self.curve(PEAK, RECONFIGURED)["losses_kw"],
            ties_closed_losses_kw=self.curve(PEAK, TIES_CLOSED)["losses_kw"],
            yearly_losses_kwh=self.yearly_losses_kwh,
        )
        return {
            "seconds": self.seconds,
            "counts_own_generators": self.counts_own_generators,
            "least_losses_penetration": self.least_losses_penetration,
            "first_breach": self.first_breach and asdict(self.first_breach),
            "reconfigured_breach": self.reconfigured_breach and asdict(self.reconfigured_breach),
        } | {"levels": records(levels), "rows": records(self.table)}

    def __repr__(self) -> str:
        return f"<DgComparison: {len(self.curve())} levels>"


def compare_dg(
    case: Case,
    levels: Sequence[float] = (0, 15, 30, 50, 100),
    *,
    placement: Placement = "proportional",
    buses: Iterable[str] = (),
    power_factor: float = 1,
    light_demand: float = 0.3,
    samples: int = 200,
    seed: int = 0,
    reconfigure: bool = True,
    time_limit_s: float = 60,
    stop: threading.Event | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> DgComparison:
    """Levels are per cent of peak demand. The case's own generators come on top, unless they are what is scaled.

    The time limit and `stop` cut short only the search for switchings. `on_progress` receives the share done.
    """
    check_effort(time_limit_s, 0)
    if not len(levels) or not all(0 <= level <= 10_000 for level in levels):
        raise InputError.of("A level is missing or out of range.", "Give per cent of peak demand, from 0 to 10,000.")
    conditions = conditions_of(case, placement, buses, power_factor, light_demand, samples, seed)
    warm_up(reconfigure)
    return _compare(
        case,
        sorted({float(level) for level in levels}),
        conditions,
        placement == "existing",
        reconfigure,
        Clock(time_limit_s, stop),
        on_progress,
    )


@functools.cache
def warm_up(with_search: bool = True) -> None:
    """Compile the kernels, or load them from the cache."""
    if with_search:
        reconfiguration.warm_up()
    ring = conditions_of(ring_case(), "proportional")[0]
    ring.figures(ring.network.closed, 1)


def conditions_of(
    case: Case,
    placement: str,
    buses: Iterable[str] = (),
    power_factor: float = 1,
    light_demand: float = 0.3,
    samples: int = 1,
    seed: int = 0,
) -> list[Condition]:
    if not 0 <= light_demand <= 1:
        raise InputError.of(f"Light demand is {light_demand:g} of the peak.", "Give a share from 0 to 1.")
    network = network_of(case)
    if placement == "existing" and not network.unit_output.any():  # as solar units are at night
        network = network.with_output(case.table("generators")["p_max_kw"].to_numpy(complex) / BASE_KVA)
    added = full_penetration(network, placement, buses, samples, seed) * power_shape(power_factor)
    if placement == "existing":
        network = network.with_output(0 * network.unit_output)
    scales = [(PEAK, 0.0, 1.0, 1.0), (LIGHT, 0.0, light_demand, 1.0)]
    scales += [
        (f"Level {row.level}", row.hours, row.demand_scale, row.dg_scale) for row in case.table("levels").itertuples()
    ]
    return [Condition(name, hours, network.scaled(demand, dg), added * dg) for name, hours, demand, dg in scales]


def _compare(
    case: Case,
    levels: list[float],
    conditions: list[Condition],
    counts_own: bool,
    reconfigure: bool,
    clock: Clock,
    on_progress: Callable[[float], None] | None,
) -> DgComparison:
    today = conditions[0].network.closed
    problem = define_problem(case, dispatch=False)
    switching, rows, searches = {}, [], len(conditions) * (len(levels) + 8)

    def searched(condition: Condition, penetration: float, start: Array | None) -> Array | None:
        nonlocal searches
        searches = max(searches - 1, 1)
        return searched_switching(problem, [condition.at(penetration)], start, clock.part(clock.remaining_s / searches))

    for condition in conditions:
        best = None
        for level in levels:
            ways: dict[str, Array | None] = {AS_SWITCHED: today}
            if reconfigure and not clock.stopped():
                ways[RECONFIGURED] = best = searched(condition, level, best)
            for way, closed in (ways | {TIES_CLOSED: today | problem.switchable}).items():
                switching[level, condition.name, way] = closed
                rows.append(
                    {"penetration": level, "condition": condition.name, "operation": way}
                    | row_of(condition, closed, level)
                )
            if on_progress:
                on_progress(len({key[:2] for key in switching}) / (len(conditions) * len(levels) + 1))

    limits = {condition.name: condition.tolerated() for condition in conditions}

    def breach_at(penetration: float, free: bool = False) -> Breach | None:
        for condition in conditions:
            found = condition.breach(today, penetration, limits[condition.name])
            if found and free and (closed := searched(condition, penetration, None)) is not None:
                found = condition.breach(closed, penetration, limits[condition.name])
            if found:
                return found
        return None

    breach = further = first_breach(breach_at, np.union1d(levels, np.linspace(0, levels[-1], 6)).tolist(), 0.002)
    if breach and reconfigure:
        steps = [breach.penetration, *(level for level in levels if level > breach.penetration)]
        further = first_breach(functools.partial(breach_at, free=True), steps, 0.02)
        further = further and replace(further, penetration=max(further.penetration, breach.penetration))
    table = pd.DataFrame(rows).sort_values("penetration", kind="stable", ignore_index=True)
    named = {condition.name: condition for condition in conditions}
    return DgComparison(table, breach, further, counts_own, clock.elapsed_s, case, named, switching)


def row_of(condition: Condition, closed: Array | None, penetration: float) -> dict[str, Any]:
    network = condition.network
    try:
        figures = condition.figures(closed, penetration)[1] if closed is not None else None
    except NoAnswerError:  # closing the ties shorts two substations
        figures = None
    solved = np.zeros((0, injections.PLACE + 1)) if figures is None else figures[~np.isnan(figures[:, 0])]
    row: dict[str, Any] = {"converged": figures is not None and 2 * len(solved) > len(figures)}
    is_rated = np.isfinite(np.r_[network.rating, network.source_capacity]).any()
    for name, (column, factor) in _FIGURES.items():
        known = row["converged"] and (is_rated or name != "highest_loading")
        low, row[name], high = np.percentile(solved[:, column], (5, 50, 95)) * factor if known else [math.nan] * 3
        row |= {f"{name}_p5": low, f"{name}_p95": high} if len(condition.added) > 1 else {}
    if len(condition.added) > 1:
        row["violation_probability"] = math.nan if figures is None else (figures[:, injections.BROKEN] > 0).mean()
    return row
