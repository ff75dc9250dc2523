"""distcore restore"""

from __future__ import annotations

import argparse

from distcore.cli.shared import (
    compile_notice,
    print_json,
    print_lead,
    print_paragraph,
    print_tables,
    read_case,
    stop_on_interrupt,
)
from distcore.studies.restoration.study import restore, warm_up


def run(options: argparse.Namespace) -> None:
    case = read_case(options)
    with compile_notice():
        warm_up()
    with stop_on_interrupt() as stop:
        result = restore(
            case,
            options.fault,
            substations=options.substation,
            strict=options.strict,
            locked=options.lock,
            keep_supplied=options.keep_supplied,
            ride_through=options.ride_through,
            time_limit_s=options.time_limit,
            gap=options.gap,
            stop=stop,
        )
    if options.json:
        return print_json(result.to_dict())
    finding = print_lead("restoration", case, result)
    print_tables(finding)
    print_paragraph(finding.assumed)
    return None
