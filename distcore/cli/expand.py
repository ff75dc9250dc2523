"""distcore expand"""

from __future__ import annotations

import argparse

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
from distcore.studies.expansion.comparisons import compare_expansion
from distcore.studies.expansion.problem import stage_number
from distcore.studies.expansion.reserve_ties import reliability_curve
from distcore.studies.expansion.study import expand, warm_up
from distcore.studies.restoration import study as restoration
from distcore.views import expansion as view


def run(options: argparse.Namespace) -> None:
    case = read_case(options)
    with_curve = options.reliability is not None
    if options.reliability:
        stage_number(tuple(case.table("stages")["stage"]), options.reliability)
    with compile_notice():
        warm_up()
        if with_curve:
            restoration.warm_up()
    with stop_on_interrupt() as stop:
        extra_s = options.time_limit / 4
        result = expand(
            case,
            time_limit_s=options.time_limit - extra_s * (options.compare + with_curve),
            gap=options.gap,
            growth=None if options.growth is None else options.growth / 100,
            without_dg=options.without_dg,
            method=options.method,
            stop=stop,
        )
        comparison = compare_expansion(result, time_limit_s=extra_s, stop=stop) if options.compare else None
        stage = options.reliability or result.stages.index[-1]
        curve = reliability_curve(result, stage, time_limit_s=extra_s, stop=stop) if with_curve else ()
    if options.json:
        more: dict[str, object] = {"comparison": comparison.to_dict()} if comparison else {}
        more |= {"reliability": [point.to_dict() for point in curve]} if with_curve else {}
        return print_json(result.to_dict() | more)
    finding = print_lead("expansion", case, result)
    print_tables(finding, max(200, len(result.works), len(result.switching)))
    if comparison:
        print(f"\n{view.foresight_sentence(comparison)}\n{view.growth_sentence(comparison)}")
        print_table("Works of the first stage", view.first_works_table(comparison))
    if curve:
        print_table(f"Reserve ties in stage {stage}. {view.curve_sentence(curve)}", view.curve_table(curve))
        print(*curve[0].assumed, sep="\n")
    elif with_curve:
        print(f"\n{view.NO_CURVE}")
    print_paragraph(finding.assumed)
    return None
