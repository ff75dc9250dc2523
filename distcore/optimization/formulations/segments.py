"""One segment of the chain model: its variables, and the tangents that tie them together.

Labels such as (C10) refer to docs/equations.md.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from pulp import lpSum

from distcore.arrays import Array
from distcore.kernels import tangents
from distcore.kernels.tangents import LOSSES, LOW_VOLTAGE, ROW_COUNT, SHARED_COLUMNS
from distcore.optimization.formulations.chains import Segment
from distcore.optimization.formulations.ranges import Ranges
from distcore.optimization.solver import Expression, Model, Terms, Variable
from distcore.powerflow.flow import Flow

Span = tuple[float, float]  # the lowest and the highest squared voltage of a junction

# The losses that a unit of error in each kind of row is taken to cause. The 0s are set by `row_tolerances`.
_LOSSES_PER_ERROR = np.array([1, 0.1, 0.1, 0.05, 0.05, 0, 0, 0, 0, 0])
_OPPOSITE_ROWS = (
    (tangents.P_IN, tangents.P_IN_UPPER),
    (tangents.Q_IN, tangents.Q_IN_UPPER),
    (tangents.V_OUT_UPPER, tangents.V_OUT),
)
# With only constant-power loads, these rows seldom bind, so they are added only where a solution violates them.
_SLACK_FOR_PLAIN_LOADS = [tangents.P_IN_UPPER, tangents.Q_IN_UPPER, tangents.V_OUT, tangents.HIGH_VOLTAGE]
_V_OUT_COLUMN = SHARED_COLUMNS - 1


class SegmentModel:
    """A small radial feeder that starts at a junction. Binary `used[k]` selects its first `sizes[k]` buses.

    Each of these options has its own copy of the junction's voltage, which is 0 unless the option is selected, so that
    the tangents scale with its binary. This is the perspective formulation of a choice, and needs no big-M terms.
    A voltage variable is a "headroom": the upper limit of the squared voltage minus the squared voltage.
    With `far_span`, the segment has one option, and feeds the junction at its far end.
    """

    def __init__(
        self,
        model: Model,
        ranges: Ranges,
        segment: Segment,
        used: Sequence[Variable],
        sizes: Sequence[int],
        span: Span,
        far_span: Span | None = None,
    ) -> None:
        self._model, self._ranges, self.segment, self._used = model, ranges, segment, used
        self._data, self._sizes = ranges.segment_data(segment), np.array(sizes)
        self._span, self._far_span = span, far_span

        self._weighted_losses = model.variable()
        self.p_in, self.q_in = model.variable(-math.inf), model.variable(-math.inf)
        self.headrooms = [self._add_headroom(span, binary) for binary in used] if span[0] < span[1] else []
        shared = [self._weighted_losses, self.p_in, self.q_in]
        if far_span:
            min_flow = ranges.min_flow_into(segment.end)
            self.p_out = self._add_outflow(min_flow.real, ranges.max_flow.real)
            self.q_out = self._add_outflow(min_flow.imag, ranges.max_flow.imag)
            self.far_headroom = self._add_headroom(far_span, used[0])
            shared += [self.p_out, self.q_out, self.far_headroom]

        self._columns = model.columns([*shared, *used, *self.headrooms])
        self._binaries = slice(len(shared), len(shared) + len(used))
        self._rows: list[Array] = [np.zeros((0, len(self._columns)))] * ROW_COUNT  # the tangents so far, by kind
        self._wanted = np.ones(ROW_COUNT, bool)
        self._wanted[[tangents.V_OUT_UPPER, tangents.V_OUT]] = bool(far_span)
        self._cleared: set[tuple[int, ...]] = set()
        self._resistance = float(self._data.loss_weight[segment.trunk].sum())
        self._kept = np.r_[: len(shared), SHARED_COLUMNS : SHARED_COLUMNS + len(self._columns) - len(shared)]
        self._points_seen: set[tuple[int, ...]] = set()

    @property
    def feeds_a_junction(self) -> bool:
        return self._far_span is not None

    def losses(self, weight: float) -> Terms:
        """Its term of the objective (C1)."""
        per_loss = self._data.weight_per_loss
        return [(self._weighted_losses, weight / per_loss)] if per_loss else []

    def _add_headroom(self, span: Span, binary: Variable) -> Variable:
        """(C8): a copy of a junction's voltage, within its limits if the option is selected and 0 otherwise."""
        headroom = self._model.variable(0, span[1] - span[0])
        self._model.require("headroom_limit", headroom <= (span[1] - span[0]) * binary)
        return headroom

    def _add_outflow(self, low: float, high: float) -> Variable:
        """(C9): the active or reactive power into the far junction, which is 0 unless this segment feeds it."""
        data, last, max_squared_voltage = self._data, self.segment.trunk[-1], self._ranges.max_squared_voltage
        shunt = abs(data.half_shunt[last]) / data.sqrt_ratio[last] ** 2
        rated = math.sqrt(data.max_squared_current[last] * max_squared_voltage) + shunt * max_squared_voltage
        low, high = max(low, -rated), min(high, rated)
        flow = self._model.variable(low, high)
        self._model.require("outflow_limit", flow <= high * self._used[0])
        if low < 0:
            self._model.require("outflow_limit", flow >= low * self._used[0])
        return flow

    def _tangents(self, voltages: Array, outflow: complex) -> tuple[Array, Array]:
        """(C10): the rows that touch at these squared voltages of the junction, one for each option, and this outflow.

        Returns them with each option's exact point, both over this segment's columns. No row cuts off an AC solution.
        """
        count, top = len(self._sizes), self._span[1]
        rows, exact = np.zeros((ROW_COUNT, SHARED_COLUMNS + 2 * count)), np.zeros((count, SHARED_COLUMNS))
        voltages = voltages.clip(*self._span)
        tangents.tangent_rows(self._data, self._sizes, voltages, complex(outflow), rows, exact)
        # The kernel works in squared voltages. Substitute: squared voltage = top * binary - headroom.
        by_voltage = rows[:, SHARED_COLUMNS + count :]
        rows[:, SHARED_COLUMNS : SHARED_COLUMNS + count] += top * by_voltage
        by_voltage *= -1
        if self._far_span:
            rows[:, SHARED_COLUMNS] += self._far_span[1] * rows[:, _V_OUT_COLUMN]
            rows[:, _V_OUT_COLUMN] *= -1
            exact[:, _V_OUT_COLUMN] = self._far_span[1] - exact[:, _V_OUT_COLUMN]
        points = np.concatenate((exact, options := np.eye(count), options * (top - voltages)), axis=1)
        return rows[:, self._kept], points[:, self._kept]

    def _add_cuts(self, rows: Array, chosen: Array) -> int:
        chosen = chosen & self._wanted & rows.any(axis=1)
        for one, other in _OPPOSITE_ROWS:
            if (chosen[one] or chosen[other]) and np.abs(rows[one] + rows[other]).max() < 1e-10:
                self._model.add_cut(self._columns, rows[one], 0, 0)  # the relation is exactly linear
                chosen[[one, other]] = self._wanted[[one, other]] = False
        for kind in np.flatnonzero(chosen):
            self._model.add_cut(self._columns, rows[kind])
            self._rows[kind] = np.vstack((self._rows[kind], rows[kind]))
        return int(chosen.sum())

    def add_tangents(self, squared_voltage: float, outflow: complex, tolerance: Array) -> None:
        """Add the tangents at this point, of those kinds whose present rows are out by more than the tolerance."""
        rounded_flow = (round(math.asinh(10 * part) * 60) for part in (outflow.real, outflow.imag))
        key = (round(squared_voltage * 300), *rounded_flow)
        if key in self._points_seen:
            return
        self._points_seen.add(key)
        rows, points = self._tangents(np.full(len(self._sizes), squared_voltage), outflow)
        errors = np.array([(known @ points.T).min(axis=0, initial=np.inf).max() for known in self._rows])
        chosen = errors > tolerance
        # A limit needs a row only where it is violated and no row says so yet.
        chosen[LOW_VOLTAGE:] = [
            ((row @ points.T < -1e-7) & ((known @ points.T).min(axis=0, initial=0) > -1e-7)).any()
            for row, known in zip(rows[LOW_VOLTAGE:], self._rows[LOW_VOLTAGE:], strict=True)
        ]
        data = self._data
        if not np.any([data.impedance_part, data.current_part, data.half_shunt]):
            chosen[_SLACK_FOR_PLAIN_LOADS] = False
        self._add_cuts(rows, chosen)

    def add_tangents_at(self, flow: Flow, tolerance: Array) -> None:
        """Add the tangents at this segment's operating point in an AC flow, if it is in use there."""
        buses, lines = self.segment.bus, self.segment.line
        squared_voltage, outflow = abs(flow.voltage[buses[0]]) ** 2, 0j
        if not squared_voltage:
            return
        if self._far_span:
            if flow.forest.via[buses[-1]] != lines[-1]:
                return
            voltage = flow.voltage[buses[-1]] / flow.network.sqrt_ratios(lines[-1:], buses[-1:])[0]
            forwards = flow.network.graph.to_bus[lines[-1]] == buses[-1]
            outflow = voltage * flow.current[lines[-1]].conjugate() * (1 if forwards else -1)
            outflow -= flow.network.half_shunt[lines[-1]].conjugate() * abs(voltage) ** 2
        self.add_tangents(squared_voltage, outflow * self._ranges.scale, tolerance)

    def separate(self, values: Array, tolerance: Array, is_thorough: bool = True) -> int:
        """Add the tangents that a solution of the model violates. Returns how many.

        Unless `is_thorough`, a point is passed over if one close to it has needed none.
        """
        point = values[self._columns]
        cell = self._cell(point.tolist(), float(tolerance[LOSSES]))
        if not cell or (cell in self._cleared and not is_thorough):
            return 0
        selected = point[self._binaries]
        # A fractional solution has each option's variables scaled by its binary.
        headrooms = point[self._binaries.stop :] if len(point) > self._binaries.stop else 0 * selected
        headrooms = np.where(selected > 1e-5, headrooms / selected.clip(min=1e-5), headrooms.sum() / selected.sum())
        outflow = complex(*point[3:5]) / selected[0] if self._far_span else 0j
        rows, _ = self._tangents(self._span[1] - headrooms, outflow)
        violated = rows @ point < -tolerance
        if not (added := self._add_cuts(rows, violated) if violated.any() else 0):
            self._cleared.add(cell)
        return added

    def _cell(self, point: list[float], tolerance: float) -> tuple[int, ...]:
        """Points of one cell are so close that they need the same tangents. Empty if the segment is not in use."""
        selected, headrooms = point[self._binaries], point[self._binaries.stop :]
        if (share := sum(selected)) < 1e-5:
            return ()
        level = round(math.log2(tolerance / share))
        cell = [level, round(100 * sum(headrooms) / share), *(part > 1e-5 for part in selected)]
        if self._far_span:
            steps = math.sqrt(self._resistance / 2.0**level) / share
            cell += round(steps * point[3]), round(steps * point[4])
        return tuple(cell)


