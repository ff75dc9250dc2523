"""The model of a case as its tables are now: the imported one with the edits, or one made from the tables alone."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from distcore.case.model import Case, cached_per_case
from distcore.case.schema import BY_PHASE, TABLES
from distcore.errors import InputError, NoAnswerError, ValidationIssue
from distcore.opendss.from_tables import Maker, load_model
from distcore.opendss.model import KVAR, SOURCE, Element, Model, Opening, Row
from distcore.opendss.stored import imported_rows, model_of

_OPTIONS = {"maxiterations": "200", "maxcontroliter": "200", "tolerance": "1e-07"}
_SWITCHED_BANK = {"switched_kvar", "switched_steps", "switched_steps_on", "v_on_pu", "v_off_pu"}
_PHASING = {"phases", *(column.name for columns in BY_PHASE.values() for column in columns)}
_LINE_MAKE = {"from_bus", "to_bus", "r_ohm", "x_ohm", "b_us", "phases"}
# The columns of a transformer that only the studies read, or that can be applied to the script's own units.
_TRANSFORMER_EDITS = {"status", "max_loading_percent", "switchable", "switch_at", "protected", "failures_per_year"}
_TRANSFORMER_EDITS |= {"remote", "repair_h", "tap_percent", "v_set_pu", "band_pu", "bidirectional"}


@dataclass(frozen=True, eq=False)
class CaseModel:
    model: Model
    bus_names: dict[str, str]  # by a bus's id in the tables, its name in the model
    remade: tuple[Row, ...]  # the rows whose elements were made from the tables
    own_profiles: frozenset[Row]  # the buses whose loads each follow the profile that the script gives them
    _openings: dict[str, list[Opening]]

    def openings(self, line: str) -> list[Opening]:
        """What opens a line or a transformer: as the script has it open, or else at every terminal."""
        return self._openings.get(line, [])


def own_shape(load: Element, places: Mapping[str, int]) -> list[int]:
    """The places of the profiles that a load's kW and its kvar follow in the script, or 0 for none."""
    name = load.get("yearly")
    return [places.get(name, 0), places.get(name + KVAR, places.get(name, 0))]


@cached_per_case
def case_model(case: Case) -> CaseModel:
    """Raises InputError for an edit that cannot be applied to the imported model."""
    return _Editor(case).result()


