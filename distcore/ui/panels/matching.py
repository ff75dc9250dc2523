"""The proposed reading of an upload: its questions, its guesses and a preview, to confirm or to correct."""

from __future__ import annotations

import re
from collections import defaultdict
from functools import partial

import streamlit as st

from distcore.case.model import Case
from distcore.case.notes import warnings_about
from distcore.io.options import GUESSED
from distcore.io.proposal import Question
from distcore.io.reading import PROPOSED_TIES
from distcore.io.summary import import_summary
from distcore.project.store import StoreError
from distcore.results.network_view import network_view_of
from distcore.results.sentences import flow_sentence
from distcore.ui import widgets
from distcore.ui.case_picker import open_upload
from distcore.ui.controls import bind
from distcore.ui.issues import show_issues
from distcore.ui.panels.sheet_form import sheets_form
from distcore.ui.state.upload import PendingUpload
from distcore.ui.state.workspace import Workspace
from distcore.ui.text import escape_markdown, headline, say
from distcore.words import capitalized, counted, listed, quoted

# The label of each number that can be asked for, with its least and greatest value.
_NUMBERS = {
    "kv": ("Nominal voltage (kV)", 0.001, 1200.0),
    "base_kva": ("Base power (kVA)", 0.001, 1e9),
    "frequency_hz": ("Frequency (Hz)", 1.0, 1000.0),
    "snap_m": ("Join ends within (m)", 0.0, 1000.0),
}
_IN_SHEET = re.compile(r"In ('.*?'), (?=.)")
_MOST_QUESTIONS = 6
_MOST_BUSES_OFFERED = 5000


def matching_panel(workspace: Workspace, upload: PendingUpload) -> None:
    outcome = upload.outcome
    questions = outcome.proposal.questions if outcome.proposal else ()
    with st.container(horizontal=True, vertical_alignment="center"):
        with st.container():
            title = "Is this your network?" if outcome.case else "Your files leave something open"
            headline(title, f"{listed(upload.files, 3)}. The current case stays until you use this one.")
        if upload.sheets:
            about = "Your next export with these headers then loads at once. It is stored with your projects."
            remember = bind(
                st.checkbox, "remember", upload.should_remember, partial(setattr, upload, "should_remember")
            )
            remember("Remember this matching", help=about, width="content")
        st.button("Cancel", on_click=setattr, args=(upload, "is_matching", False))
        st.button(
            "Use this network", type="primary", disabled=not outcome.case, on_click=_use, args=(workspace, upload)
        )
    left, right = st.columns([11, 9], gap="large")
    with left:
        _questions(upload, questions)
        _answers(upload)
        _guesses(upload)
        if upload.sheets:
            sheets_form(upload, upload.sheets)
    with right:
        if outcome.issues:
            show_issues("This reading gives no network yet.", outcome.issues)
        elif outcome.case:
            _preview(outcome.case)
        else:
            say("The totals, the lowest voltage and the map appear here once the questions are answered.", "info")


def _use(workspace: Workspace, upload: PendingUpload) -> None:
    if not (case := upload.outcome.case):
        return
    user, replaced = workspace.user, upload.recalled if upload.is_known_network else None
    upload.recalled, upload.is_known_network = None, False
    try:
        if replaced:
            user.store.forget(replaced)
        if upload.should_remember and (matching := upload.matching()):
            user.store.remember(matching)
    except StoreError as error:
        user.tell(f"The matching could not be remembered. {error}")
    with user.action():
        open_upload(user, upload, case)


def _questions(upload: PendingUpload, questions: tuple[Question, ...]) -> None:
    for number, question in enumerate(questions[:_MOST_QUESTIONS]):
        with st.container(horizontal=True, vertical_alignment="center"):
            say(question.issue.problem, "warning")
            for name, key in question.dismissible:
                label = "Leave it out" if len(question.dismissible) == 1 else f"Leave out {quoted(name)}"
                st.button(escape_markdown(label), f"dismiss {number} {key}", on_click=upload.dismiss, args=(key,))
    if len(keys := [question.dismissible[0][1] for question in questions if len(question.dismissible) == 1]) > 1:
        names = listed(
            (quoted(question.dismissible[0][0]) for question in questions if len(question.dismissible) == 1), 40
        )
        with st.container(horizontal=True, vertical_alignment="center"):
            st.button(f"Leave out all {len(keys)}", on_click=upload.dismiss, args=keys)
            say(names, "quiet")


def _answers(upload: PendingUpload) -> None:
    """A field for each value that was asked for or guessed."""
    proposal = upload.outcome.proposal
    values = vars(upload.options) | (vars(proposal.reading.supplied) if proposal else {})
    with st.container(horizontal=True, vertical_alignment="bottom"):
        if "master" in upload.asked:
            bind(st.selectbox, "match master", upload.options.master or None, partial(upload.answer, "master"))(
                "Master script", upload.master_scripts, index=None, placeholder="Choose the script to read", width=380
            )
        if "source" in upload.asked:
            buses = [*values["source"], *(proposal.buses[:_MOST_BUSES_OFFERED] if proposal else ())]
            bind(st.multiselect, "match source", list(values["source"]), partial(upload.answer, "source"))(
                "Supplied at bus", list(dict.fromkeys(buses)), select_all=False, accept_new_options=True, width=220
            )
        for name, (label, least, most) in _NUMBERS.items():
            if name in upload.asked:
                value = None if values.get(name) is None else float(values[name])
                bind(st.number_input, f"match {name}", value, partial(upload.answer, name))(
                    label, least, most, None, 1.0, "%g", placeholder="Enter it", width=170
                )
        if values.get("open_between") or PROPOSED_TIES in upload.options.ignore:
            is_open = PROPOSED_TIES not in upload.options.ignore
            bind(st.checkbox, "match ties", is_open, upload.open_ties)("Open the proposed ties")
        if "ignore" in upload.asked:
            bind(st.multiselect, "match ignore", list(upload.options.ignore), partial(upload.answer, "ignore"))(
                "Leave out", upload.options.ignore, accept_new_options=True, placeholder="Type a name", select_all=False
            )


def _guesses(upload: PendingUpload) -> None:
    if upload.recalled:
        with st.container(horizontal=True, vertical_alignment="center"):
            say(f"The columns are matched as you confirmed them on {upload.recalled.saved}.", "info")
            st.button("Start anew", on_click=upload.start_anew)
    if guesses := upload.outcome.guesses:
        with st.container(gap=None):
            say(f"{counted(len(guesses), 'guess')} to check", "title")
            by_sheet: defaultdict[str, list[str]] = defaultdict(list)
            for guess in guesses:
                sheet = _IN_SHEET.match(guess)
                rest = guess[sheet.end() :] if sheet else guess
                by_sheet[f"In {sheet[1]}:" if sheet else ""].append(f"• {capitalized(rest)}")
            for title, lines in sorted(by_sheet.items(), key=lambda group: bool(group[0])):
                say(title)
                say("\n".join(lines), "quiet")


def _preview(case: Case) -> None:
    view = network_view_of(case)
    state = flow_sentence(view.flow) if view.flow else "The network cannot carry this load: check the units."
    say(f"{import_summary(case).totals} {state}", "info" if view.flow else "warning")
    say("\n".join(note for note in warnings_about(case) if note not in case.ignored), "warning")
    widgets.chart(view.map.figure(None, False, 420, 340), "preview")
    if left_out := [note for note in case.ignored if not note.startswith(GUESSED)]:
        with st.expander(f"Not used: {counted(len(left_out), 'note')}"):
            say("\n".join(f"• {note}" for note in left_out), "quiet")
