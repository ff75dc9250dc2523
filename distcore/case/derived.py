"""Computes the schema's columns from others that planners use: kVA with a power factor, or ohms per kilometre."""

from __future__ import annotations

import math
import re
from collections import Counter

import pandas as pd

from distcore.case.parsing import ImportLog
from distcore.case.vocabulary import READABLE
from distcore.errors import ValidationIssue
from distcore.words import quoted

_PER_LENGTH = {"r_ohm_per_km": "r_ohm", "x_ohm_per_km": "x_ohm", "b_us_per_km": "b_us"}


def derive_columns(name: str, frame: pd.DataFrame, log: ImportLog) -> None:
    """Fill in the columns that follow from the table's other columns. Given values are never overwritten."""
    given = log.headers[name]
    if "s_kva" in given or "pf" in given:
        _from_power_factor(name, frame, log)
    if "from_bus" in given:
        _from_lengths(name, frame, log)
    if "normally_open" in given:
        states = frame["normally_open"].map({"yes": "open", "no": "closed", "": ""})
        frame["status"] = frame["status"].mask((frame["status"] == "") | (states == "open"), states).astype(object)
        log.converted.append(f"In {name}, the lines marked in {quoted(given['normally_open'])} are open.")
    if "copper_kw" in given:
        _fill(name, frame, "vkr_percent", 100 * frame["copper_kw"] / frame["rating_kva"], "the load losses", log)
    if "x_over_r" in given:
        resistive = frame["vk_percent"] / (1 + frame["x_over_r"] ** 2) ** 0.5
        _fill(name, frame, "vkr_percent", resistive, "the X/R ratio", log)
    key = READABLE[name].columns[0].name
    if key in ("line", "transformer", "generator") and key not in given and len(frame):
        _name_after_buses(name, key, frame, log)


def derive_from_buses(name: str, frame: pd.DataFrame, buses: pd.DataFrame, log: ImportLog) -> None:
    """Fill in the columns that depend on the buses' nominal voltages."""
    given = log.headers.get(name, {})
    if "max_kva" in given:
        amperes = frame["max_kva"] / (math.sqrt(3) * _kv_at(frame["from_bus"], buses))
        _fill(name, frame, "max_a", amperes, f"{quoted(given['max_kva'])} at the nominal voltage", log)
    if name == "substations" and "kv" in given:
        v_pu = frame["kv"] / _kv_at(frame["bus"], buses)
        _fill(name, frame, "v_pu", v_pu.where(v_pu.between(0.85, 1.15)), quoted(given["kv"]), log)
        if (v_pu.notna() & ~v_pu.between(0.85, 1.15)).any():
            log.ignored.append(f"In {name}, {quoted(given['kv'])} was ignored where it is far from the bus's kv.")


def match_whole_numbers(tables: dict[str, pd.DataFrame], log: ImportLog) -> None:
    """Read the id 7.0 as 7. Programs that treat ids as numbers often add the decimal in one table only."""
    for name, frame in tables.items():
        if len(ids := frame.iloc[:, 0]) > 1 and all(_whole(text) != text for text in ids):
            frame[ids.name] = pd.Series([_whole(text) for text in ids], frame.index, object)
            log.converted.append(f"In {name}, ids such as {quoted(ids.iloc[0])} were read as whole numbers.")
    for name, frame in tables.items():
        for column in READABLE[name].columns:
            if column.refers_to in tables and column.name in frame:
                ids = tables[column.refers_to].iloc[:, 0]
                if unknown := set(frame[column.name]) - set(ids) - {""}:
                    known = {_whole(text): text for text in ids}
                    if meant := {text: known[_whole(text)] for text in sorted(unknown) if _whole(text) in known}:
                        values = [meant.get(text, text) for text in frame[column.name]]
                        frame[column.name] = pd.Series(values, frame.index, object)
                        typed, found = map(quoted, next(iter(meant.items())))
                        log.converted.append(f"In {name}, ids in {column.name} were read like {typed} as {found}.")


