"""Decides which table each layer holds, by its name, its geometry and its fields."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np
import shapely

from distcore.case.cells import as_text
from distcore.case.units import squashed
from distcore.io.gis.features import choice_of, id_header, matches
from distcore.io.gis.layer import Layer, Notes
from distcore.io.gis.names import LAYER_WORDS, is_background, name_words, table_named
from distcore.io.gis.states import open_cells
from distcore.words import listed, quoted

_KIND_FIELDS = ("kind", "type", "layer", "class", "category", "element", "featuretype", "assettype", "objecttype")
_IMPEDANCE = {"r_ohm", "r_ohm_per_km", "conductor"}


def is_linear(layer: Layer) -> bool:
    return bool((shapely.get_dimensions(layer.shapes) == 1).any())


def parts_of(layer: Layer) -> Iterator[Layer]:
    """Divide a layer that mixes lines with points, or points of several kinds."""
    is_line, is_drawn = shapely.get_dimensions(layer.shapes) == 1, ~shapely.is_missing(layer.shapes)
    is_mixed = is_line.any() and (is_drawn & ~is_line).any()
    if layer.table or (not is_mixed and (is_line.any() or table_named(layer.name))):
        yield layer
        return
    if is_mixed:
        yield _without_kind(layer.where(is_line | ~is_drawn, f"{layer.name}: lines"))
        layer = layer.where(is_drawn & ~is_line, f"{layer.name}: points")
    for header in (header for header in layer.fields if squashed(header) in _KIND_FIELDS):
        kinds = layer.fields[header].map(as_text).to_numpy(object)
        if len(names := dict.fromkeys(kinds)) <= 30 and any(map(table_named, names)):
            unmarked = replace(layer, fields=layer.fields.drop(columns=header))
            yield from (unmarked.where(kinds == kind, kind or layer.name) for kind in names)
            return
    yield replace(layer, name="points") if is_mixed else layer


def with_tables(layers: list[Layer], wanted: Collection[str], notes: Notes) -> list[Layer]:
    """The layers with their tables. That of a layer which is not understood stays empty."""
    linear = [layer for layer in layers if is_linear(layer)]
    # A name such as 'fence lines' counts only if no layer has impedances.
    electrical = [layer for layer in linear if _IMPEDANCE & matches(layer, "lines").keys() or _has_network_name(layer)]
    candidates = [layer for layer in linear if not is_background(layer.name)]
    lines = electrical or [layer for layer in candidates if table_named(layer.name, ["lines"])] or candidates
    return [
        layer if layer.table else _as_lines(layer) if layer in lines else layer if layer in linear
        else replace(layer, table=_point_table(layer, wanted, notes))
        for layer in layers
    ]  # fmt: skip


def _without_kind(layer: Layer) -> Layer:
    kinds = [
        h
        for h in layer.fields
        if squashed(h) in _KIND_FIELDS and all(map(table_named, set(map(as_text, layer.fields[h]))))
    ]
    is_plain = all(table_named(as_text(kind)) == "lines" for header in kinds for kind in set(layer.fields[header]))
    return replace(layer, fields=layer.fields.drop(columns=kinds if is_plain else []))


def _has_network_name(layer: Layer) -> bool:
    qualifiers = {"hv", "mv", "lv", "overhead", "underground", "oh", "ug", "primary", "secondary", "power", "electric"}
    words = [word for word in name_words(layer.name) if word not in qualifiers and not re.fullmatch(r"\d*(k?v)?", word)]
    known = ("lines", "ties", "switches", "buses")
    return bool(words) and (all(table_named(word, known) for word in words) or table_named(layer.name) == "ties")


def _as_lines(layer: Layer) -> Layer:
    """Switches, ties and busbars may be drawn as lines, and then need no impedance."""
    named, found, fields = table_named(layer.name), matches(layer, "lines").keys(), layer.fields
    if named in ("switches", "buses") and not _IMPEDANCE & found:
        fields = fields.assign(r_ohm=0.0, x_ohm=0.0)
    if "tie" in squashed(layer.name) and table_named(layer.name, ["ties"]) and not {"status", "normally_open"} & found:
        fields = fields.assign(status="open")
    return replace(layer, fields=fields, table="lines")


def _point_table(layer: Layer, wanted: Collection[str], notes: Notes) -> str:
    named = table_named(layer.name, LAYER_WORDS.keys() - {"lines"})
    found = matches(layer, "buses")
    demand = [header for column in ("p_kw", "s_kva") for header in found.get(column, ())]
    has_demand = any(np.any(layer.fields[header].map(bool)) for header in demand)
    has_unit = any(choice and choice.unit for choice in (choice_of(header, "buses") for header in demand))
    is_transformer = "vk_percent" in matches(layer, "transformers")
    if named == "substations" and "p_kw" in found and has_demand:  # secondary substations, which supply no line
        table = "buses" if "bus_type" in found else "loads"
    elif named == "transformers" and not is_transformer and "p_kw" in found:
        table = "loads"
    elif named in ("", "loads") and has_demand and table_named(layer.name, ["generators"]):  # as in 'solar customers'
        table = "generators"
    elif named or (is_background(layer.name) and not (has_demand and has_unit)):
        for header in (h for h in layer.fields if named == "substations" and squashed(h) in _KIND_FIELDS):
            if len(kinds := sorted(set(map(as_text, layer.fields[header])))) > 1:
                guess = f"All of {quoted(layer.name)} supply the network, though they are {listed(map(quoted, kinds))}."
                notes.guesses.append((guess, "Move those that only draw from it to a layer of loads."))
        return named
    elif is_transformer and "rating_kva" in matches(layer, "transformers"):
        table = "transformers"
    elif has_demand and has_unit:
        table = "buses" if "bus_type" in found else "loads"
    elif (key := id_header(replace(layer, table="buses"), wanted)) and set(map(as_text, layer.fields[key])) & {*wanted}:
        table = "buses"
    elif any(open_cells(layer, header) for header in layer.fields):
        table = "switches"
    else:
        return ""
    remedy = "If it holds something else, name it for that: loads, generators, substations, switches or transformers."
    notes.guesses.append((f"The layer {quoted(layer.name)} was read as {table}, by its fields.", remedy))
    return table
