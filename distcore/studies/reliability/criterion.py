"""Whether a network, as it is switched, meets the case's N-1 criterion."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from distcore.arrays import Array
from distcore.case.model import Case
from distcore.kernels.constants import SAME_KW
from distcore.network.model import Network
from distcore.optimization.clock import Clock
from distcore.studies.reliability.fault import FaultSummary, FaultTask, solve_fault
from distcore.studies.restoration.pre_fault import PreFault, pre_fault_state
from distcore.studies.substation_units import local_transformers

_GAP = 0.001


@dataclass(frozen=True)
class Security:
    """`outages` are the lines and transformers that the criterion covers. `is_met` is None while one is undecided."""

    criterion: str
    is_met: bool | None
    outages: tuple[str, ...]
    failed: tuple[str, ...]  # it is proved that demand stays without supply
    undecided: tuple[str, ...]  # no plan that supplies all demand was found, but one may exist

    @classmethod
    def of(cls, criterion: str, outages: Sequence[str], failed: Sequence[str], undecided: Sequence[str]) -> Security:
        is_met = False if failed else None if undecided else True
        return cls(criterion, is_met, tuple(outages), tuple(failed), tuple(undecided))


def _outages(case: Case, network: Network) -> Array:
    criterion, is_local = case.settings.n_1, network.line_ids.isin(local_transformers(case))
    in_station = network.busbar[network.graph.ends]
    is_coupler = in_station.all(axis=0) & (network.impedance == 0)
    kinds = np.where(network.is_transformer, criterion == "lines_and_transformers", ~is_coupler)
    return np.flatnonzero(network.closed & in_station.any(axis=0) & kinds & ~is_local)


def checked_security(case: Case, profiles: bool, clock: Clock) -> Security:
    """Restores only the outages that the criterion covers. Each gets an equal share of the time that is left."""
    pre_fault = pre_fault_state(case, False, (), False, profiles=profiles)
    pre_fault = replace(pre_fault, remote=pre_fault.remote & False)  # how soon supply is back does not matter here
    network, plans = pre_fault.network, {}
    lines = _outages(case, network).tolist()
    for done, line in enumerate(lines):
        if not clock.is_over():
            task = FaultTask(True, line, _GAP, clock.remaining_s / (len(lines) - done))
            plans[network.line_ids[line]] = solve_fault(pre_fault, task, clock)
    return security(case, pre_fault, plans)


def security(case: Case, pre_fault: PreFault, plans: Mapping[str, FaultSummary]) -> Security:
    network = pre_fault.network
    outages = tuple(network.line_ids[_outages(case, network)])
    # A bound proves a failure only if it exceeds all that could go unserved without being demand that has supply.
    excused_kw = pre_fault.weight_kw[~pre_fault.flow.live | (network.load.real <= 0)].sum() + SAME_KW
    failed, undecided = list[str](), list[str]()
    for line in outages:
        plan = plans.get(line)
        if not plan or not plan.within_limits or plan.left_dark_kw:
            (failed if plan and plan.bound_kw > excused_kw else undecided).append(line)
    return Security.of(case.settings.n_1, outages, failed, undecided)
