"""How large an input may be. Every reader takes its limits from here."""

from distcore.errors import InputError
from distcore.words import quoted

MAX_UPLOAD_MB = 50
MAX_UNPACKED_MB = 250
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


def require_upload_size(name: str, size_bytes: int) -> None:
    if size_bytes > MAX_UPLOAD_MB * 1e6:
        problem = f"{quoted(name)} is larger than {MAX_UPLOAD_MB} MB."
        raise TooLarge.of(problem, _REMEDY)


def require_bus_count(count: int) -> None:
    if count > MAX_BUSES:
        problem = f"The network has more than {MAX_BUSES:,} buses."
        raise TooLarge.of(problem, "Split it by substation, and study one part at a time.")


class UploadBudget:
    """Counts the bytes, files and cells of one upload, so that many small files cannot exceed a limit together."""

    def __init__(self) -> None:
        self._bytes = self._files = self._cells = 0

    def unpack(self, name: str, size_bytes: int) -> None:
        self._bytes += size_bytes
        if self._bytes > MAX_UNPACKED_MB * 1e6:
            problem = f"{quoted(name)} unpacks to more than {MAX_UNPACKED_MB} MB."
            raise TooLarge.of(problem, _REMEDY)

    def take_files(self, count: int) -> None:
        self._files += count
        require_at_most(self._files, MAX_FILES, "The upload", "files and sheets")

    def take_cells(self, count: int) -> None:
        self._cells += count
        require_at_most(self._cells, MAX_CELLS, "The upload", "cells")
