"""Reads a Shapefile with GDAL.

GDAL picks its driver by a file's first bytes. So it gets only files that start as a Shapefile's parts must, under fixed
names in an empty folder. The coordinate system is read apart.
"""

from __future__ import annotations

import codecs
import re
import struct
import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path, PurePosixPath

import numpy as np
import pyogrio.raw
import shapely

from distcore.case.size_limits import UploadBudget
from distcore.errors import InputError
from distcore.io.encodings import code_page, display_name
from distcore.io.gis.layer import Layer, Notes, damaged, fields_of, require_size
from distcore.words import listed, quoted

_FILE_CODE, _HEADER_BYTES = b"\0\0\x27\x0a", 100
_NEEDED = (".shp", ".shx", ".dbf")
_NO_CODE_PAGE = (0, 0x57)  # in byte 29 of a .dbf: none, or whichever the writing computer had


def read_shapefile(parts: Mapping[str, bytes], stem: str, budget: UploadBudget, notes: Notes) -> Layer:
    """`parts` holds the files by ending."""
    name = f"{stem}.shp"
    if missing := [stem + ending for ending in _NEEDED if ending not in parts]:
        problem = f"The Shapefile {quoted(stem)} lacks {listed(map(quoted, missing))}."
        raise InputError.of(problem, "Give its .shp, .shx, .dbf and .prj files together, or in one zip.")
    body = _checked_records(parts, name, budget)
    encoding = _encoding(parts, body, name, notes)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        for ending in _NEEDED:
            Path(folder, f"layer{ending}").write_bytes(parts[ending])
        try:
            # Latin-1 keeps every byte, so that text can be decoded below.
            about, _, wkb, columns = pyogrio.raw.read(
                Path(folder, "layer.shp"), encoding=encoding and "ISO-8859-1", force_2d=True, datetime_as_string=True
            )
            shapes = np.asarray(shapely.from_wkb(wkb, on_invalid="ignore"))
        except (RuntimeError, ValueError, TypeError, OverflowError):
            raise damaged(name, "a Shapefile") from None

    def decoded(cell: object) -> object:
        is_raw = encoding and isinstance(cell, str) and not cell.isascii()
        return str(cell).encode("latin-1", "replace").decode(str(encoding), "replace") if is_raw else cell

    cells = [[decoded(cell) for cell in column.tolist()] for column in columns]
    rows = zip(*cells, strict=True) if cells else [()] * len(shapes)
    fields = fields_of([str(decoded(header)) for header in about["fields"]], rows)
    crs = parts.get(".prj", b"").decode("utf-8-sig", "replace").strip()
    return Layer(PurePosixPath(name).stem, fields, shapes, crs)


def _checked_records(parts: Mapping[str, bytes], name: str, budget: UploadBudget) -> bytes:
    """The records of the .dbf. The sizes that the files declare must fit them, or GDAL would read on past a fault."""
    shp, shx, dbf = (parts[ending] for ending in _NEEDED)
    is_typed = all(part.startswith(_FILE_CODE) and len(part) >= _HEADER_BYTES for part in (shp, shx))
    if not is_typed or (len(shx) - _HEADER_BYTES) % 8 or len(dbf) < 32:
        raise damaged(name, "a Shapefile")
    starts, sizes = 2 * np.frombuffer(shx[_HEADER_BYTES:], ">u4").reshape(-1, 2).T.astype(np.int64)
    count, header_bytes, record_bytes = struct.unpack("<IHH", dbf[4:12])
    fits = (sizes + 8).sum() <= len(shp) and (starts + sizes + 8 <= len(shp)).all()
    if not fits or count != len(starts) or header_bytes + count * record_bytes > len(dbf):
        raise damaged(name, "a Shapefile")
    require_size(name, count, header_bytes // 32, budget)
    return dbf[header_bytes:]


def _encoding(parts: Mapping[str, bytes], records: bytes, name: str, notes: Notes) -> str | None:
    """The encoding that the .cpg names, or else the likeliest. None if the .dbf has a code page that GDAL applies."""
    named = parts.get(".cpg", b"")[:40].decode("ascii", "ignore").strip().upper()
    named = re.sub(r"^(ANSI |OEM )?(?=\d+$)", "cp", re.sub(r"^8859-?", "iso8859-", named))
    try:
        b"a".decode(named, "replace")
        if named:
            return codecs.lookup(named).name
    except (LookupError, ValueError):
        pass
    words = b"\n".join(word for word in records[:5_000_000].split() if not word.isascii())
    if words.decode(errors="replace").count("\ufffd") <= words.count(b"\n") / 10:  # a full field may cut a character
        return "utf-8"
    if parts[".dbf"][29] not in _NO_CODE_PAGE:
        return None
    page = code_page([words])
    notes.converted.append(f"{quoted(name)} names no encoding, and was read as {display_name(page)}.")
    return page
