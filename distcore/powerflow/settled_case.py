"""A case in a solved state, for export: with its voltage controls as they settle, or with a plan applied."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from distcore.case.branches import with_statuses
from distcore.case.model import Case
from distcore.network.building import network_of
from distcore.network.model import BASE_KVA
from distcore.powerflow.flow import Flow, try_flow


def settled_case(case: Case) -> Case:
    """As it is switched today. Without a power flow, the controls stay where they start."""
    network = network_of(case)
    if not network.controls:
        return case
    flow = try_flow(network, network.closed)
    settled, blank = flow.network if flow else network, math.nan
    buses = case.given("buses").assign(shunt_kvar=settled.shunt * BASE_KVA)
    transformers = case.given("transformers").assign(tap_percent=settled.taps.percent, v_set_pu=blank)
    output, rating = settled.unit_output * BASE_KVA, case.table("generators")["p_max_kw"]
    generators = case.given("generators").assign(p_kw=output.real, q_kvar=output.imag, p_max_kw=rating)
    return case.with_tables(
        buses=buses.assign(switched_kvar=blank, v_on_pu=blank, v_off_pu=blank),
        transformers=transformers,
        generators=generators.assign(v_set_pu=blank, volt_var="", volt_watt=""),
    )


def case_in_state(case: Case, flow: Flow) -> Case:
    """The case with this flow's switching, and with the outputs that it gives the dispatchable generators."""
    flow, own = flow.whole, network_of(case)
    case = with_statuses(case, pd.Series(np.where(flow.closed, "closed", "open"), flow.network.line_ids))
    output = (flow.settling.start if flow.settling else flow.network).unit_output
    is_changed = own.dispatchable & flow.live[own.unit_bus] & ~np.isclose(output, own.unit_output, 1e-5, 1e-7)
    if not is_changed.any():
        return case
    units, kva = case.given("generators"), np.where(is_changed, output, own.unit_output) * BASE_KVA
    return case.with_tables(
        generators=units.assign(p_kw=kva.real, q_kvar=kva.imag, p_max_kw=case.table("generators")["p_max_kw"])
    )
