"""How far penetration can rise before a limit breaks, as switched and with the switches free."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from distcore.compiled import Array
from distcore.errors import NoAnswerError
from distcore.powerflow.flow import Circuit, try_flow
from distcore.powerflow.limits import Limits
from distcore.powerflow.network import Network
from distcore.studies.clock import Clock
from distcore.studies.dg import injections
from distcore.studies.switching.board import Board
from distcore.studies.switching.problem import Level, Problem
from distcore.studies.switching.search import Search

ACCEPTED_RISK = 0.05  # the share of random placements that may break a limit


@dataclass(frozen=True)
class Breach:
    """The first limit to break as penetration rises. `penetration` is the most that still fits, in per cent."""

    penetration: float
    condition: str
    limit: str
    element: str | None


@dataclass(frozen=True, eq=False)
class Condition:
    """A demand, with the added generation at 100 % penetration by sample and bus."""

    name: str
    hours: float
    network: Network
    added: Array

    def at(self, penetration: float, sample: int | None = None) -> Network:
        """With one sample's generation, or the mean of all."""
        added = self.added.mean(axis=0) if sample is None else self.added[sample]
        sites = np.flatnonzero(added)
        return self.network.with_units(sites, added[sites] * penetration / 100)

    def figures(self, closed: Array, penetration: float, limits: Limits | None = None) -> tuple[Circuit, Array]:
        circuit = Circuit(self.network, closed)
        bounds = injections.bounds_of(circuit, limits or Limits.of(self.network))
        arrays = circuit.flat_start, circuit.forest.order, self.added * (penetration / 100)
        return circuit, injections.solve_injections(circuit.ladder, circuit.loops, bounds, *arrays)

    def tolerated(self) -> Limits:
        """What is broken without the added generation is not its fault, but may get no worse."""
        flow = try_flow(self.network, self.network.closed)
        return Limits.of(self.network).admitting(flow) if flow else Limits.of(self.network)

    def breach(self, closed: Array, penetration: float, limits: Limits) -> Breach | None:
        circuit, figures = self.figures(closed, penetration, limits)
        broken = figures[figures[:, injections.BROKEN] > 0][:, [injections.KIND, injections.PLACE]].astype(int)
        if len(broken) <= ACCEPTED_RISK * len(figures):
            return None
        causes, counts = np.unique(broken, axis=0, return_counts=True)
        return Breach(penetration, self.name, *injections.limit_at(circuit, *causes[counts.argmax()]))


def first_breach(
    breach_at: Callable[[float], Breach | None], steps: Sequence[float], precision: float
) -> Breach | None:
    """Climb the steps until a limit breaks, then bisect the last one. None if none breaks."""
    fits = 0.0
    for step in steps:
        if found := breach_at(step):
            while found.penetration - fits > precision * found.penetration + 0.01:
                middle = (fits + found.penetration) / 2
                lower = breach_at(middle)
                fits, found = (fits, lower) if lower else (middle, found)
            return replace(found, penetration=fits)
        fits = step
    return None


def searched_switching(
    problem: Problem, networks: Sequence[Network], start: Array | None, clock: Clock
) -> Array | None:
    """The least losses over these networks within the limits, or the nearest to that. None if nothing is radial."""
    levels = tuple(Level("", 0, 1 / len(networks), network) for network in networks)
    problem = replace(problem, network=networks[0], levels=levels)
    board = Board(problem)
    try:
        nearest = problem.nearest_radial()
    except NoAnswerError:
        return None
    board.offer(nearest, problem.start_output)
    Search(problem, board, nearest if start is None else start).run(clock, 2)
    return board.best.closed if board.best else None
