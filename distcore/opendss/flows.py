"""The requests that run power flows in the engine's process. They return its raw arrays."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from distcore.arrays import Array
from distcore.opendss.language import is_yes
from distcore.opendss.model import SOURCE, Element, Opening
from distcore.opendss.worker import Circuit

SOLVED, HUNTING, FAILED = range(3)
UNITS = ("generator", "pvsystem", "storage")


class Wired(NamedTuple):
    label: str
    phases: int
    nodes: Array  # by terminal and conductor; 0 is ground
    rating: float = 0  # of what has fewer than three phases: a transformer's kVA, or a line's amperes
    normal_a: float = 0  # of a transformer's first winding


class Stepper(NamedTuple):
    """A regulator's control or a switched capacitor. Its position is a tap in pu, or the steps that are on."""

    label: str
    moves: str  # the label of its transformer or capacitor
    winding: int = 0  # the one with the tap
    watched: int = 0  # the winding whose voltage it holds
    lowest: float = 0
    highest: float = 0
    step: float = 1

    def is_at_end(self, position: Any) -> Any:
        """A capacitor that is fully on or off is as it should be, so this holds only for a tap."""
        return (np.minimum(position - self.lowest, self.highest - position) < 1e-6) & (self.winding > 0)


class Wiring(NamedTuple):
    nodes: list[str]  # such as "a1.2". The first is ground.
    base_v: Array  # by node, to ground
    branches: list[Wired]  # in the order of `Solutions.current`
    sources: list[Wired]
    injections: list[Wired]  # the loads, and then the generating units
    power: Array  # by injection: kW + j kvar; for a solar unit its irradiance, and for storage 1
    steppers: list[Stepper]


class Solutions(NamedTuple):
    """By operating point. Volts, amperes and kVA."""

    status: Array
    voltage: Array  # by node
    current: Array  # by conductor of each terminal of each branch
    losses_kw: Array
    supplied: Array  # by source
    generated: Array  # by generating unit
    positions: Array  # by stepper


@dataclass(frozen=True)
class Describe:
    def run(self, circuit: Circuit) -> Wiring:
        return state_of(circuit).wiring


@dataclass(frozen=True, eq=False)
class Solve:
    """Operating points on one switch state. Each after the first starts with the controls where the last left them."""

    opened: frozenset[Opening]
    power: Array  # by point, as `Wiring.power`
    hours: Array  # by point, for capacitors that a clock switches
    added: tuple[Element, ...]  # generators, named by their place here
    added_kva: Array  # by point and added generator
    source_pu: Mapping[str, float]
    locked: frozenset[str]  # regulators' controls that keep their tap
    start: Array | None = None  # the steppers' positions; by default those of the model

    def run(self, circuit: Circuit) -> Solutions:
        state = state_of(circuit)
        if state.needs_rebuild:
            circuit.rebuild()
            state = state_of(circuit)
        state.prepare(self)
        rows = [state.solve(*point) for point in zip(self.power, self.added_kva, self.hours, strict=True)]
        return Solutions(*map(np.array, zip(*rows, strict=True)))


def state_of(circuit: Circuit) -> _State:
    if _State not in circuit.notes:
        circuit.notes[_State] = _State(circuit)
    return circuit.notes[_State]


