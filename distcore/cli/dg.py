"""distcore dg"""

from __future__ import annotations

import argparse

from distcore.cli.shared import (
    compile_notice,
    print_json,
    print_lead,
    print_paragraph,
    print_table,
    read_case,
    stop_on_interrupt,
)
from distcore.studies.dg.comparison import compare_dg, warm_up
from distcore.studies.dg.effects import dg_effects
from distcore.studies.records import records
from distcore.views import dg as view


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
        effects = dg_effects(result, stop=stop) if options.effects else None
    if options.json:
        return print_json(result.to_dict() | ({} if effects is None else {"effects": records(effects)}))
    finding = print_lead("dg", case, result)
    for condition, rows in view.figure_table(result).groupby("condition", sort=False):
        print_table(str(condition), rows.drop(columns="condition"))
    if effects is not None:
        print_table("The other studies at each level", view.effects_table(effects))
        print_paragraph(view.EFFECTS_BASIS)
    print_paragraph(finding.assumed)
    return None
