"""The tables of a pandapower file, and their cells with checks."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from distcore.case.cells import as_text
from distcore.case.size_limits import MAX_NESTING
from distcore.errors import InputError
from distcore.io.case_builder import CaseBuilder, Origin, clean_name
from distcore.io.elements import ElementTable, Key, Row
from distcore.io.encodings import decoded
from distcore.io.imported_profiles import Series
from distcore.words import quoted

_SAVE_AGAIN = "Save the network with pandapower.to_json, without encryption."
# pandapower's names for our columns
# fmt: off
OWN_NAMES = {
    "kv": "vn_kv", "v_pu": "vm_pu", "r_ohm": "r_ohm_per_km", "x_ohm": "x_ohm_per_km", "b_us": "c_nf_per_km",
    "max_a": "max_i_ka", "hv_kv": "vn_hv_kv", "lv_kv": "vn_lv_kv", "iron_kw": "pfe_kw", "tap_percent": "tap_pos",
    "rating_kva": "sn_mva", "vk_percent": "vk_percent", "vkr_percent": "vkr_percent", "i0_percent": "i0_percent",
}
# fmt: on


def parsed(text: str, place: str = "") -> Any:
    """JSON with every number as a float."""
    if text.count("[") + text.count("{") > MAX_NESTING and _depth(text) > MAX_NESTING:
        raise InputError.of(f"The JSON is nested more than {MAX_NESTING} deep.", _SAVE_AGAIN, place)
    try:
        return json.loads(text, parse_int=float)
    except json.JSONDecodeError as error:
        problem = f"This is not valid JSON, from line {error.lineno}, character {error.colno} on."
        raise InputError.of(problem, _SAVE_AGAIN, place) from None


def _depth(text: str) -> int:
    outside_strings = re.sub(r'"[^"]*+"?', "", text.replace("\\\\", "").replace('\\"', ""))
    codes = np.frombuffer(outside_strings.encode("ascii", "ignore"), np.uint8)
    steps = np.zeros(256, np.int8)
    steps[list(b"[{")], steps[list(b"]}")] = 1, -1
    changes = steps[codes]
    return int(changes[changes != 0].cumsum(dtype=np.int32).max(initial=0))


def read_fields(content: bytes) -> dict[str, Any]:
    fields = parsed(decoded(content))
    if isinstance(fields, dict) and "_object" in fields:
        fields = parsed(inner) if isinstance(inner := fields["_object"], str) else inner
    if not (isinstance(fields, dict) and isinstance(fields.get("bus"), dict)):
        raise InputError.of("The JSON is not a pandapower network: it has no table bus.", _SAVE_AGAIN)
    return fields


def plain(value: Any, place: str = "") -> Any:
    """A value without the wrapping that names its Python class."""
    if not (isinstance(value, dict) and "_class" in value and "_object" in value):
        return value
    content = value["_object"]
    if isinstance(content, str) and (content[:1] in ("{", "[") or content in ("true", "false")):
        return parsed(content, place)
    return None if content == "nan" else content


class Net:
    """A pandapower network. Tables are unpacked on first use, so that results cost nothing.

    `fields` is the content of a JSON file. Readers of spreadsheets fill `tables` and `series` themselves.
    """

    def __init__(self, fields: dict[str, Any], builder: CaseBuilder) -> None:
        version = clean_name(fields.get("version"))
        if version.startswith(("0.", "1.")):
            remedy = "Open it in pandapower 2 or 3 and save it again."
            raise InputError.of(f"The file is from pandapower {quoted(version)}, which had other units.", remedy)
        self.fields, self.builder = fields, builder
        self._indices: dict[Row, Key] = {}
        self.options: dict[str, Any] = given if isinstance(given := fields.get("user_pf_options"), dict) else {}
        self.bus_ids: dict[Key, str] = {}  # of the buses in service, by index
        self.tables: dict[str, ElementTable] = {}
        self.series: dict[str, Series] = {}  # SimBench's relative profiles, by the kind of element

    def __getitem__(self, name: str) -> ElementTable:
        if name not in self.tables:
            self.tables[name] = table = ElementTable(name, f"net.{name}", self.builder.issues)
            packed = self.fields.get(name)
            columns, index, data = unpacked(name, packed) if packed is not None else ([], [], [])
            for key, cells in zip(index, data, strict=True):
                named = {column: cell for column, cell in zip(columns, cells, strict=True) if isinstance(column, str)}
                table.add(key, named, Origin(f"net.{name}, index {as_text(key)}", None, OWN_NAMES))
        return self.tables[name]

    def add(self, table: str, source: Row, **cells: Any) -> Row:
        """Add an element that stands for a row of a third tool's file, under that row's name."""
        numbers = {column: float(cell) if type(cell) is int else cell for column, cell in cells.items()}
        row = self[table].add(float(len(self[table].rows)), {"name": source.name} | numbers, source.origin)
        self._indices.setdefault(source, row.index)
        return row

    def add_line(self, source: Row, z_ohm: complex, c_nf: float, km: float | None, **cells: Any) -> Row:
        """As `add`, for a line that is given by its whole impedance and may have no length."""
        per = km or 1
        per_km = {"r_ohm_per_km": z_ohm.real / per, "x_ohm_per_km": z_ohm.imag / per, "c_nf_per_km": c_nf / per}
        row = self.add("line", source, length_km=per, **per_km, **cells)
        row.extra["length_km"] = km or None
        return row

    def index_of(self, source: Row | None) -> Key | None:
        """The index of the first element that was added for this row."""
        return self._indices.get(source) if source else None

    def option(self, name: str, default: Any) -> Any:
        return plain(self.options.get(name, default))

    def bus(self, row: Row, column: str = "bus") -> str | None:
        """The id of the bus that a row names, if it is in service."""
        bus = row.refers_to(column, self["bus"])
        return self.bus_ids.get(bus.index) if bus else None

    def unread(self) -> Iterator[str]:
        """The names of the non-empty tables that the import has not used."""
        for name, value in self.fields.items():
            is_known = name in self.tables or name.startswith(("res_", "_", "std_types", "profiles", "user_pf"))
            if not is_known and _holds_data(value):
                yield name


def _holds_data(value: Any) -> bool:
    if not isinstance(value, dict):
        return False
    content = value.get("_object")
    if value.get("_class") in ("DataFrame", "GeoDataFrame") and isinstance(content, str):
        return not re.search(r'"(data|features)": ?\[\]', content)
    return any(isinstance(part, dict) for part in value.values())


def unpacked(name: str, packed: Any) -> tuple[list[Any], list[float], list[list[Any]]]:
    content = packed.get("_object", packed) if isinstance(packed, dict) else None
    match parsed(content, f"net.{name}") if isinstance(content, str) else content:
        case {"columns": list(columns), "index": list(index), "data": list(data)}:
            pass
        case {"features": list(features)} if all(isinstance(feature, dict) for feature in features):  # from GeoPandas
            columns, index = ["geo"], [feature.get("id") for feature in features]
            data = [[feature.get("geometry")] for feature in features]
        case dict(by_column) if all(isinstance(cells, dict) for cells in by_column.values()):  # early version 2
            columns, index = list(by_column), list(next(iter(by_column.values()), {}))
            is_full = all(len(cells) == len(index) for cells in by_column.values())
            data = [[cells.get(key) for cells in by_column.values()] for key in index if is_full]
        case _:
            columns, index, data = [], [None], []
    index = [float(key) if isinstance(key, str) and re.fullmatch("[0-9]{1,15}", key) else key for key in index]
    fits = all(isinstance(row, list) and len(row) == len(columns) for row in data)
    if not (fits and len(index) == len(data) and all(isinstance(key, float) and math.isfinite(key) for key in index)):
        raise InputError.of("This is not a table with numbered rows.", _SAVE_AGAIN, f"net.{name}")
    return columns, index, data
