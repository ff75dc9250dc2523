"""Sheets and CSV files that come with GIS layers."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from distcore.case.cells import as_text
from distcore.case.headers import HeaderLayout, find_layout
from distcore.case.parsing import cell_at
from distcore.case.size_limits import MAX_ROWS, require_at_most
from distcore.case.vocabulary import READABLE
from distcore.errors import InputError
from distcore.io.gis.features import matches, row_numbers
from distcore.io.gis.layer import Layer, Notes, fields_of
from distcore.io.gis.names import name_words, table_named
from distcore.words import counted_names, quoted

if TYPE_CHECKING:
    from distcore.io.upload import Source, Upload


@dataclass(frozen=True)
class Companion:
    source: Source
    table: str  # that a layer may hold too; else empty
    layout: HeaderLayout

    @classmethod
    def of(cls, source: Source) -> Companion:
        table = next(filter(None, map(_table_of_sheet, source.titles)), "")
        lines = find_layout(source.head, "lines")
        has_ends = {"from_bus", "to_bus"} <= lines.positions.keys()
        if table in ("", "lines"):
            return cls(source, "lines" if table or has_ends else "", lines)
        return cls(source, table, find_layout(source.head, table))

    @property
    def has_ends(self) -> bool:
        """Whether it is a table of lines that needs no geometry."""
        return self.table == "lines" and {"from_bus", "to_bus"} <= self.layout.positions.keys()

    @property
    def buses(self) -> set[str]:
        """The buses that its first rows refer to."""
        places = [place for column, place in self.layout.positions.items() if column.endswith("bus")]
        return {as_text(cell_at(row, place)) for row in self.source.head[self.layout.body_row :] for place in places}


def _table_of_sheet(title: str) -> str:
    """Stricter than for a layer, since 'load profiles' and 'conductors' are tables of their own."""
    words = [word for word in name_words(title) if word not in ("data", "table", "list", "attributes")]
    table = table_named("".join(words))
    return "" if "".join(words) in ("conductor", "conductors", "demand") else table


def is_whole_case(sources: list[Source]) -> bool:
    """Whether the sheets hold both lines and buses, so that a GIS file beside them is not needed."""
    has_buses = (find_layout(source.head, "buses").positions.keys() >= {"bus", "kv"} for source in sources)
    companions = [Companion.of(source) for source in sources]
    return any(companion.has_ends for companion in companions) and (
        any(companion.table == "buses" for companion in companions)
        or any(has and not companion.table for has, companion in zip(has_buses, companions, strict=True))
    )


def joined(layers: list[Layer], companions: list[Companion], upload: Upload, notes: Notes) -> list[Layer]:
    """The layers with the columns of the sheets for the same table, joined by id. Those sheets leave the upload."""
    layers = list(layers)
    for companion in companions:
        own = [place for place, layer in enumerate(layers) if layer.table == companion.table]
        if not own and companion.table != "buses":
            continue
        source, layout = companion.source, companion.layout
        width, key = len(layout.headers), layout.positions.get(READABLE[companion.table].columns[0].name)
        common = [p for p, header in enumerate(layout.headers) if any(header in layers[n].fields for n in own)]
        if key is None and not common and not companion.has_ends:
            continue
        rows = ([cell_at(row, p) for p in range(width)] for row in upload.read(source)[layout.body_row :] if row)
        sheet = fields_of(layout.headers, rows)
        ids = list(sheet.columns[common[:1] if key is None else [key]])
        is_used = np.zeros(len(sheet), bool)
        for place in own if ids else ():
            layers[place], found = _with_columns(layers[place], sheet, ids[0], source.name, notes)
            is_used |= found
        if companion.table == "lines" and not is_used.any() and not companion.has_ends:
            continue  # a catalogue of cables or conductors
        upload.sources.remove(source)
        if not is_used.all():
            rest = Layer(source.name, sheet, np.full(len(sheet), None), table=companion.table)
            layers.append(rest.where(~is_used, source.name))
    return layers


def _with_columns(layer: Layer, sheet: pd.DataFrame, key: str, name: str, notes: Notes) -> tuple[Layer, np.ndarray]:
    """The layer with the sheet's columns, and which of the sheet's rows were used."""
    ids, fields = sheet[key].map(as_text), layer.fields
    known = set(ids) - {""}
    shared = {header: len(known.intersection(fields[header].map(as_text))) for header in fields}
    # Other fields can share values with the ids by chance.
    found_ids = matches(layer, layer.table).get(READABLE[layer.table].columns[0].name, [])
    candidates = [h for h in fields if h.casefold() == key.casefold()] + found_ids
    candidates = candidates or row_numbers(layer)
    best = max(candidates, key=shared.__getitem__, default=None)
    if best is None or not shared[best]:
        return layer, np.zeros(len(sheet), bool)
    own_ids = fields[best].map(as_text)
    found = (ids != "") & ids.isin(own_ids)
    is_additive = layer.table == "loads"
    for table, column in ((layer.name, own_ids), (name, ids[: 0 if is_additive else None])):
        if len(twice := column[column.duplicated() & column.isin(ids[found])]):
            problem = f"{quoted(name)} cannot be joined to {quoted(layer.name)}, since {quoted(table)} repeats"
            raise InputError.of(f"{problem} {counted_names(list(twice), 'id')}.", "Give each row an id of its own.")
    rows = pd.DataFrame({"id": own_ids}).reset_index().merge(ids[found].rename("id").reset_index(), "left", "id")
    require_at_most(len(rows), MAX_ROWS, quoted(name), "rows")
    left = fields.iloc[rows["index_x"]].reset_index(drop=True)
    left.loc[rows["index_x"].duplicated(), left.columns != best] = None  # a feature's own demand counts once
    right = sheet.drop(columns=key).reindex(rows["index_y"]).reset_index(drop=True)
    for header in [header for header in right if header in left]:
        if (
            right[header].notna() & (right[header].map(as_text) != left[header].map(as_text)) & left[header].notna()
        ).any():
            problem = f"Both {quoted(layer.name)} and {quoted(name)} give {quoted(header)}, and they differ."
            raise InputError.of(problem, "Keep it in one of the two.")
        left[header] = left[header].where(left[header].notna(), right.pop(header))
    notes.converted.append(f"{quoted(name)} was joined to the layer {quoted(layer.name)} by {quoted(best)}.")
    both = pd.concat([left, right], axis="columns").astype(object)
    return replace(layer, fields=both.where(both.notna(), None), shapes=layer.shapes[rows["index_x"]]), found.to_numpy()
