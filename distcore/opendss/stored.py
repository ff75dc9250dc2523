"""The model as a table of a case. It is as untrusted as an upload, so it is parsed and allow-listed on each reading."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

import pandas as pd

from distcore.case.model import Case, cached_per_case
from distcore.case.schema import OPENDSS, TABLES
from distcore.errors import InputError, ValidationIssue
from distcore.opendss.language import MODELLED, Refusal
from distcore.opendss.model import SOURCE, Model, Row, commands_with_elements
from distcore.opendss.script import Script

_COLUMNS = ["command", "table", "id", "imported"]
_REMEDY = "Import the script again. This table is not meant to be edited."
Cells = dict[str, str | float]


def model_table(model: Model, tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The model's commands, and then the rows of the balanced equivalent as they are now, by which edits are known."""
    rows = []
    for command, element in commands_with_elements(model):
        row = element.row if element and command.startswith("new") else None
        if command.startswith("setkvbase") and (home := model.folded.get(command.split()[1].removeprefix("bus="))):
            row = ("buses", home)
        rows.append((command, *(row or ("", "")), ""))
    for name, table in tables.items():
        for cells in table.drop(columns=["x", "y", "lon", "lat"], errors="ignore").to_dict("records"):
            row_id = cells.pop(TABLES[name].key[0])
            given = {column: cell for column, cell in cells.items() if pd.notna(cell) and cell != ""}
            rows.append(("", name, row_id, json.dumps(given, ensure_ascii=False)))
    return pd.DataFrame(rows, columns=_COLUMNS).assign(step=[str(step + 1) for step in range(len(rows))])


def model_of(case: Case) -> Model | None:
    """The model as it was imported, without later edits of the tables. None if the case is not from a script."""
    return _stored(case)[0]


def imported_rows(case: Case, table: str) -> dict[str, Cells]:
    """The rows of a table as they were imported, by id, without blank cells and positions. Flags are yes or no."""
    return _stored(case)[1].get(table, {})


@cached_per_case
def _stored(case: Case) -> tuple[Model | None, dict[str, dict[str, Cells]]]:
    table = case._given[OPENDSS.name]
    return (
        _parsed(tuple(zip(*(table[column].tolist() for column in _COLUMNS), strict=True))) if len(table) else (None, {})
    )


@lru_cache(4)  # the edits of a case share one model
def _parsed(rows: tuple[tuple[str, str, str, str], ...]) -> tuple[Model, dict[str, dict[str, Cells]]]:
    script, imported = _StoredScript(), dict[str, dict[str, Cells]]()
    stands_in: dict[str, Row] = {}
    folded: dict[str, str] = {}
    for number, (command, table, row_id, cells) in enumerate(rows, 2):
        script.origin = f"{OPENDSS.name}, row {number}"
        try:
            script.run(command)
            if script.active and script.active.kind not in MODELLED:
                raise Refusal(f"The class {script.active.kind} is not allowed here.")
            if cells:
                imported.setdefault(table, {})[row_id] = _cells(table, cells)
            elif table and command.startswith("new") and script.active:
                stands_in[f"{script.active.kind}.{script.active.name}"] = (table, row_id)
            elif table and script.base_kv:
                folded[next(reversed(script.base_kv))] = row_id
        except Refusal as refusal:
            column = "imported" if cells and not command else "command"
            raise InputError([ValidationIssue(refusal.problem, _REMEDY, OPENDSS.name, number, column)]) from None
    model = script.model()
    if not model.name or SOURCE not in model.by_label:
        raise InputError.of("The model has no circuit.", _REMEDY, OPENDSS.name)
    elements = tuple(replace(element, row=stands_in.get(element.label)) for element in model.elements)
    return replace(model, elements=elements, folded=folded), imported


class _StoredScript(Script):
    def leave_out(self, what: str, has_effect: bool) -> None:
        raise Refusal(f"A stored model may not have {what}.")


def _cells(table: str, text: str) -> Cells:
    kinds = {c.name: float if c.kind == "number" else str for c in TABLES[table].columns} if table in TABLES else {}
    try:
        cells = json.loads(text, parse_int=float)
    except (ValueError, RecursionError):
        cells = None
    if not isinstance(cells, dict) or any(type(cell) is not kinds.get(column) for column, cell in cells.items()):
        raise Refusal("These are not the cells of a row.")
    return cells
