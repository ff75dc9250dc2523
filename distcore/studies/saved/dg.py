"""DG levels in a study file: the switching at each point, and what random placements gave."""

from __future__ import annotations

import math
from collections.abc import Collection

import pandas as pd

from distcore.compiled import Array
from distcore.io.entries import Entry
from distcore.io.study_file import Stored
from distcore.studies.dg.comparison import AS_SWITCHED, RECONFIGURED, TIES_CLOSED, DgComparison, conditions_of, row_of
from distcore.studies.registry import Request
from distcore.studies.saved.breaches import breach_from, check_breach, power_factor_of, stored_breach
from distcore.studies.saved.switches import closed_but
from distcore.studies.switching.problem import define_problem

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
    names, points = list(result._conditions), []
    keys = dict(zip(names, _condition_keys(result._case.table("levels")["level"]), strict=True))
    first = result._conditions[names[0]]
    for row in result.table.to_dict("records"):
        way = next(key for key, words in _WAYS.items() if words == row["operation"])
        point = {"penetration": row["penetration"], "demand": keys[row["condition"]], "operation": way}
        if way == "reconfigured":
            closed = result._switching[row["penetration"], row["condition"], RECONFIGURED]
            point["open_lines"] = None if closed is None else first.network.open_ids(closed)
        if len(first.added) > 1:
            point["samples"] = {name: row[name] for name in ("converged", *_SAMPLED)}
        points.append(point)
    return {
        "seconds": result.seconds,
        "first_breach": stored_breach(result.first_breach, keys),
        "reconfigured_breach": stored_breach(result.reconfigured_breach, keys),
        "points": points,
    }


def _condition_keys(levels: Collection[str]) -> list[str]:
    """In the order of `conditions_of`, whose own names are for reading and may change."""
    return ["peak", "light", *(f"level {level}" for level in levels)]


def rebuilt(stored: Entry, request: Request) -> DgComparison:
    case, options = request.case, request.options
    drawn = options["light_demand"], options.get("samples", 1), options.get("seed", 0)
    found = conditions_of(case, options["placement"], options.get("buses", ()), power_factor_of(request), *drawn)
    conditions = dict(zip(_condition_keys(case.table("levels")["level"]), found, strict=True))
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
    names = {key: condition.name for key, condition in conditions.items()}
    first, further = (breach_from(stored[name], network, names) for name in ("first_breach", "reconfigured_breach"))
    if len(found[0].added) == 1:
        check_breach(stored["first_breach"], first, found, network.closed, max(levels))
    return DgComparison(
        pd.DataFrame(rows).sort_values("penetration", kind="stable", ignore_index=True),
        first,
        further,
        options["placement"] == "existing",
        stored["seconds"].number(),
        case,
        {condition.name: condition for condition in found},
        switching,
    )


def _sampled(stored: Entry) -> Stored:
    converged = stored["converged"].flag()
    return {"converged": converged} | {name: stored[name].number_or(math.nan, -1e-6) for name in _SAMPLED}
