"""Finds the sheets of an upload that hold profiles, and adds them to the case."""

from __future__ import annotations

from dataclasses import replace

import pandas as pd

from distcore.case.cells import as_text, plain_name
from distcore.case.model import Case
from distcore.case.profile_table import PROFILES, TIME, profiles_from_frame
from distcore.case.profiles import names_in_use, with_profiles
from distcore.errors import InputError
from distcore.io.upload import Source, Upload
from distcore.words import quoted


def take_profile_sheets(upload: Upload) -> list[Source]:
    """Remove them from the upload, so that they are not taken for other tables."""
    sheets = [source for source in upload.sources if plain_name(source.titles[0]) == PROFILES]
    upload.sources[:] = [source for source in upload.sources if source not in sheets]
    return sheets


def with_profile_sheets(case: Case, sheets: list[Source], upload: Upload) -> Case:
    """A sheet with errors stops the import only if the case follows a profile in it."""
    for sheet in sheets:
        header, *rows = [[as_text(cell) for cell in row] for row in upload.read(sheet) if row] or [[]]
        try:
            frame = pd.DataFrame([row[: len(header)] for row in rows], columns=header)
            if TIME in frame and (hours := pd.to_numeric(frame[TIME], errors="coerce")).notna().all():
                frame[TIME] = hours
            case = with_profiles(case, profiles_from_frame(frame))
        except (InputError, ValueError):
            if set(header) & set(names_in_use(case)):
                raise
            case = replace(case, ignored=(*case.ignored, f"{quoted(sheet.name)} holds no profiles and was ignored."))
    return case
