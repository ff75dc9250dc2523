"""The command of any study."""

from __future__ import annotations

import argparse

from distcore.case.phases import as_ids
from distcore.cli.shared import (
    print_json,
    print_paragraph,
    print_summary,
    print_tables,
    read_case,
    stop_on_interrupt,
)
from distcore.kernels.warm_up import warm_up
from distcore.studies.base import Context, Study


def run(arguments: argparse.Namespace) -> None:
    study: Study = arguments.study
    case, solver = read_case(arguments), study.module("solve")
    options = {option.name: getattr(arguments, option.name) for option in study.options if option.flag}
    for name in (option.name for option in study.options if option.flag and options[option.name]):
        if study.option(name).kind == "ids":
            options[name] = as_ids(case, options[name])
        elif study.option(name).kind == "pairs":
            options[name] = [as_ids(case, pair) for pair in options[name]]
    warm_up()  # before Ctrl+C is taken to mean Stop
    with stop_on_interrupt() as stop:
        if study.has_module("command"):
            return study.module("command").run(case, options, Context(stop), arguments.json)
        result = solver.solve(case, options, Context(stop))
    if arguments.json:
        return print_json(result.to_dict())
    view = print_summary(study, case, result)
    print_tables(view)
    return print_paragraph(view.assumed)
