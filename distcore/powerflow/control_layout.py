"""The voltage controls of a network in one switch state, laid out for the kernels."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from distcore.arrays import Array
from distcore.kernels.block import Steppers
from distcore.kernels.controls import CurveArrays
from distcore.kernels.graph import grow_forest
from distcore.network.controls import Curves
from distcore.network.model import components
from distcore.network.regulation import position_range, raising_direction

if TYPE_CHECKING:
    from distcore.powerflow.flow import Circuit

_NO_INTS = np.zeros(0, np.int64)
NO_STEPPERS = Steppers(_NO_INTS, _NO_INTS, _NO_INTS, *np.zeros((8, 0)))
NO_CURVES = CurveArrays(_NO_INTS, np.zeros(0, complex), np.zeros((0, 0, 0)), np.zeros((0, 0)))


def steppers_of(circuit: Circuit, bus_place: Array) -> Steppers:
    """The tap changers and then the capacitors of an unfolded network. `bus_place` is where each capacitor is."""
    network, graph = circuit.network, circuit.network.graph
    changers, banks = network.controls.tap_changers, network.controls.capacitors
    if not len(changers.line) + len(banks.bus):
        return NO_STEPPERS
    branch_of = np.full(len(network.closed), -1)
    branch_of[circuit.lines_by_place] = circuit.radial.roots + np.arange(len(circuit.lines_by_place))
    branch, is_reversed = branch_of[changers.line], _fed_from_to_bus(circuit, changers.line)
    held = np.where(is_reversed, graph.from_bus[changers.line], graph.to_bus[changers.line])
    busbar = _busbars(circuit)
    acts = (branch >= 0) & (changers.bidirectional | ~is_reversed) & ~np.isin(busbar[held], busbar[network.source_bus])
    # Those that hold one busbar follow the first of them, or they would run apart and drive a current round.
    same = np.where(acts, busbar[held], -1 - np.arange(len(acts)))
    _, first, group = np.unique(same, return_index=True, return_inverse=True)
    leader, above = first[group], _count_on_path(circuit, circuit.place[held[acts]])
    level = np.full(len(first), len(above))
    np.minimum.at(level, group, above[circuit.place[held]])
    lv_sign = np.where(network.taps.on_lv[changers.transformer], 1.0, -1.0)
    runs_forwards = circuit.forest.via[graph.from_bus[changers.line]] != changers.line  # in the tree, or as a chord
    for_banks = np.zeros(len(banks.bus))
    return Steppers(
        np.r_[np.where(acts, circuit.place[held[leader]], -1), bus_place[banks.bus]],
        np.r_[branch, np.full(len(banks.bus), -1)],
        np.r_[2 * level[group] - 1, 2 * above[bus_place[banks.bus]]],
        np.r_[changers.low_pu[leader], banks.low_pu],
        np.r_[changers.high_pu[leader], banks.high_pu],
        raising_direction(network) * np.r_[np.where(is_reversed, -1, 1), for_banks + 1],
        *position_range(network),
        np.r_[changers.step_percent / (100 + network.taps.percent[changers.transformer]), banks.step],
        np.r_[np.where(runs_forwards, lv_sign, -lv_sign), for_banks],
        np.r_[lv_sign, for_banks],
    )


def _busbars(circuit: Circuit) -> Array:
    """By bus, a number that those joined by closed ideal links share."""
    links = circuit.closed & (circuit.network.impedance == 0)
    return components(circuit.network.graph, links) if links.any() else np.arange(len(circuit.place))


def _fed_from_to_bus(circuit: Circuit, lines: Array) -> Array:
    """By line: every path from a substation to its from bus goes through its to bus."""
    network, forest = circuit.network, circuit.forest
    start, end = network.graph.from_bus[lines], network.graph.to_bus[lines]
    if not len(forest.chords):
        return forest.via[start] == lines
    found, busbar = np.zeros(len(lines), bool), _busbars(circuit)
    for index in np.flatnonzero(circuit.closed[lines] & (forest.depth[start] >= forest.depth[end].clip(min=1))):
        is_apart = busbar != busbar[end[index]]
        elsewhere = circuit.closed & is_apart[network.graph.ends].all(axis=0)
        found[index] = grow_forest(network.graph, elsewhere, network.source_bus).root[start[index]] < 0
    return found


def _count_on_path(circuit: Circuit, marked: Array) -> Array:
    """By place: how many of the marked places lie on its path from the substation, itself included."""
    count, above = np.zeros(len(circuit.flat_start) + 1, np.int64), np.append(circuit.radial.up.astype(np.int64), -1)
    count[marked], above[: circuit.radial.roots] = 1, -1
    while (above >= 0).any():  # each round doubles the length of path that is counted
        count, above = count + count[above], above[above]
    return count


def curve_arrays(curves: Curves, unit_place: Array) -> CurveArrays:
    if not len(curves.unit):
        return NO_CURVES
    curves = Curves(*(field[unit_place[curves.unit] >= 0] for field in curves))
    voltage, output = curves.voltage, curves.output
    span = output[:, 0] - output[:, -1]
    load_line = 1 / np.where(span > 0, span, 1)
    threshold = np.c_[np.full(len(span), -np.inf), voltage - load_line[:, None] * output]
    top, bottom = np.c_[output[:, 0], output], np.c_[output, output[:, -1]]
    slope = (top - bottom) / np.diff(voltage, prepend=0, append=2).clip(min=1e-12)
    segments = np.stack((threshold, np.c_[voltage[:, 0], voltage], top, slope, bottom), axis=2)
    settings = np.stack((curves.lowest, curves.highest, curves.most_q_per_p, curves.always_on, load_line), axis=1)
    axis = np.where(curves.is_reactive, 1j, 1)
    return CurveArrays(curves.unit, axis, np.ascontiguousarray(segments), np.ascontiguousarray(settings))
