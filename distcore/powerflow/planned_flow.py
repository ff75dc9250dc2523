"""The unbalanced flow of a study's network, which may lack substations of its case or have lines that are not built."""

from __future__ import annotations

from collections import OrderedDict
from dataclasses import replace

import numpy as np

from distcore.arrays import Array
from distcore.case.model import Case, cached_per_case
from distcore.network.banks import unfold
from distcore.network.model import Network
from distcore.powerflow.flow import Circuit
from distcore.powerflow.unbalanced import solver_of
from distcore.powerflow.unbalanced_flow import UnbalancedFlow

_KEPT_BUS_FLOWS = 100_000  # buses times flows; a study meets the same state again and again


def planned_flow(network: Network, circuit: Circuit) -> UnbalancedFlow | None:
    """In the circuit's switch state, by the network's own lines and substations. None if it does not converge."""
    assert network.by_phase
    case, whole, live = network.by_phase.case, unfold(network), circuit.forest.root >= 0
    own, closed = solver_of(case).network, network.in_service(circuit.closed)
    lines = np.arange(len(closed)) if own.line_ids is whole.line_ids else own.line_ids.get_indexer(whole.line_ids)
    own_closed = np.zeros(len(own.closed) + 1, bool)
    own_closed[lines] = closed
    # A substation that has failed still has its source in the model, so its lines are opened.
    is_failed = np.isin(np.arange(len(live)), own.source_bus) & ~live
    own_closed = own_closed[:-1] & ~is_failed[own.graph.ends].any(axis=0)
    added = network.unit_bus[len(own.unit_bus) :]
    at_point = own.with_units(added, np.zeros(len(added))) if len(added) else own
    at_point = replace(at_point, load=network.load, unit_output=network.unit_output)
    if not (flow := _solved(case, at_point, own_closed, network.by_phase.step)):
        return None

    def by_line(values: Array) -> Array:
        return np.concatenate([values, np.zeros_like(values[:1])])[lines]

    by_lines = ("phase_current_a", "rated_current_a", "end_current", "entering", "line_losses")
    rows = flow.rows._replace(
        **{name: by_line(getattr(flow.rows, name)) for name in by_lines},
        highest=flow.rows.highest * live,
        supplied=flow.rows.supplied[np.isin(own.source_bus, network.source_bus)],
        unserved=flow.rows.unserved + network.load.real[is_failed].clip(min=0).sum(),
    )
    return replace(
        flow,
        network=replace(whole, unit_output=flow.network.unit_output).without_controls(),
        closed=closed,
        forest=circuit.forest,
        voltage=flow.voltage * live,
        current=by_line(flow.current),
        source_power=rows.supplied,
        rows=rows,
    )


def _solved(case: Case, network: Network, closed: Array, step: int | None) -> UnbalancedFlow | None:
    arrays = closed, network.load, network.unit_bus, network.unit_output
    kept, key = _kept_flows(case), (*(each.tobytes() for each in arrays), step)
    try:
        flow = kept.pop(key)  # in one step, since the studies of a case run in several threads
    except KeyError:
        flow = solver_of(case).try_flow(network, closed, step)
    kept[key] = flow
    if len(kept) > _KEPT_BUS_FLOWS / (len(network.load) + 200):
        kept.popitem(last=False)
    return flow


@cached_per_case
def _kept_flows(case: Case) -> OrderedDict[object, UnbalancedFlow | None]:
    """The one that was used last comes last."""
    return OrderedDict()
