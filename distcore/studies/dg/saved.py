"""DG levels in a study file: the switching at each point, and what random placements gave."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import pandas as pd

from distcore.arrays import Array
from distcore.io.entries import Entry
from distcore.io.study_file import Stored
from distcore.optimization.switching.problem import define_problem
from distcore.studies.base import Request
from distcore.studies.dg.conditions import PRESENT, DgSnapshot, to_check
from distcore.studies.dg.headroom import first_breach, may_operate
from distcore.studies.dg.saved_breaches import (
    breach_from,
    check_breach,
    demand_key,
    demand_names,
    power_factor_of,
    stored_breach,
)
from distcore.studies.dg.solve import (
    AS_SWITCHED,
    RECONFIGURED,
    TIES_CLOSED,
    DgComparison,
    DgInternals,
    conditions_of,
    row_of,
    tabulated,
)
from distcore.studies.saved_checks import closed_but

_WAYS = {"as_switched": AS_SWITCHED, "reconfigured": RECONFIGURED, "ties_closed": TIES_CLOSED}
_SAMPLED = (
    *(
        f"{figure}{band}"
        for figure in ("losses_kw", "vmin_pu", "vmax_pu", "highest_loading", "reverse_kw", "violations")
        for band in ("", "_p5", "_p95")
    ),
    "violation_probability",
)


def stored(result: DgComparison) -> Stored:
    first, points = next(iter(result.internals.tabulated.values())), []
    for row in result.table.to_dict("records"):
        way = next(key for key, words in _WAYS.items() if words == row["operation"])
        point = {"penetration": row["penetration"], "demand": demand_key(row["condition"]), "operation": way}
        if way == "reconfigured":
            closed = result.internals.switching[row["penetration"], row["condition"], RECONFIGURED]
            point["open_lines"] = None if closed is None else first.network.open_ids(closed)
        if len(first.added) > 1:
            point["samples"] = {name: row[name] for name in ("converged", *_SAMPLED)}
        points.append(point)
    return {
        "seconds": result.seconds,
        "first_breach": stored_breach(result.first_breach),
        "reconfigured_breach": stored_breach(result.reconfigured_breach),
        "reconfigured_open_lines": result.reconfigured_open_lines,
        "points": points,
    }


def rebuilt(stored: Entry, request: Request) -> DgComparison:
    case, options = request.case, request.options
    drawn = options["light_demand"], options.get("samples", 1), options.get("seed", 0)
    every = conditions_of(case, options["placement"], options.get("buses", ()), power_factor_of(request), *drawn)
    # The release's table has the existing generators at their present output throughout.
    found = tabulated([each for each in every if each.generators == PRESENT or not stored.from_release])
    conditions, checked = {demand_key(condition.name): condition for condition in found}, to_check(every)
    network, switchable = found[0].network, define_problem(case, dispatch=False).switchable
    levels, switching, rows = set(map(float, options["levels"])), {}, []
    for point in stored["points"].each():
        level, condition = point["penetration"].number(), conditions[point["demand"].choice(conditions)]
        key = level, condition.name, _WAYS[point["operation"].choice(_WAYS)]
        point.require(level in levels and key not in switching, "It is there twice, or is no level of the options.")
        closed: Array | None = network.closed | switchable if key[2] == TIES_CLOSED else network.closed
        if key[2] == RECONFIGURED:
            closed = None if point["open_lines"].is_blank else closed_but(point["open_lines"], network, switchable)
        figures = _sampled(point["samples"]) if len(condition.added) > 1 else row_of(condition, closed, level)
        switching[key] = closed
        rows.append(dict(zip(("penetration", "condition", "operation"), key, strict=True)) | figures)
    unsearched = sum(way != RECONFIGURED for *_, way in switching)
    stored["points"].require(0 < unsearched == 2 * len(levels) * len(conditions), "Some are missing.")
    names = demand_names(condition.name for condition in found)
    first, further = (breach_from(stored[name], network, names) for name in ("first_breach", "reconfigured_breach"))
    is_repeatable = len(found[0].added) == 1  # another NumPy may draw other random placements
    if is_repeatable or stored.from_release:
        check_breach(stored["first_breach"], first, checked, network.closed, max(levels))
    best = None
    if stored.from_release and first and (not further or further.penetration > first.penetration):
        searched = [closed for (*_, way), closed in switching.items() if way == RECONFIGURED and closed is not None]
        best = _one_that_holds(stored, searched, checked, further.penetration if further else max(levels))
    elif not stored.from_release and not (lines := stored["reconfigured_open_lines"]).is_blank:
        best = closed_but(lines, network, switchable)
        lines.require(may_operate(network, best), "This switching has a loop, or cuts off or backfeeds a bus.")
        if is_repeatable:
            check_breach(stored["reconfigured_breach"], further, checked, best, max(levels))
    elif not stored.from_release:
        stored["reconfigured_breach"].require(further == first, "No switching is given for it.")
    return DgComparison(
        pd.DataFrame(rows).sort_values("penetration", kind="stable", ignore_index=True),
        first,
        further,
        options["placement"] == "existing",
        stored["seconds"].number(),
        None if best is None else tuple(network.open_ids(best)),
        DgInternals(case, {condition.name: condition for condition in found}, checked, switching),
    )


def _one_that_holds(
    stored: Entry, switchings: Iterable[Array], checked: Sequence[DgSnapshot], penetration: float
) -> Array | None:
    """The release took another switching for each demand, and kept only those of its table."""
    for closed in {closed.tobytes(): closed for closed in switchings}.values():
        if not first_breach(checked, closed, penetration) and may_operate(checked[0].network, closed):
            return closed
    stored.outdate(
        f"It says that reconfiguration takes DG to {penetration:,.0f} %, but none of its switchings holds up to there "
        "at every demand and without that generation."
    )
    return None


def _sampled(stored: Entry) -> Stored:
    converged = stored["converged"].flag()
    return {"converged": converged} | {name: stored[name].number_or(math.nan, -1e-6) for name in _SAMPLED}
