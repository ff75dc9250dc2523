"""From a path, a bundled name or uploaded bytes to a Case."""

from __future__ import annotations

import difflib
import os
from collections.abc import Iterable, Mapping
from pathlib import Path, PurePosixPath

from distcore.case.cells import plain_name, shown_decimal_marks
from distcore.case.model import Case, build_case
from distcore.case.parsing import RawTable, number_cells
from distcore.case.schema import TABLES, Column, Table
from distcore.case.size_limits import require_upload_size
from distcore.errors import Fault, InputError
from distcore.io.archive import unzip
from distcore.io.csv_text import read_csv
from distcore.paths import CASES_FOLDER
from distcore.words import listed, quoted

DEFAULT_CASE = "town"
TEXT_ENDINGS = (".csv", ".tsv", ".txt")
WORKBOOK_ENDINGS = (".xlsx", ".xlsm")
NETWORK_ENDINGS = (".m", ".json")
HELP_SHEET = "help"


def bundled_cases() -> list[str]:
    """The names of the cases that come with distcore, the default first."""
    names = (folder.name for folder in CASES_FOLDER.iterdir() if folder.is_dir())
    return sorted(names, key=lambda name: (name != DEFAULT_CASE, name))


def bundled_about(name: str) -> tuple[str, str]:
    """A bundled case's title and the sentence that gives its origin."""
    title, origin, *_ = (CASES_FOLDER / name / "SOURCE.md").read_text(encoding="utf-8").split("\n\n")
    return title.removeprefix("# "), origin


def load_case(source: str | os.PathLike[str]) -> Case:
    """Read a folder of CSV tables, a zip of them, a workbook, or a bundled case by its name."""
    path = Path(source)
    try:
        if not path.exists() and str(source) in bundled_cases():
            path = CASES_FOLDER / path
        if path.is_dir():
            files = {file.name: file for file in sorted(path.iterdir()) if file.is_file()}
            tables = {name: _read(file) if _table_of_file(name) else b"" for name, file in files.items()}
            return _from_text_files(tables, path.resolve().name)
        if path.exists():
            return load_files({path.name: _read(path)})
    except OSError as error:
        problem = f"{quoted(path.name)} cannot be read: {error.strerror}."
        raise InputError.of(problem, "Close it in other programs, and check that you may read it.") from error
    remedy = f"Give a folder, .zip or .xlsx, or a bundled case: {listed(bundled_cases())}."
    raise InputError.of(f"There is no file or bundled case '{source}'.", remedy)


def load_files(files: Mapping[str, bytes]) -> Case:
    """Read one workbook, one zip, or several CSV tables, given by file name."""
    paths = [PurePosixPath(name) for name in files]
    if all(path.suffix.lower() in TEXT_ENDINGS for path in paths):
        return _from_text_files(files, "Uploaded tables")
    if len(files) == 1:
        (path,), (content,) = paths, files.values()
        if path.suffix.lower() == ".zip":
            members = unzip(content, path.name, lambda name: bool(_table_of_file(name)) or _is_network(name))
            networks = [name for name in members if _is_network(name)]
            if len(networks) == 1 and not any(map(_table_of_file, members)):
                return _from_network_file(members[networks[0]], PurePosixPath(networks[0]))
            return _from_text_files(members, path.stem)
        if _is_network(path.name):
            return _from_network_file(content, path)
        if path.suffix.lower() in WORKBOOK_ENDINGS:
            return _from_workbook(content, path)
    problem = f"{listed(map(quoted, files))} cannot be read as one case."
    raise InputError.of(problem, "Give one .xlsx workbook, one .zip of CSV tables, or the CSV tables together.")


