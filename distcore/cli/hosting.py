"""distcore hosting"""

from __future__ import annotations

import argparse
import functools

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
from distcore.studies.dg import comparison
from distcore.studies.dg.conditions import LIGHT_SHARE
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
        shared = {"power_factor": options.power_factor, "reverse_flow": not options.no_reverse_flow, "stop": stop}
        capacity = functools.partial(hosting_capacity, case, max_step_pu=options.max_step, **shared)
        result, best = capacity(demand_scale=options.demand_scale), None
        at_peak_only = options.demand_scale == 1 and case.table("levels").empty
        light = capacity(demand_scale=LIGHT_SHARE) if at_peak_only and not stop.is_set() else None
        if options.search:
            best = hosting_switching(case, demand_scale=options.demand_scale, time_limit_s=options.time_limit, **shared)
    if options.json:
        more = {"light_demand": light, "switching": best}
        return print_json(result.to_dict() | {name: each.to_dict() for name, each in more.items() if each})
    finding = print_lead("hosting", case, result)
    if light and len(light.buses) == len(result.buses):
        print_paragraph(view.light_demand_sentence(light))
        print_table("Buses, least room at light demand first", view.light_and_peak_table(light, result), 20)
    else:
        print_tables(finding, 20)
    if best:
        print(f"\n{view.switching_sentence(best)}\nOpen lines: {listed(best.open_lines, 80) or 'none'}")
    if best and light:
        print(f"That is at peak demand only. Add --demand-scale {LIGHT_SHARE:g} to search at light demand too.")
    print_paragraph(finding.assumed)
    return None
