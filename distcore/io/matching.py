"""A confirmed reading as a file, so that the next export of the same kind needs no questions."""

from __future__ import annotations

import datetime
import difflib
import re
import zlib
from collections.abc import Iterable
from dataclasses import replace
from typing import Annotated, Literal

import msgspec

from distcore.case.headers import ColumnChoice
from distcore.case.model import Case
from distcore.case.units import header_units
from distcore.case.vocabulary import READABLE
from distcore.errors import InputError
from distcore.io.importing import guesses_in
from distcore.io.options import DEFAULT_SNAP_M, ImportOptions
from distcore.io.proposal import Proposal
from distcore.io.reading import Reading, column_key
from distcore.io.sheets import Sheet, SheetChoice, SheetSet
from distcore.words import quoted

VERSION = 1
_FINGERPRINT_LINES = 64
_Positive = Annotated[float, msgspec.Meta(gt=0, le=1e9)]


class ColumnRecord(msgspec.Struct, omit_defaults=True):
    header: str
    column: str = ""  # empty if it is not read
    unit: str = ""
    is_dismissed: bool = False


class SheetRecord(msgspec.Struct):
    name: str
    table: str  # empty if it is not read
    has_header: bool
    columns: list[ColumnRecord]


class Matching(msgspec.Struct, kw_only=True):
    format: Literal["distcore matching"] = "distcore matching"
    version: int = VERSION
    saved: datetime.date
    sheets: list[SheetRecord]
    source: list[str] = []
    kv: Annotated[float, msgspec.Meta(gt=0, le=1200)] | None = None
    base_kva: _Positive | None = None
    frequency_hz: _Positive | None = None
    snap_m: Annotated[float, msgspec.Meta(ge=0, le=1000)] = DEFAULT_SNAP_M
    dismissed: list[str] = []  # settings, and the names that other tools' readers were told to leave out
    accepted: list[str] = []  # the guesses that the user confirmed, without their figures
    fingerprint: list[int] = []  # checksums of some lines, to know the same network again


def matching_of(sheets: SheetSet, proposal: Proposal, case: Case) -> Matching:
    records, reading = [], proposal.reading
    for sheet in (sheet for sheet in sheets.readable if not sheet.source.is_made):
        choice = reading.choices[sheet.name]
        columns = [
            ColumnRecord(label, *((own.column, own.unit) if own else ("", "")), reading.dismisses(sheet, place))
            for place, (label, own) in enumerate(zip(sheet.labels(choice), choice.columns, strict=True))
        ]
        records.append(SheetRecord(sheet.name, choice.table, choice.has_header, columns))
    supplied = reading.supplied
    return Matching(
        saved=datetime.date.today(),
        sheets=records,
        source=list(supplied.source),
        kv=supplied.kv,
        base_kva=supplied.base_kva,
        frequency_hz=supplied.frequency_hz,
        snap_m=sheets.upload.options.snap_m,
        dismissed=sorted(name for name in reading.dismissed if ": " not in name),
        accepted=[_without_figures(guess) for guess in guesses_in(case)],
        fingerprint=fingerprint_of(case),
    )


def fingerprint_of(case: Case) -> list[int]:
    lines = case.table("lines")[["from_bus", "to_bus", "r_ohm"]].itertuples(index=False)
    checksums = {zlib.crc32(f"{start} {end} {r_ohm:.4g}".encode()) for start, end, r_ohm in lines}
    return sorted(checksums)[:_FINGERPRINT_LINES]


def _without_figures(guess: str) -> str:
    return re.sub(r"[0-9][0-9.,]*", "#", guess)


def accepts(matching: Matching, guesses: Iterable[str]) -> bool:
    """Whether the user has confirmed each of these guesses before."""
    return all(_without_figures(guess) in matching.accepted for guess in guesses)


def is_same_network(matching: Matching, case: Case) -> bool:
    """Whether most lines are the same. Only then do the source and the voltage carry over unasked."""
    own = fingerprint_of(case)
    return len(set(own).intersection(matching.fingerprint)) > 0.5 * len(own)


def write_matching(matching: Matching) -> bytes:
    return msgspec.json.format(msgspec.json.encode(matching), indent=1)


