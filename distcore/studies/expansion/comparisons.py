"""What looking ahead is worth, and how much of the first stage depends on the forecast."""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from distcore.errors import InputError, NoAnswerError
from distcore.optimization.clock import Clock, check_effort
from distcore.optimization.progress import Progress
from distcore.studies.expansion.plan import ExpansionPlan
from distcore.studies.expansion.problem import ExpansionProblem
from distcore.studies.expansion.result import Expansion, plan_behind
from distcore.studies.expansion.solve import solve_problem

STAGE_BY_STAGE, LOW_GROWTH, HIGH_GROWTH = "stage_by_stage", "low_growth", "high_growth"


@dataclass(frozen=True, eq=False)
class ExpansionComparison:
    """Each of stage_by_stage, low_growth and high_growth is in `plans`, or with the reason in `failures`."""

    plan: Expansion
    spread: float
    plans: dict[str, Expansion]
    failures: dict[str, str]

    @property
    def saving(self) -> float | None:
        """Of the plan, against planning each stage on its own."""
        return self.plans[STAGE_BY_STAGE].total_cost - self.plan.total_cost if STAGE_BY_STAGE in self.plans else None

    @property
    def first_works(self) -> pd.DataFrame:
        """The first stage's works under each forecast that has a plan: the conductor or option, or "" for none."""
        forecasts = {LOW_GROWTH: self.plans.get(LOW_GROWTH), "forecast": self.plan}
        forecasts[HIGH_GROWTH] = self.plans.get(HIGH_GROWTH)
        chosen: dict[tuple[str, str], dict[str, str]] = {}
        for name, result in sorted(forecasts.items(), key=lambda item: item[1] is not self.plan):
            if result:
                works = result.works[lambda works, first=result.stages.index[0]: works["stage"] == first]
                for work in works.itertuples():
                    choices = chosen.setdefault((work.work, work.element), {})
                    choices[name] = " + ".join(filter(None, [choices.get(name), work.choice]))
        names = [name for name, result in forecasts.items() if result]
        rows = [
            (*work, *(choices.get(name, "") for name in names), len({choices.get(name) for name in names}) == 1)
            for work, choices in chosen.items()
        ]
        return pd.DataFrame(rows, columns=["work", "element", *names, "same"])

    def to_dict(self) -> dict[str, Any]:
        """What `distcore expand --compare --json` prints under comparison."""
        plans = {name: result.to_dict() for name, result in self.plans.items()}
        figures = {"saving": self.saving, "spread": self.spread, "first_works": self.first_works.to_dict("records")}
        return figures | {"plans": plans, "failures": self.failures}


def compare_expansion(
    plan: Expansion,
    *,
    spread: float = 0.005,
    time_limit_s: float = 15,
    stop: threading.Event | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> ExpansionComparison:
    """Plan again: each stage on its own, and with slower and faster growth. These plans hold in AC, and have no bound.

    Args:
        plan: A result of `expand`.
        spread: By how much the yearly growth of demand is lowered and raised, as a share.
        time_limit_s: For the three plans together.
        stop: Ends the study when it is set, with the best answer so far.
        on_progress: Receives a `Progress` with the share that is done.

    Returns:
        The other plans, and the reason for each that was not found.

    Raises:
        InputError: `spread` or the time limit is out of range.
    """
    check_effort(time_limit_s, 0)
    if not 0 < spread <= 0.2:
        raise InputError.of(f"The growth is to vary by {100 * spread:g} % a year.", "Give above 0 %, up to 20 %.")
    problem, clock, plans, failures = plan_behind(plan).problem, Clock(time_limit_s, stop), {}, {}
    growth_changes = {STAGE_BY_STAGE: 0, LOW_GROWTH: -spread, HIGH_GROWTH: spread}
    for done, (name, growth) in enumerate(growth_changes.items()):
        part = clock.part(clock.remaining_s / (len(growth_changes) - done))
        try:
            if growth:  # from the plan itself, so that works differ only where that pays
                other = problem.growing_faster(growth)
                plans[name] = solve_problem(other, part, start=replace(plan_behind(plan), problem=other))
            else:
                plans[name] = _stage_by_stage(problem, part)
        except NoAnswerError as error:
            failures[name] = str(error)
        if on_progress:
            on_progress(Progress(clock.elapsed_s, share_done=(done + 1) / len(growth_changes)))
    return ExpansionComparison(plan, spread, plans, failures)


def _stage_by_stage(problem: ExpansionProblem, clock: Clock) -> Expansion:
    """Each stage takes what the last one left, and counts only its own investment and its own years."""
    shape = len(problem.stages), len(problem.usable)
    conductor, closed = np.zeros(shape, np.int16), np.zeros(shape, bool)
    bought = np.full(len(problem.options.cost), len(problem.stages))
    backups: dict[tuple[int, int, int], np.ndarray] = {}
    for stage in problem.stages:
        on_offer = np.flatnonzero(bought > stage)
        alone = _alone(
            problem, stage, conductor[stage], closed[stage - 1] if stage else problem.network.closed, on_offer
        )
        step = plan_behind(solve_problem(alone, clock.part(clock.remaining_s / (len(problem.stages) - stage))))
        conductor[stage:], closed[stage] = (
            np.where(step.conductor[0] > 0, step.conductor[0], conductor[stage]),
            step.closed[0],
        )
        bought[on_offer[step.bought == 0]] = stage
        backups |= {(stage, line, station): lines for (_, line, station), lines in step.backup_lines.items()}
    if not (joined := ExpansionPlan(problem, conductor, closed, bought, backups)).feasible:
        raise NoAnswerError("Planned on their own, the stages do not join into a plan that keeps all limits.")
    return Expansion("feasible", None, clock.elapsed_s, (), joined)


def _alone(
    problem: ExpansionProblem, stage: int, conductor: np.ndarray, closed: np.ndarray, on_offer: np.ndarray
) -> ExpansionProblem:
    conductors, options, only = problem.conductors, problem.options, slice(stage, stage + 1)
    impedance, rating, in_place = (
        conductors.impedance.copy(),
        conductors.rating.copy(),
        (np.arange(len(conductor)), conductor),
    )
    impedance[:, 0], rating[:, 0] = impedance[in_place], rating[in_place]
    first_cost = np.where(conductor[:, None] > 0, conductors.later_cost, conductors.first_cost)
    first_cost[in_place] = np.inf
    capacity = problem.capacity(owned := ~np.isin(np.arange(len(options.cost)), on_offer))
    in_service: dict[str, Any] = {"closed": closed, "impedance": impedance[:, 0], "rating": rating[:, 0]}
    in_service["by_phase"] = None  # only the joined plan is checked by phase
    return replace(
        problem,
        network=replace(problem.network, **in_service, source_capacity=capacity),
        candidate=problem.candidate & (conductor == 0),
        usable=problem.usable & ~np.isin(np.arange(len(conductor)), options.removes[owned]),
        conductors=replace(conductors, impedance=impedance, rating=rating, first_cost=first_cost),
        options=options.only(on_offer),
        stage_ids=problem.stage_ids[only],
        years=problem.years[only],
        budget=problem.budget[only],
        load=problem.load[only],
        year_loads=problem.year_loads[only],
        year_exports=problem.year_exports[only],
    )
