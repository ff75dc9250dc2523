"""Whether today's network meets the case's N-1 criterion, from the sweep of all faults."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from distcore.kernels.constants import SAME_KW
from distcore.studies.reliability.fault import FaultSummary
from distcore.studies.restoration.pre_fault import PreFault


@dataclass(frozen=True)
class Security:
    """`outages` are the lines and transformers that the criterion covers. `is_met` is None while one is undecided."""

    criterion: str
    is_met: bool | None
    outages: tuple[str, ...]
    failed: tuple[str, ...]  # it is proved that demand stays without supply
    undecided: tuple[str, ...]  # no plan that supplies all demand was found, but one may exist


def security(criterion: str, pre_fault: PreFault, plans: Mapping[str, FaultSummary]) -> Security:
    network = pre_fault.network
    in_station = network.busbar[network.graph.ends]
    is_coupler = in_station.all(axis=0) & (network.impedance == 0)
    kinds = np.where(network.is_transformer, criterion == "lines_and_transformers", ~is_coupler)
    outages = tuple(network.line_ids[network.closed & in_station.any(axis=0) & kinds])
    # A bound proves a failure only if it exceeds all that could go unserved without being demand that has supply.
    excused_kw = pre_fault.weight_kw[~pre_fault.flow.live | (network.load.real <= 0)].sum() + SAME_KW
    failed, undecided = list[str](), list[str]()
    for line in outages:
        plan = plans.get(line)
        if not plan or not plan.within_limits or plan.left_dark_kw:
            (failed if plan and plan.bound_kw > excused_kw else undecided).append(line)
    is_met = False if failed else None if undecided else True
    return Security(criterion, is_met, outages, tuple(failed), tuple(undecided))
