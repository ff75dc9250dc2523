"""distcore feeders"""

from __future__ import annotations

from distcore.case.model import Case
from distcore.cli.shared import print_json, print_paragraph, print_summary, print_table
from distcore.errors import InputError, ValidationIssue
from distcore.studies.base import Context
from distcore.studies.feeders import presentation
from distcore.studies.feeders.inputs import lacking, with_catalogue
from distcore.studies.feeders.options import FEEDERS
from distcore.studies.feeders.result import FeederPlan
from distcore.studies.feeders.solve import solve
from distcore.studies.options import Options


def run(case: Case, options: Options, context: Context, as_json: bool) -> FeederPlan:
    case = with_catalogue(case) if options.pop("catalogue") else case
    if issues := lacking(case):
        catalogue = (
            "Add --defaults for assumed lengths and prices, or --catalogue for the bundled conductors. "
            if any(issue.table == "conductors" for issue in issues)
            else ""
        )
        remedy = f"{catalogue}For an example: distcore feeders town"
        raise InputError([*issues, ValidationIssue("Feeders cannot be planned on this case.", remedy)])
    options["growth"] = None if options["growth"] is None else options["growth"] / 100
    plan = solve(case, options, context)
    if as_json:
        print_json(plan.to_dict())
    else:
        _print(case, plan)
    return plan


def _print(case: Case, plan: FeederPlan) -> None:
    view = print_summary(FEEDERS, case, plan)
    print_table(f"Ranking. {presentation.RANKING_BASIS}", presentation.ranking_table(plan))
    print_table("No route", presentation.rejection_table(plan))
    print_table(f"Winners over {plan.seeds} seeds", presentation.stability_table(plan))
    shown = plan.recommended or plan.candidates[0]
    print(f"\n{presentation.route_sentence(shown)}")
    print_table(presentation.open_point_sentence(shown), presentation.arrangement_table(shown))
    print_paragraph("\n".join(presentation.disagreements(case, plan)))
    for title, table in presentation.plan_tables(plan).items():
        print_table(". ".join(filter(None, [title, view.captions.get(title)])), table, 200)
    print_paragraph(view.assumed)
