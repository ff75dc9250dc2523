"""From a profile sheet, wide or long, to its series in equal steps and in the units of the file."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from distcore.arrays import Array
from distcore.case.profile_table import Profiles, checked_profiles, typical_step_s
from distcore.errors import InputError, ValidationIssue
from distcore.io.profiles.columns import Columns, read_columns
from distcore.io.profiles.headers import UNITS, Unit, is_value_word, split_unit
from distcore.io.profiles.layout import Layout, find_layout
from distcore.io.profiles.time_columns import TimeReader, Times
from distcore.io.profiles.times import DAY_S, is_clock, split_stamp, without_clock_changes
from distcore.io.upload import Source, Upload
from distcore.words import counted, listed, quoted

KVAR_SUFFIX = " kvar"  # of the series that has the reactive power of another
_CHANNEL = re.compile(rf"(.+?)[ _.:-]+(?:(?:re)?active[ _])?(import|export)({KVAR_SUFFIX})?", re.IGNORECASE)


class Block(NamedTuple):
    """Series that have the same times."""

    sheet: str
    profiles: Profiles
    units: list[Unit | None]
    headers: list[str]  # as typed, with the unit


@dataclass
class _Series:
    name: str
    header: str
    unit: Unit | None
    rows: Array  # positions in the columns
    values: Array
    clock_s: Array | float = 0.0  # to add to the time of each row


def read_blocks(
    source: Source, upload: Upload, followed: Collection[str], converted: list[str], ignored: list[str]
) -> list[Block]:
    if source.error:
        raise source.error
    layout = find_layout(source.head, followed)
    if layout is None or not layout.values:
        problem = "No column holds times." if layout is None else "No column holds numbers under a header."
        remedy = "Give a column time, with dates and times or with hours from 0, and a column for each profile."
        raise InputError.of(problem, remedy, source.name)
    columns = read_columns(source, layout, upload)
    _drop_other_rows(columns, layout, source.name, ignored)
    if len(columns.rows) < 2 - layout.is_day_by_row:
        raise InputError.of("A profile needs at least two steps.", "Add a row for each step.", source.name)
    times = TimeReader(columns, layout, source.name, converted).read()
    numbers = {place: columns.numbers(place) for place in layout.values}
    empty = [p for p in numbers if np.isnan(numbers[p][0]) and not pc.any(pc.not_equal(columns.cells[p], "")).as_py()]
    if unused := [quoted(layout.headers[place]) for place in (*layout.texts, *empty)]:
        ignored.append(f"In {quoted(source.name)}, columns without numbers were ignored: {listed(unused)}.")
    numbers = {place: values for place, values in numbers.items() if place not in empty}
    issues = _cell_issues(columns, layout, numbers, source.name)
    groups: dict[bytes, list[tuple[_Series, Array]]] = {}
    for series in _net_of_exports(list(_series(columns, layout, numbers, source.titles[0])), followed, converted):
        seconds = times.seconds[series.rows] + series.clock_s
        group = groups.setdefault(seconds.tobytes(), [])
        group.append((series, group[0][1] if group else seconds))
    blocks = []
    for group in groups.values():
        try:
            blocks.append(_block([series for series, _ in group], group[0][1], times, columns, source.name, converted))
        except InputError as error:
            whose = f"In {quoted(group[0][0].name)}: " if len(groups) > 1 else ""
            column = layout.headers[times.place]
            issues += (replace(f, problem=whose + f.problem, column=column if f.row else "") for f in error.faults)
            if len(issues) > 5:
                break
    if issues or not blocks:
        raise InputError(issues or [ValidationIssue("No column holds numbers.", "Fill them in.", source.name)])
    return blocks


def _drop_other_rows(columns: Columns, layout: Layout, sheet: str, ignored: list[str]) -> None:
    """Repeated headers, as in monthly exports that were joined, and the totals and notes below the last step."""
    texts, codes = columns.coded(place := layout.times[0])
    is_header = np.array([text == layout.headers[place] != "" for text in texts], bool)[codes]
    has_digits = np.array(
        [bool(re.search(r"\d", text)) and not re.match(r"[^\W\d]{4,}.*: ", text) for text in texts], bool
    )[codes]
    is_below = np.arange(len(codes)) > np.flatnonzero(has_digits).max(initial=-1)
    is_below &= np.array([bool(text) for text in texts], bool)[codes] | (is_below.sum() == 1)
    if (dropped := is_header | is_below).any():
        rows = listed(columns.rows[dropped], 5)
        ignored.append(f"In {quoted(sheet)}, rows without a time were ignored as headers, totals or notes: {rows}.")
        columns.keep(~dropped)


def _cell_issues(columns: Columns, layout: Layout, numbers: dict[int, Array], sheet: str) -> list[ValidationIssue]:
    """One issue for all cells that are no numbers. It makes them 0, so that the times can still be checked."""
    bad = {place: at for place, values in numbers.items() if len(at := np.flatnonzero(~(np.abs(values) < 1e12)))}
    if not bad:
        return []
    place, rows = min(bad, key=lambda place: bad[place][0]), np.unique(np.concatenate(list(bad.values())))
    problem, remedy = columns.why_no_number(place, int(rows[0]))
    if more := sum(map(len, bad.values())) - 1:
        problem += (
            f" A number is lacking in {counted(more, 'more cell')}; the rows are {listed(columns.rows[rows], 5)}."
        )
    numbers.update({place: np.zeros(len(columns.rows)) for place in bad})
    return [ValidationIssue(problem, remedy, sheet, int(columns.rows[rows[0]]), layout.headers[place])]


def _series(columns: Columns, layout: Layout, numbers: dict[int, Array], title: str) -> Iterator[_Series]:
    if layout.name is None:
        parts = {"": np.arange(len(columns.rows))}
    else:
        names, codes = columns.coded(layout.name)
        distinct = {name: code for code, name in enumerate(dict.fromkeys(names))}
        codes = np.array([distinct[name] for name in names], np.int32)[codes]
        parts = dict(zip(distinct, np.split(codes.argsort(kind="stable"), np.bincount(codes).cumsum()), strict=False))
    units, unit_codes = (
        columns.coded(layout.unit) if layout.unit is not None else ([""], np.zeros(len(columns.rows), int))
    )
    for key, rows in parts.items():
        key_name, key_unit = split_unit(key)
        stated = [units[code] for code in np.unique(unit_codes[rows])] if layout.unit is not None else [""]
        if (layout.name is not None and not key) or len(stated) > 1 or (stated[0] and stated[0].lower() not in UNITS):
            problem = "The cell is empty." if len(stated) == 1 and not stated[0] else f"The unit is {listed(stated)}."
            remedy = "Give each row the name of its profile, and each profile one unit: pu, %, kW, MW, kWh or kvar."
            raise InputError([ValidationIssue(problem, remedy, title, int(columns.rows[rows[0]]))])
        key_unit = key_unit or UNITS.get(stated[0].lower())
        if layout.is_day_by_row:
            clocks = {p: split_stamp(layout.headers[p]).clock_s for p in numbers if is_clock(layout.headers[p])}
            clock_s = np.array(list(clocks.values()), float)
            if len(clock_s) and clock_s[0] > 0 and clock_s[-1] % DAY_S == 0:  # from 00:15 to 24:00, the ends of steps
                clock_s = np.r_[0, clock_s[:-1]]
            values = np.array([numbers[place][rows] for place in clocks]).T.ravel()
            name, unit = split_unit(key or title)
            yield _Series(name, name, unit or key_unit, rows.repeat(len(clocks)), values, np.tile(clock_s, len(rows)))
            continue
        measures = {place: split_unit(layout.headers[place]) for place in numbers}
        if key:  # columns of flags or counters stand beside the readings
            measures = {p: m for p, m in measures.items() if m[1] or is_value_word(m[0])} or measures
        kinds = [unit.kind if unit else "" for _, unit in measures.values()]
        for place, (name, unit) in measures.items():
            is_only = bool(key) and kinds.count(unit.kind if unit else "") == 1
            name = key_name if is_only else f"{key_name} {name}".strip() or title
            unit = unit or key_unit
            name += KVAR_SUFFIX if unit and unit.kind == "kvar" else ""
            values = numbers[place][rows] if key else numbers[place]
            yield _Series(name, key if is_only else "" if key else layout.headers[place], unit, rows, values)


def _net_of_exports(every: list[_Series], followed: Collection[str], converted: list[str]) -> list[_Series]:
    """A meter's import and export channels become one series, unless the case names either."""
    channels: dict[str, dict[str, _Series]] = {}
    for series in every:
        if series.unit and (match := _CHANNEL.fullmatch(series.name)):
            channels.setdefault(match[1] + (match[3] or ""), {})[match[2].lower()] = series
    gone, names = set(), []
    for name, pair in channels.items():
        taken, given = pair.get("import"), pair.get("export")
        if not (taken and given and taken.unit == given.unit and np.array_equal(taken.rows, given.rows)):
            continue
        if not any(text in followed for series in (taken, given) for text in (series.name, series.header)):
            taken.name, taken.header, taken.values = name, "", taken.values - np.abs(given.values)
            gone.add(id(given))
            names.append(quoted(name))
    if names:
        converted.append(f"Each meter's export was subtracted from its import: {listed(names, 4)}.")
    return [series for series in every if id(series) not in gone]


