"""distcore reconfigure"""

from __future__ import annotations

import argparse
import sys
from dataclasses import asdict

from distcore.cli.shared import (
    compile_notice,
    print_json,
    print_lead,
    print_paragraph,
    print_table,
    print_tables,
    read_case,
    stop_on_interrupt,
)
from distcore.studies.reconfiguration.study import reconfigure, saving_curve, warm_up
from distcore.views import reconfiguration as view
from distcore.words import listed


def run(options: argparse.Namespace) -> None:
    case = read_case(options)
    with compile_notice():
        warm_up()
    with stop_on_interrupt() as stop:
        shared = {"locked": options.lock, "dispatch": not options.no_dispatch, "stop": stop}
        shared |= {name: getattr(options, name) for name in ("keep_active_output", "allow_existing", "without_dg")}
        curve_s = min(options.time_limit / 3, 5) if options.curve else 0
        result = reconfigure(
            case,
            time_limit_s=options.time_limit - curve_s,
            gap=options.gap,
            max_operations=options.max_operations,
            allow_dark=options.allow_dark,
            method=options.method,
            **shared,
        )
        curve = saving_curve(case, time_limit_s=curve_s, **shared) if options.curve else ()
    if warning := view.without_dg_warning(result):
        print(f"Warning: {warning}{'' if options.without_dg else ' Use --without-dg.'}", file=sys.stderr)
    if options.json:
        return print_json(result.to_dict() | ({"curve": [asdict(plan) for plan in curve]} if options.curve else {}))
    finding = print_lead("reconfiguration", case, result)
    print(f"\nOpen lines: {listed(result.open_lines, 80) or 'none'}")
    print_tables(finding)
    print_table("Saving against operations (searched, not proved)", view.plans_table(result, curve))
    print_paragraph(finding.assumed)
    return None
