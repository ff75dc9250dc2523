"""The request with which an import learns what the engine makes of a model."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from distcore.opendss.model import Opening
from distcore.opendss.worker import Circuit

_WINDINGS = "kvs kvas taps conns %rs %noloadloss %imag normhkva leadlag"
# The connected classes, with the properties whose final values are wanted.
_WANTED = {
    "vsource": "basekv pu angle",
    "line": "length normamps faultrate pctperm repair",
    "transformer": f"{_WINDINGS} xhl xht",
    "autotrans": f"{_WINDINGS} xhx xht",
    "reactor": "normamps",
    "capacitor": "normamps",
    "load": "kw kvar",
    "generator": "kw kvar",
    "pvsystem": "pmpp kva",
    "storage": "",
    "isource": "",
}


@dataclass
class Part:
    """An enabled element that is connected to buses."""

    buses: list[str]  # by terminal
    nodes: list[list[int]]  # by terminal and conductor
    phase_count: int
    values: dict[str, str] = field(default_factory=dict)  # after the solution, so with the taps as they settled
    admittance: Any = None  # of a line, reactor or capacitor, in siemens, between all conductors of all terminals
    kva: complex = 0j  # what it delivers, if it is a generating unit
    loading: float = 0  # of a transformer, as a share of its normal rating


@dataclass
class Findings:
    parts: dict[str, Part]  # by label
    base_kv: dict[str, float]  # by bus, as the engine chose it from the script's list
    is_solved: bool


@dataclass(frozen=True)
class Survey:
    """Ask it of the model with nothing open, since an open terminal hides a line's impedance."""

    opened: tuple[Opening, ...]

    def run(self, circuit: Circuit) -> Findings:
        if circuit.notes.get(Survey):
            circuit.rebuild()
        circuit.notes[Survey] = True
        dss, active, parts = circuit.dss, circuit.dss.ActiveCktElement, {}
        elements = [element for element in circuit.model.of_kind(*_WANTED) if element.is_enabled]
        for element in elements:
            dss.SetActiveElement(element.label)
            buses = [bus.partition(".")[0].lower() for bus in active.BusNames]
            parts[element.label] = Part(buses, active.NodeOrder.reshape(len(buses), -1).tolist(), active.NumPhases)
            if element.kind in ("line", "reactor", "capacitor"):
                parts[element.label].admittance = _admittance(active)
        base_kv = {bus.Name: bus.kVBase * 3**0.5 for bus in dss.ActiveBus}
        for label, terminal, conductor in self.opened:
            dss.SetActiveElement(label)
            active.Open(terminal, conductor)
        is_solved, opened = circuit.solve(), {opening.label for opening in self.opened}
        for element in elements:
            dss.SetActiveElement(element.label)
            part = parts[element.label]
            part.values = {name: active.Properties(name).Val for name in _WANTED[element.kind].split()}
            if element.kind == "capacitor" and element.label not in opened:  # with the steps that its control left on
                part.admittance = _admittance(active)
            elif element.kind == "transformer" and is_solved and active.NormalAmps > 0:
                part.loading = np.abs(active.Currents.view(complex)[: part.phase_count]).max() / active.NormalAmps
            elif element.kind in ("generator", "pvsystem", "storage", "isource") and is_solved:
                part.kva = -complex(active.Powers.view(complex).sum())
        return Findings(parts, base_kv, is_solved)


def _admittance(active: Any) -> Any:
    values = active.Yprim.view(complex)
    return values.reshape(2 * [int(np.sqrt(len(values)))])
