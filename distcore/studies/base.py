"""The contract that every study follows. Pages, commands, reports and study files know a study only through this.

A study is a folder. `options.py` declares its `Study`, and the modules beside it are imported when first needed:

- `solve.py` has `solve(case, options, context)`.
- `view.py` has `VIEW`, the class that shows a result.
- `saved.py` has `RECORD`, the result's saved form, with `to_record(result)` and `from_record(record, request, at)`.
- `command.py` has `run(case, options, context, as_json)`, if the command does more than print the result.
- `panel.py` has `page(workspace)`, if the page shows more than the answer, the map and the tables.
"""

from __future__ import annotations

import itertools
import threading
import weakref
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

from distcore.case.digests import data_digest
from distcore.case.model import Case
from distcore.case.schema import CRITERIA
from distcore.errors import ValidationIssue
from distcore.optimization.clock import Deadline
from distcore.optimization.progress import Progress
from distcore.studies.options import Option, Options, Place

if TYPE_CHECKING:
    from distcore.results.view import ResultView

LIMITS = ("vmin_pu", "vmax_pu", *CRITERIA)
_GRACE_S, _GRACE_SHARE = 1.0, 0.1
# The planner's questions, by which the pages are grouped.
OPERATION, FAULTS, GENERATION, BUILDING = "How to run it?", "What if it fails?", "How much DG?", "What to build?"


class DefaultData(NamedTuple):
    """Assumed data that can stand in for what a case lacks."""

    words: str  # as in "Use assumed data"
    about: str
    fill: Callable[[Case], Case]
    tables: tuple[str, ...]  # it mends the issues that name one of these


@dataclass(frozen=True)
class Context:
    """How a study is run, as opposed to what it is asked."""

    stop: threading.Event | None = None
    on_progress: Callable[[Progress], None] | None = None
    is_preview: bool = False  # it will be stopped after a few seconds, so starting worker processes does not pay

    def reporter(self, convert: Callable[..., Progress]) -> Callable[..., None] | None:
        """For a function that reports in a form of its own, which `convert` turns into a `Progress`."""
        report = self.on_progress
        return report and (lambda *values: report(convert(*values)))

    def updater(self, first: Progress) -> Callable[..., None]:
        """For a function that reports its share done and its results apart. Each report keeps the fields not given."""
        latest, count = first, itertools.count()

        def report(result: Any = None, **fields: Any) -> None:
            nonlocal latest
            latest = replace(latest, **fields)
            if result is not None:
                latest = replace(latest, best=next(count), so_far=lambda: result)
            if self.on_progress:
                self.on_progress(latest)

        return report

    def ending_after(self, time_limit_s: float, has_own_limit: bool, sharing: int = 1) -> Context:
        """With a Stop that ends whatever is still running just after the time limit.

        The time counts from the study's first report, so that nothing is stopped before it has begun. A study that
        plans for the limit itself gets a little longer, for its last checks. `sharing` counts the studies that share
        one limit, and so its grace.
        """
        deadline = Deadline(time_limit_s * (1 + _GRACE_SHARE * has_own_limit) + _GRACE_S / sharing, self.stop)

        def report(progress: Progress) -> None:
            deadline.start()
            if self.on_progress:
                self.on_progress(progress)

        return Context(deadline, report, self.is_preview)


@dataclass(frozen=True, eq=False)
class Study:
    name: str  # of its folder and its page, and its key in a study file
    title: str
    question: str
    group: str  # in the navigation and on the Overview
    command: str
    purpose: str  # of the command, for its help
    options: tuple[Option, ...]
    case_settings: Mapping[str, Place] = field(default_factory=dict)  # those that its page offers, and where
    reads: tuple[str, ...] = LIMITS  # the case's settings that the answer depends on
    reads_stages: bool = False
    lacking: Callable[[Case], list[ValidationIssue]] = lambda case: []
    default_data: DefaultData | None = None  # which the Overview offers to a case that is lacking
    run_on_demand: str = ""  # for a slow study, which waits to be asked: what it will do
    is_brief: bool = False  # as a rule it takes under a second
    has_plan: bool = False  # its view has `planned_case`, which the page and the command offer to save
    follows_inputs: bool = False  # its page solves again after every change, and has no Solve button

    @property
    def is_quick(self) -> bool:
        """Then it starts by itself on the Overview, and `distcore report` runs it."""
        return not self.run_on_demand

    @property
    def page_options(self) -> tuple[Option, ...]:
        """Those that a page offers and a study file stores."""
        return tuple(option for option in self.options if option.place != "command")

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker process has the same studies, so only the name is sent."""
        return _study_named, (self.name,)

    def module(self, name: str) -> ModuleType:
        return import_module(f"{__package__}.{self.name}.{name}")

    def has_module(self, name: str) -> bool:
        return find_spec(f"{__package__}.{self.name}.{name}") is not None

    def option(self, name: str) -> Option:
        return next(option for option in self.options if option.name == name)

    def request(self, case: Case, chosen: Mapping[str, Any] | None = None) -> Request:
        """With the page's defaults for what is not chosen, and without the options that do not apply."""
        values = {option.name: option.value_in(case, chosen or {}) for option in self.page_options}
        return Request(self, case, {o.name: values[o.name] for o in self.page_options if o.applies(case, values)})


def _study_named(name: str) -> Study:
    return getattr(import_module(f"{__package__}.{name}.options"), name.upper())


@dataclass(frozen=True, eq=False)
class Request:
    """All that a result comes from. Two are equal if they ask for the same answer."""

    study: Study
    case: Case
    options: Options

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Request) and self._inputs() == other._inputs()

    def _inputs(self) -> tuple[Any, ...]:
        values = [getattr(self.case.settings, name) for name in self.study.reads]
        return self.study, self.options, values, data_digest(self.case, self.study.reads_stages)

    def solve(
        self,
        stop: threading.Event | None = None,
        on_progress: Callable[[Progress], None] | None = None,
        is_preview: bool = False,
    ) -> Any:
        return self.study.module("solve").solve(self.case, dict(self.options), Context(stop, on_progress, is_preview))


@dataclass(frozen=True, eq=False)
class Run:
    """A result with its inputs: what is shown, pinned, reported and saved."""

    request: Request
    result: Any  # None for a saved one that today's rules cannot work out again
    outdated: tuple[str, ...] = ()  # why a saved result no longer passes the checks
    from_release: bool = False  # it was computed by the rules of version 1 of the study file
    as_saved: Mapping[str, Any] | None = None  # then its options and result, which are saved again unchanged


_views: weakref.WeakKeyDictionary[Run, ResultView] = weakref.WeakKeyDictionary()


def offer_view(run: Run, view: Any) -> None:
    """Use a view that was worked out elsewhere, if it is of this very result and case."""
    if view and view.result is run.result and view.case is run.request.case:
        _views[run] = view


def view_of(run: Run) -> ResultView:
    """Kept for as long as this Run lives, so keep the Run to have its tables and charts worked out only once."""
    from distcore.results.withdrawn import WithdrawnView  # it needs Plotly, which `--json` should not wait for

    if run not in _views:
        case, view_class = run.request.case, run.request.study.module("view").VIEW
        view = WithdrawnView(case) if run.result is None else view_class(case, run.result, run.request.options)
        view.outdated = run.outdated
        _views[run] = view
    return _views[run]
