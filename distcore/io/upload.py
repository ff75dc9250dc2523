"""Unpacks uploaded files into their sheets. Only the first rows of each sheet are read until it is needed."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import PurePosixPath

from distcore.case.headers import HEAD_ROWS
from distcore.case.size_limits import (
    MAX_COLUMNS,
    MAX_ROWS,
    MAX_ZIP_DEPTH,
    TooLarge,
    UploadBudget,
    require_at_most,
    require_bus_count,
)
from distcore.errors import InputError
from distcore.io.archive import Archive
from distcore.io.csv_text import CsvFile
from distcore.io.encodings import code_page, display_name, unicode_encoding
from distcore.io.gis import GIS_ENDINGS, open_layers
from distcore.io.options import ImportOptions
from distcore.io.other_workbooks import read_ods, read_xls
from distcore.io.xlsx import Workbook
from distcore.words import listed, quoted, unique_name

TEXT_ENDINGS = (".csv", ".tsv", ".txt", ".dat")
WORKBOOK_ENDINGS = (".xlsx", ".xlsm", ".xls", ".ods")
NETWORK_ENDINGS = (".m", ".mat", ".json")
SCRIPT_ENDING = ".dss"
Files = Mapping[str, Callable[[], bytes]]  # by name; a file is fetched only if it is of use
RowReader = Callable[[], Iterator[list[object]]]
_ZIP, _OLD_OFFICE = b"PK\3\4", b"\xd0\xcf\x11\xe0"
_SPARE_ROWS = 1000  # for titles, totals and notes


@dataclass(eq=False)
class Source:
    """A sheet or a CSV file."""

    name: str  # no two of an upload have the same
    titles: tuple[str, ...]  # the sheet's and the file's names, from which its table is guessed
    separator: str  # empty in a workbook
    rows: RowReader
    head: list[list[object]]
    error: InputError | None = None  # why it cannot be read
    file: CsvFile | None = None  # for a faster parser
    is_made: bool = False  # by the reader of another tool's files, so it has nothing to match


@dataclass
class Upload:
    options: ImportOptions = field(default_factory=ImportOptions)
    sources: list[Source] = field(default_factory=list)
    networks: dict[str, Callable[[], bytes]] = field(default_factory=dict)  # other tools' files
    gis_files: dict[str, Callable[[], bytes]] = field(default_factory=dict)
    script_files: dict[str, Callable[[], bytes]] = field(default_factory=dict)  # OpenDSS scripts, and all beside them
    others: list[str] = field(default_factory=list)
    converted: list[str] = field(default_factory=list)
    ignored: list[str] = field(default_factory=list)
    budget: UploadBudget = field(default_factory=UploadBudget)

    def add_sheet(self, name: str, title: str, rows: list[list[object]]) -> None:
        """Add a sheet that a reader has made."""
        _add_source(
            self, unique_name(name, {source.name for source in self.sources}), (title,), "", partial(iter, rows)
        )

    def read(self, source: Source, as_buses: bool = False) -> list[list[object]]:
        """All the rows of a sheet. Raises TooLarge as soon as they exceed a limit."""
        if source.error:
            raise source.error
        rows: list[list[object]] = []
        filled, empty, subject = 0, list[object](), quoted(source.name)
        for row in source.rows():
            if any(cell is not None and cell != "" for cell in row):
                filled += 1
                require_bus_count(filled - _SPARE_ROWS if as_buses else 0)
                require_at_most(len(row), MAX_COLUMNS, subject, "columns")
            else:
                row = empty
            self.budget.take_cells(len(row) or 1)
            rows.append(row)
            require_at_most(len(rows), MAX_ROWS, subject, "rows")
        return rows


def open_upload(files: Files, options: ImportOptions | None = None) -> Upload:
    upload, texts = Upload(options or ImportOptions()), dict[str, bytes]()
    _open_files(files, upload, texts, 0)
    encodings = {name: unicode_encoding(content) for name, content in texts.items()}
    legacy = [name for name, encoding in encodings.items() if not encoding]
    page = code_page(texts[name] for name in legacy) if legacy else ""
    if legacy:
        upload.converted.append(
            f"Not in UTF-8, and read as {display_name(page)}: {listed(map(quoted, legacy))}. "
            "If names look wrong, save as CSV UTF-8."
        )
    for name, content in texts.items():
        file = CsvFile(content, name, encodings[name] or page)
        _add_source(upload, name, (PurePosixPath(name).stem,), file.separator, file.rows)
        upload.sources[-1].file = file
    open_layers(upload)
    return upload


def holds_scripts(names: Iterable[str]) -> bool:
    """Whether these files are an OpenDSS model. A case in our own tables goes before a script beside it."""
    plain = {PurePosixPath(name).name.lower() for name in names if not _is_hidden(name)}
    return any(name.endswith(SCRIPT_ENDING) for name in plain) and not {"buses.csv", "substations.csv"} <= plain


def _is_hidden(name: str) -> bool:
    return any(part.startswith((".", "__MACOSX", "~$")) and part != ".." for part in PurePosixPath(name).parts)


def _open_files(files: Files, upload: Upload, texts: dict[str, bytes], depth: int) -> None:
    if holds_scripts(files):
        upload.script_files |= {name: fetch for name, fetch in files.items() if not _is_hidden(name)}
        return
    upload.budget.take_files(len(files))
    for name, fetch in files.items():
        path = PurePosixPath(name)
        ending = path.suffix.lower()
        if _is_hidden(name) or ending == ".md":
            continue
        if ending in NETWORK_ENDINGS:
            upload.networks[name] = fetch
        elif ending in GIS_ENDINGS:
            upload.gis_files[name] = fetch
        elif ending not in (*TEXT_ENDINGS, *WORKBOOK_ENDINGS, ".zip"):
            upload.others.append(name)
        else:
            try:
                _open_file(name, fetch(), upload, texts, depth, alone=len(files) == 1)
            except TooLarge:
                raise
            except InputError as error:
                upload.sources.append(Source(name, (path.stem,), "", lambda: iter(()), [], error))


def _open_file(name: str, content: bytes, upload: Upload, texts: dict[str, bytes], depth: int, alone: bool) -> None:
    """Open a file by its content, since extensions are often wrong."""
    budget, path = upload.budget, PurePosixPath(name)
    sheets: Mapping[str, RowReader]
    if content.startswith(_OLD_OFFICE):
        sheets = {title: partial(iter, rows) for title, rows in read_xls(content, name, budget).items()}
    elif not content.startswith(_ZIP) and path.suffix.lower() in (*TEXT_ENDINGS, ".xls"):
        texts[name] = content
        return
    elif "xl/workbook.xml" in (archive := Archive(content, name, budget)).members:
        sheets = Workbook(archive, name, budget).sheets
    elif "content.xml" in archive.members:
        sheets = {title: partial(iter, rows) for title, rows in read_ods(archive, name, budget).items()}
    else:
        require_at_most(depth + 1, MAX_ZIP_DEPTH, "The upload", "zips one inside the other")
        folder = "" if alone else f"{name}/"
        _open_files({folder + m: partial(archive.read, m) for m in archive.members}, upload, texts, depth + 1)
        return
    budget.take_files(len(sheets))
    for title, rows in sheets.items():
        titles = (title, path.stem) if title.strip() == next(iter(sheets)).strip() and not alone else (title,)
        _add_source(upload, title if alone else f"{name}: {title}", titles, "", rows)


def _add_source(upload: Upload, name: str, titles: tuple[str, ...], separator: str, rows: RowReader) -> None:
    source = Source(name, titles, separator, rows, [])
    upload.sources.append(source)
    try:
        for row in itertools.islice(rows(), 2 * HEAD_ROWS):
            upload.budget.take_cells(len(row))
            source.head.append(row)
    except TooLarge:
        raise
    except InputError as error:
        source.error = error
