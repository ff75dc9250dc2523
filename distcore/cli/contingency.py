"""distcore contingency"""

from __future__ import annotations

import argparse
import sys

from distcore.cli.shared import compile_notice, print_json, print_table, read_case, stop_on_interrupt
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
            typical_rates=options.typical_rates,
            time_limit_s=options.time_limit,
            gap=options.gap,
            workers=options.workers,
            scheduler=options.scheduler,
            stop=stop,
            on_progress=show,
        )
    if options.json:
        return print_json(result.to_dict())
    print(f"{case.name:60}", view.headline(result), view.proof_sentence(result), sep="\n")
    print(*(f"  {label}: {value}" for label, value in view.indices(result).items()), sep="\n")
    print_table("Worst faults", view.fault_table(case, result), 15)
    print_table("Ties that matter most", view.tie_table(case, result), 10)
    missing = "The case has no failure rates. With --typical-rates, reliability is worked out from assumed ones."
    print(f"\n{view.assumed(case, result)}", missing * (not result.reliability and not stop.is_set()))
    return None