class RegulatedSegmentModel(SegmentModel):
    """A transformer with a tap changer, which feeds a junction. Its tangents see the voltages inside the tap."""

    def __init__(
        self, model: Model, ranges: Ranges, segment: Segment, used: Variable, span: Span, far_span: Span
    ) -> None:
        line, outer = int(segment.line[-1]), {segment.start: span, segment.end: far_span}
        ratios = ranges.taps[line].squared_spans
        inner = {bus: (low / ratios[bus][1], high / ratios[bus][0]) for bus, (low, high) in outer.items()}
        super().__init__(model, ranges.within_taps(line, inner), segment, [used], [2], *inner.values())
        copies = []
        for bus, within in zip(outer, (lpSum(self.headrooms), self.far_headroom), strict=True):
            copies.append(self._add_headroom(outer[bus], used))
            self._constraint_tap_range(outer[bus][1] * used - copies[-1], inner[bus][1] * used - within, ratios[bus])
        self.headrooms, self.far_headroom = copies[:1] if span[0] < span[1] else [], copies[1]
        if ranges.network.graph.to_bus[line] == segment.end and line in ranges.ceilings:
            self._constraint_tap_band(far_span[1] - ranges.ceilings[line])

    def _constraint_tap_range(self, at_bus: Expression, within: Expression, ratios: Span) -> None:
        """(C21): the tap may be anywhere in its range."""
        self._model.require("tap_range", at_bus >= ratios[0] * within)
        self._model.require("tap_range", at_bus <= ratios[1] * within)

    def _constraint_tap_band(self, least_headroom: float) -> None:
        """(C22): it does not leave its bus above the band while it can lower the voltage."""
        if least_headroom > 0:
            self._model.require("tap_band", self.far_headroom >= least_headroom * self._used[0])


def row_tolerances(loss_error: float, total_losses: float) -> Array:
    """By kind of row: the error that matters as much as `loss_error`. That of a voltage affects all the losses."""
    tolerance = loss_error / np.where(_LOSSES_PER_ERROR > 0, _LOSSES_PER_ERROR, 0.3 * total_losses)
    tolerance[LOW_VOLTAGE:] = 0
    tolerance[LOSSES] = loss_error
    return tolerance.clip(min=2e-6)
