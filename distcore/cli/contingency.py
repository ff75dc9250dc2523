"""distcore contingency"""

from __future__ import annotations

import argparse
import sys

from distcore.cli.shared import (
    compile_notice,
    print_json,
    print_lead,
    print_paragraph,
    print_tables,
    read_case,
    stop_on_interrupt,
)
from distcore.studies.restoration.contingency import Contingency, contingency
from distcore.studies.restoration.study import warm_up
from distcore.views import contingency as view


def run(options: argparse.Namespace) -> None:
    case = read_case(options)
    with compile_notice():
        warm_up()

    def show(so_far: Contingency) -> None:
        if sys.stderr.isatty():
            print(view.progress_sentence(so_far), end="\r", file=sys.stderr)

    with stop_on_interrupt() as stop:
        result = contingency(
            case,
            strict=options.strict,
            locked=options.lock,
            keep_supplied=options.keep_supplied,
            ride_through=options.ride_through,
            typical_rates=options.typical_rates,
            time_limit_s=options.time_limit,
            gap=options.gap,
            workers=options.workers,
            scheduler=options.scheduler,
            stop=stop,
            on_progress=show,
        )
    if sys.stderr.isatty():
        print(" " * 60, end="\r", file=sys.stderr)
    if options.json:
        return print_json(result.to_dict())
    finding = print_lead("reliability", case, result)
    print_tables(finding, 15)
    missing = "The case has no failure rates. With --typical-rates, reliability is worked out from assumed ones."
    print_paragraph(f"{finding.assumed} {missing * (not result.reliability and not stop.is_set())}".strip())
    return None
