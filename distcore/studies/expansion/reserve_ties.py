"""Reliability as an objective of its own: what reserve ties cost, against the energy not supplied."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from distcore.kernels.warm_up import warm_up
from distcore.network.model import BASE_KVA
from distcore.network.tree import loop_lines
from distcore.optimization.clock import Clock, check_effort
from distcore.studies.expansion.problem import stage_number
from distcore.studies.expansion.result import Expansion, RatedReliability, added_ties, plan_behind, rated_reliability
from distcore.studies.reliability.result import Contingency
from distcore.studies.reliability.solve import contingency

_EVALUATED_A_STEP = 2  # of the most promising ties
_LEAST_GAIN = 0.005  # of the energy not supplied; less can be the restoration search's own scatter
_LEAST_SWEEP_S, _FAULT_S = 3.0, 0.05
_USUAL_POWER_FACTOR = 0.9


@dataclass(frozen=True, eq=False)
class ReliabilityPoint:
    """`plan` has these ties added. `ens_kwh` is for a year of the stage; `assumed` is failure data that was lacking."""

    ties: tuple[str, ...]
    ens_kwh: float
    plan: Expansion
    assumed: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """What `distcore expand --reliability --json` prints for each point."""
        works = self.plan.works.set_index("element").query("work == 'reserve tie'")
        ties = [{"line": tie, "conductor": works["choice"][tie], "cost": works["cost"][tie]} for tie in self.ties]
        return {"ties": ties, "total_cost": self.plan.total_cost, "ens_kwh": self.ens_kwh, "assumed": self.assumed}


class _Tie(NamedTuple):
    most_kwh_per_cost: float  # the most energy that it can save, for its cost
    line: int
    conductor: int


def reliability_curve(
    plan: Expansion,
    stage: str | None = None,
    *,
    time_limit_s: float = 20,
    stop: threading.Event | None = None,
    on_progress: Callable[[tuple[ReliabilityPoint, ...]], None] | None = None,
) -> tuple[ReliabilityPoint, ...]:
    """Add reserve ties to a plan one at a time, and give the cost and the energy not supplied after each.

    Each tie is the one that saves the most energy for its cost, among those evaluated and within the stage's budget.

    Args:
        plan: A result of `expand`.
        stage: The stage in which the ties are built. By default the last.
        time_limit_s: For the whole curve, which also ends when no tie helps.
        stop: Ends the study when it is set, with the best answer so far.
        on_progress: Receives the points so far.

    Returns:
        The plan as it is, and then with each further tie. Empty if the time ran out before the first was evaluated.

    Raises:
        InputError: There is no such stage, or the time limit is out of range.
    """
    check_effort(time_limit_s, 0)
    stage = plan.stages.index[-1] if stage is None else stage
    number = stage_number(plan_behind(plan).problem.stage_ids, stage)
    warm_up()
    clock, profiles = Clock(time_limit_s, stop), plan_behind(plan).problem.uses_profiles
    rules: dict[str, Any] = {"keep_supplied": True, "typical_rates": True, "profiles": profiles}

    def evaluate(result: Expansion) -> tuple[ReliabilityPoint, Contingency] | None:
        # Plans that shed those who have supply are slow to prove, and their scatter would hide a tie's gain.
        case, seconds = result.case_at(stage), max(_LEAST_SWEEP_S, _FAULT_S * plan_behind(result).closed[number].sum())
        sweep = contingency(case, **rules, time_limit_s=seconds, scheduler="", workers=1, stop=stop)
        if not (found := sweep.reliability) or not sweep.faults["searched"].all():
            return None
        ties = tuple(plan_behind(result).problem.network.line_ids[list(added_ties(result))])
        if ties:  # the plan's own figures no longer hold from this stage on
            still = ("", *plan_behind(result).problem.stage_ids[:number])
            kept = {name: kwh for name, kwh in rated_reliability(plan).ens_kwh.items() if name in still}
            result = replace(result, _reliability=RatedReliability(kept | {stage: found.ens_kwh}, found.assumed))
        return ReliabilityPoint(ties, found.ens_kwh, result, found.assumed), sweep

    points: list[ReliabilityPoint] = []
    best, kwh_per_cost, sweep_s = (
        evaluate(plan),
        dict[int, float](),
        0.0,
    )  # a tie seldom saves more later than it did when it was evaluated
    while best:
        (last, sweep), best, best_ratio = best, None, 0.0
        points.append(last)
        if on_progress:
            on_progress(tuple(points))
        ties = [
            t._replace(most_kwh_per_cost=min(t.most_kwh_per_cost, kwh_per_cost.get(t.line, math.inf)))
            for t in _ties(last.plan, number, sweep)
        ]
        for count, tie in enumerate(sorted(ties, reverse=True)):
            sweep_s = max(sweep_s, sweep.seconds)
            if (
                tie.most_kwh_per_cost <= best_ratio
                or (best and count >= _EVALUATED_A_STEP)
                or clock.remaining_s < sweep_s
            ):
                break
            if not (trial := evaluate(_with_tie(last.plan, number, tie))):
                break
            saved_kwh, cost = (
                last.ens_kwh - trial[0].ens_kwh,
                plan_behind(last.plan).problem.conductors.first_cost[tie[1:]],
            )
            kwh_per_cost[tie.line] = saved_kwh / max(cost, 1e-9) * (saved_kwh > _LEAST_GAIN * last.ens_kwh)
            if kwh_per_cost[tie.line] > best_ratio:
                best, best_ratio = trial, kwh_per_cost[tie.line]
    return tuple(points)


def _with_tie(result: Expansion, stage: int, tie: _Tie) -> Expansion:
    conductor = plan_behind(result).conductor.copy()
    conductor[stage:, tie.line] = tie.conductor
    return replace(
        result,
        status="feasible",
        _plan=replace(plan_behind(result), conductor=conductor),
        _ties=(*added_ties(result), tie.line),
    )


def _ties(result: Expansion, stage: int, sweep: Contingency) -> list[_Tie]:
    """Corridors that the plan never builds. At best, one restores all that the faults on its loop leave unserved."""
    plan, problem, flow = plan_behind(result), plan_behind(result).problem, plan_behind(result).flows[stage][0]
    assert flow and sweep.reliability
    network, conductors = problem.network, problem.conductors
    dark_kw = sweep.faults["left_dark_kw"].reindex(network.line_ids, fill_value=0).to_numpy()
    lost_kwh = sweep.reliability.line_ens_kwh.reindex(network.line_ids, fill_value=0).to_numpy() * (dark_kw > 0)
    between_live = flow.live[network.graph.from_bus] & flow.live[network.graph.to_bus]
    ties, money_left = [], problem.budget[stage] - plan.investment[stage]
    for line in np.flatnonzero(problem.usable & network.switchable & ~plan.standing[-1] & between_live).tolist():
        loop = loop_lines(flow.forest, network.graph, line)
        prices = conductors.first_cost[line]
        affordable = np.flatnonzero(np.isfinite(prices) & (prices <= money_left))
        if len(affordable) and lost_kwh[loop].any():
            current = dark_kw[loop].max() / BASE_KVA / _USUAL_POWER_FACTOR
            conductor = min(
                affordable,
                key=lambda conductor: (max(current - conductors.rating[line, conductor], 0), prices[conductor]),
            )
            ties.append(_Tie(lost_kwh[loop].sum() / max(prices[conductor], 1e-9), line, int(conductor)))
    return ties
