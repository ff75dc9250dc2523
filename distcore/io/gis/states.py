"""What a layer's name, or a field that no column matches, says about whether its features are open or exist at all."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from distcore.case.cells import as_text
from distcore.case.lexicon import words
from distcore.case.units import squashed
from distcore.io.gis.features import choice_of, id_header, matches
from distcore.io.gis.layer import Layer, Notes
from distcore.io.gis.names import name_words, table_named
from distcore.words import counted, listed, quoted

_GONE = ("abandoned", "retired", "removed", "decommissioned", "dismantled", "stillgelegt")
_STATE_COLUMNS = {"status", "normally_open"}


def existing(layer: Layer, notes: Notes) -> Layer:
    """Without the features that are abandoned, or planned without a status that says so."""
    planned = words("values", "candidate")
    is_named = not {*_GONE, *planned}.isdisjoint(name_words(layer.name))
    is_absent, marks = np.full(len(layer), is_named), [layer.name] * is_named
    statuses, fields = matches(layer, layer.table).get("status", []), layer.fields
    if is_named and any(fields[h].map(as_text).map(squashed).isin({*planned, "candidate"}).all() for h in statuses):
        return layer
    for header in fields:
        absent = {*_GONE, *(() if header in statuses else planned)}
        if found := sorted(cell for cell in set(fields[header]) if isinstance(cell, str) and squashed(cell) in absent):
            is_absent |= fields[header].isin(found).to_numpy()
            marks += found
    if not marks:
        return layer
    guess = f"In {quoted(layer.name)}, what is marked {listed(map(quoted, marks))} was left out"
    remedy = "Remove that mark from what is in use. A line that may be built takes the status candidate."
    notes.guesses.append((f"{guess}: {counted(int(is_absent.sum()), 'feature')}.", remedy))
    return layer.where(~is_absent, layer.name)


def with_states(layer: Layer, notes: Notes) -> Layer:
    """The branches with a field status, if they have none and something else tells which are open."""
    if layer.table not in ("lines", "switches", "ties") or _STATE_COLUMNS & matches(layer, layer.table).keys():
        return layer
    if {"open", "nop"}.intersection(name_words(layer.name)) and "wire" not in name_words(layer.name):
        notes.converted.append(f"All of {quoted(layer.name)} were read as open, by that name.")
        return replace(layer, fields=layer.fields.assign(status="open"))
    key = id_header(layer)
    for header in layer.fields:
        choice, is_unique = choice_of(header, layer.table), layer.fields[header].is_unique
        column = choice.column if choice else "line" if header == key else ""
        is_free = column in ("", "switchable") or (column == "line" and not is_unique)  # 'Switch' may name either
        if is_free and (opened := open_cells(layer, header)):
            guess = f"In {quoted(layer.name)}, {listed(map(quoted, opened))} in {quoted(header)} was read as open."
            notes.guesses.append((guess, "A field STATUS with open or closed settles it."))
            status = np.where(layer.fields[header].map(as_text).isin(opened), "open", "closed").astype(object)
            return replace(layer, fields=layer.fields.drop(columns=header).assign(status=status))
    return layer


def open_cells(layer: Layer, header: str) -> list[str]:
    """The values of a field that mean open."""
    cells = {cell: squashed(cell) for cell in set(map(as_text, set(layer.fields[header]))) - {""}}
    if len(cells) > 8:
        return []
    yes, no, closed, opened = ({key, *words("values", key)} for key in ("yes", "no", "closed", "open"))
    asks_if_open = {"open", "nop", "tie"}.intersection(name_words(header)) or re.fullmatch("(?i)n[_./]o", header)
    if asks_if_open and {*cells.values()} <= yes | no:
        return sorted(cell for cell, word in cells.items() if word in yes)
    # A short word counts only beside one for closed, since O is also overhead.
    has_closed = not closed.isdisjoint(cells.values()) and {*cells.values()} <= closed | opened | {"no"}
    return sorted(
        cell
        for cell, word in cells.items()
        if (word not in closed if has_closed else len(word) > 2 and (word in opened or table_named(cell) == "ties"))
    )
