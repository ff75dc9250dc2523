"""Reads those attributes of a layer that the topology depends on. All others stay for the matching of tables."""

from __future__ import annotations

import math
import re
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from distcore.case.cells import BadCell, ColumnReader, NoUnit, as_text
from distcore.case.headers import ColumnChoice, match_header
from distcore.case.schema import BUSES
from distcore.case.units import squashed, units_for
from distcore.case.vocabulary import READABLE
from distcore.errors import InputError
from distcore.io.gis.layer import Layer, Notes
from distcore.words import listed, quoted

BRANCH_ENDS = {
    **dict.fromkeys(("lines", "switches", "ties"), ("from_bus", "to_bus")),
    "transformers": ("hv_bus", "lv_bus"),
}
_ROW_NUMBERS = ("fid", "objectid", "ogcfid", "gid", "oid")
_SOFTWARE_FIELDS = re.compile(
    r"(shape|geom)(st)?(len|leng|length|area|le\d|stle|star)|stlength\w*|globalid|created\w*|lastedi\w*"
)
_ID_FIELDS = re.compile(r"(asset|facility|feature|equip|equipment|element|gis|seg)?(id|ref|no|num|tag)|bezeichnun")
_PER_LENGTH = re.compile(r"(?i)([rx])1?_?(?:per_?)?(km|mi|kft)(?:le)?")
_LINE_FIELDS = ("line", "lineid", "cable", "cableid", "online")
_SHAPEFILE_NAME_LENGTH = 10


@dataclass(eq=False)
class Feature:
    """A drawn object, with what is known of its place in the network."""

    table: str
    name: str
    shape: Any  # in longitude and latitude; None if it has no geometry
    cells: dict[str, object]  # the attributes that are left for its table, by header
    is_named: bool = True  # False if `name` is made up
    bus: str = ""  # of a load, generator or substation that names its bus
    ends: tuple[str, ...] = ("", "")  # of a branch that names its buses
    kv: tuple[float, ...] = (0, 0)  # 0 if unknown; a transformer has two
    is_open: bool | None = None
    line: str = ""  # of a switch that names its line
    joints: list[int] = field(default_factory=list)  # where it is connected


def matches(layer: Layer, table: str) -> dict[str, list[str]]:
    """The layer's headers by the column that they match, the best first."""
    found = [(match[1], match[0].column, header) for header in layer.fields if (match := match_header(header, table))]
    headers: dict[str, list[str]] = {}
    for _, column, header in sorted(found, key=lambda match: match[0]):
        headers.setdefault(column, []).append(header)
    return headers


def choice_of(header: str, table: str) -> ColumnChoice | None:
    return match[0] if (match := match_header(header, table)) else None


def row_numbers(layer: Layer) -> list[str]:
    """The fields in which the GIS numbers its features."""
    return [header for header in layer.fields if squashed(header) in _ROW_NUMBERS]


def id_header(layer: Layer, wanted: Collection[str] = ()) -> str | None:
    """The field with the features' ids: the one that other tables refer to, or else the one that fits best."""
    headers = matches(layer, layer.table).get(READABLE[layer.table].columns[0].name, [])
    if layer.table in ("switches", "ties"):
        headers = [header for header in headers if squashed(header) not in _LINE_FIELDS]
    if not headers:
        unknown = (h for h in layer.fields if _ID_FIELDS.fullmatch(squashed(h)) and not choice_of(h, layer.table))
        headers = [h for h in unknown if len(set(layer.fields[h]) - {None}) == len(layer) > 1]
    headers += row_numbers(layer)

    def fit(header: str) -> tuple[int, bool]:
        ids = set(map(as_text, layer.fields[header])) - {""}
        return len(ids.intersection(wanted)), len(ids) > len(layer) / 2 and squashed(header) not in _ROW_NUMBERS

    return max(headers, key=lambda header: (_names_a_bus(header), fit(header)), default=None)


def with_whole_headers(layer: Layer, notes: Notes) -> Layer:
    """Restore the names of our columns where a Shapefile has cut them to ten characters, or its author has."""
    names = {column.name for table in READABLE.values() for column in table.columns}
    whole = {}
    for header in layer.fields:
        if short := _PER_LENGTH.fullmatch(header):
            whole[header] = f"{short[1]}_ohm_per_{short[2]}".lower()
            note = f"In {quoted(layer.name)}, {quoted(header)} was read as {whole[header]}."
            notes.guesses.append((note, "Put the whole unit into its name, as in R_OHM_KM."))
        fitting = sorted((name for name in names if name.startswith(header.lower())), key=len)
        is_cut = len(header) == _SHAPEFILE_NAME_LENGTH and header.lower() not in names
        if is_cut and len(fitting) == 1 and fitting[0] not in layer.fields:
            whole[header] = fitting[0]
            note = f"In {quoted(layer.name)}, {quoted(header)} was read as {fitting[0]}, cut to ten characters."
            if header.lower().endswith("per_"):
                notes.guesses.append((note, "If its unit is another, rename it, as in R_OHM_MI."))
            else:
                notes.converted.append(note)
    return Layer(layer.name, layer.fields.rename(columns=whole), layer.shapes, layer.crs, layer.table)


