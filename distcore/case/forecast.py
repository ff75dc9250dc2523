"""Future peak demand for every planning study: by stage or grown from today's, plus the new connections.

Time is in years from the start of the plan, so year 1 ends at 1. Demand is kW + j kvar, by bus.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from distcore.arrays import Array
from distcore.case.model import Case
from distcore.errors import ValidationIssue
from distcore.words import counted_names

_FIRST_CALENDAR_YEAR = 1900  # a smaller number counts the years of the plan
_CONNECTION_KVAR_PER_KW = math.tan(math.acos(0.95))


def annuity_factor(case: Case, years: Array) -> Array:
    """The present value of a payment of 1 at the end of each of so many years, at the case's interest rate."""
    rate = case.settings.interest_rate
    return (1 - (1 + rate) ** -years) / rate if rate > 1e-9 else years


def _growth_rates(case: Case, growth: float | None) -> Array:
    by_area = case.table("area_growth").set_index("area")["growth_percent"] / 100
    return case.table("buses")["area"].map(by_area).astype(float).fillna(growth or 0.0).to_numpy()


def _connection_years(case: Case) -> Array:
    """The year of the plan in which each new connection first has its demand."""
    years = case.table("new_connections")["year"].to_numpy(float)
    return np.where(years >= _FIRST_CALENDAR_YEAR, years - (case.settings.start_year or 1) + 1, years)


def _kva(rows: pd.DataFrame) -> Array:
    return rows["p_kw"].to_numpy(float) + 1j * rows["q_kvar"].to_numpy(float)


def stage_demand_kva(case: Case) -> Array:
    """The table demand, by stage and bus. A bus without a row has no demand in that stage."""
    demand, stages, ids = case.table("demand"), pd.Index(case.table("stages")["stage"]), case.table("buses")["bus"]
    kva = np.zeros((len(stages), len(ids)), complex)
    kva[stages.get_indexer(demand["stage"]), pd.Index(ids).get_indexer(demand["bus"])] = _kva(demand)
    return kva


def demand_kva(case: Case, ends: Array, growth: float | None = None) -> Array:
    """A row for each year that ends at one of these times. `growth` holds where an area has no rate of its own."""
    buses, stages, ends = case.table("buses"), case.table("stages"), np.asarray(ends, float)
    if len(case.table("demand")):
        kva = stage_demand_kva(case)[np.searchsorted(stages["years"].cumsum(), ends - 1e-9).clip(max=len(stages) - 1)]
    else:
        kva = _kva(buses) * (1 + _growth_rates(case, growth)) ** ends[:, None]
    return kva + _connected_kva(case, ends)


def _connected_kva(case: Case, ends: Array, exports_only: bool = False) -> Array:
    ids, new = pd.Index(case.table("buses")["bus"]), case.table("new_connections")
    new["q_kvar"] = new["q_kvar"].fillna(new["p_kw"].clip(lower=0) * _CONNECTION_KVAR_PER_KW)
    kva = np.zeros((len(ends), len(ids)), complex)
    for bus, year, added in zip(ids.get_indexer(new["bus"]), _connection_years(case), _kva(new), strict=True):
        kva[ends > year - 1 + 1e-9, bus] += added * (added.real < 0 or not exports_only)
    return kva


def year_ends(years: float) -> Array:
    """The ends of the years of a period this long, from its start. The last may be a part of a year."""
    return np.r_[np.arange(1, years - 1e-9), years]


def yearly_demand_kva(case: Case, growth: float | None = None) -> Iterator[Array]:
    """For each stage: its net demand, and the part of it that new connections export.

    Each has a row for each of the stage's years, or a single row if they are all the same.
    """
    years = case.table("stages")["years"].to_numpy(float)
    for start, own in zip(years.cumsum() - years, years, strict=True):
        ends = start + year_ends(own)
        both = np.array([demand_kva(case, ends, growth), _connected_kva(case, ends, exports_only=True)])
        yield both[:, :1] if (both == both[:, :1]).all() else both


def year_name(case: Case, end: float) -> int:
    """The year that ends at this time, or includes it: by the calendar if the case has a start_year."""
    return math.ceil(end - 1e-9) + int(case.settings.start_year or 1) - 1


def has_forecast(case: Case) -> bool:
    """Whether the case's own tables make its demand change."""
    return any(len(case.table(name)) for name in ("demand", "area_growth", "new_connections"))


def forecast_issues(case: Case, growth: float | None) -> Iterator[ValidationIssue]:
    has_demand, years = len(case.table("demand")) > 0, case.table("new_connections")["year"]
    if growth is not None and not -0.5 <= growth <= 0.5:
        yield ValidationIssue(f"The growth is {100 * growth:g} % a year.", "Give a rate from -50 % to 50 %.")
    elif growth is not None and has_demand:
        remedy = "Leave out the growth rate, or remove the table."
        yield ValidationIssue("The case gives demand by stage, so a growth rate has no use.", remedy, "demand")
    if has_demand and len(case.table("area_growth")):
        problem = "The case gives demand by stage, so growth by area has no use."
        yield ValidationIssue(problem, "Remove this table or the table demand.", "area_growth")
    for row in years.index[(years >= _FIRST_CALENDAR_YEAR) & (case.settings.start_year is None)][:1]:
        problem = f"{years[row]:g} is a calendar year, and the case does not say when the plan starts."
        remedy = "Add the setting start_year, or count the years of the plan from 1."
        yield ValidationIssue(problem, remedy, "new_connections", row + 2, "year")


def forecast_notes(case: Case, growth: float | None) -> Iterator[str]:
    """Demand that a planner might expect to be in the plan, and that is not."""
    buses, years, new = case.table("buses"), _connection_years(case), case.table("new_connections")["connection"]
    if growth is None and not has_forecast(case):
        yield "The case has no table demand and no growth rate was given, so demand stays as it is today."
    elif growth is None and case.table("demand").empty:
        steady = buses["bus"][(buses["p_kw"] != 0) & ~buses["area"].isin(case.table("area_growth")["area"])]
        if len(steady):
            yield f"No growth rate was given for {counted_names(list(steady), 'bus')}, so their demand does not grow."
    if len(late := new[years - 1 >= case.table("stages")["years"].sum() - 1e-9]):
        yield f"The plan ends before the year of {counted_names(list(late), 'new connection')}."
