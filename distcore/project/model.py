"""A case with all the work done on it: what a report shows and a study file holds."""

from __future__ import annotations

from typing import Any, NamedTuple

from distcore.case.model import Case
from distcore.studies.base import Request, Run
from distcore.studies.options import TIME_LIMIT, Options

_OTHER_INPUTS = "It was solved before a change of the case or of the study's options."


class Work(NamedTuple):
    chosen: dict[str, Options]  # by study, the options that the user has set
    runs: dict[str, Run]  # by study, the latest. Its request has another case if it was solved before an edit.
    pins: dict[str, Run]  # by the names that the user gave


class Project:
    """A case with its results. Get one from `run_studies` or `load_study`.

    Attributes:
        case: The network.
        unanswered: By study, why one that ran has no result.
        variants: The other versions of the network that it is compared with, each with its own results.
    """

    def __init__(
        self,
        case: Case,
        chosen: dict[str, Options] | None = None,
        runs: dict[str, Run] | None = None,
        pins: dict[str, Run] | None = None,
        unanswered: dict[str, str] | None = None,
        variants: tuple[Project, ...] = (),
    ) -> None:
        self.case, self.unanswered, self.variants = case, unanswered or {}, variants
        self.internals = Work(chosen or {}, runs or {}, pins or {})

    @property
    def results(self) -> dict[str, Any]:
        """By study, the result as its own function returns it. One that is `outdated` is left out."""
        return {name: run.result for name, run in valid_runs(self).items()}

    @property
    def outdated(self) -> dict[str, str]:
        """By study, why a result from a study file no longer holds for the case."""
        valid, runs = valid_runs(self), self.internals.runs
        return {name: " ".join(run.outdated) or _OTHER_INPUTS for name, run in runs.items() if name not in valid}

    def __repr__(self) -> str:
        return f"<Project {self.case.name!r}: {', '.join(self.internals.runs) or 'no results'}>"


def current_runs(project: Project) -> dict[str, Run]:
    """Those that answer the case and the chosen options as they are now, in whatever time they had."""
    chosen, runs, _ = project.internals

    def is_current(name: str, asked: Request) -> bool:
        options = {option: value for option, value in chosen.get(name, {}).items() if option != TIME_LIMIT}
        return asked == asked.study.request(project.case, asked.options | options)

    return {name: run for name, run in runs.items() if is_current(name, run.request)}


def valid_runs(project: Project) -> dict[str, Run]:
    """The current ones that also pass today's checks."""
    return {name: run for name, run in current_runs(project).items() if not run.outdated}
