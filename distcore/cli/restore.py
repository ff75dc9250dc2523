"""distcore restore"""

from __future__ import annotations

import argparse

from distcore.cli.shared import compile_notice, print_json, print_paragraph, print_table, read_case, stop_on_interrupt
from distcore.studies.restoration.study import restore, warm_up
from distcore.views import restoration as view
from distcore.views.sentences import assumptions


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
            time_limit_s=options.time_limit,
            gap=options.gap,
            stop=stop,
        )
    if options.json:
        return print_json(result.to_dict())
    print(case.name, view.headline(result), view.proof_sentence(result), sep="\n")
    print_table("Switching sheet", view.sheet_table(case, result))
    print_table("Load that stays dark", view.dark_table(result))
    print_paragraph(assumptions(case, "vmin_pu", "vmax_pu"))
    return None
