"""The backups and the firm capacities of a plan, as data and in words."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from distcore.arrays import Array
from distcore.network.model import BASE_KVA
from distcore.powerflow.result import PowerFlow
from distcore.studies.expansion.backups import Backup
from distcore.studies.expansion.equipment import with_equipment
from distcore.studies.expansion.outages import UNIT, largest_units, spur_in_words
from distcore.studies.expansion.plan import ExpansionPlan
from distcore.studies.substation_units import substation_transformers
from distcore.words import counted, listed, quoted

_COLUMNS = ["stage", "line", "substation", "open", "close", "lowest_voltage_pu", "highest_loading", "exempt_kw"]
BACKUPS, _FIRM_CAPACITY = "Backups", "Firm capacity"
SECURITY_CAPTIONS = {
    BACKUPS: "Once the fault is isolated, these lines are opened and closed. The voltage and the loading are the worst "
    "in AC, with the generators that lose supply off and on. The restoration study gives the steps in order.",
    _FIRM_CAPACITY: "Firm capacity is what is left without the largest transformer, at the emergency rating. Load "
    "above it must move to other substations.",
}


def backup_record(backup: Backup) -> dict[str, Any]:
    """`line` is None where a substation without modelled transformers loses its largest."""
    problem, (line, station) = backup.plan.problem, backup.outage.key
    network, flows = problem.network, [PowerFlow(flow) for flow in backup.flows if flow]
    exempt = problem.load[backup.stage].real[backup.outage.exempt(problem)]
    return {
        "line": None if line == UNIT else network.line_ids[line],
        "substation": network.bus_ids[network.source_bus[station]],
        "open": list(network.line_ids[backup.operated & ~backup.closed]),
        "close": list(network.line_ids[backup.operated & backup.closed]),
        "lowest_voltage_pu": min(filter(None, (flow.lowest_voltage_pu for flow in flows)), default=None),
        "highest_loading": max(filter(None, (flow.highest_loading for flow in flows)), default=None),
        "exempt_kw": float(exempt.clip(min=0).sum() * BASE_KVA),
        "closed_lines": list(network.line_ids[backup.closed & problem.is_own]),
    }


def backups_of(plan: ExpansionPlan) -> pd.DataFrame:
    names = plan.problem.stage_ids
    rows = [backup_record(backup) | {"stage": names[backup.stage]} for stage in plan.backups for backup in stage]
    return pd.DataFrame(rows, columns=_COLUMNS)


def firm_capacity_of(plan: ExpansionPlan) -> pd.DataFrame:
    problem, network, options, rows = plan.problem, plan.problem.network, plan.problem.options, []
    stages = problem.stages if problem.case.settings.n_1 == "lines_and_transformers" else ()
    modelled = substation_transformers(problem.case)
    for stage, flow in ((stage, flow) for stage in stages if (flow := plan.flows[stage][0])):
        owned, kva = plan.bought <= stage, BASE_KVA / network.limit_share
        capacity, largest = problem.capacity(owned) * kva, largest_units(problem, owned) * kva
        for station, supply in zip(np.flatnonzero(capacity), flow.source_power, strict=True):
            bus = network.bus_ids[network.source_bus[station]]
            installed, left = capacity[station], capacity[station] - np.nan_to_num(largest[station], posinf=0)
            if own := modelled.get(bus):
                added = options.adds[
                    owned & (options.adds >= 0) & (options.station == station) & ~options.holds_voltage
                ]
                units = _units_by_level(plan, np.r_[network.line_ids.get_indexer(list(own)), added])
                installed, left = (
                    min(installed, units["sum"].sum()),
                    min(installed, (units["sum"] - units["max"]).sum()),
                )
            if math.isfinite(installed):
                figures = abs(supply) * BASE_KVA, installed, left * network.emergency_share
                rows.append((problem.stage_ids[stage], bus, *figures))
    return pd.DataFrame(rows, columns=["stage", "substation", "supply_kva", "capacity_kva", "firm_kva"])


def _units_by_level(plan: ExpansionPlan, lines: Array) -> pd.DataFrame:
    """The sum and the largest of these transformers' full ratings in kVA. Each voltage level has only its own."""
    problem = plan.problem
    units = with_equipment(problem.case, problem.options.equipment, False).table("transformers")
    units = units[units["transformer"].isin(problem.network.line_ids[lines[problem.usable[lines]]])]
    level_kv = units["lv_bus"].map(problem.case.table("buses").set_index("bus")["kv"])
    return (units["rating_kva"] * units["max_loading_percent"] / 100).groupby(level_kv).agg(["sum", "max"])


def exempt_demand(plan: ExpansionPlan) -> Iterator[str]:
    """A warning, for the last stage that has any."""
    problem = plan.problem
    for stage in reversed(problem.stages):
        cut_off = ((one.outage, problem.has_demand[stage] & ~one.needed) for one in plan.backups[stage])
        if spurs := [spur_in_words(problem, outage, stage, buses) for outage, buses in cut_off if buses.any()]:
            name = quoted(problem.stage_ids[stage])
            yield f"Exempt from N-1, and without a backup in stage {name}: {listed(spurs, 4)}."
            return


def security_notes(plan: ExpansionPlan) -> Iterator[str]:
    problem, network = plan.problem, plan.problem.network
    criterion, stations = problem.case.settings.n_1, problem.case.table("substations")
    if criterion == "none":
        return
    with_transformers = criterion == "lines_and_transformers"
    if all(backup.holds for stage in plan.backups for backup in stage):
        yield (
            f"Every stage can lose any line out of a substation{' or any transformer in one' * with_transformers}: "
            f"{counted(sum(map(len, plan.backups)), 'backup')} checked in AC, with "
            f"{100 * network.emergency_share:g} % of each rating allowed."
        )
    whole = [one.station for one in problem.outages if one.line == UNIT and network.source_capacity[one.station]]
    if len(names := stations["bus"].iloc[whole][stations["largest_unit_kva"].iloc[whole].isna()]):
        yield (
            f"The capacity_kva of {listed(names)} counts as one transformer. If there are several, enter "
            "largest_unit_kva or model them."
        )
    covered = {one.station for one in problem.outages if one.line == UNIT or network.is_transformer[one.line]}
    unknown = [bus for n, bus in enumerate(stations["bus"]) if n not in covered and network.source_capacity[n]]
    if with_transformers and unknown:
        yield f"No transformer outage was studied at {listed(unknown)}: the case gives no transformers or capacity."


def security_tables(plan: ExpansionPlan) -> dict[str, pd.DataFrame]:
    if not (backups := [backup for stage in plan.backups for backup in stage]):
        return {}
    found, problem = backups_of(plan), plan.problem
    columns = {
        "Stage": found["stage"],
        "Loss of": [backup.outage.name(problem).removeprefix("the ") for backup in backups],
        "Substation": found["substation"],
        "Open": found["open"].map(", ".join),
        "Close": found["close"].map(", ".join),
        "Lowest voltage (pu)": found["lowest_voltage_pu"].astype(float),
        "Highest loading (%)": 100 * found["highest_loading"].astype(float),
    }
    if found["exempt_kw"].any():
        columns["Exempt (kW)"] = found["exempt_kw"]
    tables = {BACKUPS: pd.DataFrame(columns)}
    if len(firm := firm_capacity_of(plan)):
        labels = ["Stage", "Substation", "Load (kVA)", "Installed (kVA)", "Firm (kVA)"]
        tables[_FIRM_CAPACITY] = firm.set_axis(labels, axis="columns")
    return tables
