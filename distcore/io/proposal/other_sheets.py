"""Finds what the sheets hold that neither their names nor their headers made a table."""

from __future__ import annotations

import itertools
from dataclasses import replace

from distcore.case.details import DETAILS_OF
from distcore.case.lexicon import mentions
from distcore.case.vocabulary import STATE_COLUMNS
from distcore.errors import ValidationIssue
from distcore.io.proposal.concerns import concern, topic_of
from distcore.io.proposal.draft import LINE_TABLES, Column, Draft
from distcore.io.proposal.tables import ENDS, bus_candidates, id_columns, note_missing_header
from distcore.io.recognition import title_words
from distcore.io.sheets import Sheet, SheetChoice
from distcore.words import counted, listed, quoted

_KEYS = {"bus", "line", *ENDS}
_RESULTS = {"bus_v_pu", "bus_type"}  # in a sheet of their own, these come from a power flow
_NOT_IN_THE_FLOW = {
    "length_km",
    "max_a",
    "max_kva",
    "failures_per_year",
    "repair_h",
    "switchable",
    "switch_at",
    "protected",
    "remote",
}
_NOT_IN_THE_FLOW |= {"options", "x", "y", "lon", "lat", "customers", "priority", "profile", "q_profile"}
_EQUIPMENT = ("transformers", "generators", "capacitors", "conductors")


def place_other_sheets(draft: Draft) -> None:
    for sheet in draft.holding("switches"):
        if not draft[sheet].is_confirmed and _share_of_lines(draft, sheet, draft[sheet]) > 0.8:
            _take_switchgear(draft, sheet)
    rules = _by_its_headers, _by_ends, _by_line_id, _by_bus, _by_row  # each says whether it has placed the sheet
    for sheet in draft.unused:
        if not _is_saved_copy(draft, sheet) and not any(rule(draft, sheet) for rule in rules):
            _question_if_it_matters(draft, sheet)


def _is_saved_copy(draft: Draft, sheet: Sheet) -> bool:
    """Whether it belongs to a workbook that was saved beside the CSV files."""
    guess = sheet.guess
    has_file = guess and any(other.source.separator for other in draft.holding(guess.table))
    return bool(guess and has_file and guess.by_own_name and not sheet.source.separator)


def _gap(sheet: Sheet, table: str) -> ValidationIssue:
    problem = f"It is not certain what {quoted(sheet.name)} holds, and it may change the result."
    remedy = {"switchgear": "Move its data to lines"}.get(table, f"Name it {table}")
    remedy = "Give it a column of ids" if table in DETAILS_OF.values() else remedy
    return ValidationIssue(problem, f"{remedy}, or leave it out with --ignore.")


def _take(draft: Draft, sheet: Sheet, choice: SheetChoice, reason: str, what: str = "") -> bool:
    draft[sheet] = choice
    note_missing_header(draft, sheet)
    draft.guess_in(sheet, _gap(sheet, choice.table), what or f"the rows are {choice.table}", reason)
    return True


def _by_its_headers(draft: Draft, sheet: Sheet) -> bool:
    """Equipment of a kind that no other sheet has."""
    if not sheet.guess or (table := sheet.guess.table) not in _EQUIPMENT or draft.holding(table):
        return False
    if table == "conductors" and not draft.has(LINE_TABLES, "conductor"):
        return False
    return _take(draft, sheet, sheet.as_table(table), "its name or headers say so")


def _share_of_lines(draft: Draft, sheet: Sheet, choice: SheetChoice) -> float:
    """The share of a sheet's rows whose ends are those of a line."""
    if not choice.places.keys() >= set(ENDS):
        return 0.0
    lines, pairs = set(map(frozenset, draft.ends("lines"))), sheet.ids(choice, *ENDS)
    return sum(frozenset(pair) in lines for pair in pairs) / max(len(pairs), 1)


