"""Assembles the schema's tables from the tables of a file, however the planner divided the data among them."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from distcore.case.cells import plain_name
from distcore.case.checks import find_issues
from distcore.case.demand_by_phase import PHASES, divided_demand
from distcore.case.derived import derive_columns, derive_from_others, match_whole_numbers
from distcore.case.details import join_details, place_switchgear
from distcore.case.parsing import Frames, ImportLog, RawTable, missing_column, new_table, parse_table
from distcore.case.profile_table import mix_text
from distcore.case.schema import BUSES, BY_PHASE, LINES, SETTING_VALUES, TABLES
from distcore.case.sections import divide_lines
from distcore.case.size_limits import require_bus_count
from distcore.case.states import open_between, repeat_parallels, take_out_of_service
from distcore.case.supplied import Supplied, take_bases
from distcore.case.supply import take_generation, take_substations
from distcore.case.vocabulary import BUS_PARTS, LINE_PARTS, LISTED_LIMITS, READABLE
from distcore.case.voltage_limits import split_voltage_limits
from distcore.errors import ValidationIssue
from distcore.words import counted, listed, quoted

MISSING_TABLE = "The table is missing."


def checked_tables(raw: Mapping[str, RawTable | ValidationIssue], supplied: Supplied, log: ImportLog) -> Frames:
    """Parse, assemble and validate all tables. Unusable ones are left out."""
    tables: Frames = {}
    for name in READABLE:
        source = raw.get(name, RawTable([]) if name in TABLES and not TABLES[name].required else None)
        if isinstance(source, ValidationIssue):
            log.issues.append(source)
        elif source is not None and (frame := parse_table(source, name, log)) is not None:
            require_bus_count(len(frame) if name == "buses" else 0)
            tables[name] = frame
    supplied = take_bases(tables, getattr(raw.get("settings"), "decimal_mark", "."), supplied, log)
    join_details(tables, "lines", log)
    join_details(tables, "buses", log)
    for name in [name for name in tables if name != "switchgear"]:
        derive_columns(name, tables[name], supplied, log)
    if "buses" not in raw and "lines" in tables:
        _buses_from_lines(tables, supplied.kv, log)
    elif "lines" in tables and (unused := [c for c in ("kv", "p_kw", "q_kvar") if c in tables["lines"]]):
        log.ignored.append(f"In lines, {listed(unused)} gave way to the table of buses.")
    match_whole_numbers(tables, log)
    place_switchgear(tables, log)
    open_between(tables, supplied.open_between)
    take_out_of_service(tables, log)
    if "buses" in tables:
        _fill_bus_voltages(tables, supplied.kv, log)
        for name in tables:
            derive_from_others(name, tables, supplied, log)
        if len(tables.get("conductors", ())) and "max_a" not in log.headers["conductors"]:
            tables["conductors"] = tables["conductors"][:0]
            log.ignored.append("The conductors have no rating, so they gave the lines their impedances and no more.")
        for part in (part for part in BUS_PARTS if part.name in tables):
            _add_to_buses(tables["buses"], part.name, tables[part.name], log)
        take_substations(tables, "substations" in raw, supplied, log)
        take_generation(tables, log)
        _take_listed_limits(tables, log)
        _drop_substation_limits(tables, log)
    repeat_parallels(tables, log)
    for name in (name for name, table in TABLES.items() if table.required and name not in {*raw, *tables}):
        remedy = f"Add {name}.csv, or a sheet named {name}. The template shows its columns."
        log.error(MISSING_TABLE, remedy, name)
    for name in ("lines", *(part.name for part in LINE_PARTS)):
        if "conductors" not in raw and name in tables:
            _drop_conductor_names(name, tables[name], log)
    case = {name: _schema_columns(name, tables[name]) for name in TABLES if name in tables}
    log.issues.extend(find_issues(case))
    for part in (part for part in LINE_PARTS if part.name in tables and "lines" in case):
        _add_to_lines(case, part.name, tables[part.name], log)
    if "drawn_sections" in tables and not log.issues:
        divide_lines(case, tables["drawn_sections"], log)
    return case


def _schema_columns(name: str, frame: pd.DataFrame) -> pd.DataFrame:
    names = [column.name for column in TABLES[name].columns]
    return frame if frame.columns.tolist() == names else frame[names]


def _network_kv(tables: Frames, kv: float | None) -> float | None:
    """The nominal voltage of a single-voltage network, from the user or from the substations."""
    voltages = set(tables["substations"]["kv"].dropna()) if "kv" in tables.get("substations", ()) else set()
    return kv or (voltages.pop() if len(voltages) == 1 and not len(tables.get("transformers", ())) else None)


def _buses_from_lines(tables: Frames, kv: float | None, log: ImportLog) -> None:
    """Build the table of buses from the ends of the lines, for a file that has none."""
    lines = tables["lines"]
    if "kv" not in lines and not _network_kv(tables, kv):
        return
    branches = (name for name in ("lines", *(part.name for part in LINE_PARTS)) if name in tables)
    all_ends = pd.concat([tables[name][["from_bus", "to_bus"]] for name in branches])
    ids = [bus for bus in pd.unique(all_ends.to_numpy().ravel()) if bus]
    require_bus_count(len(ids))
    buses = tables["buses"] = new_table("buses", ids, log)
    log.converted.append("There is no table of buses; they were taken from the ends of the lines.")
    if "kv" in lines:
        ends = pd.concat([lines.set_index(end)["kv"] for end in ("from_bus", "to_bus")])
        buses["kv"] = buses["bus"].map(ends.groupby(level=0).first()).astype(float)
        log.headers["buses"]["kv"] = "kv"
        for row in lines.index[lines["kv"].isna()]:
            log.error("The cell is empty.", "Enter the line's voltage.", "lines", row, "kv")
    if demand := [column for column in ("p_kw", "q_kvar") if column in lines]:
        _add_to_buses(buses, "lines", lines[["to_bus", *demand]].rename(columns={"to_bus": "bus"}), log)


def _is_one_level(transformers: pd.DataFrame) -> bool:
    """Whether they are all regulators, with the same voltage on both sides."""
    return bool((transformers["hv_kv"] == transformers["lv_kv"]).all())


def _fill_bus_voltages(tables: Frames, kv: float | None, log: ImportLog) -> None:
    if "kv" in log.headers["buses"]:
        if kv and not ((tables["buses"]["kv"] / kv - 1).abs() < 1e-6).any():
            problem = f"No bus has the {kv:g} kV that were given as the nominal voltage."
            log.error(problem, "Correct one of the two.", "buses", log.header_rows.get("buses"), "kv")
        return
    if kv and len(tables.get("transformers", ())) and not _is_one_level(tables["transformers"]):
        problem = "A network with transformers needs the nominal voltage of each bus."
        log.error(problem, "Add it.", "buses", log.header_rows.get("buses"), "kv")
        return
    if voltage := _network_kv(tables, kv):
        tables["buses"]["kv"] = float(voltage)
        source = "as given" if kv else "the voltage in substations"
        log.converted.append(f"Every bus was given {voltage:g} kV, {source}.")
    elif len(tables["buses"]):
        headers = list(log.headers["buses"].values())
        log.issues.append(missing_column("buses", BUSES.column("kv"), headers, log.header_rows["buses"]))


def _take_listed_limits(tables: Frames, log: ImportLog) -> None:
    """Turn voltage limits listed for every bus into settings and exceptions. The table of settings takes precedence."""
    buses, names = tables["buses"], [column.name for column in LISTED_LIMITS]
    if not any(name in buses for name in names) or "settings" not in tables:
        return
    pairs = buses.reindex(columns=names).astype(float)
    if (pairs >= 3).any(axis=None) and not (pairs[names[0]].between(0.1, 1.5)).any():
        headers = (quoted(log.headers["buses"][name]) for name in names if name in buses)
        log.ignored.append(f"In buses, the voltage limits under {listed(headers)} were ignored: they are not in pu.")
        return
    substations = set(tables["substations"]["bus"]) if "substations" in tables else set()
    given = {plain_name(name) for name in tables["settings"].query("value != ''")["setting"]}
    settled = [c.name for c in SETTING_VALUES.columns if {c.name, plain_name(c.label)} & given]
    found = split_voltage_limits(dict(zip(buses["bus"], pairs.to_numpy().tolist(), strict=True)), substations, settled)
    for name in ("vmin_pu", "vmax_pu"):
        own = {bus: limits[name] for bus, limits in found.own.items() if name in limits}
        buses[name] = buses[name].fillna(buses["bus"].map(own).astype(float))
    for name, value in found.settings.items():
        settings = tables["settings"].loc[lambda table, name=name: table["setting"].map(plain_name) != name].copy()
        # The exponent keeps the decimal point from being read as a thousands separator.
        settings.loc[max(settings.index, default=1) + 1] = [name, f"{value}e0"]
        tables["settings"] = settings
    log.converted += found.converted
    log.ignored += found.ignored


def _drop_substation_limits(tables: Frames, log: ImportLog) -> None:
    """Ignore equal lower and upper limits at a substation: they only repeat its voltage setpoint."""
    buses, substations = tables["buses"], tables["substations"]["bus"] if "substations" in tables else ()
    if (held := (buses["vmin_pu"] == buses["vmax_pu"]) & buses["bus"].isin(substations)).any():
        buses.loc[held, ["vmin_pu", "vmax_pu"]] = math.nan
        names = listed(map(quoted, buses["bus"][held]))
        log.ignored.append(f"The equal voltage limits at {names} were ignored: a substation holds its v_pu.")


def _add_to_buses(buses: pd.DataFrame, name: str, part: pd.DataFrame, log: ImportLog) -> None:
    """Merge a table of loads, capacitors or coordinates into the buses."""
    for row, bus in part["bus"][(part["bus"] != "") & ~part["bus"].isin(buses["bus"])].items():
        remedy = "Add it there, or correct the id."
        log.error(f"{quoted(bus)} is not in buses.", remedy, name, row, "bus")
    if name == "loads":
        _divide_among_phases(buses, part)
    numeric = (c.name for c in BUSES.columns if c.kind == "number" and c.name in part)
    columns = [column for column in numeric if part[column].notna().any()]
    grouped = part.groupby("bus")[columns]
    by_bus = grouped.first() if name == "coordinates" else grouped.sum(min_count=1)
    for share in by_bus.columns.intersection(["z_share", "i_share"]):
        size_kw = part["p_kw"].abs()
        by_bus[share] = (part[share].fillna(0) * size_kw).groupby(part["bus"]).sum() / size_kw.groupby(
            part["bus"]
        ).sum()
    if name == "capacitors" and (part["shunt_kvar"] < 0).any() and not (part["shunt_kvar"] > 0).any():
        log.ignored.append("The capacitors are negative throughout, so they act as reactors. If not, drop the sign.")
    if "profile" in part and (part["profile"] != "").any():
        _mix_profiles(buses, part)
    for column in columns:
        values = buses["bus"].map(by_bus[column]).astype(float)
        if buses[column].any() and ((buses[column].fillna(0) - values.fillna(0)).abs() > 1e-6).any():
            problem = f"Both buses and {name} give {column}, and they differ."
            log.error(problem, "Keep it in one of the two.", name, column=column)
        buses[column] = values
    if columns:
        where = "each line's to_bus" if name == "lines" else "their buses"
        log.converted.append(f"From {name}, {listed(columns)} went to {where}.")


def _divide_among_phases(buses: pd.DataFrame, loads: pd.DataFrame) -> None:
    """Give every load of a bus its power by phase if one of them has it, so that the loads can be added up."""
    is_split = loads[[column.name for column in BY_PHASE["p_kw"]]].notna().any(axis=1)
    is_uneven = is_split | ~loads["phases"].isin(["", PHASES])
    for row in loads[loads["bus"].isin(loads["bus"][is_uneven])].itertuples():
        for total, parts in zip(BY_PHASE.values(), divided_demand(row, row.phases or PHASES), strict=True):
            loads.loc[row.Index, [column.name for column in total]] = parts
    # Naming a load's phases asks for a three-phase case.
    named = loads[is_uneven & (loads["phases"] != "")]["bus"]
    stated = (
        loads[loads["bus"].isin(named)]
        .groupby("bus")["phases"]
        .agg(lambda cells: "".join(sorted({*"".join(cell or PHASES for cell in cells)})))
    )
    buses["phases"] = buses["phases"].mask(buses["phases"] == "", buses["bus"].map(stated)).fillna("").astype(object)


def _mix_profiles(buses: pd.DataFrame, loads: pd.DataFrame) -> None:
    """Give each bus the profiles of its loads, in shares of their kW and of their kvar."""
    mixes = {}
    for power in ("p_kw", "q_kvar"):
        amounts: defaultdict[str, Counter[str]] = defaultdict(Counter)
        for bus, profile, amount in loads[["bus", "profile", power]].fillna(0).itertuples(index=False):
            amounts[bus][profile] += amount
        mixes[power] = buses["bus"].map({bus: mix_text(own) for bus, own in amounts.items()}).fillna("")
    buses["profile"] = mixes["p_kw"].mask(mixes["p_kw"] == "", buses["profile"]).astype(object)
    buses["q_profile"] = buses["q_profile"].mask(
        (mixes["q_kvar"] != "") & (mixes["q_kvar"] != mixes["p_kw"]), mixes["q_kvar"]
    )


def _drop_conductor_names(name: str, lines: pd.DataFrame, log: ImportLog) -> None:
    """Without a table of conductors, ignore the conductor names if their lines have impedances."""
    named = lines["conductor"] != ""
    if named.any() and lines["r_ohm"][named].notna().all():
        lines["conductor"] = pd.Series("", lines.index, object)
        log.ignored.append(f"In {name}, the conductors were ignored, since there is no table of conductors.")


def _add_to_lines(case: Frames, name: str, part: pd.DataFrame, log: ImportLog) -> None:
    """Append a table of ties or switches to the lines."""
    lines, part = case["lines"], part[[column.name for column in LINES.columns]].copy()
    ideal = part["r_ohm"].isna() & (part["conductor"] == "")
    part.loc[ideal, ["r_ohm", "x_ohm"]] = part.loc[ideal, ["r_ohm", "x_ohm"]].fillna(0.0)
    ids, joined = set(lines["line"]), set(map(frozenset, zip(lines["from_bus"], lines["to_bus"], strict=True)))
    for row, line, start, end, status in part[["line", "from_bus", "to_bus", "status"]].itertuples():
        if frozenset((start, end)) in joined:
            remedy = "If this is that line, give its state in lines and remove this row. If not, move it to lines."
            log.error("A line already joins these buses.", remedy, name, row, "to_bus")
        elif line in ids:
            log.error(f"A line is also named {quoted(line)}.", "Rename one.", name, row, "line")
        if not status and name == "switches":
            log.error("The switch has no state.", "Enter closed or open.", name, row, "status")
    part["status"] = part["status"].mask(part["status"] == "", "open")
    for issue in find_issues(case | {"lines": part}):
        log.issues.append(replace(issue, table=name) if issue.table == "lines" else issue)
    case["lines"] = pd.concat([lines, part])
    how = f", {ideal.sum():,} without impedance" if ideal.any() else ""
    opened = (part["status"] == "open").sum()
    log.converted.append(f"From {name}, {counted(len(part), 'row')} went to lines: {opened:,} open{how}.")
