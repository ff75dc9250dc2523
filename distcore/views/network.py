"""A case and its power flow in figures and tables."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace

import pandas as pd

from distcore.case.branches import branches_of
from distcore.case.cells import as_text
from distcore.case.model import Case
from distcore.case.notes import assumed_defaults
from distcore.case.schema import SETTING_VALUES, TABLES
from distcore.errors import Fault
from distcore.io import mapping
from distcore.powerflow.result import PowerFlow
from distcore.views import palette
from distcore.views.hover import bus_facts, line_facts
from distcore.views.network_map import Element, Mark, id_of
from distcore.views.sentences import kilowatts, percent
from distcore.views.tables import readable
from distcore.words import quoted


def totals(case: Case, flow: PowerFlow | None) -> dict[str, str]:
    """Those that the case has data for."""
    buses, status, units = case.table("buses"), case.table("lines")["status"], case.table("generators")
    figures = {
        "Buses": f"{len(buses):,}",
        "Lines (open)": f"{(status != 'candidate').sum():,} ({(status == 'open').sum():,})",
        "Peak demand": kilowatts(buses["p_kw"].sum()),
        "Generation": kilowatts(units["p_kw"].sum()) if len(units) else "",
    }
    if flow and flow.lowest_voltage_pu is not None:
        figures["Losses"] = kilowatts(flow.losses_kw)
        figures["Unserved"] = kilowatts(flow.unserved_kw) if flow.unserved_kw else ""
        figures["Lowest voltage"] = f"{flow.lowest_voltage_pu:.3f} pu"
        figures["Highest loading"] = "" if flow.highest_loading is None else percent(flow.highest_loading)
    return {label: value for label, value in figures.items() if value}


def flow_tables(flow: PowerFlow) -> dict[str, pd.DataFrame]:
    tables = {"Buses": flow.buses, "Lines": flow.lines, "Substations": flow.substations, "Generators": flow.generators}
    return {title: table.reset_index() for title, table in tables.items() if len(table)}


def workbook_sheets(tables: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    return {title: readable(table) for title, table in tables.items() if len(table)}


def ends_of(case: Case, lines: Iterable[str | None]) -> list[str]:
    table = branches_of(case)
    ends = dict(zip(table["line"], table["from_bus"] + " and " + table["to_bus"], strict=True))
    return [ends.get(line, "") for line in lines]


def table_title(name: str) -> str:
    return name.replace("_", " ").capitalize()


def meanings(table: str) -> dict[str, str]:
    """What an uploaded header can be. Without the units, which are chosen apart."""
    labels = mapping.columns_of(table)
    bare = {column: label.split(" (")[0] + ", reactive" * label.endswith("(kvar)") for column, label in labels.items()}
    uses = Counter(bare.values())
    return labels | {
        column: text for column, text in bare.items() if mapping.units_of(table, column) and uses[text] == 1
    }


def blanks_sentence(name: str) -> str:
    """What the empty cells of a table stand for."""
    columns = [column for column in TABLES[name].columns if column.blank_means and not column.required]
    meanings = " · ".join(f"{column.label}: {column.blank_means}" for column in columns)
    return f"An empty cell means: {meanings}." if columns and name != "settings" else ""


def defaults_table(case: Case) -> pd.DataFrame:
    """The defaults in use, under the editor's headers."""
    defaults = assumed_defaults(case)
    tables = TABLES | {"settings": SETTING_VALUES}
    labels = [tables[name].column(column).label for name, column in defaults[["Table", "Column"]].to_numpy()]
    return defaults.assign(Table=defaults["Table"].map(table_title), Column=labels)


def faults_as_edited(faults: Iterable[Fault], tables: Mapping[str, pd.DataFrame]) -> tuple[list[Fault], list[str]]:
    """The faults under the editor's headers, and the id of each one's row, since the editor shows no row numbers."""
    cells = {name: table[list(TABLES[name].key)].to_numpy() for name, table in tables.items()}
    labelled, rows = [], []
    for fault in faults:
        labels = {column.name: column.label for column in TABLES[fault.table].columns} if fault.table else {}
        labelled.append(replace(fault, table=table_title(fault.table), column=labels.get(fault.column, fault.column)))
        keys = zip(TABLES[fault.table].key, cells[fault.table][fault.row - 2], strict=True) if fault.row else ()
        ids = ", ".join(f"{key} {quoted(text)}" for key, cell in keys if (text := as_text(cell)))
        rows.append(ids or "a row without an id" * bool(fault.row))
    return labelled, rows


def selection_text(case: Case, flow: PowerFlow | None, element: Element, row: int) -> str:
    return " · ".join((bus_facts if element == "bus" else line_facts)(case, flow)[row])


def selection_mark(case: Case, element: Element, row: int) -> Mark:
    name = id_of(case, element, row)
    return Mark("Selected", element, [name], "diamond-open", palette.OPENED)
