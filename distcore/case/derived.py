"""Computes the schema's columns from others that planners use: kVA with a power factor, or ohms per kilometre."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Mapping

import pandas as pd

from distcore.case.parsing import ImportLog, on_base
from distcore.case.schema import BY_PHASE
from distcore.case.supplied import Supplied
from distcore.case.vocabulary import READABLE
from distcore.errors import ValidationIssue
from distcore.words import quoted

_PER_LENGTH = {"r_ohm_per_km": "r_ohm", "x_ohm_per_km": "x_ohm", "b_us_per_km": "b_us"}
# What an inductance or a capacitance gives at an angular frequency of 1000 rad/s.
AT_FREQUENCY = {"l_mh": "x_ohm", "l_mh_per_km": "x_ohm_per_km", "c_nf": "b_us", "c_nf_per_km": "b_us_per_km"}
_RESISTANCE_PER_KELVIN = 0.004  # copper has 0.0039, and aluminium 0.0040


def derive_columns(name: str, frame: pd.DataFrame, supplied: Supplied, log: ImportLog) -> None:
    """Fill in the columns that follow from the table's other columns. Given values are never overwritten."""
    given = log.headers[name]
    _from_per_unit_powers(name, frame, supplied, log)
    _from_phases(name, frame, log)
    if "s_kva" in given or "pf" in given:
        _from_power_factor(name, frame, log)
    if "power_scale" in given:
        powers = frame.columns.intersection(["p_kw", "q_kvar"])
        frame[powers] = frame[powers].mul(frame["power_scale"].fillna(1), axis=0)
        log.converted.append(f"In {name}, the power was multiplied by {quoted(given['power_scale'])}.")
    _from_frequency(name, frame, supplied, log)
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
    if "tap_position" in given:
        _from_tap_positions(frame, log)
    key = READABLE[name].columns[0].name
    if key in ("line", "transformer", "generator", "connection") and (frame[key] == "").any():
        _name_after_buses(name, key, frame, log)


def derive_from_others(name: str, tables: Mapping[str, pd.DataFrame], supplied: Supplied, log: ImportLog) -> None:
    """Fill in the columns that depend on the buses' nominal voltages or on the conductors."""
    given, frame, buses = log.headers.get(name, {}), tables[name], tables["buses"]
    for column in (column for column in ("r_ohm", "x_ohm", "b_us") if on_base(column) in frame):
        base_kva = _base_kva(name, column, supplied, log)
        base_ohm = _kv_at(frame["from_bus"], buses).fillna(1) ** 2 * 1e3 / base_kva
        values = frame[on_base(column)] * (1e6 / base_ohm if column == "b_us" else base_ohm)
        _fill(name, frame, column, values, f"per unit of {base_kva:,.10g} kVA and the nominal voltage", log)
    if "conductor" in given and "from_bus" in given:
        _from_conductors(name, frame, tables.get("conductors"), log)
    if "temperature_c" in given:
        frame["r_ohm"] *= 1 + _RESISTANCE_PER_KELVIN * (frame["temperature_c"].fillna(20) - 20)
        header = quoted(given["temperature_c"])
        log.converted.append(f"In {name}, r_ohm was raised from 20 °C to {header}, by 0.4 % a degree.")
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
    in_use = {name: frame for name, frame in tables.items() if len(frame)}
    for name, frame in in_use.items():
        if len(ids := frame.iloc[:, 0]) > 1 and all(as_whole_id(text) != text for text in ids):
            frame[ids.name] = pd.Series([as_whole_id(text) for text in ids], frame.index, object)
            log.converted.append(f"In {name}, ids such as {quoted(ids.iloc[0])} were read as whole numbers.")
    for name, frame in in_use.items():
        for column in READABLE[name].columns:
            if column.refers_to in tables and column.name in frame:
                ids = tables[column.refers_to].iloc[:, 0]
                if unknown := set(frame[column.name]) - set(ids) - {""}:
                    known = {as_whole_id(text): text for text in ids}
                    if meant := {
                        text: known[as_whole_id(text)] for text in sorted(unknown) if as_whole_id(text) in known
                    }:
                        values = [meant.get(text, text) for text in frame[column.name]]
                        frame[column.name] = pd.Series(values, frame.index, object)
                        typed, found = map(quoted, next(iter(meant.items())))
                        log.converted.append(f"In {name}, ids in {column.name} were read like {typed} as {found}.")


def as_whole_id(text: str) -> str:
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


def _base_kva(name: str, column: str, supplied: Supplied, log: ImportLog) -> float:
    if not supplied.base_kva:
        problem = f"{quoted(log.headers[name][column])} is in per unit, and no base power is given."
        log.error(problem, "Add the setting base_mva.", name, log.header_rows[name], column)
    return supplied.base_kva or 1.0


def _from_per_unit_powers(name: str, frame: pd.DataFrame, supplied: Supplied, log: ImportLog) -> None:
    for column in log.headers[name]:
        if on_base(column) in frame and column.endswith(("_kw", "_kvar", "_kva")):
            base_kva = _base_kva(name, column, supplied, log)
            _fill(name, frame, column, frame[on_base(column)] * base_kva, f"per unit of {base_kva:,.10g} kVA", log)


