"""Saves a case: in our own formats, which load again without loss, or in those of other tools."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pandas as pd

from distcore.case.model import Case
from distcore.case.profile_table import PROFILES
from distcore.case.schema import SETTING_VALUES, TABLES
from distcore.case.size_limits import MAX_UPLOAD_MB
from distcore.errors import InputError
from distcore.io.archive import write_zip
from distcore.io.csv_text import write_csv
from distcore.io.geojson import geojson_notes, write_geojson
from distcore.io.pandapower_export import pandapower_notes, write_pandapower
from distcore.io.profiles import take_profile_sheets
from distcore.io.profiles.layout import find_layout
from distcore.io.profiles.writing import profile_csv, profile_frame
from distcore.io.recognition import recognise
from distcore.io.study_file import case_tables
from distcore.io.upload import TEXT_ENDINGS, WORKBOOK_ENDINGS, open_upload
from distcore.words import listed, quoted

_MAX_WORKBOOK_VALUES = 1_000_000


@dataclass(frozen=True)
class ExportFormat:
    """A file format. `write` raises InputError if the case does not fit it, and `notes` says what it leaves out."""

    label: str
    ending: str
    media_type: str
    write: Callable[[Case], bytes]
    notes: Callable[[Case], list[str]] = lambda _: []


def case_workbook(case: Case) -> bytes:
    from distcore.io.workbook import write_workbook  # openpyxl is slow to import

    if not case._profiles:
        return write_workbook(_tables(case))
    if case._profiles.values.size + len(case._profiles) > _MAX_WORKBOOK_VALUES:
        problem = f"The profiles have more than {_MAX_WORKBOOK_VALUES:,} values, which is too many for a workbook."
        raise InputError.of(problem, "Save the case as a zip or a folder.")
    return write_workbook(_tables(case) | {PROFILES: profile_frame(case._profiles)})


def case_zip(case: Case) -> bytes:
    return write_zip(_csv_files(case))


def _opendss_script(case: Case) -> bytes:
    from distcore.io.opendss_export import script_and_notes  # only this format needs the three-phase model

    return script_and_notes(case)[0].encode()


def _opendss_notes(case: Case) -> list[str]:
    from distcore.io.opendss_export import script_and_notes

    return script_and_notes(case)[1]


OPENDSS_FORMAT = ExportFormat("OpenDSS script", ".dss", "text/plain", _opendss_script, _opendss_notes)
_WORKBOOK_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
EXPORT_FORMATS = (
    ExportFormat("Workbook", ".xlsx", _WORKBOOK_TYPE, case_workbook),
    ExportFormat("Zip of CSV tables", ".zip", "application/zip", case_zip),
    ExportFormat("pandapower JSON", ".json", "application/json", write_pandapower, pandapower_notes),
    ExportFormat("GeoJSON", ".geojson", "application/geo+json", write_geojson, geojson_notes),
    OPENDSS_FORMAT,
)


def export_format(path: str | os.PathLike[str]) -> ExportFormat | None:
    """The format for a path's extension, or None for a folder."""
    target = Path(path)
    if os.path.isdir(target) or os.fspath(path).endswith(("/", os.sep)):
        return None
    for form in EXPORT_FORMATS:
        if target.suffix.lower() == form.ending:
            return form
    if target.suffix[1:2].isalpha():  # "plan.csv" is meant as a file, "plan-1.2" is not
        remedy = f"The endings are {listed(form.ending for form in EXPORT_FORMATS)}; for a folder, give none."
        raise InputError.of(f"A case cannot be saved as {quoted(target.suffix)}.", remedy)
    return None


def save_case(case: Case, path: str | os.PathLike[str]) -> list[str]:
    """Write a case to a file or folder.

    Args:
        case: The case to write.
        path: Its extension selects the format: .xlsx, .zip, .json (pandapower), .geojson or .dss (OpenDSS). Without
            one, a folder of CSV tables is written. An earlier file or case at the path is replaced.

    Returns:
        Sentences on what the format cannot hold. Empty for a folder, a zip or a workbook.

    Raises:
        InputError: The extension is unknown, the path cannot be written, the folder holds other files that would be
            read as tables, or GeoJSON is asked of a case without longitude and latitude.
    """
    form, target = export_format(path), Path(path)
    if form is not None:
        write_file(target, form.write(case))
        return form.notes(case)
    try:
        _save_folder(case, target)
    except OSError as error:
        raise _not_written(target, error) from error
    return []


def write_file(path: str | Path, content: bytes) -> None:
    try:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        Path(path).write_bytes(content)
    except OSError as error:
        raise _not_written(path, error) from error


def _not_written(path: str | Path, error: OSError) -> InputError:
    problem = f"{quoted(path)} cannot be written: {error.strerror}."
    return InputError.of(problem, "Close it in other programs, or choose another place.")


def _tables(case: Case) -> dict[str, pd.DataFrame]:
    """With the name among the settings, so that it survives renaming the file."""
    tables = case_tables(case.with_settings(name=case.name))
    settings = tables["settings"]  # their values are text, in which 1.125 could be taken for thousands
    is_number = settings["setting"].isin([c.name for c in SETTING_VALUES.columns if c.kind == "number"])
    settings.loc[is_number & settings["value"].str.fullmatch(r"[1-9][0-9]*\.[0-9]{3}"), "value"] += "0"
    return tables


def _csv_files(case: Case) -> dict[str, bytes]:
    files = {f"{name}.csv": write_csv(table) for name, table in _tables(case).items()}
    return files | ({f"{PROFILES}.csv": profile_csv(case._profiles)} if case._profiles else {})


def _save_folder(case: Case, folder: Path) -> None:
    """Replaces the tables of an earlier case. Any other file that would be read as a table stops the saving."""
    files = _csv_files(case)
    folder.mkdir(parents=True, exist_ok=True)
    present = {file.name: file for file in folder.iterdir() if file.is_file()}
    earlier = (
        {f"{name}.csv" for name in (*TABLES, PROFILES)} & present.keys()
        if {"buses.csv", "lines.csv"} <= set(present)
        else set()
    )
    if not case._profiles:  # the user's own data, which no earlier case need have written
        earlier -= {f"{PROFILES}.csv"}
    others = {name: file for name, file in present.items() if name not in earlier}
    if conflicts := sorted(others.keys() & files.keys()) or _conflicting_files(files, others):
        problem = f"In {quoted(folder)}, {listed(map(quoted, conflicts))} would be read as part of the case."
        raise InputError.of(problem, "Choose another folder, or move it away.")
    for name, content in files.items():
        (folder / name).write_bytes(content)
    for name in earlier - files.keys():
        (folder / name).unlink()


def _conflicting_files(files: Mapping[str, bytes], others: Mapping[str, Path]) -> list[str]:
    """The other files and sheets in the folder that `load_case` would read as tables."""
    sheets = {
        name: file.read_bytes
        for name, file in others.items()
        if file.suffix.lower() in (*TEXT_ENDINGS, *WORKBOOK_ENDINGS) and file.stat().st_size <= MAX_UPLOAD_MB * 1e6
    }
    if not sheets:
        return []
    ours = {name: partial(bytes, content) for name, content in files.items()}
    upload = open_upload({**ours, **sheets})
    chosen = [*(s for s in take_profile_sheets(upload) if find_layout(s.head)), *recognise(upload.sources)[0]]
    return [source.name for source in chosen if source.name not in files]
