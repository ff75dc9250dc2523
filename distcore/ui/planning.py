"""What the planning pages share: the offer of default data, and the editors of stages, demand and prices."""

from __future__ import annotations

import streamlit as st

from distcore.case.schema import TABLES
from distcore.studies.base import Study
from distcore.studies.planning_defaults import PLANNING_DATA, missing_planning_data, with_planning_defaults
from distcore.ui import widgets
from distcore.ui.controls import fields
from distcore.ui.editor import table_editor
from distcore.ui.state.workspace import Workspace
from distcore.ui.text import say
from distcore.words import listed

_SHORT_LABELS = {  # so that the prices are in view
    "r_ohm_per_km": "R (Ω/km)",
    "x_ohm_per_km": "X (Ω/km)",
    "cost_per_km": "New, per km",
    "replace_cost_per_km": "Replace, per km",
}
_FORECAST_TABLES = {"Stages": "stages", "New connections": "new_connections", "Growth by area": "area_growth"}
_PRICE_TABLES = {
    "Conductors": "conductors",
    "Substation options": "substation_options",
    "Regulators and banks": "voltage_options",
}
_WIDTH_PX = 720


def offer_defaults(workspace: Workspace, is_needed: bool = True, with_optional: bool = False) -> None:
    """Say which planning data the case lacks, and fill it in with one click."""
    if missing := missing_planning_data(workspace.case, is_needed or with_optional):
        with st.container(horizontal=True, vertical_alignment="center"):
            st.button(
                "Use assumed data",
                key=f"assumed data {with_optional}",
                type="primary" if is_needed else "secondary",
                help=PLANNING_DATA.about,
                on_click=lambda: workspace.edits.adopt(with_planning_defaults(workspace.case)),
            )
            say(f"The case lacks {listed(missing)}. You can start with defaults, which are marked as assumed.")


def forecast_box(workspace: Workspace, study: Study) -> None:
    """The stages with their budgets, the new connections and the growth by area."""
    has_demand = not workspace.case.table("demand").empty
    with st.container(width=_WIDTH_PX):
        name = _chosen_table(workspace, [*_FORECAST_TABLES][: 2 if has_demand else 3], _FORECAST_TABLES)
        if name == "stages":
            say(
                f"An empty budget is no limit.{' The demand by stage fixes which stages there are.' * has_demand}",
                "quiet",
            )
            table_editor(workspace, name, editable=("years", "budget") if has_demand else (), width="stretch")
            fields(workspace, study, ["start_year"], 220)
        elif name == "new_connections":
            say("Each adds to the forecast from its year on. Year 1 is the first year of the plan.", "quiet")
            table_editor(workspace, name, width="stretch")
        else:
            say(
                "Give buses an area on the left, and the area a rate on the right. Other buses take the page's rate.",
                "quiet",
            )
            with st.container(horizontal=True):
                table_editor(workspace, "buses", ("bus", "area"), ("area",), width=300, height=260)
                table_editor(workspace, name, width=300)


def prices_box(workspace: Workspace, study: Study) -> None:
    """The settings that turn a plan into money, and the catalogues."""
    with st.container(width=_WIDTH_PX):
        with st.container(horizontal=True):
            fields(workspace, study, ["interest_rate", "energy_price_per_kwh", "interruption_cost_per_kwh"])
        name = _chosen_table(workspace, [*_PRICE_TABLES], _PRICE_TABLES)
        say(f"{TABLES[name].meaning} Prices are in {workspace.case.settings.currency}.", "quiet")
        table_editor(workspace, name, width="stretch", labels=_SHORT_LABELS)
        offer_defaults(workspace, is_needed=False, with_optional=True)


def _chosen_table(workspace: Workspace, titles: list[str], names: dict[str, str]) -> str:
    return names[widgets.choice("Table", titles, key=workspace.key(f"table of {titles}"))]
