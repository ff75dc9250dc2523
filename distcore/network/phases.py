"""The phases that reach each bus in a switch state. This does not need the engine."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from distcore.arrays import Array
from distcore.case.branches import branches_of
from distcore.case.model import Case, cached_per_case
from distcore.case.phases import PHASES, bus_phases, has_model, phase_bits
from distcore.kernels.graph import Graph, grow_forest
from distcore.network.building import network_of
from distcore.network.model import Network, graph_of

_BITS = 1 << np.arange(3)


@dataclass(frozen=True, eq=False)
class Phases:
    """Sets of phases are as `phase_bits` gives them."""

    network: Network
    of_lines: Array  # by built line and phase at its to bus: the phase that it joins at its from bus, from 0, or -1
    of_buses: Array  # by bus: those that it needs

    @property
    def brought(self) -> Array:
        """By end (from, to) and line: the phases that it brings there, of those that its other end has today."""
        today, is_wired, at_start = self.reach(self.network.closed), self.of_lines >= 0, _BITS[self.of_lines]
        start, end = np.where(today, today, self.reach(np.ones_like(self.network.closed)))[
            self.network.graph.ends, None
        ]
        to_start = np.bitwise_or.reduce(at_start * (is_wired & (end & _BITS > 0)), axis=1)
        return np.array([to_start, (is_wired & (start & at_start > 0)) @ _BITS])

    @cached_property
    def _conductors(self) -> tuple[Graph, Array]:
        """A graph with a node for each phase of each bus, and the line of each of its edges."""
        (line, phase), (start, end) = np.nonzero(self.of_lines >= 0), self.network.graph.ends
        return graph_of(
            3 * len(self.of_buses), 3 * start[line] + self.of_lines[line, phase], 3 * end[line] + phase
        ), line

    def reach(self, closed: Array) -> Array:
        """By bus: the phases that these closed lines bring to it. 0 for a bus without supply."""
        (graph, line), sources = self._conductors, (3 * self.network.source_bus[:, None] + np.arange(3)).ravel()
        return (grow_forest(graph, self.network.in_service(closed)[line], sources).root >= 0).reshape(-1, 3) @ _BITS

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
    joined = [
        [place if phase in (own or PHASES) else -1 for place, phase in enumerate(PHASES)] for own in lines["phases"]
    ]
    of_lines = np.array(joined, int).reshape(-1, 3)
    if has_model(case):
        from distcore.opendss.wires import PHASE_NODES, script_wires  # a balanced case never loads the model's code

        for line in np.flatnonzero(network.line_ids.isin(script_wires(case))):
            starts = {end: start for start, end in script_wires(case)[network.line_ids[line]] if start in PHASE_NODES}
            of_lines[line] = [starts.get(node, 0) - 1 for node in sorted(PHASE_NODES)]
    stated = Phases(network, of_lines, np.array([*map(phase_bits, bus_phases(case).values())], int))
    return replace(stated, of_buses=stated.of_buses & ~stated.missing(network.closed))
