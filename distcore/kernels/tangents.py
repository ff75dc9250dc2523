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
from distcore.kernels.sweep import NO_LOOPS, Loops, RadialArrays, squared, sweep

# The rows. Each bounds one quantity from below; those that end in _UPPER bound its negative.
LOSSES, P_IN, P_IN_UPPER, Q_IN, Q_IN_UPPER, V_OUT_UPPER, V_OUT, LOW_VOLTAGE, HIGH_VOLTAGE, RATING = range(10)
ROW_COUNT = 10
# The columns: these six, then each option's binary, then each option's squared start voltage times its binary.
SHARED_COLUMNS = 6  # losses, P in, Q in, P out, Q out, v out
# A linear form: its constant and three slopes, the largest valid multiple of the losses, the range of the error
# from the secant and from `power_error`, and a limit.
_CONSTANT, _BY_V_START, _BY_P, _BY_Q, _MAX_MULTIPLE, _ERROR_MIN, _ERROR_MAX, _LIMIT = range(8)


@by_reference
class SegmentData(NamedTuple):
    """A radial segment at one load level. A junction at either end has no load, unless this is its own segment."""

    up: UnsignedInts
    impedance: Complexes  # like `loss_weight` and `max_squared_current`, as seen from the bus that the line feeds
    half_shunt: Complexes
    sqrt_ratio: Floats
    loss_weight: Floats  # of a squared current in the losses: the resistance, but the impedance of a lone reactor
    weight_per_loss: float  # the weight of iron losses, which keeps the weighted losses in proportion
    max_squared_current: Floats
    power: Complexes
    current_part: Complexes
    impedance_part: Complexes
    power_error: Complexes  # the true P and Q of a bus may differ from these loads by up to this much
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
    multiplier: Floats
    loss_multiplier: Floats


@helper
def _operating_point(
    segment: SegmentData, loops: Loops, work: _Work, size: int, v_start: float, out: complex, load_scale: float
) -> bool:
    """Solve the first `size` buses at this share of their load, and fill the operating point. False on collapse."""
    lines, voltage, current = work.impedance, work.voltage, work.slope
    shunt, squares, iron = work.shunt, work.squares, work.iron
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
        radial.power[bus] = load_scale * (segment.power[bus] + (out if bus == size - 1 else 0j))
        radial.current_part[bus] = load_scale * segment.current_part[bus]
        radial.impedance_part[bus] = load_scale * shunt[bus]
        voltage[bus] = np.sqrt(v_start)
    solved = sweep(radial, loops, size, voltage, current, work.next_voltage, 1e-10, 60, 1.0)
    for bus in range(size):
        squares[bus] = squared(voltage[bus])
        current[bus] = voltage[bus] * current[bus].conjugate() * (1 / (squares[bus] * segment.sqrt_ratio[bus]))
    return solved


