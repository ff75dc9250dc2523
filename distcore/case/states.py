"""Applies the columns that say whether a row is in service, and how many of it run in parallel."""

from __future__ import annotations

from collections.abc import Collection

import pandas as pd

from distcore.case.derived import as_whole_id
from distcore.case.parsing import Frames, ImportLog
from distcore.words import counted_names, unique_name

_ENDS = ["from_bus", "to_bus"]
_BRANCH_ENDS = {"lines": _ENDS, "ties": _ENDS, "switches": _ENDS, "transformers": ["hv_bus", "lv_bus"]}


def take_out_of_service(tables: Frames, log: ImportLog) -> None:
    """Open the branches that are out of service, and drop all else that is. A bus stays, but cannot be fed."""
    dead_buses = pd.Series([], dtype=object)
    if all({"in_service", "out_of_service"}.isdisjoint(log.headers.get(name, ())) for name in tables):
        return
    for name, frame in tables.items():
        flags = frame.reindex(columns=["in_service", "out_of_service"])
        is_out = (flags["in_service"] == "no") | (flags["out_of_service"] == "yes")
        if name in _BRANCH_ENDS:
            _open_branches(name, frame, is_out, frame[_BRANCH_ENDS[name]].isin(set(dead_buses)).any(axis=1), log)
        elif is_out.any():
            log.converted.append(f"In {name}, left out as not in service: {_rows(frame, is_out)}.")
            if name == "buses":
                dead_buses = frame["bus"][is_out]
                frame.loc[
                    is_out, frame.columns.intersection(["p_kw", "q_kvar", "generation_kw", "generation_kvar"])
                ] = 0
            else:
                tables[name] = frame[~is_out].copy()


def open_between(tables: Frames, ends: Collection[tuple[str, str]]) -> None:
    if ends and "lines" in tables:
        lines = tables["lines"]
        pairs = zip(*(map(as_whole_id, lines[end]) for end in _ENDS), strict=True)
        lines.loc[list(map(set(ends).__contains__, pairs)), "status"] = "open"


def _open_branches(name: str, frame: pd.DataFrame, is_out: pd.Series, at_dead_bus: pd.Series, log: ImportLog) -> None:
    # Where no other column gives the state, this one marks the ties, which may be closed.
    has_state = not {"status", "normally_open"}.isdisjoint(log.headers[name])
    is_built = frame["status"] != "candidate"
    unusable = is_built & (at_dead_bus | (is_out & has_state))
    if not has_state and not {"in_service", "out_of_service"}.isdisjoint(log.headers[name]):
        frame["status"] = frame["status"].mask(frame["status"] == "", "closed")
    frame.loc[is_built & (is_out | at_dead_bus), "status"] = "open"
    frame.loc[unusable, "switchable"] = "no"
    if unusable.any():
        log.converted.append(f"In {name}, out of service, so that no study closes them: {_rows(frame, unusable)}.")
    if (ties := is_built & is_out & ~unusable).any():
        log.converted.append(f"In {name}, read as open because they are not in service: {_rows(frame, ties)}.")


def _rows(frame: pd.DataFrame, chosen: pd.Series) -> str:
    return counted_names(list(frame.iloc[:, 0][chosen]), "row")


def repeat_parallels(tables: Frames, log: ImportLog) -> None:
    """Give each of several parallel lines or transformers a row of its own."""
    for name in (name for name in _BRANCH_ENDS if name in tables and "parallel" in tables[name]):
        frame, count = tables[name], tables[name]["parallel"].fillna(1)
        for row in frame.index[count % 1 != 0]:
            log.error("It is not a whole number.", "Enter how many there are in parallel.", name, row, "parallel")
        if (count > 1).any():
            log.converted.append(f"In {name}, repeated for each parallel circuit: {_rows(frame, count > 1)}.")
            frame = tables[name] = frame.loc[frame.index.repeat(count.astype(int))]
            taken, is_copy = set(frame.iloc[:, 0]), frame.index.duplicated()
            frame.iloc[is_copy, 0] = [unique_name(text, taken) for text in frame.iloc[is_copy, 0]]
