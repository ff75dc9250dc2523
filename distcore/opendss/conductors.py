"""Follows a circuit's conductors. A node without supply floats at some voltage, so no threshold tells it apart."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from distcore.arrays import Array
from distcore.opendss.flows import Wired, Wiring
from distcore.opendss.model import Opening


def _groups(count: int, pairs: Array) -> Array:
    return connected_components(coo_array((np.ones(len(pairs)), tuple(pairs.T)), (count, count)), directed=False)[1]


class Conductors:
    """The conductors are numbered through all terminals of all branches, as `Solutions.current` has them."""

    def __init__(self, wiring: Wiring, is_delta: Iterable[tuple[str, int]]) -> None:
        """`is_delta` has the label and the terminal, from 0, of each delta winding."""
        self.wiring, delta = wiring, set(is_delta)
        buses, numbers = zip(*(node.rsplit(".", 1) for node in wiring.nodes), strict=True)
        self.bus_names, self.bus = np.unique(np.array(["", *buses[1:]], object), return_inverse=True)  # by node
        self.number = np.array(numbers, int)
        self.is_phase = (self.number >= 1) & (self.number <= 3)
        self.node = np.concatenate([np.zeros(0, int), *(branch.nodes.ravel() for branch in wiring.branches)])
        self.places: dict[str, Array] = {}  # by label, terminal and conductor
        self.is_leg = np.zeros(len(buses), bool)  # of a centre-tapped secondary
        links: list[Array] = []
        coils, grounded, first = [], [source.nodes[0, 0] for source in wiring.sources], 0
        for branch in wiring.branches:
            self.places[branch.label] = places = first + np.arange(branch.nodes.size).reshape(branch.nodes.shape)
            first += branch.nodes.size
            if branch.label.startswith(("transformer.", "autotrans.")):
                windings = [(branch.label, terminal) in delta for terminal in range(len(places))]
                coils += self._coils_of(branch, places, windings)
                grounded += [
                    nodes.max()
                    for nodes, is_d in zip(branch.nodes, windings, strict=True)
                    if not (is_d and branch.phases > 1) and not self.is_phase[nodes].all()
                ]
                if branch.phases == 1 and len(places) == 3 and len({*self.bus[branch.nodes[1:].max(axis=1)]}) == 1:
                    self.is_leg[branch.nodes[1:]] = True
            elif len(places) == 2 and (branch.label.startswith("line.") or len({*self.bus[branch.nodes[:, 0]]}) > 1):
                links += list(places.T)
        self._links = np.array(links, np.int64).reshape(-1, 2)
        self._links = self._links[self.node[self._links].all(axis=1)]
        self._coils = np.array(coils, np.int64).reshape(-1, 3)  # its core, and the conductors at its two ends
        self._sources = np.concatenate([source.nodes[0] for source in wiring.sources])
        level = _groups(len(self.bus_names), self.bus[self.node[self._links]])[self.bus]
        self.is_three_wire = self.is_phase & ~np.isin(level, level[grounded])
        self.is_leg = self.is_phase & np.isin(level, level[self.is_leg & self.is_phase])
        self.phase_node = np.zeros((len(self.bus_names), 3), int)  # by bus and phase; 0 where it has none
        self.phase_node[self.bus[self.is_phase], self.number[self.is_phase] - 1] = np.flatnonzero(self.is_phase)
        onward, other = (self.phase_node[self.bus, (self.number + shift) % 3] for shift in (0, 1))
        self.against = np.where(onward, onward, other) * self.is_three_wire  # by node: its voltage is against this one

    def _coils_of(self, branch: Wired, places: Array, is_delta: list[bool]) -> list[tuple[int, int, int]]:
        """Coils on one core feed each other. A coil has supply if both its ends have; a neutral needs none."""
        coils = []
        for phase in range(branch.phases):
            for conductors, delta in zip(places, is_delta, strict=True):
                end = 1 if branch.phases == 1 else (phase + 1) % max(branch.phases, 3) if delta else phase
                ends = [each for each in conductors[[phase, end]] if self.is_phase[self.node[each]]]
                coils += [(places[0, phase], ends[0], ends[-1])] if ends else []
        return coils

    def live(self, opened: Iterable[Opening]) -> Array:
        """By node: it is a phase or a leg, and closed conductors join it to a source."""
        is_closed = np.ones(len(self.node), bool)
        for label, terminal, conductor in opened:
            if (places := self.places.get(label)) is not None and 0 < terminal <= len(places):
                is_closed[places[terminal - 1, slice(conductor - 1, conductor) if conductor else slice(None)]] = False
        group = _groups(len(self.bus), self.node[self._links[is_closed[self._links].all(axis=1)]])
        coils = self._coils[is_closed[self._coils[:, 1:]].all(axis=1)]
        cores, ends, is_live = coils[:, 0], group[self.node[coils[:, 1:]]], np.zeros(len(group), bool)
        is_live[group[self._sources[self._sources > 0]]] = True
        while not is_live[fed := ends[np.isin(cores, cores[is_live[ends].all(axis=1)])]].all():
            is_live[fed] = True
        return is_live[group] & self.is_phase
