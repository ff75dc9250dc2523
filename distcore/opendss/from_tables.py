"""The elements of a model for the rows of a case's tables."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from distcore.case.branches import supply_angles_deg
from distcore.case.model import Case
from distcore.case.phases import PHASES, bus_phases, demand_by_phase, is_three_phase
from distcore.opendss.model import SOURCE, Element, Model, Row
from distcore.opendss.wires import script_wires
from distcore.words import counted, listed

ZERO_SEQUENCE_RATIO = 3.0  # assumed of a three-phase line's impedance, over that of the positive sequence
_IDEAL_PU = 1e-7  # on 1 MVA: the reactance of a source or a link that has none
_CONSTANT_POWER = {"vminpu": 0.4, "vmaxpu": 2}  # outside these, the engine turns an element into an impedance
_SECONDARY_V = 120


def connection(bus: str, phases: str, kv: float, is_three_wire: bool = False) -> dict[str, object]:
    """The properties that connect a load, a generator or a capacitor. Without a neutral it is between the phases."""
    count = len(phases)
    if is_three_wire and count > 1:
        return {"phases": 3 if count == 3 else 1, "bus1": _terminal(bus, phases), "kv": kv, "conn": "delta"}
    return {"phases": count, "bus1": _terminal(bus, phases), "kv": _rated_kv(kv, phases), "conn": "wye"}


def generator(name: str, connected: dict[str, object], kva: complex = 0j) -> Element:
    return Element.of("generator", name, **connected, kw=kva.real, kvar=kva.imag, model=1, **_CONSTANT_POWER)


def load_model(bus: Any) -> dict[str, object]:
    shares = [bus.z_share, bus.i_share, 1 - bus.z_share - bus.i_share]
    return {"model": 8, "zipv": [*shares, *shares, 0]} if bus.z_share or bus.i_share else {"model": 1}


def _terminal(bus: str, phases: str) -> str:
    return ".".join([bus, *(str(PHASES.index(phase) + 1) for phase in phases)])


def _rated_kv(kv: float, phases: str) -> float:
    return kv / math.sqrt(3) if len(phases) == 1 else kv


def free_name(text: str, taken: set[str]) -> str:
    """OpenDSS ignores letter case, and gives many characters a meaning."""
    name = stem = re.sub(r"[^a-z0-9_-]+", "_", text.lower())[:100] or "_"
    number = 1
    while name in taken:
        name = f"{stem}_{(number := number + 1)}"
    taken.add(name)
    return name


def model_assumptions(case: Case, remade: Iterable[Row]) -> list[str]:
    """What the tables do not say about the rows whose elements are made from them."""
    lines, units = case.table("lines"), case.table("generators")
    of_lines = {row_id for table, row_id in remade if table == "lines"}
    notes = []
    if count := int((lines["line"].isin(of_lines) & lines["phases"].isin(["", PHASES])).sum()):
        notes.append(
            f"Assumed for {counted(count, 'three-phase line')} from the tables: transposed phases, and "
            f"{ZERO_SEQUENCE_RATIO:g} times the impedance in the zero sequence."
        )
    is_controlled = units["v_set_pu"].notna() | ~units[["volt_var", "volt_watt"]].isin(["", "no", "none"]).all(axis=1)
    if len(fixed := units["generator"][is_controlled]):
        notes.append(f"By phase, these keep p_kw and q_kvar, without their voltage control: {listed(fixed)}.")
    if len(reactors := case.table("buses").query("switched_kvar < 0")["bus"]):
        notes.append(f"By phase, the switched reactors keep their starting steps, at {listed(reactors)}.")
    return notes


class Maker:
    """Makes elements whose names are free in `base`. Each method takes a row of `Case.table`."""

    def __init__(self, case: Case, base: Model, imported_buses: Iterable[str]) -> None:
        self.case, self.base = case, base
        buses = case.table("buses")
        self.kv: dict[str, float] = dict(zip(buses["bus"], buses["kv"].tolist(), strict=True))
        known, taken = set(imported_buses), set(base.base_kv)
        self.bus_names = {bus: bus.lower() if bus in known else free_name(bus, taken) for bus in self.kv}
        self._taken = {kind: {e.name for e in base.of_kind(kind)} for kind in {e.kind for e in base.elements}}
        self._is_grounded: dict[float, bool] = {}
        for load in base.of_kind("load"):
            kv = base.base_kv.get(load.buses[0], 0)
            self._is_grounded[kv] = self._is_grounded.get(kv, False) or not load.get("conn").startswith(("d", "ll"))

    def _element(self, kind: str, row: Row, suffix: str = "", /, **values: object) -> Element:
        """It takes the place of the row's imported element, if there is one, since controls may name that."""
        earlier = [
            element.name for element in self.base.elements_of(*row) if element.kind == kind and row[0] != "buses"
        ]
        name = earlier[0] if earlier else free_name(row[1] + suffix, self._taken.setdefault(kind, set()))
        return replace(Element.of(kind, name, **values), row=row)

    def _connection(self, bus: str, phases: str) -> dict[str, object]:
        """A voltage level at which every imported load is between phases is taken to have no neutral."""
        name = self.bus_names[bus]
        return connection(name, phases, self.kv[bus], not self._is_grounded.get(self.base.base_kv.get(name, -1), True))

    def source(self, station: Any, is_first: bool) -> Element:
        kv, (shift, rest) = self.kv[station.bus], supply_angles_deg(self.case).loc[station.bus]
        x_ohm, angle = _IDEAL_PU * kv**2, float(rest) - 30 * self._is_delta_wye(shift)
        values = {"bus1": self.bus_names[station.bus], "basekv": kv, "pu": station.v_pu, "angle": angle}
        source = self._element(
            "vsource", ("substations", station.bus), "_supply", **values, r1=0, x1=x_ohm, r0=0, x0=x_ohm
        )
        return replace(source, name=SOURCE.partition(".")[2]) if is_first else source

    def _is_delta_wye(self, shift_deg: float) -> bool:
        """In a balanced case the vector group changes no magnitude, so it is left out."""
        return is_three_phase(self.case) and round(shift_deg / 30) % 2 == 1

    def line(self, line: Any) -> list[Element]:
        phases, impedance = line.phases or PHASES, complex(line.r_ohm, line.x_ohm)
        positive = impedance or 1j * _IDEAL_PU * self.kv[line.to_bus] ** 2
        wires = script_wires(self.case).get(line.line) or [(PHASES.index(phase) + 1,) * 2 for phase in phases]
        zero = positive * (ZERO_SEQUENCE_RATIO if len(wires) == len(phases) == 3 else 1)  # a neutral is the return path
        nanofarad = line.b_us * 1000 / (2 * math.pi * float(self.base.options.get("defaultbasefrequency", 60)))
        values = {
            "r1": positive.real,
            "x1": positive.imag,
            "r0": zero.real,
            "x0": zero.imag,
            "c1": nanofarad,
            "c0": nanofarad,
        }
        ends = {
            f"bus{end + 1}": ".".join([self.bus_names[bus], *(str(wire[end]) for wire in wires)])
            for end, bus in enumerate((line.from_bus, line.to_bus))
        }
        switch = {"switch": True} if line.switchable else {}  # before the impedance, which it overwrites
        rating = line.max_a if math.isfinite(line.max_a) else 0
        values |= {"length": 1, "units": "none", "normamps": rating, "emergamps": rating}
        return [self._element("line", ("lines", line.line), phases=len(wires), **ends, **switch, **values)]

    def transformer(self, unit: Any) -> list[Element]:
        phases, row, buses = unit.phases or PHASES, ("transformers", unit.transformer), (unit.hv_bus, unit.lv_bus)
        tapped, kva = 1 + (unit.tap_side == "lv"), unit.rating_kva
        iron_percent = 100 * unit.iron_kw / kva
        values = {
            "phases": len(phases),
            "windings": 2,
            "buses": [_terminal(self.bus_names[bus], phases) for bus in buses],
            "conns": ["delta" if len(phases) == 3 and self._is_delta_wye(unit.shift_deg) else "wye", "wye"],
            "kvs": [_rated_kv(kv, phases) for kv in (unit.hv_kv, unit.lv_kv)],
            "kvas": [kva, kva],
            "xhl": max(math.sqrt(unit.vk_percent**2 - unit.vkr_percent**2), 1e-6),
            "%loadloss": unit.vkr_percent,
            "%noloadloss": iron_percent,
            "%imag": math.sqrt(max(unit.i0_percent**2 - iron_percent**2, 0)),
            "normhkva": kva * unit.max_loading_percent / 100,
            "wdg": tapped,
            "tap": 1 + unit.tap_percent / 100,
        }
        if math.isnan(unit.v_set_pu):
            return [self._element("transformer", row, **values)]
        steps = max(round((unit.tap_max_percent - unit.tap_min_percent) / unit.tap_step_percent), 1)
        values |= {"mintap": 1 + unit.tap_min_percent / 100, "maxtap": 1 + unit.tap_max_percent / 100, "numtaps": steps}
        elements = [self._element("transformer", row, **values)]
        band_pu = 2 * unit.tap_step_percent / 100 if math.isnan(unit.band_pu) else unit.band_pu
        for winding in (2, 1) if unit.bidirectional else (2,):
            is_delta = winding == 1 and values["conns"][0] == "delta"
            volts = 1000 * self.kv[buses[winding - 1]] / (1 if is_delta else math.sqrt(3))
            control = {"transformer": elements[0].name, "winding": winding, "tapwinding": tapped, "maxtapchange": 1}
            control |= {
                "ptratio": volts / _SECONDARY_V,
                "vreg": unit.v_set_pu * _SECONDARY_V,
                "band": band_pu * _SECONDARY_V,
            }
            elements.append(self._element("regcontrol", row, "_reverse" * (winding == 1), **control))
        return elements

    def generator(self, unit: Any) -> list[Element]:
        connected = self._connection(unit.bus, unit.phases or bus_phases(self.case)[unit.bus])
        made = generator("", connected, complex(unit.p_kw, unit.q_kvar))
        return [self._element("generator", ("generators", unit.generator), **dict(made.properties))]

    def loads(self, bus: Any) -> list[Element]:
        common = {**load_model(bus), **_CONSTANT_POWER, "vlowpu": 0.3}
        return [
            self._element(
                "load",
                ("buses", bus.bus),
                f"_{phases}" * (len(phases) == 1),
                **self._connection(bus.bus, phases),
                kw=kva.real,
                kvar=kva.imag,
                **common,
            )
            for phases, kva in demand_by_phase(self.case, bus).items()
            if kva
        ]

    def shunts(self, bus: Any, feeding: Element | None = None) -> list[Element]:
        """A switched bank needs `feeding`, an element at the bus, at which its control measures the voltage."""
        row, connected = ("buses", bus.bus), self._connection(bus.bus, bus_phases(self.case)[bus.bus])
        is_switched = bool(feeding and bus.switched_kvar > 0)
        kvar = bus.shunt_kvar
        if not is_switched and not math.isnan(bus.switched_kvar):
            kvar += bus.switched_kvar * bus.switched_steps_on / bus.switched_steps
        elements = (
            [self._element("capacitor" if kvar > 0 else "reactor", row, **connected, kvar=abs(kvar))] if kvar else []
        )
        if feeding and is_switched:
            steps, terminal = int(bus.switched_steps), feeding.buses.index(self.bus_names[bus.bus]) + 1
            states = [int(step < bus.switched_steps_on) for step in range(steps)]
            bank = self._element("capacitor", row, "_switched", **connected, kvar=bus.switched_kvar, numsteps=steps)
            control = {"capacitor": bank.name, "element": feeding.label, "terminal": terminal, "type": "voltage"}
            volts = 1000 * self.kv[bus.bus] / (1 if connected["conn"] == "delta" else math.sqrt(3))
            control |= {"ptratio": volts / _SECONDARY_V, "deadtime": 0}
            control |= {"onsetting": bus.v_on_pu * _SECONDARY_V, "offsetting": bus.v_off_pu * _SECONDARY_V}
            elements += [bank.edited(states=states), self._element("capcontrol", row, **control)]
        return elements
