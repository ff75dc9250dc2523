"""Default stages, lengths, ratings, conductors and prices, so that the planning studies can start on any network.

They go into the case's ordinary tables, and `case/assumed.py` marks them. The prices are round figures, not quotes.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from distcore.arrays import Array
from distcore.case.assumed import appended, marks, with_assumed
from distcore.case.branches import bus_kv, is_ideal
from distcore.case.model import Case
from distcore.errors import InputError, NoAnswerError
from distcore.powerflow.result import power_flow
from distcore.studies.base import DefaultData
from distcore.studies.corridor_proposals import ROUTE_FACTOR, positions_km, straight_distance, with_proposed_corridors
from distcore.studies.substation_units import substation_transformers
from distcore.studies.voltage_sites import voltage_sites
from distcore.words import quoted, unique_name

_STAGES = {"stage": ["Years 1-3", "Years 4-6", "Years 7-10"], "years": [3, 3, 4]}
# Aluminium conductors: cross-section in mm², resistance and reactance in Ω/km, and rating in A.
_CABLES = ((95, 0.32, 0.12, 250), (240, 0.125, 0.105, 420), (500, 0.0605, 0.095, 620))
_OVERHEAD = ((70, 0.44, 0.39, 290), (150, 0.2, 0.36, 470), (300, 0.1, 0.33, 740))
# By the highest kV of a class: dollars for a km of cable and of overhead line, each fixed and for each mm².
_LINE_PRICES = {
    1: ((55_000, 100), (18_000, 70)),
    25: ((85_000, 190), (38_000, 200)),
    52: ((130_000, 260), (75_000, 280)),
    170: ((650_000, 700), (260_000, 500)),
    math.inf: ((1_800_000, 1_500), (650_000, 900)),
}
# By the highest kV that a transformer supplies: dollars for it and its bays, fixed and for each kVA.
_TRANSFORMER_PRICES = {1: (12_000, 25), 52: (400_000, 35), math.inf: (2_000_000, 15)}
_REGULATOR_PRICES = {1: (8_000, 25), math.inf: (60_000, 10)}  # for each kVA that passes through
_BANK_PRICES = {1: (1_500, 30), math.inf: (12_000, 20)}
_LIFE_YEARS = {"conductors": 40, "substation_options": 40, "voltage_options": 25}
_SITE_FACTOR = 2  # a new substation also needs land, a building and its supply
_RECONDUCTORING_SHARE = 0.65  # an overhead line keeps its poles; a cable needs a new trench
_LIKE_DOLLARS = ("$", "€", "£", "USD", "EUR", "GBP", "CHF", "CAD", "AUD", "NZD")
_DOLLARS_PER_KWH = 0.1
# The resistance per km that usually goes with a rating, and the ratings to choose from.
_RATINGS_A = (70, 100, 145, 200, 250, 320, 420, 540, 620)
_OHM_PER_KM = (1.9, 1.2, 0.8, 0.44, 0.32, 0.206, 0.125, 0.078, 0.0605)
_LEAST_RATING_A, _HEADROOM = 200, 1.25
_MOST_LINE_A = 3000  # a branch that is rated higher stands for a busbar or a transformer
_OVERHEAD_OHM_PER_KM = 0.25  # of reactance; cables have far less


def with_planning_defaults(case: Case, corridors: bool = True) -> Case:
    """Fill in what a case lacks for planning: stages, lengths, ratings, priced equipment and asset lives.

    Args:
        case: The network. No value that it gives is changed.
        corridors: Also propose corridors for new lines, if the case has coordinates and no candidate line.

    Returns:
        A new case. Its table `assumed_values` lists what was filled in, and results that rest on it say so.
    """
    for lacks, fill in _STEPS.values():
        case = fill(case) if lacks(case) else case
    has_corridors = (case.table("lines")["status"] == "candidate").any()
    return with_proposed_corridors(case) if corridors and not has_corridors else case


PLANNING_DATA = DefaultData(
    "assumed data",
    "Ten years in three stages; lengths and ratings estimated from the impedances; standard equipment at "
    "round prices, with usual lives; and corridors, if the buses have coordinates. Only what the case lacks is filled "
    "in. All of it is marked as assumed, and you can change it, or undo it on the Network page.",
    with_planning_defaults,
    ("stages", "lines", "conductors"),
)


def missing_planning_data(case: Case, with_optional: bool = True) -> list[str]:
    """What `with_planning_defaults` would fill in, in words. Many a complete case has none of the optional data."""
    return [words for words, (lacks, _) in _STEPS.items() if (with_optional or words not in _OPTIONAL) and lacks(case)]


def _lines(case: Case) -> pd.DataFrame:
    """With their nominal voltage. An ideal link is a switch or a coupler, which needs no length and no rating."""
    lines = case.table("lines")
    lines["kv"] = lines["from_bus"].map(bus_kv(case)).astype(float)
    return lines[~is_ideal(lines) | (lines["status"] == "candidate")]


def _todays_current_a(case: Case, lines: pd.DataFrame) -> Array:
    try:
        return power_flow(case).lines["current_a"].reindex(lines["line"]).fillna(0).to_numpy(float)
    except NoAnswerError:
        return np.zeros(len(lines))


def _with_stages(case: Case) -> Case:
    stages = pd.DataFrame(_STAGES)
    return with_assumed(case, [marks("stages", stages, "years")], stages=stages)


def _with_line_values(case: Case, column: str, values: pd.Series) -> Case:
    lines = case.given("lines")
    lines.loc[values.index, column] = values
    if column == "length_km":  # a blank reactance would now follow from the conductor, and change today's flow
        blank = values.index[case.table("lines")["x_ohm"][values.index] == 0]
        lines.loc[blank, "x_ohm"] = 0.0
    return with_assumed(case, [marks("lines", lines.loc[values.index], column)], lines=lines)


def _unrated(case: Case) -> pd.DataFrame:
    return _lines(case).query("status != 'candidate' and max_a == inf")


def _with_ratings(case: Case) -> Case:
    """The rating that goes with the resistance per km, and never one that today's current would nearly reach."""
    lines = _unrated(case)
    per_km = (lines["r_ohm"] / lines["length_km"].where(lines["length_km"] > 0)).to_numpy(float)
    usual_a = np.nan_to_num(np.interp(per_km, _OHM_PER_KM[::-1], _RATINGS_A[::-1]), nan=_LEAST_RATING_A)
    needed_a = _HEADROOM * _todays_current_a(case, lines)
    step_a = [next((step for step in _RATINGS_A if step >= a), 100 * math.ceil(a / 100)) for a in needed_a]
    return _with_line_values(case, "max_a", pd.Series(np.maximum(usual_a.round(-1), step_a), lines.index))


