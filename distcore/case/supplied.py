"""What tables may leave open, and the user or the settings then supply: the source, the voltage and the bases."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from distcore.case.cells import BadCell, ColumnReader, NoUnit
from distcore.case.headers import ColumnChoice, match_header
from distcore.case.parsing import ImportLog
from distcore.case.vocabulary import BASES
from distcore.words import quoted


@dataclass(frozen=True)
class Supplied:
    source: tuple[str, ...] = ()
    kv: float | None = None
    base_kva: float | None = None
    frequency_hz: float | None = None
    v_pu: float | None = None  # at the substations that state none
    open_between: tuple[tuple[str, str], ...] = ()  # the ends of lines that are open, though no column says so


def base_named(setting: str) -> ColumnChoice | None:
    """The field of `Supplied` that a setting such as "Sbase (MVA)" gives, with its unit."""
    match = match_header(setting, BASES.name)
    return match[0] if match and match[1] < 1000 else None


def take_bases(tables: dict[str, pd.DataFrame], decimal_mark: str, supplied: Supplied, log: ImportLog) -> Supplied:
    """Move the settings that only the import needs out of the table of settings."""
    if (settings := tables.get("settings")) is None:
        return supplied
    values: dict[str, Any] = {}
    for row, name, text in settings[["setting", "value"]].itertuples():
        if not (choice := base_named(name)):
            continue
        tables["settings"] = tables["settings"].drop(row)
        if choice.column == "source":
            values["source"] = supplied.source or tuple(filter(None, map(str.strip, text.split(","))))
            continue
        try:
            value = float(ColumnReader(BASES.column(choice.column), choice.unit, decimal_mark).read(text))
        except BadCell as bad:
            log.error(f"{name}: {bad.problem}", bad.remedy, "settings", row, "value")
        except NoUnit:
            log.error(
                f"{quoted(name)} gives no unit.", "Put it in brackets after the name.", "settings", row, "setting"
            )
        else:
            given = getattr(supplied, choice.column)
            if given and abs(value / given - 1) > 1e-6:
                problem = f"{quoted(name)} differs from the {choice.column} of {given:,.10g} that was given."
                log.error(problem, "Correct one of the two.", "settings", row, "value")
            elif not math.isnan(value):
                values[choice.column] = value
                log.converted.append(f"The setting {quoted(name)} was read as {choice.column}: {value:,.10g}.")
    return replace(supplied, **values)
