"""Warnings about a valid case, and the list of the defaults that it uses."""

from __future__ import annotations

from collections import defaultdict

import pandas as pd

from distcore.case.branches import branches_of
from distcore.case.controls import SETTING_OF
from distcore.case.geography import gap_warnings
from distcore.case.model import Case, cached_per_case, is_blank
from distcore.case.phases import lacks_switches, phase_warnings
from distcore.case.plausibility import implausible
from distcore.case.profiles import profile_warnings
from distcore.case.schema import SETTING_VALUES, TABLES
from distcore.case.topology import live_loop, supply_graph, uneven_banks, unreached_buses
from distcore.words import counted, listed

_NOTABLE_KVAR = 200  # it moves the voltage at the end of a long 20 kV feeder by about 0.002 pu


def warnings_about(case: Case) -> list[str]:
    return list(_warnings(case))


@cached_per_case
def _warnings(case: Case) -> list[str]:
    buses, lines = case.table("buses"), case.table("lines")
    notes = list(case.ignored)
    graph = supply_graph(case)
    if loop := live_loop(graph):
        notes.append(f"The network is not radial as switched: there is a loop through {listed(loop)}.")
    if len(out_of_phase := branches_of(case).query("out_of_phase")["line"]):
        notes.append(
            f"The transformers' phase shifts differ across {listed(out_of_phase)}, so no study will close there."
        )
    notes += [
        f"{listed(bank)} run in parallel at different ratios, so a current circulates between them."
        for bank in uneven_banks(case)
    ]
    unsupplied = buses[buses["bus"].isin(unreached_buses(graph)) & (buses["p_kw"] > 0)]
    if len(unsupplied):
        notes.append(
            f"No closed path feeds {counted(len(unsupplied), 'bus')} with {unsupplied['p_kw'].sum():,.0f} kW of "
            f"demand: {listed(unsupplied['bus'])}."
        )
    if lacks_switches(case):
        notes.append(
            "The script marks no closed line as a switch, so no study can open one. Choose the lines that have one on "
            "the Network page, or with --switches."
        )
    if not buses["p_kw"].any():
        notes.append("No bus has any demand. Enter it in the column p_kw of buses.")
    without_x = _blank(case.given("lines"), "x_ohm") & (lines["x_ohm"] == 0) & (lines["conductor"] == "")
    if without_x.any():
        notes.append(f"x_ohm is empty on {counted(without_x.sum(), 'line')} and was taken as 0.")
    kv = lines["from_bus"].map(buses.set_index("bus")["kv"]).astype(float)
    charging_kvar = (lines["b_us"] * kv**2 / 1000)[lines["switchable"] & (lines["switch_at"] != "both")]
    if len(charged := lines["line"][charging_kvar.index[charging_kvar > _NOTABLE_KVAR]]):
        notes.append(
            f"A line that is open at its one switch stays live, and its charging is left out: up to "
            f"{charging_kvar.max():,.0f} kvar, on {listed(charged, 3)}. Voltages nearby are then a little too low."
        )
    units = case.table("generators")
    idle = _blank(case.given("generators"), "p_kw") & (units["p_max_kw"] > 0) & ~units["dispatchable"]
    if idle.any():
        notes.append(f"p_kw is empty, so there is no output from {listed(units['generator'][idle])}.")
    placed = max(buses["x"].count(), buses["lon"].count())
    if 0 < placed < len(buses):
        notes.append(f"Coordinates are missing for {counted(len(buses) - placed, 'bus')}; the map estimates them.")
    hours = case.table("levels")["hours"].sum()
    if 0 < hours < 8700:
        notes.append(f"The load levels cover {hours:,.0f} of the year's 8,760 hours; yearly figures count only those.")
    return [
        *notes,
        *gap_warnings(case),
        *unordered_options(case),
        *dropped_demand(case),
        *profile_warnings(case),
        *phase_warnings(case),
        *implausible(case),
    ]


def unordered_options(case: Case) -> list[str]:
    """Warn of candidate sites with several options of which none requires another, so any one builds the site."""
    options, sites = case.table("substation_options"), case.table("substations").query("status == 'candidate'")["bus"]
    return [
        f"The candidate site {bus} has the options {listed(own['option'])}, and none requires another, so any one of "
        "them builds the site. If one must come first, name it in the column requires of substation_options."
        for bus, own in options[options["bus"].isin(sites)].groupby("bus", sort=False)
        if len(own) > 1 and (own["requires"] == "").all()
    ]


def dropped_demand(case: Case) -> list[str]:
    """Warn of buses that have demand today but no row in the table `demand` for some stage."""
    buses, demand, stages = case.table("buses"), case.table("demand"), list(case.table("stages")["stage"])
    given, by_stages = set(zip(demand["bus"], demand["stage"], strict=True)), defaultdict(list)
    for bus in buses["bus"][(buses["p_kw"] != 0) | (buses["q_kvar"] != 0)] if given else ():
        if missing := tuple(stage for stage in stages if (bus, stage) not in given):
            by_stages[missing].append(bus)
    kw = buses.set_index("bus")["p_kw"]
    notes = []
    for missing, names in by_stages.items():
        noun = "stages" if len(missing) > 1 else "stage"
        when = "every stage" if len(missing) == len(stages) else f"{noun} {listed(missing)}"
        notes.append(
            f"In {when}, the table demand leaves out {counted(len(names), 'bus')} with {kw[names].sum():,.0f} kW of "
            f"demand today: {listed(names, 20)}. A plan drops that demand. Add the rows, with p_kw 0 where it does end."
        )
    return notes


def assumed_defaults(case: Case) -> pd.DataFrame:
    """One row for each column or setting whose default is in use."""
    rows = []
    for table in TABLES.values():
        given = case.given(table.name)
        for column in table.columns:
            blank = _blank(given, column.name)
            if column.name in SETTING_OF:
                blank &= ~_blank(given, SETTING_OF[column.name])
            if column.blank_means and blank.any():
                where = "all rows" if blank.all() else f"{blank.sum():,} of {len(blank):,} rows"
                rows.append((table.name, column.name, column.blank_means, where))
    for column in SETTING_VALUES.columns:
        if column.name in case.settings.assumed:
            rows.append(("settings", column.name, column.blank_means, "whole case"))
    return pd.DataFrame(rows, columns=["Table", "Column", "Assumed", "Where"])


def _blank(given: pd.DataFrame, column: str) -> pd.Series:
    return is_blank(given[column]) if column in given else pd.Series(True, index=given.index, dtype=bool)
