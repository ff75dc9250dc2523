"""Zip archives, unpacked in memory and only up to a limit."""

from __future__ import annotations

import io
import zipfile
from collections.abc import Iterator, Mapping
from typing import Any

from distcore.case.size_limits import (
    MAX_FILES,
    MAX_NESTING,
    MAX_UPLOAD_MB,
    UploadBudget,
    is_profile_file,
    require_at_most,
    require_megabytes,
)
from distcore.errors import InputError
from distcore.words import quoted

_CHUNK_BYTES = 1 << 16


class Archive:
    """A zip file, checked against the size limits. Members are unpacked on demand."""

    def __init__(self, content: bytes, name: str, budget: UploadBudget) -> None:
        self._name, self._content = name, content
        # Count the entries in the raw bytes: the index of a million empty files would itself use much memory.
        require_at_most(content.count(b"PK\1\2"), 2 * MAX_FILES, quoted(name), "parts")
        try:
            self._zip = zipfile.ZipFile(io.BytesIO(content))
        except Exception as error:  # zipfile fails in many ways
            require_megabytes(name, len(content), MAX_UPLOAD_MB)
            raise self._damaged() from error
        self.members = {m.filename.replace("\\", "/"): m for m in self._zip.infolist() if m.filename[-1:] not in "/\\"}
        for path, member in self.members.items():
            budget.unpack(name, member.file_size, path)
        profile_bytes = sum(
            min(m.compress_size, m.file_size) for path, m in self.members.items() if is_profile_file(path)
        )
        require_megabytes(name, len(content) - profile_bytes, MAX_UPLOAD_MB)
        depth = max((path.count("/") for path in self.members), default=0)
        require_at_most(depth, MAX_NESTING, quoted(name), "levels of folders")

    def __getstate__(self) -> dict[str, Any]:
        """An open zip file cannot be sent to another process, so it is opened again there."""
        return vars(self) | {"_zip": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _zip=zipfile.ZipFile(io.BytesIO(state["_content"])))

    def chunks(self, path: str) -> Iterator[bytes]:
        """Unpack a member in small pieces, so that it cannot grow beyond its declared size."""
        if path in self.members and self.members[path].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            problem = f"{quoted(self._name)} is packed with a method whose size cannot be checked."
            raise InputError.of(problem, "Zip it again with the usual method, Deflate.")
        try:
            with self._zip.open(self.members[path]) as member:
                while chunk := member.read(_CHUNK_BYTES):
                    yield chunk
        except Exception as error:
            raise self._damaged() from error

    def read(self, path: str) -> bytes:
        buffer = io.BytesIO()
        buffer.writelines(self.chunks(path))
        return buffer.getvalue()

    def _damaged(self) -> InputError:
        problem = f"{quoted(self._name)} is damaged, has a password, or is not what its ending says."
        return InputError.of(problem, "Save it again, without a password.")


def write_zip(files: Mapping[str, bytes]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()
