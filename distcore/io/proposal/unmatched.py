"""Puts each column and setting that is left over to the user, unless it cannot change the result."""

from __future__ import annotations

from collections import Counter

from distcore.case.cells import as_number, plain_name
from distcore.case.headers import match_header
from distcore.case.lexicon import mentions
from distcore.case.schema import SETTING_VALUES
from distcore.case.supplied import base_named
from distcore.case.units import stated_unit
from distcore.errors import ValidationIssue
from distcore.io.proposal.concerns import (
    BRANCHES,
    NETWORK,
    PERIODS,
    UNKNOWN,
    concern,
    has_power_unit,
    is_harmless,
    is_listed,
    topic_of,
)
from distcore.io.proposal.draft import BUS_TABLES, Column, Draft
from distcore.io.reading import column_key
from distcore.io.recognition import title_words
from distcore.words import quoted

_MAY_DIFFER = "_kw", "_kvar", "status", "service", "line"  # a second column like these may say something else
_REACTANCE = "x_ohm", "x_ohm_per_km", "conductor", "l_mh", "l_mh_per_km"


def question_the_rest(draft: Draft) -> None:
    for sheet in draft.holding(*NETWORK, "conductors"):
        for column in draft.free(sheet, most=sheet.width):
            is_explained = (sheet, column.place) in draft.explained or _marks_the_source(draft, column)
            if not is_explained and (what := _concern_in_context(draft, column)):
                _ask(draft, column, what)
    _question_settings(draft)


def _ask(draft: Draft, column: Column, what: str) -> None:
    sheet, ignore = column.sheet, f"--ignore {quoted(column.label)}"
    problem = f"In {quoted(sheet.name)}, {column} is not understood and may change the result."
    problem += f" It may hold {what}." if what != UNKNOWN else ""
    remedy = f"Match it to a column of {draft[sheet].table}, or leave it out with {ignore}."
    if what == PERIODS:
        remedy = f"Keep the rows of one period. If they do add up, give {ignore}."
    draft.ask(draft.gap(sheet, problem, remedy), [(column.label, column_key(sheet, column.label))])


def _concern_in_context(draft: Draft, column: Column) -> str:
    choice = draft[column.sheet]
    table, match = choice.table, match_header(column.header, choice.table)
    name = match[0].column if match else ""
    if table == "loads" and _repeats_the_buses(draft, column):
        return PERIODS
    if name == "kv" and "kv" in choice.places and _differs_at_the_source(draft, column):
        return "the voltage that the source holds"
    is_read_elsewhere = name in choice.places or (name and table.endswith("_details"))
    if is_read_elsewhere and column.values.is_numeric and not name.endswith(_MAY_DIFFER):
        return ""
    if table in BUS_TABLES and "s_kva" in choice.places and is_listed(column.header, "loading"):
        return "the share of the kVA that is in use"
    counts_power = table not in BRANCHES or table == "transformers" or not draft.has_demand
    return concern(column, table, counts_power) or _fills_a_gap(draft, column)


def _fills_a_gap(draft: Draft, column: Column) -> str:
    """An unknown column of numbers may be a quantity that the table lacks."""
    header, values, table = column.header, column.values, draft[column.sheet].table
    if not values.is_numeric or not values.given.any() or values.is_counter or not header:
        return ""
    if is_harmless(header) or is_listed(header, "descriptive"):
        return ""
    if table in ("buses", "loads") and not draft.has_demand:
        return "the demand"
    if table == "transformers" and draft.has([table], "tap_step_percent") and abs(values.given).max() < 40:
        return "" if draft.has([table], "tap_position", "tap_percent") else "the tap position"
    if table == "generators" and not draft.has([table], "p_kw", "s_kva", "p_max_kw"):
        return "the output"
    if table == "lines" and (values.given % 1).any() and not draft.has([table, "line_details"], *_REACTANCE):
        return "the reactance"
    return ""


def _buses_of(draft: Draft, column: Column) -> list[str]:
    """The bus of each row in the column's sheet. Empty if the sheet has none."""
    places = draft[column.sheet].places
    return draft.column(column.sheet, places["bus"]).values.ids if "bus" in places else []


def _repeats_the_buses(draft: Draft, column: Column) -> bool:
    """Whether each of the column's values has one row for most buses, as years or seasons have."""
    buses, texts = _buses_of(draft, column), column.values.texts
    rows, count = Counter(texts), len(set(buses))
    if count < 2 or len(rows) < 2 or len(set(zip(buses, texts, strict=True))) < len(buses):
        return False
    names_periods = any(mentions(title_words(text), "influences", "period") for text in rows)
    return min(rows.values()) >= max(0.7 * count, 2) and (names_periods or not is_listed(column.header, "descriptive"))


def _marks_the_source(draft: Draft, column: Column) -> bool:
    buses, sources = _buses_of(draft, column), draft.sources
    if not buses or draft[column.sheet].table not in BUS_TABLES or has_power_unit(column.header):
        return False
    rows = list(zip(buses, column.values.texts, strict=True))
    at_source, elsewhere = (
        {text for bus, text in rows if (bus in sources) == is_source} for is_source in (True, False)
    )
    is_voltage = bool(stated_unit(column.header, "kv")) or any(
        0.85 < as_number(text) < 1.15 and as_number(text) != 1 for text in at_source
    )
    return bool(at_source) and len(elsewhere) == 1 and at_source.isdisjoint(elsewhere) and not is_voltage


def _differs_at_the_source(draft: Draft, column: Column) -> bool:
    nominal, sources = draft.column(column.sheet, draft[column.sheet].places["kv"]), draft.sources
    rows = zip(_buses_of(draft, column), column.values.numbers / nominal.values.numbers, strict=False)
    return any(bus in sources and 0.85 < ratio < 1.15 and abs(ratio - 1) > 1e-4 for bus, ratio in rows)


def _question_settings(draft: Draft) -> None:
    known = {name for column in SETTING_VALUES.columns for name in (column.name, plain_name(column.label))}
    for names, values in zip(*(draft.matched(["settings"], name) for name in ("setting", "value")), strict=False):
        for name, value in zip(names.values.texts, values.values.texts, strict=True):
            if plain_name(name) in known or base_named(name) or name in draft.reading.dismissed or is_harmless(name):
                continue
            match = match_header(name, "loads")
            is_about_supply = any(mentions(title_words(name), "parts", part) for part in ("source", "load"))
            is_relevant = (
                is_listed(name, "loading")
                or topic_of(name) not in ("", "period")
                or is_about_supply
                or (match and match[0].column == "pf")
            )
            if is_relevant and value not in ("", "1", "1.0"):
                problem = f"The setting {quoted(name)} is not understood, and may change the result."
                remedy = f"Apply it to the tables yourself, or leave it out with --ignore {quoted(name)}."
                draft.ask(ValidationIssue(problem, remedy, "settings", column="setting"), [(name, name)])
