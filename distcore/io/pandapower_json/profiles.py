"""The time series of a pandapower network: SimBench's profiles, and the data of a ConstControl."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from distcore.arrays import Array
from distcore.case.cells import as_text
from distcore.case.profiles import CONSTANT
from distcore.errors import InputError
from distcore.io.elements import Row
from distcore.io.imported_profiles import Series
from distcore.io.pandapower_json.document import Net, unpacked

PROFILE_COLUMNS = {"p_mw": "profile", "q_mvar": "q_profile"}
_PLANTS = ("renewables", "powerplants")
_KINDS = {"load": ("load",), "sgen": _PLANTS, "gen": _PLANTS, "storage": ("storage",)}  # the keys of net.profiles


def follow_profiles(net: Net) -> None:
    """Give each element the relative profile that its column `profile` names."""
    packed = given if isinstance(given := net.fields.get("profiles"), dict) else {}

    @functools.cache
    def series(kind: str) -> Series | None:
        try:
            return series_of(f"profiles.{kind}", packed[kind]) if kind in packed else net.series.get(kind)
        except InputError:  # the network is still usable, and each element that needs the table is named
            return None

    @functools.cache
    def added(table: str, name: str) -> str:
        for own in filter(None, map(series, _KINDS[table])):
            if (values := own.values(name)) is not None:
                return net.builder.profiles.add(name, values, own.times)
        return ""

    for table in _KINDS:
        for row in net[table]:
            if (name := row.text("profile")) in ("", "NULL"):
                continue
            active, reactive = (f"{name}_pload", f"{name}_qload") if table == "load" else (name, "")
            if found := added(table, active) or added(table, name):
                # SimBench varies only the kW of a generator.
                row.extra |= {"profile": found, "q_profile": added(table, reactive) if reactive else CONSTANT}
            else:
                net.builder.leave_out(
                    "element", row.name, "The profile of {} is not in the file, so it stays constant."
                )


def series_of(name: str, packed: Any) -> Series:
    """A data frame in JSON. Its times are in a column `time`, or else in its index."""
    columns, index, data = unpacked(name, packed)
    places = {as_text(column): place for place, column in enumerate(columns)}

    def values(column: str) -> Array | None:
        if column not in places or not data:
            return None
        return np.array([cell if type(cell := row[places[column]]) is float else math.nan for row in data])

    return Series([row[places["time"]] for row in data] if "time" in places else index, values)


def follow_powers(net: Net, row: Row, column: str, powers: Array, times: Any, keeps_value: bool) -> None:
    """Make a column of an element follow a series. It takes the series' peak, unless it keeps a value other than 0."""
    own = row.number(column, 1 if column == "scaling" else 0) if keeps_value else 0
    suffix = " kvar" if column == "q_mvar" else ""
    row.cells[column], name = net.builder.profiles.add_powers(row.name + suffix, powers, times, own)
    if not own and name != CONSTANT:
        net.builder.convert("element", row.name, "The power of {} is the peak of its own time series.")
    if column == "scaling":
        row.extra |= {"profile": name, "q_profile": name}
    else:
        row.extra = {"q_profile": CONSTANT} | row.extra | {PROFILE_COLUMNS[column]: name}
