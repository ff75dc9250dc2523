"""Whether a column that is not understood may change the result, judged by its header and its values."""

from __future__ import annotations

import math
import re

import numpy as np

from distcore.case.cells import as_number
from distcore.case.lexicon import mentions, words
from distcore.case.units import squashed, stated_unit
from distcore.io.proposal.draft import BUS_TABLES, LINE_TABLES, Column
from distcore.io.recognition import title_words
from distcore.io.sheets import Values

INJECTIONS = (*BUS_TABLES, "generators", "capacitors")
BRANCHES = (*LINE_TABLES, "line_details", "switchgear", "transformers")
NETWORK = (*INJECTIONS, *BRANCHES, "substations")
UNKNOWN, PERIODS = "something unknown", "periods, whose rows would be added up"
_ALL_PHASES = {"3", "abc", "123", "rst", "l1l2l3", "abcn", "3ph", "threephase"}
# For each influence in the lexicon: what it suggests, the tables in which it matters, and values that change nothing.
_TOPICS: dict[str, tuple[str, tuple[str, ...], set[str]]] = {
    "state": ("a state", NETWORK, {"1"}),
    "multiplier": ("a multiplier", NETWORK, {"1", "100"}),
    "parallel": ("a number in parallel", BRANCHES, {"1"}),
    "tap": ("a tap", BRANCHES, {"0"}),
    "phase": ("phases", (*INJECTIONS, *LINE_TABLES), _ALL_PHASES),
    "generation": ("generation", BUS_TABLES, {"0"}),
    "shunt": ("a shunt", (*NETWORK, "conductors"), {"0"}),
    "sense": ("a leading power factor", INJECTIONS, set()),
    "temperature": ("a temperature", LINE_TABLES, {"20"}),
    "control": ("a setpoint", NETWORK, {"0"}),
    "period": (PERIODS, ("loads", "generators"), set()),
}
_MOST_KINDS = 8  # a column with more distinct texts holds names or remarks


def is_listed(header: str, kind: str) -> bool:
    return mentions(title_words(header), "lists", kind)


def is_harmless(header: str) -> bool:
    """Whether it holds results, or data that no power flow needs. A unit of power counts for more than the latter."""
    return is_listed(header, "results") or (is_listed(header, "harmless") and not has_power_unit(header))


def has_power_unit(header: str) -> bool:
    return any(stated_unit(header, power) not in ("", "pu") for power in ("p_kw", "q_kvar"))


def topic_of(header: str, table: str = "") -> str:
    """The influence that a header names, of those that matter in the table."""
    topics = (topic for topic, (_, tables, _) in _TOPICS.items() if not table or table in tables)
    return next((topic for topic in topics if mentions(title_words(header), "influences", topic)), "")


def concern(column: Column, table: str, counts_power: bool) -> str:
    """What a column may hold that would change the result. Empty if nothing suggests that it does."""
    header, values = column.header, column.values
    distinct = {squashed(text) if math.isnan(number := as_number(text)) else f"{number:g}" for text in values.distinct}
    if not values.is_numeric and not is_listed(header, "harmless") and (what := _named_in_cells(values, table)):
        return what
    if values.is_numeric and distinct == {"0"} and topic_of(header) != "state":
        return ""
    if values.is_numeric and has_power_unit(header) and (table == "transformers" or not is_harmless(header)):
        return "power" if counts_power else ""
    if is_harmless(header) or (is_listed(header, "loading") and table in BRANCHES):
        return ""
    if topic := topic_of(header, table):
        is_ratio = topic == "tap" and distinct <= {"0", "1"} and (table != "transformers" or "ratio" in header.lower())
        return _TOPICS[topic][0] if _matters(topic, values, distinct) and not is_ratio else ""
    if values.is_numeric and (by_unit := _concern_by_unit(header, values, table)) is not None:
        return by_unit
    is_descriptive = is_listed(header, "descriptive") and squashed(header) not in words("lists", "counts")
    if is_descriptive or values.is_counter or table not in (*INJECTIONS, *LINE_TABLES):
        return ""
    return _concern_by_values(values, distinct, has_header=bool(header))


def _named_in_cells(values: Values, table: str) -> str:
    """Words such as Open, Removed or PV matter under any header."""
    if len(values.distinct) > _MOST_KINDS:
        return ""
    found = set(map(squashed, values.distinct))
    opened, closed = ({state, *words("values", state)} - {"c", "o", "zu", "auf"} for state in ("open", "closed"))
    if found & {*opened, *words("lists", "unused"), *words("values", "candidate")} or (
        "no" in found and found & closed
    ):
        return _TOPICS["state"][0]
    topics = {"loads": ("generation", "shunt", "sense"), "lines": ("parallel",)}.get(table, ())
    return next((_TOPICS[topic][0] for topic in topics if not found.isdisjoint(words("influences", topic))), "")


def _matters(topic: str, values: Values, distinct: set[str]) -> bool:
    if distinct <= _TOPICS[topic][2]:
        return False
    if topic == "period":
        return len(distinct) > 1
    if values.is_numeric:
        return not ((values.given > 1900) & (values.given < 2200)).all()  # years, as under "Built"
    if topic == "state":  # "State" may also head provinces, and "In service" dates
        is_known = not distinct.isdisjoint(_flag_words() | {*words("values", "closed"), "closed"})
        return is_known and not distinct <= {"yes", "closed", *words("values", "yes"), *words("values", "closed")}
    has_figures = any(re.search("[0-9]", text) for text in distinct)
    return len(distinct) <= _MOST_KINDS and (topic in ("phase", "sense") or (topic == "tap" and has_figures))


def _concern_by_unit(header: str, values: Values, table: str) -> str | None:
    """None if the unit says nothing."""
    if any(stated_unit(header, name) for name in ("c_nf", "c_nf_per_km", "l_mh", "l_mh_per_km")):
        return _TOPICS["shunt"][0]
    if table in INJECTIONS and "percent" in title_words(header):
        return _TOPICS["multiplier"][0] if (values.given != 100).any() else ""
    is_voltage = stated_unit(header, "kv") or mentions(title_words(header), "parts", "voltage")
    if table in ("substations", "transformers") and is_voltage:
        return "a voltage"
    return "" if any(stated_unit(header, name) for name in ("r_ohm", "length_km", "max_a")) else None


def _flag_words() -> set[str]:
    return {"yes", "no", "x", *words("values", "yes"), *words("values", "no")}


def _concern_by_values(values: Values, distinct: set[str], has_header: bool) -> str:
    if len(distinct) <= 2 and distinct <= _flag_words() - {"10"}:
        is_mixed = len(distinct) == 2 or (distinct == {"x"} and "" in values.texts)
        return _TOPICS["state"][0] if is_mixed else ""
    if not values.is_numeric:
        return ""
    numbers, is_whole = values.given, not (values.given % 1).any()
    if not has_header:  # only constants, ratings and the voltages of a power flow are known by their values
        is_rating = numbers.min() >= 20 and is_whole and len(distinct) <= max(1, len(numbers) / 3)
        is_voltage = len(distinct) > 2 and numbers.min() > 0.85 and numbers.max() < 1.15
        return "" if is_rating or is_voltage or len(distinct) == 1 else UNKNOWN
    if is_whole:
        is_count = np.median(numbers) == numbers.min() == 1 and numbers.max() <= 4
        is_at_few = np.median(numbers) == 0 and numbers.max() >= 10  # as generation and capacitors are
        return "a count" if is_count else UNKNOWN if is_at_few else ""
    return _TOPICS["multiplier"][0] if numbers.min() >= 0.05 and numbers.max() <= 2 else ""
