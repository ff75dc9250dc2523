"""What a running study reports."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Progress:
    """A study fills in what it knows.

    Attributes:
        seconds: The time since it started.
        objective: The value of the best answer within all limits, or None until there is one.
        bound: No answer has a lower objective. None without a bound.
        best: The best answer so far, in the study's own form.
        activity: What it is doing, in words.
        share_done: From 0 to 1, or None if only the time limit says how far it is.
        result: A whole result that can be shown while the study goes on.
        so_far: Works out the whole result that the study would give if it were cut off now, which may take a while.
    """

    seconds: float = 0.0
    objective: float | None = None
    bound: float | None = None
    best: Any = None
    activity: str = ""
    share_done: float | None = None
    result: Any = None
    so_far: Callable[[], Any] | None = field(default=None, repr=False, compare=False)

    @property
    def has_answer(self) -> bool:
        return self.objective is not None or self.result is not None

    # The public functions have always offered the objective and the bound under these names too.
    losses_kw = total_cost = property(lambda self: self.objective)
    bound_kw = property(lambda self: self.bound)
