"""The parts of a study file that are the same for every study: the zip, its version, checksums and cases."""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import pandas as pd
from msgspec import UNSET, structs

from distcore.case.model import Case, build_case
from distcore.case.parsing import RawTable
from distcore.case.phases import has_model
from distcore.case.profiles import Profiles, with_profiles
from distcore.case.schema import TABLES
from distcore.case.size_limits import UploadBudget, require_upload_size
from distcore.errors import InputError
from distcore.io.archive import Archive, write_zip
from distcore.io.document import FORMAT, MAX_RESULTS, Document, Header, SavedCase, SavedProfiles, SavedRun
from distcore.io.migrations import latest_version, migrated
from distcore.io.profiles.stored import member_content, member_name, profiles_record, stored_profiles
from distcore.io.records import REMEDY, Location, Record
from distcore.words import quoted

STUDY_ENDING = ".distcore"
_MEMBER = "study.json"


def packed(document: Document) -> bytes:
    """The file's content, with checksums. Raises an InputError if it would be too large to open again."""
    _require_counts(document, Location("The study"))
    digests = [_digest(to_json_value(case)) for case in document.cases]
    document = document.with_each_run(lambda run: structs.replace(run, checksum=_checksum(run, digests)))
    text = json.dumps(to_json_value(document), ensure_ascii=False, indent=1).encode()
    profiles = {member_name(case.profiles): case.profiles.table for case in document.cases if case.profiles}
    content = write_zip({_MEMBER: text} | {name: member_content(table) for name, table in profiles.items()})
    require_upload_size(f"The study{STUDY_ENDING}", len(content))
    Archive(content, "The study", allowance := UploadBudget())  # it checks the sizes
    allowance.take_cells(_cells_in(text))
    return content


def unpacked(content: bytes, name: str, with_results: bool = True) -> Document:
    """The document, brought up to the latest version. `name` is the file's, for an InputError."""
    archive = _opened(content, name, allowance := UploadBudget())
    value, at = _parsed(archive, name, allowance), Location(name)
    if not isinstance(value, dict) or value.get("format") != FORMAT:
        raise _no_study(name)
    version, latest = at.read(value, Header).version, latest_version()
    if version > latest:
        problem = f"{quoted(name)} was saved by a later distcore: it has version {version} of the study file."
        raise InputError.of(problem, f"This one reads up to version {latest}. Update distcore, and open it again.")
    no_results: dict[str, Any] = {"chosen": {}, "runs": {}, "pins": [], "variants": [], "unanswered": {}}
    document = at.read(value if with_results else value | no_results, Document)
    _require_counts(document, at)
    if with_results:
        _verify_checksums(document, at)
    tables: dict[str, Profiles] = {}
    for position, case in enumerate(document.cases, 1):
        if saved := case.profiles:
            if saved.digest not in tables:
                tables[saved.digest] = stored_profiles(saved, archive, at["cases"][position]["profiles"])
            saved.table = tables[saved.digest]
    return migrated(document)


def read_current_case(content: bytes, name: str) -> Case:
    document = unpacked(content, name, with_results=False)
    return case_from_record(document.cases[document.case - 1], Location(name)["cases"][document.case])


def case_tables(case: Case) -> dict[str, pd.DataFrame]:
    """The tables to save, as they were given, so that blanks keep their meaning."""
    given = {name: case.given(name) for name in TABLES}
    return {name: table for name, table in given.items() if len(table) or TABLES[name].required}


def case_to_record(case: Case) -> SavedCase:
    tables = {name: table.to_dict("list") for name, table in case_tables(case).items()}
    record = SavedCase(**to_json_value(SavedCase.of(case, tables=tables, profiles=UNSET)))
    return structs.replace(record, profiles=profiles_record(case._profiles)) if case._profiles else record


def case_from_record(record: SavedCase, at: Location) -> Case:
    raw = {}
    for name, columns in record.tables.items():
        at["tables"].require(name in TABLES, f"There is no table {quoted(name)}.")
        at_table, known = at["tables"][name], {column.name for column in TABLES[name].columns}
        for column in columns:
            at_table.require(column in known, f"There is no column {quoted(column)}.")
        at_table.require(len(set(map(len, columns.values()))) == 1, "The columns differ in length.")
        raw[name] = RawTable([list(columns), *zip(*columns.values(), strict=True)])
    try:
        case = replace(build_case(raw, record.name), ignored=record.ignored, converted=record.converted)
        return with_profiles(with_checked_model(case), record.profiles.table if record.profiles else None)
    except InputError as error:
        raise InputError([*at.error("This case is not valid.").faults, *error.faults]) from None


