"""The least weighted demand that must be shed, given the lines that the search has settled.

The settled, closed lines form trees from the substations, and the other buses form areas between those. An area that
is a lateral keeps its lines. Any other may share its demand freely among its inlets: the lines that join it to the
trees. Any part of a bus outside the trees may be shed. The limits are tangents, each added when it is broken.

Labels such as (S7) refer to docs/equations.md.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distcore.arrays import Array, Bools, Complexes, Floats, Ints
from distcore.kernels.by_reference import by_reference
from distcore.kernels.compiler import helper, inlined
from distcore.kernels.constants import LIMIT_TOLERANCE
from distcore.kernels.graph import sqrt_ratio_towards
from distcore.kernels.restoration import simplex
from distcore.kernels.restoration.feeder_check import EventRules
from distcore.kernels.restoration.pruning import PruningBound, lay_out, violating_bus_of
from distcore.kernels.restoration.simplex import COLUMNS, MOST_ROWS, ROWS, LinearProgram
from distcore.kernels.sweep import squared
from distcore.kernels.switching.feeders import SwitchingGrid

SETTLED, PLACES, AREA_ROWS = range(3)  # the entries of `SheddingBound.counts`
UNREACHED, IN_AREA = -1, -2  # in `SheddingBound.place`
_WORTH_A_ROW = 3e-5  # the least violation, as a share of a rating
_LEAST_VOLTAGE = 0.5  # squared: no tangent is taken below it


@by_reference
class SheddingBound(NamedTuple):
    """Scratch, by place. The places of `PruningBound` come first, and the laterals and inlets are added to them."""

    moved_draw: Complexes  # the one input: by bus, what it draws more once the switching has interrupted it
    counts: Ints
    is_moved: Bools
    impedance: Complexes  # 0 on a loop
    gain: Floats
    is_held: Bools  # all that is known of its voltage is `highest`
    lowest: Floats  # squared, as is the next
    highest: Floats
    rating: Floats
    column: Ints  # it draws `draw + slope * value[column]`
    draw: Complexes
    slope: Complexes
    power_price: Complexes  # this and the next two are the multipliers of one tangent
    voltage_price: Floats
    curvature: Floats
    area: Ints  # the buses of one area, parents first
    area_line: Ints
    place: Ints  # by bus, of the trees and the laterals
    backward: Floats  # by bus in an area: the most that a subtree from there can send back
    area_of_column: Ints  # the row of its balance, or -1
    balance: Floats  # by column: its entry in that row


@inlined
def _dot(one: complex, other: complex) -> float:
    return one.real * other.real + one.imag * other.imag


@helper
def _describe(grid: SwitchingGrid, may_loop: Array, bound: PruningBound, shed: SheddingBound, place: int) -> None:
    """Set a place's line and limits, as `pruning` takes them."""
    line, bus, is_settled = bound.line[place], bound.bus[place], place < shed.counts[SETTLED]
    is_tapped = bound.boost[line] > 1
    is_unknown = may_loop[line] or (is_tapped and (grid.graph.from_bus[line] == bus or not is_settled))
    shed.is_held[place], shed.impedance[place] = is_unknown or is_tapped, 0j if is_unknown else grid.impedance[line]
    shed.gain[place] = sqrt_ratio_towards(grid.graph, grid.sqrt_ratio, line, bus) ** 2
    shed.rating[place] = np.inf if is_unknown else bound.most_current[line]
    shed.highest[place] = bound.voltage[place] if is_settled else (grid.highest[0, bus] + LIMIT_TOLERANCE) ** 2
    lowest = max(grid.lowest[0, bus] - LIMIT_TOLERANCE, 0.0) ** 2
    if not is_settled:  # without supply, it has its parent's voltage
        lowest = min(lowest, shed.lowest[bound.up[place]] * shed.gain[place] ** 2)
    shed.lowest[place], bound.current[place] = lowest, 0.0


