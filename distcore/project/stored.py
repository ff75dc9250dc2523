"""What the store holds, as typed records: those of the study file, with each table apart under its digest."""

from __future__ import annotations

import functools
import weakref
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import msgspec
import pandas as pd
from msgspec import UNSET, structs

from distcore import __version__
from distcore.case.model import Case, cached_per_case
from distcore.case.profile_table import Profiles
from distcore.case.schema import TABLES
from distcore.io.document import FORMAT, Document, SavedCase, SavedProfiles, SavedRun
from distcore.io.matching import Matching
from distcore.io.migrations import latest_version, migrated
from distcore.io.options import ImportOptions
from distcore.io.profiles.stored import member_content, profiles_from_record, profiles_record
from distcore.io.records import Location, Record
from distcore.io.sheets import SheetChoice
from distcore.io.study_file import case_from_record, case_tables, to_json_value
from distcore.project.store import Contents, Item, Store, StoreError, by_digest, digest_of
from distcore.project.study_file import run_from_record, run_to_record
from distcore.studies.base import Request, Run

# The parts of items. A project's result has the name of its study after RESULT.
PROJECT, RESULT, PIN, UPLOAD, MATCHING, VIEW = "project", "result of ", "pin", "upload", "matching", "view"
MAX_MATCHINGS = 200
_Type = TypeVar("_Type")
_Columns = dict[str, list[str | float | None]]
_profiles: weakref.WeakValueDictionary[str, Profiles] = weakref.WeakValueDictionary()  # by the digest of the record
_values_digests: weakref.WeakKeyDictionary[Profiles, str] = weakref.WeakKeyDictionary()


class StoredCase(Record):
    version: int  # of the study file, whose migrations apply to the case and to the options and result beside it
    name: str
    ignored: tuple[str, ...]
    converted: tuple[str, ...]
    tables: dict[str, str]  # digests
    profiles: SavedProfiles | None
    profile_values: str  # a digest, if there are profiles


class StoredProject(Record):
    kind: str
    bundled_name: str
    buses: int
    original: StoredCase
    case: StoredCase
    draft: dict[str, str]  # the digests of edited tables that still have errors
    chosen: dict[str, dict[str, Any]]


class StoredCard(Record):
    """What the Overview showed for a result, so that a reopened project need not wait for each to be checked again."""

    inputs: str  # from `card_inputs`: it is shown only while they are the same
    card: tuple[str, str, bool]
    findings: Any = None  # as `Findings`. If it has another form, the result is opened instead.


class StoredRun(Record):
    case: StoredCase
    run: SavedRun
    is_preview: bool = False
    was_stopped: bool = False  # or it was still running
    error: str = ""  # why the result is only the nearest to an answer
    card: StoredCard | None = None


class StoredUpload(Record):
    """An upload whose reading is not confirmed yet, with the user's answers."""

    files: dict[str, str]  # digests, by name
    options: ImportOptions
    choices: dict[str, SheetChoice]
    frequency_hz: float | None
    should_remember: bool
    asked: list[str]


class StoredView(Record):
    current: str  # a project's key, or the name of a bundled case
    compared: dict[str, bool]
    variants: dict[str, list[str]] = msgspec.field(default_factory=dict)  # by their base, all named as `current` is


@dataclass(frozen=True, eq=False)
class CaseData:
    """A case as it is stored. Making the `Case` from it takes far longer than reading it."""

    record: StoredCase
    tables: Contents
    profiles: Profiles | None

    @property
    def contents(self) -> Contents:
        values = {self.record.profile_values: functools.partial(member_content, self.profiles)} if self.profiles else {}
        return {**self.tables, **values}

    def document(self, chosen: Mapping[str, dict[str, Any]] | None = None, run: SavedRun | None = None) -> Document:
        """In the latest version of the study file."""
        record = self.record
        if record.version > latest_version():
            raise StoreError("It was stored by a later distcore. Update distcore.")
        tables = {name: _decoded(self.tables[digest](), _Columns) for name, digest in record.tables.items()}
        profiles = structs.replace(record.profiles, table=self.profiles) if record.profiles else UNSET
        case = SavedCase.of(record, tables=tables, profiles=profiles)
        runs = {run.study: run} if run else {}
        return migrated(Document(FORMAT, record.version, 1, dict(chosen or {}), runs, [], [case]))


