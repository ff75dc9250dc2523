"""A case with all the work done on it: what a report shows and a study file holds."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from distcore.case.model import Case
from distcore.studies.base import Request, Run
from distcore.studies.options import TIME_LIMIT, Options


@dataclass(frozen=True, eq=False, repr=False)
class Project:
    """A case with its results, from `run_studies` or `load_study`.

    Attributes:
        case: The network.
        chosen: By study, the options that the user has set.
        runs: By study, its latest `result` with the `request` that gave it. The request's case is another one if it
            was solved before an edit. `outdated` has the reasons why a saved result no longer passes the checks.
        pins: The pinned runs, by the names that the user gave.
        unanswered: By study, why one that ran has no result. A study file does not keep this.
        variants: The other versions of the network that it is compared with, each with its own results.
    """

    case: Case
    chosen: dict[str, Options] = field(default_factory=dict)
    runs: dict[str, Run] = field(default_factory=dict)
    pins: dict[str, Run] = field(default_factory=dict)
    unanswered: dict[str, str] = field(default_factory=dict)
    variants: tuple[Project, ...] = ()

    @property
    def results(self) -> dict[str, Any]:
        """By study, the result as its own function returns it."""
        return {name: run.result for name, run in self.runs.items() if run.result is not None}

    def __repr__(self) -> str:
        return f"<Project {self.case.name!r}: {', '.join(self.runs) or 'no results'}>"


def current_runs(project: Project) -> dict[str, Run]:
    """Those that answer the case and the chosen options as they are now, in whatever time they had."""

    def is_current(name: str, asked: Request) -> bool:
        chosen = {option: value for option, value in project.chosen.get(name, {}).items() if option != TIME_LIMIT}
        return asked == asked.study.request(project.case, asked.options | chosen)

    return {name: run for name, run in project.runs.items() if is_current(name, run.request)}
