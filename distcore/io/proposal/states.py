"""Finds the open lines where no header names them: those whose opening leaves the network radial."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence

import networkx as nx

from distcore.case.vocabulary import STATE_COLUMNS
from distcore.errors import ValidationIssue
from distcore.io.proposal.draft import Candidate, Column, Draft
from distcore.io.proposal.tables import ENDS
from distcore.io.reading import PROPOSED_TIES
from distcore.io.sheets import Sheet
from distcore.words import counted, listed, quoted

Ends = Sequence[tuple[str, str]]


def find_states(draft: Draft) -> None:
    for sheet in draft.holding("lines"):
        places = draft[sheet].places
        if not places.keys() >= set(ENDS):
            continue
        if "status" in places:
            _check_zero_is_open(draft, draft.column(sheet, places["status"]))
        elif STATE_COLUMNS.isdisjoint(places) and not draft.has(["line_details", "switchgear"], *STATE_COLUMNS):
            _find_ties(draft, sheet)


def _check_zero_is_open(draft: Draft, column: Column) -> None:
    counts = Counter(column.values.texts)
    if counts.keys() == {"0", "1"} and counts["0"] > 2 * counts["1"] and not draft[column.sheet].is_confirmed:
        gap = draft.gap(column.sheet, f"{column} would open most lines.", "Write open and closed in it.", "status")
        draft.match(column, "normally_open")
        draft.guess_in(column.sheet, gap, f"1 in {column} marks an open line", "most lines have 0")


def _find_ties(draft: Draft, sheet: Sheet) -> None:
    columns = [column for column in draft.free(sheet) if 1 < len(set(column.values.texts)) <= 6]
    # A file that leaves nothing else open may be meshed on purpose.
    is_loose = draft.has_guesses or draft[sheet].is_confirmed or draft.sheets.upload.options.guess
    if PROPOSED_TIES in draft.reading.dismissed or not (columns or is_loose):
        return
    places = draft[sheet].places
    ends = list(zip(*(draft.column(sheet, places[end]).values.ids for end in ENDS), strict=True))
    loops, islands = _loops_and_islands(ends, [], draft.sources)
    if not loops:
        return
    candidates = {tuple(each.value[1]): each for column in columns for each in _marked(draft, column, ends, islands)}
    if best := draft.choose(candidates.values(), None):
        column, rows = best.value
        draft.explained.add((sheet, column.place))
        gap = draft.gap(sheet, f"{column} is not understood.", "If it gives the states, name it status.", "status")
        what, reason = f"{column} says which lines are open", f"{best.words} on just the {counted(loops, 'loop')}"
    elif is_loose and not candidates:
        rows = list(range(len(ends) - loops, len(ends)))
        if loops > len(ends) / 3 or _loops_and_islands(ends, rows, draft.sources) != (0, islands):
            return
        gap = ValidationIssue("The lines form loops, and have no states.", "Add a column status.", "lines")
        names = listed(("-".join(ends[row]) for row in rows), 5)
        what, reason = f"the last rows are open ties ({names})", "the others form a radial network"
    else:
        return
    draft.supply(open_between=(*draft.supplied.open_between, *(ends[row] for row in rows)))
    draft.guess_in(sheet, gap, what, reason)


def _marked(draft: Draft, column: Column, ends: Ends, islands: int) -> Iterator[Candidate[tuple[Column, list[int]]]]:
    """The rows that differ from the column's most common value, or that have one other value, if they are the ties."""
    counts = Counter(column.values.texts)
    others = [text for text, _ in counts.most_common()[1:]]
    for marks in {frozenset(others), *(frozenset([text]) for text in others)}:
        rows = [row for row, text in enumerate(column.values.texts) if text in marks]
        loops, left = _loops_and_islands(ends, rows, draft.sources)
        # Where the substations are not known yet, each has an island of its own.
        if not loops and left <= islands + (0 if draft.sources else len(ends) / 20):
            yield Candidate(1, (column, rows), f"it has {listed(map(quoted, sorted(marks)), 3)}")


def _loops_and_islands(ends: Ends, open_rows: Sequence[int], sources: set[str]) -> tuple[int, int]:
    """A path between two substations counts as a loop. Parallel lines do not."""
    opened = set(open_rows)
    graph = nx.Graph(pair for row, pair in enumerate(ends) if row not in opened)
    graph.add_nodes_from(itertools.chain(*ends))
    graph.add_edges_from(itertools.pairwise(sorted(sources)))
    islands = nx.number_connected_components(graph)
    return graph.number_of_edges() - len(graph) + islands, islands
