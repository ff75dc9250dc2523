"""An option of a study, declared once. Its flag, its widget, its line in a report and its check in a file follow."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from distcore.case.branches import branches_of
from distcore.case.model import Case
from distcore.case.phases import is_three_phase
from distcore.case.profiles import has_profiles
from distcore.words import listed

Kind = Literal["number", "whole", "flag", "choice", "name", "numbers", "ids", "pairs", "text"]
# Where it is set: in the page's bar, under "More settings", by the study's own panel, or only on the command line.
Place = Literal["bar", "more", "panel", "command"]
Options = dict[str, Any]  # by name, as JSON can hold them
MAX_TEXT_LENGTH = 200
TIME_LIMIT = "time_limit_s"


@dataclass(frozen=True)
class Flag:
    """How the command line sets an option. A name that starts with --no- switches it off."""

    name: str
    metavar: str | None = None
    default: Any = ...  # if the command's differs from the page's
    about: str = ""  # if the option's own words do not fit the command
    bare: Any = None  # its value if it is given without one


@dataclass(frozen=True, eq=False)
class Option:
    """Studies that have the same Option share its value. Names are stored in study files, and must never change.

    `low`, `high` and `step` are in the unit of the label.
    """

    name: str
    label: str
    kind: Kind
    default: Any  # or a function of the case
    about: str = ""
    low: float = 0
    high: float = 1e9
    step: float = 1
    scale: float = 1  # 100 for a share that is shown in per cent
    blank: str = ""  # what an empty field means, where one is allowed
    words: Mapping[Any, str] = field(default_factory=dict)  # a choice's values, or the numbers to suggest
    offered: Callable[[Case], Sequence[Any]] = lambda case: ()  # the names, ids or pairs to choose from
    applies: Callable[[Case, Options], bool] = lambda case, options: True
    flag: Flag | None = None
    place: Place = "more"

    def value_in(self, case: Case, chosen: Mapping[str, Any]) -> Any:
        """The one chosen, less the ids that the case no longer has, else the default."""
        if self.name not in chosen or (self.kind == "name" and chosen[self.name] not in self.offered(case)):
            return self.default(case) if callable(self.default) else self.default
        if self.kind in ("ids", "pairs") and chosen[self.name]:
            offered = set(self.offered(case))
            return [item for item in chosen[self.name] if (item if isinstance(item, str) else tuple(item)) in offered]
        return chosen[self.name]

    def accepts(self, value: Any) -> bool:
        if self.kind == "name":
            return _is_id(value)
        if self.kind in ("number", "whole"):
            return self._fits(value) or (value is None and bool(self.blank))
        if self.kind == "text":
            return isinstance(value, str) and len(value) <= MAX_TEXT_LENGTH
        if self.kind in ("flag", "choice"):
            return isinstance(value, bool) if self.kind == "flag" else isinstance(value, str) and value in self.words
        fits = {"numbers": self._fits, "ids": _is_id, "pairs": _is_pair}[self.kind]
        return isinstance(value, list) and all(map(fits, value))

    def _fits(self, value: Any) -> bool:
        is_number = type(value) is int or (type(value) is float and self.kind != "whole" and math.isfinite(value))
        return is_number and abs(value) < 1e12 and self.low <= round(value * self.scale, 9) <= self.high

    def spelled(self, value: Any) -> str:
        if self.kind == "name":
            return self.words.get(value, value)
        if value is None or value == []:
            return self.blank or "None"
        if self.kind == "text":
            return str(value)
        if self.kind in ("flag", "choice"):
            return self.words[value] if self.kind == "choice" else "Yes" if value else "No"
        if self.kind in ("ids", "pairs"):
            return listed((item if self.kind == "ids" else " to ".join(item) for item in value), 40)
        return listed((f"{item * self.scale:,.10g}" for item in (value if self.kind == "numbers" else [value])), 40)


def _is_id(value: Any) -> bool:
    return isinstance(value, str)


def _is_pair(value: Any) -> bool:
    return isinstance(value, list) and len(value) == 2 and all(map(_is_id, value))


GAP_MEANING = "The gap is how far from optimal an answer can at most be."
METHOD_WORDS = {"exact": "Search, then prove", "search": "Search only"}


def time_limit(page_s: int | None, command_s: float | None, more: str = "") -> Option:
    """Without `page_s`, only the command has it. Without `command_s`, the command has no limit unless it is given."""
    flag = Flag("--time-limit", "SECONDS", command_s and float(command_s), f"For the whole study. {more}".strip())
    place = _place(page_s is not None)
    return Option(TIME_LIMIT, "Time limit (s)", "whole", page_s, low=1, high=3600, step=5, flag=flag, place=place)


def gap(on_page: bool = True) -> Option:
    about, flag = f"{GAP_MEANING} The proof ends when it is this small.", Flag("--gap", about="As a share.")
    return Option(
        "gap", "Gap (%)", "number", 0.001, about, high=50, step=0.1, scale=100, flag=flag, place=_place(on_page)
    )


def _place(on_page: bool) -> Place:
    return "more" if on_page else "command"


def command_only(name: str, kind: Kind, about: str, metavar: str | None = None, **more: Any) -> Option:
    """Its flag is its name."""
    flag = Flag("--" + name.replace("_", "-"), metavar, **more)
    return Option(name, about, kind, False if kind == "flag" else None, flag=flag, place="command")


def percent_words(*levels: int) -> dict[float, str]:
    return {float(level): str(level) for level in levels}


def has_generators(case: Case, options: Options) -> bool:
    return not case.table("generators").empty


def _switches(case: Case) -> list[str]:
    return list(branches_of(case).query("switchable and status != 'candidate'")["line"])


LOCKED = Option(
    "locked",
    "Locked switches",
    "ids",
    [],
    "They stay as they are today.",
    offered=_switches,
    flag=Flag("--lock", "IDS"),
)
GROWTH = Option(
    "growth",
    "Growth (% a year)",
    "number",
    0.02,
    "The case has no demand by stage, so today's demand grows at this rate, except in areas with their own.",
    low=-50,
    high=50,
    step=0.5,
    scale=100,
    applies=lambda case, options: case.table("demand").empty,
    flag=Flag("--growth", "PERCENT", None, "For a case without the table demand. None by default; 2 with --defaults."),
    place="bar",
)
# A request for a case without profiles does not have this option, so read it with `options.get`.
PROFILES = Option(
    "profiles",
    "Use the profiles",
    "flag",
    lambda case: has_profiles(case) and not is_three_phase(case),  # by phase, only some steps can be checked
    "Demand and generation follow the case's profiles.",
    applies=lambda case, options: has_profiles(case),
    flag=Flag("--profiles", default=False),
    place="bar",
)
