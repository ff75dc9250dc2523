"""The nominal voltage, the base power and the frequency: from the sheets' titles, or else from the user."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace

from distcore.case.cells import as_number, as_text
from distcore.case.derived import AT_FREQUENCY
from distcore.case.parsing import cell_at
from distcore.case.supplied import base_named
from distcore.case.units import is_on_a_base, units_for
from distcore.errors import ValidationIssue
from distcore.io.proposal.draft import BUS_TABLES, LINE_TABLES, Draft
from distcore.words import quoted

NO_KV = ValidationIssue(
    "No sheet gives the nominal voltage.", "Add a column kv, or give it with --kv.", "buses", column="kv"
)
NO_BASE = ValidationIssue(
    "Values are in per unit, and no sheet gives their base power.", "Add the setting base_mva, or give --base-kva."
)
_NO_FREQUENCY = ValidationIssue(
    "An inductance or capacitance is given, but not the frequency.", "Add the setting frequency_hz.", "settings"
)
_NUMBER = r"([0-9]+(?:[.,][0-9]+)?)"
# How a title states each, with the factor to its unit.
_IN_TITLES = {
    "kv": (re.compile(rf"(?<![0-9/.,]){_NUMBER} ?kV(?![a-z])", re.I), 1),
    "base_kva": (
        re.compile(
            rf"(?:base ?MVA|S_? ?base)\W+{_NUMBER}(?! ?kVA|[0-9.,])|{_NUMBER} ?MVA base|(?<=u on ){_NUMBER} ?MVA", re.I
        ),
        1000,
    ),
    "frequency_hz": (re.compile(r"\b([56]0) ?Hz", re.I), 1),
}
_AT_60_HZ = {0.208, 0.48, 4.16, 12.47, 13.2, 13.8, 24.9, 24.94, 34.5}  # in kV
_ANY_KV = 10.0


def stated(draft: Draft, name: str) -> float | None:
    """A field of `Supplied`, from the user or from the settings."""
    if value := getattr(draft.supplied, name):
        return float(value)
    settings, values = (draft.matched(["settings"], column) for column in ("setting", "value"))
    for names, given in zip(settings, values, strict=False):
        for setting, number in zip(names.values.texts, given.values.numbers, strict=True):
            if (base := base_named(setting)) and base.column == name:
                return float(number) * units_for(name).get(base.unit, 1)
    return None


def has_kv(draft: Draft) -> bool:
    tables = (*BUS_TABLES, "substations") if draft.holding("buses") else ("lines", "substations")
    return bool(stated(draft, "kv")) or draft.has(tables, "kv")


def _in_per_unit(draft: Draft) -> set[str]:
    choices = (column for choice in draft.reading.choices.values() if choice.table for column in choice.columns)
    return {column.column for column in choices if column and is_on_a_base(column.column, column.unit)}


def _titles(draft: Draft) -> Iterator[tuple[str, str]]:
    """The names of the sheets in use, and their text down to the headers."""
    for sheet in (sheet for sheet in draft.sheets.readable if draft[sheet].table):
        yield sheet.name, sheet.name.replace("_", " ")
        for row in sheet.source.head[: sheet.layout(draft[sheet]).body_row]:
            yield sheet.name, " ".join(map(as_text, row))


def _in_other_sheets(draft: Draft, name: str) -> dict[float, tuple[str, str]]:
    """The values beside or below a cell such as "Sbase (MVA)", each with its sheet and that cell."""
    found: dict[float, tuple[str, str]] = {}
    for sheet in draft.holding(""):
        rows = [*sheet.source.head[:12], []]
        for number, row in enumerate(rows):
            for place, text in enumerate(map(as_text, row[:12])):
                if (base := base_named(text)) and base.column == name and base.unit and len(sheet.source.head) < 20:
                    values = (as_number(cell) for cell in (cell_at(row, place + 1), cell_at(rows[number + 1], place)))
                    value = next((value for value in values if value > 0), 0) * units_for(name)[base.unit]
                    found |= {value: (sheet.name, text)} if value else {}
    return found


def _from_titles(draft: Draft, name: str, gap: ValidationIssue, what: str) -> bool:
    pattern, factor = _IN_TITLES[name]
    found = {
        as_number(next(filter(None, match.groups()))) * factor: (sheet, match[0])
        for sheet, text in _titles(draft)
        for match in pattern.finditer(text)
    } | _in_other_sheets(draft, name)
    if len(found) != 1 or not 0 < min(found) <= (1200 if name == "kv" else 1e9):
        return False
    value, (sheet, text) = found.popitem()
    draft.supply(**{name: value})
    draft.guess(gap, what.format(value), f"{quoted(sheet)} says {quoted(text)}")
    return True


def find_stated_bases(draft: Draft) -> None:
    if not has_kv(draft) and not _from_titles(draft, "kv", NO_KV, "The nominal voltage is {:g} kV"):
        _from_a_constant_column(draft)
    find_base_power(draft)


def find_base_power(draft: Draft) -> None:
    if _in_per_unit(draft) and not stated(draft, "base_kva"):
        _from_titles(draft, "base_kva", NO_BASE, "The base power is {:,.0f} kVA")


def _from_a_constant_column(draft: Draft) -> None:
    columns = (column for sheet in draft.holding("buses") for column in draft.free(sheet))
    constant = [column for column in columns if len(column.values.distinct) == 1 and len(column.values.given) > 2]
    if len(fitting := [column for column in constant if 2 < column.values.given[0] < 70 and not column.header]) == 1:
        draft.match(fitting[0], "kv", "kV")
        draft.guess_in(fitting[0].sheet, NO_KV, f"{fitting[0]} is the voltage in kV", "all buses share its value")


def ask_for_bases(draft: Draft) -> None:
    per_unit = _in_per_unit(draft)
    find_base_power(draft)
    if per_unit and not stated(draft, "base_kva"):
        draft.ask(NO_BASE, field="base_kva")
    if not has_kv(draft):
        if "r_ohm" in per_unit and not draft.has(LINE_TABLES, "max_a"):
            draft.supply(kv=_ANY_KV)
            reason = "no sheet gives one, and in per unit only the currents and ohms that are shown depend on it"
            draft.guess(NO_KV, f"The nominal voltage is taken as {_ANY_KV:g} kV", reason)
        else:
            row = next((sheet.found_layout.header_row + 1 for sheet in draft.holding("buses")), None)
            draft.ask(replace(NO_KV, row=row), field="kv")
    columns = draft.matched((*LINE_TABLES, "line_details", "conductors"), *AT_FREQUENCY)
    if any(column.values.distinct - {"0", "0.0"} for column in columns) and not stated(draft, "frequency_hz"):
        _find_frequency(draft)


def _find_frequency(draft: Draft) -> None:
    if _from_titles(draft, "frequency_hz", _NO_FREQUENCY, "The frequency is {:g} Hz"):
        return
    voltages = {stated(draft, "kv"), *(kv for column in draft.matched(["buses"], "kv") for kv in column.values.given)}
    hz = 50 if _AT_60_HZ.isdisjoint(voltages) else 60
    draft.supply(frequency_hz=hz)
    draft.guess(_NO_FREQUENCY, f"The frequency is {hz} Hz", "that is usual at this nominal voltage")
