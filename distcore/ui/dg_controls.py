"""The settings of the DG levels and Hosting capacity pages."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd
import streamlit as st

from distcore.studies.dg.comparison import DgComparison
from distcore.studies.dg.effects import dg_effects
from distcore.studies.dg.placement import PLACEMENTS
from distcore.ui import widgets
from distcore.ui.running import Request, planning_request, show_share_done
from distcore.ui.session import Workspace
from distcore.ui.text import say
from distcore.views import palette
from distcore.views.dg import effects_table
from distcore.views.network_map import Element, Mark

_PLACEMENT_LABELS = {
    "proportional": "In proportion to demand",
    "existing": "Scale the existing generators",
    "buses": "At buses that I pick",
    "ends": "At the feeder ends",
    "random": "At random",
}
_LEVELS = (0, 5, 10, 15, 20, 25, 30, 40, 50, 60, 75, 100, 125, 150, 200, 300)


def power_factor() -> float:
    about = "Below 1, the added generators absorb reactive power, which holds the voltage down, or supply it."
    size = st.number_input(
        "Power factor", 0.5, 1.0, 1.0, 0.01, key="dg-pf", help=about, persist_state="session", width=150
    )
    ways = ["Absorbing", "Supplying"]
    supplies = (
        size < 1 and st.selectbox("Reactive power", ways, key="dg-q", persist_state="session", width=140) == ways[1]
    )
    return size if supplies or size == 1 else -size


def controls(workspace: Workspace) -> Request:
    options = {}
    with st.container(horizontal=True, vertical_alignment="bottom"):
        about = "Pick from the list, or type a number."
        typed = st.multiselect(
            "Levels (% of peak demand)",
            [str(level) for level in _LEVELS],
            ["0", "15", "30", "50", "100", "150"],
            key="dg-levels",
            help=about,
            accept_new_options=True,
            max_selections=12,
            select_all=False,
            persist_state="session",
        )
        placement = st.selectbox(
            "Placement",
            PLACEMENTS,
            format_func=_PLACEMENT_LABELS.__getitem__,
            key="dg-placement",
            persist_state="session",
            width=240,
        )
        options["power_factor"] = power_factor()
        with st.popover("More settings"):
            light = st.number_input("Light demand (% of peak)", 0, 100, 30, 5, key="dg-light", persist_state="session")
            widgets.setting_input(workspace, "vmin_pu", 0.01)
            widgets.setting_input(workspace, "vmax_pu", 0.01)
            options["reconfigure"] = st.toggle(
                "Search for the best switching at each level", True, key="dg-search", persist_state="session"
            )
            if placement == "random":
                options["samples"] = st.number_input(
                    "Random placements", 10, 5000, 200, 100, key="dg-samples", persist_state="session"
                )
                options["seed"] = st.number_input("Seed", 0, None, 0, key="dg-seed", persist_state="session")
    widgets.show_refusal(workspace)
    levels = []
    for text in typed:
        try:
            levels.append(float(text.strip("% ").replace(",", ".")))
        except ValueError:
            say(f"The level '{text}' is not a number, and was left out.", "warning")
    sites = set(workspace.memory.get("dg sites", []) if placement == "buses" else [])
    sites &= set(workspace.case.table("buses")["bus"])  # an edit may have taken some away
    more = {"levels": levels, "placement": placement, "buses": sorted(sites), "light_demand": light / 100}
    return planning_request(workspace.case, **options, **more, time_limit_s=20)


def site_picker(workspace: Workspace, sites: Sequence[str]) -> None:
    def clicked(element: Element, row: int) -> None:
        if element == "bus":
            workspace.memory["dg sites"] = sorted(set(sites) ^ {workspace.case.table("buses")["bus"][row]})

    say("Click buses to add or remove sites. They share the generation equally.", "quiet")
    marks = [Mark("Site", "bus", sites, "diamond", palette.CLOSED)]
    widgets.show_map(workspace, widgets.flow_today(workspace.case), ("Feeder", False), marks, clicked)


def effects_panel(workspace: Workspace, result: DgComparison) -> dict[str, pd.DataFrame]:
    """Runs on request. Returns its table by title once there is one."""

    def start() -> None:
        workspace.start("dg effects", result, lambda job: dg_effects(result, stop=job.stop, on_progress=job.report))

    job = workspace.jobs.get("dg effects")
    if not job or job.inputs is not result:
        say("The recommended feeder, the load that faults leave dark, and the cost of expansion.", "quiet")
        st.button("Run them at each level", on_click=start)
    elif job.running:
        show_share_done(job, "Running the other studies")
    elif job.error:
        say(str(job.error), "error")
    else:
        say("Each study had a few seconds a level, so its figure is the best found, not a proved one.", "quiet")
        widgets.table(table := effects_table(job.result))
        return {"Other studies": table}
    return {}