@helper
def _adjoint(segment: SegmentData, work: _Work, size: int, row: int, at: int, form: Array, multiplier: Array) -> bool:
    """Fill `form` with the row's quantity as a linear function, and `multiplier` with the multipliers of the slacks.

    This is the adjoint of the DistFlow equations in docs/equations.md. `by_p` and `by_q` are the multipliers of the
    power balances (B1) and (B2), `by_v` is that of the voltage drop (B3), and `multiplier` is that of the current (B4).
    """
    slope, shunt, iron = work.slope, work.shunt, work.iron
    # A constant-current load needs sqrt(v): its secant, plus an error between 0 and `secant_error`.
    bottom, top = np.sqrt(segment.low), np.sqrt(segment.high)
    secant, offset = 1 / (bottom + top), bottom * top / (bottom + top)
    secant_error = (top - bottom) ** 2 * secant / 4
    by_p, by_q, by_v, fresh = work.by_p, work.by_q, work.by_v, work.next_by_v
    for bus in range(size):
        by_v[bus] = 0.0
    by_p[0], by_q[0] = int(row == P_IN) - int(row == P_IN_UPPER), int(row == Q_IN) - int(row == Q_IN_UPPER)
    voltage_seed = int(row == V_OUT) + int(row == HIGH_VOLTAGE) - int(row == V_OUT_UPPER) - int(row == LOW_VOLTAGE)
    settled = False
    for _ in range(100):
        for bus in range(1, size):
            up, z = segment.up[bus], segment.impedance[bus]
            seed = segment.loss_weight[bus] if row == LOSSES else 0.0
            if row == RATING and bus == at:
                seed = 1 / segment.max_squared_current[bus]
            multiplier[bus] = seed + z.real * by_p[up] + z.imag * by_q[up] - squared(z) * by_v[bus]
            by_p[bus] = by_p[up] + 2 * (slope[bus].real * multiplier[bus] - z.real * by_v[bus])
            by_q[bus] = by_q[up] + 2 * (slope[bus].imag * multiplier[bus] - z.imag * by_v[bus])
        if settled:
            break
        for bus in range(size):
            fresh[bus] = 0.0
        fresh[at], settled = voltage_seed, True
        for bus in range(size - 1, -1, -1):
            per_v = shunt[bus] + secant * segment.current_part[bus]
            fresh[bus] += per_v.real * by_p[bus] + per_v.imag * by_q[bus] + (iron[bus] if row == LOSSES else 0)
            if bus:
                fresh[bus] -= squared(slope[bus]) * multiplier[bus]
                fresh[segment.up[bus]] += segment.sqrt_ratio[bus] ** 4 * fresh[bus]
            settled &= abs(fresh[bus] - by_v[bus]) <= 1e-13 * (1 + abs(fresh[bus]))
            by_v[bus] = fresh[bus]
    form[_CONSTANT] = form[_ERROR_MIN] = form[_ERROR_MAX] = 0
    for bus in range(size):
        by_root = segment.current_part[bus].real * by_p[bus] + segment.current_part[bus].imag * by_q[bus]
        form[_CONSTANT] += segment.power[bus].real * by_p[bus] + segment.power[bus].imag * by_q[bus] + offset * by_root
        form[_ERROR_MAX if by_root > 0 else _ERROR_MIN] += secant_error * by_root
        error = segment.power_error[bus].real * abs(by_p[bus]) + segment.power_error[bus].imag * abs(by_q[bus])
        form[_ERROR_MIN] -= error
        form[_ERROR_MAX] += error
    form[_BY_V_START], form[_BY_P], form[_BY_Q] = by_v[0], by_p[size - 1], by_q[size - 1]
    return settled


@helper
def _linearise(
    segment: SegmentData,
    loops: Loops,
    work: _Work,
    size: int,
    v_start: float,
    out: complex,
    forms: Array,
    exact_point: Array,
) -> bool:
    """Fill `forms` for every row, and `exact_point` with the shared columns. False if no proof was found."""
    loss_multiplier, multiplier = work.loss_multiplier, work.multiplier
    squares, slope, iron = work.squares, work.slope, work.iron
    load_scale, proved = 1.0, False
    while not proved:  # a point beyond collapse is scaled back: its tangents are valid all the same
        solved = _operating_point(segment, loops, work, size, v_start, out, load_scale)
        proved = solved and _adjoint(segment, work, size, LOSSES, 0, forms[LOSSES], loss_multiplier)
        for bus in range(1, size):
            proved &= loss_multiplier[bus] >= 0 and squares[bus] > 0.2
        if not proved and load_scale < 1e-3:
            return False
        load_scale *= 0.5
    lowest, highest, fullest, losses, most_loading = 0, 0, 0, iron[0] * v_start, 0.0
    for bus in range(1, size):
        squared_current = squared(slope[bus]) * squares[bus]
        losses += segment.loss_weight[bus] * squared_current + iron[bus] * squares[bus]
        lowest = bus if squares[bus] - segment.lowest[bus] < squares[lowest] - segment.lowest[lowest] else lowest
        highest = bus if squares[bus] - segment.highest[bus] > squares[highest] - segment.highest[highest] else highest
        if squared_current / segment.max_squared_current[bus] > most_loading:
            fullest, most_loading = bus, squared_current / segment.max_squared_current[bus]
    exact_point[0], exact_point[1], exact_point[2] = losses, slope[0].real * v_start, slope[0].imag * v_start
    exact_point[3], exact_point[4], exact_point[5] = out.real, out.imag, squares[size - 1]
    forms[LOSSES, _MAX_MULTIPLE], forms[RATING, _LIMIT] = 0, 1
    forms[LOW_VOLTAGE, _LIMIT], forms[HIGH_VOLTAGE, _LIMIT] = -segment.lowest[lowest], segment.highest[highest]
    for row in range(1, ROW_COUNT):
        at = (
            lowest if row == LOW_VOLTAGE else highest if row == HIGH_VOLTAGE else fullest if row == RATING else size - 1
        )
        most = np.inf if _adjoint(segment, work, size, row, at, forms[row], multiplier) else -np.inf
        for bus in range(1, size):
            if loss_multiplier[bus] > 0:
                most = min(most, multiplier[bus] / loss_multiplier[bus])
            elif multiplier[bus] < 0:
                most = -np.inf
        forms[row, _MAX_MULTIPLE] = most
    return True