def _whole(text: str) -> str:
    return match[1] if (match := re.fullmatch(r"([0-9]+)[.,]0", text)) else text


def _kv_at(ids: pd.Series, buses: pd.DataFrame) -> pd.Series:
    return ids.map(dict(zip(buses["bus"], buses["kv"], strict=True))).astype(float)


def _fill(name: str, frame: pd.DataFrame, column: str, values: pd.Series, source: str, log: ImportLog) -> None:
    """Fill the blanks of a column with these values, and log their `source`."""
    if column not in frame:
        frame[column] = math.nan
    if (frame[column].isna() & values.notna()).any():
        frame[column] = frame[column].fillna(values)
        log.converted.append(f"In {name}, {column} was worked out from {source}.")


def _from_power_factor(name: str, frame: pd.DataFrame, log: ImportLog) -> None:
    given, blank = log.headers[name], pd.Series(math.nan, frame.index)
    s_kva, pf, p_kw = (frame.get(column, blank) for column in ("s_kva", "pf", "p_kw"))
    if "pf" not in given:
        if "p_kw" in given:
            log.ignored.append(f"In {name}, {quoted(given['s_kva'])} was ignored, since p_kw is given.")
        elif s_kva.any():
            problem = f"{quoted(given['s_kva'])} is given without a power factor."
            remedy = "Add a column pf, or give p_kw and q_kvar."
            log.error(problem, remedy, name, log.header_rows[name], "s_kva")
        return
    for row in frame.index[(s_kva > 0) & pf.isna() & p_kw.isna()]:
        log.error("The kVA have no power factor.", "Enter it, or p_kw.", name, row, "pf")
    if "s_kva" in given:
        _fill(name, frame, "p_kw", s_kva * pf, f"{quoted(given['s_kva'])} and the power factor", log)
    taken = "delivering kvar" if name == "generators" else "lagging"
    q_kvar = frame.get("p_kw", blank) * (pf**-2 - 1) ** 0.5
    _fill(name, frame, "q_kvar", q_kvar, f"the power factor, taken as {taken}", log)


def _from_lengths(name: str, frame: pd.DataFrame, log: ImportLog) -> None:
    given = log.headers[name]
    for per_km, column in _PER_LENGTH.items():
        if per_km not in given:
            continue
        lacking = frame.index[(frame[per_km] != 0) & frame[per_km].notna() & frame["length_km"].isna()]
        if len(lacking := lacking[frame[column][lacking].isna()]):
            problem = f"{quoted(given[per_km])} needs the line's length."
            remedy = f"Enter it with its unit, as in Length (km), or give {column} for the whole line."
            rows = lacking if "length_km" in given else [log.header_rows[name]]
            log.issues += (ValidationIssue(problem, remedy, name, row, "length_km") for row in rows)
        whole = frame[per_km] * frame["length_km"].fillna(0)
        unread = [issue.row for issue in log.issues if (issue.table, issue.column) == (name, per_km)]
        whole = whole.mask(frame.index.isin(unread), 0)  # avoids a second issue about a missing impedance
        _fill(name, frame, column, whole, f"{quoted(given[per_km])} and the length", log)


def _name_after_buses(name: str, key: str, frame: pd.DataFrame, log: ImportLog) -> None:
    """Make up ids for a table that has none, from the buses of each row."""
    ends = [frame[column.name] for column in READABLE[name].columns if column.refers_to == "buses"]
    prefix, seen, ids = {"line": "", "transformer": "T ", "generator": "G "}[key], Counter[str](), []
    for buses in zip(*ends, strict=True):
        seen[text := prefix + "-".join(buses)] += 1
        ids.append(text if seen[text] == 1 else f"{text} ({seen[text]})")
    frame[key] = pd.Series(ids, frame.index, object)
    log.converted.append(f"In {name}, there are no ids; each row is named after its buses, as {quoted(ids[0])}.")
