"""A case with its voltage controls replaced by the state in which they settle, for tools that lack them."""

from __future__ import annotations

import math

from distcore.case.model import Case
from distcore.network.building import network_of
from distcore.network.model import BASE_KVA
from distcore.powerflow.flow import try_flow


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