@helper
def _shunt_draw(
    grid: SwitchingGrid, closed: Array, settled: Array, bound: PruningBound, shed: SheddingBound, place: int
) -> complex:
    """What the lines at a bus of the trees take beyond `least_draw`, which has all their charging at any voltage."""
    graph, bus, draw = grid.graph, bound.bus[place], 0j
    for entry in range(graph.first[bus], graph.first[bus + 1]):
        line = graph.line[entry]
        if grid.half_shunt[line] and bound.boost[line] == 1:
            shunt = grid.half_shunt[line] / sqrt_ratio_towards(graph, grid.sqrt_ratio, line, bus) ** 2
            highest = shed.highest[place] if closed[line] or not settled[line] else 0.0
            draw += 1j * max(shunt.imag, 0.0) * max(bound.highest_pu**2 - highest, 0.0)
            draw += complex(shunt.real, max(-shunt.imag, 0.0)) * shed.lowest[place] * closed[line]
    return draw


@helper
def _add_place(bound: PruningBound, shed: SheddingBound, bus: int, line: int, up: int, column: int) -> int:
    place = shed.counts[PLACES]
    bound.bus[place], bound.line[place], bound.up[place], shed.column[place] = bus, line, up, column
    shed.counts[PLACES] += 1
    return place


@helper
def _set_backward(
    grid: SwitchingGrid, closed: Array, settled: Array, bound: PruningBound, shed: SheddingBound, size: int
) -> None:
    """All the exports of an area, less the least demand on the way to one of them."""
    graph, backward, exports = grid.graph, shed.backward, 0.0
    for bus in shed.area[:size]:
        exports -= min(bound.least_draw[bus].real, 0.0)
    for bus in shed.area[:size]:
        backward[bus] = exports if bound.least_draw[bus].real < 0 else 0.0
    has_changed, is_inwards = exports > 0, True
    while has_changed:
        has_changed, is_inwards = False, not is_inwards
        for number in range(size):
            bus = shed.area[number if is_inwards else size - 1 - number]
            for entry in range(graph.first[bus], graph.first[bus + 1] if backward[bus] else 0):
                line, other = graph.line[entry], graph.neighbour[entry]
                left = backward[bus] - max(bound.least_draw[other].real, 0.0)
                if left > backward[other] and shed.place[other] == IN_AREA and (closed[line] or not settled[line]):
                    backward[other], has_changed = left, True


@helper
def _add_area(
    grid: SwitchingGrid,
    closed: Array,
    settled: Array,
    weight_kw: Array,
    bound: PruningBound,
    shed: SheddingBound,
    program: LinearProgram,
    up: int,
) -> None:
    """(S7), (S8): add the area whose first bus and line are in `shed`, and which this place of the trees can feed."""
    graph, area, size, done, line_ends = grid.graph, shed.area, 1, 0, 0
    shed.place[area[0]], demand = IN_AREA, 0j
    while done < size:
        bus, done = area[done], done + 1
        demand += bound.least_draw[bus] if bound.least_draw[bus].real > 0 else 0j
        for entry in range(graph.first[bus], graph.first[bus + 1]):
            line, other = graph.line[entry], graph.neighbour[entry]
            if closed[line] or not settled[line]:
                line_ends += 1
                if shed.place[other] == UNREACHED:
                    area[size], shed.area_line[size], shed.place[other] = other, line, IN_AREA
                    size += 1
    is_lateral, row = line_ends == 2 * size - 1, shed.counts[AREA_ROWS]
    kvar_per_kw = max(demand.imag, 0.0) / max(demand.real, 1e-12)
    credit, net, first_inlet = 0.0, 0.0, shed.counts[PLACES]
    _set_backward(grid, closed, settled, bound, shed, 0 if is_lateral else size)
    for number in range(size):
        bus, draw, line = area[number], bound.least_draw[area[number]], shed.area_line[number]
        column = 0  # a slack, which a slope of 0 ignores
        if draw.real > 0 or (is_lateral and (draw.imag > 0 or shed.moved_draw[bus] != 0)):
            column = simplex.add_column(program, weight_kw[bus], 0.0, 1.0)
            shed.area_of_column[column], shed.balance[column] = -1 if is_lateral else row, -draw.real
        if is_lateral:
            parent = graph.from_bus[line] + graph.to_bus[line] - bus
            place = shed.place[bus] = _add_place(bound, shed, bus, line, shed.place[parent] if number else up, column)
            shed.draw[place], shed.slope[place] = draw, -draw if column else 0j
            continue
        credit, net = credit + max(kvar_per_kw * draw.real - draw.imag, 0.0), net + draw.real
        for entry in range(graph.first[bus], graph.first[bus + 1]):
            line, other = graph.line[entry], graph.neighbour[entry]
            if shed.place[other] >= 0 and not settled[line]:
                column = simplex.add_column(program, 0.0, -shed.backward[bus], demand.real + 1e-9)
                shed.area_of_column[column], shed.balance[column] = row, -1.0
                program.reduced_cost[column] = 1e-8 / bound.most_current[line]  # a strong line first, which saves rows
                _add_place(bound, shed, bus, line, shed.place[other], column)
    if not is_lateral:
        for place in range(first_inlet, shed.counts[PLACES]):
            shed.draw[place], shed.slope[place] = complex(0, -credit), complex(1, kvar_per_kw)
        if row < MOST_ROWS // 2:  # any further areas are taken to need nothing
            program.limit[row], shed.counts[AREA_ROWS] = -net, row + 1
        else:
            for column in range(MOST_ROWS, program.counts[COLUMNS]):
                shed.area_of_column[column] = -1 if shed.area_of_column[column] == row else shed.area_of_column[column]


