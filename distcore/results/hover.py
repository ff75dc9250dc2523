"""The hover labels of the map's buses and lines, as lines of plain text."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import Any

from distcore.arrays import Array
from distcore.case.branches import branches_of
from distcore.case.model import Case
from distcore.case.phases import PHASES
from distcore.powerflow.result import PowerFlow
from distcore.words import counted, named

_ALL = slice(None)


def bus_facts(case: Case, flow: PowerFlow | None, rows: Array | slice = _ALL) -> list[list[str]]:
    extras = defaultdict(list)
    supply = flow.substations["supply_kva"] if flow else {}
    for row in case.table("substations").itertuples():
        capacity = f" of {row.capacity_kva:,.0f}" if math.isfinite(row.capacity_kva) else ""
        load = f": {supply[row.bus]:,.0f}{capacity} kVA" if row.bus in supply else ""
        extras[row.bus].append("Candidate substation site" if row.status == "candidate" else f"Substation{load}")
    units = flow.generators.reset_index() if flow else case.table("generators")  # a study may have added some
    for name, bus, kw in zip(units["generator"], units["bus"], units["output_kw" if flow else "p_kw"], strict=True):
        extras[bus].append(f"{named('Generator', name)}: {kw:,.0f} kW")
    for bank in flow.controls.dropna(subset="steps_on").itertuples() if flow else ():
        steps = counted(int(bank.steps_on), "step")
        output = "" if math.isnan(bank.output_kvar) else f", {bank.output_kvar:,.0f} kvar"
        extras[bank.bus].append(f"Switched {bank.control}: {steps} on{output}")
    buses = case.table("buses").iloc[rows]
    facts = []
    for row, solved in zip(buses.itertuples(), (flow.buses.iloc[rows] if flow else buses).itertuples(), strict=True):
        about = [named("Bus", row.bus)]
        if flow:
            is_supplied = not math.isnan(solved.voltage_pu)
            about.append(f"{solved.voltage_pu:.4f} pu of {row.kv:g} kV" if is_supplied else "Without supply")
            if is_supplied and flow.flow_model == "unbalanced":
                about[-1:] = _voltages_by_phase(solved, row.kv)
        if not (math.isnan(row.vmin_pu) and math.isnan(row.vmax_pu)):
            low = case.settings.vmin_pu if math.isnan(row.vmin_pu) else row.vmin_pu
            high = case.settings.vmax_pu if math.isnan(row.vmax_pu) else row.vmax_pu
            about.append(f"Its own limits: {low:g} to {high:g} pu")
        if solved.p_kw or solved.q_kvar:
            about.append(f"Demand {solved.p_kw:,.1f} kW, {solved.q_kvar:,.1f} kvar")
        if row.customers > 0:
            about.append(
                f"Customers {row.customers:,.0f}" + (f", priority {row.priority:g}" if row.priority != 1 else "")
            )
        facts.append(about + extras[row.bus])
    return facts


def _by_phase(row: Any, column: str) -> dict[str, float]:
    return {phase.upper(): value for phase in PHASES if not math.isnan(value := getattr(row, column.format(phase)))}


def _voltages_by_phase(bus: Any, kv: float) -> list[str]:
    voltages = _by_phase(bus, "voltage_{}_pu")
    facts = [", ".join(f"{phase}: {pu:.4f}" for phase, pu in voltages.items()) + f" pu of {kv:g} kV"]
    if bus.voltage_pu < min(voltages.values(), default=math.inf) - 1e-6:
        facts.append(f"Lowest on its secondaries {bus.voltage_pu:.4f} pu")
    return facts + ([] if math.isnan(bus.unbalance) else [f"Voltage unbalance {100 * bus.unbalance:.2f} %"])


def line_facts(case: Case, flow: PowerFlow | None, rows: Array | slice = _ALL) -> list[list[str]]:
    lines = branches_of(case).iloc[rows]
    solved = {row.Index: row for row in flow.lines[flow.lines.index.isin(lines["line"])].itertuples()} if flow else {}
    taps = defaultdict(list)
    for tap in flow.controls.dropna(subset="tap_percent").itertuples() if flow else ():
        taps[tap.element].append(tap)
    facts = []
    for row in lines.itertuples():
        state = solved.get(row.line, row)
        about = [named("Transformer" if row.is_transformer else "Line", row.line), f"{row.from_bus} to {row.to_bus}"]
        places = {"both": "a switch at each end", "from": f"switch at {row.from_bus}", "to": f"switch at {row.to_bus}"}
        switches = (
            "across a phase shift" if row.out_of_phase else places[row.switch_at] if row.switchable else "no switch"
        )
        devices = [switches, *["breaker or fuse"] * row.protected, *["remote control"] * row.remote]
        about.append(", ".join([state.status.capitalize(), *devices]))
        if make := ", ".join(filter(None, [row.conductor, f"{row.length_km:g} km" if row.length_km > 0 else ""])):
            about.append(make)
        if state is not row and state.status == "closed":
            max_a = row.max_a / row.phase_share
            loading = "" if math.isnan(state.loading) else f" ({100 * state.loading:.0f} % of {max_a:,.0f} A)"
            about.append(f"{state.current_a:,.1f} A{loading}, losing {state.losses_kw:,.2f} kW")
            if flow and flow.flow_model == "unbalanced" and (currents := _by_phase(state, "current_{}_a")):
                about.append(", ".join(f"{phase}: {amperes:,.1f} A" for phase, amperes in currents.items()))
        for tap in taps[row.line]:
            phases = f" of {tap.phases.upper()}" if hasattr(tap, "phases") else ""
            about.append(f"Tap{phases} at {tap.tap_percent:+g} %, {tap.state}")
        facts.append(about)
    return facts
