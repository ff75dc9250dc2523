"""What security costs: the plans with and without N-1 and the loading limit."""

from __future__ import annotations

import itertools
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from distcore.errors import NoAnswerError
from distcore.optimization.clock import Clock, check_effort
from distcore.optimization.progress import Progress
from distcore.results.sentences import money
from distcore.studies.expansion.problem import ExpansionProblem
from distcore.studies.expansion.result import RECONDUCTOR, RESERVE_TIE, Expansion, plan_behind
from distcore.studies.expansion.solve import solve_problem
from distcore.words import capitalized

Criteria = tuple[str, float]  # the settings n_1 and max_loading
_NEITHER: Criteria = "none", 1.0
_N_1_WORDS = {"none": "", "lines": "N-1", "lines_and_transformers": "N-1 with transformers"}


@dataclass(frozen=True, eq=False)
class SecurityCost:
    """Each set of criteria is in `plans`, or with the reason in `failures`. `own` is that of the plan."""

    own: Criteria
    plans: dict[Criteria, Expansion]
    failures: dict[Criteria, str]

    def extra_cost(self, criteria: Criteria) -> float | None:
        """Above the plan with neither criterion."""
        return self.plans[criteria].total_cost - self.plans[_NEITHER].total_cost if _NEITHER in self.plans else None

    def to_list(self) -> list[dict[str, Any]]:
        """What `distcore expand --security-cost --json` prints under security_cost."""
        found: dict[Criteria, dict[str, Any]] = {
            key: {"extra_cost": self.extra_cost(key), "plan": plan.to_dict()} for key, plan in self.plans.items()
        }
        found |= {key: {"failure": reason} for key, reason in self.failures.items()}
        return [{"n_1": n_1, "max_loading": share} | more for (n_1, share), more in found.items()]

    @property
    def table(self) -> pd.DataFrame:
        rows = [
            {
                "Criteria": _name(criteria) + " (this plan)" * (criteria == self.own),
                "Total cost": plan.total_cost,
                "Extra cost": self.extra_cost(criteria),
                "Investment": plan.stages["investment_cost"].sum(),
                "Investments": len(plan.works),
                "Reserve ties": (plan.works["work"] == RESERVE_TIE).sum(),
                "Reconductored lines": (plan.works["work"] == RECONDUCTOR).sum(),
                "Highest loading (%)": 100 * plan.stages["highest_loading"].max(),
            }
            for criteria, plan in self.plans.items()
        ]
        return pd.DataFrame(rows)

    @property
    def works(self) -> pd.DataFrame:
        """Side by side: what each plan does at each line and substation, and when."""
        columns = {
            _name(criteria): (plan.works["choice"] + " in " + plan.works["stage"])
            .groupby(plan.works["element"], sort=False)
            .agg("; ".join)
            for criteria, plan in self.plans.items()
        }
        return pd.DataFrame(columns).fillna("").rename_axis("Line or substation").reset_index()

    @property
    def sentence(self) -> str:
        strictest = list(self.plans)[-1]
        plan, extra, words = self.plans[strictest], self.extra_cost(strictest), []
        if extra is not None and extra < 0:  # possible only where this plan is not optimal
            words.append(f"The plan for {_name(strictest, False)} is cheaper than this one, so give this one longer.")
        elif extra is not None and strictest != _NEITHER:
            currency, base = plan_behind(plan).problem.case.settings.currency, plan.total_cost - extra
            share = f" ({100 * extra / base:.1f} %)" if base > 0 else ""
            words.append(
                f"Planning for {_name(strictest, False)} adds {money(extra, currency)}{share} in today's money."
            )
        words += [f"{_name(criteria)}: {reason}" for criteria, reason in self.failures.items()]
        return " ".join([*words, "The other plans are checked in AC and have no bound."])


def _name(criteria: Criteria, capital: bool = True) -> str:
    n_1, share = criteria
    name = " and ".join(filter(None, [_N_1_WORDS[n_1], f"loading up to {100 * share:g} %" * (share < 1)]))
    name = name or "no N-1, full ratings"
    return capitalized(name) if capital else name


def security_cost(
    plan: Expansion,
    *,
    time_limit_s: float = 20,
    stop: threading.Event | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> SecurityCost:
    """Plan again with and without N-1 and the loading limit. A case without N-1 is also planned with that for lines."""
    check_effort(time_limit_s, 0)
    problem, clock, failures = plan_behind(plan).problem, Clock(time_limit_s, stop), {}
    own = n_1, share = problem.case.settings.n_1, float(problem.case.settings.max_loading)
    every = list(itertools.product(("none", "lines" if n_1 == "none" else n_1), dict.fromkeys((1.0, share))))
    plans, others = {own: plan}, [criteria for criteria in every[::-1] if criteria != own]
    for done, criteria in enumerate(others):
        # The cheapest plan under stricter criteria is a valid start, so a looser one never comes out dearer.
        stricter = [one for (n_1, share), one in plans.items() if criteria[0] in (n_1, "none") and share <= criteria[1]]
        other, start = with_criteria(problem, criteria), min(stricter or [plan], key=lambda one: one.total_cost)
        try:
            part = clock.part(clock.remaining_s / (len(others) - done))
            plans[criteria] = solve_problem(other, part, start=replace(plan_behind(start), problem=other))
        except NoAnswerError as error:
            failures[criteria] = str(error)
        if on_progress:
            on_progress(Progress(clock.elapsed_s, share_done=(done + 1) / len(others)))
    return SecurityCost(own, {criteria: plans[criteria] for criteria in every if criteria in plans}, failures)


def with_criteria(problem: ExpansionProblem, criteria: Criteria) -> ExpansionProblem:
    n_1, share = criteria
    gain = share / problem.network.limit_share
    return replace(
        problem,
        case=problem.case.with_settings(n_1=n_1, max_loading=share),
        network=problem.network.with_limit_share(share),
        conductors=replace(problem.conductors, rating=problem.conductors.rating * gain),
        options=replace(problem.options, capacity=problem.options.capacity * gain),
    )
