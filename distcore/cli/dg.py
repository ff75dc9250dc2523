"""distcore dg"""

from __future__ import annotations

import argparse

from distcore.cli.shared import compile_notice, print_json, print_table, read_case, stop_on_interrupt
from distcore.studies.dg.comparison import compare_dg, warm_up
from distcore.views import dg as view
from distcore.views.sentences import assumptions


def run(options: argparse.Namespace) -> None:
    case = read_case(options)
    with compile_notice():
        warm_up(not options.no_reconfigure)
    with stop_on_interrupt() as stop:
        result = compare_dg(
            case,
            options.levels,
            placement=options.placement or ("buses" if options.buses else "proportional"),
            buses=options.buses,
            power_factor=options.power_factor,
            light_demand=options.light_demand,
            samples=options.samples,
            seed=options.seed,
            reconfigure=not options.no_reconfigure,
            time_limit_s=options.time_limit,
            stop=stop,
        )
    if options.json:
        return print_json(result.to_dict())
    print(case.name, view.headline(result), view.detail(result), sep="\n")
    for condition, rows in view.figure_table(result).groupby("condition", sort=False):
        print_table(str(condition), rows.drop(columns="condition"))
    if assumed := assumptions(case, "vmin_pu", "vmax_pu"):
        print(f"\n{assumed}")
    return None