def _block(
    group: list[_Series], seconds: Array, times: Times, columns: Columns, sheet: str, converted: list[str]
) -> Block:
    order = np.arange(len(seconds))
    if (np.diff(seconds) < 0).sum() > len(seconds) / 2:  # the latest comes first
        order = order[::-1]
    seconds = local = seconds[order]
    if times.wraps:
        seconds = seconds + DAY_S * np.r_[0, np.diff(seconds) < 0].cumsum()
    if times.is_local and (seconds := without_clock_changes(local)) is not local:
        converted.append(f"The clock changes in {quoted(sheet)} were taken out, and its times are in standard time.")
    by_time = seconds.argsort(kind="stable")
    order, seconds = order[by_time], seconds[by_time]
    values = np.empty((len(group), len(order)))
    for row, series in zip(values, group, strict=True):
        row[:] = series.values[order]
    rows, names = columns.rows[group[0].rows[order]], [series.name for series in group]
    shown = local[by_time] if times.is_local else seconds
    seconds = seconds - (typical_step_s(seconds) if times.marks_end and np.isfinite(seconds).all() else 0)
    profiles = checked_profiles(seconds, times.is_dated, names, values.T, rows, sheet, shown)
    return Block(sheet, profiles, [series.unit for series in group], [series.header for series in group])