def _with_ends(draft: Draft, sheet: Sheet, table: str) -> SheetChoice | None:
    """The sheet as a table of lines, with ends from its headers or from two neighbouring columns of buses."""
    choice, buses = sheet.as_table(table, draft[sheet].has_header), draft.buses
    if choice.places.keys() >= set(ENDS):
        return choice
    if choice.has_header and "bus" in sheet.as_table("loads").places and not choice.places.keys() & set(ENDS):
        return None

    def holds_buses(column: Column) -> bool:
        ids = column.values.ids
        return (
            set(ids) <= buses and len(set(ids)) > 0.5 * len(ids) and not (column.values.is_counter and not column.place)
        )

    for start, end in itertools.pairwise(id_columns(draft, sheet)):
        is_line = all(one != other for one, other in zip(start.values.ids, end.values.ids, strict=True))
        if end.place == start.place + 1 and holds_buses(start) and holds_buses(end) and is_line:
            return choice.with_column(start.place, "from_bus").with_column(end.place, "to_bus")
    return None


def _by_ends(draft: Draft, sheet: Sheet) -> bool:
    if not (choice := _with_ends(draft, sheet, "line_details")):
        return False
    if _share_of_lines(draft, sheet, choice) > 0.8:
        return _take_line_details(draft, sheet, choice)
    ends = {bus for end in ENDS for bus in sheet.values(choice, choice.places[end]).ids}
    table = sheet.guess.table if sheet.guess and sheet.guess.table in (*LINE_TABLES, "transformers") else ""
    if table == "transformers":
        return _take(draft, sheet, sheet.as_table(table), "its name or headers say so")
    if table in ("", "lines") and ends <= draft.buses and not choice.places.keys() & {"status", "normally_open"}:
        return _take(draft, sheet, replace(choice, table="ties"), "each would close a loop", "the rows are open ties")
    return _take(draft, sheet, replace(choice, table=table or "lines"), "they join buses that no line joins yet")


def _take_line_details(draft: Draft, sheet: Sheet, choice: SheetChoice) -> bool:
    lists_breakers = "protected" in choice.places and len(sheet.body(choice)) < len(list(draft.ends("lines")))
    if lists_breakers or any(mentions(title_words(title), "tables", "switches") for title in sheet.source.titles):
        return _take_switchgear(draft, sheet, choice)
    return _take_details(draft, sheet, choice, "lines")


def _take_switchgear(draft: Draft, sheet: Sheet, keyed: SheetChoice | None = None) -> bool:
    choice = sheet.as_table("switchgear")
    for name, place in (keyed or draft[sheet]).places.items():
        choice = choice.with_column(place, name) if name in _KEYS else choice
    if choice.places.keys() >= set(ENDS) and "line" in choice.places:  # it is the switch's own id
        choice = choice.with_column(choice.places["line"], "")
    where = ", each at the first bus of its row" if "from_bus" in choice.places else ""
    what = f"the rows are all the switches that the lines have{where}"
    return _take(draft, sheet, choice, "they name lines that are there already", what)


def _new_columns(draft: Draft, choice: SheetChoice, main: str) -> SheetChoice:
    """Without the columns that the main table has itself, and without ids that are not the key.

    States stay, so that they are compared, unless the sheet is a whole version of the lines.
    """
    kept = set(ENDS) if choice.places.keys() >= set(ENDS) else set(_KEYS)
    kept |= set() if "r_ohm" in choice.places else STATE_COLUMNS
    for name, place in choice.places.items():
        if name not in kept and (name in _KEYS | _RESULTS or draft.has([main, DETAILS_OF[main], "loads"], name)):
            choice = choice.with_column(place, "")
    return choice


def _take_details(draft: Draft, sheet: Sheet, choice: SheetChoice, main: str) -> bool:
    """Columns that are joined by their ids are no guess, unless they change the flow of a network that is whole.

    Under a name such as "Work orders" or "Applications", those may not be about today's network at all.
    """
    choice = _new_columns(draft, choice, main)
    if not (names := choice.places.keys() - _KEYS):
        return False
    is_needed = not draft.has(["lines"], "r_ohm") if main == "lines" else not draft.has_demand
    if names <= _NOT_IN_THE_FLOW or is_needed:
        draft[sheet] = choice
    elif any(
        mentions(title_words(title), "tables", main) or topic_of(title) == "state" for title in sheet.source.titles
    ):
        _take(draft, sheet, choice, "it names their ids", f"{listed(sorted(names))} belong to the {main}")
    else:
        _ask(draft, sheet, f"with the word {main} in it")
    return True


def _ask(draft: Draft, sheet: Sheet, name: str) -> None:
    draft.ask(_gap(sheet, name), [(sheet.name, sheet.name)])


