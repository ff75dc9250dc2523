"""A setting of a study, declared once. Its widget, its line in a report and its check in a file derive from this."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from distcore.case.model import Case
from distcore.words import listed

Kind = Literal["number", "whole", "flag", "choice", "numbers", "ids", "pairs"]
Options = dict[str, Any]  # by name, as JSON can hold them


@dataclass(frozen=True, eq=False)
class Option:
    """Studies that have the same Option share its value. `low`, `high` and `step` are in the unit of the label."""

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
    offered: Callable[[Case], Sequence[Any]] = lambda case: ()  # the ids or pairs to choose from
    applies: Callable[[Case, Options], bool] = lambda case, options: True

    def value_in(self, case: Case, chosen: Mapping[str, Any]) -> Any:
        """The one chosen, less the ids that the case no longer has, else the default."""
        if self.name not in chosen:
            return self.default(case) if callable(self.default) else self.default
        if self.kind in ("ids", "pairs") and chosen[self.name]:
            offered = set(self.offered(case))
            return [item for item in chosen[self.name] if (item if isinstance(item, str) else tuple(item)) in offered]
        return chosen[self.name]

    def accepts(self, value: Any) -> bool:
        if self.kind in ("number", "whole"):
            return self._fits(value) or (value is None and bool(self.blank))
        if self.kind in ("flag", "choice"):
            return isinstance(value, bool) if self.kind == "flag" else isinstance(value, str) and value in self.words
        fits = {"numbers": self._fits, "ids": _is_id, "pairs": _is_pair}[self.kind]
        return isinstance(value, list) and all(map(fits, value))

    def _fits(self, value: Any) -> bool:
        is_number = type(value) is int or (type(value) is float and self.kind != "whole" and math.isfinite(value))
        return is_number and abs(value) < 1e12 and self.low <= round(value * self.scale, 9) <= self.high

    def spelled(self, value: Any) -> str:
        if value is None or value == []:
            return self.blank or "None"
        if self.kind in ("flag", "choice"):
            return self.words[value] if self.kind == "choice" else "Yes" if value else "No"
        if self.kind in ("ids", "pairs"):
            return listed((item if self.kind == "ids" else " to ".join(item) for item in value), 40)
        return listed((f"{item * self.scale:,.10g}" for item in (value if self.kind == "numbers" else [value])), 40)


def _is_id(value: Any) -> bool:
    return isinstance(value, str)


def _is_pair(value: Any) -> bool:
    return isinstance(value, list) and len(value) == 2 and all(map(_is_id, value))
