"""Finds the substations and generators that a file gives as columns of its buses."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import pandas as pd

from distcore.case.lexicon import words
from distcore.case.parsing import Frames, ImportLog, new_table
from distcore.case.supplied import Supplied
from distcore.case.units import squashed
from distcore.words import counted, listed, quoted, unique_name


def marks_source(bus_types: Sequence[str]) -> list[bool]:
    """Which buses their type marks as a source: by a word, or by the code 3 among buses that mostly have 1."""
    counts = Counter(bus_types)
    if counts.keys() <= set("1234") and counts["1"] > len(bus_types) / 2 and counts["3"] <= max(1, len(bus_types) / 10):
        return [kind == "3" for kind in bus_types]
    return [squashed(kind) in words("values", "source") for kind in bus_types]


def take_substations(tables: Frames, has_table: bool, supplied: Supplied, log: ImportLog) -> None:
    """Take the substations from the user, or else from the buses' types, and find the voltages that they hold."""
    buses = tables["buses"]
    header = quoted(log.headers["buses"].get("bus_type", ""))
    marked = list(buses["bus"][marks_source(list(buses["bus_type"]))]) if "bus_type" in buses else []
    if supplied.source:
        _use_sources(tables, list(dict.fromkeys(supplied.source)), log)
    elif marked and not has_table:
        tables["substations"] = new_table("substations", marked, log)
        log.converted.append(f"The substations were taken from {header} in buses: {listed(map(quoted, marked))}.")
    elif "bus_type" in buses:
        log.ignored.append(f"In buses, the column {header} was ignored.")
    if "substations" in tables:
        _take_source_voltages(tables, supplied, log)


def _use_sources(tables: Frames, ids: list[str], log: ImportLog) -> None:
    for bus in (bus for bus in ids if bus not in set(tables["buses"]["bus"])):
        remedy = f"Name one such as {listed(map(quoted, tables['buses']['bus'][:3])).replace(' and ', ' or ')}."
        log.error(f"The source {quoted(bus)} is not a bus.", remedy, "substations")
    ids = [bus for bus in ids if bus in set(tables["buses"]["bus"])]
    listed_in_file, stations = tables.get("substations"), new_table("substations", ids, log)
    if listed_in_file is not None:
        if dropped := list(listed_in_file["bus"][~listed_in_file["bus"].isin(ids)]):
            log.ignored.append(f"The file's substations {listed(map(quoted, dropped))} gave way to the given source.")
        kept = listed_in_file[listed_in_file["bus"].isin(ids)]
        stations = pd.concat([kept, stations[~stations["bus"].isin(kept["bus"])]]).set_axis(range(2, len(ids) + 2))
    tables["substations"] = stations
    log.converted.append(f"The network is supplied at {listed(map(quoted, ids))}.")


def _take_source_voltages(tables: Frames, supplied: Supplied, log: ImportLog) -> None:
    """A substation without a voltage of its own takes that of a generator there, of its bus, or of the settings."""
    stations, buses = tables["substations"], tables["buses"]
    origins = {}
    if len(tables.get("generators", ())):
        units = tables["generators"]
        is_slack = units["bus"].isin(stations["bus"]) & units["v_set_pu"].notna()
        origins["the generator there"] = units[is_slack].groupby("bus")["v_set_pu"].first()
        if is_slack.any():
            names = listed(map(quoted, units["generator"][is_slack]))
            log.converted.append(f"A generator that holds a substation's voltage was read as that substation: {names}.")
            tables["generators"] = units[~is_slack]
    if "bus_v_pu" in buses:
        origins[f"{quoted(log.headers['buses']['bus_v_pu'])} in buses"] = buses.groupby("bus")["bus_v_pu"].first()
    if supplied.v_pu:
        origins["the settings"] = pd.Series(supplied.v_pu, stations["bus"].unique())
    for origin, by_bus in origins.items():
        v_pu = stations["bus"].map(by_bus).astype(float)
        if (is_new := stations["v_pu"].isna() & v_pu.between(0.5, 1.5)).any():
            stations.loc[is_new, "v_pu"] = v_pu
            log.converted.append(f"The voltage at the substations was taken from {origin}.")


def take_generation(tables: Frames, log: ImportLog) -> None:
    """Make a generator of the generation at each bus. At a substation it is the result of a power flow."""
    buses = tables["buses"]
    if not {"generation_kw", "generation_kvar"} & set(buses):
        return
    output = buses.reindex(columns=["generation_kw", "generation_kvar"]).astype(float).fillna(0)
    if not output.any(axis=None) or not {"generators", "substations"} <= tables.keys():
        return
    at_source, generates = buses["bus"].isin(tables["substations"]["bus"]), output.any(axis=1)
    if (at_source & generates).any():
        log.ignored.append("In buses, the generation at the substations was ignored: the power flow works it out.")
    if not (generates := generates & ~at_source).any():
        return
    if "bus_type" in buses and "bus_v_pu" in buses:
        for row in buses.index[generates & buses["bus_type"].map(squashed).isin(["pv", "2"])]:
            remedy = "Move its generation to generators, with v_set_pu and the reactive limits, or make its type PQ."
            log.error("This bus holds its voltage.", remedy, "buses", row, "bus_type")
    units, added = tables["generators"], new_table("generators", list(buses["bus"][generates]), log)
    for row in buses.index[generates & buses["bus"].isin(units["bus"])]:
        problem = "Both buses and generators give generation at this bus."
        log.error(problem, "Keep it in one of the two.", "buses", row, "generation_kw")
    taken = set(units["generator"])
    added["generator"] = pd.Series([unique_name(f"G {bus}", taken) for bus in added["bus"]], added.index, object)
    added[["p_kw", "q_kvar"]] = output[generates].to_numpy()
    tables["generators"] = pd.concat([units[added.columns], added.set_axis(added.index + max(units.index, default=0))])
    log.converted.append(f"The generation in buses became {counted(len(added), 'generator')}.")
