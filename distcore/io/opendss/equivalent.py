"""The balanced equivalent of a model, as the tables of a case, and the row that stands for each element."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from distcore.case.profile_table import Profiles, mix_text
from distcore.case.schema import TABLES
from distcore.errors import InputError
from distcore.io.opendss.branches import Group, line_cells, phase_conductors, phase_text, transformer_cells
from distcore.io.opendss.levels import PHASES, Levels, is_transformer, numbers, winding_kv
from distcore.io.opendss.switches import Switchgear
from distcore.opendss.model import KVAR, Element, Model, Row, as_value
from distcore.opendss.stored import Cells
from distcore.opendss.survey import Findings, Part
from distcore.words import counted, counted_names, unique_name

_TABLES = ("buses", "lines", "transformers", "substations", "generators")
_UNITS = ("generator", "pvsystem", "storage", "isource")
_CONTROLLED = {"regcontrol": "transformer", "capcontrol": "capacitor"}


class Equivalent:
    def __init__(
        self, model: Model, findings: Findings, switchgear: Switchgear, profiles: Profiles | None, notes: list[str]
    ) -> None:
        self._model, self._parts, self._gear, self._notes = model, findings.parts, switchgear, notes
        self._profile_names = set(profiles.names if profiles else ())
        self._rows: dict[str, dict[str, Cells]] = {table: {} for table in _TABLES}
        self._row_of: dict[str, Row] = {}  # by label
        self._final: dict[str, Element] = {}  # loads and generators with their final power, branches with all nodes
        self._open = self._open_labels()
        self._controls = defaultdict(list)
        for control in (control for control in model.of_kind(*_CONTROLLED) if control.is_enabled):
            kind = _CONTROLLED[control.kind]
            label = f"{kind}.{control.get(kind)}"
            self._controls[label if label in self._parts else f"autotrans.{control.get(kind)}"].append(control)
        for element, part in self._connected("vsource", "transformer", "autotrans"):
            if not all(0 < value < math.inf for value in winding_kv(part) + numbers(part.values.get("kvas", ""))):
                raise InputError.of(f"{element.origin}: {element.label} has no rating.", "Give kV and kVA above 0.")
        self._levels = Levels(findings, notes)
        self._add_buses()
        self._add_branches()
        self._add_loads()
        self._add_units()
        if folded := self._levels.folded:
            notes.append(
                f"The tables show the demand of {counted(len(folded), 'secondary bus')} at the primary buses of their "
                "service transformers. The unbalanced flow solves them all."
            )

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {}
        for name, rows in self._rows.items():
            key, used = TABLES[name].key[0], {column for cells in rows.values() for column in cells}
            columns = [
                c.name
                for c in TABLES[name].columns
                if c.required or c.name in used or c.name in ("status", "switchable")
            ]
            rounded = [
                {c: float(f"{v:.10g}") if not isinstance(v, str) else v for c, v in r.items()} for r in rows.values()
            ]
            tables[name] = pd.DataFrame(rounded, columns=columns).assign(**{key: pd.Series(list(rows), dtype=object)})
        return tables

    def settings(self) -> pd.DataFrame:
        names = {"normvminpu": "vmin_pu", "normvmaxpu": "vmax_pu"}
        given = [(names[option], value) for option, value in self._model.options.items() if option in names]
        return pd.DataFrame(given, columns=["setting", "value"])

    def model(self) -> Model:
        """The model to store. The multipliers are in the loads and generators by now."""
        for label, controls in self._controls.items():
            self._row_of |= {control.label: self._row_of[label] for control in controls if label in self._row_of}
        for element, part in self._connected("line", "reactor", "capacitor", "transformer", "autotrans"):
            if self._row_of[element.label][0] != "buses":
                self._final[element.label] = _with_all_nodes(element, part)
        elements = (replace(self._final.get(e.label, e), row=self._row_of.get(e.label)) for e in self._model.elements)
        options = {name: value for name, value in self._model.options.items() if name not in ("loadmult", "genmult")}
        options["voltagebases"] = as_value(sorted(set(self._levels.kv.values()), reverse=True))
        return Model(
            self._model.name, tuple(elements), options, self._model.opened, self._levels.kv, self._levels.folded
        )

    def overloaded_services(self) -> list[Element]:
        units = self._connected("transformer")
        return [e for e, part in units if self._row_of[e.label][0] == "buses" and part.loading > 1]

    def _connected(self, *kinds: str) -> Group:
        return [(e, self._parts[e.label]) for e in self._model.of_kind(*kinds) if e.label in self._parts]

    def _home(self, bus: str) -> str:
        return self._levels.folded.get(bus, bus)

    def _open_labels(self) -> set[str]:
        """The elements with a terminal at which every phase is open."""
        conductors = defaultdict(set)
        for label, terminal, conductor in self._model.opened:
            conductors[label, terminal].add(conductor)
        whole = {
            label
            for (label, _), opened in conductors.items()
            if label in self._parts and (0 in opened or len(opened) >= self._parts[label].phase_count)
        }
        if partly := sorted({label for label, _ in conductors} - whole):
            self._notes.append(
                f"Open on some phases only, and closed in the tables: {counted_names(partly, 'element')}."
            )
        return whole

    def _add_buses(self) -> None:
        nodes = defaultdict(set)
        for label, part in self._parts.items():
            self._row_of[label] = ("buses", self._home(part.buses[0]))  # unless it gets a row of its own
            for bus, own in zip(part.buses, part.nodes, strict=True):
                nodes[bus].update(own)
        for bus, kv in self._levels.kv.items():
            if bus not in self._levels.folded:
                self._rows["buses"][bus] = {"kv": kv, "p_kw": 0, "q_kvar": 0, "phases": phase_text(nodes[bus])}
        for element, part in self._connected("vsource"):
            bus, self._row_of[element.label] = part.buses[0], ("substations", part.buses[0])
            v_pu = float(part.values["pu"]) * winding_kv(part)[0] / self._levels.kv[bus]
            self._rows["substations"].setdefault(bus, {"v_pu": v_pu, "angle_deg": float(part.values["angle"])})

    def _add_branches(self) -> None:
        """The units of a bank share a row with the jumpers beside them, and so do lines on different phases."""
        banks: defaultdict[tuple[frozenset[str], bool], Group] = defaultdict(list)
        circuits: defaultdict[tuple[frozenset[str], bool], list[Group]] = defaultdict(list)
        bank_count, taken = 0, set[str]()
        for element, part in self._connected("transformer", "autotrans"):
            if len(ends := frozenset(map(self._home, part.buses))) > 1:
                banks[ends, element.label in self._open].append((element, part))
        beside: list[tuple[str, tuple[frozenset[str], bool]]] = []
        for element, part in self._connected("line", "reactor", "capacitor"):
            key = frozenset(map(self._home, part.buses)), element.label in self._open
            if len(key[0]) == 1:
                self._add_shunt(element, part)
            elif (key in banks and banks[key][0][1].phase_count == 1) or not phase_conductors(part):
                beside.append((element.label, key))
            elif group := next((g for g in circuits[key] if _are_on_other_phases(part, g)), None):
                group.append((element, part))
            else:
                circuits[key].append([(element, part)])
        for group in (group for groups in circuits.values() for group in groups):
            element, part = group[0]
            cells = line_cells(self._model, group)
            if not math.isfinite(float(cells["x_ohm"])):
                raise InputError.of(f"{element.origin}: {element.label} has no usable impedance.", "Correct its data.")
            self._add_branch("lines", group, {"from_bus": part.buses[0], "to_bus": part.buses[1]} | cells, taken)
        for bank in banks.values():
            for group in [bank] if bank[0][1].phase_count == 1 else [[unit] for unit in bank]:
                controls = [control for element, _ in group for control in self._controls[element.label]]
                _, *others = dict.fromkeys(group[0][1].buses)
                alike = [(element, part) for element, part in group if part.buses == group[0][1].buses]
                for far in others:
                    self._add_branch(
                        "transformers", group, transformer_cells(alike, far, self._levels.kv, controls), taken
                    )
                bank_count += bool(controls)
        for label, key in beside:
            if group := banks.get(key) or next(iter(circuits[key]), None):
                self._row_of[label] = self._row_of[group[0][0].label]
        if bank_count:
            self._notes.append(
                "In the tables, each regulator is fixed at the mean of the taps that OpenDSS finds for it."
            )

    def _add_branch(self, table: str, group: Group, cells: Cells, taken: set[str]) -> None:
        labels = {element.label for element, _ in group}
        name = unique_name(group[0][0].name, taken)
        self._rows[table][name] = cells | {
            "status": "open" if labels & self._open else "closed",
            "switchable": "yes" if labels & self._gear.switchable else "no",
            "protected": "yes" if labels & self._gear.protected else "",
        }
        self._row_of |= {label: (table, name) for label in labels if self._row_of[label][0] == "buses"}

    def _add_shunt(self, element: Element, part: Part) -> None:
        if element.kind != "line" and element.label not in self._open:
            phase_kv = self._levels.kv[part.buses[0]] / math.sqrt(3)
            nodes = np.ravel(part.nodes)
            kv = phase_kv * np.exp(-2j * np.pi / 3 * nodes) * np.isin(nodes, list(PHASES))
            if kvar := round(1000 * (kv.conj() @ part.admittance @ kv).imag, 3):
                bus = self._rows["buses"][self._home(part.buses[0])]
                bus["shunt_kvar"] = float(bus.get("shunt_kvar", 0)) + kvar

    def _final_power(self, element: Element, part: Part, option: str) -> complex:
        is_scaled = not element.get("status").startswith(("f", "e"))  # fixed and exempt ones are not
        scale = _number(self._model.options.get(option, "1"), 1) if is_scaled else 1
        kva = scale * complex(*(_number(part.values[name], math.nan) for name in ("kw", "kvar")))
        if not abs(kva) < math.inf:
            raise InputError.of(f"{element.origin}: {element.label} has no usable power.", "Check kW, kvar and pf.")
        if element.kind == "load" or scale != 1:
            self._final[element.label] = element.edited(kw=kva.real, kvar=kva.imag)
        return 0j if element.label in self._open else kva

    def _add_loads(self) -> None:
        by_bus = defaultdict(list)
        for element, part in self._connected("load"):
            by_bus[self._home(part.buses[0])].append((element, self._final_power(element, part, "loadmult")))
        for bus, loads in by_bus.items():
            kva, weights = sum(kva for _, kva in loads), [abs(kva) + 1e-12 for _, kva in loads]
            z_share, i_share = (
                math.floor(1e6 * s + 1e-3) / 1e6 for s in np.average([_shares(e) for e, _ in loads], 0, weights)
            )
            cells: Cells = {"p_kw": kva.real, "q_kvar": kva.imag, "z_share": z_share, "i_share": i_share}
            cells["customers"] = sum(_number(element.get("numcust"), 1) for element, _ in loads)
            self._rows["buses"][bus] |= cells | self._profile_cells(loads)
        if self._profile_names:
            for cells in self._rows["buses"].values():
                cells.setdefault("profile", "")

    def _add_units(self) -> None:
        taken = set[str]()
        for element, part in self._connected(*_UNITS):
            name, bus, kva = unique_name(element.name, taken), part.buses[0], part.kva
            if element.kind == "generator":
                stated = self._final_power(element, part, "genmult")
                kva = complex(stated.real, kva.imag) if element.get("model") == "3" else stated
            cells: Cells = {"bus": self._home(bus), "p_kw": round(kva.real, 3), "q_kvar": round(kva.imag, 3)}
            if element.kind == "pvsystem":
                cells["p_max_kw"] = max(
                    min(float(part.values["pmpp"]), float(part.values["kva"])), float(cells["p_kw"])
                )
            cells["phases"] = phase_text(self._levels.service_phases.get(bus, part.nodes[0]))
            self._rows["generators"][name] = cells | self._profile_cells([(element, kva or 1)])
            self._row_of[element.label] = ("generators", name)

    def _profile_cells(self, members: list[tuple[Element, complex]]) -> Cells:
        if not self._profile_names:
            return {}
        kw, kvar = defaultdict[str, float](float), defaultdict[str, float](float)
        for element, kva in members:
            name = element.get("yearly")
            kw[name] += kva.real
            kvar[name + KVAR if name + KVAR in self._profile_names else name] += kva.imag
        return {"profile": mix_text(kw), "q_profile": "" if kvar.keys() == kw.keys() else mix_text(kvar)}


def _with_all_nodes(branch: Element, part: Part) -> Element:
    """So that `script_wires` needs no engine to tell which nodes it joins."""
    ends = [".".join([bus, *map(str, nodes)]) for bus, nodes in zip(part.buses, part.nodes, strict=True)]
    if branch.terminals == ends or (branch.terminals == part.buses and part.phase_count <= 3):
        return branch
    return branch.edited(buses=ends) if is_transformer(branch.label) else branch.edited(bus1=ends[0], bus2=ends[1])


def _are_on_other_phases(part: Part, group: Group) -> bool:
    bus = part.buses[0]
    return all(PHASES.keys().isdisjoint({*part.nodes[0]} & {*p.nodes[p.buses.index(bus)]}) for _, p in group)


def _number(text: str, default: float) -> float:
    try:
        return float(text)
    except ValueError:
        return default


def _shares(load: Element) -> tuple[float, float]:
    """The constant-impedance and constant-current shares with which active power follows voltage as in its model."""
    model = _number(load.get("model"), 1)
    exponent = {2: 2, 4: _number(load.get("cvrwatts"), 1), 5: 1}.get(int(model), 0)
    if model == 8 and len(zipv := load.get("zipv").split()) > 1:
        exponent = 2 * _number(zipv[0], 0) + _number(zipv[1], 0)
    exponent = min(max(exponent, 0), 2)
    return max(exponent - 1, 0), min(exponent, 2 - exponent)
