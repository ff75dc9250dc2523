"""From a path, a bundled name or uploaded bytes to a Case."""

from __future__ import annotations

import difflib
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath

from distcore.case.cells import plain_name, shown_decimal_marks
from distcore.case.joining import MISSING_TABLE
from distcore.case.model import Case, build_case
from distcore.case.parsing import RawTable, cell_at
from distcore.case.schema import TABLES
from distcore.case.size_limits import TooLarge, UploadBudget, require_upload_size, require_upload_sizes
from distcore.errors import InputError, ValidationIssue
from distcore.io.gis import GIS_ENDINGS, SHAPEFILE_ENDINGS
from distcore.io.options import DEFAULT_SNAP_M, ImportOptions
from distcore.io.profiles import take_profile_sheets, with_profile_sheets
from distcore.io.recognition import HELP_SHEET, Guess, recognise
from distcore.io.sheet_cleaning import Cells, marks_of, raw_tables
from distcore.io.study_file import STUDY_ENDING, read_current_case
from distcore.io.tools import EDISGO_FOLDERS, read_network_file, read_tool_tables
from distcore.io.upload import TEXT_ENDINGS, WORKBOOK_ENDINGS, Source, Upload, open_upload
from distcore.paths import CASES_FOLDER
from distcore.words import listed, quoted

DEFAULT_CASE = "town"
_FORMS = "Give a workbook, CSV tables together or in a zip, GIS layers, or one MATPOWER or pandapower file."


def bundled_cases() -> list[str]:
    """List the cases that come with distcore.

    Returns:
        Their names, for `load_case`. The default case comes first.
    """
    names = (folder.name for folder in CASES_FOLDER.iterdir() if folder.is_dir())
    return sorted(names, key=lambda name: (name != DEFAULT_CASE, name))


def bundled_about(name: str) -> tuple[str, str]:
    """A bundled case's title and the sentence that gives its origin."""
    title, origin, *_ = (CASES_FOLDER / name / "SOURCE.md").read_text(encoding="utf-8").split("\n\n")
    return title.removeprefix("# "), origin


def load_case(
    source: str | os.PathLike[str],
    *,
    guess: bool = False,
    source_buses: Iterable[str] = (),
    kv: float | None = None,
    base_kva: float | None = None,
    snap_m: float = DEFAULT_SNAP_M,
    ignore: Iterable[str] = (),
) -> Case:
    """Read and validate a case.

    Args:
        source: The name of a bundled case, or the path of a folder or zip of CSV tables, a workbook, a MATPOWER file
            (.m), a pandapower file (.json), GIS layers (.geojson, .gpkg, .shp) or a study file (.distcore).
        guess: Accept the importer's proposals for what the files leave open. `Case.converted` lists each.
        source_buses: The buses that supply the network, if the files do not mark them.
        kv: The nominal line-to-line voltage, if the files give none.
        base_kva: The base power of values in per unit, if the files give none.
        snap_m: How near two drawn objects of a GIS file must be to connect, in metres.
        ignore: Headers and sheets to leave out, although they might change the result.

    Returns:
        The case. Its `ignored` and `converted` say what the import left out or changed.

    Raises:
        InputError: The source is missing, unreadable or too large, or its data is invalid. The error's `issues` give
            every issue with its table, row and column.
    """
    path, options = Path(source), ImportOptions(guess, _names(source_buses), kv, base_kva, snap_m, _names(ignore))
    try:
        if not path.exists() and str(source) in bundled_cases():
            path = CASES_FOLDER / path
        if path.is_dir():
            return _from_upload(_open_folder(path, options), path.resolve().name)
        if path.exists() and path.suffix.lower() == ".shp":  # its other parts lie beside it
            parts = (part for part in path.parent.iterdir() if part.stem == path.stem)
            return load_files(
                {part.name: _read(part) for part in parts if part.suffix.lower() in SHAPEFILE_ENDINGS}, options
            )
        if path.exists():
            return load_files({path.name: _read(path)}, options)
    except OSError as error:
        problem = f"{quoted(Path(error.filename or path).name)} cannot be read: {error.strerror}."
        raise InputError.of(problem, "Close it in other programs, and check that you may read it.") from error
    remedy = f"Give a folder, .zip, .xlsx, .m, .json or {STUDY_ENDING}, or a bundled case: {listed(bundled_cases())}."
    raise InputError.of(f"There is no file or bundled case '{source}'.", remedy)