def _from_phases(name: str, frame: pd.DataFrame, log: ImportLog) -> None:
    for column, phases in BY_PHASE.items():
        given = [phase.name for phase in phases if phase.name in log.headers[name]]
        if len(given) == len(phases):
            total = frame[given].sum(axis=1, min_count=1)
            for phase in given:
                frame[phase] = frame[phase].fillna(0 * total)
            source = "the sum of the three phases, which is taken as balanced unless the case has a column phases"
            _fill(name, frame, column, total, source, log)
        elif given:
            problem = f"{quoted(log.headers[name][given[0]])} is one phase, but not all three were found."
            log.error(problem, f"Give all three, or their sum as {column}.", name, log.header_rows[name], given[0])


def _from_frequency(name: str, frame: pd.DataFrame, supplied: Supplied, log: ImportLog) -> None:
    for column in (column for column in AT_FREQUENCY if column in frame and frame[column].any()):
        header = log.headers[name][column]
        if not supplied.frequency_hz:
            problem = f"{quoted(header)} needs the frequency."
            log.error(problem, "Add the setting frequency_hz.", name, log.header_rows[name], column)
            continue
        values = frame[column] * 2 * math.pi * supplied.frequency_hz / 1000
        _fill(name, frame, AT_FREQUENCY[column], values, f"{quoted(header)} at {supplied.frequency_hz:g} Hz", log)
        log.headers[name].setdefault(AT_FREQUENCY[column], header)


def _from_tap_positions(frame: pd.DataFrame, log: ImportLog) -> None:
    name, header = "transformers", quoted(log.headers["transformers"]["tap_position"])
    neutral = frame["tap_neutral"].fillna(0) if "tap_neutral" in frame else 0
    steps = frame["tap_position"] - neutral
    for row in frame.index[(steps.fillna(0) != 0) & frame["tap_step_percent"].isna() & frame["tap_percent"].isna()]:
        log.error(f"{header} needs the size of a step.", "Enter it, or tap_percent.", name, row, "tap_step_percent")
    counted_from = "the neutral position" if "tap_neutral" in frame else "a neutral position of 0"
    _fill(name, frame, "tap_percent", steps * frame["tap_step_percent"], f"{header}, from {counted_from}", log)


def _from_conductors(name: str, frame: pd.DataFrame, conductors: pd.DataFrame | None, log: ImportLog) -> None:
    """The schema's conductors have no charging or temperature, and need a rating. Other data goes into the lines."""
    if conductors is None:
        return
    per_km = conductors.drop_duplicates("conductor").set_index("conductor")
    wanted = {"b_us": "b_us_per_km"} | ({"r_ohm": "r_ohm_per_km"} if "temperature_c" in frame else {})
    is_unrated = len(conductors) > 0 and "max_a" not in log.headers["conductors"]
    wanted |= {"r_ohm": "r_ohm_per_km", "x_ohm": "x_ohm_per_km"} if is_unrated else {}
    for column, given in wanted.items():
        if given in per_km:
            values = frame["conductor"].map(per_km[given]).astype(float) * frame["length_km"]
            _fill(name, frame, column, values, "the conductor and the length", log)
    if is_unrated:
        frame.loc[frame["conductor"].isin(per_km.index) & frame["r_ohm"].notna(), "conductor"] = ""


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
        _fill(name, frame, "p_kw", s_kva * pf.abs(), f"{quoted(given['s_kva'])} and the power factor", log)
    taken = "delivering kvar" if name == "generators" else "lagging"
    q_kvar = frame.get("p_kw", blank) * (pf**-2 - 1) ** 0.5 * pf / pf.abs()
    if "pf_sense" in given:
        # A generator that lags delivers kvar, as a load that lags draws them. The other two words are used both ways.
        for row in frame.index[frame["pf_sense"].isin(["inductive", "capacitive"])] if name == "generators" else ():
            remedy = "Write lagging if it delivers kvar and leading if it draws them, or give q_kvar."
            log.error("For a generator this word could mean either.", remedy, name, row, "pf_sense")
        q_kvar = q_kvar.mask(frame["pf_sense"].isin(["leading", "capacitive"]), -q_kvar)
        taken = f"{quoted(given['pf_sense'])} says"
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
    """Make up ids for the rows that have none, from the buses of each row."""
    ends = [frame[column.name] for column in READABLE[name].columns if column.refers_to == "buses"]
    prefix, seen, ids = (
        {"line": "", "transformer": "T ", "generator": "G ", "connection": "At "}[key],
        Counter[str](),
        [],
    )
    for buses in zip(*ends, strict=True):
        seen[text := prefix + "-".join(buses)] += 1
        ids.append(text if seen[text] == 1 else f"{text} ({seen[text]})")
    made = pd.Series(ids, frame.index, object)[frame[key] == ""]
    frame.loc[made.index, key] = made
    log.converted.append(f"In {name}, each row without an id is named after its buses, as {quoted(made.iloc[0])}.")