def features_of(layer: Layer, wanted: Collection[str], notes: Notes) -> list[Feature]:
    """`wanted` holds the ids that other layers and tables refer to."""
    table, found, rest = layer.table, matches(layer, layer.table), layer.fields.copy()

    def take(header: str | None) -> list[str]:
        return [as_text(cell) for cell in rest.pop(header)] if header in rest else [""] * len(layer)

    key = id_header(layer, wanted if table not in BRANCH_ENDS else ())
    names = take(key)
    buses = names if key and table != "generators" and (table == "buses" or _names_a_bus(key)) else [""] * len(layer)
    if table == "generators":
        buses = take(next((header for header in found.get("bus", ()) if _names_a_bus(header)), None))
    has_ends = found.keys() >= {*BRANCH_ENDS.get(table, [""])}  # on its own, 'Source' may be that of the data
    ends = [take(found[column][0] if has_ends else None) for column in BRANCH_ENDS.get(table, ("", ""))]
    lines = take(next((h for h in rest if squashed(h) in _LINE_FIELDS and table in ("switches", "ties")), None))
    if table == "transformers":
        kv = [_voltages(layer, found.get(column, [None])[0], rest, notes) for column in ("hv_kv", "lv_kv")]
    else:
        kv = [_voltages(layer, matches(layer, "buses").get("kv", [None])[0], rest, notes)] * 2
    axes = matches(layer, "buses")
    has_y = "y" in axes and "r_ohm" not in found  # otherwise X is a reactance
    positions = [h for column in ("x", "y", "lon", "lat")[0 if has_y else 1 :] for h in axes.get(column, ())]
    own = [h for h in rest if h in positions or squashed(h) in _ROW_NUMBERS or _SOFTWARE_FIELDS.fullmatch(squashed(h))]
    if told := [header for header in own if squashed(header) != "fid"]:
        notes.converted.append(
            f"In {quoted(layer.name)}, the GIS's own fields were not needed: {listed(map(quoted, told))}."
        )
    headers = [header for header in rest if header not in own]
    rows = zip(
        layer.shapes, names, buses, zip(*ends, strict=True), zip(*kv, strict=True), _open_states(layer, found), lines,
        rest[headers].to_numpy().tolist(), strict=True,
    )  # fmt: skip
    return [
        Feature(
            table, name or f"{layer.name} {number}", shape, dict(zip(headers, cells, strict=True)), bool(name), *known
        )
        for number, (shape, name, *known, cells) in enumerate(rows, 1)
    ]


def share_headers(features: list[Feature], table: str) -> None:
    """Layers of one table may name a column differently, or give it in different units. The first one's holds."""
    first: dict[object, str] = {}
    changes = {}
    for header in {header: None for feature in features for header in feature.cells}:
        choice = choice_of(header, table)
        is_known = choice and (choice.unit or not units_for(choice.column))
        shared = first.setdefault(choice.column if choice and is_known else header.casefold(), header)
        if shared != header:
            changes[header] = shared, choice.unit if choice else "", choice_of(shared, table)
    for feature in features if changes else ():
        for header in [header for header in feature.cells if header in changes]:
            shared, unit, target = changes[header]
            if shared not in feature.cells:
                cell = feature.cells.pop(header)
                if cell is not None and target and unit != target.unit:
                    units = units_for(target.column)
                    cell = f"{cell} {unit}" if isinstance(cell, str) else cell * units[unit] / units[target.unit]  # type: ignore[operator]
                feature.cells[shared] = cell


def _names_a_bus(header: str) -> bool:
    """As 'Node' does. A plain 'ID' or 'Name' may be the feature's own."""
    choice = choice_of(header, "generators")
    return bool(choice and choice.column == "bus")


def _voltages(layer: Layer, header: str | None, rest: pd.DataFrame, notes: Notes) -> list[float]:
    """In kV, or 0. Without a field for it, a layer's name may give it, as 'cables_11kV' does."""
    if header is None or header not in rest:
        named = re.search(r"(?<![\d.,])(\d+(?:[.,_]\d)?) ?kv(?![a-z])", layer.name.lower().replace("_0_4", "_0.4"))
        is_named = named and layer.table == "lines" and "_" not in named[1]
        return [float(named[1].replace(",", ".")) if named and is_named else 0.0] * len(layer)
    column, cells = READABLE["lines"].column("kv"), [cell or None for cell in rest[header]]
    unit = choice.unit if (choice := choice_of(header, layer.table) or choice_of(header, "buses")) else ""
    values: dict[object, Any] = {}
    for number, cell in enumerate(cells, 1):
        try:
            try:
                values[cell] = values[cell] if cell in values else ColumnReader(column, unit).read(cell)
            except NoUnit:
                largest = max(float(re.sub(r"[^\d].*", "", as_text(cell))[:9] or 0) for cell in set(cells))
                unit = "V" if largest >= 200 else "kV"
                guess = f"In {quoted(layer.name)}, {quoted(header)} was read as {unit}."
                notes.guesses.append((guess, "Put the unit into the field's name, as in VOLTAGE_KV."))
                values[cell] = ColumnReader(column, unit).read(cell)
        except BadCell as bad:
            if layer.table != "lines":
                return [0.0] * len(layer)
            problem = f"Feature {number} of {quoted(layer.name)}, field {quoted(header)}: {bad.problem}"
            raise InputError.of(problem, f"Enter the line's voltage: {BUSES.column('kv').allowed}.") from None
    del rest[header]
    return [0.0 if math.isnan(values[cell]) else round(values[cell], 6) for cell in cells]


def _open_states(layer: Layer, found: dict[str, list[str]]) -> list[bool | None]:
    """Whether each branch is open. None if a cell is not understood, which the matching then reports."""
    for name, word in (("normally_open", "yes"), ("status", "open")):
        if name in found and layer.table in BRANCH_ENDS:
            reader, states = ColumnReader(READABLE[layer.table].column(name), ""), dict[object, bool | None]()
            for cell in set(cells := layer.fields[found[name][0]]):
                try:
                    states[cell] = state == word if (state := reader.read(cell)) else layer.table == "ties"
                except BadCell:
                    states[cell] = None
            return [states[cell] for cell in cells]
    return [layer.table == "ties" or (None if layer.table == "switches" else False)] * len(layer)
