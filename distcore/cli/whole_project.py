"""What the commands report and compare share: they run several studies, and write the same files."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from distcore.case.model import Case
from distcore.cli import status
from distcore.cli.shared import given_settings, read_case, stop_on_interrupt
from distcore.errors import InputError
from distcore.io.study_file import STUDY_ENDING
from distcore.optimization.clock import check_effort
from distcore.project.model import Project
from distcore.project.solving import run_studies, usual_studies
from distcore.project.study_file import load_study, save_study
from distcore.report import save_report
from distcore.words import listed, quoted

_ENDINGS = {"out": (".html", ".htm"), "workbook": (".xlsx",), "images": (".zip",), "save_study": (STUDY_ENDING,)}


def check_targets(options: argparse.Namespace, others: Sequence[str] = ()) -> None:
    """Check the paths before the studies run, so that a typing error does not waste their time."""
    for path, endings in ((getattr(options, name), endings) for name, endings in _ENDINGS.items()):
        if path is not None and (Path(path).suffix.lower() not in endings or Path(path).is_dir()):
            problem = f"{quoted(path)} is not the name of a {endings[0]} file."
            raise InputError.of(problem, f"Give one such as report{endings[0]}.")
    taken = {Path(case).resolve(): "the case itself" for case in (options.case, *others)}
    for path in filter(None, (getattr(options, name, None) for name in (*_ENDINGS, "save_case"))):
        if lost := taken.get(Path(path).resolve()):
            raise InputError.of(f"{quoted(path)} is {lost}, which would be lost.", "Choose another name.")
        taken[Path(path).resolve()] = "another of the files to write"
    if options.time_limit is not None:
        check_effort(options.time_limit, 0)


def is_saved(options: argparse.Namespace) -> bool:
    return options.case.lower().endswith(STUDY_ENDING)


def saved_project(options: argparse.Namespace) -> Project:
    changes = options.all, options.studies, options.defaults, options.synthetic_profiles, given_settings(options)
    if any(changes) or options.time_limit is not None:
        remedy = "Leave out --all, --studies, --defaults, --synthetic-profiles, --time-limit, and limits and criteria."
        raise InputError.of("A study file is reported as it was saved, without solving again.", remedy)
    status.show(f"Reading {options.case}")
    return load_study(options.case)


def solved_project(
    options: argparse.Namespace,
    case: Case | None = None,
    variants: Sequence[Case] = (),
    saved_options: Mapping[str, Mapping[str, Any]] | None = None,
) -> Project:
    case = case or read_case(options)
    usual = usual_studies(case, options.all)
    studies = options.studies or ([*saved_options, *usual * options.all] if saved_options else usual)
    least_s = len(set(studies)) * (1 + len(variants))
    if options.time_limit is not None and options.time_limit < least_s:
        print(f"Warning: Each study of each case gets at least 1 s, so this may take {least_s} s.", file=sys.stderr)
    with stop_on_interrupt() as stop:
        return run_studies(
            case,
            studies,
            variants=variants,
            options=saved_options,
            time_limit_s=options.time_limit,
            stop=stop,
            on_progress=lambda progress: status.show(f"{progress.share_done:.0%} done. {progress.activity}"),
        )


def write_files(options: argparse.Namespace, project: Project) -> str:
    """Returns a sentence on what was written, if anything was."""
    paths = {name: path for name in _ENDINGS if (path := getattr(options, name))}
    for name, path in paths.items():
        status.show(f"Writing {path}")
        (save_study if name == "save_study" else save_report)(project, path)
    return f"Wrote {listed(paths.values())}." if paths else ""
