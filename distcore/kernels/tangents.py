"""Linear inequalities that every AC solution of a small radial segment satisfies, each with its proof.

With v a bus's squared voltage, p + jq what its line delivers and l that line's squared current, the DistFlow
equations are linear except for l = (p^2 + q^2) / v. That is convex, so l = its tangent at any point + a slack >= 0.
Any quantity of the segment is therefore a linear function of what enters it, plus multipliers times those slacks, and
one adjoint sweep gives the multipliers. If none is negative, dropping the slacks leaves a valid inequality. The
losses have positive multipliers, so adding enough of the losses makes that true of any quantity. Nothing here assumes
the direction of a flow, or that the point of tangency is a solved one.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distcore.arrays import Array, Complexes, Floats, Floats2D, Floats3D, Ints, UnsignedInts
from distcore.kernels.by_reference import by_reference
from distcore.kernels.compiler import helper, kernel
from distcore.kernels.sweep import Loops, RadialArrays, squared, sweep

# The rows. Each bounds one quantity from below; those that end in _TOP bound its negative.
LOSSES, P_IN, P_IN_TOP, Q_IN, Q_IN_TOP, V_OUT_TOP, V_OUT, LOW_VOLTAGE, HIGH_VOLTAGE, RATING = range(10)
ROW_COUNT = 10
# The columns: these six, then each option's binary, then each option's head voltage times its binary.
SHARED_COLUMNS = 6  # losses, P in, Q in, P out, Q out, v out
# A linear form: its constant and three slopes, the largest valid `mix`, the range of the secant's error, and a limit.
_CONSTANT, _BY_HEAD, _BY_P, _BY_Q, _LOSS_SHARE, _GAP_BELOW, _GAP_ABOVE, _LIMIT = range(8)


@by_reference
class SegmentData(NamedTuple):
    """A radial segment at one load level. A junction at either end has no load, unless this is its own segment."""

    up: UnsignedInts
    impedance: Complexes  # like `loss_weight` and `most_current`, as the bus that the line feeds sees it
    half_shunt: Complexes
    sqrt_ratio: Floats
    loss_weight: Floats  # of a squared current in the losses: the resistance, but the impedance of a lone reactor
    weight_per_loss: float  # the weight of iron losses, which keeps the weighted losses in proportion
    most_current: Floats  # squared
    power: Complexes
    current_part: Complexes
    impedance_part: Complexes
    lowest: Floats  # each bus's own squared voltage limits
    highest: Floats
    low: float  # the range of any squared voltage
    high: float


@by_reference
class _Work(NamedTuple):
    """Scratch arrays, by bus."""

    # The sweep's inputs and results.
    impedance: Complexes
    power: Complexes
    current_part: Complexes
    impedance_part: Complexes
    voltage: Complexes
    next_voltage: Complexes
    # The operating point.
    slope: Complexes  # the power that the bus's line delivers, over its squared voltage
    shunt: Complexes  # the constant-impedance load, with the lines' shunts
    squares: Floats  # the squared voltage
    iron: Floats  # the weighted iron losses for a squared voltage of 1
    # The adjoint: the derivatives of a row's quantity, and the multipliers of the slacks.
    by_p: Floats
    by_q: Floats
    by_v: Floats
    next_by_v: Floats
    slack: Floats
    loss_slack: Floats


@helper
def _operating_point(
    segment: SegmentData, loops: Loops, work: _Work, size: int, head: float, out: complex, share: float
) -> bool:
    """Solve the first `size` buses at this share of their load, and fill the operating point. False on collapse."""
    lines, voltage, current, shunt, squares, iron = (
        work.impedance,
        work.voltage,
        work.slope,
        work.shunt,
        work.squares,
        work.iron,
    )
    radial = RadialArrays(
        1, segment.up, lines, segment.half_shunt, segment.sqrt_ratio, work.power, work.current_part, work.impedance_part
    )
    for bus in range(size):
        shunt[bus], iron[bus] = segment.impedance_part[bus], 0.0
    for bus in range(1, size):
        gain = segment.sqrt_ratio[bus] ** 2
        lines[bus] = segment.impedance[bus] * (1 / gain)
        for end, seen in ((bus, 1 / gain), (np.int64(segment.up[bus]), gain)):
            shunt[end] += segment.half_shunt[bus].conjugate() * seen
            iron[end] += segment.half_shunt[bus].real * seen * segment.weight_per_loss
    for bus in range(size):
        radial.power[bus] = share * (segment.power[bus] + (out if bus == size - 1 else 0j))
        radial.current_part[bus], radial.impedance_part[bus] = share * segment.current_part[bus], share * shunt[bus]
        voltage[bus] = np.sqrt(head)
    solved = sweep(radial, loops, size, voltage, current, work.next_voltage, 1e-10, 60, 1.0)
    for bus in range(size):
        squares[bus] = squared(voltage[bus])
        current[bus] = voltage[bus] * current[bus].conjugate() * (1 / (squares[bus] * segment.sqrt_ratio[bus]))
    return solved


@helper
def _adjoint(segment: SegmentData, work: _Work, size: int, row: int, at: int, form: Array, slack: Array) -> bool:
    """Fill `form` with the row's quantity as a linear function, and `slack` with the multipliers."""
    slope, shunt, iron = work.slope, work.shunt, work.iron
    # A constant-current load needs sqrt(v): its secant, plus an error between 0 and `secant_error`.
    bottom, top = np.sqrt(segment.low), np.sqrt(segment.high)
    secant, offset = 1 / (bottom + top), bottom * top / (bottom + top)
    secant_error = (top - bottom) ** 2 * secant / 4
    by_p, by_q, by_v, fresh = work.by_p, work.by_q, work.by_v, work.next_by_v
    for bus in range(size):
        by_v[bus] = 0.0
    by_p[0], by_q[0] = int(row == P_IN) - int(row == P_IN_TOP), int(row == Q_IN) - int(row == Q_IN_TOP)
    voltage_seed = int(row == V_OUT) + int(row == HIGH_VOLTAGE) - int(row == V_OUT_TOP) - int(row == LOW_VOLTAGE)
    settled = False
    for _ in range(100):
        for bus in range(1, size):
            up, z = segment.up[bus], segment.impedance[bus]
            seed = segment.loss_weight[bus] if row == LOSSES else 0.0
            if row == RATING and bus == at:
                seed = 1 / segment.most_current[bus]
            slack[bus] = seed + z.real * by_p[up] + z.imag * by_q[up] - squared(z) * by_v[bus]
            by_p[bus] = by_p[up] + 2 * (slope[bus].real * slack[bus] - z.real * by_v[bus])
            by_q[bus] = by_q[up] + 2 * (slope[bus].imag * slack[bus] - z.imag * by_v[bus])
        if settled:
            break
        for bus in range(size):
            fresh[bus] = 0.0
        fresh[at], settled = voltage_seed, True
        for bus in range(size - 1, -1, -1):
            per_v = shunt[bus] + secant * segment.current_part[bus]
            fresh[bus] += per_v.real * by_p[bus] + per_v.imag * by_q[bus] + (iron[bus] if row == LOSSES else 0)
            if bus:
                fresh[bus] -= squared(slope[bus]) * slack[bus]
                fresh[segment.up[bus]] += segment.sqrt_ratio[bus] ** 4 * fresh[bus]
            settled &= abs(fresh[bus] - by_v[bus]) <= 1e-13 * (1 + abs(fresh[bus]))
            by_v[bus] = fresh[bus]
    form[_CONSTANT] = form[_GAP_BELOW] = form[_GAP_ABOVE] = 0
    for bus in range(size):
        by_root = segment.current_part[bus].real * by_p[bus] + segment.current_part[bus].imag * by_q[bus]
        form[_CONSTANT] += segment.power[bus].real * by_p[bus] + segment.power[bus].imag * by_q[bus] + offset * by_root
        form[_GAP_ABOVE if by_root > 0 else _GAP_BELOW] += secant_error * by_root
    form[_BY_HEAD], form[_BY_P], form[_BY_Q] = by_v[0], by_p[size - 1], by_q[size - 1]
    return settled


