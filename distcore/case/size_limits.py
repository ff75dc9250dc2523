"""How large an input may be. Every reader takes its limits from here."""

from distcore.errors import InputError
from distcore.words import quoted

MOST_UPLOAD_MB = 50
MOST_UNPACKED_MB = 250
MOST_BUSES = 200_000
MOST_NESTING = 32  # of folders in a zip, of XML elements, of brackets


def require_upload_size(name: str, size_bytes: int) -> None:
    if size_bytes > MOST_UPLOAD_MB * 1e6:
        problem = f"{quoted(name)} is larger than {MOST_UPLOAD_MB} MB."
        raise InputError.of(problem, "Take out what is not part of the case.")


def require_bus_count(count: int) -> None:
    if count > MOST_BUSES:
        problem = f"The network has more than {MOST_BUSES:,} buses."
        raise InputError.of(problem, "Split it by substation, and study one part at a time.")
