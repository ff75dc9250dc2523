"""The matchings that the dashboard keeps on this machine, a file each."""

from __future__ import annotations

import contextlib
import hashlib
from pathlib import Path

import msgspec

from distcore.errors import InputError
from distcore.io.matching import Matching, read_matching, write_matching
from distcore.paths import home_folder

MAX_REMEMBERED = 200


def _folder() -> Path:
    return home_folder() / "matchings"


def _path(matching: Matching) -> Path:
    """The same headers and lines give the same name, so a corrected matching replaces the one before."""
    headers = [[own.header for own in sheet.columns] for sheet in matching.sheets]
    return _folder() / f"{hashlib.sha256(msgspec.json.encode([headers, matching.fingerprint])).hexdigest()[:16]}.json"


def _latest_first() -> list[Path]:
    try:
        return sorted(_folder().glob("*.json"), key=lambda path: -path.stat().st_mtime_ns)
    except OSError:
        return []


def remember(matching: Matching) -> None:
    """Raises InputError if it cannot be written."""
    try:
        _folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        _path(matching).write_bytes(write_matching(matching))
        for path in _latest_first()[MAX_REMEMBERED:]:
            path.unlink(missing_ok=True)
    except OSError as error:
        problem = f"The matching could not be remembered: {error.strerror}."
        raise InputError.of(problem, "Set DISTCORE_HOME to a folder that may be written.") from error


def forget(matching: Matching) -> None:
    with contextlib.suppress(OSError):
        _path(matching).unlink()


def remembered() -> list[Matching]:
    """The latest first. A damaged file is passed over: the user is then asked, as for a new kind of file."""
    found = []
    for path in _latest_first():
        with contextlib.suppress(OSError, InputError):
            found.append(read_matching(path.read_bytes(), path.name))
    return found
