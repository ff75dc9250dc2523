"""From an opened upload to a case: another tool's reader, or else the proposed reading of its sheets."""

from __future__ import annotations

import contextlib
import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial

from distcore.case.headers import HEAD_ROWS
from distcore.case.model import Case, rows_of
from distcore.case.profiles import with_profiles
from distcore.case.schema import TABLES
from distcore.case.size_limits import TooLarge
from distcore.errors import InputError, ValidationIssue
from distcore.io.blocks import tables_within
from distcore.io.options import GUESSED, ImportOptions
from distcore.io.profiles import take_profile_sheets, with_profile_sheets
from distcore.io.proposal import Proposal, propose
from distcore.io.reading import Reading, case_from
from distcore.io.sheets import SheetSet
from distcore.io.study_file import with_checked_model
from distcore.io.tools import read_network_file, read_tool_tables
from distcore.io.upload import Source, Upload
from distcore.words import counted, listed, quoted

_FORMS = (
    "Give a workbook, CSV tables together or in a zip, GIS layers, OpenDSS scripts, or one MATPOWER or pandapower file."
)
_MOST_ALIKE = 3  # issues that differ only in their row are listed singly up to this many
_MOST_SIMILAR = 10  # likewise, for those that also differ in the cell's value


@dataclass(frozen=True)
class Outcome:
    """What an upload gives if every guess is accepted."""

    case: Case | None
    issues: tuple[ValidationIssue, ...] = ()  # errors in the data
    proposal: Proposal | None = None  # None for a file without sheets

    @property
    def guesses(self) -> list[str]:
        if self.case:
            return guesses_in(self.case)
        return list(self.proposal.guesses) if self.proposal else []

    def accepted(self, may_guess: bool) -> Case:
        """The case. Raises InputError with all that stands in its way, and with the proposals."""
        if self.case and (may_guess or not self.guesses):
            return self.case
        proposal = self.proposal
        issues = [*(proposal.gaps if proposal and not may_guess else ()), *self.issues]
        issues += [question.issue for question in proposal.questions] if proposal else []
        if self.guesses and not may_guess:
            proposed = "".join(f"\n  {guess}" for guess in self.guesses)
            issues.append(
                ValidationIssue(f"Proposed:{proposed}\nNothing is guessed unasked.", "To accept, add --guess.")
            )
        raise InputError(dict.fromkeys(issues))


def guesses_in(case: Case) -> list[str]:
    return [note.removeprefix(GUESSED) for note in (*case.converted, *case.ignored) if note.startswith(GUESSED)]


def open_sheets(upload: Upload, name: str) -> SheetSet | Case:
    """The sheets from which to make the case, or the case itself if another tool's file is all there is."""
    if upload.script_files:
        from distcore.io.opendss import read_scripts  # no other case needs it

        return read_scripts(upload)
    case = read_tool_tables(upload, name)  # first, since a tool's own profiles are among its sheets
    profile_sheets = take_profile_sheets(upload, has_network=case is not None)
    add_profiles = partial(with_profile_sheets, sheets=profile_sheets, upload=upload)
    if case:
        return _beside_case(case, upload, add_profiles) if upload.sources else add_profiles(case)
    sheets = SheetSet.of(upload, name, add_profiles, depends_on_options=bool(upload.gis_files))
    if not upload.networks and _divide_sheets(sheets):
        sheets = SheetSet.of(upload, name, add_profiles, sheets.depends_on_options)
    if any(sheet.stated.table in ("buses", "lines") for sheet in sheets.sheets):
        return sheets
    if len(upload.networks) == 1:
        case = read_network_file(*upload.networks.popitem(), upload.options)
        rest = listed(map(quoted, [*(source.name for source in upload.sources), *upload.others]))
        case = replace(case, ignored=(*case.ignored, f"Other files were ignored: {rest}.")) if rest else case
        return add_profiles(case)
    if unreadable := [issue for source in upload.sources if source.error for issue in source.error.faults]:
        raise InputError(unreadable)
    if upload.networks or not upload.sources:
        found = listed(map(quoted, [*upload.networks, *upload.others]))
        raise InputError.of(f"{found} cannot be read as one case." if found else "There is no table.", _FORMS)
    return sheets