def _unmeasured(case: Case) -> pd.DataFrame:
    lines = _lines(case)
    is_fixed = (lines["options"].str.casefold() == "none") | lines["max_a"].between(_MOST_LINE_A, math.inf, "neither")
    return lines[lines["length_km"].isna() & ~is_fixed]


def _with_lengths(case: Case) -> Case:
    """From the conductor's resistance, else from longitude and latitude, else from the rating's usual resistance."""
    lines, known = _unmeasured(case), case.table("conductors").set_index("conductor")["r_ohm_per_km"]
    km = lines["r_ohm"] / lines["conductor"].map(known[known > 0]).astype(float)
    if case.table("buses")["lon"].notna().any():
        km = km.fillna(ROUTE_FACTOR * straight_distance(positions_km(case), lines))
    km = km.fillna(lines["r_ohm"] / np.interp(lines["max_a"], _RATINGS_A, _OHM_PER_KM))
    if km.isna().any():  # corridors, which have no resistance
        measured = _with_line_values(case, "length_km", km.dropna()) if km.notna().any() else case
        km = km.fillna(ROUTE_FACTOR * straight_distance(positions_km(measured), lines))
        km = km.fillna(usual_length_km(measured))
    return _with_line_values(case, "length_km", km.round(3).clip(lower=0.01))


def usual_length_km(case: Case) -> float:
    lengths = case.table("lines")["length_km"]
    return round(float(lengths[lengths > 0].median()), 3) if (lengths > 0).any() else 1.0


def _price(case: Case, dollars: float) -> float:
    """In the case's currency, to three figures. For one unlike the dollar, the energy price gives the rate."""
    settings = case.settings
    is_other = settings.currency.upper() not in _LIKE_DOLLARS and settings.energy_price_per_kwh > 0
    return float(f"{dollars * (settings.energy_price_per_kwh / _DOLLARS_PER_KWH if is_other else 1):.3g}")


