"""The form that makes a variant of the open case in one step."""

from __future__ import annotations

from typing import Any

import streamlit as st

from distcore.case.schema import N_1_WORDS, SETTING_VALUES
from distcore.case.variants import MOST_PERCENT, make_variant
from distcore.ui.session import go_to
from distcore.ui.state.scenarios import add_variant
from distcore.ui.state.workspace import Workspace
from distcore.ui.text import say

SCENARIOS, PINS = "Scenarios", "Pinned results"
SHOWN, MAP_STUDY = "compared kind", "compared study"  # in a workspace's memory: what the Compare page shows
_SCALES = {"vmin_pu": 1, "vmax_pu": 1, "max_loading": 100, "emergency_rating": 100}
_FIELD_PX = 205


def variant_button(workspace: Workspace, study: str = "", label: str = "Variant") -> None:
    """`study` is the one whose differences the map shows first."""
    with st.popover(label, icon=":material/call_split:"), st.container(width=2 * _FIELD_PX + 20):
        variant_form(workspace, study)


def variant_form(workspace: Workspace, study: str = "") -> None:
    settings = workspace.case.settings
    # The fields start anew when the case's own values change.
    prefix = workspace.key(f"variant {[getattr(settings, name) for name in (*_SCALES, 'n_1')]}")

    def make() -> None:
        typed = {name: st.session_state[prefix + name] for name in ("more_demand_percent", "more_dg_percent", "n_1")}
        typed |= {name: round(st.session_state[prefix + name] / scale, 10) for name, scale in _SCALES.items()}
        changes = {name: value for name, value in typed.items() if value != getattr(settings, name, 0)}
        with workspace.user.action():
            add_variant(workspace, make_variant(workspace.case, **changes))
            workspace.memory |= {SHOWN: SCENARIOS, MAP_STUDY: study}
            go_to(workspace.user.current, "compare")

    def number(name: str, label: str, low: float, high: float, value: float, step: float, about: str) -> None:
        shown: dict[str, Any] = {"format": "%g", "key": prefix + name, "help": about, "width": _FIELD_PX}
        st.number_input(label, float(low), float(high), round(float(value), 9), float(step), **shown)

    with st.form(prefix, border=False, enter_to_submit=False):
        with st.container(horizontal=True, vertical_alignment="bottom"):
            about = "Added to each bus's demand, today and in every stage."
            number("more_demand_percent", "More demand (%)", -100, MOST_PERCENT, 0, 10, about)
            about = "A new generator at each bus, of this share of its demand. With profiles, it is solar."
            number("more_dg_percent", "More DG (% of peak demand)", 0, MOST_PERCENT, 0, 10, about)
            for name, scale in _SCALES.items():
                column, unit = SETTING_VALUES.column(name), " (%)" * (scale == 100)
                low, high, value = (scale * each for each in (column.low, column.high, getattr(settings, name)))
                number(name, column.label + unit, low, high, value, 5 if unit else 0.01, column.meaning)
            column, now = SETTING_VALUES.column("n_1"), list(N_1_WORDS).index(settings.n_1)
            shown: dict[str, Any] = {"key": f"{prefix}n_1", "help": column.meaning, "width": _FIELD_PX}
            st.selectbox(column.label, N_1_WORDS, now, N_1_WORDS.__getitem__, **shown)
            st.form_submit_button("Make and compare", type="primary", on_click=make, width=_FIELD_PX)
        say("The variant becomes a case of its own, and gets the same studies. This case stays as it is.", "quiet")