def _names(names: Iterable[object]) -> tuple[str, ...]:
    return (str(names),) if isinstance(names, str | int) else tuple(map(str, names))


def load_files(files: Mapping[str, bytes], options: ImportOptions | None = None) -> Case:
    """Read the files of one case, given by name."""
    if len(files) == 1 and (name := min(files)).lower().endswith(STUDY_ENDING):
        return read_current_case(files[name], name)
    name = PurePosixPath(min(files)).stem if len(files) == 1 else "Uploaded tables"
    return _from_upload(open_files(files, options), name)


def open_files(files: Mapping[str, bytes], options: ImportOptions | None = None) -> Upload:
    require_upload_sizes({name: len(content) for name, content in files.items()})
    return open_upload({name: partial(bytes, content) for name, content in files.items()}, options)


def load_table(source: str, columns: Iterable[str], notes: list[str]) -> tuple[str, RawTable]:
    """Read a table that is not part of a case, from a CSV file or a workbook's first sheet.

    Returns its name and cells.
    """
    content = read_file(path := Path(source))
    known = path.suffix.lower() in (*TEXT_ENDINGS, *WORKBOOK_ENDINGS)
    upload = open_files({path.name.lstrip(".") + ("" if known else ".csv"): content})
    notes += upload.converted
    if not upload.sources:
        return path.name, RawTable([])
    rows, wanted = upload.read(upload.sources[0]), set(map(plain_name, columns))
    places = [place for place, cell in enumerate(next(filter(None, rows), [])) if plain_name(cell) in wanted]
    shown = shown_decimal_marks(cell_at(row, place) for row in rows for place in places)
    return path.name, RawTable(rows, *marks_of(shown, upload.sources[0].separator))


def given_twice(table: str, first: str, second: str) -> ValidationIssue:
    problem = f"It is given twice: {quoted(first)} and {quoted(second)}."
    return ValidationIssue(problem, "Keep one, or put their rows into one.", table)


def read_file(path: Path) -> bytes:
    try:
        return _read(path)
    except OSError as error:
        raise InputError.of(f"'{path}' cannot be read: {error.strerror}.", "Check the path.") from error


def _read(path: Path) -> bytes:
    require_upload_size(path.name, path.stat().st_size)
    with path.open("rb") as file:
        return file.read(path.stat().st_size) if path.is_file() else b""


def _open_folder(folder: Path, options: ImportOptions) -> Upload:
    """Open a folder's spreadsheets. Its archives and other tools' files are used only if it has no spreadsheet."""
    inner = EDISGO_FOLDERS if (folder / EDISGO_FOLDERS[0] / "buses.csv").is_file() else ()
    paths = [path for part in inner or ["."] for path in sorted((folder / part).glob("*")) if path.is_file()]
    sheets = [path for path in paths if path.suffix.lower() in (*TEXT_ENDINGS, *WORKBOOK_ENDINGS)]
    sheets += [path for path in paths if sheets and path.suffix.lower() in (*GIS_ENDINGS, ".json")]

    def fetch(path: Path) -> bytes:
        try:
            content = _read(path)
        except TooLarge as error:  # it matters only if it is a table
            raise InputError(error.faults) from None
        budget.unpack(folder.name, len(content), path.name)
        return content

    budget = UploadBudget()
    return open_upload({path.relative_to(folder).as_posix(): partial(fetch, path) for path in sheets or paths}, options)