def _in_class(by_highest_kv: dict, kv: float) -> tuple:
    return next(values for highest_kv, values in by_highest_kv.items() if kv <= highest_kv)


def _unpriced_levels(case: Case) -> list[float]:
    priced = case.table("conductors").dropna(subset="replace_cost_per_km")["for_kv"]
    levels = sorted(set(_lines(case)["kv"]))
    return [] if priced.isna().any() else [kv for kv in levels if not np.isclose(priced, kv).any()]


def _with_conductors(case: Case) -> Case:
    """For each voltage level three sizes, and a multiple circuit of the largest that carries well over today's flow."""
    lines, own, rows = _lines(case), case.given("conductors"), []
    current_a, taken = _todays_current_a(case, lines), set(own["conductor"])
    for kv in _unpriced_levels(case):
        level = lines[lines["kv"] == kv]
        ohm_per_km = (level["x_ohm"] / level["length_km"].where(level["length_km"] > 0)).dropna()
        is_overhead = bool(ohm_per_km.median() > _OVERHEAD_OHM_PER_KM) if ohm_per_km.any() else kv > 52
        kind, sizes = ("Overhead", _OVERHEAD) if is_overhead else ("Cable", _CABLES)
        fixed, per_mm2 = _in_class(_LINE_PRICES, kv)[is_overhead]
        most_a = current_a[(lines["kv"] == kv) & (current_a > lines["max_a"] / 2)].max(initial=0)
        circuits = max(2, math.ceil(1.5 * most_a / sizes[-1][-1]))
        for count, (mm2, r, x, max_a) in [*((1, size) for size in sizes), (circuits, sizes[-1])]:
            name = unique_name(f"{kind} {f'{count} x ' * (count > 1)}{mm2} Al, {kv:g} kV", taken)
            dollars = fixed * (1 + count) / 2 + per_mm2 * mm2 * count
            prices = _price(case, dollars), _price(case, dollars * (_RECONDUCTORING_SHARE if is_overhead else 1))
            rows.append((name, r / count, x / count, max_a * count, *prices, kv))
    columns = ["conductor", "r_ohm_per_km", "x_ohm_per_km", "max_a", "cost_per_km", "replace_cost_per_km", "for_kv"]
    added = pd.DataFrame(rows, columns=columns)
    return with_assumed(case, [marks("conductors", added, "cost_per_km")], conductors=appended(own, added))


def _unit_sizes(case: Case) -> dict[str, tuple[float, float]]:
    """By substation that can run out of capacity: the kVA of one more transformer, and the kV that it supplies."""
    kv, units, sizes = bus_kv(case), case.table("transformers"), {}
    for station in case.table("substations").itertuples():
        own = units.loc[list(substation_transformers(case).get(station.bus, {}).values())]
        if len(own) and np.allclose(own["hv_kv"], own["lv_kv"], rtol=0.1):
            continue  # a voltage regulator, beside which a second one would drive a circulating current
        if len(own):
            sizes[station.bus] = own["rating_kva"].max(), kv[own["lv_bus"]].max()
        elif station.status == "candidate":
            sizes[station.bus] = station.capacity_kva if 0 < station.capacity_kva < math.inf else 0, kv[station.bus]
        elif station.capacity_kva < math.inf:
            sizes[station.bus] = station.capacity_kva, kv[station.bus]
    return sizes


def usual_site_kva(case: Case, kv: float) -> float:
    """The size of the case's own transformers for this voltage, or else a standard size."""
    own = [kva for kva, level in _unit_sizes(case).values() if kva and level == kv]
    return (
        float(np.median(own)) if own else _in_class({1: (630,), 15: (10_000,), 52: (25_000,), math.inf: (1e5,)}, kv)[0]
    )


def transformer_price(case: Case, kv: float, kva: float, with_site: bool = False) -> float:
    fixed, per_kva = _in_class(_TRANSFORMER_PRICES, kv)
    return _price(case, (fixed + per_kva * kva) * (_SITE_FACTOR if with_site else 1))


def _with_substation_options(case: Case) -> Case:
    """Two more transformers at each substation, one after the other."""
    sites, rows = set(case.table("substations").query("status == 'candidate'")["bus"]), []
    for bus, (kva, kv) in _unit_sizes(case).items():
        kva = kva or usual_site_kva(case, kv)
        first = "New substation" if bus in sites else "Added transformer"
        rows.append((bus, first, kva, transformer_price(case, kv, kva, bus in sites), ""))
        rows.append((bus, "Further transformer", kva, transformer_price(case, kv, kva), first))
    added = pd.DataFrame(rows, columns=["bus", "option", "added_kva", "cost", "requires"])
    return with_assumed(case, [marks("substation_options", added, "cost")], substation_options=added)


