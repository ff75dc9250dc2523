"""Transformers and lines in parallel, folded into one branch each, so that the optimisers see a radial network.

The folded branch is electrically exact. Its rating is only an upper bound on what its members can carry together,
which is what a relaxation needs. Limits are checked on `Flow.whole`, where every member stands for itself.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from distcore.arrays import Array
from distcore.case.parallels import Branch, Parallels, find_parallels, group_by_ends
from distcore.network.model import Folded, Network, components

_CHANGED = ("impedance", "half_shunt", "sqrt_ratio", "rating", "switchable")


def branches(network: Network, lines: Array) -> list[Branch]:
    return np.c_[np.flatnonzero(lines), network.graph.from_bus[lines], network.graph.to_bus[lines]].tolist()


def transformer_banks(network: Network, transformers: Array) -> Parallels:
    """The banks that these transformers form, through the ideal links that are closed."""
    angles = dict(zip(network.source_bus.tolist(), np.angle(network.source_voltage).tolist(), strict=True))
    return find_parallels(branches(network, transformers), branches(network, _closed_links(network)), angles)


def possible_banks(network: Network) -> Parallels:
    """The banks with their spares: open, switchable transformers in parallel with one that is in service."""
    usable = network.is_transformer & network.may_parallel & (network.closed | network.switchable)
    parallels = transformer_banks(network, usable)
    return parallels._replace(banks=[bank for bank in parallels.banks if network.closed[bank].any()])


def _closed_links(network: Network) -> Array:
    return network.closed & (network.impedance == 0) & ~network.out_of_phase


def fold(network: Network) -> Network:
    """The first member of each bank or circuit stands for all, and the others count as open.

    A circuit of lines is switched as a whole. A bank of transformers and its couplers stay closed.
    """
    members = network.closed & network.may_parallel
    if members.sum() < 2 and not network.is_transformer.any():
        return network
    parallels = transformer_banks(network, members & network.is_transformer)
    groups = [*parallels.banks, *group_by_ends(branches(network, members & ~network.is_transformer))]
    if not groups and not parallels.spare_couplers:
        return network
    switchable, rating = network.switchable.copy(), network.rating.copy()
    switchable[[*parallels.couplers, *parallels.spare_couplers]], rating[parallels.couplers] = False, np.inf
    leader, followers = np.arange(len(network.closed)), np.zeros(len(network.closed), bool)
    followers[parallels.spare_couplers] = True
    busbar, capacity = components(network.graph, _closed_links(network)), network.source_capacity.copy()
    source_at = {busbar[bus]: source for source, bus in enumerate(network.source_bus)}
    supplies = []
    for group in groups:
        first, is_bank = group[0], network.is_transformer[group[0]]
        leader[group], followers[group[1:]], switchable[group] = first, True, False
        switchable[first] = not is_bank and network.switchable[group].all()
        sources = [source_at.get(busbar[bus], -1) if is_bank else -1 for bus in network.graph.from_bus[group]]
        if len(set(sources)) > 1:  # the first point of supply takes the load of all, so its capacity says nothing
            capacity[sources] = np.inf
        held = np.abs(np.append(network.source_voltage, 1)[sources])
        supplies.append(held / held[0])
    lines = np.unique([*np.flatnonzero(followers), *parallels.couplers, *(group[0] for group in groups)]).astype(int)
    shared = capacity != network.source_capacity
    capacities = dict(zip(network.source_bus[shared].tolist(), network.source_capacity[shared], strict=True))
    folded = Folded(groups, followers, leader, {}, lines, {}, capacities, supplies)
    switches: dict[str, Any] = {"closed": network.closed & ~followers, "switchable": switchable}
    return refold(network, replace(network, **switches, rating=rating, source_capacity=capacity, folded=folded))


def refold(whole: Network, pattern: Network) -> Network:
    """An unfolded network, folded as `pattern` is. The two may differ in their taps."""
    if not (folded := pattern.folded):
        return whole
    new = {name: getattr(whole, name).copy() for name in ("impedance", "half_shunt", "sqrt_ratio", "rating")}
    new["rating"][np.isinf(pattern.rating)] = np.inf
    bank_shunt, end_currents = np.zeros(len(whole.load)), {}
    for group, supply in zip(folded.groups, folded.supplies, strict=True):
        first = group[0]
        impedance, half_shunt, sqrt_ratio, end_shunts = _equivalent(*_admittances(whole, group, supply))
        bank_shunt[[whole.graph.from_bus[first], whole.graph.to_bus[first]]] += end_shunts
        end_currents[first] = _end_currents(whole, group, supply)
        new["impedance"][first], new["half_shunt"][first], new["sqrt_ratio"][first] = impedance, half_shunt, sqrt_ratio
        new["rating"][first] = _most_current(whole, group, end_currents[first], impedance, half_shunt, sqrt_ratio)
    own = {name: getattr(whole, name)[folded.lines] for name in _CHANGED}
    folded = folded._replace(end_currents=end_currents, own=own)
    return replace(pattern, **new, base_a=whole.base_a, taps=whole.taps, bank_shunt=bank_shunt, folded=folded)


def _admittances(network: Network, group: list[int], supply: Array) -> tuple[complex, complex, complex]:
    """The sum of the members' admittance matrices: at the from bus, at the to bus, and between the two.

    `supply` is the voltage that feeds each member, over that which feeds the first.
    """
    series, shunt, sqrt_ratios = 1 / network.impedance[group], network.half_shunt[group], network.sqrt_ratio[group]
    at_start, at_end = (series + shunt) * (sqrt_ratios * supply) ** 2, (series + shunt) / sqrt_ratios**2
    return at_start.sum(), at_end.sum(), (series * supply).sum()


def _equivalent(at_start: complex, at_end: complex, through: complex) -> tuple[complex, complex, float, Array]:
    """Impedance, half shunt and sqrt_ratio of a branch with this admittance matrix, and the susceptance left over.

    The ratio is chosen so that both ends have the same conductance, which makes the losses exact. Some susceptance is
    left only where the members differ in both tap and X/R.
    """
    has_losses = min(at_start.real, at_end.real) > 1e-9 * abs(through)
    sqrt_ratio = (at_start.real / at_end.real if has_losses else abs(at_start / at_end)) ** 0.25
    start_shunt, end_shunt = at_start / sqrt_ratio**2 - through, at_end * sqrt_ratio**2 - through
    half_shunt, left = (start_shunt + end_shunt) / 2, (start_shunt - end_shunt).imag / 2
    noise = 1e-12 * abs(through)
    conductance, susceptance, left = (part * (abs(part) > noise) for part in (half_shunt.real, half_shunt.imag, left))
    return (
        1 / through,
        complex(conductance, susceptance),
        sqrt_ratio,
        np.array([left * sqrt_ratio**2, -left / sqrt_ratio**2]),
    )


def _end_currents(network: Network, group: list[int], supply: Array) -> Array:
    """By member and end, (a, b): the current there is a times the voltage at the from bus plus b times that at the to
    bus."""
    series, shunt, sqrt_ratios = 1 / network.impedance[group], network.half_shunt[group], network.sqrt_ratio[group]
    at_start = np.c_[(series + shunt) * sqrt_ratios * supply, -series / sqrt_ratios]
    at_end = np.c_[series * sqrt_ratios * supply, -(series + shunt) / sqrt_ratios]
    return np.stack((at_start, at_end), axis=1)


def _most_current(
    network: Network, group: list[int], end_currents: Array, impedance: complex, half_shunt: complex, sqrt_ratio: float
) -> float:
    """No end of the folded branch carries more while its members and its voltages are within their limits."""
    by_start, by_end = end_currents[..., 0], end_currents[..., 1]
    # With the folded branch's series current I, a member carries `circulating` * V(from) - `share` * I.
    circulating, share = np.abs(by_start + by_end * sqrt_ratio**2), np.abs(by_end * sqrt_ratio * impedance)
    top_pu = network.highest[[network.graph.from_bus[group[0]], network.graph.to_bus[group[0]]]].max() + 1e-6
    series = ((network.rating[group, None] + circulating * top_pu) / share).min()
    return float(series + abs(half_shunt) * top_pu * max(sqrt_ratio, 1 / sqrt_ratio))


def unfold(network: Network) -> Network:
    """With every transformer and line as it is."""
    if not (folded := network.folded):
        return network
    own = {name: getattr(network, name).copy() for name in folded.own}
    for name, values in folded.own.items():
        own[name][folded.lines] = values
    stations = zip(network.source_bus.tolist(), network.source_capacity, strict=True)
    capacity = np.array([folded.capacities.get(bus, kva) for bus, kva in stations])
    closed = network.in_service(network.closed)
    return replace(network, **own, closed=closed, source_capacity=capacity, bank_shunt=0.0, folded=None)


def switched(network: Network, open_lines: Iterable[str] | None) -> tuple[Network, Array]:
    """The network and its closed lines with exactly these open, or as today. Its banks and circuits follow."""
    if open_lines is None:
        return network, network.closed
    closed, whole = ~network.line_mask(open_lines), unfold(network)
    shapes_a_bank = whole.may_parallel | ((whole.impedance == 0) & whole.is_transformer.any())
    if (closed != whole.closed)[shapes_a_bank].any():
        network = fold(replace(whole, closed=closed))
        return network, network.closed
    return network, closed & ~network.folded.followers if network.folded else closed
