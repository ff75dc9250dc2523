"""How much more generation each bus can take, and the switching that raises it."""

import streamlit as st

from distcore.studies.dg.hosting import Hosting, hosting_capacity, hosting_switching
from distcore.ui import widgets
from distcore.ui.dg_controls import power_factor
from distcore.ui.running import following_job, request_for, show_share_done, show_waiting
from distcore.ui.session import start_page
from distcore.ui.text import headline, say
from distcore.views import hosting as view
from distcore.views.network import workbook_sheets
from distcore.views.network_map import change_marks
from distcore.views.sentences import assumptions

workspace = start_page("Hosting capacity")
with st.container(horizontal=True, vertical_alignment="bottom"):
    about = "Lighter demand leaves less room for generation."
    demand = st.number_input(
        "Demand (% of peak)", 0, 200, 100, 10, key="hosting-demand", help=about, persist_state="session", width=180
    )
    shared = {"demand_scale": demand / 100, "power_factor": power_factor()}
    widgets.setting_input(workspace, "vmax_pu", 0.01, width=215)
    about = "The most that any voltage may change when the generator starts or trips."
    step = st.number_input(
        "Voltage step (%)",
        0.1,
        20.0,
        None,
        0.5,
        "%.1f",
        "hosting-step",
        about,
        placeholder="No limit",
        persist_state="session",
        width=170,
    )
    reverse_flow = st.toggle(
        "Allow reverse flow", True, key="hosting-reverse", help="Back through a substation.", persist_state="session"
    )
    search = st.toggle(
        "Switch to host more",
        key="hosting-search",
        help="Searches for the switching that hosts the most.",
        persist_state="session",
    )
widgets.show_refusal(workspace)
case, best = workspace.case, None

if search:
    searching = following_job(
        workspace,
        "hosting switching",
        request_for(case, **shared),
        lambda job: hosting_switching(case, **shared, stop=job.stop),
    )
    if searching.running:
        show_waiting(searching, "Searching for the switching that hosts the most…")
    else:
        best = searching.result
        say(view.switching_sentence(best) if best else str(searching.error), "info")
request = request_for(
    case, **shared, reverse_flow=reverse_flow, max_step_pu=step and step / 100, open_lines=best and best.open_lines
)
job = following_job(
    workspace,
    "hosting",
    request,
    lambda job: hosting_capacity(case, **request.options, stop=job.stop, on_progress=job.report),
)
running = job.running
result: Hosting | None = None if running else job.result
with st.container():
    if running:
        show_share_done(job, "Adding generation at each bus in turn")
    elif result:
        headline(view.headline(result), f"{case.name}. {view.detail(result)}")
        widgets.metrics(view.key_figures(result))
    else:
        headline("There is no hosting capacity to show", case.name)
        say(str(job.error), "error")

today = widgets.flow_today(case)
marks = change_marks(today.open_lines, best.open_lines) if today and best else []
widgets.show_map(
    workspace,
    result.flow if result else today,
    ("Feeder", False),
    marks,
    shading=view.shading(result) if result else None,
)
if result:
    table = view.bus_table(result)
    widgets.table(table)
    with st.container(horizontal=True):
        widgets.downloads(
            case, "hosting capacity", lambda: workbook_sheets({"Buses": table}), ["Buses"] * bool(len(table))
        )
    say(assumptions(case, "vmin_pu", "vmax_pu"), "quiet")