def _by_line_id(draft: Draft, sheet: Sheet) -> bool:
    choice = sheet.as_table("line_details", draft[sheet].has_header)
    as_buses = sheet.as_table("bus_details", choice.has_header)
    lines = {text for column in draft.matched(["lines"], "line") for text in column.values.ids}
    columns = [column for column in id_columns(draft, sheet) if set(column.values.ids) <= lines]
    is_numbered = not columns or columns[0].values.is_numeric
    named = [column for column in columns if column.place == choice.places.get("line") or not is_numbered]
    if not named or len(as_buses.places) > len(choice.places):
        return False
    return _take_line_details(draft, sheet, choice.with_column(named[0].place, "line"))


def _by_bus(draft: Draft, sheet: Sheet) -> bool:
    has_header, buses = draft[sheet].has_header, draft.buses
    if not (best := draft.choose(bus_candidates(draft, sheet, buses), None)):
        return False

    def as_table(table: str) -> SheetChoice:
        return sheet.as_table(table, has_header).with_column(best.value.place, "bus")

    ids, named = best.value.values.ids, sheet.guess.table if sheet.guess else ""
    reason = f"{best.value} holds the ends of the lines"
    has_power = not as_table("loads").places.keys().isdisjoint(["p_kw", "q_kvar", "s_kva", "p_a_kw"])
    if sheet.is_named("equipment") or (has_power and draft.has_demand and named in ("", "buses", "loads", "demand")):
        return False
    if named in ("generators", "capacitors", "coordinates"):
        return _take(draft, sheet, as_table(named), "its name or headers say so")
    has_amounts = any(column.values.is_numeric and column.place != best.value.place for column in draft.free(sheet))
    if not draft.holding("buses") and buses <= set(ids) and len(set(ids)) == len(ids):
        return _take(draft, sheet, as_table("buses"), reason)
    if not draft.has_demand and (has_power or (has_amounts and len(as_table("bus_details").places) == 1)):
        return _take(draft, sheet, as_table("loads"), f"{reason}, and no other sheet has demand")
    return bool(draft.holding("buses")) and _take_details(draft, sheet, as_table("bus_details"), "buses")


def _by_row(draft: Draft, sheet: Sheet) -> bool:
    for main, table in DETAILS_OF.items():
        choice = sheet.as_table(table, draft[sheet].has_header)
        for name in choice.places.keys() & _KEYS:
            choice = choice.with_column(choice.places[name], "")
        choice, rows = _new_columns(draft, choice, main), sheet.body(choice)
        count = sum(len(other.body(draft[other])) for other in draft.holding(main))
        copies = len(rows) // count if count else 0
        if choice.places and copies and rows == rows[:count] * copies:
            reason = f"it has {counted(count, 'row')}, as they have" + (f", {copies} times over" if copies > 1 else "")
            return _take(draft, sheet, choice, reason, f"the rows belong to the {main}, in their order")
    return False


def _question_if_it_matters(draft: Draft, sheet: Sheet) -> None:
    """A sheet matters if it may hold the demand that is lacking, or if it says something about buses or lines."""
    guess, columns = sheet.guess, draft.free(sheet)
    ids = draft.buses | {text for column in draft.matched(["lines"], "line") for text in column.values.ids}
    if not draft.has_demand and any(column.values.is_numeric for column in columns) and not sheet.is_named("non_data"):
        _ask(draft, sheet, "loads, with a column bus")
        return
    if not any(set(column.values.ids) <= ids for column in id_columns(draft, sheet)):
        return
    choice = _with_ends(draft, sheet, "line_details")
    is_version = guess and guess.table in ("buses", "lines") and draft.holding(guess.table) and guess.by_name
    if is_version or (choice and "r_ohm" in choice.places):
        return
    results = {place for name, place in sheet.as_table("bus_details").places.items() if name in _RESULTS}
    columns = [c for c in columns if c.header and c.place not in results and not set(c.values.ids) <= ids]
    is_named = sheet.is_named("equipment") or any(topic_of(title) == "state" for title in sheet.source.titles)
    if is_named or any(concern(column, "loads", True) for column in columns):
        _ask(draft, sheet, "for the table that it holds")
