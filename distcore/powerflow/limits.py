"""Voltage, line and substation limits, checked on an AC flow."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from distcore.arrays import Array
from distcore.kernels.constants import LIMIT_TOLERANCE
from distcore.network.banks import fold, unfold
from distcore.network.model import BASE_KVA, Network
from distcore.powerflow.flow import Flow
from distcore.powerflow.unbalanced_flow import Extremes, UnbalancedFlow
from distcore.words import named

Kind = Literal["low_voltage", "high_voltage", "line_rating", "transformer_rating", "substation_capacity"]


@dataclass(frozen=True)
class Violation:
    """A broken limit. `value` and `limit` are in pu for voltages, kVA for substations, else in A.

    In an unbalanced flow, `place` names the worst phase, and the secondary bus if it lies behind the element.
    Except for a voltage, `loading` is the share of the real rating that it carries, and `allowed_loading` the share
    that the case's criteria allow.
    """

    kind: Kind
    element: str
    value: float
    limit: float
    place: str = ""
    loading: float | None = field(default=None, compare=False)
    allowed_loading: float = 1.0

    @property
    def is_within_rating(self) -> bool:
        """It breaks only the case's loading limit, and is not overloaded."""
        return self.allowed_loading < 1 and self.loading is not None and self.loading <= 1 + LIMIT_TOLERANCE

    @property
    def where(self) -> str:
        return f"{self.element} ({self.place})" if self.place else self.element

    def __str__(self) -> str:
        noun = "bus" if self.kind.endswith("voltage") else self.kind.partition("_")[0]
        where = named(noun, self.element) + self.where.removeprefix(self.element)
        if self.loading is not None and self.allowed_loading != 1:
            amount = f"{self.value:,.0f} kVA" if noun == "substation" else f"{self.value:,.1f} A"
            limit = "loading limit" if self.allowed_loading < 1 else "emergency rating"
            share = f"{100 * self.loading:.{0 if self.loading - self.allowed_loading > 0.01 else 2}f} % of its rating"
            return f"{where} carries {amount}, {share}, above the {100 * self.allowed_loading:g} % {limit}"
        return {
            "low_voltage": "{0} is at {1:.{3}f} pu, below the voltage limit of {2:.4g} pu",
            "high_voltage": "{0} is at {1:.{3}f} pu, above the voltage limit of {2:.4g} pu",
            "line_rating": "{0} carries {1:,.1f} A, above its rating of {2:,.6g} A",
            "transformer_rating": "{0} carries {1:,.1f} A, above its rating of {2:,.1f} A",
            "substation_capacity": "{0} carries {1:,.0f} kVA, above its capacity of {2:,.0f} kVA",
        }[self.kind].format(where, self.value, self.limit, 4 if abs(self.value - self.limit) > 1e-4 else 6)


class Limits(NamedTuple):
    """Element by element, in per unit. Each member of a bank or circuit has its own rating.

    A transformer's rating in per unit depends on its tap. These are at the taps from which the controls start.
    """

    lowest: Array
    highest: Array
    rating: Array
    capacity: Array
    tolerated: Extremes | None = None  # in an unbalanced flow, each phase may be as far beyond its limit as here

    @classmethod
    def of(cls, network: Network) -> Limits:
        whole = unfold(network)
        return cls(whole.lowest, whole.highest, whole.rating, whole.source_capacity)

    def imposed_on(self, network: Network) -> Network:
        """The network with these limits in place of its own."""
        lowest, highest, rating, capacity, _ = self
        limited = replace(unfold(network), lowest=lowest, highest=highest, rating=rating, source_capacity=capacity)
        return fold(limited) if network.folded else limited

    def admitting(self, flow: Flow) -> Limits:
        """These limits, each relaxed just enough for this flow to keep it."""
        flow, magnitude = flow.whole, np.abs(flow.voltage)
        if isinstance(flow, UnbalancedFlow):
            capacity = np.maximum(self.capacity, np.abs(flow.source_power))
            return self._replace(capacity=capacity, tolerated=flow.extremes(self.tolerated))
        return Limits(
            np.where(flow.live, np.minimum(self.lowest, magnitude), self.lowest),
            np.maximum(self.highest, flow.highest_pu),
            np.maximum(self.rating, flow.end_current / _rating_gain(flow)),
            np.maximum(self.capacity, np.abs(flow.source_power)),
        )


