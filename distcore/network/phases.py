"""The phases that reach each bus in a switch state. This needs only the tables, and not the engine."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from distcore.arrays import Array
from distcore.case.branches import branches_of
from distcore.case.model import Case, cached_per_case
from distcore.case.phases import bus_phases, phase_bits
from distcore.kernels.graph import grow_forest
from distcore.network.building import network_of
from distcore.network.model import Network


@dataclass(frozen=True, eq=False)
class Phases:
    """Sets of phases, as `phase_bits` gives them."""

    network: Network
    of_lines: Array  # by built line or transformer
    of_buses: Array  # by bus: those that it needs

    def reach(self, closed: Array) -> Array:
        """By bus: the phases that these closed lines bring to it. 0 for a bus without supply."""
        network, closed = self.network, self.network.in_service(closed)
        forests = {
            bit: grow_forest(network.graph, closed & (self.of_lines & bit > 0), network.source_bus) for bit in (1, 2, 4)
        }
        return np.sum([bit * (forest.root >= 0) for bit, forest in forests.items()], axis=0)

    def missing(self, closed: Array) -> Array:
        """By bus: the phases that it lacks although closed lines join it to a substation. No plan may leave any."""
        network = self.network
        is_joined = grow_forest(network.graph, network.in_service(closed), network.source_bus).root >= 0
        return self.of_buses & ~self.reach(closed) * is_joined


def lacks_phase(network: Network, closed: Array) -> bool:
    """Whether these closed lines leave a bus with only some of its phases. Never so in a balanced network."""
    by_phase = network.by_phase
    return by_phase is not None and bool(Phases(network, by_phase.of_lines, by_phase.of_buses).missing(closed).any())


@cached_per_case
def phases_of(case: Case) -> Phases:
    """A phase that a bus lacks today, while it has supply, is not asked of a plan."""
    network, lines = network_of(case), branches_of(case).query("status != 'candidate'")
    of_lines, of_buses = (
        np.array([*map(phase_bits, cells)], int) for cells in (lines["phases"], bus_phases(case).values())
    )
    stated = Phases(network, of_lines, of_buses)
    return Phases(network, of_lines, of_buses & ~stated.missing(network.closed))