def _from_upload(upload: Upload, name: str) -> Case:
    case = read_tool_tables(upload, name)  # first, since a tool's own profiles are among its sheets
    profile_sheets = take_profile_sheets(upload, has_network=case is not None)
    if case and (rest := listed(quoted(source.name) for source in upload.sources)):
        case = replace(case, ignored=(*case.ignored, f"Other tables were ignored: {rest}."))
    return with_profile_sheets(case or _from_tables(upload, name), profile_sheets, upload)


def _from_tables(upload: Upload, name: str) -> Case:
    chosen, resembling = recognise(upload.sources)
    if not any(guess.table in ("buses", "lines") for guess in chosen.values()):
        if len(upload.networks) == 1:
            case = read_network_file(*upload.networks.popitem(), upload.options)
            rest = listed(map(quoted, [*(source.name for source in upload.sources), *upload.others]))
            return replace(case, ignored=(*case.ignored, f"Other files were ignored: {rest}.")) if rest else case
        if unreadable := [issue for source in upload.sources if source.error for issue in source.error.faults]:
            raise InputError(unreadable)
        if upload.networks or not upload.sources:
            found = listed(map(quoted, [*upload.networks, *upload.others]))
            raise InputError.of(f"{found} cannot be read as one case." if found else "There is no table.", _FORMS)
    sheets: dict[str, Cells] = {}
    issues: dict[str, ValidationIssue] = {}
    origins: dict[str, Source] = {}
    for source, guess in chosen.items():
        if (first := origins.setdefault(guess.table, source)) is not source:
            issues[guess.table] = given_twice(guess.table, first.name, source.name)
            continue
        try:
            sheets[guess.table] = Cells(upload.read(source, guess.table == "buses"), guess.layout, source.separator)
        except TooLarge:
            raise
        except InputError as error:
            issues[guess.table] = ValidationIssue(error.faults[0].problem, error.faults[0].remedy, guess.table)
        if guess.table in ("buses", "lines") and not any(source.head):
            empty = ValidationIssue(f"{quoted(source.name)} is empty.", "Save it again.", guess.table)
            issues.setdefault(guess.table, empty)
        if not guess.by_own_name:
            upload.converted.append(f"{quoted(source.name)} was read as the table {guess.table}.")
    unused = [s for s in upload.sources if s not in chosen and plain_name(s.titles[0]) != HELP_SHEET]
    ignored = upload.ignored + [_why_ignored(s, resembling.get(s), origins) for s in unused if s.error or any(s.head)]
    if others := [*upload.networks, *upload.others]:
        ignored.append(f"Files that are no tables were ignored: {listed(map(quoted, others))}.")
    try:
        return build_case({**raw_tables(sheets, ignored), **issues}, name, ignored, upload.converted)
    except InputError as error:
        raise InputError(_with_candidates(issue, unused) for issue in error.faults) from None


def _why_ignored(source: Source, guess: Guess | None, origins: Mapping[str, Source]) -> str:
    if source.error:
        return f"{source.error.faults[0].problem} It was ignored."
    if guess and guess.table in origins:
        return f"{quoted(source.name)} was ignored, since {quoted(origins[guess.table].name)} holds the {guess.table}."
    near = difflib.get_close_matches(plain_name(source.titles[0]), TABLES.keys() - origins.keys(), 1, 0.7)
    meant = guess.table if guess else near and near[0]
    hint = f" If it holds the {meant}, name it so." if meant else ""
    return f"{quoted(source.name)} is not a table of a case and was ignored.{hint}"


def _with_candidates(issue: ValidationIssue, unused: list[Source]) -> ValidationIssue:
    """Add the names of the unrecognised sheets to an issue about a missing table."""
    if issue.problem != MISSING_TABLE or not unused:
        return issue
    unread = "".join(f" {source.error.faults[0].problem}" for source in unused[:8] if source.error)
    names = listed(quoted(source.name) for source in unused)
    return ValidationIssue(f"{issue.problem} Not recognised: {names}.{unread}", issue.remedy, issue.table)