class _State:
    """What the circuit is set to, so that a request changes only what differs."""

    def __init__(self, circuit: Circuit) -> None:
        self.circuit, self.dss, model = circuit, circuit.dss, circuit.model
        self.dss.Solution.BuildYMatrix(1, True)
        self.wiring = self._wiring()
        self.load_count = sum(each.label.startswith("load.") for each in self.wiring.injections)
        self.load_index = {name: index for index, name in enumerate(self.dss.Loads.AllNames, 1)}
        self.opened, self.power, self.start = frozenset(model.opened), self.wiring.power, self._positions()
        self.added: list[Element] = []
        self.edits: dict[tuple[str, str], object] = {}
        self.needs_rebuild = False
        # These remember earlier solutions in ways that only a rebuild clears.
        self.has_memory = any(
            e.kind == "invcontrol" or is_yes(e.get("reversible")) or (e.kind, e.get("model")) == ("generator", "3")
            for e in model.elements
        )

    def _active(self, label: str) -> Any:
        self.dss.SetActiveElement(label)
        return self.dss.ActiveCktElement

    def _wired(self, label: str) -> Wired:
        element = self._active(label)
        shape = element.NumTerminals, element.NumConductors
        nodes = np.reshape(element.NodeRef, shape) if element.Enabled else np.zeros(shape, int)
        if not label.startswith("transformer."):
            is_lateral = element.NumPhases < 3 and label.startswith("line.")
            return Wired(label, element.NumPhases, nodes, element.NormalAmps if is_lateral else 0)
        if element.NumPhases > 1:
            return Wired(label, element.NumPhases, nodes, 0, element.NormalAmps)
        normal_a = element.NormalAmps
        units = self.dss.Transformers
        units.Name, units.Wdg = label.partition(".")[2], 1
        return Wired(label, 1, nodes, units.kVA, normal_a)

    def _wiring(self) -> Wiring:
        dss, model = self.dss, self.circuit.model
        nodes = ["0.0", *(name.lower() for name in dss.YNodeOrder)]
        base_kv = np.array([model.base_kv.get(node.partition(".")[0], np.nan) for node in nodes])
        injections = [e for kind in ("load", *UNITS) for e in model.of_kind(kind) if e.is_enabled]
        branches = [name.lower() for name in dss.PDElements.AllNames] if dss.PDElements.Count else []
        return Wiring(
            nodes,
            base_kv * 1000 / 3**0.5,
            [self._wired(label) for label in branches],
            [self._wired(source.label) for source in model.of_kind("vsource") if source.is_enabled],
            [self._wired(element.label) for element in injections],
            np.array([self._power(element) for element in injections], complex),
            self._steppers(),
        )

    def _power(self, element: Element) -> complex:
        if element.kind == "storage":
            return 1
        group = {"load": self.dss.Loads, "generator": self.dss.Generators, "pvsystem": self.dss.PVSystems}[element.kind]
        group.Name = element.name
        return group.Irradiance if element.kind == "pvsystem" else complex(group.kW, group.kvar)

    def _steppers(self) -> list[Stepper]:
        steppers, transformers = [], self.dss.Transformers
        for control in self.dss.RegControls:
            name, winding, watched = control.Transformer.lower(), control.TapWinding, control.Winding
            if f"transformer.{name}" in self.circuit.model.by_label:
                transformers.Name, transformers.Wdg = name, winding
                lowest, highest = transformers.MinTap, transformers.MaxTap
                taps = lowest, highest, (highest - lowest) / max(transformers.NumTaps, 1) or 1
                steppers.append(Stepper(f"regcontrol.{control.Name}", f"transformer.{name}", winding, watched, *taps))
        return steppers + [
            Stepper(f"capcontrol.{c.Name}", f"capacitor.{c.Capacitor.lower()}") for c in self.dss.CapControls
        ]

    def _moved(self, stepper: Stepper) -> Any:
        group = self.dss.Transformers if stepper.winding else self.dss.Capacitors
        group.Name = stepper.moves.partition(".")[2]
        if stepper.winding:
            group.Wdg = stepper.winding
        return group

    def _positions(self) -> list[float]:
        return [self._moved(s).Tap if s.winding else self._moved(s).States.sum() for s in self.wiring.steppers]

    def _edit(self, label: str, name: str, value: object, original: object) -> None:
        if self.edits.get((label, name), original) != value:
            self.circuit.edit(label, **{name: value})
            self.edits[label, name] = value

    def prepare(self, request: Solve) -> None:
        model = self.circuit.model
        for label, terminal, conductor in self.opened - request.opened:
            self._active(label).Close(terminal, conductor)
        for label, terminal, conductor in request.opened if request.opened != self.opened else ():
            self._active(label).Open(terminal, conductor)
        self.opened = request.opened
        for label, pu in request.source_pu.items():
            self._edit(label, "pu", pu, float(model.by_label[label].get("pu", "1")))
        for place, unit in enumerate(request.added):
            if place == len(self.added):
                self.circuit.add([unit])
            elif unit != self.added[place]:
                self.circuit.edit(unit.label, **dict(unit.properties))
            self.added[place : place + 1] = [unit]
        for stepper in self.wiring.steppers:
            if stepper.winding:
                most = model.by_label[stepper.label].get("maxtapchange", "16")
                self._edit(stepper.label, "maxtapchange", "0" if stepper.label in request.locked else most, most)
        self.set_positions(self.start if request.start is None else request.start)
        self.circuit.forget_voltages()

    def set_positions(self, wanted: Iterable[float]) -> None:
        for stepper, now, position in zip(self.wiring.steppers, self._positions(), wanted, strict=True):
            if now != position and stepper.winding:
                self._moved(stepper).Tap = position
            elif now != position:
                bank = self._moved(stepper)
                bank.States = (np.arange(bank.NumSteps) < position).astype(np.int32)
                element = self._active(stepper.moves)
                (element.Close if position else element.Open)(1, 0)

    def supplied(self, elements: Iterable[Wired]) -> Array:
        return np.array([-complex(*self._active(each.label).TotalPowers[:2]) for each in elements], complex)

    def _set_powers(self, power: Array, added_kva: Array) -> None:
        loads, generators, injections = self.dss.Loads, self.dss.Generators, self.wiring.injections
        changed = np.flatnonzero(power != self.power)
        for index, kva in zip(changed.tolist(), power[changed].tolist(), strict=True):
            kind, _, name = injections[index].label.partition(".")
            if kind == "load":
                loads.idx, loads.kW, loads.kvar = self.load_index[name], kva.real, kva.imag
                continue
            if kind == "generator":
                generators.Name, generators.kW, generators.kvar = name, kva.real, kva.imag
                if not kva and generators.Model == 3:  # it stops holding the voltage, until the next rebuild
                    generators.Model = 1
                continue  # the engine never restarts a generator whose terminal was open
            if kind == "pvsystem":
                self.dss.PVSystems.Name, self.dss.PVSystems.Irradiance = name, kva.real
            if not kva or not self.power[index]:  # a unit without output must not regulate either
                element = self._active(injections[index].label)
                (element.Close if kva else element.Open)(1, 0)
        self.power = power
        for unit, kva in zip(self.added, [*added_kva.tolist(), *[0j] * len(self.added)], strict=False):
            generators.Name, generators.kW, generators.kvar = unit.name, kva.real, kva.imag

    def solve(self, power: Array, added_kva: Array, hour: float) -> tuple[Any, ...]:
        dss, wiring, status = self.dss, self.wiring, SOLVED
        self._set_powers(power, added_kva)
        dss.Solution.dblHour = hour
        if not self.circuit.solve():
            status = HUNTING if dss.Solution.Converged else FAILED
            self.circuit.edit(SOURCE)  # after an aborted solution, the engine solves again only after a command
            if status == HUNTING:
                dss.Solution.SolveNoControl()  # for the controls' last move
        voltage = np.r_[0, dss.YNodeVarray.view(complex)]
        if status == FAILED or not np.isfinite(voltage).all():
            status = FAILED
            self.circuit.forget_voltages()
        self.needs_rebuild |= self.has_memory or status != SOLVED
        current = dss.PDElements.AllCurrents.view(complex) if wiring.branches else np.zeros(0, complex)
        supplied, generated = self.supplied(wiring.sources), self.supplied(wiring.injections[self.load_count :])
        return status, voltage, current, dss.Losses[0] / 1000, supplied, generated, self._positions()
