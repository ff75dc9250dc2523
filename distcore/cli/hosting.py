"""distcore hosting"""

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
from distcore.studies.dg import comparison
from distcore.studies.dg.hosting import hosting_capacity, hosting_switching, warm_up
from distcore.views import hosting as view
from distcore.words import listed


def run(options: argparse.Namespace) -> None:
    case = read_case(options)
    with compile_notice():
        warm_up()
        if options.search:
            comparison.warm_up(True)
    with stop_on_interrupt() as stop:
        shared = {"demand_scale": options.demand_scale, "power_factor": options.power_factor, "stop": stop}
        result = hosting_capacity(
            case, reverse_flow=not options.no_reverse_flow, max_step_pu=options.max_step, **shared
        )
        best = hosting_switching(case, time_limit_s=options.time_limit, **shared) if options.search else None
    if options.json:
        return print_json(result.to_dict() | ({"switching": best.to_dict()} if best else {}))
    finding = print_lead("hosting", case, result)
    print_tables(finding, 20)
    if best:
        print(f"\n{view.switching_sentence(best)}\nOpen lines: {listed(best.open_lines, 80) or 'none'}")
    print_paragraph(finding.assumed)
    return None
