"""The compiled search knows no controls. It gets them frozen where they settle in the state that it starts from."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from distcore.arrays import Array
from distcore.optimization.switching.problem import SwitchingProblem, Units, WeightedSnapshot
from distcore.powerflow.flow import Flow, try_flow
from distcore.powerflow.limits import Limits


def with_frozen_controls(problem: SwitchingProblem, closed: Array, output: Array, slack_pu: float) -> SwitchingProblem:
    """Without controls or dispatch. It only proposes states, each of which is then checked with the controls acting.

    The limits are wider by `slack_pu`, so that states are proposed that keep them only because a control moves.
    """
    networks = problem.networks_at(output)
    flows = [try_flow(network, closed) for network in networks]
    settled = [flow.network if flow else net.without_controls() for flow, net in zip(flows, networks, strict=True)]
    shared, levels = settled[int(np.argmax([level.weight for level in problem.levels]))], []
    for level, flow, own in zip(problem.levels, flows, settled, strict=True):
        network = replace(shared, load=own.load, unit_output=own.unit_output, shunt=own.shunt)
        on_shared_taps = flow and (own.sqrt_ratio != shared.sqrt_ratio).any() and try_flow(network, closed)
        limits = _shifted(level.limits, flow, on_shared_taps) if flow and on_shared_taps else level.limits
        lowest, highest, rating, capacity, _ = limits
        wider = Limits((lowest - slack_pu).clip(min=0), highest + slack_pu, rating * (1 + slack_pu), capacity)
        levels.append(WeightedSnapshot(level.name, level.hours, network, level.weight, wider))
    return replace(problem, network=shared, levels=tuple(levels), units=Units.none())


def _shifted(limits: Limits, true: Flow, on_shared_taps: Flow) -> Limits:
    """All levels share one set of taps. These limits leave a level the margins there that it has on its own taps."""
    rise = np.abs(true.voltage) - np.abs(on_shared_taps.voltage)
    rating = limits.rating * (1 + rise[true.network.graph.to_bus])
    return Limits(limits.lowest - rise, limits.highest - rise, rating, limits.capacity)
