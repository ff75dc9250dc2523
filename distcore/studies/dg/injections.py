"""Compiled: many flows of one switch state under added generation, each reduced to a few figures."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distcore.compiled import Array, compiled
from distcore.powerflow.flow import Circuit
from distcore.powerflow.limits import LIMIT_TOLERANCE, Limits, rating_kind
from distcore.powerflow.sweep import Ladder, Loops, line_at, squared, sweep

# The figures of a flow. KIND and PLACE name the limit that is furthest exceeded.
LOSSES, LOWEST, HIGHEST, LOADING, REVERSE, BROKEN, KIND, PLACE = range(8)
KINDS = ("none", "low_voltage", "high_voltage", "line_rating", "substation_capacity", "reverse_flow", "collapse")
_LOW, _HIGH, _LINE, _STATION, _REVERSE_FLOW, _COLLAPSE = range(1, 7)
_TOLERANCE_PU, _MOST_SWEEPS = 1e-8, 200
_UNLIMITED_PU, _PRECISION = 1e6, 1e-3


class Bounds(NamedTuple):
    """By place in the ladder. The arrays for lines go on with the loops' chords."""

    lowest: Array
    highest: Array
    rating: Array
    capacity: Array
    least_supply: Array


def bounds_of(circuit: Circuit, limits: Limits, least_supply: Array | None = None) -> Bounds:
    order, roots = circuit.forest.order, circuit.ladder.roots
    lines = np.r_[circuit.lines, circuit.forest.chords]
    rating = np.r_[np.full(roots, np.inf), limits.rating[lines]]
    supply = np.full(roots, -np.inf) if least_supply is None else least_supply
    return Bounds(limits.lowest[order], limits.highest[order], rating, limits.capacity, supply)


def limit_at(circuit: Circuit, kind: float, place: float) -> tuple[str, str | None]:
    """The KIND and PLACE of a flow's figures, as the limit's name and its element's id."""
    network, name = circuit.network, KINDS[int(kind)]
    if name == "line_rating":
        line = np.r_[circuit.lines, circuit.forest.chords][int(place) - circuit.ladder.roots]
        return rating_kind(network, line), network.line_ids[line]
    return name, None if name in ("none", "collapse") else network.bus_ids[circuit.forest.order[int(place)]]


@compiled
def _note(figures: Array, worst: float, excess: float, kind: int, place: int) -> float:
    if excess > LIMIT_TOLERANCE:
        figures[BROKEN] += 1
        if excess > worst:
            figures[KIND], figures[PLACE] = kind, place
    return max(worst, excess)


@compiled
def _solve(ladder: Ladder, loops: Loops, bounds: Bounds, start: Array, work: Array, figures: Array) -> None:
    voltage, current, size = work[0], work[1], len(start)
    for place in range(size):
        voltage[place] = start[place]
    for loop in range(len(loops.start)):
        loops.current[loop] = 0
    if not sweep(ladder, loops, size, voltage, current, work[2], _TOLERANCE_PU, _MOST_SWEEPS, 1.0):
        figures[:] = np.nan
        figures[BROKEN], figures[KIND], figures[PLACE] = 1, _COLLAPSE, 0
        return
    figures[:] = 0
    figures[LOWEST], worst = np.inf, 0.0
    for place in range(size):
        magnitude = np.sqrt(squared(voltage[place]))
        figures[LOWEST], figures[HIGHEST] = min(figures[LOWEST], magnitude), max(figures[HIGHEST], magnitude)
        worst = _note(figures, worst, bounds.lowest[place] - magnitude, _LOW, place)
        worst = _note(figures, worst, magnitude - bounds.highest[place], _HIGH, place)
    for place in range(ladder.roots):
        supply = voltage[place] * current[place].conjugate()
        loading = abs(supply) / bounds.capacity[place]
        figures[LOADING], figures[REVERSE] = max(figures[LOADING], loading), figures[REVERSE] + max(-supply.real, 0)
        worst = _note(figures, worst, loading - 1, _STATION, place)
        worst = _note(figures, worst, bounds.least_supply[place] - supply.real, _REVERSE_FLOW, place)
    for place in range(ladder.roots, len(bounds.rating)):
        lost, through = line_at(ladder, loops, size, voltage, current, place)
        loading = np.sqrt(through) / bounds.rating[place]
        figures[LOSSES] += lost
        figures[LOADING] = max(figures[LOADING], loading)
        worst = _note(figures, worst, loading - 1, _LINE, place)


@compiled
def solve_injections(ladder: Ladder, loops: Loops, bounds: Bounds, start: Array, order: Array, added: Array) -> Array:
    """The figures for each row of `added`, which is generation by bus."""
    figures, work = np.empty((len(added), PLACE + 1)), np.empty((3, len(start)), np.complex128)
    power = ladder.power.copy()
    for sample in range(len(added)):
        for place in range(len(order)):
            ladder.power[place] = power[place] - added[sample, order[place]]
        _solve(ladder, loops, bounds, start, work, figures[sample])
    for place in range(len(order)):
        ladder.power[place] = power[place]
    return figures


@compiled
def hosting_at(
    ladder: Ladder, loops: Loops, bounds: Bounds, start: Array, shape: complex, places: tuple[int, int], found: Array
) -> None:
    """Fill each place's row of `found` with the most that it can inject, and the kind and place of the limit."""
    figures, work = np.empty(PLACE + 1), np.empty((3, len(start)), np.complex128)
    for place in range(places[0], places[1]):
        power, fits, breaks = ladder.power[place], 0.0, np.inf
        # From well below the parent's figure upwards, so that it is the first limit that is met.
        trial = min(max(found[ladder.up[place], 0] / 3, 1e-3), 10.0) if place >= ladder.roots else 0.1
        while (fits < _UNLIMITED_PU) if breaks == np.inf else (breaks - fits > _PRECISION * breaks + 1e-8):
            ladder.power[place] = power - trial * shape
            _solve(ladder, loops, bounds, start, work, figures)
            if figures[BROKEN]:
                breaks, found[place, 1], found[place, 2] = trial, figures[KIND], figures[PLACE]
            else:
                fits = trial
            trial = 2 * fits if breaks == np.inf else (fits + breaks) / 2
        ladder.power[place], found[place, 0] = power, np.inf if breaks == np.inf else fits