class _Editor:
    def __init__(self, case: Case) -> None:
        self.case, self.base = case, model_of(case) or Model("distcore", ())
        self.make = Maker(case, self.base, imported_rows(case, "buses"))
        self.rows: dict[Row, list[Element]] = {}
        self.remade: list[Row] = []
        self.issues: list[ValidationIssue] = []
        self._place, self._reshaped = ("", 0), set[Row]()

    def result(self) -> CaseModel:
        base, make = self.base, self.make
        self._table("lines", self._line, make.line)
        self._table("transformers", self._transformer, make.transformer)
        self._table("substations", self._station, self._new_station)
        self._at_bus = {bus: e for row in self.rows.values() for e in reversed(row) for bus in e.buses}
        self._table("generators", self._generator, make.generator)
        self._table("buses", self._bus, lambda bus: [*make.loads(bus), *self._shunts(bus)])
        if self.issues:
            raise InputError(self.issues)
        elements = self._in_order()
        openings, opened = self._openings({element.label for element in elements})
        used = {bus for element in elements for bus in element.buses}
        base_kv = {name: make.kv[bus] for bus, name in make.bus_names.items()} | dict(base.base_kv)
        base_kv = {bus: kv for bus, kv in base_kv.items() if bus in used}
        levels = " ".join(f"{kv:.12g}" for kv in sorted(set(base_kv.values())))
        options = {"voltagebases": levels, **base.options, **_OPTIONS}
        model = replace(base, elements=elements, options=options, opened=opened, base_kv=base_kv)
        own_profiles = {("buses", bus) for bus in imported_rows(self.case, "buses")} - self._reshaped
        return CaseModel(model, make.bus_names, tuple(self.remade), frozenset(own_profiles), openings)

    def _table(self, name: str, edit: Callable[..., list[Element] | None], new: Callable[[Any], list[Element]]) -> None:
        """`edit` gets a row, its elements and the imported values of its changed cells. None makes the row anew."""
        imported, table, columns = imported_rows(self.case, name), self.case.table(name), TABLES[name].columns
        typed = self.case._given[name].to_dict("records") if imported else []
        for row in table.itertuples():
            key, self._place, elements = (name, row[1]), (name, row.Index + 2), None
            if getattr(row, "status", "") == "candidate":
                continue
            if (before := imported.get(row[1])) is not None:
                now = typed[row.Index]
                changed = {
                    c.name: before.get(c.name, c.default)
                    for c in columns[1:]
                    if _differs(now[c.name], before.get(c.name), c.default)
                }
                elements = self.base.elements_of(*key)
                elements = edit(row, elements, changed) if changed else elements
            if elements is None:
                elements = new(row)
                self.remade.append(key)
            self.rows[key] = elements

    def _refuse(self, column: str, problem: str, remedy: str = "") -> None:
        remedy = remedy or "Undo the change, or make it in the script and import that again."
        self.issues.append(ValidationIssue(problem, remedy, *self._place, column))

    def _line(self, line: Any, elements: list[Element], before: dict[str, Any]) -> list[Element] | None:
        typed = self.case._given["lines"].iloc[line.Index]
        follows_conductor = math.isnan(typed["r_ohm"]) and before.keys() & {"conductor", "length_km"}
        if before.keys() & _LINE_MAKE or follows_conductor:
            return None
        rating = {"normamps": line.max_a if math.isfinite(line.max_a) else 0} if "max_a" in before else {}
        return [element.edited(**rating) for element in elements]

    def _transformer(self, unit: Any, elements: list[Element], before: dict[str, Any]) -> list[Element]:
        for column in sorted(before.keys() - _TRANSFORMER_EDITS):
            remedy = "Undo the change, or give the transformer a new id, which makes it anew from this row alone."
            self._refuse(column, "The script's own windings stand behind this value, so it cannot be changed.", remedy)
        controls = [element for element in elements if element.kind == "regcontrol"]
        for column in sorted(before.keys() & {"v_set_pu", "band_pu"}):
            if not (controls and before[column] and getattr(unit, column) > 0):
                self._refuse(column, "A regulator's control from a script can be adjusted, but not added or removed.")
        if "tap_percent" in before and controls:
            self._refuse("tap_percent", "The script's regulator sets this tap, phase by phase.")
        if self.issues:
            return elements
        edited = []
        for element in elements:
            if element.kind == "regcontrol":
                for column, name, default in (("v_set_pu", "vreg", 120), ("band_pu", "band", 3)):
                    element = _scaled(element, name, default, getattr(unit, column), before.get(column))
                element = element.edited(reversible=unit.bidirectional) if "bidirectional" in before else element
            elif "tap_percent" in before and (bus := getattr(unit, f"{unit.tap_side}_bus").lower()) in element.buses:
                element = element.edited(wdg=element.buses.index(bus) + 1, tap=1 + unit.tap_percent / 100)
            edited.append(element)
        return edited

    def _station(self, station: Any, elements: list[Element], before: dict[str, Any]) -> list[Element]:
        turn = station.angle_deg - before.get("angle_deg", station.angle_deg)
        edited = [_scaled(element, "pu", 1, station.v_pu, before.get("v_pu")) for element in elements]
        return [
            element.edited(angle=float(element.get("angle", "0")) + turn) if turn else element for element in edited
        ]

    def _new_station(self, station: Any) -> list[Element]:
        existing = self.case.table("substations").query("status == 'existing'")["bus"]
        own = self.base.by_label.get(SOURCE)
        keeps_source = own is not None and (own.row is None or own.row[1] in set(existing))
        return [self.make.source(station, not keeps_source and station.bus == existing.iloc[0])]

    def _generator(self, unit: Any, elements: list[Element], before: dict[str, Any]) -> list[Element] | None:
        if not before.keys() & {"bus", "phases", "p_kw", "q_kvar", "dispatchable"}:
            return elements
        if before.keys() & {"bus", "phases"}:
            return None
        is_resized = before.get("p_kw") and unit.p_kw > 0 and not before.keys() & {"q_kvar", "dispatchable"}
        if is_resized and not unit.q_kvar and [element.kind for element in elements] == ["pvsystem"]:
            larger = _scaled(elements[0], "pmpp", 500, unit.p_kw, before["p_kw"])
            return [_scaled(larger, "kva", 500, unit.p_kw, before["p_kw"])]
        # A plain generator with the same connection, which may be on a secondary that the tables lack.
        usual = {"phases": "3", "bus1": "", "kv": "12.47", "conn": "wye"}
        connected = {name: elements[0].get(name, default) for name, default in usual.items()} if elements else {}
        return [made.edited(**connected) for made in self.make.generator(unit)]

    def _shunts(self, bus: Any) -> list[Element]:
        return self.make.shunts(bus, self._at_bus.get(self.make.bus_names[bus.bus]))

    def _bus(self, bus: Any, elements: list[Element], before: dict[str, Any]) -> list[Element]:
        if "kv" in before:
            self._refuse("kv", "The script's transformers and loads are rated for the imported voltage.")
        loads, others = ([e for e in elements if (e.kind == "load") == is_load] for is_load in (True, False))
        if moved := sorted(before.keys() & _PHASING):
            if any(load.buses != [self.make.bus_names[bus.bus]] for load in loads):
                self._refuse(moved[0], "This demand is behind service transformers, which the script connects.")
            loads = self.make.loads(bus)
        elif before.keys() & {"p_kw", "q_kvar"}:
            loads = self._with_demand(bus, loads, before)
        if before.keys() & {"profile", "q_profile", *_PHASING}:
            self._reshaped.add(("buses", bus.bus))
        if before.keys() & {"z_share", "i_share"}:
            loads = [load.edited(**load_model(bus)) for load in loads]
        if before.keys() & {"shunt_kvar", *_SWITCHED_BANK}:
            others = [e for e in others if e.kind not in ("capacitor", "capcontrol", "reactor")] + self._shunts(bus)
        return [*others, *loads]

    def _with_demand(self, bus: Any, loads: list[Element], before: dict[str, Any]) -> list[Element]:
        """Each load keeps its share of the bus's demand."""
        kw, kvar = before.get("p_kw", bus.p_kw), before.get("q_kvar", bus.q_kvar)
        if not (kw and loads):
            return self.make.loads(bus)
        edited = []
        for load in loads:
            share = float(load.get("kw", "0")) / kw
            own_kvar = float(load.get("kvar", "0")) * bus.q_kvar / kvar if kvar else share * bus.q_kvar
            edited.append(load.edited(kw=share * bus.p_kw, kvar=own_kvar))
        return edited

    def _in_order(self) -> tuple[Element, ...]:
        """The script's order first, and without the controls of what is gone."""
        now = {element.label: element for row in self.rows.values() for element in row}
        kept = {e.label: now.get(e.label, e) for e in self.base.elements if e.row is None or e.label in now} | now
        if SOURCE not in kept:
            if self.base.elements and any(table == "substations" for table, _ in self.rows):
                raise InputError.of("The script's own source is missing.", "Restore its row.", "substations")
            raise NoAnswerError("No substation exists yet, so there is no circuit.")
        return tuple(element for element in kept.values() if all(label in kept for label in _named_by(element)))

    def _openings(self, labels: set[str]) -> tuple[dict[str, list[Opening]], tuple[Opening, ...]]:
        """By line, what opens it; and all that is open as the case is switched."""
        stated = defaultdict(list)
        for opening in self.base.opened:
            stated[opening.label].append(opening)
        openings, opened, remade = {}, [], set(self.remade)
        for name, key in (("lines", "line"), ("transformers", "transformer")):
            imported = imported_rows(self.case, name)
            for row_id, status in self.case.table(name)[[key, "status"]].to_numpy().tolist():
                branches = [element for element in self.rows.get((name, row_id), ()) if element.terminals]
                openings[row_id] = [Opening(e.label, end + 1) for e in branches for end in range(len(e.terminals))]
                if imported.get(row_id, {}).get("status") == "open":  # a closed one may be open on some phases
                    own = [opening for element in branches for opening in stated.pop(element.label, ())]
                    openings[row_id] = openings[row_id] if (name, row_id) in remade else own or openings[row_id]
                opened += openings[row_id] if status == "open" else []
        return openings, (*(each for label in stated if label in labels for each in stated[label]), *opened)


def _differs(now: Any, before: Any, default: Any) -> bool:
    """A workbook keeps only 15 digits."""
    now, before = (default if cell is None or cell == "" or cell != cell else cell for cell in (now, before))
    return (
        not math.isclose(now, before, rel_tol=1e-9)
        if all(isinstance(cell, float | int) for cell in (now, before))
        else now != before
    )


def _scaled(element: Element, name: str, default: float, now: float, before: float | None) -> Element:
    return element.edited(**{name: float(element.get(name) or default) * now / before}) if before else element


def _named_by(control: Element) -> Iterator[str]:
    if control.kind == "regcontrol":
        yield f"transformer.{control.get('transformer').lower()}"
    elif control.kind == "capcontrol":
        yield from (f"capacitor.{control.get('capacitor').lower()}", control.get("element").lower())
