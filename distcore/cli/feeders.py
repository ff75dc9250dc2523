"""distcore feeders"""

from __future__ import annotations

import argparse
import sys

from distcore.case.model import Case
from distcore.cli.shared import (
    compile_notice,
    print_json,
    print_lead,
    print_paragraph,
    print_table,
    read_case,
    stop_on_interrupt,
)
from distcore.errors import Fault, InputError
from distcore.io.saving import export_format, save_case
from distcore.studies.feeders.options import lacking, with_catalogue
from distcore.studies.feeders.result import FeederPlan
from distcore.studies.feeders.study import plan_feeders, warm_up
from distcore.views import feeders as view

# Only the options that were given are passed on, so that the defaults are the study's own.
_PASSED_ON = {
    "pair": "pairs",
    "voltage_drop": "voltage_drop_pu",
    "penetration": "penetration_percent",
    "levels": "levels_percent",
    "voltage_difference": "voltage_difference_pu",
    "angle_difference": "angle_difference_deg",
    "time_limit": "time_limit_s",
} | {name: name for name in ("design_kw", "power_factor", "loads", "demand_spread", "samples", "seed", "seeds", "gap")}


def run(options: argparse.Namespace) -> None:
    case = with_catalogue(read_case(options)) if options.catalogue else read_case(options)
    if faults := lacking(case):
        catalogue = "Add --catalogue for the bundled conductors. " * any(f.table == "conductors" for f in faults)
        hint = Fault("Feeders cannot be planned on this case.", f"{catalogue}For an example: distcore feeders town")
        raise InputError([*faults, hint])
    if options.save_case:
        export_format(options.save_case)  # a wrong ending should not cost a whole study
    with compile_notice():
        warm_up()
    given = {name: value for option, name in _PASSED_ON.items() if (value := getattr(options, option)) is not None}
    with stop_on_interrupt() as stop:
        plan = plan_feeders(case, stop=stop, **given)
    if options.save_case:
        for note in save_case(plan.case, options.save_case):
            print(note, file=sys.stderr)
    return print_json(plan.to_dict()) if options.json else _print(case, plan)


def _print(case: Case, plan: FeederPlan) -> None:
    finding = print_lead("feeders", case, plan)
    print_table(f"Ranking. {view.RANKING_BASIS}", view.ranking_table(plan))
    print_table("No route", view.rejection_table(plan))
    print_table(f"Winners over {plan.seeds} seeds", view.stability_table(plan))
    shown = plan.recommended or plan.candidates[0]
    print(f"\n{view.route_sentence(shown)}")
    print_table(view.open_point_sentence(shown), view.arrangement_table(shown))
    print_table(view.plan_sentence(case, plan), view.plan_tables(plan)["Feeders"])
    print_paragraph(view.check_sentence(plan))
    print_paragraph(finding.assumed)