@helper
def _linearise(
    segment: SegmentData, loops: Loops, work: _Work, size: int, head: float, out: complex, forms: Array, truth: Array
) -> bool:
    """Fill `forms` for every row, and `truth` with the shared columns at the point. False if no proof was found."""
    loss_slack, slack, squares, slope, iron = work.loss_slack, work.slack, work.squares, work.slope, work.iron
    share, proved = 1.0, False
    while not proved:  # a point beyond collapse is scaled back: its tangents are valid all the same
        solved = _operating_point(segment, loops, work, size, head, out, share)
        proved = solved and _adjoint(segment, work, size, LOSSES, 0, forms[LOSSES], loss_slack)
        for bus in range(1, size):
            proved &= loss_slack[bus] >= 0 and squares[bus] > 0.2
        if not proved and share < 1e-3:
            return False
        share *= 0.5
    lowest, highest, fullest, losses, most_loading = 0, 0, 0, iron[0] * head, 0.0
    for bus in range(1, size):
        through = squared(slope[bus]) * squares[bus]
        losses += segment.loss_weight[bus] * through + iron[bus] * squares[bus]
        lowest = bus if squares[bus] - segment.lowest[bus] < squares[lowest] - segment.lowest[lowest] else lowest
        highest = bus if squares[bus] - segment.highest[bus] > squares[highest] - segment.highest[highest] else highest
        if through / segment.most_current[bus] > most_loading:
            fullest, most_loading = bus, through / segment.most_current[bus]
    truth[0], truth[1], truth[2] = losses, slope[0].real * head, slope[0].imag * head
    truth[3], truth[4], truth[5] = out.real, out.imag, squares[size - 1]
    forms[LOSSES, _LOSS_SHARE], forms[RATING, _LIMIT] = 0, 1
    forms[LOW_VOLTAGE, _LIMIT], forms[HIGH_VOLTAGE, _LIMIT] = -segment.lowest[lowest], segment.highest[highest]
    for row in range(1, ROW_COUNT):
        at = (
            lowest if row == LOW_VOLTAGE else highest if row == HIGH_VOLTAGE else fullest if row == RATING else size - 1
        )
        most = np.inf if _adjoint(segment, work, size, row, at, forms[row], slack) else -np.inf
        for bus in range(1, size):
            if loss_slack[bus] > 0:
                most = min(most, slack[bus] / loss_slack[bus])
            elif slack[bus] < 0:
                most = -np.inf
        forms[row, _LOSS_SHARE] = most
    return True