def with_checked_model(case: Case) -> Case:
    """Raises InputError if the case has a three-phase model with anything that is not on the allow-list."""
    if has_model(case):
        from distcore.opendss.stored import model_of  # no other case needs it

        model_of(case)
    return case


def to_json_value(value: Any) -> Any:
    """Records and NumPy's types become plain ones, and NaN and infinity become None."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, str):
        return value.encode(errors="replace").decode()
    if isinstance(value, Record):
        value = structs.asdict(structs.replace(value, table=UNSET) if isinstance(value, SavedProfiles) else value)
    if isinstance(value, Mapping):
        return {to_json_value(name): to_json_value(item) for name, item in value.items() if item is not UNSET}
    return [to_json_value(item) for item in value] if isinstance(value, list | tuple) else value


def _cells_in(text: bytes) -> int:
    """Counted in the bytes, before they become objects. A list or a group takes the memory of several numbers."""
    return text.count(b",") + 2 * text.count(b"[") + 4 * text.count(b":") + 2 * text.count(b"{")


def _no_study(name: str) -> InputError:
    remedy = "Open a file that the dashboard saved as a study. If this is a case, give it its own ending again."
    return InputError.of(f"{quoted(name)} is not a study file.", remedy)


def _opened(content: bytes, name: str, allowance: UploadBudget) -> Archive:
    require_upload_size(name, len(content))
    if not content.startswith(b"PK"):
        raise _no_study(name)
    return Archive(content, name, allowance)


def _parsed(archive: Archive, name: str, allowance: UploadBudget) -> Any:
    members = [path for path in archive.members if PurePosixPath(path).name == _MEMBER]  # zipped again with its folder
    if len(members) != 1:
        raise _no_study(name)
    text, at = archive.read(members[0]), Location(name)
    allowance.take_cells(_cells_in(text))

    def group(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        at.require_distinct(key for key, _ in pairs)
        return dict(pairs)

    try:
        document = json.loads(text, object_pairs_hook=group)
        json.dumps(document, ensure_ascii=False).encode()  # half a character would fail wherever it is shown
    except json.JSONDecodeError as error:
        raise at.error(f"{_MEMBER} is not JSON from line {error.lineno}, column {error.colno} on.") from None
    except (ValueError, RecursionError):
        raise at.error(f"{_MEMBER} is not JSON in Unicode, of a depth and size that can be read.") from None
    return document


def _require_counts(document: Document, at: Location) -> None:
    """There are not too many results, and each case that is referred to is there."""
    runs = document.all_runs(at)
    if len(runs) > MAX_RESULTS:
        raise at.error(f"It has more than {MAX_RESULTS} results.", "Unpin some, and save it again.")
    cases = [(document.case, at), *((run.case, at_run) for run, at_run in runs)]
    cases += [(variant.case, at["variants"][position]) for position, variant in enumerate(document.variants, 1)]
    for case, at_owner in cases:
        at_owner["case"].require(case <= len(document.cases), f"There is no case {quoted(case)}.")


def _digest(value: Any) -> str:
    """The same however the JSON is laid out, and whether 1 is written as 1.0 or not."""
    canonical = json.dumps(json.loads(json.dumps(value), parse_int=float), sort_keys=True)
    return hashlib.sha256(canonical.encode()).hexdigest()


def _checksum(run: SavedRun, case_digests: list[str]) -> str:
    mark = ["from_release"] if run.from_release else []
    return _digest([case_digests[run.case - 1], run.study, run.options, run.result, *mark])


def _verify_checksums(document: Document, at: Location) -> None:
    """A bound or a figure from samples holds only for its own inputs, and no power flow can tell that they changed."""
    digests = [_digest(to_json_value(case)) for case in document.cases]
    for run, at_run in document.all_runs(at):
        if run.checksum != _checksum(run, digests):
            remedy = f"{REMEDY} `distcore convert` can still take the case out of it."
            raise at_run.error("This result, its options or its case changed after it was saved.", remedy)
