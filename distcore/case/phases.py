"""Whether a case is studied phase by phase, and the names and switches of one that comes from an OpenDSS script."""

from __future__ import annotations

import fnmatch
import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import pandas as pd

from distcore.case.demand_by_phase import PHASES, divided_demand
from distcore.case.model import Case, cached_per_case
from distcore.case.schema import OPENDSS, TABLES
from distcore.errors import InputError
from distcore.words import listed, quoted

PHASED_TABLES = ("buses", "lines", "transformers", "generators")


def has_model(case: Case) -> bool:
    """Whether the case comes from an OpenDSS script, so that its tables are a balanced equivalent."""
    return len(case._given[OPENDSS.name]) > 0


@cached_per_case
def is_three_phase(case: Case) -> bool:
    """Lines that say that they have all three phases, as many exports do, leave a case balanced."""
    cells = {name: set(case._given[name]["phases"]) - {""} for name in PHASED_TABLES}
    return has_model(case) or bool(cells["buses"]) or any(own - {PHASES} for own in cells.values())


def phase_bits(phases: str) -> int:
    """1 for a, 2 for b and 4 for c, added up. A blank is all three."""
    return sum(1 << PHASES.index(phase) for phase in phases or PHASES)


def phase_letters(bits: int) -> str:
    return "".join(phase for place, phase in enumerate(PHASES) if bits >> place & 1)


def _reached(case: Case, *statuses: str) -> dict[str, int]:
    """By bus: the phases that branches of these statuses bring to it, if any."""
    neighbours = defaultdict(list)
    for name, ends in (("lines", ["from_bus", "to_bus"]), ("transformers", ["hv_bus", "lv_bus"])):
        for start, end, status, phases in case.table(name)[[*ends, "status", "phases"]].to_numpy().tolist():
            if status in statuses:
                neighbours[start].append((end, phase_bits(phases)))
                neighbours[end].append((start, phase_bits(phases)))
    bits = dict.fromkeys(waiting := list(case.table("substations")["bus"]), phase_bits(""))
    while waiting:
        for other, carried in neighbours[bus := waiting.pop()]:
            if new := bits[bus] & carried & ~bits.get(other, 0):
                bits[other] = bits.get(other, 0) | new
                waiting.append(other)
    return bits


@cached_per_case
def bus_phases(case: Case) -> dict[str, str]:
    """By bus: the phases of its demand. A blank cell means those that reach it today, or else those that could."""
    bits = _reached(case, "closed", "open", "candidate") | _reached(case, "closed")
    given = case.table("buses")[["bus", "phases"]].to_numpy().tolist()
    return {bus: phases or phase_letters(bits.get(bus, 0)) or PHASES for bus, phases in given}


def demand_by_phase(case: Case, bus: Any) -> dict[str, complex]:
    """Of a row of buses: kW + j kvar, by the phases that share it equally."""
    if math.isnan(bus.p_a_kw) and math.isnan(bus.q_a_kvar):
        return {bus_phases(case)[bus.bus]: complex(bus.p_kw, bus.q_kvar)}
    return dict(zip(PHASES, map(complex, *divided_demand(bus, bus_phases(case)[bus.bus])), strict=True))


def phase_warnings(case: Case) -> list[str]:
    """Warn of demand on a phase that does not reach its bus, although another does."""
    if has_model(case) or not is_three_phase(case):
        return []
    reached = _reached(case, "closed")
    lacking = [
        f"{bus.bus} ({missing.upper()})"
        for bus in case.table("buses").itertuples()
        if bus.bus in reached
        for phases, kva in demand_by_phase(case, bus).items()
        if kva and (missing := phase_letters(phase_bits(phases) & ~reached[bus.bus]))
    ]
    return [f"There is demand on a phase that no closed line brings to its bus: {listed(lacking)}."] if lacking else []


def as_ids(case: Case, typed: Iterable[str]) -> list[str]:
    """The ids that a user means. A script's names match in any letter case, with or without their class."""
    if not has_model(case):
        return list(typed)
    ids = {row_id for name in PHASED_TABLES for row_id in case._given[name][TABLES[name].key[0]]}
    return [next((n for n in (name, name.lower(), name.lower().partition(".")[2]) if n in ids), name) for name in typed]


def with_switches(lines: pd.DataFrame, patterns: Iterable[str]) -> pd.DataFrame:
    """The table of lines, in which those are switchable too that a name, a pattern such as sw*, or 'all' matches."""
    lower = lines["line"].str.lower()
    for typed in patterns:
        pattern = "*" if typed.lower() == "all" else typed.lower().removeprefix("line.")
        if not (names := fnmatch.filter(lower, pattern)):
            remedy = f"Give all, a pattern such as sw*, or names such as {listed(lines['line'][:3])}."
            raise InputError.of(f"No line matches {quoted(typed)}, so it cannot get a switch.", remedy)
        lines = lines.assign(
            switchable=lines.get("switchable", pd.Series("", lines.index)).mask(lower.isin(names), "yes")
        )
    return lines


def lacks_switches(case: Case) -> bool:
    return has_model(case) and case.table("lines").query("switchable and status == 'closed'").empty
