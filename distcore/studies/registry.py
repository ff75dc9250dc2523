"""The studies as the dashboard, the report and the study file know them: what each asks, needs and can be told."""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from distcore.case.digests import data_digest
from distcore.case.model import Case
from distcore.errors import Fault
from distcore.studies import settings
from distcore.studies.dg import comparison, hosting
from distcore.studies.dg.comparison import DgComparison, compare_dg
from distcore.studies.dg.hosting import Hosting, hosting_capacity, hosting_switching
from distcore.studies.expansion import study as expansion
from distcore.studies.expansion.problem import lacking as lacking_for_expansion
from distcore.studies.expansion.study import expand
from distcore.studies.feeders import study as feeders
from distcore.studies.feeders.options import lacking as lacking_for_feeders
from distcore.studies.feeders.result import FeederPlan
from distcore.studies.feeders.study import plan_feeders
from distcore.studies.options import Option, Options
from distcore.studies.reconfiguration.study import reconfigure
from distcore.studies.restoration import study as restoration
from distcore.studies.restoration.contingency import contingency
from distcore.studies.restoration.study import restore

_LIMITS = ("vmin_pu", "vmax_pu")


@dataclass(frozen=True, eq=False)
class Study:
    name: str  # also its page's address, and its key in a study file
    title: str
    question: str
    solve: Callable[..., Any]  # takes a case, the options, `stop` and `on_progress`
    options: tuple[Option, ...]
    promise: str = ""  # of a slow study, which waits to be asked: what it will do
    reads: tuple[str, ...] = _LIMITS  # the case's settings that the answer depends on; prices may only value it
    plans_ahead: bool = False  # it reads the stages too
    lacking: Callable[[Case], list[Fault]] = lambda case: []

    @property
    def is_quick(self) -> bool:
        """Then it starts by itself on the Overview, and `distcore report` runs it."""
        return not self.promise

    def option(self, name: str) -> Option:
        return next(option for option in self.options if option.name == name)

    def request(self, case: Case, chosen: Mapping[str, Any] | None = None) -> Request:
        """With defaults for what is not chosen, and without the options that do not apply."""
        values = {option.name: option.value_in(case, chosen or {}) for option in self.options}
        return Request(self, case, {o.name: values[o.name] for o in self.options if o.applies(case, values)})


@dataclass(frozen=True, eq=False)
class Request:
    """All that a result comes from. Two are equal if they ask for the same answer."""

    study: Study
    case: Case
    options: Options

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Request) and self._essence() == other._essence()

    def _essence(self) -> tuple[Any, ...]:
        values = [getattr(self.case.settings, name) for name in self.study.reads]
        return self.study, self.options, values, data_digest(self.case, self.study.plans_ahead)

    def solve(
        self, stop: threading.Event | None = None, on_progress: Callable[..., None] | None = None, **how: Any
    ) -> Any:
        """`how` is for arguments that do not change the question, such as the number of workers."""
        return self.study.solve(self.case, **self.options, **how, stop=stop, on_progress=on_progress)


@dataclass(frozen=True, eq=False)
class Run:
    """A result with its inputs: what is shown, pinned, reported and saved."""

    request: Request
    result: Any  # None for a saved one that today's rules cannot work out again
    outdated: tuple[str, ...] = ()  # why a saved result no longer passes the checks
    from_release: bool = False  # it was computed by the rules of version 1 of the study file
    as_saved: Mapping[str, Any] | None = None  # then its options and result, which are saved again unchanged


def warm_up() -> None:
    """Compile every study's kernels, or load them from the cache: those that the Overview shows first."""
    for module in (hosting, comparison, restoration, expansion, feeders):
        module.warm_up()


def _signed(power_factor: float, reactive: str) -> float:
    return -power_factor if reactive == "absorbing" and power_factor < 1 else power_factor


def _compare_dg(case: Case, *, power_factor: float, reactive: str = "", **more: Any) -> DgComparison:
    return compare_dg(case, power_factor=_signed(power_factor, reactive), **more)


def _host(
    case: Case, *, search: bool, demand_scale: float | None, power_factor: float, reactive: str = "", **more: Any
) -> Hosting:
    shared = {name: more.pop(name) for name in ("reverse_flow", "stop")}
    shared["demand_scale"] = 1 if demand_scale is None else demand_scale
    shared["power_factor"] = _signed(power_factor, reactive)
    best = hosting_switching(case, **shared) if search else None
    hosting = hosting_capacity(case, open_lines=best.open_lines if best else None, **shared, **more)
    return replace(hosting, switching=best)


def _plan_feeders(case: Case, *, pairs: list[list[str]], **more: Any) -> FeederPlan:
    return plan_feeders(case, pairs=pairs or None, **more)


RECONFIGURATION = Study(
    "reconfiguration",
    "Reconfiguration",
    "Which switches should be open?",
    reconfigure,
    settings.RECONFIGURATION,
    reads=(*_LIMITS, "loss_factor"),
)
RESTORATION = Study(
    "restoration", "Restoration", "How is supply restored after a fault?", restore, settings.RESTORATION
)
RELIABILITY = Study(
    "reliability",
    "Reliability",
    "Which faults leave customers dark?",
    contingency,
    settings.RELIABILITY,
    reads=(*_LIMITS, "switching_h", "load_factor"),
)
FEEDERS = Study(
    "feeders",
    "Feeders",
    "Where should primary feeders run?",
    _plan_feeders,
    settings.FEEDERS,
    promise="Finds and ranks routes between the substations.",
    plans_ahead=True,
    lacking=lacking_for_feeders,
)
EXPANSION = Study(
    "expansion",
    "Expansion",
    "What will growth cost?",
    expand,
    settings.EXPANSION,
    promise="Plans what to build, where and when.",
    reads=(*_LIMITS, "interest_rate", "energy_price_per_kwh", "loss_factor"),
    plans_ahead=True,
    lacking=lacking_for_expansion,
)
DG = Study("dg", "DG levels", "How much local generation (DG) fits?", _compare_dg, settings.DG)
HOSTING = Study("hosting", "Hosting capacity", "Where is there room for a generator?", _host, settings.HOSTING)

STUDIES = {study.name: study for study in (RECONFIGURATION, RESTORATION, RELIABILITY, DG, HOSTING, FEEDERS, EXPANSION)}
