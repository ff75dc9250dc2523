"""Zip archives, unpacked in memory and only up to a limit."""

from __future__ import annotations

import io
import zipfile
from collections.abc import Callable, Mapping

from distcore.case.size_limits import MOST_UNPACKED_MB
from distcore.case.size_limits import MOST_UPLOAD_MB as MOST_UPLOAD_MB
from distcore.errors import InputError
from distcore.words import quoted


def unzip(content: bytes, file_name: str, wanted: Callable[[str], bool]) -> dict[str, bytes]:
    """Every member by its path; those that are not wanted come back empty."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
            if sum(member.file_size for member in members) <= MOST_UNPACKED_MB * 1e6:
                return {m.filename: archive.read(m) if wanted(m.filename) else b"" for m in members}
    except Exception as error:  # each compression method fails in its own way
        problem = f"{quoted(file_name)} is damaged, has a password, or is not what its ending says."
        raise InputError.of(problem, "Save it again, without a password.") from error
    problem = f"{quoted(file_name)} unpacks to more than {MOST_UNPACKED_MB} MB."
    raise InputError.of(problem, "Take out what is not part of the case.")


def write_zip(files: Mapping[str, bytes]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()
