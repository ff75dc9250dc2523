"""What a running study has to say."""

from __future__ import annotations

from typing import Any, NamedTuple

from distcore.studies.clock import gap_between
from distcore.studies.registry import Request
from distcore.views import contingency
from distcore.views.sentences import gap_percent, kilowatts, money
from distcore.words import counted

_DOING = {"dg": "Comparing the levels", "hosting": "Adding generation at each bus in turn"}


class Underway(NamedTuple):
    title: str
    detail: str
    share_done: float


def progress_of(request: Request, reported: Any, elapsed_s: float) -> Underway:
    """`reported` is what the study last gave to `on_progress`, as a tuple if it gave several values, or None."""
    name, spent = request.study.name, min(elapsed_s / request.options.get("time_limit_s", float("inf")), 1)
    if reported is None:
        return Underway("Starting", "After installing, preparing the solvers takes a minute or two, once.", 0)
    if name in _DOING:
        return Underway(_DOING[name], "", reported)
    if name == "feeders":
        return Underway("Planning feeders", f"{reported[0]}.", reported[1])
    if name == "reliability":
        is_planned = reported.planned_count == reported.fault_count
        title = contingency.headline(request.case, reported) if is_planned else "Restoring each fault in turn"
        share = (reported.planned_count + reported.proved_count) / max(2 * reported.fault_count, 1)
        return Underway(title, contingency.progress_sentence(reported), share)
    if name == "restoration":
        best = f"Best so far: {kilowatts(reported[0])} dark after {counted(reported[1], 'operation')}"
        return Underway(best, "Looking for a better plan, or the proof that there is none.", spent)
    is_plan = name == "expansion"
    value, bound = (reported.total_cost, reported.bound) if is_plan else (reported.losses_kw, reported.bound_kw)
    if value is None:
        sought = "plan within the limits and budgets" if is_plan else "switching within the limits"
        return Underway(f"Searching for a {sought}", "None has been found yet.", spent)
    currency, gap = request.case.settings.currency, gap_between(value, bound)
    best = f"{money(value, currency)} in today's money" if is_plan else f"{kilowatts(value)} of losses"
    proof = "There is no bound yet." if gap is None else f"Now narrowing the gap of {gap_percent(gap)}."
    return Underway(f"Best so far: {best}", f"Checked by AC power flow. {proof}", spent)
