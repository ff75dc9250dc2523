"""A saved plan that has only the best feeder of each pair and its open lines, as the first release made it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from distcore.case.model import Case
from distcore.io.records import Location
from distcore.studies.expansion.plan import ExpansionPlan
from distcore.studies.feeders.candidate import Candidate
from distcore.studies.feeders.completion import with_feeders
from distcore.studies.feeders.network_plan import NetworkPlan
from distcore.studies.feeders.subproblems import problem_of
from distcore.studies.feeders.works import is_kept
from distcore.studies.saved_checks import closed_except


def released_plan(case: Case, feeders: Sequence[Candidate], open_lines: Sequence[str], at: Location) -> NetworkPlan:
    """It rebuilt every section that was not as good, at the price of a new line, and could add a switch to any."""
    lines, specs = case.table("lines"), case.table("conductors").set_index("conductor")
    on_route = lines["line"].isin([line for feeder in feeders for line in feeder.lines])
    switchable = lines["switchable"] | (on_route & lines["line"].isin(open_lines))
    problem = problem_of(case.with_tables(lines=case.given("lines").assign(switchable=switchable)), feeders, None)
    plan, first_cost = with_feeders(problem, feeders, []), problem.conductors.first_cost.copy()
    for feeder in sorted(feeders, key=lambda feeder: specs["max_a"][feeder.conductor]):
        rows, spec = problem.network.line_ids.get_indexer(list(feeder.lines)), specs.loc[feeder.conductor]
        number = problem.conductors.names.index(feeder.conductor)
        plan.conductor[0, rows] = number * ~is_kept(lines.iloc[rows], spec)
        first_cost[rows, number] = lines["length_km"].fillna(0).iloc[rows] * spec["cost_per_km"]
    problem = replace(problem, conductors=replace(problem.conductors, first_cost=first_cost))
    closed = closed_except(open_lines, problem.network, at) & plan.standing[0]
    conductor, closed = (np.tile(row, (len(problem.stages), 1)) for row in (plan.conductor[0], closed))
    return NetworkPlan(case, tuple(feeders), ExpansionPlan(problem, conductor, closed, plan.bought))
