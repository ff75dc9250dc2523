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
from distcore.network.tree import reach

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

    def _origins(self, closed: Array) -> Array:
        """By bus and phase: three times the number of the substation that feeds it, plus the phase there; or -1."""
        (graph, line), sources = self._conductors, (3 * self.network.source_bus[:, None] + np.arange(3)).ravel()
        return grow_forest(graph, self.network.in_service(closed)[line], sources).root.reshape(-1, 3)

    def reach(self, closed: Array) -> Array:
        """By bus: the phases that these closed lines bring to it. 0 for a bus without supply."""
        return (self._origins(closed) >= 0) @ _BITS

    def rotation(self, closed: Array, is_reversed: Array) -> Array:
        """By bus and pair of phases (ab, bc, ca): 1 if the second lags, -1 if it leads, and 0 without both.

        `is_reversed` marks the buses whose source has the sequence a, c, b.
        """
        first = self._origins(closed)
        second = np.roll(first, -1, axis=1)
        signs = np.append(np.where(is_reversed[self.network.source_bus], -1, 1), 0)[first // 3]
        return ((second - first + 1) % 3 - 1) * signs * (second >= 0)

    def missing(self, closed: Array) -> Array:
        """By bus: the phases that it lacks although closed lines join it to a substation. No plan may leave any."""
        network = self.network
        is_joined = grow_forest(network.graph, network.in_service(closed), network.source_bus).root >= 0
        return self.of_buses & ~self.reach(closed) * is_joined


def lacks_phase(network: Network, closed: Array) -> bool:
    """Whether these closed lines leave a bus with only some of its phases. Never so in a balanced network."""
    by_phase = network.by_phase
    return by_phase is not None and bool(Phases(network, by_phase.of_lines, by_phase.of_buses).missing(closed).any())


def has_power(network: Network) -> Array:
    """By bus of a three-phase network: it has demand or a generator, at this operating point or in the case."""
    assert network.by_phase
    found = (network.load != 0) | (network_of(network.by_phase.case).load != 0)
    found[network.unit_bus] = True
    return found


def reverses_rotation(network: Network, closed: Array) -> bool:
    """Whether a load or generator gets its phases in the opposite order to today's, so that motors run backwards."""
    by_phase = network.by_phase
    if by_phase is None or by_phase.rotation is None:
        return False
    rotation = Phases(network, by_phase.of_lines, by_phase.of_buses).rotation(closed, _is_reversed(by_phase.case))
    return bool((rotation * by_phase.rotation < 0)[has_power(network)].any())


def todays_rotation(case: Case) -> Array | None:
    """None if every line joins like phases and every source turns the usual way."""
    phases, is_reversed = phases_of(case), _is_reversed(case)
    is_crossed = (phases.of_lines >= 0) & (phases.of_lines != np.arange(3))
    return phases.rotation(phases.network.closed, is_reversed) if is_crossed.any() or is_reversed.any() else None


@cached_per_case
def _is_reversed(case: Case) -> Array:
    from distcore.opendss.wires import reversed_sources  # a balanced case never loads the model's code

    return network_of(case).bus_ids.isin(reversed_sources(case))


def backfed(network: Network, closed: Array, live: Array) -> Array:
    """By bus: it is fed backwards. By phase, a regulator with no load or generator behind it may be."""
    graph, sources = network.graph, network.source_bus
    found = live & ~reach(graph, closed, sources, network.one_way)
    if network.by_phase and found.any() and not has_power(network)[found].any():
        return live & ~reach(graph, closed, sources, network.one_way & steps_down(network))
    return found


def steps_down(network: Network) -> Array:
    """By line of a three-phase network: it joins two voltage levels, as a regulator does not."""
    assert network.by_phase
    start_kv, end_kv = network.by_phase.case.table("buses")["kv"].to_numpy(float)[network.graph.ends]
    return start_kv > 1.01 * end_kv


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
