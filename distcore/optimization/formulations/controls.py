"""The voltage controls in the chain model: each may take any value in its range.

Labels such as (C20) refer to docs/equations.md.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from distcore.arrays import Array
from distcore.network.banks import unfold
from distcore.network.model import Network
from distcore.network.regulation import control_range, output_range
from distcore.optimization.formulations.equipment import series_current_limit
from distcore.optimization.formulations.tap_changers import moves_together, tap_ranges
from distcore.optimization.switching.reduction import Spread


class Injections(NamedTuple):
    """By bus: the least and the most P and Q that its controls can add to what the network has. 0 lies between."""

    least: Array
    most: Array


class TapRelaxation(NamedTuple):
    """A regulated transformer or bank, as a fixed one with a variable ideal transformer at an end."""

    squared_spans: dict[int, tuple[float, float]]  # by its two buses: the squared voltage there, over that within
    least_gain: float
    most_gain: float
    ceiling_pu: float  # it leaves its to bus no higher, unless it is at its least gain

    @property
    def widest_gain(self) -> float:
        return max(self.most_gain, 1 / self.least_gain)

    def squared_ceiling(self, network: Network, line: int, highest: Array, back: complex) -> float:
        """(C22), given each bus's highest voltage and the most power that can flow back."""
        start, sqrt_ratio = network.graph.from_bus[line], network.sqrt_ratio[line]
        unloaded = highest[start] * sqrt_ratio**2 * self.least_gain
        impedance = network.impedance[line] * sqrt_ratio**2
        current = series_current_limit(network.rating[line], network.half_shunt[line], sqrt_ratio, 2 * highest.max())
        by_exports = unloaded**2 + 2 * (impedance.conjugate() * back).real
        by_rating = (unloaded + abs(impedance) * current * self.widest_gain) ** 2
        return float(max(self.ceiling_pu**2, min(by_exports, by_rating)))


def why_no_relaxation(network: Network) -> str:
    """Empty if the chain model covers the network's controls."""
    if not network.controls:
        return ""
    whole, is_regulated = unfold(network), np.isin(np.arange(len(network.closed)), network.controls.tap_changers.line)
    banks = [group for group in (network.folded.groups if network.folded else ()) if is_regulated[group].any()]
    if not all(moves_together(whole, bank) and np.ptp(whole.sqrt_ratio[bank]) < 1e-12 for bank in banks):
        return "There is no bound, since transformers in parallel differ in their ratios or their tap changers."
    if not all(np.isfinite(part).all() for part in control_injections(network, None, network.vmax)):
        return "There is no bound, since a generator that holds its voltage has no reactive limits."
    return ""


def controlled_buses(network: Network) -> Array:
    """They are junctions of the chain model."""
    controls = network.controls
    ends = network.graph.ends[:, controls.tap_changers.line]
    return np.concatenate((*ends, controls.capacitors.bus, network.unit_bus[controls.curves.unit]))


def control_injections(network: Network, spread: Spread | None, vmax_pu: float) -> Injections:
    """(C20): of switched capacitors and of generators with curves. With `spread`, Q holds in each step of a cluster."""
    least, most = np.zeros((2, len(network.load)), complex)
    if len(network.controls.capacitors.bus):
        lowest, highest = control_range(network)
        least, most = (1j * (end.shunt - network.shunt) * vmax_pu**2 for end in (lowest, highest))
    units, output = np.unique(network.controls.curves.unit), network.unit_output
    if len(units):
        available = (spread.least_output, spread.most_output) if spread else (output,)
        ends = np.array([output_range(network.controls.curves, each) for each in available]).reshape(-1, len(output))
        changes = (ends - output)[:, units]
        if spread:  # in some steps the generator may be off
            changes = np.vstack((changes, -1j * output[units].imag))
        is_curtailed = np.isin(units, network.controls.curves.unit[~network.controls.curves.is_reactive])
        least_p = changes.real.min(axis=0, initial=0) * is_curtailed
        np.add.at(least, network.unit_bus[units], least_p + 1j * changes.imag.min(axis=0, initial=0))
        np.add.at(most, network.unit_bus[units], 1j * changes.imag.max(axis=0, initial=0))
    return Injections(least, most)


def tap_relaxations(network: Network) -> dict[int, TapRelaxation]:
    """By line with a tap changer."""
    changers, graph = network.controls.tap_changers, network.graph
    if not len(changers.line):
        return {}
    ranges, relaxations = tap_ranges(unfold(network)), {}
    for line in changers.line.tolist():
        spans = dict(zip(graph.ends[:, line].tolist(), ranges.squared_spans(line, False), strict=True))
        gains = math.prod(ranges.least_gain[line]), math.prod(ranges.most_gain[line])
        relaxations[line] = TapRelaxation(spans, *gains, ranges.ceiling_pu[line])
    return relaxations
