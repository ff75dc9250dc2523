"""The electrical parts of the chain model: their variables, and the tangents that tie these together."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from distcore.arrays import Array
from distcore.kernels import tangents
from distcore.kernels.sweep import NO_LOOPS
from distcore.kernels.tangents import LOSSES, LOW_VOLTAGE, ROW_COUNT, SHARED_COLUMNS
from distcore.optimization.formulations.chains import Branch
from distcore.optimization.formulations.ranges import Ranges
from distcore.optimization.solver import Model, Variable
from distcore.powerflow.flow import Flow

# What an error in each row is worth in heat. Voltages are weighed by the part, as a share of all losses.
_WORTH = np.array([1, 0.1, 0.1, 0.05, 0.05, 0, 0, 0, 0, 0])
_OPPOSITES = (
    (tangents.P_IN, tangents.P_IN_TOP),
    (tangents.Q_IN, tangents.Q_IN_TOP),
    (tangents.V_OUT_TOP, tangents.V_OUT),
)
_AGAINST_GAIN = [tangents.P_IN_TOP, tangents.Q_IN_TOP, tangents.V_OUT, tangents.HIGH_VOLTAGE]


class Part:
    """A small radial feeder at a junction. Each binary in `used` picks one prefix of the branch, `sizes` long.

    Every option has its own copy of the head's voltage, zero unless it is picked, so that tangents scale with its
    binary. A voltage is stored as its sag: how far its square is below the highest possible.
    """

    def __init__(
        self,
        model: Model,
        ranges: Ranges,
        branch: Branch,
        used: Sequence[Variable],
        sizes: Sequence[int],
        span: tuple[float, float],
        cost: float,
        far_span: tuple[float, float] | None = None,
    ) -> None:
        """`span` is the range of the head's squared voltage. With `far_span`, the part feeds its far junction."""
        self.model, self.ranges, self.branch, self.used = model, ranges, branch, used
        self._piece, self._sizes, self._span, self._far_span = ranges.piece(branch), np.array(sizes), span, far_span
        self.heat = model.variable(cost=cost / self._piece.weight_per_loss if self._piece.weight_per_loss else 0)
        self.p_in, self.q_in = model.variable(-math.inf), model.variable(-math.inf)
        self.sags = [self._sag(span, binary) for binary in used] if span[0] < span[1] else []
        shared = [self.heat, self.p_in, self.q_in]
        if far_span:
            self.p_out, self.q_out = self._through_flow()
            self.far_sag = self._sag(far_span, used[0])
            shared += [self.p_out, self.q_out, self.far_sag]
        self._columns = model.columns([*shared, *used, *self.sags])
        self._binaries = slice(len(shared), len(shared) + len(used))
        self._rows: list[Array] = [np.zeros((0, len(self._columns)))] * ROW_COUNT
        self._wanted = np.ones(ROW_COUNT, bool)
        self._wanted[[tangents.V_OUT_TOP, tangents.V_OUT]] = bool(far_span)
        self._seen: set[tuple[int, ...]] = set()

    @property
    def feeds_a_junction(self) -> bool:
        return self._far_span is not None

    def _sag(self, span: tuple[float, float], binary: Variable) -> Variable:
        sag = self.model.variable(0, span[1] - span[0])
        self.model.require(sag <= (span[1] - span[0]) * binary)
        return sag

    def _through_flow(self) -> tuple[Variable, Variable]:
        ranges, piece, spine = self.ranges, self._piece, self.branch.spine
        shunt = abs(piece.half_shunt[spine[-1]]) / piece.sqrt_ratio[spine[-1]] ** 2
        rated = math.sqrt(piece.most_current[spine[-1]] * ranges.high) + shunt * ranges.high
        flows = []
        for least, most in zip(_parts(ranges.least_flow), _parts(ranges.most_flow), strict=True):
            least, most = max(least, -rated), min(most, rated)
            flow = self.model.variable(least, most)
            self.model.require(flow <= most * self.used[0])
            if least < 0:
                self.model.require(flow >= least * self.used[0])
            flows.append(flow)
        return flows[0], flows[1]

    def _tangents(self, heads: Array, out: complex) -> tuple[Array, Array]:
        """The rows that touch at this point, and each option's point itself, both over this part's columns."""
        count, top = len(self._sizes), self._span[1]
        rows, truths = np.zeros((ROW_COUNT, SHARED_COLUMNS + 2 * count)), np.zeros((count, SHARED_COLUMNS))
        heads = np.clip(heads, *self._span)
        tangents.tangent_rows(self._piece, NO_LOOPS, self._sizes, heads, complex(out), rows, truths)
        by_head = rows[:, SHARED_COLUMNS + count :]
        rows[:, SHARED_COLUMNS : SHARED_COLUMNS + count] += top * by_head
        by_head *= -1
        if self._far_span:
            rows[:, SHARED_COLUMNS] += self._far_span[1] * rows[:, 5]
            rows[:, 5] *= -1
            truths[:, 5] = self._far_span[1] - truths[:, 5]
        points = np.hstack((truths, np.eye(count), np.diag(top - heads)))
        kept = np.r_[0 : self._binaries.start, SHARED_COLUMNS : SHARED_COLUMNS + count + len(self.sags)]
        return rows[:, kept], points[:, kept]

    def _add(self, rows: Array, chosen: Array) -> int:
        chosen = chosen & self._wanted & rows.any(axis=1)
        for one, other in _OPPOSITES:
            if (chosen[one] or chosen[other]) and np.abs(rows[one] + rows[other]).max() < 1e-10:
                self.model.add_cut(self._columns, rows[one], 0, 0)  # the relation is exactly linear
                chosen[[one, other]] = self._wanted[[one, other]] = False
        for kind in np.flatnonzero(chosen):
            self.model.add_cut(self._columns, rows[kind])
            self._rows[kind] = np.vstack((self._rows[kind], rows[kind]))
        return int(chosen.sum())

    def cover(self, head: float, out: complex, tolerance: Array) -> None:
        """Add the tangents at a point where those that stand are out by more than the tolerance."""
        key = (round(head * 300), *(round(math.asinh(10 * part) * 60) for part in _parts(out)))
        if key in self._seen:
            return
        self._seen.add(key)
        rows, points = self._tangents(np.full(len(self._sizes), head), out)
        errors = np.array([(known @ points.T).min(axis=0, initial=np.inf).max() for known in self._rows])
        chosen = errors > tolerance
        # A limit needs a row only where it is broken and no row says so yet.
        chosen[LOW_VOLTAGE:] = [
            ((row @ points.T < -1e-7) & ((known @ points.T).min(axis=0, initial=0) > -1e-7)).any()
            for row, known in zip(rows[LOW_VOLTAGE:], self._rows[LOW_VOLTAGE:], strict=True)
        ]
        piece = self._piece
        if self.ranges.consumes_only and not np.any([piece.impedance_part, piece.current_part, piece.half_shunt]):
            chosen[_AGAINST_GAIN] = False  # more flow or less voltage never pays there
        self._add(rows, chosen)

    def cover_flow(self, flow: Flow, tolerance: Array) -> None:
        """Cover the point at which this part works in an AC flow, if it is in use there."""
        buses, lines, forest = self.branch.bus, self.branch.line, flow.forest
        head, out = abs(flow.voltage[buses[0]]) ** 2, 0j
        if not head:
            return
        if self._far_span:
            if forest.via[buses[-1]] != lines[-1]:
                return
            voltage = flow.voltage[buses[-1]] / self._piece.sqrt_ratio[-1]
            forwards = flow.network.graph.to_bus[lines[-1]] == buses[-1]
            out = voltage * flow.current[lines[-1]].conjugate() * (1 if forwards else -1)
            out -= flow.network.half_shunt[lines[-1]].conjugate() * abs(voltage) ** 2
        self.cover(head, out * self.ranges.scale, tolerance)

    def separate(self, values: Array, tolerance: Array) -> int:
        """Add the tangents that a solution of the model violates. Returns how many."""
        point = values[self._columns]
        shares = point[self._binaries]
        if shares.max() < 1e-5:
            return 0
        sags = point[self._binaries.stop :] if self.sags else 0 * shares
        sags = np.where(shares > 1e-5, sags / shares.clip(min=1e-5), sags.sum() / shares.sum())
        rows, _ = self._tangents(self._span[1] - sags, complex(*point[3:5]) / shares[0] if self._far_span else 0j)
        return self._add(rows, rows @ point < -tolerance)


def tolerances(heat: float, total_heat: float) -> Array:
    """By row: the error that is worth as much as `heat`."""
    tolerance = heat / np.where(_WORTH > 0, _WORTH, 0.3 * total_heat)
    tolerance[LOW_VOLTAGE:] = 0
    tolerance[LOSSES] = heat
    return tolerance.clip(min=2e-6)


def _parts(value: complex) -> tuple[float, float]:
    return value.real, value.imag
