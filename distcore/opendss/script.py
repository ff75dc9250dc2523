"""Reads the commands that define a circuit into a Model. It touches no file; `io.opendss` adds the commands that do."""

from __future__ import annotations

import fnmatch
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

from distcore.opendss import language
from distcore.opendss.language import CHANGING, MARKS, PROPERTIES, Refusal, checked_name, checked_value, full_word
from distcore.opendss.model import SOURCE, Element, Model, Opening
from distcore.opendss.syntax import Parameter, number, parameters, plain_name, plain_value
from distcore.words import quoted

MAX_ELEMENTS = 500_000
MAX_CHARACTERS = 100_000_000  # of all values together; batch edits, variables and copies multiply them
_CODES = ("linecode", "xfmrcode")  # an element copies these when it names them
_FOR_ALL_LOADS = {"allocationfactors": "allocationfactor", "cfactors": "cfactor"}


@dataclass
class Draft:
    """An element while the script still edits it."""

    kind: str
    name: str
    origin: str
    properties: list[tuple[str, str]] = field(default_factory=list)
    breaks: list[int] = field(default_factory=list)
    users: list[tuple[Draft, int]] = field(default_factory=list)  # the properties that name this code

    def element(self) -> Element:
        breaks = tuple(place for place in dict.fromkeys(self.breaks) if 0 < place < len(self.properties))
        return Element(self.kind, self.name, tuple(self.properties), breaks, origin=self.origin)


