"""What an unbalanced flow adds to a view: sentences, a key figure and a table. A balanced one adds nothing."""

from __future__ import annotations

import numpy as np
import pandas as pd

from distcore.case.model import Case
from distcore.case.phases import PHASES, has_model
from distcore.powerflow.control_states import REVERSED
from distcore.powerflow.result import PowerFlow, flow_of
from distcore.powerflow.unbalanced_flow import UnbalancedFlow
from distcore.results.sentences import Figure, kilowatts, percent
from distcore.words import counted, counted_names, listed

_NOTABLE_SHORTFALL = 0.02
_WORSE = 1.05  # switching changes the voltage, and so moves the current of a service transformer a little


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
    return [*warnings, *winding_warnings(result)]


def locked_taps_warning(after: PowerFlow) -> str:
    """For a switching plan, whose flow takes these taps to stay where they are."""
    if after.flow_model != "unbalanced":
        return ""
    names = listed(dict.fromkeys(after.controls["element"][after.controls["state"] == REVERSED]))
    return names and f"Lock the taps of {names} before the first step, because the plan feeds from the regulated side."


def winding_warnings(result: PowerFlow, today: PowerFlow | None = None) -> list[str]:
    """The overloads that no limit covers. With `today`, only those that are worse than there."""
    flow, before = flow_of(result), flow_of(today) if today else None
    if not isinstance(flow, UnbalancedFlow):
        return []
    known = before.winding_loading if isinstance(before, UnbalancedFlow) else {}
    over = {name: now for name, now in flow.winding_loading.items() if now > max(1, _WORSE * known.get(name, 0))}
    if not over:
        return []
    names = [f"{name} at {percent(over[name])}" for name in sorted(over, key=lambda name: -over[name])]
    how = "Overloaded on the map, and more than today" if today else "Overloaded"
    return [
        f"{how}, at a winding that is not among the limits: {counted(len(names), 'transformer')} ({listed(names, 3)})."
    ]


def windings_note(case: Case) -> str:
    """Empty unless the case's model has transformers whose primary winding no limit covers."""
    if not has_model(case):
        return ""
    from distcore.opendss.stored import model_of  # a balanced case never loads these
    from distcore.opendss.wires import unchecked_transformers

    units = unchecked_transformers(model) if (model := model_of(case)) else []
    services = sum(bool(unit.row and unit.row[0] == "buses") for unit in units)
    kinds = [counted(services, "service transformer")] * bool(services)
    kinds += [f"the primary of {counted(len(units) - services, 'three-winding transformer')}"] * (len(units) > services)
    primary = " Added units connect on the primary side of service transformers." * bool(services)
    return f"The loading of {listed(kinds)} is not a limit here, and is in no loading figure.{primary}" * bool(units)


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
