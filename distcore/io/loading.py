"""From a path, a bundled name or uploaded bytes to a Case."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath

from distcore.case.cells import plain_name, shown_decimal_marks
from distcore.case.model import Case
from distcore.case.parsing import RawTable, cell_at
from distcore.case.size_limits import TooLarge, UploadBudget, require_upload_size, require_upload_sizes
from distcore.errors import InputError
from distcore.io.archive import Archive
from distcore.io.gis import GIS_ENDINGS, SHAPEFILE_ENDINGS
from distcore.io.importing import open_sheets, outcome_of
from distcore.io.matching import Matching, accepts, options_with, paired_sheets, read_matching, with_matching
from distcore.io.options import DEFAULT_SNAP_M, ImportOptions
from distcore.io.reading import Reading
from distcore.io.sheet_cleaning import marks_of
from distcore.io.sheets import SheetSet
from distcore.io.study_file import STUDY_ENDING, read_current_case
from distcore.io.tools import EDISGO_FOLDERS
from distcore.io.upload import (
    NETWORK_ENDINGS,
    SCRIPT_ENDING,
    TEXT_ENDINGS,
    WORKBOOK_ENDINGS,
    Upload,
    holds_scripts,
    open_upload,
)
from distcore.paths import CASES_FOLDER
from distcore.words import listed, quoted

DEFAULT_CASE = "town"
_MOST_LISTED = 20_000  # files and folders; a script may lie at the top of a whole disk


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
    matching: str | os.PathLike[str] | None = None,
    master: str = "",
    switches: Iterable[str] = (),
) -> Case:
    """Read and validate a case.

    Args:
        source: The name of a bundled case, or the path of a folder or zip of CSV tables, a workbook, a MATPOWER file
            (.m), a pandapower file (.json), GIS layers (.geojson, .gpkg, .shp), a study file (.distcore), or an OpenDSS
            script (.dss) or a folder or zip of them.
        guess: Accept the importer's proposals for what the files leave open. `Case.converted` lists each.
        source_buses: The buses that supply the network, if the files do not mark them.
        kv: The nominal line-to-line voltage, if the files give none.
        base_kva: The base power of values in per unit, if the files give none.
        snap_m: How near two drawn objects of a GIS file must be to connect, in metres.
        ignore: Headers and sheets to leave out, although they might change the result.
        matching: The path of a matching that was downloaded from the dashboard, to read these files the same way.
        master: The OpenDSS script to read, if a folder or zip has several that define a circuit.
        switches: The lines of an OpenDSS model that have a switch, besides those that it marks: names, patterns such
            as "sw*", or "all".

    Returns:
        The case. Its `ignored` and `converted` say what the import left out or changed.

    Raises:
        InputError: The source is missing, unreadable or too large, or its data is invalid. The error's `faults` give
            every issue with its table, row and column.
    """
    path = Path(source)
    options = ImportOptions(guess, _names(source_buses), kv, base_kva, snap_m, _names(ignore), master, _names(switches))
    saved = read_matching(read_file(Path(matching)), Path(matching).name) if matching else None
    options = options_with(options, saved) if saved else options
    try:
        if not path.exists() and str(source) in bundled_cases():
            path = CASES_FOLDER / path
        if path.is_dir():
            return _from_upload(_open_folder(path, options), path.resolve().name, saved)
        if path.exists() and path.suffix.lower() == SCRIPT_ENDING:
            files = _files_below(path.parent) | {path.name: partial(_read, path)}
            return _from_upload(Upload(replace(options, master=path.name), script_files=files), path.stem, saved)
        if path.exists() and path.suffix.lower() == ".shp":  # its other parts lie beside it
            parts = (part for part in path.parent.iterdir() if part.stem == path.stem)
            return load_files(
                {part.name: _read(part) for part in parts if part.suffix.lower() in SHAPEFILE_ENDINGS}, options, saved
            )
        if path.exists():
            return load_files({path.name: _read(path)}, options, saved)
    except OSError as error:
        problem = f"{quoted(Path(error.filename or path).name)} cannot be read: {error.strerror}."
        raise InputError.of(problem, "Close it in other programs, and check that you may read it.") from error
    remedy = f"Give a folder, .zip, .xlsx, .m, .json, .dss or {STUDY_ENDING}, or a bundled case: "
    remedy += f"{listed(bundled_cases())}."
    raise InputError.of(f"There is no file or bundled case '{source}'.", remedy)


def _names(names: Iterable[object]) -> tuple[str, ...]:
    return (str(names),) if isinstance(names, str | int) else tuple(map(str, names))


def load_files(
    files: Mapping[str, bytes], options: ImportOptions | None = None, matching: Matching | None = None
) -> Case:
    """Read the files of one case, given by name."""
    if len(files) == 1 and (name := min(files)).lower().endswith(STUDY_ENDING):
        return read_current_case(files[name], name)
    return _from_upload(open_files(files, options), name_of(files), matching)


def name_of(files: Mapping[str, bytes]) -> str:
    return PurePosixPath(min(files)).stem if len(files) == 1 else "Uploaded tables"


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


def read_file(path: Path) -> bytes:
    try:
        return _read(path)
    except OSError as error:
        raise InputError.of(f"'{path}' cannot be read: {error.strerror}.", "Check the path.") from error


def _read(path: Path) -> bytes:
    require_upload_size(path.name, path.stat().st_size)
    with path.open("rb") as file:
        return file.read(path.stat().st_size) if path.is_file() else b""


def _files_below(folder: Path) -> dict[str, Callable[[], bytes]]:
    """The files that a script may read, the nearest first. A link that leads out of the folder is not among them."""
    files, root, folders = dict[str, Callable[[], bytes]](), folder.resolve(), [folder]
    for current in folders:
        if len(files) + len(folders) > _MOST_LISTED:
            break
        with contextlib.suppress(PermissionError):
            for path in sorted(path for path in current.iterdir() if not path.name.startswith(".")):
                if path.is_dir():
                    folders += [] if path.is_symlink() else [path]
                elif path.is_file() and (not path.is_symlink() or path.resolve().is_relative_to(root)):
                    files[path.relative_to(folder).as_posix()] = partial(_read, path)
    return files


def _open_folder(folder: Path, options: ImportOptions) -> Upload:
    """Open a folder's spreadsheets. Other tools' files and zips of tables are used only if it has none."""
    inner = EDISGO_FOLDERS if (folder / EDISGO_FOLDERS[0] / "buses.csv").is_file() else ()
    paths = [path for part in inner or ["."] for path in sorted((folder / part).glob("*")) if path.is_file()]
    sheets = [path for path in paths if path.suffix.lower() in (*TEXT_ENDINGS, *WORKBOOK_ENDINGS)]
    sheets += [path for path in paths if sheets and path.suffix.lower() in (*GIS_ENDINGS, ".json")]
    if holds_scripts([path.name for path in paths] if sheets else _files_below(folder)):
        return open_upload(_files_below(folder), options)
    sheets += [path for path in paths if sheets and path.suffix.lower() == ".zip" and _holds_only_layers(path)]

    def fetch(path: Path) -> bytes:
        try:
            content = _read(path)
        except TooLarge as error:  # it matters only if it is a table
            raise InputError(error.faults) from None
        budget.unpack(folder.name, len(content), path.name)
        return content

    budget = UploadBudget()
    files = {path.relative_to(folder).as_posix(): partial(fetch, path) for path in sheets or paths}
    upload = open_upload(files, options)
    unopened = (path for path in paths if sheets and path not in sheets and not path.name.startswith("."))
    upload.others += [path.name for path in unopened if path.suffix.lower() in (".zip", *NETWORK_ENDINGS)]
    return upload


def _holds_only_layers(path: Path) -> bool:
    """Whether a zip holds GIS layers and no sheets, so that it cannot be a copy of the tables beside it."""
    try:
        endings = {Path(name).suffix.lower() for name in Archive(_read(path), path.name, UploadBudget()).members}
    except InputError:
        return False
    return not endings.isdisjoint(GIS_ENDINGS) and endings.isdisjoint((*TEXT_ENDINGS, *WORKBOOK_ENDINGS))


def _from_upload(upload: Upload, name: str, matching: Matching | None) -> Case:
    opened, options, given = open_sheets(upload, name), upload.options, None
    if matching and isinstance(opened, SheetSet):
        if (pairs := paired_sheets(matching, opened)) is None:
            problem = f"The matching is for other sheets or headers: {listed(quoted(s.name) for s in matching.sheets)}."
            raise InputError.of(problem, "Match these files anew on the Network page.")
        given = with_matching(Reading.stated(opened, options), matching, pairs)
    outcome = outcome_of(opened, options, given)
    return outcome.accepted(options.guess or bool(matching and accepts(matching, outcome.guesses)))
