"""The search for a plan in a three-phase case."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from distcore.optimization.by_phase import Judged, SearchLimits, search_and_check
from distcore.optimization.clock import Clock
from distcore.optimization.incumbent import Incumbent
from distcore.studies.expansion.critical_hours import CriticalHoursSearch
from distcore.studies.expansion.plan import ExpansionPlan
from distcore.studies.expansion.problem import ExpansionProblem
from distcore.studies.expansion.search import ExpansionSearch

_MOST_CHECKED = 4  # plans from one search; each stage of each is a model of its own for the engine


class PhaseSearch:
    """Used as `ExpansionSearch` is. It searches the balanced equivalent, and offers plans that are judged by phase."""

    def __init__(
        self,
        problem: ExpansionProblem,
        offer: Callable[[ExpansionPlan], object],
        overspend_price: float = 0.0,
        start: ExpansionPlan | None = None,
    ) -> None:
        self._problem, self._offer, self._overspend_price, self._start = problem, offer, overspend_price, start
        self._limits, self._checked = SearchLimits.of(problem.network), dict[bytes, ExpansionPlan]()
        self.has_searched_enough = False
        if start:
            offer(start)

    @property
    def nearest(self) -> ExpansionPlan:
        """The cheapest plan that holds by phase, or else the last that held on the equivalent."""
        return min(reversed(self._checked.values()), key=lambda plan: plan.cost if plan.holds else float("inf"))

    def run(self, clock: Clock, patience: int) -> None:
        def search(limits: SearchLimits, clock: Clock) -> list[ExpansionPlan]:
            equivalent, found = equivalent_of(self._problem, limits), list[ExpansionPlan]()
            incumbent = Incumbent[ExpansionPlan](lambda: found.append(incumbent.best) if incumbent.best else None)
            start = self._start and replace(self._start, problem=equivalent)
            balanced = ExpansionSearch(equivalent, incumbent.offer, self._overspend_price, start)
            balanced.run(clock, patience)
            self.has_searched_enough |= balanced.has_searched_enough
            if found or balanced.nearest.holds:
                return found[::-1][:_MOST_CHECKED] or [balanced.nearest]
            if not self._checked:
                self._check(balanced.nearest)
            return []

        # A search and its checks take seconds, so there is no time to approach a limit in small steps.
        self._limits = search_and_check(self._limits, search, self._check, clock, share=1.0)

    def _check(self, found: ExpansionPlan) -> Judged:
        key = b"".join(
            each.tobytes() for each in (found.conductor, found.closed, found.bought, *found.backup_lines.values())
        )
        plan = self._checked.setdefault(key, replace(found, problem=self._problem))
        self._offer(plan)
        after_faults = [backup.flows for backups in plan.backups for backup in backups]
        return [(flow, None) for flows in (*plan.flows, *plan.lighter_flows, *after_faults) for flow in flows if flow]


def search_for(problem: ExpansionProblem) -> type[PhaseSearch | CriticalHoursSearch | ExpansionSearch]:
    if problem.network.by_phase:
        return PhaseSearch
    return ExpansionSearch if problem.critical_steps is None else CriticalHoursSearch


def equivalent_of(problem: ExpansionProblem, limits: SearchLimits) -> ExpansionProblem:
    network, conductors, options = limits.equivalent, problem.conductors, problem.options
    return replace(
        problem,
        network=network,
        usable=problem.usable & (network.switchable | ~problem.network.switchable),
        conductors=replace(conductors, rating=conductors.rating * limits.rating_share[:, None]),
        options=replace(
            options, capacity=options.capacity * limits.capacity_share[network.source_bus[options.station]]
        ),
    )
