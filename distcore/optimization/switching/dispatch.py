"""The generators' output with the least AC losses, for one switch state."""

from __future__ import annotations

import contextlib
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from distcore.arrays import Array
from distcore.kernels.constants import VOLTAGE_WEIGHT
from distcore.network.banks import unfold
from distcore.network.model import Network
from distcore.optimization.switching.problem import SwitchingProblem, Units
from distcore.powerflow.flow import Circuit
from distcore.powerflow.limits import margins

_STEP = 1e-5  # for derivatives, as a share of the largest unit
_VIOLATION_COST = 1e3


class _GiveUp(Exception):
    """The time is up, or a trial output has no power flow."""


def best_output(problem: SwitchingProblem, closed: Array, start: Array, should_stop: Callable[[], bool]) -> Array:
    """By level and generator. Where no output keeps the limits, the one that comes nearest."""
    output = start.copy()
    for level, row in zip(problem.levels, output, strict=True):
        if len((units := problem.units_at(level)).index):
            network = level.limited_network.with_output(row.copy())
            row[units.index] = _LevelDispatch(network, closed, units, should_stop).solve()
    return output


class _LevelDispatch:
    """Sequential quadratic programming over each unit's P, each unit's Q, and the violation of the limits."""

    def __init__(self, network: Network, closed: Array, units: Units, should_stop: Callable[[], bool]) -> None:
        self._circuit, self._units, self._should_stop = (
            Circuit(unfold(network), network.in_service(closed)),
            units,
            should_stop,
        )
        self._places = self._circuit.place[network.unit_bus[units.index]]
        self._start = network.unit_output[units.index]
        self._power_at_start = self._circuit.radial.power.copy()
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
            power = self._circuit.radial.power
            power[:] = self._power_at_start
            np.add.at(power, self._places, self._start - self._output(point))
            if len(self._known) > 4 * len(point):
                self._known.clear()
            if flow := self._circuit.solve():
                low, high, lines, stations = margins(flow).values()
                self._known[key] = np.r_[flow.losses_kw, VOLTAGE_WEIGHT * low, VOLTAGE_WEIGHT * high, lines, stations]
            else:
                network = self._circuit.network
                count = 1 + 2 * len(network.load) + len(network.closed) + len(network.source_bus)
                self._known[key] = np.r_[np.inf, np.full(count - 1, 1e3)]
        return self._known[key]

    def _slopes(self, point: Array, rows: Array) -> Array:
        here = self._figures(point)[rows]
        if not np.isfinite(self._figures(point)[0]):
            raise _GiveUp
        return np.array([self._figures(point + step)[rows] - here for step in _STEP * np.eye(len(point))]).T / _STEP

    def _minimise(self, watched: Array) -> Array:
        units, start = self._units, self._best
        self._remember(start)
        scale = max(self._figures(start)[0], 1e-6)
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
