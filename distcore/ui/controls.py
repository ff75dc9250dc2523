"""The settings above a study. The workspace holds every value; a widget only shows it."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable
from typing import Any

import streamlit as st

from distcore.case.model import Case
from distcore.case.schema import CRITERIA, N_1_WORDS, SETTING_VALUES
from distcore.errors import InputError
from distcore.results.glossary import explained
from distcore.studies.base import Study
from distcore.studies.options import MAX_TEXT_LENGTH, Option
from distcore.ui.issues import draft_issues
from distcore.ui.state.workspace import Workspace
from distcore.ui.text import say
from distcore.words import quoted

_SETTING_STEPS = {"start_year": 1.0, "interruption_cost_per_kwh": 1.0, "loss_factor": 0.05, "switching_h": 0.25}
_COLUMN_PX = 205


def bind(widget: Callable[..., Any], key: str, value: Any, changed: Callable[[Any], None]) -> Callable[..., Any]:
    """Bind a Streamlit widget to a value that is kept elsewhere: it shows `value`, and calls `changed` on an edit."""
    shown = st.session_state[key] = value

    def on_change() -> None:
        # A slow browser still sends a widget that has left the page, and Streamlit takes its old value for an edit.
        nonlocal shown
        if (sent := st.session_state.get(key, shown)) != shown:
            shown = sent
            changed(sent)

    return functools.partial(widget, key=key, on_change=on_change)


def fields(workspace: Workspace, study: Study, names: Iterable[str], width: Any = "stretch") -> None:
    """Draw a widget for each name: an option of the study, or a setting of the case that all pages share."""
    options = {option.name: option for option in study.options}
    for name in names:
        if name not in options:
            _setting(workspace, name, width)
        elif name in workspace.request(study).options:
            _option(workspace, study, options[name], width)


def settings_bar(
    workspace: Workspace,
    study: Study,
    *,
    first: Callable[[], None] = lambda: None,
    boxes: dict[str, Callable[[], None]] | None = None,
    after: Callable[[], None] = lambda: None,
) -> None:
    """Draw the study's options and its Solve button.

    `first` draws before the fields and `after` after them; `boxes` adds popovers by label.
    """
    places = {option.name: option.place for option in study.options} | dict(study.case_settings)
    in_bar, under_more = ([name for name in places if places[name] == place] for place in ("bar", "more"))

    def more() -> None:
        with st.container(horizontal=True, vertical_alignment="bottom", width=3 * _COLUMN_PX + 40):
            fields(workspace, study, under_more, _COLUMN_PX)

    popovers = (
        (boxes or {}) | {"Criteria": lambda: criteria(workspace)} | ({"More settings": more} if under_more else {})
    )
    with st.container(horizontal=True, vertical_alignment="bottom", key="settings"):
        first()
        fields(workspace, study, in_bar)
        after()
        for label, draw in popovers.items():
            with st.popover(label, key=f"{study.name} {label}", on_change="rerun") as box:
                if box.open:
                    draw()
        if not study.follows_inputs:
            st.button("Solve", type="primary", width=100, on_click=workspace.solve, args=(study,))
    with st.container():
        show_rejected_change(workspace)


def try_edit(workspace: Workspace, edit: Callable[[Case], Case]) -> None:
    """For a callback. If the edit is refused, `show_rejected_change` says why."""
    try:
        workspace.edits.adopt(edit(workspace.case))
    except InputError as error:
        workspace.memory["refused"] = str(error)


def show_rejected_change(workspace: Workspace) -> None:
    """Show why the last change was rejected, if it was."""
    if message := workspace.memory.pop("refused", ""):
        say(f"{message} The change was not made.", "error")
    draft_issues(workspace)


def criteria(workspace: Workspace) -> None:
    """Draw the case's planning criteria."""
    with st.container(width=360):
        say("They belong to the case, and hold on every page.", "quiet")
        for name in CRITERIA:
            column, value = SETTING_VALUES.column(name), getattr(workspace.case.settings, name)
            key, changed = workspace.key(name), functools.partial(_change_setting, workspace, name)
            if column.choices:
                widget = bind(st.selectbox, key, value, changed)
                widget(column.label, N_1_WORDS, format_func=N_1_WORDS.get, help=column.meaning)
            else:
                low, high = 100 * column.low, 100 * column.high
                in_percent = Option(name, column.label, "number", value, low=low, high=high, step=5, scale=100)
                _number(in_percent, key, value, changed)(f"{column.label} (% of each rating)", help=column.meaning)


