"""What the study commands have in common."""

from __future__ import annotations

import argparse
import contextlib
import json
import signal
import sys
import threading
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import pandas as pd

from distcore.case.model import Case
from distcore.case.notes import warnings_about
from distcore.case.profiles import with_synthetic_profiles
from distcore.case.schema import SETTING_VALUES
from distcore.cli import status
from distcore.io.loading import load_case
from distcore.io.options import GUESSED
from distcore.io.summary import import_summary
from distcore.results.tables import as_text_table, key_figure_table

if TYPE_CHECKING:
    from distcore.results.view import ResultView
    from distcore.studies.base import Study

_MAX_CONVERSIONS_SHOWN = 12


def given_settings(options: argparse.Namespace) -> dict[str, Any]:
    """The settings that flags give in place of the case's. Of several N-1 flags, the strictest holds."""
    n_1 = max(options.n_1 or (), key=SETTING_VALUES.column("n_1").choices.index, default=None)
    limits = {"vmin_pu": options.vmin, "vmax_pu": options.vmax, "max_loading": options.max_loading}
    limits |= {"emergency_rating": options.emergency_rating, "n_1": n_1}
    return {name: value for name, value in limits.items() if value is not None}


def read_case(options: argparse.Namespace, path: str = "") -> Case:
    """The command's case, or another that is read with the same flags."""
    status.show(f"Reading {path or options.case}")
    names = "guess", "source_buses", "kv", "base_kva", "snap_m", "ignore", "matching", "master", "switches"
    case = load_case(path or options.case, **{name: getattr(options, f"import_{name}") for name in names})
    if given := given_settings(options):
        case = case.with_settings(**given)
    if options.synthetic_profiles:
        case = with_synthetic_profiles(case)
    if case.converted or case.ignored:
        _print_import_summary(case)
    for warning in warnings_about(case):
        print(f"Warning: {warning}", file=sys.stderr)
    if getattr(options, "defaults", False):
        from distcore.studies.planning_defaults import with_planning_defaults

        case = with_planning_defaults(case)
    return case


def _print_import_summary(case: Case) -> None:
    """Print the totals and the conversions. What was ignored is printed with the warnings."""
    summary = import_summary(case)
    conversions = [note for note in summary.converted if not note.startswith(GUESSED)]
    guesses = [note for note in summary.converted if note.startswith(GUESSED)]
    lines = [f"Read {summary.totals}", *guesses, *conversions[:_MAX_CONVERSIONS_SHOWN]]
    if (more := len(conversions) - _MAX_CONVERSIONS_SHOWN) > 0:
        lines.append(f"... and {more:,} more; the Network page lists them all.")
    print("\n  ".join(lines), file=sys.stderr)


def print_json(answer: dict[str, Any]) -> None:
    if answer.get("is_complete") is False:  # a script may not know that field
        print("Warning: The answer is incomplete, since the study was stopped or ran out of time.", file=sys.stderr)
    print(json.dumps(answer, allow_nan=False))


def print_summary(study: Study, case: Case, result: Any) -> ResultView:
    """Print a result's headline, notes and key figures, and return its view."""
    view = study.module("view").VIEW(case, result)
    lines = [view.case.name, view.headline, view.proof, *view.warnings, *view.notes]
    print(*filter(None, lines), sep="\n")
    print_table("Key figures", key_figure_table(view.figures))
    return view


def print_tables(view: ResultView, max_rows: int = 60) -> None:
    for title, table in view.tables.items():
        print_table(". ".join(filter(None, [title, view.captions.get(title)])), table, max_rows)


def print_paragraph(text: str) -> None:
    if text:
        print(f"\n{text}")


def print_table(title: str, table: pd.DataFrame, max_rows: int = 60) -> None:
    if len(table):
        print(f"\n{title}\n{as_text_table(table.head(max_rows))}")
    if len(table) > max_rows:
        print(f"... and {len(table) - max_rows:,} more; --json lists them all.")


@contextlib.contextmanager
def stop_on_interrupt() -> Iterator[threading.Event]:
    """Ctrl+C stops the study and keeps its best answer. While the solvers compile, it still ends the command."""
    from distcore.kernels.warm_up import warm_up

    status.show("Preparing the solvers")
    warm_up()
    stop = threading.Event()
    previous = signal.signal(signal.SIGINT, lambda *_: stop.set())
    try:
        yield stop
    finally:
        signal.signal(signal.SIGINT, previous)
