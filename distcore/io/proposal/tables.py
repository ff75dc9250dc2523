"""The frame of a reading: whether row 1 is data, which sheet holds the lines, and which columns are ends and ids."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import networkx as nx
import numpy as np

from distcore.case.cells import ColumnReader, as_text
from distcore.case.headers import match_header
from distcore.case.lexicon import mentions
from distcore.case.parsing import cell_at
from distcore.case.units import squashed
from distcore.case.vocabulary import READABLE
from distcore.errors import ValidationIssue
from distcore.io.proposal.draft import LINE_TABLES, Candidate, Column, Draft, no_header
from distcore.io.recognition import title_words
from distcore.io.sheets import Sheet
from distcore.words import counted, listed, quoted

ENDS = ("from_bus", "to_bus")
Pair = tuple[Column, Column]
_BY_BUS = ("buses", "loads", "capacitors", "coordinates", "generators", "substations", "demand")
_MOST_ID_COLUMNS = 8


def find_header_rows(draft: Draft) -> None:
    for sheet in draft.sheets.readable:
        choice = draft[sheet]
        if sheet.lacks_header and choice.has_header and not choice.is_confirmed:
            draft[sheet] = sheet.as_table(choice.table, has_header=False)
        _drop_names_that_are_no_ids(draft, sheet)


def note_missing_header(draft: Draft, sheet: Sheet) -> None:
    if not draft[sheet].has_header and not draft[sheet].is_confirmed:
        draft.guess_in(sheet, no_header(sheet), "the first row is data", "it holds numbers like the other rows")


def _drop_names_that_are_no_ids(draft: Draft, sheet: Sheet) -> None:
    """A column of names with blanks or many repeats describes the rows. Their ids are then made up."""
    choice = draft[sheet]
    key = next((key for key in ("line", "transformer", "generator") if choice.table == f"{key}s"), "")
    if key not in choice.places or choice.is_confirmed:
        return
    column = draft.column(sheet, choice.places[key])
    header, texts = title_words(column.header), column.values.texts
    if header in ((key,), ("id",)):
        return
    is_name = not {"name", "label"}.isdisjoint(header)
    if "" in texts or len(set(texts)) < (1 if is_name else 0.7) * len(texts):
        draft.match(column, _state_named(column) if key == "line" and "status" not in choice.places else "")


def _state_named(column: Column) -> str:
    """ "Tie" and "Switch" may head the lines' states rather than their ids."""
    name = {"tie": "normally_open", "switch": "status"}.get(squashed(column.header), "")
    reader = ColumnReader(READABLE["lines"].column(name or "status"), "")
    is_clear = name != "status" or not {"yes", "1", "true"} & set(map(squashed, column.values.distinct))
    return name if is_clear and all(map(reader.understands, column.values.distinct)) else ""


def row_keys(draft: Draft, sheet: Sheet) -> set[frozenset[str]]:
    """What tells the rows of a sheet apart: their ends, or else their ids."""
    choice = draft[sheet]
    ends = [name for name in (*ENDS, "hv_bus", "lv_bus") if name in choice.places]
    names = ends or [column.name for column in READABLE[choice.table].columns if column.name in choice.places][:1]
    return set(map(frozenset, sheet.ids(choice, *names)))


def settle_rival_sheets(draft: Draft) -> None:
    """Two sheets for one table continue each other, give different columns of it, or are versions of it."""
    for table in {draft[sheet].table: None for sheet in draft.sheets.readable if draft[sheet].table}:
        first, *rivals = sorted(draft.holding(table), key=lambda sheet: -len(draft[sheet].places))
        for sheet in rivals:
            if draft[sheet].is_confirmed or table.endswith("_details"):
                continue
            problem = f"The table is given twice: {quoted(first.name)} and {quoted(sheet.name)}."
            gap = ValidationIssue(problem, "Keep one, or leave one out with --ignore.", table)
            keys = row_keys(draft, sheet)
            if len(keys & row_keys(draft, first)) <= 0.2 * len(keys):
                what = f"Both {quoted(first.name)} and {quoted(sheet.name)} hold {table}"
                draft.guess(gap, what, "they list different ones")
            elif table in ("buses", "lines") and draft[sheet].places.keys() != draft[first].places.keys():
                draft[sheet] = sheet.as_table("")
            else:
                draft.ask(gap, [(each.name, each.name) for each in (first, sheet)])
                draft[sheet] = sheet.as_table("")
                draft.pending.add(sheet)


