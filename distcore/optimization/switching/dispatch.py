"""The generators' output with the least AC losses, for one switch state."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import minimize

from distcore.arrays import Array
from distcore.kernels.constants import VOLTAGE_WEIGHT
from distcore.network.banks import unfold
from distcore.optimization.switching.problem import SwitchingProblem, Units, WeightedSnapshot
from distcore.powerflow.flow import Circuit, try_flow
from distcore.powerflow.limits import margins

_STEP = 1e-5  # for derivatives, as a share of the largest unit
_VIOLATION_COST = 1e3


class _GiveUp(Exception):
    """The time is up, or a trial output has no power flow."""


def best_output(problem: SwitchingProblem, closed: Array, start: Array, should_stop: Callable[[], bool]) -> Array:
    """In the shape of `start`. Where no output keeps the limits, the one that comes nearest."""
    output, index = start.copy(), problem.units.index
    if not len(index):
        return output
    levels = [
        _Level(level, outputs, closed, index)
        for level, outputs in zip(problem.levels, problem.level_outputs(start), strict=True)
        if not level.generators_off
    ]
    for row, served in zip(output, [levels] if problem.has_set_points else [[one] for one in levels], strict=False):
        row[index] = _Dispatch(served, row[index], problem.units, should_stop).solve()
    return output


class _Level:
    """One level's circuit. Its controls are held where they settle at the first output."""

    def __init__(self, level: WeightedSnapshot, outputs: Array, closed: Array, index: Array) -> None:
        network = level.limited_network.with_output(outputs.copy())
        if network.controls:
            network = flow.network if (flow := try_flow(network, closed)) else network.without_controls()
        self._circuit = Circuit(unfold(network), network.in_service(closed))
        self._places, self._power = self._circuit.place[network.unit_bus[index]], self._circuit.radial.power.copy()
        self._factor = np.ones(len(index)) if level.unit_factor is None else level.unit_factor
        self._weight = 1.0 if level.unit_factor is None else level.weight

    def figures(self, change: Array) -> Array:
        """The weighted losses, then every element's weighted violation of its limit, after this change of output."""
        power, network = self._circuit.radial.power, self._circuit.network
        power[:] = self._power
        np.subtract.at(power, self._places, change * self._factor)
        if not (flow := self._circuit.solve()):
            return np.r_[np.inf, np.full(2 * len(network.load) + len(network.closed) + len(network.source_bus), 1e3)]
        low, high, lines, stations = margins(flow).values()
        return np.r_[self._weight * flow.losses_kw, VOLTAGE_WEIGHT * low, VOLTAGE_WEIGHT * high, lines, stations]


class _Dispatch:
    """Sequential quadratic programming over each unit's P, each unit's Q, and the violation of the limits."""

    def __init__(self, levels: Sequence[_Level], start: Array, units: Units, should_stop: Callable[[], bool]) -> None:
        self._levels, self._start, self._units, self._should_stop = levels, start, units, should_stop
        self._size = max(units.p_max.max(), np.abs(units.q_min).max(), np.abs(units.q_max).max(), 1e-6)
        self._known: dict[bytes, Array] = {}
        self._best = np.r_[self._start.real, self._start.imag] / self._size
        self._best_rank = (np.inf, np.inf)

    def solve(self) -> Array:
        with contextlib.suppress(_GiveUp):
            while not np.isfinite(self._figures(self._best)[0]) and np.abs(self._best).max() > 1e-3:
                self._best = self._best / 2
            watched = np.zeros(len(self._figures(self._best)), bool)
            point = self._best
            for _ in range(6):  # only the limits that come into play are handed to the optimiser
                watched[1:] |= self._worst(self._figures(point)[1:])
                point = self._minimise(np.flatnonzero(watched))
                figures = self._figures(point)
                self._remember(point)
                if figures[1:].max() <= max(figures[watched].max(initial=0), 0) + 1e-8:
                    break
        return self._units.clip(self._output(self._best))

    @staticmethod
    def _worst(violation: Array) -> Array:
        return (violation > -0.02) & (violation >= np.sort(violation)[-20:][0])

    def _output(self, point: Array) -> Array:
        count = len(self._start)
        return (point[:count] + 1j * point[count:]) * self._size

    def _remember(self, point: Array) -> None:
        clipped = self._units.clip(self._output(point))
        point = np.r_[clipped.real, clipped.imag] / self._size
        figures = self._figures(point)
        rank = (max(figures[1:].max(), 5e-7), figures[0])
        if rank < self._best_rank:
            self._best, self._best_rank = point, rank

    def _figures(self, point: Array) -> Array:
        """The losses, then every element's weighted violation of its limit."""
        if (key := point.tobytes()) not in self._known:
            if self._should_stop():
                raise _GiveUp
            if len(self._known) > 4 * len(point):
                self._known.clear()
            figures = np.array([level.figures(self._output(point) - self._start) for level in self._levels])
            self._known[key] = np.r_[figures[:, 0].sum(), figures[:, 1:].ravel()]
        return self._known[key]

    def _slopes(self, point: Array, rows: Array) -> Array:
        here = self._figures(point)[rows]
        if not np.isfinite(self._figures(point)[0]):
            raise _GiveUp
        return np.array([self._figures(point + step)[rows] - here for step in _STEP * np.eye(len(point))]).T / _STEP

    def _minimise(self, watched: Array) -> Array:
        units, start = self._units, self._best
        self._remember(start)
        if not np.isfinite(scale := max(self._figures(start)[0], 1e-6)):
            raise _GiveUp
        limited = np.flatnonzero(np.isfinite(units.q_per_p))
        p_of, q_of = np.eye(len(start) + 1)[limited], np.eye(len(start) + 1)[len(units.index) + limited]
        power_factor = np.vstack([units.q_per_p[limited, None] * p_of + sign * q_of for sign in (1, -1)])
        low = np.r_[units.p_min, units.q_min, 0] / self._size
        high = np.r_[units.p_max, units.q_max, np.inf] / self._size
        limits = {
            "type": "ineq",
            "fun": lambda x: np.r_[power_factor @ x, x[-1] / _VIOLATION_COST - self._figures(x[:-1])[watched]],
            "jac": lambda x: np.r_[
                power_factor, np.c_[-self._slopes(x[:-1], watched), np.full(len(watched), 1 / _VIOLATION_COST)]
            ],
        }
        result = minimize(
            lambda x: min(self._figures(x[:-1])[0] / scale, 1e9) + x[-1],
            np.r_[start, _VIOLATION_COST * self._figures(start)[watched].max(initial=0)],
            jac=lambda x: np.r_[self._slopes(x[:-1], np.zeros(1, int))[0] / scale, 1.0],
            method="SLSQP",
            bounds=list(zip(low, high, strict=True)),
            constraints=[limits] if len(watched) + len(limited) else [],
            callback=lambda x: self._remember(x[:-1]),
            options={"ftol": 1e-9, "maxiter": 60},
        )
        return result.x[:-1]
