"""One stage as a second-order cone program, far smaller than the planning model and solved without a basis.

The bound is worked out from the duals and the variables' ranges, so an inexact solve can only make it weaker. Labels
such as (E31) refer to docs/equations.md.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from distcore.arrays import Array
from distcore.optimization.clock import Clock
from distcore.optimization.conic import solve_cones
from distcore.studies.expansion.conic_ranges import ConicRanges

_USED, _P, _Q, _VOLTAGE, _CURRENT = range(_PER_COPY := 5)  # a copy's variables; the last two are squared
_LIKELY, _MOST_OVERLOOKED = 5e-4, 2e-4  # as shares of the bound; see `solve`

Rows = tuple[csr_array, Array | float]  # and their constants


class Relaxed(NamedTuple):
    bound: float
    use: Array  # by copy
    extra: Array  # by copy: the least that using it adds to the bound
    losses: Array  # by copy: their cost


def _scaled(factors: Array | float, rows: csr_array) -> csr_array:
    return diags_array(np.broadcast_to(factors, rows.shape[0]).astype(float), format="csr") @ rows


def _sums(groups: Array, count: int) -> csr_array:
    """Times rows, it adds up those of each group. A group of -1 is left out."""
    members = np.flatnonzero(groups >= 0)
    return csr_array((np.ones(len(members)), (groups[members], members)), (count, len(groups)))


class ConicModel:
    """(E31). Inside, money is in `unit`s, and power in a unit that suits one feeder."""

    def __init__(self, ranges: ConicRanges, unit: float, clock: Clock) -> None:
        self.ranges, self._unit, self._clock, copies = ranges, unit, clock, ranges.copies
        self._power = power = max(np.abs(ranges.demand).sum() / 8, 1e-9)
        self._count, buses, arcs = len(ranges.arc), len(ranges.demand), len(ranges.parent)
        self._to_arcs = _sums(ranges.arc, arcs)
        self._to_parents, self._to_children = _sums(copies.parent, buses), _sums(copies.child, buses)
        self._set_variables()
        used, p, q, voltage, current = self._of_copies
        self._loss_costs = ranges.loss_price * copies.r * power**2
        self._costs = ((ranges.rent + ranges.loss_price * copies.iron) @ used + self._loss_costs @ current) / unit

        fed = self._to_children @ used
        closed = (diags_array(np.ones(arcs)) + _sums(ranges.reverse, arcs)) @ self._to_arcs @ used
        zeros: list[Rows] = [(-fed[ranges.needed], 1.0)]
        signs: list[Rows] = [
            (closed, 0.0),  # these bind only for an arc that must be closed
            (-closed[ranges.reverse > np.arange(arcs)], 1.0),
            (-fed[~ranges.needed], 1.0),
            *self._balances(fed),
            *self._voltages(fed, closed),
            *self._peak_flows(fed),
        ]
        own: list[Rows] = [
            (p - _scaled(self._low[_P], used), 0.0),
            ((_scaled(self._high[_P], used) - p)[np.isfinite(ranges.most_p)], 0.0),
            (q - _scaled(self._low[_Q], used), 0.0),
            (_scaled(self._high[_VOLTAGE], used) - voltage, 0.0),
            (used - _scaled(1 / self._high[_CURRENT], current), 0.0),
        ]
        cones = vstack([voltage + current, voltage - current, 2 * p, 2 * q], format="csr")
        own.append((cones[np.arange(4 * self._count).reshape(4, -1).T.ravel()], 0.0))
        blocks = [*zeros, *signs, *own]
        self._matrix = vstack([rows for rows, _ in blocks], format="csr")
        self._matrix.eliminate_zeros()
        self._pattern = abs(self._matrix)
        self._constants = np.concatenate([np.broadcast_to(constant, rows.shape[0]) for rows, constant in blocks])
        self._first_sign, self._first_cone = zeros[0][0].shape[0], len(self._constants) - 4 * self._count
        self._first_own = sum(rows.shape[0] for rows, _ in zeros + signs)

    def _set_variables(self) -> None:
        """Five for each copy, each bus's squared voltage, and each arc's flow at peak. A used copy keeps its ranges."""
        ranges, count, power = self.ranges, self._count, self._power
        most = ranges.most_current * np.sqrt(ranges.most_voltage) / power
        least_p, least_q = (np.maximum(least / power, -most) for least in (ranges.least_p, ranges.least_q))
        self._low = np.array([np.ones(count), least_p, least_q, ranges.least_voltage, np.zeros(count)])
        self._high = np.array(
            [
                np.ones(count),
                np.minimum(most, ranges.most_p / power),
                most,
                ranges.most_voltage,
                (ranges.most_current / power) ** 2,
            ]
        )
        self.possible = np.asarray((self._low <= self._high + 1e-9).all(axis=0))
        self._most_others = np.r_[ranges.highest, np.zeros(len(ranges.parent) * (ranges.peak is not None))]
        if ranges.peak is not None:
            self._most_others[len(ranges.highest) :] = np.abs(ranges.peak).sum() / power
        every = diags_array(np.ones(_PER_COPY * count + len(self._most_others)), format="csr")
        self._of_copies = [every[kind * count : (kind + 1) * count] for kind in range(_PER_COPY)]
        others = every[_PER_COPY * count :]
        self._bus_voltage, self._peak_flow = others[: len(ranges.highest)], others[len(ranges.highest) :]

    def _balances(self, fed: csr_array) -> list[Rows]:
        """(B1) and (B2) at the least demand, and (B10) along the usual power factor."""
        ranges, (_, p, q, _, current) = self.ranges, self._of_copies
        surplus = [
            self._to_children @ flow
            - self._to_parents @ (flow + _scaled(impedance * self._power, current))
            - _scaled(part(ranges.demand) / self._power, fed)
            for flow, impedance, part in ((p, ranges.copies.r, np.real), (q, ranges.copies.x, np.imag))
        ]
        along = ranges.turn.real * surplus[0] - ranges.turn.imag * surplus[1]
        return [(rows[~ranges.is_source], 0.0) for rows in surplus] + self._capacities(along, ranges.demand)

    def _capacities(self, surplus: csr_array, demand: Array) -> list[Rows]:
        """A site need not be built, so its own demand does not count. A bank can move power among its substations."""
        ranges, own = self.ranges, (demand * self.ranges.turn).real
        room = (ranges.capacity - np.where(ranges.is_site, own.clip(max=0), own))[ranges.is_source] / self._power
        groups = _sums(np.arange(len(room)) * (not ranges.shares_capacity), 1 if ranges.shares_capacity else len(room))
        is_limited = np.isfinite(room := groups @ room)
        return [((groups @ surplus[ranges.is_source])[is_limited], room[is_limited])]

    def _voltages(self, fed: csr_array, closed: csr_array) -> list[Rows]:
        """(B3), (E17), (E25) and (E26), each only in the direction that holds the voltages down."""
        ranges, copies, (used, p, q, voltage, current) = self.ranges, self.ranges.copies, self._of_copies
        r, x, at_bus = copies.r * self._power, copies.x * self._power, self._bus_voltage
        at_parent = _scaled(
            1 / copies.gain, voltage + _scaled(2 * r, p) + _scaled(2 * x, q) + _scaled(r**2 + x**2, current)
        )
        at_parent, is_held = self._to_arcs @ at_parent, ranges.is_source[ranges.parent]
        in_reverse = _sums(ranges.reverse, len(ranges.parent)) @ self._to_arcs @ _scaled(copies.least_tap, voltage)
        while_open = _scaled(ranges.lowest[ranges.parent], fed[ranges.parent] - closed)
        is_tapped = self._to_children @ (copies.most_tap > copies.least_tap) > 0
        return [
            ((_scaled(ranges.highest_at_parent, self._to_arcs @ used) - at_parent)[is_held], 0.0),
            ((at_bus[ranges.parent] - at_parent - in_reverse - while_open)[~is_held], 0.0),
            ((self._to_children @ _scaled(copies.most_tap, voltage) - at_bus)[~ranges.is_source], 0.0),
            ((self._to_children @ _scaled(copies.ceiling, used) - at_bus)[is_tapped & ~ranges.is_source], 0.0),
            (self._to_arcs @ (voltage - _scaled(ranges.least_voltage, used)), 0.0),
        ]

    def _peak_flows(self, fed: csr_array) -> list[Rows]:
        """(E38): where the demand varies, its peak has a lossless flow within the ratings and capacities."""
        ranges, used, flow = self.ranges, self._of_copies[_USED], self._peak_flow
        if ranges.peak is None:
            return []
        demand, buses = (ranges.peak * ranges.turn).real / self._power, len(ranges.peak)
        carried = ranges.most_current * np.sqrt(ranges.copies.ceiling / ranges.copies.least_tap) / self._power
        surplus = (_sums(ranges.child, buses) - _sums(ranges.parent, buses)) @ flow - _scaled(demand, fed)
        return [
            (self._to_arcs @ _scaled(carried, used) - flow, 0.0),
            (flow - demand.clip(max=0).sum() * self._to_arcs @ used, 0.0),
            (surplus[~ranges.is_source], 0.0),
            *self._capacities(surplus, ranges.peak),
        ]

    def _propagate(self, allowed: Array) -> Array:
        """An arc needs another, and not its reverse, that can feed its parent."""
        ranges = self.ranges
        while True:
            can_feed = self._to_arcs @ allowed > 0
            ways = np.bincount(ranges.child, can_feed, len(ranges.demand))
            is_fed = ranges.is_source[ranges.parent] | (ways[ranges.parent] > np.r_[can_feed, False][ranges.reverse])
            if (is_fed | ~can_feed).all():
                return allowed
            allowed = allowed & is_fed[ranges.arc]

    def solve(self, allowed: Array, closed: Array, near: Relaxed | None) -> Relaxed:
        """With only the `allowed` copies, and each of the `closed` arcs or its reverse feeding.

        The copies that the solution `near` shows to be unlikely are left out of the program, and taken back if the
        duals favour them. The bound covers them either way.
        """
        ranges, allowed, constants = self.ranges, self._propagate(allowed), self._constants.copy()
        constants[self._first_sign + closed] = -1
        active, scale = allowed.copy(), abs(near.bound) if near else 0.0
        if near:
            least = np.full(len(ranges.parent), math.inf)
            np.minimum.at(least, ranges.arc[allowed], near.extra[allowed])
            active &= near.extra <= least[ranges.arc] + _LIKELY * scale
        while True:
            self._clock.check()
            values, duals, is_ray = self._solve_with(active, closed, constants)
            bound, extra = self._bound_from(duals, constants, allowed, self._costs * (not is_ray))
            if is_ray and bound > 1e-6 * self._unit * np.abs(duals).max():
                return Relaxed(math.inf, *np.zeros((3, self._count)))
            if not (allowed > active).any() or (
                not is_ray and -extra[allowed > active].clip(max=0).sum() <= _MOST_OVERLOOKED * scale
            ):
                break
            active |= allowed & (is_ray | (extra < _LIKELY * scale))
        if is_ray:  # one that proves nothing
            return Relaxed(0.0, *np.zeros((3, self._count)))
        of_copies = values[: _PER_COPY * self._count].reshape(_PER_COPY, -1)
        extra = np.where(allowed, extra.clip(min=0), math.inf)
        return Relaxed(bound, of_copies[_USED], extra, of_copies[_CURRENT] * self._loss_costs)

    def _solve_with(self, active: Array, closed: Array, constants: Array) -> tuple[Array, Array, bool]:
        """Leaves out the other copies, and the rows that are then idle."""
        columns = np.r_[np.tile(active, _PER_COPY), ~self.ranges.is_source, self._to_arcs @ active > 0][
            : len(self._costs)
        ]
        rows, duals, values = self._pattern @ columns > 0, np.zeros(len(constants)), np.zeros(len(columns))
        is_broken = ~rows & np.where(np.arange(len(rows)) < self._first_sign, constants != 0, constants < 0)
        if is_broken.any() or not active.any():
            return values, -np.sign(constants) * is_broken, bool(is_broken.any())
        rows[self._first_sign :][: len(self.ranges.parent)] = False
        rows[self._first_sign + closed] = True
        sizes = int(rows[: self._first_sign].sum()), int(rows[self._first_sign : self._first_cone].sum())
        program = self._costs[columns], self._matrix[rows].tocsc()[:, columns], constants[rows]
        values[columns], duals[rows], is_ray = solve_cones(*program, *sizes, self._clock.is_over)
        return values, duals, is_ray

    def _bound_from(self, duals: Array, constants: Array, allowed: Array, costs: Array) -> tuple[float, Array]:
        """(E39), and by copy the least reduced cost of using it."""
        size, shared = _PER_COPY * self._count, duals * (np.arange(len(duals)) < self._first_own)
        reduced, residual = (costs - self._matrix.T @ each for each in (shared, duals))
        errors = residual[:size].reshape(_PER_COPY, -1)
        by_solver = np.minimum(errors * self._low, errors * self._high).sum(axis=0)
        extra = np.fmax(by_solver, self._least_costs(*reduced[:size].reshape(_PER_COPY, -1)))
        bound = extra[allowed].clip(max=0).sum() - np.abs(reduced[size:]) @ self._most_others - shared @ constants
        return float(bound) * self._unit, extra * self._unit

    def _least_costs(self, fixed: Array, of_p: Array, of_q: Array, of_voltage: Array, of_current: Array) -> Array:
        """(E40), by copy. The multipliers are those that are best at its highest voltage."""
        low, high = self._low, self._high
        wanted = np.hypot(of_p.clip(max=0), of_q.clip(max=0)) * np.sqrt(high[_VOLTAGE] / high[_CURRENT]) / 2
        weight = np.maximum(np.maximum(of_current, wanted * np.isinf(self.ranges.most_p)), 1e-12)
        fixed = fixed - (weight - of_current) * high[_CURRENT]
        for price, kind in ((of_p, _P), (of_q, _Q)):
            left = np.clip(price, *(-2 * weight * flow[kind] / high[_VOLTAGE] for flow in (high, low)))
            fixed = fixed + (price - left) * np.where(price > left, low[kind], high[kind])
            of_voltage = of_voltage - left**2 / (4 * weight)
        return fixed + np.minimum(of_voltage * low[_VOLTAGE], of_voltage * high[_VOLTAGE])
