"""Where each voltage control of a flow has settled, as a table."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from distcore.kernels.controls import AT_LIMIT, HUNTING, IN_BAND
from distcore.network.model import BASE_KVA
from distcore.network.regulation import tap_percents
from distcore.powerflow.flow import Flow, Settling
from distcore.powerflow.unbalanced_flow import UnbalancedFlow

REGULATING, OUT_OF_RANGE, HUNTS = "regulating", "at the end of its range", "hunting"
REVERSED, OUT_OF_SERVICE = "fed from its other side", "out of service"
FOLLOWING = "following a parallel transformer"
RUNNING_AWAY = "fed from its other side, and running away"
BACKWARDS = REVERSED, RUNNING_AWAY
KINDS = {"volt_var": "volt-var", "volt_watt": "volt-watt", "v_set_pu": "held voltage"}
_STATES = {IN_BAND: REGULATING, AT_LIMIT: OUT_OF_RANGE, HUNTING: HUNTS}
_WORDS = ("control", "element", "bus", "state")
_NUMBERS = ("voltage_pu", "low_pu", "high_pu", "tap_percent", "steps_on", "output_kw", "output_kvar")
_FLOATS = dict.fromkeys(_NUMBERS, float)
_HELD_WITHIN_PU = 1e-6


def control_states(flow: Flow) -> pd.DataFrame:
    """A row for each control. `bus` is the one whose voltage it sees, and `low_pu` to `high_pu` is its band."""
    if isinstance(flow, UnbalancedFlow):
        return pd.DataFrame(flow.control_rows, columns=[*_WORDS[:2], "phases", *_WORDS[2:], *_NUMBERS]).astype(_FLOATS)
    found = [*_steppers(flow, flow.settling), *_generators(flow, flow.settling)] if flow.settling else []
    for row in found:
        bus = row["bus"]
        row |= {"bus": flow.network.bus_ids[bus], "voltage_pu": abs(flow.voltage[bus]) if flow.live[bus] else np.nan}
    return pd.DataFrame(found, columns=[*_WORDS, *_NUMBERS]).astype(_FLOATS)


def _steppers(flow: Flow, settling: Settling) -> Iterator[dict[str, Any]]:
    network, steppers = settling.start, settling.steppers
    changers, banks = network.controls.tap_changers, network.controls.capacitors
    in_service, percent = flow.network.in_service(flow.closed), tap_percents(network, settling.positions)
    for index, bus in enumerate(settling.held_bus.tolist()):
        band = steppers.low_pu[index], steppers.high_pu[index]
        row = {"low_pu": round(band[0], 10), "high_pu": round(band[1], 10)}
        state = _STATES[settling.status[index]] if bus >= 0 else OUT_OF_SERVICE
        if (bank := index - len(changers.line)) >= 0:
            bus, steps_on = banks.bus[bank], banks.steps_on[bank] + settling.positions[index]
            kvar = steps_on * banks.step[bank] * abs(flow.voltage[bus]) ** 2 * BASE_KVA + 0.0
            row |= {"control": "capacitor" if banks.step[bank] > 0 else "reactor", "element": network.bus_ids[bus]}
            row |= {"steps_on": steps_on, "output_kvar": kvar}
        else:
            line = changers.line[index]
            row |= {"control": "tap changer", "element": network.line_ids[line], "tap_percent": percent[index]}
            if bus < 0 and flow.live[bus := network.graph.to_bus[line]] and in_service[line]:
                state = REVERSED
            if state == REGULATING and band != (changers.low_pu[index], changers.high_pu[index]):
                state = FOLLOWING
        yield row | {"bus": bus, "state": state}


def _generators(flow: Flow, settling: Settling) -> Iterator[dict[str, Any]]:
    network, curves = settling.start, settling.start.controls.curves
    for index, unit in enumerate(curves.unit.tolist()):
        bus, kind = network.unit_bus[unit], curves.kind[index]
        is_on = flow.live[bus] and (network.unit_output[unit] != 0 or curves.always_on[index])
        output, state = flow.network.unit_output[unit] * is_on * BASE_KVA, REGULATING if is_on else OUT_OF_SERVICE
        row = {"control": KINDS[kind], "element": network.unit_ids[unit], "bus": bus}
        if kind == "v_set_pu":
            row["low_pu"] = row["high_pu"] = held_pu = round(curves.voltage[index, :2].mean(), 10)
            state = OUT_OF_RANGE if is_on and abs(abs(flow.voltage[bus]) - held_pu) > _HELD_WITHIN_PU else state
        yield row | {"state": state, "output_kw": output.real, "output_kvar": output.imag}
