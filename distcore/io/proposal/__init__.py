"""Works out the likeliest reading of sheets that leave something open, from their values as well as their headers.

Each step fills one kind of gap in a `Draft`. It scores the candidates, takes the best if that is clearly ahead, and
asks if it is not. Sheets without a gap pass through unchanged, so every import goes this way.
"""

from __future__ import annotations

import numpy as np

from distcore.io.proposal import bases, other_sheets, quantities, source, states, tables, units, unmatched, voltage_drop
from distcore.io.proposal.draft import Draft, Proposal, Question
from distcore.io.reading import Reading
from distcore.io.sheets import SheetSet

__all__ = ["Proposal", "Question", "propose"]


@np.errstate(all="ignore")  # a column may hold any numbers
def propose(sheets: SheetSet, given: Reading) -> Proposal:
    draft = Draft(sheets, given)
    if not draft.is_readable:  # the import then says why
        return draft.proposal()
    tables.find_header_rows(draft)
    tables.settle_rival_sheets(draft)
    tables.find_ends(draft)
    if draft.buses:  # all else is judged by the ends of the lines
        tables.find_bus_columns(draft)
        other_sheets.place_other_sheets(draft)
        quantities.find_quantities(draft)
        states.find_states(draft)
        units.find_units_by_size(draft)
        bases.find_stated_bases(draft)
        source.find_source(draft)
        voltage_drop.find_units_by_voltage_drop(draft)
        bases.ask_for_bases(draft)
        unmatched.question_the_rest(draft)
    return draft.proposal()