@helper
def _worst_limit(bound: PruningBound, shed: SheddingBound, program: LinearProgram, roots: int) -> tuple[int, bool]:
    """Solve the flow of the program's solution.

    Returns the place of its worst violation or -1, and whether that is of a rating.
    """
    flow, voltage, current, up, size = bound.flow, bound.voltage, bound.current, bound.up, shed.counts[PLACES]
    worst, is_rating, violation = -1, False, _WORTH_A_ROW
    for is_last in (False, True):
        for place in range(size):
            flow[place] = shed.draw[place] + shed.slope[place] * program.value[shed.column[place]]
        for place in range(size - 1, roots - 1, -1):
            flow[up[place]] += flow[place] + shed.impedance[place] * current[place]
        for place in range(size):
            forward = max(flow[place].real, 0.0) ** 2 + max(flow[place].imag, 0.0) ** 2
            z, gain = shed.impedance[place], shed.gain[place]
            drop = 2 * _dot(z, flow[place]) + squared(z) * current[place]
            voltage[place] = shed.highest[place] if shed.is_held[place] else gain * (gain * voltage[up[place]] - drop)
            current[place] = forward * gain / max(voltage[place], shed.lowest[place], _LEAST_VOLTAGE)
            if is_last and 5 * (shed.lowest[place] - voltage[place]) > violation:
                worst, is_rating, violation = place, False, 5 * (shed.lowest[place] - voltage[place])
            if is_last and current[place] > (shed.rating[place] * (1 + violation)) ** 2:
                worst, is_rating, violation = place, True, np.sqrt(current[place]) / shed.rating[place] - 1
    return worst, is_rating


@helper
def _add_tangent(
    bound: PruningBound, shed: SheddingBound, program: LinearProgram, roots: int, worst: int, is_rating: bool
) -> float:
    """(S9), (S10): add one limit as a row, by an adjoint sweep at the last flow. Returns by how much it is broken."""
    price, voltage_price, up, size = shed.power_price, shed.voltage_price, bound.up, shed.counts[PLACES]
    on_flow, on_voltage, own_limit, limit = 0j, 1.0, -shed.lowest[worst], 0.0
    if is_rating:
        on_flow = complex(max(bound.flow[worst].real, 0.0), max(bound.flow[worst].imag, 0.0))
        on_flow *= np.sqrt(shed.gain[worst] / squared(on_flow))
        magnitude = np.sqrt(max(bound.voltage[worst], shed.lowest[worst], _LEAST_VOLTAGE))
        on_voltage, own_limit = shed.rating[worst] / (2 * magnitude), shed.rating[worst] * magnitude / 2
    for place in range(size):
        shed.curvature[place] = 0.0
    for _ in range(2):
        limit = own_limit
        for place in range(size):
            voltage_price[place] = shed.curvature[place]
        voltage_price[worst] += on_voltage
        for place in range(size - 1, -1, -1):
            if shed.is_held[place]:
                limit += voltage_price[place] * shed.highest[place]
                voltage_price[place] = 0.0
            else:
                voltage_price[up[place]] += voltage_price[place] * shed.gain[place] ** 2
        for place in range(size):
            above, z, gain = price[up[place]] if place >= roots else 0j, shed.impedance[place], shed.gain[place]
            price[place] = above + on_flow if place == worst else above
            if above != 0 or voltage_price[place]:
                per_volt = 1 / max(bound.voltage[place], shed.lowest[place], _LEAST_VOLTAGE)
                touch = complex(max(bound.flow[place].real, 0) * per_volt, max(bound.flow[place].imag, 0) * per_volt)
                on_current = gain * (_dot(above, z) + voltage_price[place] * gain * squared(z))
                price[place] += 2 * voltage_price[place] * gain * z + 2 * on_current * touch
                limit += (on_current * squared(touch) - shed.curvature[place]) * shed.highest[place]
                shed.curvature[place] = on_current * squared(touch)
    row, scale = program.rows[simplex.next_row(program)], 1 / max(abs(price[worst]), 1e-9)
    for place in range(size):
        row[shed.column[place]] += scale * _dot(price[place], shed.slope[place])
        limit -= _dot(price[place], shed.draw[place])
    return simplex.add_row(program, scale * limit)


