"""The Overview's cards: one for each study, with its result or what is needed to get one."""

from __future__ import annotations

import html

import streamlit as st

from distcore.project.comparison import other_options
from distcore.results.network_view import network_view_of
from distcore.results.view import Card
from distcore.studies.base import Study, view_of
from distcore.studies.registry import STUDIES
from distcore.ui.running import poll_s, progress_text
from distcore.ui.session import page_path
from distcore.ui.state.storage import was_interrupted
from distcore.ui.state.workspace import Workspace
from distcore.ui.text import with_terms

_ACROSS = 2


def show_cards(workspace: Workspace) -> None:
    for study in STUDIES.values():
        if study.is_quick and not study.lacking(workspace.case) and not workspace.storage.card_of(study):
            workspace.preview(study)
    is_busy = _is_busy(workspace)
    st.fragment(_cards, run_every=poll_s() if is_busy else None)(workspace, is_busy)


def _is_busy(workspace: Workspace) -> bool:
    return any(job.running for name, job in list(workspace.jobs.items()) if name in STUDIES)


def _cards(workspace: Workspace, was_busy: bool) -> None:
    if _is_busy(workspace) != was_busy:  # only a run of the whole page starts or ends the polling
        st.rerun()
    studies = [None, *STUDIES.values()]
    with st.container(key="cards", gap="xsmall"):
        for first in range(0, len(studies), _ACROSS):
            row = studies[first : first + _ACROSS]
            for column, study in zip(st.columns(len(row), gap="xsmall", border=True), row, strict=True):
                with column, st.container(gap=None):
                    if study:
                        _study_card(workspace, study)
                    else:
                        _title("network", "How is the network today?")
                        _body(network_view_of(workspace.case).card)


def _study_card(workspace: Workspace, study: Study) -> None:
    _title(study.name, study.question)
    if stored := workspace.storage.card_of(study):
        _body(stored)
        return
    job, run = workspace.job_of(study), workspace.run_of(study)
    if issues := study.lacking(workspace.case):
        _body(Card("", f"{issues[0].problem} Its page shows what to add."))
    elif run and workspace.is_current(study):
        card, other = view_of(run).card, other_options(run.request, workspace.request(study))
        if job and was_interrupted(job):
            other = f"Interrupted: this is the best answer so far. {other}"
        _body(card._replace(sentence=f"{card.sentence} {other}".strip()))
        if run.outdated or other:
            st.button("Solve again", key=f"solve {study.name}", on_click=workspace.solve, args=(study,))
    elif job and job.running:
        title, detail, done = progress_text(job)
        _body(Card("", f"{title}. {detail}".replace("..", ".")))
        st.progress(min(done, 1.0))
    elif job and job.inputs == workspace.request(study):
        _body(Card("No answer", str(job.error).splitlines()[0], True))
    else:
        seconds = workspace.request(study).options["time_limit_s"]
        what = "The case or the settings have changed." if job else study.run_on_demand
        _body(Card("", f"{what} It takes up to {seconds} s."))
        st.button("Solve", key=f"solve {study.name}", type="primary", on_click=workspace.solve, args=(study,))


def _title(page: str, question: str) -> None:
    st.page_link(page_path(page), label=question, icon=":material/arrow_forward:", icon_position="right")


def _body(card: Card) -> None:
    classes = "dc-figure dc-attention" if card.needs_attention else "dc-figure"
    figure = f'<p class="{classes}">{html.escape(card.figure)}</p>' if card.figure else ""
    st.html(f'{figure}<p class="dc-quiet dc-card">{with_terms(card.sentence)}</p>')
