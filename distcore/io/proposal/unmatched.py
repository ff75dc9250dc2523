"""Puts each column and setting that is left over to the user, unless it cannot change the result."""

from __future__ import annotations

import numpy as np

from distcore.case.cells import ColumnReader, as_number, plain_name
from distcore.case.headers import match_header
from distcore.case.lexicon import mentions, words
from distcore.case.schema import LINES, SETTING_VALUES
from distcore.case.supplied import base_named
from distcore.case.units import squashed, stated_unit
from distcore.errors import ValidationIssue
from distcore.io.proposal.draft import BUS_TABLES, LINE_TABLES, Column, Draft
from distcore.io.reading import column_key
from distcore.io.recognition import title_words
from distcore.io.sheets import Sheet, Values
from distcore.words import quoted

_INJECTIONS = (*BUS_TABLES, "generators", "capacitors")
_BRANCHES = (*LINE_TABLES, "line_details", "switchgear", "transformers")
_NETWORK = (*_INJECTIONS, *_BRANCHES, "substations")
_UNKNOWN = "something unknown"
_ALL_PHASES = {"3", "abc", "123", "rst", "l1l2l3", "abcn", "3ph", "threephase"}
# For each influence in the lexicon: what it suggests, the tables in which it matters, and values that change nothing.
_TOPICS: dict[str, tuple[str, tuple[str, ...], set[str]]] = {
    "state": ("a state", _NETWORK, {"1"}),
    "multiplier": ("a multiplier", _NETWORK, {"1", "100"}),
    "parallel": ("a number in parallel", _BRANCHES, {"1"}),
    "tap": ("a tap", _BRANCHES, {"0", "1"}),
    "phase": ("phases", (*_INJECTIONS, *LINE_TABLES), _ALL_PHASES),
    "generation": ("generation", BUS_TABLES, {"0"}),
    "shunt": ("a shunt", (*_NETWORK, "conductors"), {"0"}),
    "sense": ("a leading power factor", _INJECTIONS, set()),
    "temperature": ("a temperature", LINE_TABLES, {"20"}),
    "control": ("a control setting", _NETWORK, {"0"}),
    "period": ("periods, whose rows must not be added up", ("loads", "generators"), set()),
}


def is_harmless(header: str) -> bool:
    return mentions(title_words(header), "lists", "harmless")


def topic_of(header: str, table: str = "") -> str:
    """The influence that a header names, of those that matter in the table."""
    topics = (topic for topic, (_, tables, _) in _TOPICS.items() if not table or table in tables)
    return next((topic for topic in topics if mentions(title_words(header), "influences", topic)), "")


def question_the_rest(draft: Draft) -> None:
    for sheet in draft.holding(*_NETWORK, "conductors"):
        table = draft[sheet].table
        for column in draft.free(sheet, most=sheet.width):
            what = _concern_in_context(draft, sheet, column)
            if what and not _marks_the_source(draft, sheet, column):
                problem = f"In {quoted(sheet.name)}, {column} is not understood and may change the result."
                problem += f" It may hold {what}." if what != _UNKNOWN else ""
                remedy = f"Match it to a column of {table}, or leave it out with --ignore {quoted(column.label)}."
                draft.ask(draft.gap(sheet, problem, remedy), [(column.label, column_key(sheet, column.label))])
    for sheet in draft.holding("settings"):
        _question_settings(draft, sheet)


def _concern_in_context(draft: Draft, sheet: Sheet, column: Column) -> str:
    choice = draft[sheet]
    table, match = choice.table, match_header(column.header, choice.table)
    if table == "loads" and _repeats_the_buses(draft, sheet, column):
        return _TOPICS["period"][0]
    has_demand = draft.has_demand
    if (
        match
        and match[0].column in choice.places
        and not match[0].column.endswith(("_kw", "_kvar", "status", "service"))
    ):
        return ""  # another form of a column that is read
    if match and table.endswith("_details") and match[0].column not in ("p_kw", "q_kvar"):
        return ""  # the main table has it
    return concern(column, table, counts_power=table not in _BRANCHES or table == "transformers" or not has_demand) or (
        _fills_a_gap(draft, sheet, column)
    )


def concern(column: Column, table: str, counts_power: bool) -> str:
    """What a column may hold that would change the result. Empty if nothing suggests that it does."""
    header, values = column.header, column.values
    distinct = {squashed(text) if np.isnan(number := as_number(text)) else f"{number:g}" for text in values.distinct}
    if _has_state_words(values):
        return _TOPICS["state"][0]
    if is_harmless(header) or (values.is_numeric and (distinct == {"0"} and topic_of(header) != "state")):
        return ""
    if values.is_numeric and any(stated_unit(header, power) not in ("", "pu") for power in ("p_kw", "q_kvar")):
        return "power" if counts_power else ""
    if topic := topic_of(header, table):
        return _TOPICS[topic][0] if _matters(topic, values, distinct) else ""
    if values.is_numeric and any(stated_unit(header, name) for name in ("c_nf", "c_nf_per_km", "l_mh", "l_mh_per_km")):
        return _TOPICS["shunt"][0]
    if (
        mentions(title_words(header), "lists", "descriptive")
        or table == "conductors"
        or (len(values.given) > 1 and (values.is_counter))
    ):
        return ""
    return _concern_by_values(values, distinct, has_header=bool(header))


