"""The command of any study."""

from __future__ import annotations

import argparse
import sys
from typing import Any

from distcore.case.model import Case
from distcore.case.phases import as_ids
from distcore.cli.shared import (
    print_json,
    print_paragraph,
    print_summary,
    print_tables,
    read_case,
    stop_on_interrupt,
)
from distcore.io.saving import export_format, save_case
from distcore.kernels.warm_up import warm_up
from distcore.studies.base import Context, Study
from distcore.studies.options import GROWTH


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
    warm_up()  # before Ctrl+C is taken to mean Stop
    with stop_on_interrupt() as stop:
        if study.has_module("command"):
            result = study.module("command").run(case, options, Context(stop), arguments.json)
        else:
            result = solver.solve(case, options, Context(stop))
            _print(study, case, result, arguments.json)
    if target:
        for note in save_case(study.module("view").VIEW(case, result).planned_case(), target):
            print(note, file=sys.stderr)


def _print(study: Study, case: Case, result: Any, as_json: bool) -> None:
    if as_json:
        return print_json(result.to_dict())
    view = print_summary(study, case, result)
    print_tables(view)
    return print_paragraph(view.assumed)
