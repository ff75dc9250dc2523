"""A three-phase model, and the commands that build it. No other text ever reaches the engine."""

from __future__ import annotations

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from distcore.errors import InputError
from distcore.opendss.language import ALLOWED, MODELLED, OPTIONS, Refusal, checked_name, checked_value, is_yes

SOURCE = "vsource.source"  # the source that comes with the circuit
KVAR = "_kvar"  # ends the name of the profile that is made from a shape's qmult
Row = tuple[str, str]  # a table of the case, and an id in it


def as_value(value: object) -> str:
    """A number, a flag, a word or a list of them, as the value of a property."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.12g}"
    return " ".join(map(as_value, value)) if isinstance(value, list | tuple) else str(value)


@dataclass(frozen=True)
class Element:
    """An object of the model. Its class, its name and its properties' full names are in lower case.

    The order of the properties matters, and one may come several times. Values have no brackets.
    """

    kind: str
    name: str
    properties: tuple[tuple[str, str], ...] = ()
    breaks: tuple[int, ...] = ()  # where a further command began; the engine derives values at the end of each
    row: Row | None = None  # the row of the tables that stands for it
    origin: str = field(default="", compare=False)  # the file and line that define it

    @classmethod
    def of(cls, kind: str, name: str, /, **values: object) -> Element:
        return cls(kind, name).edited(**values)

    @property
    def label(self) -> str:
        return f"{self.kind}.{self.name}"

    def get(self, name: str, default: str = "") -> str:
        """The value that the property was last given."""
        return next((value for given, value in reversed(self.properties) if given == name), default)

    def edited(self, **values: object) -> Element:
        """The element after one more command, which sets these properties."""
        added = tuple((name, as_value(value)) for name, value in values.items())
        breaks = (*self.breaks, len(self.properties)) if self.properties and added else self.breaks
        return replace(self, properties=self.properties + added, breaks=breaks)

    @property
    def is_enabled(self) -> bool:
        return is_yes(self.get("enabled", "yes"))

    @property
    def terminals(self) -> list[str]:
        """The connections that it states, such as 'a.1.2', by terminal or winding."""
        if self.kind not in ("transformer", "autotrans"):
            first = self.get("bus1", "sourcebus" if self.kind == "vsource" else "")
            return [bus for bus in (first, self.get("bus2")) if bus]
        winding, buses = 1, dict[int, str]()
        for name, value in self.properties:
            if name == "wdg":
                winding = int(float(value))
            elif name == "bus":
                buses[winding] = value
            elif name == "buses":
                buses |= enumerate(value.split(), 1)
        return [buses[winding] for winding in sorted(buses)]

    @property
    def buses(self) -> list[str]:
        return [terminal.partition(".")[0] for terminal in self.terminals]


class Opening(NamedTuple):
    label: str
    terminal: int = 1
    conductor: int = 0  # 0 for all


@dataclass(frozen=True, eq=False)
class Model:
    """A circuit. Its elements may come in any order, and the one labelled SOURCE is required.

    In the model of a case (see `stored`), each line that the tables have is enabled, and is open only through `opened`.
    Each load states its final kw and kvar, and `yearly` names its profile in the case; the load shapes themselves
    are constant. `base_kv` has every bus.
    """

    name: str
    elements: tuple[Element, ...]
    options: Mapping[str, str] = field(default_factory=dict)  # of the command set
    opened: tuple[Opening, ...] = ()
    base_kv: Mapping[str, float] = field(default_factory=dict)  # by bus, line to line
    folded: Mapping[str, str] = field(default_factory=dict)  # for a bus that the tables lack, the one that feeds it

    @cached_property
    def by_label(self) -> dict[str, Element]:
        return {element.label: element for element in self.elements}

    def of_kind(self, *kinds: str) -> list[Element]:
        return [element for element in self.elements if element.kind in kinds]

    def acts(self, control: Element) -> bool:
        """Whether a regulator's or a capacitor's control may move anything."""
        is_off = self.options.get("controlmode", "").startswith("o") or control.get("maxtapchange") == "0"
        return control.is_enabled and not is_off

    def elements_of(self, table: str, row_id: str) -> list[Element]:
        """What a row stands for.

        A line: its lines, one for each phase in some scripts, or a series reactor or capacitor. A transformer: the
        units of its bank and their controls. A bus: its loads, capacitors and controls, and the service transformers
        at it with all that they feed. A generator or a substation: that one element.
        """
        return self._by_row.get((table, row_id), [])

    @cached_property
    def _by_row(self) -> dict[Row | None, list[Element]]:
        rows = defaultdict(list)
        for element in self.elements:
            rows[element.row].append(element)
        return dict(rows)

    def with_elements(self, elements: Iterable[Element]) -> Model:
        """Add these elements. Each replaces the one with its label, if there is one."""
        return replace(self, elements=tuple((self.by_label | {e.label: e for e in elements}).values()))

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256("\n".join(commands(self)).encode()).hexdigest()


def commands(model: Model) -> list[str]:
    """The script that builds the model, without solving it. Raises InputError for anything not on the allow-list."""
    return [command for command, _ in commands_with_elements(model)]


def commands_with_elements(model: Model) -> Iterator[tuple[str, Element | None]]:
    try:
        if unknown := model.options.keys() - OPTIONS:
            raise Refusal(f"The option {min(unknown)} is not allowed.")
        if SOURCE not in model.by_label:
            raise Refusal("It has no circuit.", "Begin it with New Circuit.")
        options = {"defaultbasefrequency": "60", **model.options}
        settings = [f"set {_assignment(name, value)}" for name, value in options.items()]
        yield from (("clear", None), (settings[0], None))
        source = model.by_label[SOURCE]
        for command in element_commands(source, f"new circuit.{checked_name(model.name)}"):
            yield command, source
        yield from ((setting, None) for setting in settings[1:])
        order = {kind: place for place, kind in enumerate(MODELLED)}
        for element in sorted(model.elements, key=lambda element: order.get(element.kind, -1)):
            if element is not source:
                yield from ((command, element) for command in element_commands(element))
        yield "calcvoltagebases", None
        for bus, kv in model.base_kv.items():
            yield f"setkvbase bus={checked_name(bus)} kvll={float(kv):.12g}", None
        for label, terminal, conductor in model.opened:
            yield f"open {checked_name(label)} {int(terminal)} {int(conductor)}", None
    except Refusal as refusal:
        raise InputError.of(f"In the three-phase model: {refusal.problem}", refusal.remedy) from None


def element_commands(element: Element, start: str = "") -> list[str]:
    """The commands that define an element. `start` replaces 'new' and its label."""
    if element.kind not in ALLOWED:
        raise Refusal(f"The class {element.kind} is not allowed.")
    checked_name(element.name)
    for name, _ in element.properties:
        if name not in ALLOWED[element.kind]:
            raise Refusal(f"The property {name} of {element.label} is not allowed.")
    words = [_assignment(name, value) for name, value in element.properties]
    return [
        " ".join(["~" if first else start or f"new {element.label}", *words[first:end]])
        for first, end in pairwise((0, *element.breaks, len(words)))
    ]


def _assignment(name: str, value: str) -> str:
    return f"{name}=[{value}]" if " " in checked_value(name, value) else f"{name}={value}"
