"""Decides which sheet holds which table: by its name, confirmed by its headers, or by its headers alone."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from distcore.case.cells import as_text
from distcore.case.headers import ColumnChoice, HeaderLayout, find_layout, match_header
from distcore.case.lexicon import mentions, words
from distcore.case.parsing import cell_at
from distcore.case.schema import TABLES
from distcore.case.units import squashed, words_of
from distcore.case.vocabulary import DETAILS, READABLE, SUPPLIED
from distcore.io.upload import Source

HELP_SHEET = "help"
_OWN_NAME, _OTHER_NAME, _PART_OF_NAME, _HEADERS_ONLY, _NAME_ONLY = range(5)
_NAMED_TABLES = [name for name, table in READABLE.items() if table not in DETAILS]
_GENERATOR = tuple(word for word in words("parts", "generator") if word not in ("unit", "plant", "anlage"))
# Besides its required columns, a table needs one of these to be known by its headers. The first that fits counts.
_IDENTIFYING_COLUMNS = {
    "transformers": "vk_percent",
    "lines": "r_ohm r_ohm_per_km length_km conductor",
    "conductors": "r_ohm_per_km",
    "demand": "p_kw s_kva",
    "substation_options": "added_kva",
    "generators": "generator",
    "substations": "v_pu capacity_kva",
    "buses": "kv p_kw s_kva",
    "loads": "p_kw s_kva",
    "coordinates": "x lon",
    "capacitors": "shunt_kvar",
}


@dataclass(frozen=True)
class Guess:
    table: str
    layout: HeaderLayout
    rank: int  # how it was recognised, from _OWN_NAME (the surest) to _NAME_ONLY

    @property
    def by_own_name(self) -> bool:
        return self.rank == _OWN_NAME

    @property
    def by_name(self) -> bool:
        return self.rank != _HEADERS_ONLY


def recognise(sources: Sequence[Source]) -> tuple[dict[Source, Guess], dict[Source, Guess]]:
    """Returns the sheets to read, and those that only resemble a table.

    If two sheets tie for a table, both are among the first.
    """
    guesses = {source: guess for source in sources if (guess := _by_name(source) or _by_headers(source))}
    _tell_buses_from_loads(guesses)
    named = {guess.table for guess in guesses.values() if guess.rank < _HEADERS_ONLY}
    in_text = {guess.table for source, guess in guesses.items() if source.separator and guess.by_own_name}
    best: dict[str, int] = {}
    fitting = {}
    for source, guess in guesses.items():
        # Where the sheets are named for what they hold, one with another name holds something else.
        if guess.rank == _HEADERS_ONLY and {"buses", "lines"} <= named and guess.table != "substations":
            continue
        if guess.rank == _HEADERS_ONLY and guess.table == "substations" and _lists_all_buses(source, guesses):
            continue
        if not source.separator and guess.table in in_text:  # a workbook that was saved beside the CSV files
            continue
        fitting[source] = guess
        best[guess.table] = min(guess.rank, best.get(guess.table, guess.rank))
    chosen = {source: guess for source, guess in fitting.items() if guess.rank == best[guess.table]}
    tables = {guess.table: source for source, guess in chosen.items()}
    if "lines" in tables and "buses" in tables:
        buses, lines = tables["buses"], tables["lines"]
        chosen[buses] = _with_ids_in_use(buses, chosen[buses], lines, chosen[lines].layout)
    elif "lines" in tables:
        lines = tables["lines"]
        chosen[lines] = replace(chosen[lines], layout=find_layout(lines.head, "lines", far_end=True))
    return chosen, {source: guess for source, guess in guesses.items() if source not in chosen}


def title_words(title: str) -> tuple[str, ...]:
    """The words of a name or header, also where it is written as in "LineData33"."""
    return words_of(re.sub(r"(?<=[a-z])(?=[A-Z0-9])|(?<=[0-9])(?=[A-Za-z]{3})", " ", title))


def is_non_data(title: str) -> bool:
    """Whether a name speaks of results, notes or plans. "Load flow data" is the input of a load flow."""
    parts = title_words(title)
    is_input = not {"data", "input"}.isdisjoint(parts)
    is_future = mentions(parts, "values", "candidate")
    return is_future or mentions([part for part in parts if part != "flow" or not is_input], "lists", "non_data")


def _by_name(source: Source) -> Guess | None:
    guesses = []
    for title in source.titles:
        whole, parts = squashed(title), title_words(title)
        core = re.sub("data|table|list|sheet|input", "", whole)
        for table in _NAMED_TABLES:
            names = {squashed(table), *words("tables", table)}
            if whole == squashed(table):
                guesses.append(Guess(table, find_layout(source.head, table), _OWN_NAME))
            elif core in names or (names.intersection(parts) and not is_non_data(title)):
                rank = _OTHER_NAME if core in names else _PART_OF_NAME
                guesses.append(Guess(table, find_layout(source.head, table), rank))
    if fitting := [guess for guess in guesses if _has_required(guess)]:
        # "Bus loads" fits two tables. As the only list of buses it would lack their voltage.
        return min(fitting, key=lambda guess: (guess.rank, -guess.layout.score, guess.table == "buses"))
    # A table that is there but unusable is reported, not passed over.
    own = next((guess for guess in guesses if guess.by_own_name and guess.table in TABLES), None)
    needed = (g for g in guesses if g.rank == _OTHER_NAME and g.table in TABLES and TABLES[g.table].required)
    return own or next((_by_headers(source) or replace(guess, rank=_NAME_ONLY) for guess in needed), None)


def _by_headers(source: Source) -> Guess | None:
    if any(squashed(title) == HELP_SHEET or is_non_data(title) for title in source.titles):
        return None
    guesses = []
    for table, identifying in _IDENTIFYING_COLUMNS.items():
        guess = Guess(table, find_layout(source.head, table), _HEADERS_ONLY)
        headers = {column: guess.layout.headers[place] for column, place in guess.layout.positions.items()}
        if table == "generators" and not squashed(headers.get("generator", "")).startswith(_GENERATOR):
            continue
        is_source = table == "substations" and squashed(headers.get("bus", "")).startswith(words("parts", "source"))
        if _has_required(guess) and (is_source or headers.keys() & identifying.split()):
            guesses.append(guess)
    return max(guesses, key=lambda guess: guess.layout.score, default=None)


def _tell_buses_from_loads(guesses: dict[Source, Guess]) -> None:
    """Both tables list buses with their demand, but only the table of buses has voltages."""
    buses = [guess for guess in guesses.values() if guess.table == "buses"]
    has_voltages = any("kv" in guess.layout.positions for guess in buses)
    for source, guess in guesses.items():
        is_bare = guess.table == "buses" and guess.rank == _HEADERS_ONLY and "kv" not in guess.layout.positions
        if guess.table == "loads" and not buses and "kv" in (layout := find_layout(source.head, "buses")).positions:
            guesses[source] = Guess("buses", layout, max(guess.rank, _OTHER_NAME))
        elif is_bare and has_voltages:
            guesses[source] = Guess("loads", find_layout(source.head, "loads"), _HEADERS_ONLY)


def _has_required(guess: Guess) -> bool:
    given = guess.layout.positions.keys()
    required = {column.name for column in READABLE[guess.table].columns if column.required} - set(SUPPLIED)
    return required <= given and (guess.table in TABLES or len(given) > 1)


def _lists_all_buses(source: Source, guesses: dict[Source, Guess]) -> bool:
    """Whether the sheet has as many rows as there are lines.

    Its voltages are then results, not substation setpoints.
    """

    def length(sheet: Source) -> int:
        return min(sum(any(map(as_text, row)) for row in sheet.head[guesses[sheet].layout.body_row :]), 30)

    return any(length(source) >= max(length(other), 2) for other, guess in guesses.items() if guess.table == "lines")


def _with_ids_in_use(buses: Source, guess: Guess, lines: Source, ends: HeaderLayout) -> Guess:
    """If the buses have both numbers and names, take as the id the column that the lines refer to."""
    layout, places = guess.layout, [ends.positions[end] for end in ("from_bus", "to_bus") if end in ends.positions]
    used = {as_text(cell_at(row, place)) for row in lines.head[ends.body_row :] for place in places} - {""}

    def hits(place: int) -> int:
        return len(used.intersection(as_text(cell_at(row, place)) for row in buses.head[layout.body_row :]))

    matches = {place: match_header(header, "buses") for place, header in enumerate(layout.headers[:300])}
    candidates = [place for place, match in matches.items() if match and match[0].column == "bus"]
    present = layout.positions.get("bus")
    if present is None or hits(present) or not hits(better := max(candidates, key=hits)):
        return guess
    columns = list(layout.columns)
    columns[present], columns[better] = None, ColumnChoice("bus")
    return replace(guess, layout=replace(layout, columns=tuple(columns)))