def _rating_gain(flow: Flow) -> Array | float:
    """By line: what the taps that moved have multiplied its rating in per unit by."""
    return flow.settling.start.base_a / flow.network.base_a if flow.settling else 1.0


def _at_settled_taps(flow: Flow, limits: Limits | None) -> Limits:
    return limits._replace(rating=limits.rating * _rating_gain(flow)) if limits else Limits.of(flow.network)


def _as_judged(flow: Flow, limits: Limits | None) -> Flow:
    if limits and limits.tolerated and isinstance(flow, UnbalancedFlow):
        return flow.excusing(limits.tolerated, limits.lowest, limits.highest, limits.rating)
    return flow.whole


def margins(flow: Flow, limits: Limits | None = None) -> dict[Kind, Array]:
    """How far each element is beyond its limit: in pu for voltages, else as a share. Negative inside it."""
    flow = _as_judged(flow, limits)
    limits, magnitude = _at_settled_taps(flow, limits), np.abs(flow.voltage)
    return {
        "low_voltage": np.where(flow.live, limits.lowest - magnitude, -1),
        "high_voltage": flow.highest_pu - limits.highest,
        "line_rating": flow.end_current / limits.rating - 1,
        "substation_capacity": np.abs(flow.source_power) / limits.capacity - 1,
    }


def worst_excess(flow: Flow, limits: Limits | None = None) -> Array:
    """The worst margin of each kind of limit, and 0 where all are kept."""
    return np.array([margin.max(initial=0) for margin in margins(flow, limits).values()])


def violations(flow: Flow, limits: Limits | None = None) -> list[Violation]:
    """All broken limits, kind by kind, the worst first."""
    beyond, flow = margins(flow, limits), _as_judged(flow, limits)
    network, limits = flow.network, _at_settled_taps(flow, limits)
    stations = network.bus_ids[network.source_bus]
    facts = {
        "low_voltage": (network.bus_ids, np.abs(flow.voltage), limits.lowest),
        "high_voltage": (network.bus_ids, flow.highest_pu, limits.highest),
        "line_rating": (network.line_ids, flow.end_current * network.base_a, limits.rating * network.base_a),
        "substation_capacity": (stations, np.abs(flow.source_power) * BASE_KVA, limits.capacity * BASE_KVA),
    }
    in_force = {
        "line_rating": network.rating * network.base_a,
        "substation_capacity": network.source_capacity * BASE_KVA,
    }
    found = []
    for kind, margin in beyond.items():
        ids, values, allowed = facts[kind]
        broken = np.flatnonzero(margin > LIMIT_TOLERANCE)
        for index in broken[np.argsort(-margin[broken], kind="stable")]:
            named = rating_kind(network, index) if kind == "line_rating" else kind
            figures = float(values[index]), float(allowed[index])
            violation = Violation(named, ids[index], *figures, flow.place_of(kind, index))
            if kind in in_force:
                loading = figures[0] / max(float(in_force[kind][index]), 1e-12) * network.limit_share
                violation = replace(violation, loading=loading, allowed_loading=network.limit_share)
            found.append(violation)
    return found


def rating_kind(network: Network, line: int) -> Kind:
    return "transformer_rating" if network.is_transformer[line] else "line_rating"


def worst_of_each_kind(found: list[Violation]) -> list[Violation]:
    worst: dict[Kind, Violation] = {}
    for violation in found:
        worst.setdefault(violation.kind, violation)
    return list(worst.values())
