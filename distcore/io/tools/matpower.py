"""MATPOWER's matrices as sheets or CSV files, with its column names or with none."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from distcore.case.cells import as_text, is_number, plain_name
from distcore.case.model import Case
from distcore.case.parsing import cell_at
from distcore.errors import InputError
from distcore.io.elements import ElementTable
from distcore.io.matpower.columns import BRANCH, BUS, GEN
from distcore.io.matpower.network import case_of_matrices
from distcore.io.matpower.script import Value
from distcore.io.tools.sheets import Sheets, header_row, headers_of, title_of
from distcore.io.upload import Source

_COLUMNS = {"bus": BUS, "branch": BRANCH, "gen": GEN}
# The names in the comments of case files, where they are not those of the constants
_OTHER_NAMES = {
    "bus": {"type": "BUS_TYPE", "area": "BUS_AREA"},
    "branch": {"r": "BR_R", "x": "BR_X", "b": "BR_B", "ratio": "TAP", "angle": "SHIFT", "status": "BR_STATUS"},
    "gen": {"bus": "GEN_BUS", "status": "GEN_STATUS"},
}
_SIGNATURES = {
    "bus": {"BUS_I", "BUS_TYPE", "PD", "QD", "GS", "BS", "BASE_KV"},
    "branch": {"F_BUS", "T_BUS", "BR_R", "BR_X", "BR_B"},
    "gen": {"GEN_BUS", "PG", "QG", "VG"},
}
_FEWEST_COLUMNS = {"bus": 13, "branch": 11, "gen": 10}  # of a matrix without a header
_TITLES = {"bus": "bus(es)?", "branch": "branch(es)?|lines?", "gen": "gens?|generators?"}
_DEFAULTS = {"VM": 1, "BR_STATUS": 1, "GEN_STATUS": 1, "QMAX": math.inf, "QMIN": -math.inf, "PMAX": math.inf}
_HIGHEST_KA = 20  # no distribution network draws more at its highest voltage


def read_matpower_tables(sheets: Sheets) -> Case | None:
    found = {name: [source for source in sheets.sources if _holds(source, name)] for name in _COLUMNS}
    if len(found["bus"]) != 1 or len(found["branch"]) != 1 or len(found["gen"]) > 1:
        return None
    tables = {name: _table(sheets, sources[0], name) for name, sources in found.items() if sources}
    fields: dict[str, Value] = {name: _matrix(table, _COLUMNS[name]) for name, table in tables.items()}
    sheets.builder.raise_issues()
    demand_mw = sum(bus.number("PD") for bus in tables["bus"])
    kv = max((bus.number("BASE_KV") for bus in tables["bus"]), default=0)
    if 0 < kv < 100 and demand_mw / (math.sqrt(3) * kv) > _HIGHEST_KA:
        return None  # many papers keep these headers for kW and ohms, so the units have to be worked out
    for name, table in tables.items():
        sheets.question_columns(table, "|".join([*_COLUMNS[name], "column 1", "bus|branch|gen|id|(bus_)?name"]))
    fields["baseMVA"] = np.array([[_base_mva(sheets)]])
    if any(bus.text("bus_name") for bus in tables["bus"]):
        fields["bus_name"] = [bus.text("bus_name") for bus in tables["bus"]]
    sheets.pass_over(r"(.*_)?(gencost|bus_name|branch_name|gen_name|version)", "Not read: {}.")
    origins = {name: [row.origin for row in table] for name, table in tables.items()}
    return case_of_matrices(fields, sheets.builder, origins)


def _column(header: str, matrix: str) -> str:
    squashed = re.sub(r"^%|[\s_]", "", header)
    names = {name.replace("_", "").lower(): name for name in _COLUMNS[matrix]} | _OTHER_NAMES[matrix]
    return names.get(squashed, header)


def _holds(source: Source, matrix: str) -> bool:
    headers = headers_of(source)
    if len(headers) >= _FEWEST_COLUMNS[matrix] and all(map(is_number, headers)):
        return bool(
            re.search(
                rf"(^|_)({_TITLES[matrix]})(_?data)?_?[0-9]*(bus|bw)?$|^[0-9]+({_TITLES[matrix]})$", title_of(source)
            )
        )
    return _SIGNATURES[matrix] <= {_column(header, matrix) for header in headers}


def _table(sheets: Sheets, source: Source, matrix: str) -> ElementTable:
    if not all(map(is_number, headers_of(source))):
        return sheets.table(source, matrix, rename=lambda header: _column(header, matrix))
    sheets.used.add(source)
    header: list[object] = [*_COLUMNS[matrix]]
    first = header_row(source)
    headed = replace(source, head=[header], rows=lambda: iter([header, *sheets.upload.read(source)[first:]]))
    table = sheets.table(headed, matrix, rename=str.upper)
    for row in table:
        row.origin = replace(row.origin, row=(row.origin.row or 0) + first - 1)
    return table


def _matrix(table: ElementTable, columns: Mapping[str, int]) -> np.ndarray:
    """The input columns. One that the sheet lacks takes its neutral value, and a limit may be blank."""
    names, values = list(columns)[:13], []
    for row in table:
        for name in names:
            is_limit = name.startswith(("RATE", "ANG")) or name.endswith(("MIN", "MAX"))
            cell = row.cell(name)
            is_needed = name in _SIGNATURES[table.name] or (name.endswith("STATUS") and name in table.headers)
            default = None if is_needed else _DEFAULTS.get(name, 0)
            values.append(cell if is_limit and isinstance(cell, float) else row.number(name, default))
    return np.array(values, float).reshape(-1, len(names))


def _base_mva(sheets: Sheets) -> float:
    """The base power: beside or below a cell that says baseMVA, alone in a file of that name, or from the user."""
    given = sheets.builder.options.base_kva
    for source in (source for source in sheets.sources if source not in sheets.used):
        rows = [*source.head, []]
        candidates = [cell for row in rows for cell in row] if title_of(source).endswith("basemva") else []
        for number, row in enumerate(rows):
            for place in (
                place for place, cell in enumerate(row) if re.fullmatch("(mpc_)?base_?mva", plain_name(cell))
            ):
                candidates += [cell_at(row, place + 1), cell_at(rows[number + 1], place)]
        texts = [as_text(cell).replace(",", ".") for cell in candidates]
        if own := next((float(text) for text in texts if re.fullmatch(r"[0-9]{1,9}(\.[0-9]*)?", text)), 0):
            if given and not math.isclose(given, 1e3 * own):
                problem = f"The base power is {own:g} MVA here, but {given:g} kVA was given."
                raise InputError.of(problem, "Correct one of the two.", source.name)
            sheets.used.add(source)
            return own
    if not given:
        problem = "The tables have MATPOWER's columns, which are in per unit, but give no base power."
        raise InputError.of(problem, "Give it with --base-kva, or add a sheet with baseMVA and its value.")
    return given / 1e3
