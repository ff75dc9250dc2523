"""Expansion planning, each case in a process of its own. Name cases to run only those.

A case without stages gets the assumed planning data, and grows by 2 % a year.
--single solves the same model as one MILP in HiGHS instead: all stages, fixed tangents, and no first plan.
"""

from __future__ import annotations

import sys
from concurrent.futures import ProcessPoolExecutor

from benchmarks.common import find_case, peak_memory_mb, report
from distcore import expand, with_planning_defaults
from distcore.optimization.clock import Clock
from distcore.optimization.solver import solve_integer
from distcore.studies.expansion.definition import define_problem
from distcore.studies.expansion.model import PlanningModel
from distcore.studies.expansion.proof import unit_for
from distcore.studies.expansion.search import ExpansionSearch

# Case: the least cost that other programs have found, and the time limit.
RUNS = {
    "vaziri5": (2_375_331, 5),
    "gomez23": (171_421, 5),
    "town": (None, 30),
    "munoz24": (5_810_703, 60),
    "munoz54": (1_114_283, 120),
    "munoz138": (4_410_598, 60),
    "cineldi124": (10_778_738, 30),
    "mv_oberrhein": (None, 30),
    "malmer533": (None, 30),
}
FIXED_TANGENTS = (0, 0.2, 0.4, 0.55, 0.7, 0.85, 1)


def measure(name: str) -> dict[str, object] | None:
    if not (case := find_case(name)):
        return None
    sys.setswitchinterval(0.001)  # as the command does
    (known, seconds), history = RUNS[name], []
    case, growth = (with_planning_defaults(case), 0.02) if case.table("stages").empty else (case, None)
    result = expand(
        case,
        growth=growth,
        time_limit_s=seconds,
        on_progress=lambda step: history.append((step.seconds, step.total_cost)),
    )

    def first_below(cost: float) -> float | None:
        return next((round(seconds, 2) for seconds, found in history if found and found <= cost), None)

    return {
        "case": name,
        "best known": known,
        "ours": round(result.total_cost),
        "first plan (s)": first_below(float("inf")),
        "within 0.5 % of ours (s)": first_below(1.005 * result.total_cost),
        "gap (%)": result.gap and round(100 * result.gap, 2),
        "total (s)": round(result.seconds, 2),
        "memory (MB)": round(peak_memory_mb() or 0),
    }


def single_milp(name: str) -> dict[str, object] | None:
    if not (case := find_case(name)) or case.table("stages").empty:
        return None
    problem = define_problem(case)
    unit = unit_for(ExpansionSearch(problem, lambda plan: None).nearest)  # only to scale the objective
    clock = Clock(RUNS[name][1])
    model = PlanningModel(problem, problem.stages, unit, clock, FIXED_TANGENTS)
    values, gap = solve_integer(model.model, clock.remaining_s, 0.001, clock.is_over)
    row: dict[str, object] = {"case": name, "total (s)": round(clock.elapsed_s, 2)}
    if values is not None:
        plan = model.plan_in(values)
        row |= {"AC cost": round(plan.cost), "holds in AC": plan.feasible, "own gap (%)": round(100 * gap, 2)}
    return row


if __name__ == "__main__":
    single, names = "--single" in sys.argv, [word for word in sys.argv[1:] if word in RUNS] or list(RUNS)
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        rows = list(filter(None, pool.map(single_milp if single else measure, names)))
    report("One MILP in HiGHS" if single else "Expansion to a gap of 0.1 %", rows)
