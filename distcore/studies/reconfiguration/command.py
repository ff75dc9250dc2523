"""distcore reconfigure"""

from __future__ import annotations

import sys
from dataclasses import asdict

from distcore.case.model import Case
from distcore.cli.shared import print_json, print_paragraph, print_summary, print_table, print_tables
from distcore.studies.base import Context
from distcore.studies.options import Options
from distcore.studies.reconfiguration import presentation
from distcore.studies.reconfiguration.cautions import without_dg_warning
from distcore.studies.reconfiguration.options import CURVE_OPTIONS, RECONFIGURATION
from distcore.studies.reconfiguration.result import Reconfiguration
from distcore.studies.reconfiguration.solve import saving_curve, solve
from distcore.words import listed


def run(case: Case, options: Options, context: Context, as_json: bool) -> Reconfiguration:
    with_curve = options.pop("curve")
    curve_s = min(options["time_limit_s"] / 3, 5) if with_curve else 0
    result = solve(case, options | {"time_limit_s": options["time_limit_s"] - curve_s}, context)
    rules = {name: options[name] for name in CURVE_OPTIONS if name in options}
    curve = saving_curve(case, time_limit_s=curve_s, stop=context.stop, **rules) if with_curve else ()
    if warning := without_dg_warning(result):
        print(f"Warning: {warning}{'' if options['without_dg'] else ' Use --without-dg.'}", file=sys.stderr)
    if as_json:
        print_json(result.to_dict() | ({"curve": [asdict(plan) for plan in curve]} if with_curve else {}))
        return result
    view = print_summary(RECONFIGURATION, case, result)
    print(f"\nOpen lines: {listed(result.open_lines, 80) or 'none'}")
    print_tables(view)
    print_table("Saving against operations (searched, not proved)", presentation.plans_table(result, curve))
    print_paragraph(view.assumed)
    return result
