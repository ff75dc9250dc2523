"""What a plan must respect in a three-phase case: no dead phase, no reversed rotation, no regulator fed backwards."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from distcore.arrays import Array
from distcore.case.model import Case, cached_per_case
from distcore.case.phases import has_model, is_three_phase
from distcore.kernels.graph import grow_forest
from distcore.network.banks import fold, unfold
from distcore.network.building import network_of
from distcore.network.model import ByPhase, Network, graph_of
from distcore.network.phases import (
    Phases,
    backfed,
    has_power,
    lacks_phase,
    phases_of,
    reverses_rotation,
    steps_down,
    todays_rotation,
)

REGULATOR_RULE = "feeds load through regulators only forwards"  # of every plan that a proof covers


@cached_per_case
def checked_network(case: Case) -> Network:
    """The network on which plans are judged. For a three-phase case, each of its flows is the unbalanced one."""
    if not is_three_phase(case):
        return network_of(case)
    network, regulators = unfold(network_of(case)), _regulators(case)
    graph, one_way = network.graph, network.line_ids.isin([name for name, both in regulators.items() if not both])
    is_backfed_today = grow_forest(graph, network.closed, network.source_bus).via[graph.from_bus] == np.arange(
        len(one_way)
    )
    phases, has_controls = phases_of(case), bool(regulators or network.controls)
    by_phase = ByPhase(case, has_controls, phases.of_lines, phases.of_buses, todays_rotation(case))
    return fold(replace(network, one_way=network.one_way | (one_way & ~is_backfed_today), by_phase=by_phase))


def has_regulator_rule(network: Network) -> bool:
    return network.by_phase is not None and bool((network.one_way != network_of(network.by_phase.case).one_way).any())


def flow_model(network: Network) -> str:
    """For a result's JSON: the flow that its figures come from."""
    return "unbalanced" if network.by_phase else "balanced"


def _regulators(case: Case) -> dict[str, bool]:
    """The transformers with a tap control, and whether each is reversible."""
    network = network_of(case)
    found = dict.fromkeys(network.line_ids[network.controls.tap_changers.line], False)
    if has_model(case):
        from distcore.opendss.language import is_yes
        from distcore.opendss.stored import model_of

        model = model_of(case)
        assert model
        for name in network.line_ids[network.is_transformer]:
            controls = [e for e in model.elements_of("transformers", name) if e.kind == "regcontrol" and model.acts(e)]
            watches_both_sides = len({control.get("winding", "1") for control in controls}) > 1
            if controls:
                found[name] = watches_both_sides or all(is_yes(each.get("reversible", "no")) for each in controls)
    return found


def is_misfed(network: Network, closed: Array) -> bool:
    """As `Flow.is_misfed`, without a power flow."""
    live = grow_forest(network.graph, closed, network.source_bus).root >= 0
    is_backfed = bool(backfed(network, closed, live).any())
    return is_backfed or lacks_phase(network, closed) or reverses_rotation(network, closed)


def searchable(network: Network) -> Network:
    """The balanced equivalent of an unfolded network, in which a line feeds only a bus whose phases it all brings.

    A search knows lines that may feed only their to bus, so some lines are turned round.
    """
    assert network.by_phase
    ends, carried = network.graph.ends, Phases(network, network.by_phase.of_lines, network.by_phase.of_buses).brought
    pair = np.unique(ends * len(network.load) + ends[::-1], return_inverse=True)[1].reshape(ends.shape)
    together = np.zeros(pair.size, carried.dtype)
    np.bitwise_or.at(together, pair, carried)  # some cases have a line for each phase
    can_feed = network.by_phase.of_buses[ends] & ~together[pair] == 0
    via = grow_forest(network.graph, network.closed, network.source_bus).via
    can_feed |= (
        (via[ends] == np.arange(len(network.closed)))
        | network.is_transformer
        | (network.closed & ~can_feed.any(axis=0))
    )
    can_feed &= network.closed | ~_crosses_rotation(network)
    one_way = network.one_way.copy()
    for regulator, end, switch in _switches_before_regulators(network):
        one_way[regulator], can_feed[end, switch] = False, False
    turned = can_feed[0] & ~can_feed[1]
    return replace(
        network,
        graph=graph_of(len(network.load), *np.where(turned, ends[::-1], ends)),
        one_way=one_way | (can_feed[0] != can_feed[1]),
        switchable=network.switchable & can_feed.any(axis=0),
        by_phase=None,
    )


def _crosses_rotation(network: Network) -> Array:
    """By line: through it, a bus would get two of its phases in the opposite order to today's."""
    assert network.by_phase
    first, rotation, (start, end) = network.by_phase.of_lines, network.by_phase.rotation, network.graph.ends
    if rotation is None:
        return np.zeros(len(first), bool)
    second, start = np.roll(first, -1, axis=1), start[:, None]
    brought = np.where((second - first) % 3 == 1, rotation[start, first], -rotation[start, second])
    return ((first >= 0) & (second >= 0) & (first != second) & (brought * rotation[end] < 0)).any(axis=1)


def _switches_before_regulators(network: Network) -> Iterator[tuple[int, int, int]]:
    """Each regulator with nothing but one switch on its supply side, with that switch's far end and its line.

    The search can then bar that switch from feeding backwards, and let the regulator be energised from either side.
    """
    graph, fixed = network.graph, network.closed & ~network.switchable
    in_use = has_power(network)
    in_use[network.source_bus] = True
    for regulator in np.flatnonzero(network.one_way & ~steps_down(network) & fixed).tolist():
        before = grow_forest(graph, fixed & ~network.one_way, graph.from_bus[[regulator]]).root >= 0
        inside = before[graph.ends]
        edge = np.flatnonzero((inside[0] != inside[1]) & (fixed | network.switchable))
        if len(edge) == 2 and regulator in edge and not in_use[before].any():
            switch = int(edge[edge != regulator][0])
            if network.switchable[switch] and not network.is_transformer[switch]:
                yield regulator, int(inside[0, switch]), switch
