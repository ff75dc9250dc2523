"""What a bound may assume of a tap changer.

A transformer on a moved tap equals the same one on its first tap, with an ideal transformer at the tapped end. The
ratio of that one is called a gain here; above 1, it raises the voltage of the to bus.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distcore.arrays import Array
from distcore.kernels.constants import LIMIT_TOLERANCE
from distcore.kernels.controls import HUNTING
from distcore.network.banks import unfold
from distcore.network.model import Network, components
from distcore.network.regulation import control_range
from distcore.powerflow.flow import Flow

_STEP_ALLOWANCE = 1.2  # under load, a step moves the voltage a little further than it moves the ratio


class TapRanges(NamedTuple):
    least_gain: Array  # by line and end (from, to)
    most_gain: Array
    ceiling_pu: Array  # by line: fed from its from bus, it leaves its to bus no higher, unless it is at its least gain

    def squared_spans(self, line: int, is_reversed: bool) -> list[tuple[float, float]]:
        """At the end that feeds, and then the other: the bus's squared voltage over that within the transformer."""
        least, most = self.least_gain[line].tolist(), self.most_gain[line].tolist()
        return [(most[0] ** -2, least[0] ** -2), (least[1] ** 2, most[1] ** 2)][:: -1 if is_reversed else 1]


def tap_ranges(network: Network) -> TapRanges:
    """Of a network that is not folded."""
    changers, ceiling_pu = network.controls.tap_changers, np.full(len(network.closed), np.inf)
    ceiling_pu[changers.line] = _ceilings_pu(network)
    lowest, highest = control_range(network)
    return TapRanges(end_gains(network, lowest), end_gains(network, highest), ceiling_pu)


def _ceilings_pu(network: Network) -> Array:
    """By tap changer: the top of its band, or of any other that it may have to follow on the same busbar.

    If a band is narrower than a step, the tap hunts, and stops on the side that is nearer to it.
    """
    changers, graph = network.controls.tap_changers, network.graph
    if not len(changers.line):
        return np.zeros(0)
    step_pu = _STEP_ALLOWANCE * changers.high_pu * changers.step_percent / (100 + changers.min_percent)
    top_pu = np.maximum(changers.high_pu, (changers.low_pu + changers.high_pu + step_pu) / 2)
    busbar, ceiling_pu = components(graph, network.impedance == 0), np.zeros(len(network.load))
    np.maximum.at(ceiling_pu, busbar[graph.to_bus[changers.line]], top_pu)
    np.maximum.at(ceiling_pu, busbar[graph.from_bus[changers.line]], top_pu * changers.bidirectional)
    np.maximum.at(ceiling_pu, busbar[network.source_bus], np.abs(network.source_voltage))
    return ceiling_pu[busbar[graph.to_bus[changers.line]]] + LIMIT_TOLERANCE


def hunts_above_ceiling(flow: Flow) -> bool:
    """Whether controls that work against each other leave a tap changer's bus above its ceiling.

    Such a state never settles. No plan may use it, so that the ceiling holds for every plan.
    """
    if not (settling := flow.settling) or not (settling.status == HUNTING).any():
        return False
    network, lines = unfold(settling.start), settling.start.controls.tap_changers.line
    (starts, ends), held = network.graph.ends[:, lines], settling.held_bus[: len(lines)]
    hunts = (settling.status[: len(lines)] == HUNTING) & (held != starts)
    return bool((hunts & (np.abs(flow.voltage[ends]) > _ceilings_pu(network))).any())


def end_gains(network: Network, moved: Network) -> Array:
    """By line and end (from, to): the gains that take a network to the same one on other taps."""
    taps, gains = network.taps, np.ones((len(network.closed), 2))
    gains[taps.line, taps.on_lv.astype(int)] = (moved.sqrt_ratio[taps.line] / network.sqrt_ratio[taps.line]) ** 2
    return gains


def moves_together(network: Network, lines: list[int]) -> bool:
    """Whether these transformers in parallel always have the same gains: none has a control, or all have the same."""
    changers = network.controls.tap_changers
    rows = np.flatnonzero(np.isin(changers.line, lines))
    if not len(rows):
        return True
    own = changers.transformer[rows]
    settings = [network.taps.percent[own], network.taps.on_lv[own], *(values[rows] for values in changers[2:])]
    return len(rows) == len(lines) and all((values == values[0]).all() for values in settings)
