"""What a plan must respect in a three-phase case: no dead phase, and no regulator that is fed backwards."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from distcore.arrays import Array
from distcore.case.model import Case, cached_per_case
from distcore.case.phases import has_model, is_three_phase
from distcore.kernels.graph import grow_forest
from distcore.network.banks import fold, unfold
from distcore.network.building import network_of
from distcore.network.model import ByPhase, Network, graph_of
from distcore.network.phases import Phases, lacks_phase, phases_of
from distcore.network.tree import reach

REGULATOR_RULE = "feeds regulators only forwards"  # of every plan that a proof covers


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
    by_phase = ByPhase(case, bool(regulators or network.controls), phases_of(case).of_lines, phases_of(case).of_buses)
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
    return (
        lacks_phase(network, closed)
        or not reach(network.graph, closed, network.source_bus, network.one_way)[live].all()
    )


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
    turned = can_feed[0] & ~can_feed[1]
    return replace(
        network,
        graph=graph_of(len(network.load), *np.where(turned, ends[::-1], ends)),
        one_way=network.one_way | (can_feed[0] != can_feed[1]),
        switchable=network.switchable & can_feed.any(axis=0),
        by_phase=None,
    )
