"""distcore hosting"""

from __future__ import annotations

import functools
import math

from distcore.case.model import Case
from distcore.cli.shared import print_json, print_paragraph, print_summary, print_table, print_tables
from distcore.network.snapshots import LIGHT_SHARE
from distcore.optimization.clock import Clock
from distcore.optimization.progress import Progress
from distcore.studies.base import Context
from distcore.studies.hosting import presentation
from distcore.studies.hosting.options import HOSTING
from distcore.studies.hosting.solve import hosting_capacity, hosting_switching
from distcore.studies.options import Options
from distcore.words import listed


def run(case: Case, options: Options, context: Context, as_json: bool) -> None:
    shared = {name: options[name] for name in ("power_factor", "reverse_flow", "max_step_pu")}
    shared |= {name: options[name] for name in ("profiles", "new_profile", "load")}
    shared["stop"] = context.stop
    report = context.reporter(lambda share: Progress(activity="Studying each bus in turn", share_done=share))
    capacity = functools.partial(
        hosting_capacity, case, single_phase=options["single_phase"], on_progress=report, **shared
    )
    clock = Clock(options["time_limit_s"] or math.inf)
    demand_scale = options["demand_scale"]
    result, best = capacity(demand_scale=demand_scale, curtailment=options["curtailment"]), None
    at_peak_only = demand_scale == 1 and case.table("levels").empty and not (options["profiles"] or options["load"])
    light = (
        capacity(demand_scale=LIGHT_SHARE) if at_peak_only and not (context.stop and context.stop.is_set()) else None
    )
    if options["search"]:
        effort: Options = {"time_limit_s": max(clock.remaining_s, 0.1)} if options["time_limit_s"] else {}
        best = hosting_switching(case, demand_scale=demand_scale, on_progress=context.on_progress, **effort, **shared)
    if as_json:
        more = {"light_demand": light, "switching": best}
        whole = {"is_complete": result.is_complete and (not at_peak_only or bool(light and light.is_complete))}
        return print_json(result.to_dict() | whole | {name: each.to_dict() for name, each in more.items() if each})
    view = print_summary(HOSTING, case, result)
    if light and len(light.buses) == len(result.buses):
        print_paragraph(presentation.light_demand_sentence(light))
        print_table("Buses, lowest at light demand first", presentation.light_and_peak_table(light, result), 20)
    else:
        print_tables(view, 20)
    if best:
        print_paragraph(presentation.switching_sentence(case, best, result.is_load))
        print(f"Open lines: {listed(best.open_lines, 80) or 'none'}")
    if best and light:
        print(f"That is at peak demand only. Add --demand-scale {LIGHT_SHARE:g} to search at light demand too.")
    print_paragraph(view.assumed)
    return None
