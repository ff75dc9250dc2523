"""Which lines have a switch, and which are open. Scripts say open in four ways; a case's model says it in one."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, replace

from distcore.errors import InputError
from distcore.opendss.language import MODELLED, SWITCHGEAR, is_yes
from distcore.opendss.model import SOURCE, Element, Model, Opening
from distcore.words import counted_names

_DUMMY_BUS = re.compile(r"(.+?)[_-]?open(?:ed)?[_-]?\d*|open[_-]?(.+)")
_TERMINALS = dict.fromkeys(("load", "generator", "pvsystem", "storage", "isource", "capacitor", "reactor"), 1)
_TERMINALS |= dict.fromkeys(("line", "transformer", "autotrans"), 2)


@dataclass(frozen=True)
class Switchgear:
    """Labels of lines and transformers."""

    switchable: set[str]
    protected: set[str]


def with_plain_states(model: Model, notes: list[str], ignored: list[str]) -> tuple[Model, Switchgear]:
    """The model in which each open line is enabled, joins its two real buses and has an open terminal."""
    opened, gear = list(model.opened), Switchgear(set(), set())
    for device in (device for device in model.of_kind(*SWITCHGEAR) if device.is_enabled):
        label = device.get("switchedobj") or device.get("monitoredobj")
        if label not in model.by_label:
            raise InputError.of(f"{device.origin}: {device.label} acts on no known element.", "Correct the name.")
        gear.switchable.update([label] if device.kind != "fuse" else [])
        gear.protected.update([label] if device.kind != "swtcontrol" else [])
        states = [value for name, value in device.properties if name in ("state", "action")] or [device.get("normal")]
        is_open = [word.startswith(("o", "t")) for word in states[-1].split()]  # a fuse has a state for each phase
        terminal = 2 if (device.get("switchedterm") or device.get("monitoredterm")) == "2" else 1
        if is_open and all(is_open):
            opened.append(Opening(label, terminal))
        else:
            opened += [Opening(label, terminal, phase) for phase, is_blown in enumerate(is_open, 1) if is_blown]
    locked = [each.get("switchedobj") for each in model.of_kind("swtcontrol") if is_yes(each.get("lock"))]
    if locked:
        notes.append(f"Not switchable, since the script locks their switches: {counted_names(locked, 'element')}.")
    if gear.protected:
        notes.append("Fuses, reclosers and relays mark their lines as protected. Their curves are not used.")
    model = replace(model, elements=tuple(model.of_kind(*MODELLED)))
    for element in model.of_kind(*_TERMINALS):
        if element.is_enabled and (len(element.buses) < _TERMINALS[element.kind] or not all(element.buses)):
            raise InputError.of(f"{element.origin}: {element.label} lacks a bus.", "Give one for each terminal.")
    if not (source := model.by_label[SOURCE]).is_enabled or any(each.label == SOURCE for each in opened):
        raise InputError.of(f"{source.origin}: The circuit's source is disabled or opened.", "Leave it in service.")
    for normalise in (_rejoin_dummy_ends, _enable_ties, _disable_open_units, _disable_idle_controls):
        model = model.with_elements(normalise(model, opened, notes))
    if off := [element.label for element in model.elements if not element.is_enabled]:
        ignored.append(f"Disabled in the script, and not in the tables: {counted_names(off, 'element')}.")
    opened = [opening for opening in opened if model.by_label[opening.label].is_enabled]
    gear.switchable.update(opening.label for opening in opened)
    gear.switchable.update(line.label for line in model.of_kind("line") if is_yes(line.get("switch")))
    gear.switchable.difference_update(locked)
    return replace(model, opened=tuple(dict.fromkeys(opened))), gear


def _rejoin_dummy_ends(model: Model, opened: list[Opening], notes: list[str]) -> list[Element]:
    """A line that ends at a bus such as 300_open, or at nodes such as .4.5.6, where nothing else does."""
    ends = [end.split(".") for element in model.elements if element.is_enabled for end in element.terminals]
    users = Counter((bus, node) for bus, *nodes in ends for node in set(nodes or "123"))
    buses, rejoined = {bus for bus, *_ in ends}, []
    for line in (line for line in model.of_kind("line") if line.is_enabled):
        for side in (1, 0):
            (bus, *nodes), (other_bus, *other_nodes) = (line.terminals[end].split(".") for end in (side, 1 - side))
            live = [node for node in nodes or "123" if node != "0"]
            if not live or any(users[bus, node] > 1 for node in live):
                continue
            if (dummy := _DUMMY_BUS.fullmatch(bus)) and (real := dummy[1] or dummy[2]) in buses and real != other_bus:
                end = [real, *nodes]
            elif set(live).isdisjoint("123") and not set(other_nodes or "1").isdisjoint("123") and bus != other_bus:
                end = [bus, *other_nodes]
            else:
                continue
            rejoined.append(line.edited(**{f"bus{side + 1}": ".".join(end)}))
            opened.append(Opening(line.label, side + 1))
            break
    if rejoined:
        names = counted_names([f"{line.name} from {' to '.join(line.buses)}" for line in rejoined], "line")
        notes.append(f"Read as open, since the script ends them at dummy buses or nodes: {names}.")
    return rejoined


def _enable_ties(model: Model, opened: list[Opening], notes: list[str]) -> list[Element]:
    """A disabled line between two buses of the circuit is a tie, unless it only doubles an enabled branch."""
    enabled = [element for element in model.elements if element.is_enabled]
    buses, joined = {bus for e in enabled for bus in e.buses}, {frozenset(e.buses) for e in enabled}
    ties = [
        line.edited(enabled=True)
        for line in model.of_kind("line")
        if not line.is_enabled and len(ends := frozenset(line.buses)) == 2 and ends <= buses and ends not in joined
    ]
    opened += [Opening(line.label, terminal) for line in ties for terminal in (1, 2)]
    if ties:
        notes.append(f"Read as open, since they are disabled: {counted_names([line.name for line in ties], 'line')}.")
    return ties


def _disable_idle_controls(model: Model, opened: list[Opening], notes: list[str]) -> list[Element]:
    """Those whose transformer or capacitor is disabled."""
    off = {element.label for element in model.elements if not element.is_enabled}
    controls = model.of_kind("regcontrol", "capcontrol")
    return [c.edited(enabled=False) for c in controls for k in ("transformer", "capacitor") if f"{k}.{c.get(k)}" in off]


def _disable_open_units(model: Model, opened: list[Opening], notes: list[str]) -> list[Element]:
    """With an open terminal at a load or a generator, the engine's result changes from run to run."""
    units = []
    for label, _, conductor in opened:
        if (unit := model.by_label[label]).kind in ("load", "generator", "pvsystem", "storage", "isource"):
            if conductor and unit.get("phases") != "1":
                problem = f"{unit.origin}: {label} is open on one conductor, which OpenDSS does not solve reliably."
                raise InputError.of(problem, "Give it one element for each phase, and disable the open one.")
            units.append(unit.edited(enabled=False))
    return units
