"""Which limits hold a dispatched generator's output where it is."""

from __future__ import annotations

from typing import Any

import numpy as np

from distcore.arrays import Array
from distcore.kernels.constants import LIMIT_TOLERANCE
from distcore.optimization.switching.problem import SwitchingProblem
from distcore.powerflow.flow import Flow
from distcore.powerflow.limits import Kind, margins

NOT_DISPATCHED = "not dispatched"
_NETWORK_LIMITS: dict[Kind, str] = {
    "low_voltage": "lowest voltage",
    "high_voltage": "highest voltage",
    "line_rating": "line rating",
    "substation_capacity": "substation capacity",
}


def binding_limits(problem: SwitchingProblem, output: Array, flows: list[Flow]) -> list[str]:
    """By generator, in words. `flows` are those of the levels at which it has this output."""
    units, flow, network = problem.units, flows[0], problem.network
    limits = [NOT_DISPATCHED] * len(network.unit_ids)
    for unit in network.controls.curves.unit:
        limits[unit] = "its voltage control"
    every = [margins(each) for each in flows]
    tight = {kind: np.max([own[kind] for own in every], 0) > -10 * LIMIT_TOLERANCE for kind in every[0]}
    for kind in ("low_voltage", "high_voltage"):
        tight[kind][network.source_bus] = False  # held by the substation, not by any unit
    for number, unit in enumerate(units.index):
        p, q = output[unit].real, output[unit].imag
        near, ratio = 1e-4 * max(units.p_max[number], abs(q)), units.q_per_p[number]
        is_free = units.p_min[number] < units.p_max[number]
        reached = {
            "most kW": is_free and p >= units.p_max[number] - near,
            "zero kW": is_free and p <= near,
            "most kvar": q >= units.q_max[number] - near,
            "least kvar": q <= units.q_min[number] + near,
            "power factor": np.isfinite(ratio) and abs(q) >= ratio * p - near,
        }
        feeder = _feeder_of(flow, int(network.unit_bus[unit]))
        elements: list[Any] = [feeder, feeder, flow.forest.via[feeder], flow.forest.root[feeder]]
        for (kind, words), where in zip(_NETWORK_LIMITS.items(), elements, strict=True):
            reached[words] = tight[kind][where].any()
        limits[unit] = ", ".join(words for words, holds in reached.items() if holds) or "none: least losses"
    return limits


def _feeder_of(flow: Flow, bus: int) -> list[int]:
    """The buses that leave the substation by the same line as this one."""
    forest = flow.forest
    while forest.depth[bus] > 1:
        bus = forest.parent[bus]
    members = {bus: None}
    for other in forest.order.tolist() if forest.depth[bus] else ():
        if forest.parent[other] in members:
            members[other] = None
    return list(members)