def tangent_rows(
    segment: SegmentData, loops: Loops, sizes: Array, heads: Array, out: complex, rows: Array, truths: Array
) -> None:
    """Fill `rows` with inequalities `row @ x >= 0` for prefixes of a segment, of which at most one is in use.

    They touch at head voltages `heads`, with `out` leaving the last bus. A row without proof is left at zero.
    """
    work = _Work(*np.zeros((8, len(segment.up)), complex), *np.zeros((8, len(segment.up))))
    _fill_rows(segment, loops, work, sizes, heads, out, np.zeros((len(sizes), ROW_COUNT, 8)), rows, truths)


@kernel
def _fill_rows(
    segment: SegmentData,
    loops: Loops,
    work: _Work,
    sizes: Ints,
    heads: Floats,
    out: complex,
    forms: Floats3D,
    rows: Floats2D,
    truths: Floats2D,
) -> None:
    count = len(sizes)
    for option in range(count):
        if not _linearise(segment, loops, work, sizes[option], heads[option], out, forms[option], truths[option]):
            return
    for row in range(ROW_COUNT):
        # The quantity less `mix` times the losses still has no negative multiplier. A larger mix is a stronger row.
        mix = 0.0 if row >= LOW_VOLTAGE else np.inf
        for option in range(count):
            mix = min(mix, forms[option, row, _LOSS_SHARE])
        mix = 0.0 if mix > 1e3 else mix
        if mix < -1e3:
            continue
        rows[row, 0] = int(row == LOSSES) - mix
        rows[row, 1], rows[row, 2] = int(row == P_IN) - int(row == P_IN_TOP), int(row == Q_IN) - int(row == Q_IN_TOP)
        rows[row, 5] = int(row == V_OUT) - int(row == V_OUT_TOP)
        for option in range(count):
            form, losses = forms[option, row], forms[option, LOSSES]
            worst_error = form[_GAP_BELOW] - mix * losses[_GAP_ABOVE if mix > 0 else _GAP_BELOW]
            rows[row, 3], rows[row, 4] = mix * losses[_BY_P] - form[_BY_P], mix * losses[_BY_Q] - form[_BY_Q]
            rows[row, SHARED_COLUMNS + option] = form[_LIMIT] + mix * losses[_CONSTANT] - form[_CONSTANT] - worst_error
            rows[row, SHARED_COLUMNS + count + option] = mix * losses[_BY_HEAD] - form[_BY_HEAD]