def read_matching(content: bytes, name: str) -> Matching:
    remedy = "Download it again from the import summary on the Network page."
    try:
        matching = msgspec.json.decode(content.removeprefix(b"\xef\xbb\xbf"), type=Matching)
    except (msgspec.MsgspecError, UnicodeError, RecursionError) as error:
        raise InputError.of(f"{quoted(name)} is not a matching: {error}.", remedy) from None
    if matching.version > VERSION:
        raise InputError.of(f"{quoted(name)} was saved by a later version of distcore.", "Update distcore.")
    for sheet in matching.sheets:
        known = {column.name for column in READABLE[sheet.table].columns} if sheet.table in READABLE else set()
        for own in (own for own in sheet.columns if own.column):
            if own.column not in known or own.unit not in ("", *header_units(own.column)):
                raise InputError.of(f"{quoted(name)} matches {quoted(own.header)} to no known column or unit.", remedy)
        if sheet.table and not known:
            raise InputError.of(f"{quoted(name)} names an unknown table, {quoted(sheet.table)}.", remedy)
    return matching


def paired_sheets(matching: Matching, sheets: SheetSet) -> dict[Sheet, SheetRecord] | None:
    """The sheet of the upload for each one of the matching. None if one that it reads has none."""
    scored = [
        (likeness, -number, sheet.name, sheet, record)
        for number, record in enumerate(matching.sheets)
        for sheet in sheets.readable
        if not sheet.source.is_made and (likeness := _likeness(sheet, record))
    ]
    pairs: dict[Sheet, SheetRecord] = {}
    for *_, sheet, record in sorted(scored, key=lambda entry: entry[:3], reverse=True):
        if sheet not in pairs and not any(record is taken for taken in pairs.values()):
            pairs[sheet] = record
    is_whole = all(any(record is taken for taken in pairs.values()) for record in matching.sheets if record.table)
    return pairs if is_whole else None


def _likeness(sheet: Sheet, record: SheetRecord) -> float:
    """0 unless the sheet has every header that was read. Dates in the names do not count."""
    labels, before = set(sheet.labels(SheetChoice(has_header=record.has_header))), {c.header for c in record.columns}
    name, name_before = (re.sub(r"[\W\d_]", "", name.casefold()) for name in (sheet.name, record.name))
    by_name = difflib.SequenceMatcher(None, name, name_before).ratio()
    if not record.has_header or not record.table:  # a sheet is left out unasked only if it is surely the same
        return by_name + (sheet.name == record.name) if labels == before and by_name > 0.8 else 0
    has_all = {own.header for own in record.columns if own.column} <= labels
    return len(labels & before) / len(labels | before) + by_name + (sheet.name == record.name) if has_all else 0


def options_with(options: ImportOptions, matching: Matching) -> ImportOptions:
    """The matching's answers, wherever the user gives none."""
    return replace(
        options,
        source=options.source or tuple(matching.source),
        kv=options.kv or matching.kv,
        base_kva=options.base_kva or matching.base_kva,
        snap_m=matching.snap_m if options.snap_m == DEFAULT_SNAP_M else options.snap_m,
        ignore=(*options.ignore, *matching.dismissed),
    )


def with_matching(reading: Reading, matching: Matching, pairs: dict[Sheet, SheetRecord]) -> Reading:
    """Columns that the matching does not know keep what their headers state, and are judged anew."""
    choices, dismissed = dict(reading.choices), set(reading.dismissed)
    for sheet, record in pairs.items():
        choice = sheet.as_table(record.table, record.has_header)
        places = {label: place for place, label in enumerate(sheet.labels(choice))}
        columns = list(choice.columns)
        for own in (own for own in record.columns if own.header in places):
            columns[places[own.header]] = ColumnChoice(own.column, own.unit) if own.column else None
            dismissed |= {column_key(sheet, own.header)} if own.is_dismissed else set()
        choices[sheet.name] = replace(choice, columns=tuple(columns), is_confirmed=True)
    return Reading(choices, replace(reading.supplied, frequency_hz=matching.frequency_hz), frozenset(dismissed))
