"""DG levels in a study file: the switching at each point, and what random placements gave."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from msgspec import UNSET, Meta, UnsetType, defstruct, structs

from distcore.arrays import Array
from distcore.io.records import Location, NonNegative, Record
from distcore.network.model import Network
from distcore.network.snapshots import LIGHT_SHARE
from distcore.optimization.switching.problem import define_problem
from distcore.studies.base import Request
from distcore.studies.dg.remedies import REMEDY_KEYS
from distcore.studies.dg.result import AS_SWITCHED, FIGURES, RECONFIGURED, TIES_CLOSED, DgComparison, DgInternals
from distcore.studies.dg.solve import conditions_of, row_of, spread_of, tabulated, with_year
from distcore.studies.dg.yearly import Switchings, compare_remedies
from distcore.studies.hosting.conditions import PEAK, PRESENT, DgSnapshot, to_check
from distcore.studies.hosting.headroom import first_breach
from distcore.studies.hosting.options import signed_power_factor
from distcore.studies.hosting.saved_breaches import (
    SavedBreach,
    breach_from_record,
    breach_to_record,
    check_breach,
    demand_key,
    demand_names,
)
from distcore.studies.hosting.switching import may_operate
from distcore.studies.saved_checks import closed_except

_OPERATIONS = {"as_switched": AS_SWITCHED, "reconfigured": RECONFIGURED, "ties_closed": TIES_CLOSED}
_SAMPLED = (*(f"{figure}{band}" for figure in FIGURES for band in ("", "_p5", "_p95")), "violation_probability")
_Sampled = Annotated[float, Meta(ge=-1e-6, le=1e100)] | None
_SavedSamples: Any = defstruct(
    "SavedSamples", [("converged", bool), *((name, _Sampled) for name in _SAMPLED)], bases=(Record,)
)


class SavedPoint(Record):
    penetration: NonNegative
    demand: str
    operation: Literal["as_switched", "reconfigured", "ties_closed"]
    open_lines: list[str] | UnsetType | None = UNSET  # if reconfigured; None if no switching was found
    samples: _SavedSamples | UnsetType = UNSET  # with random placement


class SavedYear(Record):
    """The decisions only. All figures are worked out again."""

    remedies: list[Literal["none", "switching", "tap_control", "volt_var", "curtailment"]]  # those studied
    open_lines: list[list[str]]  # of the remedy switching, by level from the lowest


class SavedDgComparison(Record):
    seconds: NonNegative
    first_breach: SavedBreach | None
    reconfigured_breach: SavedBreach | None
    points: list[SavedPoint]
    reconfigured_open_lines: list[str] | None = None  # not in version 1
    year: SavedYear | UnsetType = UNSET  # with profiles
    is_complete: bool = True


RECORD = SavedDgComparison


def to_record(result: DgComparison) -> SavedDgComparison:
    first, points = next(iter(result.internals.tabulated.values())), []
    for row in result.table.to_dict("records"):
        operation = next(key for key, words in _OPERATIONS.items() if words == row["operation"])
        point = {"penetration": row["penetration"], "demand": demand_key(row["condition"]), "operation": operation}
        if operation == "reconfigured":
            closed = result.internals.switching[row["penetration"], row["condition"], RECONFIGURED]
            point["open_lines"] = None if closed is None else first.network.open_ids(closed)
        if len(first.added) > 1:
            point["samples"] = _SavedSamples(row["converged"], *(row[name] for name in _SAMPLED))
        points.append(SavedPoint(**point))
    first_breach, further = breach_to_record(result.first_breach), breach_to_record(result.reconfigured_breach)
    given: dict[str, Any] = {"first_breach": first_breach, "reconfigured_breach": further, "year": UNSET}
    if year := result.year:
        open_lines = [year.open_lines(level) or [] for level in year.curve().index] if year.switchings else []
        remedies: Any = [REMEDY_KEYS[remedy] for remedy in year.fits]
        given = {"first_breach": None, "reconfigured_breach": None, "year": SavedYear(remedies, open_lines)}
    return SavedDgComparison.of(result, points=points, **given)


def from_record(saved: SavedDgComparison, request: Request, at: Location) -> DgComparison:
    case, options = request.case, signed_power_factor(request.options)
    drawn = options.get("light_demand", LIGHT_SHARE), options.get("samples", 1), options.get("seed", 0)
    placed = options["placement"], options.get("buses", ()), options["power_factor"]
    every = conditions_of(case, *placed, *drawn, options.get("profiles", False))
    if options.get("profiles"):
        return _over_profiles(saved, request, every[:1], at)
    # Version 1's table has the existing generators at their present output throughout.
    found = tabulated([each for each in every if each.generators == PRESENT or not at.from_release])
    network, switchable, checked = found[0].network, define_problem(case, dispatch=False).switchable, to_check(every)
    levels = set(map(float, options["levels"]))
    table, switching = _points(saved.points, found, levels, switchable, at["points"])
    names = demand_names(condition.name for condition in found)
    first = breach_from_record(saved.first_breach, network, names, at["first_breach"])
    further = breach_from_record(saved.reconfigured_breach, network, names, at["reconfigured_breach"])
    is_repeatable = len(found[0].added) == 1  # another NumPy may draw other random placements
    if is_repeatable or at.from_release:
        check_breach(first, checked, network.closed, max(levels), at["first_breach"])
    best = None
    if at.from_release:
        if first and (not further or further.penetration > first.penetration):
            searched = [closed for (*_, way), closed in switching.items() if way == RECONFIGURED and closed is not None]
            best = _one_that_holds(searched, checked, further.penetration if further else max(levels), at)
    elif saved.reconfigured_open_lines is None:
        at["reconfigured_breach"].require(further == first, "No switching is given for it.")
    else:
        best = _operable(saved.reconfigured_open_lines, network, switchable, at["reconfigured_open_lines"])
        if is_repeatable:
            check_breach(further, checked, best, max(levels), at["reconfigured_breach"])
    return DgComparison(
        table,
        first,
        further,
        options["placement"] == "existing",
        saved.seconds,
        None if best is None else tuple(network.open_ids(best)),
        DgInternals(case, {condition.name: condition for condition in found}, checked, switching),
        is_complete=saved.is_complete,
    )


def _operable(open_lines: list[str], network: Network, switchable: Array, at: Location) -> Array:
    closed = closed_except(open_lines, network, at, switchable)
    is_safe = np.array_equal(closed, network.closed) or may_operate(network, closed)
    at.require(is_safe, "This switching has a loop, or cuts off or backfeeds a bus.")
    return closed


def _over_profiles(saved: SavedDgComparison, request: Request, at_peak: list[DgSnapshot], at: Location) -> DgComparison:
    case, options, network = request.case, request.options, at_peak[0].network
    if saved.year is UNSET:
        raise at.error("The entry 'year' is missing.")
    levels, switchable = sorted(set(map(float, options["levels"]))), define_problem(case, dispatch=False).switchable
    table, switching = _points(saved.points, at_peak, set(levels), switchable, at["points"])
    studied, switchings = saved.year.remedies, None
    if "switching" in studied:
        at_lines, most = at["year"]["open_lines"], network.closed
        at_lines.require(len(saved.year.open_lines) == len(levels), "There must be one switching for each level.")
        by_level = (_operable(ids, network, switchable, at_lines[n]) for n, ids in enumerate(saved.year.open_lines, 1))
        if saved.reconfigured_open_lines is not None:
            most = _operable(saved.reconfigured_open_lines, network, switchable, at["reconfigured_open_lines"])
        switchings = Switchings(most, dict(zip(levels, by_level, strict=True)))
    spread = spread_of(case, at_peak, options["placement"], options.get("new_profile"))
    share = options["curtailment"]
    year = compare_remedies(spread, levels, share, lambda: switchings, lambda it: REMEDY_KEYS[it] in studied)
    internals, counts_own = DgInternals(case, {PEAK: at_peak[0]}, (), switching), options["placement"] == "existing"
    result = DgComparison(table, None, None, counts_own, saved.seconds, None, internals, is_complete=saved.is_complete)
    return with_year(result, year)


def _points(
    saved: list[SavedPoint], found: Sequence[DgSnapshot], levels: set[float], switchable: Array, at: Location
) -> tuple[pd.DataFrame, dict[tuple[float, str, str], Array | None]]:
    """The table, and the closed lines by penetration, demand and operation."""
    conditions, network = {demand_key(condition.name): condition for condition in found}, found[0].network
    switching: dict[tuple[float, str, str], Array | None] = {}
    rows = []
    for position, point in enumerate(saved, 1):
        at[position]["demand"].require_one_of(point.demand, conditions)
        condition = conditions[point.demand]
        key = point.penetration, condition.name, _OPERATIONS[point.operation]
        is_expected = point.penetration in levels and key not in switching
        at[position].require(is_expected, "It is there twice, or is no level of the options.")
        switching[key] = closed = _closed_at(point, network, switchable, at[position])
        if len(condition.added) == 1:
            figures = row_of(condition, closed, point.penetration)
        elif point.samples is UNSET:
            raise at[position].error("The entry 'samples' is missing.")
        else:
            figures = {name: math.nan if x is None else x for name, x in structs.asdict(point.samples).items()}
        rows.append(dict(zip(("penetration", "condition", "operation"), key, strict=True)) | figures)
    unsearched = sum(point.operation != "reconfigured" for point in saved)
    at.require(0 < unsearched == 2 * len(levels) * len(conditions), "Some are missing.")
    return pd.DataFrame(rows).sort_values("penetration", kind="stable", ignore_index=True), switching


def _closed_at(point: SavedPoint, network: Network, switchable: Array, at: Location) -> Array | None:
    if point.operation != "reconfigured":
        return network.closed | switchable if point.operation == "ties_closed" else network.closed
    if point.open_lines is UNSET:
        raise at.error("The entry 'open_lines' is missing.")
    return None if point.open_lines is None else closed_except(point.open_lines, network, at["open_lines"], switchable)


def _one_that_holds(
    switchings: Iterable[Array], checked: Sequence[DgSnapshot], penetration: float, at: Location
) -> Array | None:
    """Version 1 took another switching for each demand, and kept only those of its table."""
    for closed in {closed.tobytes(): closed for closed in switchings}.values():
        if not first_breach(checked, closed, penetration) and may_operate(checked[0].network, closed):
            return closed
    at.outdate(
        f"It says that reconfiguration takes DG to {penetration:,.0f} %, but none of its switchings holds up to there "
        "at every demand and without that generation."
    )
    return None