def find_ends(draft: Draft) -> None:
    for sheet in (sheet for sheet in draft.holding(*LINE_TABLES) if not draft[sheet].places.keys() >= set(ENDS)):
        headers = listed(map(quoted, sheet.labels(draft[sheet])))
        problem = f"None of the headers {headers} was understood as an end of the lines."
        _take_ends(draft, [sheet], draft.gap(sheet, problem, "Name them from_bus and to_bus.", "from_bus"))
    if not any(choice.table == "lines" for choice in draft.reading.choices.values()) and (unused := draft.unused):
        names = listed(quoted(sheet.name) for sheet in unused)
        problem = f"No sheet was understood as this table. Not recognised: {names}."
        gap = ValidationIssue(problem, "Name one lines, with the headers from_bus and to_bus.", "lines")
        _take_ends(draft, unused, gap)


def _take_ends(draft: Draft, sheets: Sequence[Sheet], gap: ValidationIssue) -> None:
    candidates = [each for sheet in sheets for each in _end_candidates(draft, sheet)]
    if not (best := draft.choose(candidates, gap)):
        return
    start, end = best.value
    sheet = start.sheet
    if not draft[sheet].table:
        draft[sheet] = sheet.as_table("lines", draft[sheet].has_header)
    draft.match(start, "from_bus")
    draft.match(end, "to_bus")
    note_missing_header(draft, sheet)
    buses = counted(len({*start.values.ids, *end.values.ids} - {""}), "bus")
    what = f"each row is a line from {start} to {end}"
    draft.guess_in(sheet, gap, what, f"those join {buses} into a network")


def id_columns(draft: Draft, sheet: Sheet) -> list[Column]:
    """The first free columns of names or whole numbers, or those whose header says that they are ids."""
    choice = draft[sheet]
    stated = [draft.column(sheet, choice.places[name]) for name in (*ENDS, "line", "bus") if name in choice.places]
    columns = sorted([*stated, *draft.free(sheet)], key=lambda column: column.place)
    whole = [column for column in columns if not (column.values.given % 1).any()]
    return [column for column in whole if sum(map(bool, column.values.texts)) >= 0.9 * len(column.values.texts)][
        :_MOST_ID_COLUMNS
    ]


def _end_candidates(draft: Draft, sheet: Sheet) -> Iterator[Candidate[Pair]]:
    stated = {place for name, place in draft[sheet].places.items() if name in ENDS}
    for start, end in itertools.combinations(id_columns(draft, sheet), 2):
        if stated <= {start.place, end.place}:
            score = _network_score(start.values.ids, end.values.ids) + 1.5 * (end.place == start.place + 1)
            score -= 1.2 * (start.place == 0 and start.values.is_counter)  # it may number the lines
            is_reversed = draft[sheet].places.get("to_bus") == start.place
            pair = (end, start) if is_reversed else (start, end)
            yield Candidate(score, pair, f"{start} and {end} of {quoted(sheet.name)}")


