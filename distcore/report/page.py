"""The report as one HTML file, with no scripts and no external resources."""

from __future__ import annotations

import base64
import datetime
import functools
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import jinja2
import pandas as pd
import plotly.graph_objects as go
from markupsafe import Markup, escape

import distcore
from distcore.case.model import Case
from distcore.case.notes import warnings_about
from distcore.case.profiles import with_profiles
from distcore.case.schema import USER_TABLES
from distcore.io.saving import case_zip
from distcore.project import comparison, scenarios
from distcore.project.model import Project
from distcore.project.summary import ORDER
from distcore.report.contents import contents_of, origin_of, settings_table
from distcore.report.first_page import first_page_of
from distcore.report.svg_renderer import svg_of
from distcore.results.case_changes import changes_sentence
from distcore.results.glossary import EVERYDAY, GLOSSARY, explained, terms_in
from distcore.results.map_view import MapView
from distcore.results.network import defaults_table, table_title
from distcore.results.sentences import WITH_UNIT
from distcore.results.tables import cells_of, with_currency
from distcore.studies.base import view_of
from distcore.words import counted

_WIDTH_PX, _CHART_PX = 860, 210
_MAX_ROWS, _MAX_ACTION_ROWS = 10, 1000
_ACTION_TABLES = (
    "Switching order",
    "Fewer operations",
    "Switches to automate",
    "Switching",
    "Investments",
    "If nothing is built",
    "Why each is needed",
    "Spending by year",
    "Stages",
    "Feeders",
    "Sections",
    "Transfers",
    "Levels",
    "Energy",
)  # of no use if cut short


class _HtmlTable(NamedTuple):
    headers: list[str]
    is_number: list[bool]
    rows: list[tuple[str, ...]]
    rows_left_out: int


def report_html(project: Project) -> str:
    contents = contents_of(project)
    shown = [chapter.view for chapter in contents.chapters] + [view_of(run) for run in project.internals.pins.values()]
    used = {term for view in shown for term in view.terms}
    used |= set(terms_in(*(f"{view.card.sentence} {' '.join(view.captions.values())}" for view in shown)))
    used |= set(terms_in(*(GLOSSARY[term] for term in used)))
    new_terms, known = [], set(EVERYDAY)
    for chapter in contents.chapters:  # each is explained where it first appears, and again in the glossary
        new_terms.append([term for term in chapter.view.terms if term not in known])
        known.update(new_terms[-1])
    today = datetime.date.today()
    return _template().render(
        project=project,
        case=project.case,
        first_comparison=len(contents.chapters) + bool(project.variants) + 1,
        contents=contents,
        page=first_page_of(contents),
        new_terms=new_terms,
        glossary={term: meaning for term, meaning in GLOSSARY.items() if term in used},
        date=f"{today.day} {today:%B %Y}",
        version=distcore.__version__,
    )


@functools.cache
def _template() -> jinja2.Template:
    pages = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    helpers: list[Callable[..., object]] = [_grid, _unbroken, _map, _chart, _has_large_profiles, _zip_address]
    helpers += [_row_counts, _defaults, changes_sentence, counted, explained, origin_of, settings_table]
    helpers += [view_of, warnings_about]
    pages.globals |= {helper.__name__.lstrip("_"): helper for helper in helpers}
    pages.globals |= {"comparison": comparison, "scenarios": scenarios, "ORDER": ORDER}
    return pages.get_template("report.html")


def _grid(table: pd.DataFrame, title: str = "", currency: str = "") -> _HtmlTable:
    """A table's cells as text. One with a title is cut to its first rows; the workbook has them all."""
    most = len(table) if not title else _MAX_ACTION_ROWS if title in _ACTION_TABLES else _MAX_ROWS
    shown = table if len(table) <= most + 2 else table.head(most)
    columns = {header: cells for header, values in shown.items() if any(cells := cells_of(header, values)) or not title}
    is_number = [pd.api.types.is_numeric_dtype(table[header]) for header in columns]
    headers = [with_currency(header, currency) for header in columns]
    return _HtmlTable(headers, is_number, list(zip(*columns.values(), strict=True)), len(table) - len(shown))


def _unbroken(sentence: str) -> Markup:
    """Keeps each number on one line with its unit."""
    return Markup(WITH_UNIT.sub(r'<span class="whole">\g<0></span>', str(escape(sentence))))


def _map(view: MapView) -> Markup:
    return Markup(svg_of(view.figure(width_px=_WIDTH_PX), view.caption, _WIDTH_PX))


def _chart(figure: go.Figure, title: str, is_wide: bool) -> Markup:
    has_rows = any(trace.type == "heatmap" for trace in figure.data)
    height_px = min(max(0.7 * figure.layout.height, _CHART_PX), 700) if has_rows else _CHART_PX
    return Markup(svg_of(figure, title, _WIDTH_PX if is_wide else _WIDTH_PX // 2 - 12, int(height_px)))


def _has_large_profiles(case: Case) -> bool:
    return case._profiles is not None and case._profiles.values.size > 1_000_000


def _zip_address(case: Case) -> str:
    case = with_profiles(case, None) if _has_large_profiles(case) else case
    return f"data:application/zip;base64,{base64.b64encode(case_zip(case)).decode()}"


def _row_counts(case: Case) -> str:
    counts = {name: len(case.table(name)) for name in USER_TABLES if name != "settings"}
    return " · ".join(f"{table_title(name)}: {count:,}" for name, count in counts.items() if count)


def _defaults(case: Case) -> list[str]:
    """The defaults in use, one line for each table but the settings."""
    lines, defaults = [], defaults_table(case)
    for table in (table for table in USER_TABLES.values() if table.name != "settings"):
        rows = defaults.loc[defaults["Table"] == table_title(table.name), ["Column", "Assumed", "Where"]].to_numpy()
        words = " · ".join(
            f"{label}: {assumed}" + (f" ({where})" if " of " in where else "") for label, assumed, where in rows
        )
        lines += [f"{table_title(table.name)}. {words}"] if words else []
    return lines
