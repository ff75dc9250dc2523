"""distcore report"""

from __future__ import annotations

import argparse
import sys
import threading
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

from distcore.case.model import Case
from distcore.cli.shared import given_settings, print_json, read_case, stop_on_interrupt
from distcore.errors import InputError, NoAnswerError
from distcore.io.loading import read_file
from distcore.io.saving import write_file
from distcore.io.study_file import STUDY_ENDING
from distcore.kernels.warm_up import warm_up
from distcore.optimization.clock import check_effort
from distcore.project.model import Project
from distcore.project.study_file import read_study
from distcore.report import report_html, report_workbook
from distcore.report.contents import contents_of
from distcore.studies.base import Request, Run
from distcore.studies.registry import STUDIES
from distcore.words import quoted

_DEFAULT_LIMIT_S = 20  # for a study that has no time limit among its options


def run(options: argparse.Namespace) -> None:
    _check_target(options.out, (".html", ".htm"), options.case)
    if options.workbook:
        _check_target(options.workbook, (".xlsx",), options.case)
    if options.time_limit is not None:
        check_effort(options.time_limit, 0)
    if options.case.lower().endswith(STUDY_ENDING):
        project, unanswered = _saved(options), dict[str, str]()
    else:
        project, unanswered = _solved(read_case(options), options.all, options.time_limit)
    write_file(options.out, report_html(project, unanswered).encode(errors="replace"))
    if options.workbook:
        write_file(options.workbook, report_workbook(project, unanswered))
    contents = contents_of(project, unanswered)
    if options.json:
        fields = ("headline", "proof", "has_answer", "warnings", "outdated")
        studies = {c.key: {name: getattr(c.view, name) for name in fields} for c in contents.chapters}
        left_out = {omission.study.name: omission.reason for omission in contents.omissions}
        files = {"path": options.out, "workbook": options.workbook}
        return print_json(files | {"name": project.case.name, "findings": studies, "left_out": left_out})
    print(project.case.name)
    for chapter in contents.chapters:
        print(f"  {chapter.title}:", *filter(None, [chapter.view.headline, chapter.view.why_outdated, chapter.origin]))
    for omission in contents.omissions:
        print(f"  {omission.study.title}: {'no answer' if omission.was_tried else 'left out'}. {omission.reason}")
    print(f"Wrote {' and '.join(filter(None, [options.out, options.workbook]))}.")
    return None


def _saved(options: argparse.Namespace) -> Project:
    if options.all or options.defaults or options.time_limit is not None or given_settings(options):
        remedy = "Leave out --all, --defaults, --time-limit, --vmin, --vmax and the planning criteria."
        raise InputError.of("A study file is reported as it was saved, without solving again.", remedy)
    return read_study(read_file(Path(options.case)), Path(options.case).name)


def _solved(case: Case, also_slow: bool, time_limit_s: float | None) -> tuple[Project, dict[str, str]]:
    """Run the studies, and say why any has no result. Time that one study does not use goes to the later ones."""
    studies = [study for study in STUDIES.values() if (study.is_quick or also_slow) and not study.lacking(case)]
    requests = [study.request(case) for study in studies]
    usual_s = [request.options.get("time_limit_s", _DEFAULT_LIMIT_S) for request in requests]
    runs, unanswered, spent_s = {}, {}, 0.0
    warm_up()  # before Ctrl+C is taken to mean Stop
    with stop_on_interrupt() as interrupted:
        for number, request in enumerate(requests):
            if interrupted.is_set():
                break
            seconds = usual_s[number]
            if time_limit_s is not None:
                seconds = min(max(int((time_limit_s - spent_s) * seconds / sum(usual_s[number:])), 1), 3600)
            if "time_limit_s" in request.options:
                request = replace(request, options=request.options | {"time_limit_s": seconds})
            if sys.stderr.isatty():
                print(f"Solving: {request.study.title}", file=sys.stderr)
            started, result = time.monotonic(), None
            try:
                result = _solve(request, seconds, interrupted)
            except (InputError, NoAnswerError) as error:
                if (result := getattr(error, "nearest", None)) is None:
                    unanswered[request.study.name] = str(error)
            if result is not None:
                runs[request.study.name] = Run(request, result)
            spent_s += time.monotonic() - started if result is None else result.seconds
    return Project(case, runs=runs), unanswered


def _solve(request: Request, seconds: float, interrupted: threading.Event) -> Any:
    """Solve a request. A study without a time limit of its own is stopped after `seconds`."""
    if "time_limit_s" in request.options:
        return request.solve(interrupted)
    stop, report_times = threading.Event(), list[float]()

    def watch(*_: object) -> None:
        report_times.append(time.monotonic())
        if interrupted.is_set() or report_times[-1] - report_times[0] > seconds:
            stop.set()

    return request.solve(stop, watch)


def _check_target(path: str, endings: tuple[str, ...], source: str) -> None:
    """Check an output path before the studies run, so that a typing error does not waste their time."""
    target = Path(path)
    if target.suffix.lower() not in endings or target.is_dir():
        raise InputError.of(
            f"{quoted(path)} is not the name of a {endings[0]} file.", f"Give one such as report{endings[0]}."
        )
    if target.resolve() == Path(source).resolve():
        raise InputError.of(f"{quoted(path)} is the case itself, which would be lost.", "Choose another name.")
