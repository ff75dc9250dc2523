"""How large an input may be. Every reader takes its limits from here."""

from distcore.errors import InputError
from distcore.words import quoted

MOST_UPLOAD_MB = 50
MOST_UNPACKED_MB = 250
MOST_BUSES = 200_000
MOST_NESTING = 32  # of folders in a zip, of XML elements, of brackets
MOST_ZIP_DEPTH = 2  # a zip in a zip
MOST_FILES = 2_000  # or sheets
MOST_ROWS = 1_048_576  # of a table, as in Excel
MOST_COLUMNS = 16_384  # likewise
MOST_CELLS = 12_000_000  # of all tables together
MOST_CHARACTERS = 2_000  # of a cell


class TooLarge(InputError):
    """Ends the reading at once, where another error might only cost an extra file its place."""


def require_at_most(count: float, most: float, subject: str, what: str) -> None:
    if count > most:
        raise TooLarge.of(f"{subject} has more than {most:,} {what}.", "Take out what is not part of the case.")


def require_upload_size(name: str, size_bytes: int) -> None:
    if size_bytes > MOST_UPLOAD_MB * 1e6:
        problem = f"{quoted(name)} is larger than {MOST_UPLOAD_MB} MB."
        raise TooLarge.of(problem, "Take out what is not part of the case.")


def require_bus_count(count: int) -> None:
    if count > MOST_BUSES:
        problem = f"The network has more than {MOST_BUSES:,} buses."
        raise TooLarge.of(problem, "Split it by substation, and study one part at a time.")


class Allowance:
    """What one upload has used so far. All its files draw on it, so that many small ones cannot pass a limit."""

    def __init__(self) -> None:
        self._bytes = self._files = self._cells = 0

    def unpack(self, name: str, size_bytes: int) -> None:
        self._bytes += size_bytes
        if self._bytes > MOST_UNPACKED_MB * 1e6:
            problem = f"{quoted(name)} unpacks to more than {MOST_UNPACKED_MB} MB."
            raise TooLarge.of(problem, "Take out what is not part of the case.")

    def take_files(self, count: int) -> None:
        self._files += count
        require_at_most(self._files, MOST_FILES, "The upload", "files and sheets")

    def take_cells(self, count: int) -> None:
        self._cells += count
        require_at_most(self._cells, MOST_CELLS, "The upload", "cells")