@helper
def least_shed_kw(
    grid: SwitchingGrid,
    rules: EventRules,
    closed: Array,
    settled: Array,
    weight_kw: Array,
    bound: PruningBound,
    shed: SheddingBound,
    program: LinearProgram,
    enough_kw: float,
) -> float:
    """It stops once that exceeds `enough_kw`."""
    graph, roots, size = grid.graph, len(grid.source_bus), lay_out(grid, closed, settled, bound)
    if violating_bus_of(grid, rules.may_loop, bound, size) >= 0:
        return np.inf
    simplex.clear(program)
    shed.counts[SETTLED], shed.counts[PLACES], shed.counts[AREA_ROWS] = size, size, 0
    for bus in range(len(weight_kw)):
        shed.place[bus] = UNREACHED
    for place in range(size):
        shed.place[bound.bus[place]], shed.column[place] = place, 0
        shed.draw[place], shed.slope[place] = bound.least_draw[bound.bus[place]], 0j
    for place in range(roots):  # a capacity is the rating of a line without impedance
        shed.is_held[place], shed.is_moved[place], shed.impedance[place], shed.gain[place] = True, False, 0j, 1.0
        shed.lowest[place] = shed.highest[place] = bound.voltage[place]
        shed.rating[place] = max(bound.capacity[place], 1e-9) * (1 + LIMIT_TOLERANCE) / np.sqrt(bound.voltage[place])
    for place in range(size):
        for entry in range(graph.first[bound.bus[place]], graph.first[bound.bus[place] + 1]):
            if shed.place[graph.neighbour[entry]] == UNREACHED and not settled[graph.line[entry]]:
                shed.area[0], shed.area_line[0] = graph.neighbour[entry], graph.line[entry]
                _add_area(grid, closed, settled, weight_kw, bound, shed, program, place)
    for place in range(roots, shed.counts[PLACES]):
        _describe(grid, rules.may_loop, bound, shed, place)
        if place < size:
            shed.draw[place] += _shunt_draw(grid, closed, settled, bound, shed, place)
        shed.is_moved[place] = shed.is_moved[bound.up[place]] or not rules.keeps_supply[bound.line[place]]
        if shed.is_moved[place] and shed.place[bound.bus[place]] == place and (place < size or shed.column[place]):
            shed.draw[place] += shed.moved_draw[bound.bus[place]]
            shed.slope[place] = -shed.draw[place] if place >= size else 0j
    lost_kw = 0.0
    for bus in range(len(weight_kw)):
        lost_kw += weight_kw[bus] if shed.place[bus] == UNREACHED else 0.0
    for number in range(shed.counts[AREA_ROWS]):
        row = program.rows[simplex.next_row(program)]
        for column in range(MOST_ROWS, program.counts[COLUMNS]):
            row[column] = shed.balance[column] if shed.area_of_column[column] == number else 0.0
        simplex.add_row(program, program.limit[number])
    while lost_kw + simplex.solve(program) <= enough_kw and program.counts[ROWS] < MOST_ROWS:
        worst, is_rating = _worst_limit(bound, shed, program, roots)
        if worst < 0 or _add_tangent(bound, shed, program, roots, worst, is_rating) < 1e-7:
            break
    return lost_kw + max(simplex.dual_bound(program), 0.0)
