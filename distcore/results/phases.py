"""What an unbalanced flow adds to a view: sentences, a key figure and a table. A balanced one adds nothing."""

from __future__ import annotations

import numpy as np
import pandas as pd

from distcore.case.model import Case
from distcore.case.phases import PHASES
from distcore.powerflow.result import PowerFlow, flow_of
from distcore.powerflow.unbalanced_flow import UnbalancedFlow
from distcore.results.sentences import Figure, kilowatts, percent
from distcore.words import counted_names

_NOTABLE_SHORTFALL = 0.02


def flow_source(flow: PowerFlow) -> str:
    return "By unbalanced power flow, phase by phase." if flow.flow_model == "unbalanced" else "By AC power flow."


def phase_warnings(result: PowerFlow) -> list[str]:
    if not isinstance(flow := flow_of(result), UnbalancedFlow):
        return []
    warnings, stated_kw = [], result.buses["p_kw"].sum() - flow.unserved_kw
    if len(lacking := flow.network.bus_ids[flow.dead_phases > 0]):
        warnings.append(f"Some phases are without supply at {counted_names(list(lacking), 'bus')}.")
    if stated_kw > 0 and flow.served_kw < (1 - _NOTABLE_SHORTFALL) * stated_kw:
        warnings.append(
            f"At these voltages the loads with supply take {kilowatts(flow.served_kw)} of their "
            f"{kilowatts(stated_kw)}, which also lowers the losses."
        )
    return warnings


def phase_notes(case: Case, result: PowerFlow) -> list[str]:
    if not isinstance(flow := flow_of(result), UnbalancedFlow):
        return []
    from distcore.opendss.editing import case_model  # a balanced case never loads this
    from distcore.opendss.from_tables import model_assumptions

    notes = model_assumptions(case, case_model(case).remade)
    if any(place.startswith("phases") for place in flow.node_places):
        notes.append(
            "Where there is no neutral, voltages are between phases: A stands for A-B, B for B-C and C for C-A."
        )
    if any(place.startswith("secondary") for place in flow.node_places):
        notes.append("A bus's limits also hold on the secondaries behind its service transformers.")
    return notes


def phase_figures(result: PowerFlow) -> list[Figure]:
    flow = flow_of(result)
    return (
        [Figure.plain("Voltage unbalance", flow.highest_unbalance, percent)] if isinstance(flow, UnbalancedFlow) else []
    )


def phase_table(result: PowerFlow) -> pd.DataFrame:
    """The extremes of each phase, over the buses and lines of the tables."""
    if not isinstance(flow := flow_of(result), UnbalancedFlow):
        return pd.DataFrame()
    network, rows = flow.network, []
    max_a = np.where(np.isfinite(network.rating), network.rating / network.limit_share * network.base_a, np.nan)
    for phase, voltage, amperes in zip(
        PHASES, np.abs(flow.rows.phase_voltage).T, flow.rows.phase_current_a.T, strict=True
    ):
        if np.isfinite(voltage).any():
            row = {"phase": phase.upper(), "lowest_voltage_pu": np.nanmin(voltage)}
            row |= {"at_bus": network.bus_ids[np.nanargmin(voltage)], "highest_voltage_pu": np.nanmax(voltage)}
            if np.isfinite(loading := amperes / max_a).any():
                line = np.nanargmax(loading)
                row |= {"highest_loading": loading[line], "on": network.line_ids[line], "current_a": amperes[line]}
            rows.append(row)
    return pd.DataFrame(rows)
