"""The command of any study."""

from __future__ import annotations

import argparse
import functools
import sys
from collections.abc import Callable
from typing import Any

from distcore.case.model import Case
from distcore.case.phases import as_ids
from distcore.cli import status
from distcore.cli.shared import (
    print_json,
    print_paragraph,
    print_summary,
    print_tables,
    read_case,
    stop_on_interrupt,
)
from distcore.io.saving import export_format, save_case
from distcore.optimization.clock import check_effort
from distcore.optimization.progress import Progress
from distcore.studies.base import Context, Study
from distcore.studies.options import GROWTH, TIME_LIMIT

_LONGEST_S = 1e9  # in place of infinity, which a study cannot divide among its steps


def run(arguments: argparse.Namespace) -> None:
    study: Study = arguments.study
    case, solver = read_case(arguments), study.module("solve")
    options = {option.name: getattr(arguments, option.name) for option in study.options if option.flag}
    for name in (option.name for option in study.options if option.flag and options[option.name]):
        if study.option(name).kind == "ids":
            options[name] = as_ids(case, options[name])
        elif study.option(name).kind == "pairs":
            options[name] = [as_ids(case, pair) for pair in options[name]]
    if GROWTH in study.options and arguments.defaults and options["growth"] is None and GROWTH.applies(case, options):
        options["growth"] = GROWTH.default * GROWTH.scale
    if target := study.has_plan and arguments.save_case:
        export_format(target)  # a wrong ending should not cost a whole study
    if (given_s := options[TIME_LIMIT]) is not None:
        check_effort(given_s, 0)
        given_s = min(given_s, _LONGEST_S)
    flag = study.option(TIME_LIMIT).flag
    usual_s = flag.default if flag else None
    options[TIME_LIMIT] = given_s or usual_s
    with stop_on_interrupt() as stop:
        context = Context(stop, _shown_progress(study, case, options[TIME_LIMIT]))
        context = context.ending_after(given_s, usual_s is not None) if given_s else context
        if study.has_module("command"):
            result = study.module("command").run(case, options, context, arguments.json)
        else:
            result = solver.solve(case, options, context)
            _print(study, case, result, arguments.json)
    if target:
        status.show(f"Writing {target}")
        for note in save_case(study.module("view").VIEW(case, result).planned_case(), target):
            print(note, file=sys.stderr)


def _shown_progress(study: Study, case: Case, limit_s: float | None) -> Callable[[Progress], None] | None:
    """On a terminal, the status line has the words of the study's page."""
    if not sys.stderr.isatty():
        return None
    title, view = f"{study.title} (up to {limit_s:g} s)" if limit_s else study.title, study.module("view").VIEW
    status.show(title)

    def words(progress: Progress) -> str:
        done = "" if progress.share_done is None else f", {progress.share_done:.0%} done"
        return f"{title}{done}. {'. '.join(filter(None, view.progress_words(case, progress)))}".replace("..", ".")

    return lambda progress: status.show(functools.cache(lambda: words(progress)))


def _print(study: Study, case: Case, result: Any, as_json: bool) -> None:
    if as_json:
        return print_json(result.to_dict())
    view = print_summary(study, case, result)
    print_tables(view)
    return print_paragraph(view.assumed)
