"""The report's tables, whole, as one workbook."""

from __future__ import annotations

import re
from collections.abc import Mapping

import pandas as pd

from distcore.case.schema import USER_TABLES
from distcore.io.workbook import write_workbook
from distcore.project.comparison import figure_table, input_table
from distcore.project.model import Project
from distcore.project.scenarios import compare_variants
from distcore.report.contents import contents_of, origin_of, settings_table
from distcore.results.glossary import GLOSSARY
from distcore.results.network import table_title
from distcore.results.view import workbook_of
from distcore.studies.base import view_of

_MAX_LETTERS = 31  # in a sheet's name


def report_workbook(project: Project) -> bytes:
    contents = contents_of(project)
    results = [(c.key.capitalize().replace("Dg", "DG"), c.title, c.view, c.origin) for c in contents.chapters]
    results += [
        (f"Pin {n}", f"{run.request.study.title}, pinned as “{name}”", view_of(run), origin_of(run, project.case))
        for n, (name, run) in enumerate(project.internals.pins.items(), 1)
    ]
    summary = [
        (title, view.card.figure, view.headline, view.proof, f"{view.why_outdated} {origin}".strip())
        for _, title, view, origin in results
    ]
    summary += [
        (left.study.title, "No answer" if left.was_tried else "", left.reason, "", "") for left in contents.omissions
    ]
    # Each table with the short name of its group, what it belongs to, and its title.
    tables = [(key, title, *sheet) for key, title, view, _ in results for sheet in workbook_of(view).items()]
    brief = contents.summary
    actions = [(a.what, a.gain, a.cost, a.basis, a.caution) for a in brief.actions]
    first_page = {
        "State": pd.DataFrame({"State": [brief.state, brief.state_detail]}),
        "Actions": pd.DataFrame(actions, columns=["Action", "Gain", "What it costs", "Basis", "Caution"]),
        "Risks": pd.DataFrame({"Risk": [risk.what for risk in brief.risks]}),
        "Assumptions": pd.DataFrame({"Assumption": brief.assumptions}),
    }
    tables[:0] = [("", "The first page", *part) for part in first_page.items() if len(part[1])]
    tables += [("", "", "Scenarios", compare_variants(project))] if project.variants else []
    for number, (title, runs) in enumerate(contents.comparisons, 1):
        parts = {"Key figures": figure_table(runs), "Inputs that differ": input_table(runs)}
        tables += [(f"Compare {number}", f"Comparison: {title}", *part) for part in parts.items() if len(part[1])]
    options = [(s.title, f"Case {s.case_number}", *option) for s in contents.sources for option in s.options.items()]
    tables.append(("", "Inputs", "Options", pd.DataFrame(options, columns=["Result", "Case", "Option", "Value"])))
    for number, case in enumerate(contents.cases, 1):
        given = {table_title(name): case.given(name) for name in USER_TABLES} | {"Settings": settings_table(case)}
        tables += [(f"Case {number}", f"Case {number}: {case.name}", *part) for part in given.items() if len(part[1])]
    tables.append(("", "", "Glossary", pd.DataFrame(GLOSSARY.items(), columns=["Term", "Meaning"])))

    sheets: dict[str, pd.DataFrame] = {}
    for group, _, title, table in tables:
        sheets[_sheet_name(f"{group} - {title}" if group else title, sheets)] = table
    index = [(name, owner, title, len(table)) for name, (_, owner, title, table) in zip(sheets, tables, strict=True)]
    first = {
        "Summary": pd.DataFrame(summary, columns=["Study", "In short", "Result", "AC check and gap", "Note"]),
        "Contents": pd.DataFrame(index, columns=["Sheet", "Belongs to", "Table", "Rows"]),
    }
    return write_workbook(first | sheets)


def _sheet_name(wanted: str, taken: Mapping[str, object]) -> str:
    name = wanted if len(wanted) <= _MAX_LETTERS else re.sub(r"\W+\w*$", "", wanted[: _MAX_LETTERS + 1])
    return name if name not in taken else f"{name[: _MAX_LETTERS - 5]} {len(taken)}"