@cached_per_case
def data_of(case: Case) -> CaseData:
    tables = {name: table_content(table) for name, table in case_tables(case).items()}
    profiles, saved, values = case._profiles, None, ""
    if profiles:
        if profiles not in _values_digests:
            _values_digests[profiles] = digest_of(member_content(profiles))
        saved, values = structs.replace(profiles_record(profiles), table=UNSET), _values_digests[profiles]
    digests = {name: digest_of(content) for name, content in tables.items()}
    record = StoredCase.of(case, version=latest_version(), tables=digests, profiles=saved, profile_values=values)
    return CaseData(record, by_digest(*tables.values()), profiles)


def card_inputs(request: Request) -> str:
    return digest_of(encoded([__version__, data_of(request.case).record, request.options]))


def table_content(table: pd.DataFrame) -> bytes:
    return encoded({name: table[name].tolist() for name in table})


def encoded(value: Any) -> bytes:
    try:
        return msgspec.json.encode(value)
    except (TypeError, UnicodeError):  # NumPy's numbers, or half a character
        return msgspec.json.encode(to_json_value(value))


def _decoded(content: bytes, record_type: type[_Type]) -> _Type:
    try:
        return msgspec.json.decode(content, type=record_type)
    except msgspec.MsgspecError as error:
        raise StoreError(f"This distcore cannot read it ({error}). It may be from a later one.") from None


class UserStore:
    """One owner's part of the store. Reading can raise a StoreError, or an InputError for what fails today's checks."""

    def __init__(self, store: Store, owner: str) -> None:
        self.store, self.owner = store, owner
        self._cases: weakref.WeakValueDictionary[bytes, Case] = weakref.WeakValueDictionary()

    def items(self) -> list[Item]:
        return self.store.items(self.owner)

    def write(
        self, key: str, part: str, name: str, record: Any, contents: Contents | None = None, replaces: str | None = None
    ) -> str:
        return self.store.write(self.owner, key, part, to_json_value(name), encoded(record), contents or {}, replaces)

    def write_run(self, key: str, part: str, name: str, run: Run, **marks: Any) -> str:
        data = data_of(run.request.case)
        return self.write(key, part, name, StoredRun(data.record, run_to_record(run, 1), **marks), data.contents)

    def copy(self, key: str, new_key: str) -> None:
        self.store.copy(self.owner, key, new_key)

    def mark_deleted(self, key: str, when: float | None) -> None:
        self.store.mark_deleted(self.owner, key, when)

    def remove(self, key: str) -> None:
        self.store.remove(self.owner, key)

    def read(self, digest: str, record_type: type[_Type]) -> _Type:
        return _decoded(self.store.content(digest), record_type)

    def table(self, name: str, digest: str) -> pd.DataFrame:
        """A table as the user typed it, with every column."""
        table = pd.DataFrame(self.read(digest, _Columns), dtype=object)
        table = table.reindex(columns=[column.name for column in TABLES[name].columns]).astype(object)
        return table.where(table.notna(), "")

    def case_data(self, record: StoredCase) -> CaseData:
        profiles = None
        if (saved := record.profiles) and (profiles := _profiles.get(saved.digest)) is None:
            profiles = profiles_from_record(saved, self.store.content(record.profile_values), Location(record.name))
            _profiles[saved.digest], _values_digests[profiles] = profiles, record.profile_values
        return CaseData(record, by_digest(*map(self.store.content, record.tables.values())), profiles)

    def case(self, data: CaseData) -> Case:
        """A project and the results on it get the same object, for as long as one of them holds it."""
        if (case := self._cases.get(key := encoded(data.record))) is None:
            case = self._cases[key] = case_from_record(data.document().cases[0], Location(data.record.name))
        return case

    def run(self, record: StoredRun) -> Run:
        """The result is worked out again by AC power flow, as one from a study file is."""
        data = self.case_data(record.case)
        (saved,) = data.document(run=record.run).runs.values()
        return run_from_record(saved, self.case(data), Location(record.case.name)[saved.study])

    def matchings(self) -> list[Matching]:
        """The latest first."""
        return [self.read(item.record, Matching) for item in self._matching_items()]

    def remember(self, matching: Matching) -> None:
        self.write(_matching_key(matching), MATCHING, "", matching)
        for item in self._matching_items()[MAX_MATCHINGS:]:
            self.remove(item.key)

    def forget(self, matching: Matching) -> None:
        self.remove(_matching_key(matching))

    def _matching_items(self) -> Sequence[Item]:
        return sorted((item for item in self.items() if item.part == MATCHING), key=lambda item: -item.changed)


def _matching_key(matching: Matching) -> str:
    """The same headers and lines give the same key, so a corrected matching replaces the one before."""
    headers = [[own.header for own in sheet.columns] for sheet in matching.sheets]
    return digest_of(encoded([headers, matching.fingerprint]))[:16]
