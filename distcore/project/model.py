"""A case with all the work done on it: what a report shows and a study file holds."""

from __future__ import annotations

from dataclasses import dataclass, field

from distcore.case.model import Case
from distcore.studies.base import Run
from distcore.studies.options import Options


@dataclass(frozen=True, eq=False)
class Project:
    """A run has its own case, which is another if it was solved before an edit or pinned on another network."""

    case: Case
    chosen: dict[str, Options] = field(default_factory=dict)  # by study: the options that the user has set
    runs: dict[str, Run] = field(default_factory=dict)  # by study: its latest result
    pins: dict[str, Run] = field(default_factory=dict)  # by the name that the user gave