def _with_voltage_options(case: Case) -> Case:
    """At each site a regulator with room above the future flow, and a bank for two thirds of its reactive part."""
    rows, set_pu = [], min(max(1.0, case.settings.vmin_pu + 0.05), case.settings.vmax_pu - 0.015)
    for bus, line, kv, flow_kva in voltage_sites(case):
        kva, kvar = float(f"{1.5 * abs(flow_kva):.2g}"), float(f"{flow_kva.imag * 2 / 3:.1g}")
        regulator = {"kind": "regulator", "line": line, "rating_kva": kva, "v_set_pu": round(set_pu, 3)}
        offers = [("Regulator", _REGULATOR_PRICES, kva, regulator)]
        if kvar > 0.05 * kva:
            offers.append(("Bank", _BANK_PRICES, kvar, {"kind": "capacitor", "size_kvar": kvar}))
        for name, prices, size, cells in offers:
            fixed, per_kva = _in_class(prices, kv)
            rows.append(
                {"option": f"{name} at {bus}", "bus": bus, "cost": _price(case, fixed + per_kva * size)} | cells
            )
    added = pd.DataFrame(rows)
    return with_assumed(case, [marks("voltage_options", added, "cost")], voltage_options=added)


def _without_lives(case: Case) -> dict[str, pd.DataFrame]:
    """By table, what is for sale and has no life. Lives for only some assets would favour those."""
    tables = {name: case.table(name) for name in _LIFE_YEARS}
    tables["conductors"] = tables["conductors"].dropna(subset="replace_cost_per_km")
    return {name: rows for name, table in tables.items() if len(rows := table[table["life_years"].isna()])}


def _with_lives(case: Case) -> Case:
    tables, new_marks = {}, []
    for name, rows in _without_lives(case).items():
        tables[name] = table = case.given(name)
        table.loc[rows.index, "life_years"] = _LIFE_YEARS[name]
        new_marks.append(marks(name, table.loc[rows.index], "life_years"))
    return with_assumed(case, new_marks, **tables)


def with_site(case: Case, bus: str, kva: float, cost: float) -> Case:
    """The case with a candidate substation at this bus. A price that is the default one is marked as assumed."""
    stations, kv = case.given("substations"), bus_kv(case)[bus]
    if bus in set(stations["bus"]):
        raise InputError.of(f"There is a substation or a site at {quoted(bus)} already.", "Choose another bus.")
    site = {"bus": bus, "v_pu": case.table("substations")["v_pu"].max(), "status": "candidate"}
    offer = pd.DataFrame([{"bus": bus, "option": "New substation", "added_kva": kva, "cost": cost}])
    offer["life_years"] = case.table("substation_options")["life_years"].max()
    return with_assumed(
        case,
        [marks("substation_options", offer, "cost")] if cost == transformer_price(case, kv, kva, True) else [],
        substations=appended(stations, pd.DataFrame([site])),
        substation_options=appended(case.given("substation_options"), offer),
    )


def without_site(case: Case, bus: str) -> Case:
    return case.with_tables(
        **{name: case.given(name)[lambda rows: rows["bus"] != bus] for name in ("substations", "substation_options")}
    )


_OPTIONAL = ("substation options", "voltage options", "asset lives")
# In the order of filling: lengths follow from ratings, and the kind of conductor from the reactance per km.
_STEPS: dict[str, tuple[Callable[[Case], object], Callable[[Case], Case]]] = {
    "stages": (lambda case: case.table("stages").empty, _with_stages),
    "ratings of lines": (lambda case: len(_unrated(case)), _with_ratings),
    "lengths of lines": (lambda case: len(_unmeasured(case)), _with_lengths),
    "prices of conductors": (_unpriced_levels, _with_conductors),
    "substation options": (
        lambda case: case.table("substation_options").empty and _unit_sizes(case),
        _with_substation_options,
    ),
    "voltage options": (
        lambda case: case.table("voltage_options").empty and voltage_sites(case),
        _with_voltage_options,
    ),
    "asset lives": (_without_lives, _with_lives),
}
