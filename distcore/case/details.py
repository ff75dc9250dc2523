"""Joins tables of further columns to the rows of the buses and lines: by id, by both ends, or by row."""

from __future__ import annotations

from collections import Counter

import pandas as pd

from distcore.case.parsing import SHEET_ROWS, Frames, ImportLog
from distcore.case.vocabulary import READABLE
from distcore.words import counted, listed, quoted

DETAILS_OF = {"buses": "bus_details", "lines": "line_details"}
_ENDS = ["from_bus", "to_bus"]


def key_columns(table: str, given: set[str]) -> list[str]:
    """The columns by which a table of details is joined, of those that it has. Without any it is joined by row."""
    keys = ([["bus"]] if table == "bus_details" else [_ENDS, ["line"]]) + [[]]
    return next(key for key in keys if set(key) <= given)


def join_details(tables: Frames, main: str, log: ImportLog) -> None:
    """Fill the blanks of the buses or lines. Each sheet of details is joined on its own."""
    name = DETAILS_OF[main]
    details = tables.pop(name, None)
    if details is None or main not in tables:
        return
    for sheet in sheets_of(details):
        key = key_columns(name, set(sheet.columns))
        sheet = sheet.drop_duplicates() if key else _first_copy(sheet, len(tables[main]))
        if (rows := _rows_meant(sheet, key, tables[main], name, main, log)) is None:
            continue
        columns = [column for column in sheet.columns if column not in key]
        for column in columns:
            _fill(tables[main], column, sheet[column][rows.index], rows, name, main, log)
        how = f"by {listed(key)}" if key else "by row"
        log.converted.append(f"From {name}, {listed(columns)} went to {main}, {how}.")
        log.headers[main] = {c: text for c, text in log.headers[name].items() if c not in key} | log.headers[main]


def sheets_of(frame: pd.DataFrame) -> list[pd.DataFrame]:
    """The sheets of a parsed table, each with just the columns in which it has a value."""
    sheets = (sheet for _, sheet in frame.groupby(frame.index // SHEET_ROWS))
    return [sheet.loc[:, (sheet.notna() & (sheet != "")).any()] for sheet in sheets]


def _first_copy(sheet: pd.DataFrame, count: int) -> pd.DataFrame:
    """The first rows of a sheet that holds them several times over."""
    copies = len(sheet) // count if count and len(sheet) % count == 0 else 1
    first = sheet.iloc[:count]
    is_repeated = copies > 1 and pd.concat([first] * copies).set_axis(sheet.index).equals(sheet)
    return first if is_repeated else sheet


def _keys(frame: pd.DataFrame, key: list[str]) -> list[tuple[str, ...]]:
    return [tuple(sorted(parts)) for parts in frame[key].itertuples(index=False)]


def _rows_meant(
    sheet: pd.DataFrame, key: list[str], frame: pd.DataFrame, name: str, main: str, log: ImportLog
) -> pd.Series | None:
    """For each row of the sheet, the row of the main table. A row that has none is an error."""
    if not key:
        if len(sheet) == len(frame):
            return pd.Series(frame.index, sheet.index)
        problem = f"It names no ids, and has {counted(len(sheet), 'row')} where {main} has {len(frame):,}."
        log.error(problem, "Add a column of ids.", name, sheet.index[0])
        return None
    by_key: dict[tuple[str, ...], list[int]] = {}
    for row, parts in zip(frame.index, _keys(frame, key), strict=True):
        by_key.setdefault(parts, []).append(row)
    pairs, seen, counts = [], Counter[tuple[str, ...]](), Counter(_keys(sheet, key))
    for row, parts in zip(sheet.index, _keys(sheet, key), strict=True):
        if not (rows := by_key.get(parts)):
            log.error(f"{' to '.join(map(quoted, parts))} is not in {main}.", "Correct the id.", name, row, key[-1])
        elif counts[parts] == len(rows):  # parallel lines have a row each, in order
            pairs.append((row, rows[seen[parts]]))
        else:
            pairs += [(row, meant) for meant in rows]
        seen[parts] += 1
    return pd.Series([meant for _, meant in pairs], [row for row, _ in pairs], int)


def _fill(
    frame: pd.DataFrame, column: str, values: pd.Series, rows: pd.Series, name: str, main: str, log: ImportLog
) -> None:
    is_text = values.dtype == object
    if column not in frame:
        frame[column] = pd.Series("" if is_text else None, frame.index, object if is_text else float)
    known = {row: value for row, value in frame[column].items() if value != "" and not pd.isna(value)}
    for row, meant, value in zip(rows.index, rows, values, strict=True):
        if value != "" and not pd.isna(value) and known.setdefault(meant, value) != value:
            problem = f"It differs from {quoted(known[meant])}, which {main} or an earlier row gives."
            log.error(problem, "Keep one of the two.", name, row, column.split()[0])
    frame[column] = pd.Series(known, dtype=frame[column].dtype).reindex(frame.index).fillna(frame[column])


def place_switchgear(tables: Frames, log: ImportLog) -> None:
    """Make just the lines with a listed switch switchable. A switch stands at the first bus that its row names."""
    name, switches = "switchgear", tables.pop("switchgear", None)
    if switches is None or "lines" not in tables:
        return
    lines, key = tables["lines"], key_columns(name, set(log.headers[name]))
    if (rows := _rows_meant(switches, key, lines, name, "lines", log)) is None:
        return
    switches = switches.loc[rows.index].reindex(columns=[c.name for c in READABLE[name].columns], fill_value="")
    switches = switches.set_axis(rows.to_numpy())

    def has(is_such: pd.Series) -> pd.Series:
        return pd.Series(lines.index.isin(switches.index[is_such.to_numpy()]), lines.index)

    is_switched = pd.Series(lines.index.isin(switches.index), lines.index)
    lines.loc[has((switches["status"] == "open") | (switches["normally_open"] == "yes")), "status"] = "open"
    for column in ("protected", "remote"):
        lines.loc[has(switches[column] == "yes"), column] = "yes"
    lines.loc[is_switched, "switchable"] = "yes"
    lines.loc[~is_switched & lines["status"].isin(["", "closed"]), "switchable"] = "no"
    if key == _ENDS:
        at_from, at_to = (has(switches["from_bus"] == lines[end][switches.index]) for end in _ENDS)
        lines.loc[at_from != at_to, "switch_at"] = at_from.map({True: "from", False: "to"})
    where = ", each switch at the first bus of its row" if key == _ENDS else ""
    log.converted.append(f"From {name}, {counted(is_switched.sum(), 'line')} became the only switchable ones{where}.")
