"""distcore expand"""

from __future__ import annotations

from distcore.case.model import Case
from distcore.cli.shared import print_json, print_paragraph, print_summary, print_table, print_tables
from distcore.studies.base import Context
from distcore.studies.expansion import presentation
from distcore.studies.expansion.comparisons import compare_expansion
from distcore.studies.expansion.options import EXPANSION
from distcore.studies.expansion.problem import stage_number
from distcore.studies.expansion.reserve_ties import reliability_curve
from distcore.studies.expansion.result import Expansion
from distcore.studies.expansion.security_cost import security_cost
from distcore.studies.expansion.solve import solve
from distcore.studies.options import Options


def run(case: Case, options: Options, context: Context, as_json: bool) -> Expansion:
    with_comparison, stage = options.pop("compare"), options.pop("reliability")
    with_security = options.pop("security_cost")
    with_curve, extra_s, stop = stage is not None, options["time_limit_s"] / 4, context.stop
    if stage:
        stage_number(tuple(case.table("stages")["stage"]), stage)  # a wrong name should not cost a whole study
    options["time_limit_s"] -= extra_s * sum([with_comparison, with_curve, with_security])
    options["growth"] = None if options["growth"] is None else options["growth"] / 100
    result = solve(case, options, context)
    comparison = compare_expansion(result, time_limit_s=extra_s, stop=stop) if with_comparison else None
    stage = stage or result.stages.index[-1]
    curve = reliability_curve(result, stage, time_limit_s=extra_s, stop=stop) if with_curve else ()
    security = security_cost(result, time_limit_s=extra_s, stop=stop) if with_security else None
    if as_json:
        more: dict[str, object] = {"comparison": comparison.to_dict()} if comparison else {}
        more |= {"reliability": [point.to_dict() for point in curve]} if with_curve else {}
        more |= {"security_cost": security.to_list()} if security else {}
        print_json(result.to_dict() | more)
        return result
    view = print_summary(EXPANSION, case, result)
    print_tables(view, max(200, len(result.works), len(result.switching), len(result.backups)))
    if comparison:
        print(f"\n{presentation.foresight_sentence(comparison)}\n{presentation.growth_sentence(comparison)}")
        print_table("Investments of the first stage", presentation.first_works_table(comparison))
    if security:
        print_table(f"Cost of security. {security.sentence}", security.table)
        print_table("Investments under each criterion", security.works)
    if curve:
        print_table(
            f"Reserve ties in stage {stage}. {presentation.curve_sentence(curve)}", presentation.curve_table(curve)
        )
        print(*curve[0].assumed, sep="\n")
    elif with_curve:
        print(f"\n{presentation.NO_CURVE}")
    print_paragraph(view.assumed)
    return result
