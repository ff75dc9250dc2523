"""Transformers in parallel, folded into one, so that the studies see a radial network."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from distcore.case.parallels import Branch, find_parallels
from distcore.compiled import Array
from distcore.powerflow.network import Folded, Network, components

_CHANGED = ("impedance", "half_shunt", "step", "rating", "switchable")


def fold(network: Network) -> Network:
    """The first transformer of each bank stands for all. The others count as open, and no study may switch a bank."""
    graph, transformers = network.graph, network.closed & network.is_transformer & ~network.out_of_phase
    if not transformers.any():
        return network

    def branches(lines: Array) -> Iterable[Branch]:
        return np.c_[np.flatnonzero(lines), graph.from_bus[lines], graph.to_bus[lines]].tolist()

    links = network.closed & (network.impedance == 0) & ~network.out_of_phase
    parallels = find_parallels(branches(transformers), branches(links), network.source_bus.tolist())
    if not parallels.followers:
        return network
    lines = np.unique([*parallels.followers, *parallels.couplers, *(bank[0] for bank in parallels.banks)])
    new = {name: getattr(network, name).copy() for name in _CHANGED}
    new["switchable"][lines], new["rating"][parallels.couplers] = False, np.inf
    busbar, capacity = components(graph, links), network.source_capacity.copy()
    source_at = {busbar[bus]: source for source, bus in enumerate(network.source_bus)}
    for bank in parallels.banks:
        sources = [source_at.get(busbar[bus], -1) for bus in graph.from_bus[bank]]
        held = np.abs(np.append(network.source_voltage, 1)[sources])
        *figures, shares, circulating = _equivalent(network, bank, held / held[0])
        for name, value in zip(_CHANGED, figures, strict=False):
            new[name][bank[0]] = value
        if len(set(sources)) > 1:  # the first point of supply stands for all of them too
            same = np.equal.outer(sources, sources)
            parts = same @ shares, same @ (circulating * held)
            capacity[sources[0]] = _most_total(network, network.source_capacity[sources], *parts)
    followers = np.isin(np.arange(len(network.closed)), parallels.followers)
    shared = capacity != network.source_capacity
    capacities = dict(zip(network.source_bus[shared].tolist(), network.source_capacity[shared], strict=True))
    folded = Folded(
        parallels.banks, followers, lines, {name: getattr(network, name)[lines] for name in _CHANGED}, capacities
    )
    return replace(network, **new, closed=network.closed & ~followers, source_capacity=capacity, folded=folded)


def _equivalent(
    network: Network, bank: list[int], supply: Array
) -> tuple[complex, complex, float, float, Array, Array]:
    """Impedance, shunt, step and rating of their admittance matrices' sum; each one's share and circulating current.

    `supply` is the voltage that feeds each, over that of the first. It is exact unless both taps and X/R differ.
    """
    series, shunt, steps = 1 / network.impedance[bank], network.half_shunt[bank], network.step[bank]
    at_start, at_end = ((series + shunt) * (steps * supply) ** 2).sum(), ((series + shunt) / steps**2).sum()
    through, step = (series * supply).sum(), abs(at_start / at_end) ** 0.25
    half_shunt = (at_start / step**2 + at_end * step**2) / 2 - through
    shares, circulating = series / through, series * (steps * supply - step**2 / steps)
    rating = _most_total(network, network.rating[bank], shares, circulating)
    return 1 / through, complex(max(half_shunt.real, 0), half_shunt.imag), step, rating, shares, circulating


def _most_total(network: Network, limits: Array, shares: Array, circulating: Array) -> float:
    """At which the first part reaches its limit: under load at the network's power factor, or with power sent back."""
    direction = np.array([[np.exp(-1j * np.angle(network.load.sum()))], [-1]]) * shares / np.abs(shares)
    along = circulating / direction
    room = np.sqrt((limits**2 - along.imag**2).clip(min=0)) - along.real
    return float((room.clip(min=1e-6) / np.abs(shares)).min())


def bank_loadings(network: Network, voltage: Array) -> Iterator[tuple[int, float]]:
    """The line that stands for each bank, and the loading of its fullest transformer at these voltages."""
    whole, graph = unfold(network), network.graph
    for bank in network.folded.banks if network.folded else ():
        ends = np.array(
            [voltage[graph.from_bus[bank]] * whole.step[bank], -voltage[graph.to_bus[bank]] / whole.step[bank]]
        )
        currents = ends.sum(axis=0) / whole.impedance[bank] + whole.half_shunt[bank] * ends
        yield bank[0], float((np.abs(currents) / whole.rating[bank]).max())


def unfold(network: Network) -> Network:
    """With every transformer as it is."""
    if not (folded := network.folded):
        return network
    own = {name: getattr(network, name).copy() for name in folded.own}
    for name, values in folded.own.items():
        own[name][folded.lines] = values
    stations = zip(network.source_bus.tolist(), network.source_capacity, strict=True)
    capacity = np.array([folded.capacities.get(bus, kva) for bus, kva in stations])
    return replace(network, **own, closed=network.in_service(network.closed), source_capacity=capacity, folded=None)


def switched(network: Network, open_lines: Iterable[str] | None) -> tuple[Network, Array]:
    """The network and its closed lines with exactly these open, or as today. Its banks follow."""
    if open_lines is None:
        return network, network.closed
    closed, whole = ~network.line_mask(open_lines), unfold(network)
    if whole.is_transformer.any() and (closed != whole.closed)[whole.is_transformer | (whole.impedance == 0)].any():
        network = fold(replace(whole, closed=closed))
        return network, network.closed
    return network, closed & ~network.folded.followers if network.folded else closed