def _divide_sheets(sheets: SheetSet) -> bool:
    """Where the buses or the lines have no sheet, divide the sheets that hold several tables. Says if any did."""
    upload, tables = sheets.upload, {sheet.stated.table for sheet in sheets.sheets}
    if "lines" in tables and not tables.isdisjoint(["buses", "loads"]):
        return False
    before = list(upload.sources)
    for source in (sheet.source for sheet in sheets.readable if sheet.stated.table in ("", "buses", "loads", "lines")):
        with contextlib.suppress(InputError):  # it is reported when the sheet is read
            if parts := tables_within(source, upload):
                upload.sources[:] = [part for own in upload.sources for part in (parts if own is source else [own])]
    return upload.sources != before


def _beside_case(case: Case, upload: Upload, add_profiles: Callable[[Case], Case]) -> SheetSet:
    """Another tool's case as sheets in our own format, so that the further sheets are joined as for any tables."""
    for name in (name for name in TABLES if len(case.given(name))):
        rows = rows_of(case.given(name))
        upload.sources.append(
            Source(f"{name} of {case.name}", (name,), "", partial(iter, rows), rows[: 2 * HEAD_ROWS], is_made=True)
        )
    upload.converted[:], upload.ignored[:] = case.converted, case.ignored

    def finish(joined: Case) -> Case:
        return add_profiles(with_profiles(joined, case._profiles))

    return SheetSet.of(upload, case.name, finish, depends_on_options=True)


def outcome_of(opened: SheetSet | Case, options: ImportOptions, given: Reading | None = None) -> Outcome:
    """`given` has the user's own choices. By default it is what the sheets and the options state."""
    if isinstance(opened, Case):
        return Outcome(_noting_unused(opened, options))
    proposal = propose(opened, given or Reading.stated(opened, options))
    if proposal.questions and not all(question.dismissible for question in proposal.questions):
        return Outcome(None, tuple(merged_issues(proposal.issues)), proposal)
    try:
        case = case_from(opened, proposal.reading, tuple(GUESSED + guess for guess in proposal.guesses))
        return Outcome(None if proposal.questions else with_checked_model(opened.finish(case)), (), proposal)
    except TooLarge:
        raise
    except InputError as error:
        return Outcome(None, tuple(merged_issues(error.faults)), proposal)


def _noting_unused(case: Case, options: ImportOptions) -> Case:
    """An option that another tool's file overrules is never passed over in silence."""
    unused = []
    if options.kv and not ((case.table("buses")["kv"] / options.kv - 1).abs() < 1e-6).any():
        unused.append(f"The nominal voltage of {options.kv:g} kV was ignored, since the file gives others.")
    if not set(options.source) <= set(case.table("substations")["bus"]):
        unused.append(f"The source {listed(map(quoted, options.source))} was ignored, since the file gives its own.")
    return replace(case, ignored=(*case.ignored, *unused)) if unused else case


def merged_issues(issues: Iterable[ValidationIssue]) -> list[ValidationIssue]:
    """Merge the issues of one column that say the same of many rows."""
    kinds: defaultdict[object, list[ValidationIssue]] = defaultdict(list)
    for issue in issues:
        kind = re.sub(r"(?<!\w)'.*?'(?!\w)|[0-9]+", "", issue.problem) if issue.row else issue
        kinds[issue.table, issue.column, kind].append(issue)
    merged = []
    for first, *others in kinds.values():
        is_same = all(other.problem == first.problem for other in others)
        if len(others) < (_MOST_ALIKE if is_same else _MOST_SIMILAR):
            merged += [first, *others]
        else:
            rows = f"{counted(len(others), 'more row')}: {listed((other.row for other in others), 5)}"
            merged.append(replace(first, problem=f"{first.problem} The same fault is in {rows}."))
    order = {issue.table: None for group in kinds.values() for issue in group}
    return sorted(merged, key=lambda issue: (list(order).index(issue.table), issue.row or 0))
