"""An upload that is not a case yet, with the user's answers and corrections to the proposed reading."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import msgspec

from distcore.case.model import Case
from distcore.errors import InputError
from distcore.io.importing import Outcome, merged_issues, open_sheets, outcome_of
from distcore.io.loading import name_of, open_files
from distcore.io.matching import (
    Matching,
    accepts,
    is_same_network,
    matching_of,
    options_with,
    paired_sheets,
    with_matching,
)
from distcore.io.options import ImportOptions
from distcore.io.reading import PROPOSED_TIES, Reading, column_key
from distcore.io.sheets import Sheet, SheetChoice, SheetSet
from distcore.runner.pool import WorkerLost
from distcore.ui.state.workers import in_worker, is_large

# The flag that an error's remedy names, by the option that answers it.
_FLAGS = {"source": "--source", "kv": "--kv", "base_kva": "--base-kva", "snap_m": "--snap", "ignore": "--ignore"}
_FLAGS["master"] = "--master"
_MOST_TRIED = 5  # remembered matchings that fit the headers


class PendingUpload:
    def __init__(self, files: Mapping[str, bytes]) -> None:
        self.files = files
        self._uses_worker = is_large(files)
        self.options = ImportOptions()
        self.choices: dict[str, SheetChoice] = {}  # by sheet: the user's own
        self.frequency_hz: float | None = None
        self.is_matching = False  # the form is open
        self.has_failed = False  # its errors are shown above the current case
        self.should_remember = True
        self.recalled: Matching | None = None  # the remembered matching that the choices came from
        self.is_known_network = False
        self.asked: set[str] = set()  # the options that have a field in the form
        self._opened: tuple[ImportOptions, SheetSet | Case | InputError] | None = None
        self._outcome: tuple[object, Outcome] | None = None

    def fail_with(self, error: InputError) -> None:
        self._opened = self.options, error

    def _open(self) -> SheetSet | Case | InputError:
        options, opened = self._opened or (None, None)
        is_fixed = isinstance(opened, SheetSet) and not opened.depends_on_options
        if opened is None or (options != self.options and not is_fixed):
            try:
                opened = open_sheets(open_files(self.files, self.options), name_of(self.files))
            except InputError as error:
                opened = error
            self._opened = self.options, opened
        return opened

    @property
    def sheets(self) -> SheetSet | None:
        """None for another tool's file, which has nothing to match."""
        return opened if isinstance(opened := self._open(), SheetSet) else None

    @cached_property
    def master_scripts(self) -> list[str]:
        from distcore.io.opendss.files import ScriptFiles  # no other upload needs them
        from distcore.io.opendss.master import master_scripts

        return master_scripts(ScriptFiles(open_files(self.files).script_files))

    @property
    def outcome(self) -> Outcome:
        inputs = self.options, dict(self.choices), self.frequency_hz
        if not self._outcome or self._outcome[0] != inputs:
            if self._uses_worker:
                self._go_on_in_worker()
                return self.outcome
            self._outcome = inputs, self._work_out()
            self._note_what_is_asked(self._outcome[1])
        return self._outcome[1]

    def _go_on_in_worker(self, remembered: list[Matching] | None = None) -> None:
        """A worker reads a copy of this upload, whose state this one then takes over."""
        try:
            vars(self).update(in_worker(PendingUpload._state_after_reading, self, remembered))
        except WorkerLost as error:
            issues = InputError.of("The upload could not be read.", str(error)).faults
            self._outcome = (self.options, dict(self.choices), self.frequency_hz), Outcome(None, issues)
            self.fail_with(InputError(issues))

    def _state_after_reading(self, remembered: list[Matching] | None) -> dict[str, Any]:
        self._uses_worker = False
        if remembered is not None:
            self.recall(remembered)
        _ = self.outcome
        return {name: value for name, value in vars(self).items() if name not in ("files", "_uses_worker")}

    def _work_out(self) -> Outcome:
        try:
            if isinstance(opened := self._open(), InputError):
                raise opened
            return outcome_of(opened, self.options, self._given(opened) if isinstance(opened, SheetSet) else None)
        except InputError as error:
            return Outcome(None, tuple(merged_issues(error.faults)))

    def _given(self, sheets: SheetSet) -> Reading:
        stated = Reading.stated(sheets, self.options)
        own = {name: choice for name, choice in self.choices.items() if name in stated.choices}
        supplied = replace(stated.supplied, frequency_hz=self.frequency_hz)
        return replace(stated, choices={**stated.choices, **own}, supplied=supplied)

    def _note_what_is_asked(self, outcome: Outcome) -> None:
        remedies = " ".join(issue.remedy for issue in outcome.issues)
        self.asked |= {name for name, flag in _FLAGS.items() if flag in remedies}
        if proposal := outcome.proposal:
            self.asked |= {question.field for question in proposal.questions if question.field}
            self.asked |= {name for name, value in vars(proposal.reading.supplied).items() if value}
        if any("base power" in guess for guess in outcome.guesses):
            self.asked.add("base_kva")
        if (sheets := self.sheets) and sheets.upload.gis_files:
            self.asked.add("snap_m")

    @property
    def needs_the_user(self) -> bool:
        """Whether there is a guess to confirm or a question to answer."""
        outcome = self.outcome
        is_asked = bool(outcome.proposal and outcome.proposal.questions) or bool(outcome.issues and self.asked)
        return is_asked or (bool(outcome.guesses or self.recalled) and not self.is_known_network)

    @property
    def has_form(self) -> bool:
        return bool(self.asked or (self.sheets and self.sheets.readable))

    @property
    def reading(self) -> Reading:
        proposal, sheets = self.outcome.proposal, self.sheets
        assert sheets is not None
        return proposal.reading if proposal else self._given(sheets)

    def answer(self, name: str, value: Any) -> None:
        """Set an option or the frequency. An emptied field goes back to the proposal."""
        if name == "frequency_hz":
            self.frequency_hz = value
            return
        value = tuple(value) if name in ("source", "ignore") else value
        self.options = replace(self.options, **{name: getattr(ImportOptions(), name) if value is None else value})

    def dismiss(self, *keys: str) -> None:
        self.answer("ignore", dict.fromkeys((*self.options.ignore, *keys)))

    def open_ties(self, is_open: bool) -> None:
        others = [key for key in self.options.ignore if key != PROPOSED_TIES]
        self.answer("ignore", others if is_open else [*others, PROPOSED_TIES])

    def choose_table(self, sheet: Sheet, table: str, has_header: bool) -> None:
        self.answer("ignore", (key for key in self.options.ignore if key != sheet.name))
        self.choices[sheet.name] = replace(sheet.as_table(table, has_header), is_confirmed=True)

    def choose_column(self, sheet: Sheet, place: int, column: str, unit: str = "") -> None:
        """The sheet keeps its proposed reading, with this one change."""
        choice = self.reading.choices[sheet.name]
        key = column_key(sheet, sheet.labels(choice)[place])
        self.answer("ignore", [*(other for other in self.options.ignore if other != key), *([] if column else [key])])
        self.choices[sheet.name] = replace(choice.with_column(place, column, unit), is_confirmed=True)

    def matching(self) -> Matching | None:
        case, proposal, sheets = self.outcome.case, self.outcome.proposal, self.sheets
        return matching_of(sheets, proposal, case) if case and proposal and sheets else None

    def recall(self, found: list[Matching]) -> None:
        """Start from a remembered matching. For another network it gives the columns alone, to be confirmed."""
        if self._uses_worker:
            self._go_on_in_worker(found)
            return
        sheets = self.sheets
        if not sheets:  # another tool's tables may open only with their base power
            self._recall_options(found)
            return
        fitting = [(matching, pairs) for matching in found if (pairs := paired_sheets(matching, sheets))][:_MOST_TRIED]
        for matching, _ in fitting:
            if self._is_known(matching):
                return
        for matching, pairs in fitting:
            if all(record.has_header for record in pairs.values()):
                self._start_from(msgspec.structs.replace(matching, source=[], kv=None, base_kva=None))
                self.recalled = matching
                return

    def _recall_options(self, found: list[Matching]) -> None:
        if self.needs_the_user:
            candidates = (matching for matching in found if matching.base_kva or matching.source or matching.dismissed)
            any(map(self._is_known, itertools.islice(candidates, _MOST_TRIED)))

    def _is_known(self, matching: Matching) -> bool:
        """Take the matching if it gives the network that it was made for."""
        self._start_from(matching)
        case = self.outcome.case
        self.is_known_network = bool(
            case and is_same_network(matching, case) and accepts(matching, self.outcome.guesses)
        )
        if self.is_known_network:
            self.recalled = matching
        else:
            self.start_anew()
        return self.is_known_network

    def _start_from(self, matching: Matching) -> None:
        self.options = options_with(ImportOptions(), matching)
        if (sheets := self.sheets) and (pairs := paired_sheets(matching, sheets)):
            reading = with_matching(Reading.stated(sheets, self.options), matching, pairs)
            self.choices = {sheet.name: reading.choices[sheet.name] for sheet in pairs}
            self.dismiss(*sorted(reading.dismissed))
        self.frequency_hz = matching.frequency_hz

    def start_anew(self) -> None:
        self.options, self.choices, self.frequency_hz = ImportOptions(), {}, None
        self.recalled, self.is_known_network, self.asked, self._outcome = None, False, set(), None
