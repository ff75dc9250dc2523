from __future__ import annotations

from typing import NamedTuple


class Answer(NamedTuple):
    """What a rival claims. The benchmark recomputes its losses by AC power flow."""

    open_lines: list[str] | None  # None if it found no switching
    bound_kw: float | None = None
    history: tuple[tuple[float, float], ...] = ()  # the seconds and its own losses in kW, at each better answer