def _change_setting(workspace: Workspace, name: str, value: float | str) -> None:
    try_edit(workspace, lambda case: case.with_settings(**{name: value}))


def _setting(workspace: Workspace, name: str, width: Any) -> None:
    column, settings = SETTING_VALUES.column(name), workspace.case.settings

    def changed(value: float | None) -> None:
        _change_setting(workspace, name, "" if value is None else round(value, 10))

    value, may_be_blank = getattr(settings, name), column.default is None
    is_assumed = name in settings.assumed and not may_be_blank
    assumed = " The case does not give it, so it is assumed." if is_assumed else ""
    bind(st.number_input, workspace.key(name), None if value is None else float(value), changed)(
        column.label,
        float(column.low),
        float(column.high),
        value=None if may_be_blank else "min",
        placeholder=column.if_blank.capitalize(),
        step=_SETTING_STEPS.get(name, 0.01),
        format="%g",
        help=f"{column.meaning}{assumed} {explained(column.label)}",
        width=width,
    )


def _option(workspace: Workspace, study: Study, option: Option, width: Any) -> None:
    value, key = workspace.request(study).options[option.name], workspace.key(f"{study.name} {option.name}")
    shared = {"label": option.label, "help": option.about or explained(option.label) or None}
    choose = functools.partial(workspace.choose, study, option.name)
    whole_row = width if width == "stretch" else 3 * width + 30
    if option.kind == "flag":
        bind(st.toggle, key, value, choose)(**shared, width="content" if width == "stretch" else whole_row)
    elif option.kind in ("choice", "name"):
        offered = option.offered(workspace.case) or option.words
        bind(st.selectbox, key, value, choose)(**shared, options=offered, format_func=option.spelled, width=width)
    elif option.kind in ("number", "whole"):
        _number(option, key, value, choose)(**shared, width=width)
    elif option.kind == "text":
        bind(st.text_input, key, value, lambda text: choose(text[:MAX_TEXT_LENGTH]))(**shared, width=width)
    elif option.kind == "numbers":
        with st.container(key="long-field", width=whole_row):
            _numbers(workspace, option, key, value, choose)(**shared)
    else:
        _ids(workspace, option, key, value, choose)(**shared, width=whole_row)


def _number(option: Option, key: str, value: Any, choose: Callable[[Any], None]) -> Callable[..., Any]:
    kind = int if option.kind == "whole" else float

    def changed(typed: Any) -> None:
        if typed is not None or option.blank:
            choose(None if typed is None else kind(round(typed / option.scale, 12)))

    return functools.partial(
        bind(st.number_input, key, None if value is None else kind(round(value * option.scale, 9)), changed),
        min_value=kind(option.low),
        max_value=kind(option.high),
        value=None if option.blank else "min",
        step=kind(option.step),
        format="%d" if kind is int else "%g",
        placeholder=option.blank,
    )


def _numbers(
    workspace: Workspace, option: Option, key: str, value: list[float], choose: Callable[[Any], None]
) -> Callable[..., Any]:
    def changed(typed: list[str]) -> None:
        numbers = []
        for text in typed:
            try:
                numbers.append(float(text.strip("% ").replace(",", ".")))
            except ValueError:
                numbers.append(float("nan"))
            if not option.accepts(numbers):
                workspace.memory["refused"] = f"{quoted(text)} is not a number from {option.low:g} to {option.high:g}."
                return
        choose(sorted(set(numbers)))

    return functools.partial(
        bind(st.multiselect, key, [f"{number:g}" for number in value], changed),
        options=list(option.words.values()),
        accept_new_options=True,
        max_selections=max(12, len(value)),
        select_all=False,
    )


def _ids(
    workspace: Workspace, option: Option, key: str, value: list[Any], choose: Callable[[Any], None]
) -> Callable[..., Any]:
    """A selection of ids or of pairs of ids. Pairs are tuples in the widget and lists in a study file."""
    in_widget, in_file = (tuple, list) if option.kind == "pairs" else (str, str)
    return functools.partial(
        bind(st.multiselect, key, list(map(in_widget, value)), lambda items: choose(sorted(map(in_file, items)))),
        options=option.offered(workspace.case),
        format_func=lambda item: option.spelled([item]),
        placeholder=option.spelled([]),
        select_all=False,
    )