def load_table(source: str, columns: Iterable[str], notes: list[str]) -> tuple[str, RawTable]:
    """The name and cells of a table that is no part of a case: a CSV file, or a workbook's first sheet."""
    path = Path(source)
    try:
        content = _read(path)
    except OSError as error:
        raise InputError.of(f"'{source}' cannot be read: {error.strerror}.", "Give a .csv or .xlsx file.") from error
    table = Table(path.name, "", (), tuple(Column(plain_name(name), name, "number", "") for name in columns))
    raw: RawTable | Fault
    if path.suffix.lower() in WORKBOOK_ENDINGS:
        from distcore.io.workbook import read_workbook

        raw = next(iter(read_workbook(content, path.name, lambda _: True).values()), RawTable([]))
    else:
        raw = read_csv(content, table, notes)
    if isinstance(raw, Fault):
        raise InputError([raw])
    marks = set() if raw.decimal_mark else shown_decimal_marks(number_cells(raw, table))
    return path.name, RawTable(raw.rows, min(marks)) if len(marks) == 1 else raw


def _read(path: Path) -> bytes:
    require_upload_size(path.name, path.stat().st_size)
    return path.read_bytes()


def _is_hidden(name: str) -> bool:
    return any(part.startswith((".", "__MACOSX", "~$")) for part in PurePosixPath(name).parts)


def _is_network(name: str) -> bool:
    return name.lower().endswith(NETWORK_ENDINGS) and not _is_hidden(name)


def _from_network_file(content: bytes, path: PurePosixPath) -> Case:
    if path.suffix.lower() == ".m":
        from distcore.io.matpower import read_matpower

        return read_matpower(content, path.stem)
    from distcore.io.pandapower_json import read_pandapower

    return read_pandapower(content, path.stem)


def _table_of_file(name: str) -> str | None:
    path = PurePosixPath(name.replace("\\", "/"))
    is_table = path.suffix.lower() in TEXT_ENDINGS and plain_name(path.stem) in TABLES and not _is_hidden(name)
    return plain_name(path.stem) if is_table else None


def _from_text_files(files: Mapping[str, bytes], case_name: str) -> Case:
    notes: list[str] = []
    found = [
        (name, table, read_csv(content, TABLES[table], notes))
        for name, content in files.items()
        if (table := _table_of_file(name))
    ]
    data_endings = TEXT_ENDINGS + WORKBOOK_ENDINGS
    others = [n for n in files if n.lower().endswith(data_endings) and not (_table_of_file(n) or _is_hidden(n))]
    return _assemble(found, others, case_name, notes)


def _from_workbook(content: bytes, path: PurePosixPath) -> Case:
    from distcore.io.workbook import read_workbook  # openpyxl is slow to import

    sheets = read_workbook(content, path.name, lambda name: plain_name(name) in TABLES)
    found = [(name, plain_name(name), raw) for name, raw in sheets.items() if plain_name(name) in TABLES]
    others = [name for name in sheets if plain_name(name) not in (*TABLES, HELP_SHEET)]
    return _assemble(found, others, path.stem, [])


def _assemble(
    found: Iterable[tuple[str, str, RawTable | Fault]], others: list[str], case_name: str, notes: list[str]
) -> Case:
    tables: dict[str, RawTable | Fault] = {}
    origins: dict[str, str] = {}
    for origin, table, raw in found:
        if origins.setdefault(table, origin) != origin:
            raw = Fault(f"It is given twice: {quoted(origins[table])} and {quoted(origin)}.", "Keep one.", table)
        tables[table] = raw
    # Where the format leaves the decimal mark open, the case's own numbers decide, if they agree.
    unsure = {name: raw for name, raw in tables.items() if isinstance(raw, RawTable) and not raw.decimal_mark}
    marks = shown_decimal_marks(cell for name, raw in unsure.items() for cell in number_cells(raw, TABLES[name]))
    tables |= {name: RawTable(raw.rows, min(marks)) for name, raw in unsure.items() if len(marks) == 1}
    for other in others:
        meant = difflib.get_close_matches(plain_name(PurePosixPath(other).stem), TABLES.keys() - tables.keys(), 1, 0.7)
        hint = f" If it holds the {meant[0]}, name it so." if meant else ""
        notes.append(f"{quoted(other)} is not a table of a case and was ignored.{hint}")
    return build_case(tables, case_name, notes)