class Script:
    """The state of a script as its commands are read. `run` raises Refusal."""

    def __init__(self) -> None:
        self.origin = ""  # the file and line of the current command
        self.options: dict[str, str] = {}
        self.skipped: Counter[str] = Counter()  # what has no effect on a power flow
        self.not_modelled: dict[str, str] = {}  # what has one, with its origin
        self._variables: dict[str, Parameter] = {}
        self._characters = 0
        self._clear()

    def _clear(self) -> None:
        self.name = self._earth_model = ""
        self.drafts: dict[str, Draft] = {}
        self.active: Draft | None = None
        self.opened: dict[Opening, None] = {}
        self.base_kv: dict[str, float] = {}
        self.solved_with: list[str] = []  # the labels of the controls that acted in the script's first solution
        self.options = {name: value for name, value in self.options.items() if name == "defaultbasefrequency"}

    def model(self) -> Model:
        elements = tuple(draft.element() for draft in self.drafts.values())
        return Model(self.name, elements, self.options, tuple(self.opened), self.base_kv)

    def run(self, line: str) -> None:
        self.spend(len(line) + 20)
        words = parameters("~ " + line[1:] if line.startswith("~") else line)
        if not words or not (words[0].name or words[0].text):
            return
        if "@" in line:
            words = [self._with_variables(word) for word in words]
        if words[0].name:  # Class.name.property=value, or a property of the active element
            label, _, name = words[0].name.rpartition(".")
            self._edit(self._find(label) if label else self._active(), [words[0]._replace(name=name), *words[1:]])
        elif command := full_word("commands", words[0].text):
            self.carry_out(command, words[1:])
        else:
            raise Refusal(f"{quoted(words[0].text)} is not a command of OpenDSS.")

    def spend(self, characters: int) -> None:
        self._characters += characters
        if self._characters > MAX_CHARACTERS or len(self.drafts) > MAX_ELEMENTS:
            problem = f"The script has over {MAX_ELEMENTS:,} elements, or expands to over {MAX_CHARACTERS // 10**6} MB."
            raise Refusal(problem, "Take out what is not part of the circuit.")

    def carry_out(self, command: str, words: list[Parameter]) -> None:
        first = words[0].text if words else ""
        match command:
            case "new":
                self._edit(self._new(first), words[1:])
            case "edit":
                self._edit(self._find(first), words[1:])
            case "select":
                self.active = self._find(first)
            case "more" | "m" | "~":
                self._edit(self._active(), words)
            case "batchedit":
                for draft in self._matching(first):
                    self._edit(draft, words[1:])
            case "enable" | "disable":
                for draft in self._matching(first[:-1]) if first.endswith(".*") else [self._find(first)]:
                    self._edit(draft, [Parameter("enabled", "yes" if command == "enable" else "no")])
            case "open" | "close":
                self._switch(self._find(first), [int(number(word.text)) for word in words[1:3]], command == "open")
            case "set":
                self._set(words)
            case "setkvbase" if len(words) == 2:
                kv = number(plain_value(words[1])) * (3**0.5 if words[1].name.lower() == "kvln" else 1)
                self.base_kv[checked_name(plain_name(first))] = kv
            case "clear" | "clearall":
                self._clear()
            case "var":
                self._variables |= {word.name.lower(): word for word in words if word.name.startswith("@")}
            case "calcvoltagebases" | "makebuslist":  # every model does this last
                pass
            case "doscmd":
                raise Refusal("DOScmd runs a program, which a model may not do.", "Remove the line.")
            case _:
                self.leave_out(f"the command {command}", command in CHANGING)
                if command == "solve":  # it takes the options of set
                    self._set(words)
                    if not self.solved_with:
                        self.spend(50 * len(self.drafts))
                        controls = (d.element() for d in self.drafts.values() if d.kind in ("regcontrol", "capcontrol"))
                        self.solved_with = [each.label for each in controls if Model("", (), self.options).acts(each)]

    def leave_out(self, what: str, has_effect: bool) -> None:
        if has_effect:
            self.not_modelled.setdefault(what, self.origin)
        else:
            self.skipped[what] += 1

    def values_of(self, draft: Draft, name: str, word: Parameter) -> Iterator[tuple[str, str]]:
        """The properties that one parameter sets."""
        if (draft.kind, name) in MARKS:
            raise Refusal(f"The property {name} is not allowed here.")
        if value := plain_name(word.text) if name in language.NAMING else plain_value(word):
            yield name, checked_value(name, value)

    def _with_variables(self, word: Parameter) -> Parameter:
        if not word.text.startswith("@"):
            return word
        name, dot, rest = word.text.partition(".")
        if (value := self._variables.get(name.lower())) is None:
            return word  # the allow-list refuses it wherever it would count
        self.spend(len(value.text))
        return Parameter(word.name, value.text + dot + rest, value.is_enclosed)

    def _label(self, text: str) -> tuple[str, str]:
        kind, dot, name = plain_name(text).partition(".")
        if not dot and self.active:
            kind, name = self.active.kind, kind
        if kind not in PROPERTIES and kind not in ("circuit", *language.PASSIVE, *language.NOT_MODELLED):
            raise Refusal(f"{quoted(text)} does not start with a class of OpenDSS, as Line.a does.")
        return kind, name

    def _new(self, text: str) -> Draft:
        kind, name = self._label(text)
        if kind not in PROPERTIES and kind != "circuit":
            has_effect = kind in language.NOT_MODELLED
            self.leave_out(f"{kind}.{name}" if has_effect else f"the class {kind}", has_effect)
            return Draft(kind, name, self.origin)
        checked_name(name)
        if kind == "circuit":
            if self.name:
                raise Refusal("This is a second circuit.", "Keep one circuit, or put Clear before this one.")
            self.name, (kind, name) = name, SOURCE.split(".")
        if (label := f"{kind}.{name}") not in self.drafts:  # OpenDSS takes a second definition as an edit
            earth = [("earthmodel", self._earth_model)] if kind == "line" and self._earth_model else []
            self.drafts[label] = Draft(kind, name, self.origin, earth)
        return self.drafts[label]

    def _find(self, text: str) -> Draft:
        kind, name = self._label(text)
        if kind not in PROPERTIES and kind != "circuit":
            return Draft(kind, name, self.origin)
        if not (draft := self.drafts.get(SOURCE if kind == "circuit" else f"{kind}.{name}")):
            raise Refusal(f"{quoted(text)} is not defined.", "Define it first, or correct the name.")
        return draft

    def _active(self) -> Draft:
        if not self.active:
            raise Refusal("There is no element that this line could continue.")
        return self.active

    def _matching(self, text: str) -> list[Draft]:
        """For a batch edit. A full regular expression could take for ever, so only its plain forms are read."""
        kind, pattern = self._label(text)
        if len(pattern) > 255 or not re.fullmatch(r"\^?(?:\.[*+]?|\\[.-]|\[[\w-]+\]|[\w#&%:-])*+\$?", pattern):
            raise Refusal(f"The pattern {quoted(pattern)} is not understood.", "Use names, ^, $, [a-c], . and .* only.")
        wildcards = {".*": "*", ".+": "?*", ".": "?", "\\.": ".", "\\-": "-"}
        glob = re.sub(r"\\.|\.[*+]?", lambda match: wildcards[match[0]], pattern.strip("^$"))
        glob = "*" * (pattern[:1] != "^") + glob + "*" * (pattern[-1:] != "$")
        self.spend(5 * len(self.drafts))
        return [d for d in self.drafts.values() if d.kind == kind and fnmatch.fnmatchcase(d.name, glob)]

    def _edit(self, draft: Draft, words: list[Parameter]) -> None:
        self.active = draft
        if not (names := PROPERTIES.get(draft.kind)):
            return
        if draft.users:
            self._keep_for_users(draft)
        draft.breaks.append(len(draft.properties))
        name: str | None = None
        for word in words:
            if word.name:
                if not (name := full_word(draft.kind, word.name)):
                    raise Refusal(f"The class {draft.kind} has no property {quoted(word.name)}.")
            elif name == names[-1]:
                raise Refusal(f"{quoted(word.text)} belongs to no property.")
            else:
                name = names[names.index(name) + 1 if name else 0]
            self.spend(len(word.text) + 10)
            mark = MARKS.get((draft.kind, name))
            if mark == language.REFUSED and word.text.lower() not in ("", "none"):
                raise Refusal(f"{name} loads a library, which a model may not do.", "Use a built-in model instead.")
            if mark in (language.REFUSED, language.LEFT_OUT):
                self.leave_out(f"the property {name} of {draft.kind}", name in CHANGING)
            elif name == "like":
                self._copy(self._find(f"{draft.kind}.{word.text}"), draft)
            else:
                for pair in self.values_of(draft, name, word):
                    self._add(draft, *pair)

    def _add(self, draft: Draft, name: str, value: str) -> None:
        if name in _CODES and (code := self.drafts.get(f"{name}.{value}")):
            code.users.append((draft, len(draft.properties)))
        draft.properties.append((name, value))

    def _copy(self, original: Draft, draft: Draft) -> None:
        """As in OpenDSS, a copy is enabled and keeps its own buses."""
        self.spend(sum(len(value) + 50 for _, value in original.properties) + 10 * len(original.breaks))
        own = ("enabled",) if draft.kind == "regcontrol" else ("enabled", "bus1", "bus2", "bus", "buses")
        breaks = {0, *original.breaks}
        for place, (name, value) in enumerate(original.properties.copy()):
            draft.breaks += [len(draft.properties)] * (place in breaks)
            if name not in own:
                self._add(draft, name, value)
        draft.breaks.append(len(draft.properties))
        if "wdg" in PROPERTIES[draft.kind]:
            self._add(draft, "wdg", "1")

    def _keep_for_users(self, code: Draft) -> None:
        """The elements that have named a code keep its values of that moment, under another name."""
        earlier = Draft(code.kind, f"{code.name}~{len(self.drafts)}", code.origin)
        self._copy(code, earlier)
        self.drafts[f"{code.kind}.{earlier.name}"] = earlier
        for user, place in code.users:
            user.properties[place] = (code.kind, earlier.name)
        code.users.clear()

    def _switch(self, draft: Draft, numbers: list[int], opens: bool) -> None:
        terminal, conductor = [*numbers, 0, 0][:2]
        if not (0 <= terminal <= (100 if "wdg" in PROPERTIES.get(draft.kind, ()) else 2) and 0 <= conductor <= 100):
            raise Refusal("There is no such terminal or conductor.")
        opening = Opening(f"{draft.kind}.{draft.name}", terminal or 1, conductor)
        if draft.kind not in language.MODELLED:
            self.leave_out(f"the switching of {opening.label}", True)
        elif opens:
            self.opened[opening] = None
        elif conductor and opening._replace(conductor=0) in self.opened:
            raise Refusal("It closes one conductor of an open terminal.", "Open the other conductors one by one.")
        else:
            for each in [conductor] if conductor else range(101):
                self.opened.pop(opening._replace(conductor=each), None)

    def _set(self, words: list[Parameter]) -> None:
        for word in words:
            option, value = full_word("options", word.name) or "", plain_value(word)
            if option in language.OPTIONS:
                self.options[option] = checked_value(option, value)
                for each in value.split() if option not in ("controlmode", "loadmodel", "longlinecorrection") else ():
                    number(each)  # the engine would refuse it without naming the line
            elif option == "earthmodel":
                self._earth_model = checked_value(option, value)
            elif option in _FOR_ALL_LOADS:
                for load in self._matching("load."):
                    self._edit(load, [word._replace(name=_FOR_ALL_LOADS[option])])
            elif word.name or word.text:
                self.leave_out(f"the option {option or quoted(word.name or word.text)}", option in CHANGING)
