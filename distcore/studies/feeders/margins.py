"""How near every element of the whole network comes to its limit, sample by sample, in one switch state."""

from __future__ import annotations

import contextlib
from dataclasses import replace

import numpy as np

from distcore.arrays import Array
from distcore.errors import NoAnswerError
from distcore.kernels.compiler import compiled
from distcore.kernels.sweep import Loops, RadialArrays, line_at, solve_radial, squared, with_own_load
from distcore.network.model import Network, ZipLoad
from distcore.powerflow.flow import Circuit
from distcore.powerflow.limits import Limits, Violation, violations

_TOLERANCE_PU = 1e-8


def columns(buses: Array, lines: Array) -> Array:
    """Values by bus and by line in the order of the margins: low voltage, high voltage, capacity, then rating."""
    return np.r_[buses, buses, buses, lines]


class State:
    """`network` is unfolded. `host` is, by bus, the bus at which its demand is taken."""

    def __init__(self, network: Network, closed: Array, host: Array) -> None:
        self.network, self.closed, self._host, self._circuit = network, closed, host, None
        # Without its own demand, the ladder holds what all samples share: the lines' shunts.
        bare = replace(network, load=0 * network.load, shunt=0 * network.shunt, unit_output=0 * network.unit_output)
        with contextlib.suppress(NoAnswerError):
            self._circuit = Circuit(bare, closed)

    def margins(self, draw: ZipLoad) -> Array:
        """A row a sample, as in `limits.margins`. A sample past voltage collapse has inf throughout."""
        network, circuit = self.network, self._circuit
        found = np.full((len(draw.power), 3 * len(network.load) + len(network.closed)), -1.0 if circuit else np.inf)
        if circuit:
            places = (
                circuit.forest.order,
                np.concatenate((circuit.lines, circuit.forest.chords)),
                circuit.place[self._host],
            )
            _solve(circuit.radial, circuit.loops, circuit.flat_start, places, Limits.of(network), draw, found)
        return found

    def violations(self, draw: ZipLoad, counted: Array) -> list[Violation] | None:
        """Those of the first sample in the columns that are counted. None past collapse."""
        network, taken = self.network, np.zeros((3, len(self._host)), complex)
        if not self._circuit:
            return None
        for total, part in zip(taken, draw, strict=True):
            np.add.at(total, self._host, part[0])
        circuit = Circuit(self._circuit.network, self.closed)
        power, current, impedance = taken[:, circuit.forest.order]
        impedance += circuit.radial.impedance_part
        parts = {"power": power.copy(), "current_part": current.copy(), "impedance_part": impedance.copy()}
        circuit.radial = circuit.radial._replace(**parts)
        low, high, supply, rated = np.split(counted, len(self._host) * np.arange(1, 4))
        limits = Limits(
            np.where(low, network.lowest, 0),
            np.where(high, network.highest, np.inf),
            np.where(rated, network.rating, np.inf),
            np.where(supply[network.source_bus], network.source_capacity, np.inf),
        )
        return violations(flow, limits) if (flow := circuit.solve()) else None


@compiled
def _solve(
    shared: RadialArrays,
    loops: Loops,
    flat_start: Array,
    places: tuple[Array, Array, Array],
    limits: Limits,
    draw: ZipLoad,
    margins: Array,
) -> None:
    order, lines, place_of = places
    size, count, radial = len(order), len(place_of), with_own_load(shared)
    start, voltage, current = flat_start.copy(), flat_start.copy(), flat_start.copy()
    for sample in range(len(margins)):
        row = margins[sample]
        for place in range(size):
            radial.power[place], radial.current_part[place] = 0, 0
            radial.impedance_part[place] = shared.impedance_part[place]
        for bus, place in enumerate(place_of):
            if place >= 0:
                radial.power[place] += draw.power[sample, bus]
                radial.current_part[place] += draw.current[sample, bus]
                radial.impedance_part[place] += draw.impedance[sample, bus]
        if not solve_radial(radial, loops, start, voltage, current, _TOLERANCE_PU):
            for column in range(len(row)):
                row[column] = np.inf
            continue
        lowest = 1.0
        for place, bus in enumerate(order):
            level = np.sqrt(squared(voltage[place]))
            row[bus], row[count + bus] = limits.lowest[bus] - level, level - limits.highest[bus]
            lowest = min(lowest, level)
            if place < radial.roots:
                row[2 * count + bus] = np.sqrt(squared(current[place])) * level / max(limits.capacity[place], 1e-12) - 1
        for number, line in enumerate(lines):
            square = line_at(radial, loops, size, voltage, current, radial.roots + number)[1]
            row[3 * count + line] = np.sqrt(square) / limits.rating[line] - 1
        if sample == 0 and lowest > 0.85:  # a healthy solution is a nearer start than a flat one
            start = voltage.copy()
