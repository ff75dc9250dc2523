"""Finds the point of supply in a drawing that has no layer named for it, and the voltage at which it feeds."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from distcore.case.cells import as_text
from distcore.case.supply import marks_source
from distcore.case.units import squashed
from distcore.io.gis.features import id_header, matches
from distcore.io.gis.layer import Layer, Notes
from distcore.io.gis.names import is_background, name_words, table_named
from distcore.io.gis.roles import is_linear
from distcore.words import listed, quoted

_REMEDY = "Otherwise put the points of supply into a layer named substations, or give --source."
_TWO_VOLTAGES = re.compile(r"(?i)(?:[\d.]+ ?(?:kv)? ?/ ?)+([\d.]+ ?(?:kv)?)")


def with_supply(layers: list[Layer], notes: Notes) -> list[Layer]:
    """Propose a layer that has nothing else to be, or else the one point that is set apart from the loads."""
    if any(layer.table == "substations" or _marks_a_source(layer) for layer in layers):
        return layers
    spare = [layer for layer in layers if _may_supply(layer)]
    if len(spare) == 1:
        guess = f"The layer {quoted(spare[0].name)} was read as the supply, since no other is named for it."
        notes.guesses.append((guess, _REMEDY))
        return [replace(layer, table="substations") if layer is spare[0] else layer for layer in layers]
    if any({"from_bus", "to_bus"} <= matches(layer, "lines").keys() for layer in layers if layer.table == "lines"):
        return layers  # their directions say more, and the proposal for tables weighs them
    found = [(layer, *apart) for layer in layers if layer.table in ("loads", "buses") and (apart := _set_apart(layer))]
    if len(found) != 1:
        return layers
    layer, chosen, header = found[0]
    kept = [h for h in (id_header(layer), *matches(layer, "buses").get("kv", ())) if h]
    supply = replace(layer, fields=layer.fields[kept], table="substations").where(chosen, f"{layer.name}: supply")
    reason = f"{quoted(header)} marks it" if header else "it alone has no demand"
    names = listed(map(quoted, map(as_text, layer.fields[key][chosen]))) if (key := id_header(layer)) else "a point"
    notes.guesses.append((f"In {quoted(layer.name)}, {names} was read as the supply, because {reason}.", _REMEDY))
    rest = replace(layer, fields=layer.fields.drop(columns=[header] if header else []))
    return [*(rest if other is layer else other for other in layers), supply]


def with_feeding_voltage(layer: Layer, notes: Notes) -> Layer:
    """A substation that gives both its voltages, in two fields or as in 33/11, feeds at the lower."""
    if layer.table != "substations":
        return layer
    fields, sides = layer.fields.copy(), matches(layer, "transformers")
    own = matches(layer, "buses").get("kv", [])
    low = [*sides.get("lv_kv", ()), *(header for header in fields if squashed(header) == "seckv")]
    if low and not own:
        high = [*sides.get("hv_kv", ()), *(header for header in fields if squashed(header) in ("prikv", "primkv"))]
        fields = fields.drop(columns=high).rename(columns={low[0]: "kv" if "kv" in squashed(low[0]) else "voltage"})
    for header in own:
        pairs = map(_TWO_VOLTAGES.fullmatch, map(as_text, fields[header]))
        fields[header] = np.array([p[1] if p else c for p, c in zip(pairs, fields[header], strict=True)], object)
    if not fields.equals(layer.fields):
        notes.converted.append(f"{quoted(layer.name)} gives two voltages, and feeds the lines at the lower.")
    return replace(layer, fields=fields)


def _marks_a_source(layer: Layer) -> bool:
    headers = matches(layer, "buses").get("bus_type", ()) if layer.table == "buses" else ()
    return any(any(marks_source(list(map(as_text, layer.fields[header])))) for header in headers)


def _may_supply(layer: Layer) -> bool:
    found = matches(layer, "buses")
    if is_linear(layer) or is_background(layer.name) or "p_kw" in found:
        return False
    has_kv = "kv" in found and len(layer) <= 10
    if layer.table in ("switches", "transformers"):  # a feeder's breaker or transformer, with none of their data
        return has_kv and not {"vk_percent", "status", "normally_open"} & matches(layer, layer.table).keys()
    return not layer.table and (has_kv or len(layer) == 1)


def _set_apart(layer: Layer) -> tuple[np.ndarray, str] | None:
    """The points that a field marks as the supply, with that field, or else the only one without demand."""
    found = matches(layer, "buses")
    demand = [header for column in ("p_kw", "s_kva") for header in found.get(column, ())]
    is_idle = ~layer.fields[demand].map(bool).any(axis="columns").to_numpy(bool)
    for header in (header for header in layer.fields if header not in found.get("bus", ())):
        cells = layer.fields[header].map(as_text).map(squashed)
        is_flag = not {"source", "slack"}.isdisjoint(name_words(header))
        marks = {cell for cell in set(cells) if table_named(cell) == "substations"} if cells.nunique() < 8 else set()
        marked = cells.isin({"1", "true", "yes", "y"} if is_flag else marks).to_numpy() & is_idle
        if 0 < marked.sum() <= len(layer) / 2:
            return marked, header
    return (is_idle, "") if is_idle.sum() == 1 and len(layer) > 2 else None
