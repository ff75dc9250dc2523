"""How large an input may be. Every reader takes its limits from here."""

import re
from collections.abc import Mapping

from distcore.errors import InputError
from distcore.words import quoted

MAX_UPLOAD_MB = 50
MAX_UNPACKED_MB = 250
MAX_PROFILES_MB = 750  # on top of those two, for files of profiles, packed or not
MAX_BUSES = 200_000
MAX_NESTING = 32  # of folders in a zip, of XML elements, of brackets
MAX_ZIP_DEPTH = 2  # a zip in a zip
MAX_FILES = 2_000  # or sheets
MAX_ROWS = 1_048_576  # of a table, as in Excel
MAX_COLUMNS = 16_384  # likewise
MAX_CELLS = 12_000_000  # of all tables together
MAX_PROFILE_VALUES = 40_000_000  # a year of quarter hours for 1,000 profiles has 35 million
MAX_CHARACTERS = 2_000  # of a cell
MAX_ROUTE_CHARACTERS = 32_000  # Excel's cells hold 32,767
_REMEDY = "Take out what is not part of the case."


class TooLarge(InputError):
    """A size limit is exceeded. This ends the whole import, while other errors may only skip one file."""


def require_at_most(count: float, most: float, subject: str, what: str) -> None:
    if count > most:
        raise TooLarge.of(f"{subject} has more than {most:,} {what}.", _REMEDY)


def is_profile_file(name: str) -> bool:
    """Such a file counts against MAX_PROFILES_MB. Only its name is known before it is unpacked."""
    return bool(re.search(r"profil[^/]{0,200}\.(csv|tsv|txt|f64)$", name, re.IGNORECASE))


def _may_hold_profiles(name: str) -> bool:
    """An archive is checked again when it is opened."""
    return is_profile_file(name) or name.lower().endswith((".zip", ".distcore"))


def require_megabytes(name: str, size_bytes: int, most_mb: int) -> None:
    if size_bytes > most_mb * 1e6:
        larger = f" A CSV file with profiles in its name may have {MAX_PROFILES_MB} MB." * (most_mb < MAX_PROFILES_MB)
        raise TooLarge.of(f"{quoted(name)} is larger than {most_mb} MB.", _REMEDY + larger)


def require_upload_size(name: str, size_bytes: int) -> None:
    require_megabytes(name, size_bytes, MAX_PROFILES_MB if _may_hold_profiles(name) else MAX_UPLOAD_MB)


def require_upload_sizes(sizes: Mapping[str, int]) -> None:
    """For files that are uploaded together, in bytes by name."""
    for is_large, most_mb in ((False, MAX_UPLOAD_MB), (True, MAX_PROFILES_MB)):
        names = [name for name in sizes if _may_hold_profiles(name) == is_large]
        require_megabytes(" + ".join(names), sum(sizes[name] for name in names), most_mb)


def require_bus_count(count: int) -> None:
    if count > MAX_BUSES:
        problem = f"The network has more than {MAX_BUSES:,} buses."
        raise TooLarge.of(problem, "Split it by substation, and study one part at a time.")


class UploadBudget:
    """Counts the bytes, files and cells of one upload, so that many small files cannot exceed a limit together."""

    def __init__(self) -> None:
        self._bytes = self._profile_bytes = self._files = self._cells = 0

    def unpack(self, name: str, size_bytes: int, member: str = "") -> None:
        """`member` is the name of the file in the archive or folder `name`."""
        if is_profile_file(member):
            self._profile_bytes += size_bytes
        else:
            self._bytes += size_bytes
        for used, most_mb in ((self._bytes, MAX_UNPACKED_MB), (self._profile_bytes, MAX_PROFILES_MB)):
            if used > most_mb * 1e6:
                raise TooLarge.of(f"{quoted(name)} unpacks to more than {most_mb} MB.", _REMEDY)

    def take_files(self, count: int) -> None:
        self._files += count
        require_at_most(self._files, MAX_FILES, "The upload", "files and sheets")

    def take_cells(self, count: int) -> None:
        self._cells += count
        require_at_most(self._cells, MAX_CELLS, "The upload", "cells")
