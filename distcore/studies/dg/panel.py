"""The DG levels page."""

from __future__ import annotations

import functools
from dataclasses import replace

import streamlit as st

from distcore.io.csv_text import write_csv
from distcore.results import palette
from distcore.results.charts import overlaid_profiles
from distcore.results.network_map import Element, Mark
from distcore.results.network_view import network_view_of
from distcore.results.tables import readable
from distcore.studies.base import view_of
from distcore.studies.dg import presentation
from distcore.studies.dg.effects import dg_effects
from distcore.studies.dg.options import DG
from distcore.studies.dg.result import DgComparison
from distcore.studies.dg.view import DgView
from distcore.studies.dg.year_view import DgYearView
from distcore.studies.hosting.conditions import PEAK
from distcore.studies.registry import STUDIES
from distcore.ui import widgets
from distcore.ui.answers import end_with_todays_map, show_answer, show_details
from distcore.ui.controls import settings_bar
from distcore.ui.downloads import download
from distcore.ui.maps import map_with_figures
from distcore.ui.panels.profiles import profiles_box
from distcore.ui.running import ProgressText, show_progress
from distcore.ui.session import go_to
from distcore.ui.state.workspace import Workspace
from distcore.ui.text import escape_markdown, say


def page(workspace: Workspace) -> None:
    settings_bar(workspace, DG, boxes=profiles_box(workspace))
    _, run = show_answer(workspace, DG)
    picks_sites = "buses" in workspace.request(DG).options
    with st.container():
        if picks_sites:
            site_picker(workspace)
    if not run and picks_sites:
        return
    if not run:
        end_with_todays_map(workspace)
    view = view_of(run)
    assert isinstance(view, DgView | DgYearView)
    if isinstance(view, DgYearView):
        remedies_panel(view)
        voltages = functools.partial(limiting_step_panel, view)
    else:
        voltages = functools.partial(voltages_panel, view, curves_panel(view))
    tabs = {
        "Maps": lambda: voltages(as_maps=True),
        "Voltage profiles": lambda: voltages(as_maps=False),
        "Cost of hosting": lambda: hosting_cost_panel(workspace),
        "The other studies": lambda: effects_panel(workspace, view.result),
    }
    show_details(workspace, view, tabs, charts=False)  # the table first: six maps are slow to draw


def site_picker(workspace: Workspace) -> None:
    def clicked(element: Element, name: str) -> None:
        if element == "bus":
            workspace.toggle(DG, "buses", name)

    sites = Mark("Site", "bus", workspace.request(DG).options["buses"], "diamond", palette.CLOSED)
    hint = "Click buses to add or remove sites. They share the generation equally."
    shown = replace(network_view_of(workspace.case).map, marks=[sites])
    map_with_figures(workspace, shown, (), clicked, hint, click_labels={"bus": "Add or remove it"})


def curves_panel(view: DgView) -> str:
    """Draw the curves and the key figures. Returns the demand that the user chose for them."""
    conditions = view.result.table["condition"].unique()
    with widgets.beside_figures(view.figures):
        with st.container(horizontal=True, vertical_alignment="center", gap="medium"):
            condition = widgets.choice("Demand", conditions, PEAK, format_func=escape_markdown)
            widgets.legend(presentation.curve_legend(view.result))
        curves = view.cached(condition, lambda: presentation.curves(view.case, view.result, condition))
        widgets.chart_grid(curves, "curve")
    return condition


def voltages_panel(view: DgView, condition: str, as_maps: bool) -> None:
    modes, is_random = list(view.result.table["operation"].unique()), view.options["placement"] == "random"
    with st.container(horizontal=True, vertical_alignment="center"):
        mode = widgets.choice("Operation", modes, format_func=escape_markdown)
        sample = " This is the first of the random placements." if is_random else ""
        say(f"{condition}, level by level.{sample}", "quiet")
    draw = presentation.small_maps if as_maps else overlaid_profiles
    widgets.chart(
        view.cached((draw, condition, mode), lambda: draw(view.case, view.flows(condition, mode))), draw.__name__
    )


def remedies_panel(view: DgYearView) -> None:
    with widgets.beside_figures(view.figures):
        widgets.legend(view.legend)
        widgets.chart_grid(view.cached("small", lambda: [draw() for draw in view.drawings(True).values()]), "curve")


def limiting_step_panel(view: DgYearView, as_maps: bool) -> None:
    say(f"Level by level and without a remedy, at {view.when}.", "quiet")
    draw = presentation.small_maps if as_maps else overlaid_profiles
    widgets.chart(view.cached(draw, lambda: draw(view.case, view.flows())), draw.__name__)


def hosting_cost_panel(workspace: Workspace) -> None:
    """Takes a level to the Expansion page, which plans the works that it needs."""
    options, expansion = workspace.request(DG).options, STUDIES["expansion"]

    def carry_over(level: float) -> None:
        workspace.choose(expansion, "dg_level", level)
        for name in {"light_demand", "new_profile"}.intersection(options):
            workspace.choose(expansion, name, options[name])
        go_to(workspace, expansion.name)

    say("Expansion plans the works that a level needs, with DG in proportion to demand at unity power factor.", "quiet")
    with st.container(horizontal=True):
        for level in sorted(set(options["levels"]) - {0}):
            st.button(f"Plan for {level:g} %", icon=":material/arrow_forward:", on_click=carry_over, args=(level,))


def effects_panel(workspace: Workspace, result: DgComparison) -> None:
    """The other studies at each DG level. They are slow, so they run on request."""

    def start() -> None:
        workspace.side_job("dg effects", result, dg_effects, result)

    job = workspace.jobs.get("dg effects")
    if not job or job.inputs is not result:
        say("What each level does to the best feeder, the load unserved after faults, and the cost of growth.", "quiet")
        st.button("Run them at each level", on_click=start)
    elif job.running:
        show_progress(job, lambda job: ProgressText("Running the other studies", "", job.progress or 0))
    elif job.error:
        say(str(job.error), "error")
    else:
        say(presentation.EFFECTS_BASIS, "quiet")
        widgets.table(table := presentation.effects_table(job.result), workspace.case.settings.currency)
        download("Download (CSV)", lambda: write_csv(readable(table)), "dg-effects.csv", width="content")