def _network_score(starts: Sequence[str], ends: Sequence[str]) -> float:
    """Distribution lines form long trees, with few loops and no line from a bus to itself."""
    pairs = [(start, end) for start, end in zip(starts, ends, strict=True) if start and end]
    if not pairs:
        return -1
    graph, count = nx.Graph(pairs), len(pairs)
    islands, degrees = nx.number_connected_components(graph), Counter(itertools.chain(*pairs))
    shared = len(set(starts) & set(ends)) / min(len(set(starts)), len(set(ends)))
    loops = (graph.number_of_edges() - len(graph) + islands) / count
    return float(
        np.log(count)
        - 20 * sum(start == end for start, end in pairs) / count
        - 10 * (1 - graph.number_of_edges() / count)
        - 25 * (islands - 1) / len(graph)
        - 6 * max(loops - 0.25, 0)
        - 10 * max(max(degrees.values()) - 4, 0) / count
        - 8 * max(0.5 - shared, 0) * (count > 2)
    )


def find_bus_columns(draft: Draft) -> None:
    """Find the column of buses in each sheet whose headers name none, or one that the lines do not refer to."""
    buses = draft.buses
    for sheet in draft.holding(*_BY_BUS):
        choice = draft[sheet]
        place = choice.places.get("bus")
        stated = None if place is None else draft.column(sheet, place)
        if stated and (choice.is_confirmed or (_share_in(stated, buses) > 0 and not _numbers_rows(stated, buses))):
            continue
        headers = listed(map(quoted, sheet.labels(choice)))
        problem = f"None of the headers {headers} was understood as the bus that the lines refer to."
        gap = draft.gap(sheet, problem, "Name that column bus.", "bus")
        if (best := draft.choose(bus_candidates(draft, sheet, buses), None)) and best.value.place != place:
            draft.match(best.value, "bus")
            note_missing_header(draft, sheet)
            draft.guess_in(sheet, gap, f"{best.value} is the bus", "it holds the ends of the lines")
    for sheet in draft.holding("buses"):
        _read_as_loads_if_partial(draft, sheet, buses)


def _numbers_rows(column: Column, buses: set[str]) -> bool:
    """Whether it counts from the top without listing all buses, under a header such as "No." or none."""
    values, names_bus = column.values, mentions(title_words(column.header), "parts", "bus")
    return values.is_counter and values.numbers[0] <= 1 and not buses <= set(values.ids) and not names_bus


def _share_in(column: Column, buses: set[str]) -> float:
    ids = [text for text in column.values.ids if text]
    return sum(text in buses for text in ids) / len(ids) if ids else 1.0


def bus_candidates(draft: Draft, sheet: Sheet, buses: set[str]) -> list[Candidate[Column]]:
    found: dict[tuple[str, ...], Candidate[Column]] = {}
    for order, column in enumerate(id_columns(draft, sheet)):
        ids, share = column.values.ids, _share_in(column, buses)
        lists_all = buses <= set(ids)
        is_index = _numbers_rows(column, buses)
        match = match_header(column.header, "loads")
        score = (
            4 * len(set(ids)) / len(ids)
            + 2 * lists_all
            + 3 * bool(match and match[0].column == "bus" and not is_index)
            - 2
        )
        score += -1.5 if is_index else 1.5 * (order == 0)
        score -= 0 if lists_all or share == 1 else 2 + 20 * (1 - share)
        found.setdefault(tuple(ids), Candidate(score, column, str(column)))
    return list(found.values())


def _read_as_loads_if_partial(draft: Draft, sheet: Sheet, buses: set[str]) -> None:
    choice = draft[sheet]
    if "kv" in choice.places or "bus" not in choice.places or choice.is_confirmed or draft.holding("loads"):
        return
    listed_ids = (as_text(cell_at(row, choice.places["bus"])) for row in sheet.rows)
    if buses <= {*listed_ids, *sheet.values(choice, choice.places["bus"]).ids}:
        return
    if choice.places.keys() <= {column.name for column in READABLE["loads"].columns}:
        draft[sheet] = replace(choice, table="loads")
        gap = ValidationIssue(f"{quoted(sheet.name)} lists only some ends of the lines.", "Name it loads.", "buses")
        draft.guess(gap, f"{quoted(sheet.name)} holds loads", "it lists only some of the buses")
