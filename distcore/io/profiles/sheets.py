"""Finds the sheets of an upload that hold profiles, and adds them to the case."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from distcore.case.cells import as_text
from distcore.case.lexicon import mentions
from distcore.case.model import Case
from distcore.case.parsing import cell_at
from distcore.case.profile_table import PROFILES
from distcore.case.profiles import names_in_use
from distcore.case.size_limits import TooLarge, require_upload_sizes
from distcore.case.units import squashed, words_of
from distcore.errors import InputError
from distcore.io.profiles.headers import UNITS, split_unit, time_part
from distcore.io.profiles.layout import find_layout
from distcore.io.profiles.times import split_stamp
from distcore.io.upload import Source, Upload, open_upload
from distcore.words import quoted

_TITLE = re.compile("profil|perfil|timeseries|loadshape|loadcurve|lastgang|zeitreihe|courbe|curva")
_UNNAMED = re.compile("sheet|tabelle|feuil|hoja|blad|planilha|foglio", re.IGNORECASE)


def take_profile_sheets(upload: Upload, has_network: bool = False) -> list[Source]:
    """Remove them from the upload, so that they are not taken for other tables."""
    sheets = [source for source in upload.sources if _holds_profiles(source)]
    upload.sources[:] = [source for source in upload.sources if source not in sheets]
    if sheets and not (has_network or upload.sources or upload.networks or upload.others):
        remedy = "Give them together with the network's tables, or add them to the open case on the Time series page."
        raise InputError.of("There are only profiles, and no network.", remedy)
    return sheets


def _holds_profiles(source: Source) -> bool:
    if squashed(source.titles[0]) == PROFILES:
        return True
    if not (layout := find_layout(source.head)) or not layout.values:
        return False
    if not time_part(first := layout.headers[layout.times[0]]) and mentions(words_of(first), "parts", "bus"):
        return False  # "Load profile" may also name a table of loads
    title = source.titles[-1] if _UNNAMED.match(source.titles[0]) else source.titles[0]
    if _TITLE.search(squashed(title)) or layout.is_day_by_row:
        return True
    # Under any other name, it has times of day in even steps. A table of equipment may have the times of its edits.
    cells = [as_text(cell_at(row, place)) for row in source.head[layout.body_row :] for place in layout.times]
    gaps = np.diff(np.unique([clock_s for text in cells if (clock_s := split_stamp(text).clock_s) is not None]))
    return len(gaps) > 1 and gaps.min() >= 60 and bool((gaps == gaps.min()).mean() > 0.8)


def with_profile_sheets(case: Case, sheets: list[Source], upload: Upload) -> Case:
    """A sheet with errors stops the import only if the case names a profile in it. Any other may be unrelated."""
    if not sheets:
        return case
    # The template has the header alone. A workbook that was saved beside the CSV files repeats them.
    sheets = [sheet for sheet in sheets if sheet.error or sum(map(any, sheet.head)) > 1]
    if own := [sheet for sheet in sheets if sheet.separator and squashed(sheet.titles[0]) == PROFILES]:
        sheets = [sheet for sheet in sheets if sheet in own or squashed(sheet.titles[0]) != PROFILES]
    used = {name.casefold() for name in names_in_use(case)}

    def is_needed(sheet: Source) -> bool:
        cells = {as_text(cell).casefold() for row in sheet.head for cell in row}
        return not used.isdisjoint(cells | {split_unit(cell)[0] for cell in cells})

    needed = [sheet for sheet in sheets if used and is_needed(sheet)]
    case = _with_sheets(case, needed, upload) if needed else case
    for sheet in (sheet for sheet in sheets if sheet not in needed):
        try:
            case = _with_sheets(case, [sheet], upload, must_fit=True)
        except InputError as error:
            if isinstance(error, TooLarge) and used:
                raise
            note = f"{quoted(sheet.name)} was ignored, since it cannot be read as profiles. {error.faults[0]}"
            case = replace(case, ignored=(*case.ignored, note))
    return case


def with_profile_files(case: Case, files: Mapping[str, bytes]) -> Case:
    """Add the profiles of these files, whatever their names. The case keeps its others if they have the same times."""
    require_upload_sizes({name: len(content) for name, content in files.items()})
    upload = open_upload({name: partial(bytes, content) for name, content in files.items()})
    if not (sheets := list(filter(_holds_profiles, upload.sources)) or upload.sources[:1]):
        raise InputError.of("The upload holds no table.", "Give a CSV file or a workbook, alone or in a zip.")
    return _with_sheets(replace(case, converted=(*case.converted, *upload.converted)), sheets, upload, is_update=True)


def _with_sheets(
    case: Case, sheets: list[Source], upload: Upload, must_fit: bool = False, is_update: bool = False
) -> Case:
    """With `must_fit`, the sheets may neither replace a profile of the case nor have other times.

    In an update, the profile homes takes the place of synthetic_homes.
    """
    from distcore.io.profiles.linking import with_blocks  # Arrow's parser is slow to import
    from distcore.io.profiles.series import Block, read_blocks

    converted, ignored, followed = list(case.converted), list(case.ignored), set(names_in_use(case))
    blocks = [block for sheet in sheets for block in read_blocks(sheet, upload, followed, converted, ignored)]
    if must_fit and (own := case._profiles):
        blocks.insert(0, Block(PROFILES, own, [UNITS["pu"]] * len(own.names), list(own.names)))
    return with_blocks(
        replace(case, converted=tuple(dict.fromkeys(converted)), ignored=tuple(ignored)), blocks, is_update
    )
