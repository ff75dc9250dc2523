"""Which of a case's planning data is assumed. A value counts as assumed until the user changes it."""

from __future__ import annotations

import numpy as np
import pandas as pd

from distcore.case.model import Case, cached_per_case
from distcore.case.schema import ASSUMED_VALUES, TABLES
from distcore.words import counted, listed

RATINGS, CORRIDORS = ("lines", "max_a"), ("lines", "status")
_WORDS = {  # by table and column: the words before the count, and what is counted
    ("stages", "years"): ("", "stage"),
    ("conductors", "cost_per_km"): ("the prices of ", "conductor"),
    ("substation_options", "cost"): ("the prices of ", "substation option"),
    ("voltage_options", "cost"): ("the prices of ", "voltage option"),
    ("lines", "length_km"): ("the lengths of ", "line"),
    RATINGS: ("the ratings of ", "line"),
    CORRIDORS: ("", "proposed corridor"),
}


def _row_ids(name: str, rows: pd.DataFrame) -> list[str]:
    return [" / ".join(key) for key in rows[list(TABLES[name].key)].to_numpy().tolist()]


def marks(name: str, rows: pd.DataFrame, column: str) -> pd.DataFrame:
    """Rows of the table assumed_values for this column of these rows. A mark on text has no value."""
    values = pd.to_numeric(rows[column], errors="coerce").to_numpy(float)
    return pd.DataFrame({"table": name, "id": _row_ids(name, rows), "column": column, "value": values})


def with_assumed(case: Case, new_marks: list[pd.DataFrame], **tables: pd.DataFrame) -> Case:
    """The case with these tables, and with these marks beside its own."""
    every = appended(case.given(ASSUMED_VALUES.name), *new_marks)
    tables[ASSUMED_VALUES.name] = every.drop_duplicates(list(ASSUMED_VALUES.key), keep="last")
    return case.with_tables(**tables)


def without_marks(case: Case, place: tuple[str, str]) -> Case:
    """The case with the values of this table and column accepted as its own."""
    marked = case.given(ASSUMED_VALUES.name)
    return case.with_tables(assumed_values=marked[(marked["table"] != place[0]) | (marked["column"] != place[1])])


def appended(table: pd.DataFrame, *more: pd.DataFrame) -> pd.DataFrame:
    parts = [part.astype(object) for part in (table, *more) if len(part)]
    return pd.concat(parts, ignore_index=True) if parts else table


@cached_per_case
def assumed_ids(case: Case) -> dict[tuple[str, str], list[str]]:
    """By table and column, the rows that still have their assumed value."""
    found = {}
    for (name, column), marked in case.table(ASSUMED_VALUES.name).groupby(["table", "column"], sort=False):
        if name in TABLES and name != "settings" and column in (rows := case.table(name)):
            now = marks(name, rows, column).merge(marked[["id", "value"]], on="id")
            if ids := list(now["id"][np.isclose(now["value_x"], now["value_y"], 1e-9, 0, equal_nan=True)]):
                found[name, column] = ids
    return found


def assumed_data(case: Case, for_planning: bool = True) -> list[str]:
    """What is assumed, in words. Studies that plan no investments rest on the ratings only."""
    ids = assumed_ids(case)
    words = [
        before + counted(len(ids[place]), noun)
        for place, (before, noun) in _WORDS.items()
        if place in ids and (for_planning or place == RATINGS)
    ]
    return words + ["asset lives"] * (for_planning and any(column == "life_years" for _, column in ids))


def assumed_data_sentence(case: Case, for_planning: bool = True) -> str:
    if not (words := assumed_data(case, for_planning)):
        return ""
    return f"This rests on assumed data: {listed(words)}. Enter your own before you rely on it."
