"""The request that finds the largest ratings of new units. Its loop runs in the engine's process."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distcore.arrays import Array
from distcore.opendss.flows import FAILED, Solve, state_of
from distcore.opendss.model import SOURCE
from distcore.opendss.rating_search import COLLAPSE, NO_LIMIT, Bounds, Limit, Trial, largest_rating
from distcore.opendss.worker import Circuit

Pattern = Sequence[tuple[str, complex]]  # the name of each idle generator, and its kVA for each kW of the rating
_TOLERANCE_PU = 1e-6  # of a trial's voltages
_SLACK = 5e-6  # by which a broken limit may get worse: a little more than that tolerance leaves open
NEGLIGIBLE_SHARE = 1e-3  # of the demand: less room than this at a broken limit is only the slack
_OFFSET_KW = 1e5  # added to the supplied power, so that its sign shows in its magnitude


class Watched(NamedTuple):
    """The limits, in the order of the values: voltages, currents, substations' kVA and then their kW."""

    nodes: Array
    against: Array  # by watched node: the one that its voltage is taken against
    base_v: Array
    lowest_pu: Array
    highest_pu: Array
    is_live_today: Array
    conductors: Array  # those of one phase at one end of a line stand together
    first_conductors: Array  # where each such group starts
    rating_a: Array
    sources: Array  # by watched substation and source: 1 if it is one of that substation's
    capacity_kva: Array
    reverse_flow: bool
    max_step_pu: float | None


@dataclass(frozen=True, eq=False)
class Headroom:
    """For each pattern in turn. Neighbours should follow each other, since each search starts from the last answer.

    A cause that is a voltage step has twice the count of the values added to it.
    """

    state: Solve  # one operating point, with the patterns' generators at no output
    today: Solve | None  # the same point in today's switch state, if that is another
    watched: Watched
    patterns: Sequence[Pattern]
    most_kw: Array  # by pattern
    is_confirming: bool  # one trial at `most_kw` is enough, if it fits

    def run(self, circuit: Circuit) -> list[Limit]:
        flows = _Flows(circuit, self.watched)
        today = flows.start(self.today) if self.today else None
        if (idle := flows.start(self.state)) is None:
            return [Limit(0, COLLAPSE)] * len(self.patterns)
        bounds = self._bounds(idle if today is None else today, idle)
        if (cause := bounds.broken(idle)) != NO_LIMIT:
            return [Limit(0, cause)] * len(self.patterns)
        solution, found, guess = circuit.dss.Solution, [], 0.0
        negligible_kw = NEGLIGIBLE_SHARE * np.abs(self.state.power.real).sum()
        tolerance, solution.Tolerance = solution.Tolerance, _TOLERANCE_PU
        for pattern, most_kw in zip(self.patterns, self.most_kw.tolist(), strict=True):
            flows.connect(pattern)
            if self.is_confirming and bounds.broken(flows.acting(most_kw)) == NO_LIMIT:
                found.append(Limit(most_kw, NO_LIMIT))
                continue
            flows.reset_controls()
            limit = largest_rating(flows, bounds, Trial(0, idle), guess, most_kw)
            is_past_peak = limit.cause == COLLAPSE or 0 <= limit.cause - len(idle) < len(self.watched.nodes)
            if guess and is_past_peak and pattern[0][1].real > 0:
                # Much generation lowers the voltage again, so the guess may have skipped a range with too high a one.
                flows.reset_controls()
                limit = largest_rating(flows, bounds, Trial(0, idle), 0, most_kw)
            if limit.cause >= 0 and bounds.is_broken_today[limit.cause] and limit.kw < negligible_kw:
                limit = Limit(0, limit.cause)
            is_step = limit.cause >= 0 and bounds.is_further[limit.cause]
            found.append(Limit(limit.kw, limit.cause + 2 * len(idle) * is_step))
            guess = limit.kw
        flows.connect(())
        solution.Tolerance = tolerance
        return found

    def _bounds(self, today: Array, idle: Array) -> Bounds:
        watched, count = self.watched, len(self.watched.nodes)
        today = np.r_[np.where(watched.is_live_today, today[:count], 1), today[count:]]
        lowest, highest = np.zeros(len(today)), np.ones(len(today))
        lowest[:count], highest[:count] = watched.lowest_pu, watched.highest_pu
        if not watched.reverse_flow:
            lowest[-len(watched.sources) :], highest[-len(watched.sources) :] = 1, np.inf
        step = np.full(len(today), np.inf)
        step[:count] = watched.max_step_pu or np.inf
        return Bounds(today, lowest, highest, _SLACK, np.abs(idle) - step, np.abs(idle) + step)


class _Flows:
    """Changing a generator's output leaves the engine's matrix as it is, and each flow starts from the last."""

    def __init__(self, circuit: Circuit, watched: Watched) -> None:
        self._circuit, self._watched, self._pattern = circuit, watched, list[tuple[str, complex]]()
        self.has_moved = self._is_away = False
        self._solved_kw: float | None = None

    def start(self, request: Solve) -> Array | None:
        """The values without new output. Where the controls then rest is where they start from in each trial."""
        solutions = request.run(self._circuit)
        self._state, self._positions, self._is_away = state_of(self._circuit), solutions.positions[0], False
        return None if solutions.status[0] == FAILED else self._measured()

    def connect(self, pattern: Pattern) -> None:
        self._set_output(0)
        self._pattern, self._solved_kw = list(pattern), None

    def reset_controls(self) -> None:
        if self._is_away:
            self._state.set_positions(self._positions)
            self._is_away, self._solved_kw = False, None

    def held(self, kw: float) -> Array | None:
        self._set_output(kw)
        self._solved_kw = kw
        return self._values_if(self._circuit.solve(with_controls=False))

    def acting(self, kw: float) -> Array | None:
        self.reset_controls()
        if self._solved_kw != kw:
            self.held(kw)
        solution, self.has_moved = self._circuit.dss.Solution, False
        if self._values is None:
            return None
        solution.InitSnap()
        solution.CheckControls()
        if solution.ControlActionsDone:
            return self._values
        self.has_moved = self._is_away = True
        self._state.needs_rebuild |= self._state.has_memory
        return self._values_if(self._circuit.solve())  # controls that never come to rest count as a collapse

    def _set_output(self, kw: float) -> None:
        generators = self._circuit.dss.Generators
        for name, kva in self._pattern:
            generators.Name, generators.kW, generators.kvar = name, kw * kva.real, kw * kva.imag

    def _values_if(self, is_solved: bool) -> Array | None:
        self._values = self._measured() if is_solved else None
        if self._values is None or not np.isfinite(self._values.sum()):
            self._values, self._state.needs_rebuild = None, True
            self._circuit.edit(SOURCE)  # after an aborted solution, the engine solves again only after a command
            self._circuit.forget_voltages()
        return self._values

    def _measured(self) -> Array:
        watched, dss = self._watched, self._circuit.dss
        voltage = np.concatenate(([0], dss.YNodeVarray.view(complex)))
        parts = [(voltage[watched.nodes] - voltage[watched.against]) / watched.base_v]
        if len(watched.conductors):
            current = dss.PDElements.AllCurrents.view(complex)[watched.conductors]
            parts.append(np.add.reduceat(current, watched.first_conductors) / watched.rating_a)
        if len(watched.sources):
            kva = watched.sources @ self._state.supplied(self._state.wiring.sources)
            parts += [kva / watched.capacity_kva, *([] if watched.reverse_flow else [1 + kva.real / _OFFSET_KW])]
        return np.concatenate(parts)
