"""Drives the annealer, which finds plans where the bounds are too weak to guide a search. It proves nothing."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from distcore.arrays import Array
from distcore.kernels.restoration.annealing import Annealing, anneal
from distcore.kernels.switching.feeders import SwitchingGrid
from distcore.optimization.clock import Clock
from distcore.optimization.switching.kernel_inputs import make_grid
from distcore.studies.restoration.kernel_inputs import make_rules, zeros
from distcore.studies.restoration.search import RestorationSearch

_STAGES = 30  # of a round, each cooler than the last
_BUS_VISITS_A_STAGE = 500_000  # at most, since the clock is read between stages
_BUS_VISITS_A_BRIEF_STAGE = 40_000
# Rounds take these in turn: the first temperature in mean weights of a bus, and the first cost of an operation in
# temperatures. They end at 1 / 50 of that temperature, and at a cost of 1.
_ROUNDS = ((0.3, 5), (0.1, 8), (0.3, 2), (0.03, 3), (1, 4))


class Annealer:
    def __init__(self, search: RestorationSearch) -> None:
        self._search = search
        self._stages = (number for number in itertools.count() for _ in self._round(number, _BUS_VISITS_A_STAGE))

    def work(self, clock: Clock, rounds: float = math.inf) -> None:
        """Go on from where the last call ended, and offer the incumbent each better plan."""
        while self._search.incumbent.best and not clock.is_over() and next(self._stages) < rounds:
            pass

    def run_briefly(self) -> None:
        """One short round, to its end. On large networks it finds a good plan far sooner than the exact searches."""
        for _ in self._round(0, _BUS_VISITS_A_BRIEF_STAGE) if self._search.incumbent.best else ():
            pass

    def _round(self, number: int, bus_visits: int) -> Iterator[None]:
        """From the best plan, with the controls frozen and without parallels."""
        incumbent, event = self._search.incumbent, self._search.incumbent.event
        start = incumbent.best
        assert start
        event = event.with_controls_frozen() if event.network.controls else event
        rules = make_rules(replace(event, pre_fault=replace(event.pre_fault, parallel=False)), by_verdict=False)
        grid = make_grid(event.as_switching, event.as_switching.start_output)
        grid, weight_kw = _as_trees(grid, start.flow.closed, rules.may_loop), event.pre_fault.weight_kw
        state = zeros(Annealing, 2, len(weight_kw))._replace(
            weight_kw=weight_kw,
            closed=start.flow.closed.copy(),
            best_closed=start.flow.closed.copy(),
            random=np.random.default_rng(number).integers(1, 2**63, 1, np.uint64),
            open_entries=np.zeros((2, len(grid.graph.line) + 1), np.int64),
            last_voltage=np.ones(len(weight_kw)),
        )
        # The start keeps the limits in AC, so any excess that it has here is an error of the estimate.
        tolerated = 1e-7 + [anneal(grid, rules, state, 0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)[1] for _ in range(4)][-1]
        mean_kw = weight_kw.sum() / max(np.count_nonzero(weight_kw), 1)
        kw_per_unit = weight_kw.sum() / max(np.abs(event.network.load.real).sum(), 1e-9)
        moves = max(min(2 * int(grid.switchable.sum()), bus_visits // len(weight_kw)), 20)
        (heat, operation), strictness = _ROUNDS[number % len(_ROUNDS)], 1.0
        for done in np.linspace(0, 1, _STAGES * (1 + number // len(_ROUNDS))).tolist():
            temperature_kw, best = mean_kw * heat / 50**done, incumbent.best or start
            # At first an excess costs less than shedding it would, so that transfers are tried before shedding.
            costs = temperature_kw * operation ** (1 - done), strictness * kw_per_unit * 0.7 * 3**done
            to_beat = tolerated, best.weighted_kw, float(best.operations)
            is_better, excess = anneal(grid, rules, state, moves, temperature_kw, *costs, *to_beat)
            if is_better:
                incumbent.offer_state(state.best_closed)
            strictness = strictness * 1.6 if excess > tolerated and done > 0.6 else max(strictness / 1.6, 1.0)
            yield
        if incumbent.best is not start:
            self._search.undo_needless()


def _as_trees(grid: SwitchingGrid, closed: Array, may_loop: Array) -> SwitchingGrid:
    """Each closed line stands for all in parallel with it. Other loops get no rating, and no loop is switched."""
    lines, impedance, rating = np.flatnonzero(closed & may_loop), grid.impedance.copy(), grid.rating.copy()
    ends = np.sort(grid.graph.ends[:, lines], axis=0)
    pair = np.unique(ends[0] * len(grid.source_number) + ends[1], return_inverse=True)[1]
    admittance = 1 / (np.abs(impedance[lines]) + 1e-12)
    share, least = admittance / np.bincount(pair, admittance)[pair], np.full(len(lines), np.inf)
    np.minimum.at(least, pair, rating[0, lines] / share)
    impedance[lines], rating[0, lines] = impedance[lines] * share, np.where(share < 1, least[pair], np.inf)
    return grid._replace(impedance=impedance, rating=rating, switchable=grid.switchable & ~may_loop)
