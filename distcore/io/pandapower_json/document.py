"""The tables of a pandapower file, and their cells with checks."""

from __future__ import annotations

import json
import math
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from distcore.case.cells import as_text
from distcore.case.size_limits import MAX_NESTING
from distcore.errors import InputError, ValidationIssue
from distcore.io.case_builder import CaseBuilder, Origin, clean_name, decoded
from distcore.words import quoted

_SAVE_AGAIN = "Save the network with pandapower.to_json, without encryption."
# pandapower's names for our columns
# fmt: off
_OWN_NAMES = {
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


class Row:
    """One element. An invalid cell is logged and read as a harmless value, so that all issues are found in one pass."""

    def __init__(self, table: NetTable, index: float, cells: list[Any]) -> None:
        self.table, self.index, self._cells = table, index, cells

    @property
    def origin(self) -> Origin:
        return Origin(f"net.{self.table.name}, index {as_text(self.index)}", None, _OWN_NAMES)

    @property
    def name(self) -> str:
        """The element's name. The index is added if the name is not unique, and used instead if there is none."""
        name, index = self.text("name"), as_text(self.index)
        if name:
            return name if self.table.name_counts[name] == 1 else f"{name} ({index})"
        return index if self.table.name in ("bus", "line") else f"{self.table.name} {index}"

    @property
    def in_service(self) -> bool:
        return self.flag("in_service", True)

    def cell(self, column: str) -> Any:
        place = self.table.columns.get(column)
        value = None if place is None else self._cells[place]
        return None if isinstance(value, float) and math.isnan(value) else value

    def text(self, column: str) -> str:
        return clean_name(value) if isinstance(value := self.cell(column), str | float) else ""

    def flag(self, column: str, default: bool = False) -> bool:
        value = self.cell(column)
        if value not in (None, True, False):
            self.reject(column, f"{quoted(value)} is not understood.", "Enter true or false.")
        return default if value is None else bool(value)

    def number(self, column: str, default: float | None = None, *, positive: bool = False) -> float:
        value = self.cell(column)
        if value is None and default is not None:
            return default
        if isinstance(value, float) and (1e-9 if positive else -1e12) <= value <= 1e12:
            return value
        problem = "There is no value." if value is None else f"{quoted(as_text(value))} does not fit."
        self.reject(column, problem, "Enter a number above 0." if positive else "Enter a number.")
        return 1.0

    def optional(self, column: str) -> float | None:
        """A limit or a size, which pandapower leaves empty or makes huge where there is none."""
        return value if isinstance(value := self.cell(column), float) and abs(value) < 1e9 else None

    def refers_to(self, column: str, table: NetTable) -> Row | None:
        value = self.cell(column)
        if isinstance(value, float) and value in table.rows:
            return table.rows[value]
        self.reject(column, f"{quoted(as_text(value))} is not an index of net.{table.name}.", "Correct it.")
        return None

    def reject(self, column: str, problem: str, remedy: str) -> None:
        self.table.issues.append(self.origin.issue(problem, remedy, column))


class NetTable:
    def __init__(self, name: str, packed: Any, issues: list[ValidationIssue]) -> None:
        self.name, self.issues = name, issues
        columns, index, data = _unpacked(name, packed) if packed is not None else ([], [], [])
        self.columns = {column: place for place, column in enumerate(columns) if isinstance(column, str)}
        self.rows = {key: Row(self, key, cells) for key, cells in zip(index, data, strict=True)}
        if len(self.rows) < len(index):
            raise InputError.of("Two rows have the same index.", "Give each row its own.", f"net.{name}")
        self.name_counts = Counter(row.text("name") for row in self)

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows.values())


class Net:
    """A pandapower network. Tables are unpacked on first use, so that profiles and results cost nothing."""

    def __init__(self, content: bytes, builder: CaseBuilder) -> None:
        fields = parsed(decoded(content))
        if isinstance(fields, dict) and "_object" in fields:
            fields = parsed(inner) if isinstance(inner := fields["_object"], str) else inner
        if not (isinstance(fields, dict) and isinstance(fields.get("bus"), dict)):
            raise InputError.of("The JSON is not a pandapower network: it has no table bus.", _SAVE_AGAIN)
        version = clean_name(fields.get("version"))
        if version.startswith(("0.", "1.")):
            remedy = "Open it in pandapower 2 or 3 and save it again."
            raise InputError.of(f"The file is from pandapower {quoted(version)}, which had other units.", remedy)
        self.fields: dict[str, Any] = fields
        self.builder = builder
        self.bus_ids: dict[float, str] = {}  # of the buses in service, by index
        self._tables: dict[str, NetTable] = {}

    def __getitem__(self, name: str) -> NetTable:
        if name not in self._tables:
            self._tables[name] = NetTable(name, self.fields.get(name), self.builder.issues)
        return self._tables[name]

    def bus(self, row: Row, column: str = "bus") -> str | None:
        """The id of the bus that a row names, if it is in service."""
        bus = row.refers_to(column, self["bus"])
        return self.bus_ids.get(bus.index) if bus else None

    def unread(self) -> Iterator[str]:
        """The names of the non-empty tables that the import has not used."""
        for name, value in self.fields.items():
            if name not in self._tables and not name.startswith(("res_", "_", "std_types")) and _holds_data(value):
                yield name


def _holds_data(value: Any) -> bool:
    if not isinstance(value, dict):
        return False
    content = value.get("_object")
    if value.get("_class") in ("DataFrame", "GeoDataFrame") and isinstance(content, str):
        return not re.search(r'"(data|features)": ?\[\]', content)
    return any(isinstance(part, dict) for part in value.values())


def _unpacked(name: str, packed: Any) -> tuple[list[Any], list[float], list[list[Any]]]:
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
