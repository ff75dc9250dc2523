"""The energy that faults leave unsupplied, today and in the stages of a plan. It is no part of the plan's cost."""

from __future__ import annotations

import threading
from dataclasses import replace

from distcore.case.model import Case
from distcore.errors import NoAnswerError
from distcore.optimization.clock import Clock
from distcore.studies.expansion.result import Expansion, RatedReliability, plan_behind
from distcore.studies.reliability.result import Contingency
from distcore.studies.reliability.solve import contingency

_LEAST_TIME_LIMIT_S, _MOST_SHARE, _MOST_S = 5.0, 0.15, 20.0
_FAULT_S, _ON_REQUEST_S = 0.008, 120.0


def seconds_to_rate(case: Case, time_limit_s: float) -> float:
    """What the plan's search should leave of the time limit."""
    networks = 2 if case.settings.interruption_cost_per_kwh is None else 1 + len(case.table("stages"))
    needed_s = networks * (0.5 + _FAULT_S * len(case.table("buses")))
    return min(needed_s, _MOST_SHARE * time_limit_s, _MOST_S) * (time_limit_s >= _LEAST_TIME_LIMIT_S)


def with_reliability(result: Expansion, clock: Clock, most_s: float = _MOST_S) -> Expansion:
    """Rate the last stage and then today, as far as the time allows. With a cost of interruption, every stage."""
    problem, clock = plan_behind(result).problem, clock.part(most_s)
    *earlier, last = problem.stage_ids
    rated, assumed = dict[str, float](), tuple[str, ...]()
    for stage in (last, "", *earlier * (problem.case.settings.interruption_cost_per_kwh is not None)):
        if clock.is_over():
            break
        sweep = _sweep(result.case_at(stage) if stage else problem.case, problem.uses_profiles, clock)
        if sweep and sweep.reliability and sweep.planned_count == sweep.fault_count and sweep.faults["searched"].all():
            rated[stage], assumed = sweep.reliability.ens_kwh, assumed or sweep.reliability.assumed
    return replace(result, seconds=result.seconds + clock.elapsed_s, _reliability=RatedReliability(rated, assumed))


def rate_reliability(result: Expansion, stop: threading.Event | None = None, on_progress: object = None) -> Expansion:
    """For a plan whose study was stopped, or had no time left."""
    return replace(with_reliability(result, Clock(_ON_REQUEST_S, stop), _ON_REQUEST_S), seconds=result.seconds)


def _sweep(case: Case, profiles: bool, clock: Clock) -> Contingency | None:
    """One short search for each fault. The longer ones that would follow seldom change the energy."""
    enough = threading.Event()

    def check(so_far: Contingency) -> None:
        if so_far.planned_count == so_far.fault_count or clock.is_over():
            enough.set()

    try:
        rules = {"keep_supplied": True, "typical_rates": True, "profiles": profiles}
        return contingency(case, **rules, time_limit_s=3600, scheduler="", workers=1, stop=enough, on_progress=check)  # type: ignore[arg-type]
    except NoAnswerError:  # such as a network of today that has no substation yet
        return None