def tangent_rows(
    segment: SegmentData, sizes: Array, v_starts: Array, out: complex, rows: Array, exact_points: Array
) -> Array:
    """Fill `rows` with inequalities `row @ x >= 0` for prefixes of a segment, of which at most one is in use.

    They touch at the squared start voltages `v_starts`, with `out` leaving the last bus. A row without proof is left
    at zero. Returns the linear forms behind the rows, by prefix and row.
    """
    work = _Work(*np.zeros((8, len(segment.up)), complex), *np.zeros((8, len(segment.up))))
    forms = np.zeros((len(sizes), ROW_COUNT, 8))
    _fill_rows(segment, NO_LOOPS, work, sizes, v_starts, out, forms, rows, exact_points)
    return forms


def linear_loads(segment: SegmentData, sizes: Array, v_start: float, low: float, high: float) -> Array | None:
    """By prefix of a segment: its losses, P and Q as tangents in its squared start voltage. None without a proof.

    A row is a load of `price_arrays`, and then the part of the range from `low` to `high` that the limits leave.
    """
    count = len(sizes)
    rows = np.zeros((ROW_COUNT, SHARED_COLUMNS + 2 * count))
    forms = tangent_rows(segment, sizes, np.full(count, v_start), 0j, rows, np.zeros((count, SHARED_COLUMNS)))
    ratios = forms[:, P_IN:V_OUT_UPPER, _MAX_MULTIPLE]
    if not rows[LOSSES, 0] or (ratios == -np.inf).any():
        return None
    least = forms[..., _CONSTANT] + forms[..., _ERROR_MIN]
    errors = (forms[..., _ERROR_MAX] - forms[..., _ERROR_MIN])[:, [P_IN, Q_IN]]
    limits, own = forms[:, LOW_VOLTAGE:], [LOSSES, P_IN, Q_IN]
    slope = limits[..., _BY_V_START] * (limits[..., _MAX_MULTIPLE] >= 0)
    edge = (limits[..., _LIMIT] - least[:, LOW_VOLTAGE:]) / np.where(slope, slope, 1)
    span = edge.max(axis=1, where=slope < 0, initial=low), edge.min(axis=1, where=slope > 0, initial=high)
    ratios = np.where(ratios < np.inf, ratios, 0) * [1, -1, 1, -1]
    return np.column_stack((least[:, own], forms[:, own, _BY_V_START], errors, ratios, *span))


@kernel
def _fill_rows(
    segment: SegmentData,
    loops: Loops,
    work: _Work,
    sizes: Ints,
    v_starts: Floats,
    out: complex,
    forms: Floats3D,
    rows: Floats2D,
    exact_points: Floats2D,
) -> None:
    count = len(sizes)
    for option in range(count):
        if not _linearise(
            segment, loops, work, sizes[option], v_starts[option], out, forms[option], exact_points[option]
        ):
            return
    for row in range(ROW_COUNT):
        # The quantity less a multiple of the losses still has no negative multiplier. A larger one gives a tighter row.
        multiple = 0.0 if row >= LOW_VOLTAGE else np.inf
        for option in range(count):
            multiple = min(multiple, forms[option, row, _MAX_MULTIPLE])
        multiple = 0.0 if multiple > 1e3 else multiple
        if multiple < -1e3:
            continue
        rows[row, 0] = int(row == LOSSES) - multiple
        rows[row, 1] = int(row == P_IN) - int(row == P_IN_UPPER)
        rows[row, 2] = int(row == Q_IN) - int(row == Q_IN_UPPER)
        rows[row, 5] = int(row == V_OUT) - int(row == V_OUT_UPPER)
        for option in range(count):
            form, losses = forms[option, row], forms[option, LOSSES]
            worst_error = form[_ERROR_MIN] - multiple * losses[_ERROR_MAX if multiple > 0 else _ERROR_MIN]
            rows[row, 3] = multiple * losses[_BY_P] - form[_BY_P]
            rows[row, 4] = multiple * losses[_BY_Q] - form[_BY_Q]
            rows[row, SHARED_COLUMNS + option] = (
                form[_LIMIT] + multiple * losses[_CONSTANT] - form[_CONSTANT] - worst_error
            )
            rows[row, SHARED_COLUMNS + count + option] = multiple * losses[_BY_V_START] - form[_BY_V_START]
