"""The search for a plan: repeated simulated annealing, each run with a schedule of substation investments.

Voltage controls are fixed for one step of cooling, as they settle in the plan that it starts from. A plan is ranked
with the controls as they settle in it.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable

import numpy as np

from distcore.arrays import Array
from distcore.kernels.expansion.annealing import anneal, evaluate_afresh
from distcore.kernels.expansion.state import COST, UNUSED, VIOLATION, ExpansionGrid, PlanState
from distcore.optimization.clock import Clock
from distcore.studies.expansion.backup_search import BackupSearch
from distcore.studies.expansion.controls import SettledControls
from distcore.studies.expansion.folding import folding_of
from distcore.studies.expansion.kernel_inputs import conditions_of, grid_of, new_state
from distcore.studies.expansion.plan import ExpansionPlan
from distcore.studies.expansion.problem import ExpansionProblem
from distcore.studies.expansion.schedules import Schedules

_STEPS = 14  # of cooling
_LAST_TEMPERATURE = 1e-3  # temperatures and penalty weights are in units of the grid's typical cost
_FIRST_WEIGHT = 10.0
# With N-1, a plan changes much only by way of plans that break a limit. So its runs are hotter, and their weight is low
# until the last steps. They are slower too, so fewer are spent on other schedules.
_SECURE_TEMPERATURES = np.r_[np.geomspace(1, 0.04, _STEPS - 3), 0.02, 0.006, _LAST_TEMPERATURE]
_SECURE_WEIGHTS = np.r_[np.geomspace(2, 20, _STEPS - 4), 40, 100, 300, 1000]
_LEAST_VIOLATION = 1e-4  # of a plan that only the power flow with controls finds beyond a limit
_MOST_WORK = 1e6  # lines times stages times moves in one call of the kernel, which Stop cannot interrupt


def _rank(state: PlanState) -> tuple[float, float]:
    return state.score[VIOLATION], state.score[COST]


def _is_better(state: PlanState, other: PlanState) -> bool:
    """By enough to count as progress."""
    (violation, cost), (other_violation, other_cost) = _rank(state), _rank(other)
    return violation < 0.95 * other_violation or (violation == 0 and cost < other_cost * (1 - 1e-5))


class ExpansionSearch:
    """With an `overspend_price`, budgets may be broken at that price per unit of money."""

    def __init__(
        self,
        problem: ExpansionProblem,
        offer: Callable[[ExpansionPlan], object],
        overspend_price: float = 0.0,
        start: ExpansionPlan | None = None,
    ) -> None:
        self._problem, self._offer, self._folding = problem, offer, folding_of(problem)
        self._overspend_price, self._start, self._fails_when_light = overspend_price, start, False
        self.suggestions: list[Array] = []  # schedules to try next. Any thread may add one.
        self._begin()

    def _begin(self) -> None:
        """The years of low demand seldom break a limit. They are checked only once a plan has failed in one."""
        problem, overspend_price, start = self._problem, self._overspend_price, self._start
        self._checks_light_years = self._fails_when_light
        self._grid = grid = grid_of(problem, overspend_price, self._checks_light_years)
        conditions = [conditions_of(problem, stage, self._checks_light_years)[0] for stage in problem.stages]
        self._controls = SettledControls(self._folding, grid, conditions) if problem.network.controls else None
        # With ample capacity wherever any is bought, load goes where the lines would have it:
        # this shows how large each substation should be.
        ample = np.abs(problem.load).sum() * (grid.option_capacity > 0)
        self._with_ample_capacity = grid._replace(option_capacity=grid.option_capacity + ample)
        self._first_temperature = 0.05 if start else 0.5
        self._random = np.random.default_rng(0)
        self._backups = BackupSearch(problem, grid, conditions)
        self._trial, self._best = (new_state(grid, outages=len(problem.outages)) for _ in range(2))
        self._best.tree[:] = self._folding.problem.network.closed
        if start:
            self._best.tree[:] = [self._folding.lines_of(start, stage) for stage in problem.stages]
            self._best.conductor[:, : len(problem.usable)] = start.conductor
            self._backups.start_from(start, self._best)
            self._offer(start)
        self._runs, self._tries = 0, Counter[bytes]()
        self._choices = max(int(grid.usable.sum() - problem.reachable.sum()), 0) + len(problem.usable) // 4 + 2
        self._schedules = Schedules(problem, self._random, not overspend_price)
        self._set_schedule(grid, self._best, start.bought if start else self._schedules.first())
        self._by_schedule = {self._best.bought.tobytes(): self._best}
        self._take_as_best(self._best)

    @property
    def nearest(self) -> ExpansionPlan:
        """The best plan, or the one that breaks the limits least."""
        return self._backups.added_to(self._plan_of(self._best), self._best)

    def _plan_of(self, state: PlanState) -> ExpansionPlan:
        return self._folding.plan_of(self._problem, state.conductor, state.peak != UNUSED, state.bought)

    @property
    def has_searched_enough(self) -> bool:
        """After fewer runs, the limits that the nearest plan breaks say nothing about the case."""
        return self._runs > 3

    def run(self, clock: Clock, patience: float) -> None:
        """Make annealing runs until `patience` of them in a row have found nothing better."""
        failures = 0
        while failures < patience and not clock.is_over():
            if self._fails_when_light and not self._checks_light_years:
                self._begin()
            before = self._best
            self._next_run(clock)
            is_stale = self._fails_when_light and not self._checks_light_years
            failures = 0 if is_stale or _is_better(self._best, before) else failures + 1

    def _priority(self, schedule: bytes) -> float:
        """Lower is tried sooner: a cheap schedule that nearly keeps the limits, unless its last runs have failed."""
        (violation, cost), tries = _rank(self._by_schedule[schedule]), self._tries[schedule]
        violation *= _FIRST_WEIGHT / 2 if self._problem.outages else 1
        return cost * (1 + 0.002 * tries) + (violation + 0.02 * (violation > 0)) * 2**tries * self._grid.typical_cost

    def _next_run(self, clock: Clock) -> None:
        random, self._runs = self._random, self._runs + 1
        if self.suggestions and self._schedules.can_work(suggested := self.suggestions.pop()):
            self._set_schedule(self._grid, state := new_state(self._grid, self._best), suggested)
            for temperature in (0.5, 0.15):
                self._keep(state := self._anneal(self._grid, new_state(self._grid, state), temperature, 2, clock))
        ranked = sorted(self._by_schedule, key=self._priority)
        schedule = ranked[min(random.geometric(0.6), len(ranked)) - 1]
        state = new_state(self._grid, self._best if random.random() < 0.25 else self._by_schedule[schedule])
        effort = min(0.5 + self._runs / 20, 12) * random.uniform(0.3, 1)
        temperature = self._first_temperature if self._runs == 1 else 0.03 * 30 ** random.random()
        explores = self._runs > 1 and random.random() < (0.75 if self._runs < 60 else 0.5)
        if self._problem.outages and self._best.score[VIOLATION] == 0:
            explores, effort = explores and random.random() < 0.7, effort * 1.8
        if explores and (other := self._schedules.near(state.bought, self._by_schedule)) is not None:
            grid, effort = self._with_ample_capacity if random.random() < 0.6 else self._grid, effort / 3
            self._set_schedule(grid, state, other)
            state = self._anneal(grid, state, max(temperature, 0.2), effort, clock)
        else:
            grid, state = self._grid, self._anneal(self._grid, state, temperature, effort, clock)
        if grid is self._grid:
            self._keep(state)
        self._try_with_best_start(state, clock)
        fitted = self._schedules.fitted(self._backups.station_loads(state), state.bought)
        if fitted.tobytes() not in self._by_schedule and self._schedules.can_work(fitted):
            self._set_schedule(self._grid, state := new_state(grid, state), fitted)
            self._keep(self._anneal(self._grid, state, 0.1, effort, clock))

    def _try_with_best_start(self, state: PlanState, clock: Clock) -> None:
        """With N-1, a cheaper plan often fails only in its first stage. Give it that of the best plan, and cool it."""
        best, (violation, cost) = self._best, _rank(state)
        is_promising = 0 < violation < 0.3 and best.score[VIOLATION] == 0 and cost < best.score[COST]
        if not self._problem.outages or not is_promising or ((state.bought == 0) != (best.bought == 0)).any():
            return
        state, fixed = new_state(self._grid, state), best.fixed_choice[:, 0] == 0
        for name in ("tree", "conductor", "reserve", "has_backup", "backup"):
            getattr(state, name)[0] = getattr(best, name)[0]
        state.fixed_choice[state.fixed_choice[:, 0] == 0, 0] = 1 if len(state.tree) > 1 else -1
        state.fixed_choice[fixed] = best.fixed_choice[fixed]
        self._evaluate(self._grid, state)
        self._keep(self._anneal(self._grid, state, 0.015, 0.4, clock))

    def _keep(self, found: PlanState) -> None:
        known = self._by_schedule.setdefault(schedule := found.bought.tobytes(), found)
        self._tries[schedule] = 0 if _is_better(found, known) else min(self._tries[schedule] + 1, 30)
        self._by_schedule[schedule] = min(known, found, key=self._promise)

    def _promise(self, state: PlanState) -> tuple[float, float]:
        """As a start for later runs. With N-1, a cheap plan that nearly holds is better than a dear one that does."""
        violation, cost = _rank(state)
        return (
            (0, cost + violation * _FIRST_WEIGHT * self._grid.typical_cost) if self._problem.outages else _rank(state)
        )

    def _anneal(
        self, grid: ExpansionGrid, state: PlanState, temperature: float, effort: float, clock: Clock
    ) -> PlanState:
        self._settle(grid, state)
        best, has_true_capacity = new_state(grid, state), grid is self._grid
        moves = int(effort * self._choices * (2 + len(grid.hours)) ** 0.5 * 4) + 60
        batches = math.ceil(moves * (state.tree.size + state.backup.size + 1) / _MOST_WORK)
        # Buying more capacity would end the trial of a small schedule, so it is allowed only until some plan holds.
        buys = has_true_capacity and (state.score[VIOLATION] == 0 or self._best.score[VIOLATION] > 0)
        weight = _FIRST_WEIGHT * 10 ** self._random.uniform(-0.7, 0.7)
        levels, is_secure = np.geomspace(temperature, _LAST_TEMPERATURE, _STEPS), bool(self._problem.outages)
        if is_secure:
            levels = _SECURE_TEMPERATURES**0.9 * min(2 * temperature**0.7, 1.2)
        for step, level in enumerate(levels):
            weight = _SECURE_WEIGHTS[step] / min(levels[0], 1) if is_secure else weight
            within, found = 0, new_state(grid, best) if self._controls else best
            for seed in self._random.integers(2**31, size=batches).tolist():
                if clock.is_over():
                    break
                scaled = level * grid.typical_cost, weight * grid.typical_cost
                late = bool(buys and step > _STEPS / 3)
                states = self._backups.outages, state, self._trial, found
                within += anneal(grid, *states, moves // batches + 1, *scaled, late, seed)
            if self._controls and not clock.is_over():
                for each in (found, state) if _rank(found) < _rank(best) else (state,):
                    self._settle(grid, each, weight)
                    best = min(best, new_state(grid, each), key=_rank)
            weight *= 2 if within < 0.1 * moves else 0.8 if within > 0.7 * moves else 1
            is_due = has_true_capacity and (self._best.score[VIOLATION] > 0 or step == _STEPS - 1)
            if is_due and is_secure and not self._controls and _rank(best) < _rank(self._best):
                self._evaluate(grid, best)  # moves solve only the backups that they seem to touch
            if is_due and _rank(best) < _rank(self._best):
                self._take_as_best(taken := new_state(grid, best))
                best.score[VIOLATION] = taken.score[VIOLATION]
        return min(best, state, key=self._promise) if is_secure else best

    def _take_as_best(self, state: PlanState) -> None:
        self._best = state
        if state.score[VIOLATION] == 0:
            self._offer(plan := self.nearest)
            if self._backups.learns_from(plan):
                state.score[VIOLATION] = _LEAST_VIOLATION
                for known in self._by_schedule.values():
                    self._evaluate(self._grid, known)
            self._fails_when_light |= self._problem.varies and not all(map(plan.holds_normally_in, plan.problem.stages))

    def _set_schedule(self, grid: ExpansionGrid, state: PlanState, schedule: Array) -> None:
        """Give the state this schedule of substation investments, and evaluate it again."""
        state.bought[:], state.fixed_choice[:, 0] = schedule, -1
        self._evaluate(grid, state)
        self._settle(grid, state)

    def _evaluate(self, grid: ExpansionGrid, state: PlanState, weight: float = 100 * _FIRST_WEIGHT) -> None:
        evaluate_afresh(grid, self._backups.outages, state, self._trial, weight * grid.typical_cost)

    def _settle(self, grid: ExpansionGrid, state: PlanState, weight: float = 100 * _FIRST_WEIGHT) -> None:
        """Set the grid's controls as they settle in this state, and evaluate it again, which may resize its lines."""
        if not self._controls:
            return
        for _ in range(3):
            holds, conductor = self._controls.follow(self._plan_of(state)), state.conductor.copy()
            self._evaluate(grid, state, weight)
            if is_settled := bool((conductor == state.conductor).all()):
                break
        if grid is self._grid and not (holds and is_settled):
            state.score[VIOLATION] = max(state.score[VIOLATION], _LEAST_VIOLATION)