def _matters(topic: str, values: Values, distinct: set[str]) -> bool:
    if distinct <= _TOPICS[topic][2] or (topic in ("state", "period") and len(distinct) == 1 and not _is_off(values)):
        return False
    if not values.is_numeric:  # free text, such as a date or a remark, is not read by any program
        return topic in ("state", "phase", "sense", "period") and len(distinct) <= 12
    is_year = bool(((values.given > 1900) & (values.given < 2200)).all())
    return topic == "period" or not is_year


def _is_off(values: Values) -> bool:
    return all(squashed(text) in ("0", "open", *words("values", "open")) for text in values.distinct)


def _has_state_words(values: Values) -> bool:
    """Whether it tells open from closed in words that mean nothing else."""
    found = set(map(squashed, values.distinct)) if len(values.distinct) < 6 else set()
    own = [{state, *words("values", state)} - {"c", "o", "zu", "auf"} for state in ("open", "closed")]
    return bool(found & own[0]) or ("no" in found and bool(found & own[1]))


def _concern_by_values(values: Values, distinct: set[str], has_header: bool) -> str:
    reader = ColumnReader(LINES.column("switchable"), "")
    reader.learn_pair(values.texts)
    if len(distinct) <= 2 and all(map(reader.understands, values.distinct)):
        return _TOPICS["state"][0] if len(distinct) == 2 else ""
    if not values.is_numeric:
        return ""
    numbers = values.given
    is_count = not (numbers % 1).any() and np.abs(numbers).max() <= 4
    is_voltage = len(distinct) > 2 and numbers.min() > 0.85 and numbers.max() < 1.15
    if not has_header:  # only ratings and the voltages of a power flow are known by their values
        is_rating = numbers.min() >= 20 and not (numbers % 1).any() and len(distinct) <= max(1, len(numbers) / 3)
        return "" if is_rating or is_voltage else _UNKNOWN
    return "a multiplier or a count" if is_count or (numbers.min() >= 0.05 and numbers.max() <= 2) else ""


def _fills_a_gap(draft: Draft, sheet: Sheet, column: Column) -> str:
    """An unknown column of numbers may be a quantity that the table lacks."""
    header, values, table = column.header, column.values, draft[sheet].table
    if not values.is_numeric or not values.given.any() or values.is_counter or is_harmless(header):
        return ""
    if mentions(title_words(header), "lists", "descriptive") or not header:
        return ""
    if table in ("buses", "loads") and not draft.has_demand:
        return "the demand"
    if table == "generators" and not draft.has([table], "p_kw", "s_kva", "p_max_kw"):
        return "the output"
    if table == "lines" and not draft.has(
        [table, "line_details"], "x_ohm", "x_ohm_per_km", "conductor", "l_mh", "l_mh_per_km"
    ):
        return "the reactance" if (values.given % 1).any() else ""
    return ""


def _repeats_the_buses(draft: Draft, sheet: Sheet, column: Column) -> bool:
    """Whether each of the column's values has a row for each bus, as years or seasons have."""
    choice, count = draft[sheet], len(column.values.distinct)
    if "bus" not in choice.places or count < 2 or mentions(title_words(column.header), "lists", "descriptive"):
        return False
    buses = sheet.values(choice, choice.places["bus"]).texts
    return len(set(buses)) > 1 and len(set(zip(buses, column.values.texts, strict=True))) == count * len(
        set(buses)
    ) == len(buses)


def _marks_the_source(draft: Draft, sheet: Sheet, column: Column) -> bool:
    choice = draft[sheet]
    if "bus" not in choice.places or choice.table not in BUS_TABLES or stated_unit(column.header, "p_kw"):
        return False
    sources = {
        *draft.supplied.source,
        *(bus for own in draft.matched(["substations"], "bus") for bus in own.values.ids),
    }
    rows = list(zip(sheet.values(choice, choice.places["bus"]).ids, column.values.texts, strict=True))
    at_source, elsewhere = (
        {text for bus, text in rows if (bus in sources) == is_source} for is_source in (True, False)
    )
    return bool(at_source) and len(elsewhere) == 1 and at_source.isdisjoint(elsewhere)


def _question_settings(draft: Draft, sheet: Sheet) -> None:
    choice = draft[sheet]
    if not choice.places.keys() >= {"setting", "value"}:
        return
    known = {name for column in SETTING_VALUES.columns for name in (column.name, plain_name(column.label))}
    names, values = (sheet.values(choice, choice.places[name]) for name in ("setting", "value"))
    for name, number in zip(names.texts, values.numbers, strict=True):
        is_open = plain_name(name) not in known and not base_named(name) and name not in draft.reading.dismissed
        if (
            is_open
            and topic_of(name) in ("multiplier", "temperature")
            and not is_harmless(name)
            and abs(number - 1) > 0
        ):
            problem = f"The setting {quoted(name)} is not understood, and may change the result."
            remedy = f"Apply it to the tables yourself, or leave it out with --ignore {quoted(name)}."
            draft.ask(ValidationIssue(problem, remedy, "settings", column="setting"), [(name, name)])
