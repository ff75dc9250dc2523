"""A study file as far as it needs no study: the zip, its version, its checksums and its cases."""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from distcore.case.model import Case, build_case
from distcore.case.parsing import RawTable
from distcore.case.schema import TABLES
from distcore.case.size_limits import UploadBudget, require_upload_size
from distcore.errors import InputError
from distcore.io.archive import Archive, write_zip
from distcore.io.entries import REMEDY, Entry
from distcore.io.migrations import to_version_2
from distcore.words import quoted

STUDY_ENDING = ".distcore"
Stored = dict[str, Any]

# The first turns a document of version 1 into one of version 2, and so on. None is ever changed or taken out.
MIGRATIONS: list[Callable[[Entry], Stored]] = [to_version_2]

_FORMAT, _MEMBER = "distcore study", "study.json"
_MOST_RESULTS = 500


def packed(document: Stored) -> bytes:
    """Raises an InputError if the file would be too large to open again."""
    document = _plain({"format": _FORMAT, "version": len(MIGRATIONS) + 1} | document)
    digests = [_digest(case) for case in document["cases"]]
    for run in _runs(Entry(document, "The study")):
        run.value["checksum"] = _checksum(run, digests)
    text = json.dumps(document, ensure_ascii=False, indent=1).encode()
    content, allowance = write_zip({_MEMBER: text}), UploadBudget()
    require_upload_size("The study", len(content))
    allowance.unpack("The study", len(text))
    allowance.take_cells(_cells_in(text))
    return content


def unpacked(content: bytes, name: str, with_results: bool = True) -> Entry:
    """The document, brought up to this release's version."""
    document = _parsed(content, name)
    if not isinstance(document.value, dict) or document.value.get("format") != _FORMAT:
        raise _no_study(name)
    version, latest = document["version"].whole(1, 10**6), len(MIGRATIONS) + 1
    if version > latest:
        problem = f"{quoted(name)} was saved by a later distcore: it has version {version} of the study file."
        raise InputError.of(problem, f"This one reads up to version {latest}. Update distcore, and open it again.")
    if with_results:
        _verify(document)
    for migrate in MIGRATIONS[version - 1 :]:
        document = Entry(migrate(document), name)
    return document


def read_current_case(content: bytes, name: str) -> Case:
    document = unpacked(content, name, with_results=False)
    cases = document["cases"].each()
    return case_from(cases[document["case"].whole(1, len(cases)) - 1])


def stored_case(case: Case) -> Stored:
    """Its tables as they were given, so that blanks keep their meaning."""
    given = {name: case.given(name) for name in TABLES}
    tables = {name: table.to_dict("list") for name, table in given.items() if len(table) or TABLES[name].required}
    return _plain({"name": case.name, "ignored": case.ignored, "converted": case.converted, "tables": tables})


def case_from(stored: Entry) -> Case:
    raw = {name: _raw_table(table, name) for name, table in stored["tables"].named(TABLES, "table").items()}
    name, ignored, converted = stored["name"].text(), stored["ignored"].texts(), stored["converted"].texts()
    try:
        return replace(build_case(raw, name), ignored=ignored, converted=converted)
    except InputError as error:
        raise InputError([*stored.refused("This case is not valid.").faults, *error.faults]) from None


def _raw_table(table: Entry, name: str) -> RawTable:
    columns = table.named([column.name for column in TABLES[name].columns], "column")
    for column in columns.values():
        if type(column.value) is not list or not {*map(type, column.value)} <= {str, float, type(None)}:
            for cell in column.each():
                if not isinstance(cell.value, str):
                    cell.number_or(None, -1e100)
    table.require(len({len(column.value) for column in columns.values()}) == 1, "The columns differ in length.")
    return RawTable([list(columns), *zip(*(column.value for column in columns.values()), strict=True)])


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {_plain(name): _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.encode(errors="replace").decode() if isinstance(value, str) else value


def _cells_in(text: bytes) -> int:
    """Counted in the bytes, before they become objects. A list or a group takes the memory of several numbers."""
    return text.count(b",") + 2 * text.count(b"[") + 4 * text.count(b":") + 2 * text.count(b"{")


def _no_study(name: str) -> InputError:
    remedy = "Open a file that the dashboard saved as a study. If this is a case, give it its own ending again."
    return InputError.of(f"{quoted(name)} is not a study file.", remedy)


def _parsed(content: bytes, name: str) -> Entry:
    require_upload_size(name, len(content))
    if not content.startswith(b"PK"):
        raise _no_study(name)
    allowance = UploadBudget()
    archive = Archive(content, name, allowance)
    members = [path for path in archive.members if PurePosixPath(path).name == _MEMBER]  # zipped again with its folder
    if len(members) != 1:
        raise _no_study(name)
    text, whole = archive.read(members[0]), Entry(None, name)
    allowance.take_cells(_cells_in(text))

    def group(pairs: list[tuple[str, Any]]) -> Stored:
        whole.require_distinct(key for key, _ in pairs)
        return dict(pairs)

    try:
        document = json.loads(text, object_pairs_hook=group)
        json.dumps(document, ensure_ascii=False).encode()  # half a character would fail wherever it is shown
    except json.JSONDecodeError as error:
        raise whole.refused(f"{_MEMBER} is not JSON from line {error.lineno}, column {error.colno} on.") from None
    except (ValueError, RecursionError):
        raise whole.refused(f"{_MEMBER} is not JSON in Unicode, of a depth and size that can be read.") from None
    return Entry(document, name)


def _runs(document: Entry) -> list[Entry]:
    runs = [*document["runs"].named().values(), *(pin["run"] for pin in document["pins"].each())]
    if len(runs) > _MOST_RESULTS:
        raise document.refused(f"It has more than {_MOST_RESULTS} results.", "Unpin some, and save it again.")
    return runs


def _digest(value: Any) -> str:
    """The same however the JSON is laid out, and whether 1 is written as 1.0 or not."""
    canonical = json.dumps(json.loads(json.dumps(value), parse_int=float), sort_keys=True)
    return hashlib.sha256(canonical.encode()).hexdigest()


def _checksum(run: Entry, case_digests: list[str]) -> str:
    case = case_digests[run["case"].whole(1, len(case_digests)) - 1]
    mark = ["from_release"] if run.value.get("from_release") else []
    return _digest([case, *(run[name].value for name in ("study", "options", "result")), *mark])


def _verify(document: Entry) -> None:
    """A bound or a figure from samples holds only for its own inputs, and no power flow can tell that they changed."""
    digests = [_digest(case.value) for case in document["cases"].each(_MOST_RESULTS + 1)]
    for run in _runs(document):
        if run["checksum"].text() != _checksum(run, digests):
            remedy = f"{REMEDY} `distcore convert` can still take the case out of it."
            raise run.refused("This result, its options or its case changed after it was saved.", remedy)
