"""Which primary feeders should join the substations."""

from distcore.studies.registry import FEEDERS as STUDY
from distcore.ui.answers import end_with_todays_map, show_answer, show_details
from distcore.ui.controls import settings_bar
from distcore.ui.panels import feeders as panels
from distcore.ui.session import start_page
from distcore.views.findings import finding_of
from distcore.views.findings.planning import FeedersFinding

workspace = start_page(STUDY.title)
if faults := STUDY.lacking(workspace.case):
    panels.offer_data(workspace, faults)
    end_with_todays_map(workspace)
in_view = ["design_kw", "penetration_percent", "loads", "angle_difference_deg"]
folded = [option.name for option in STUDY.options if option.name not in in_view]
settings_bar(workspace, STUDY, in_view, [*folded, "vmin_pu", "vmax_pu"])
job, run = show_answer(workspace, STUDY)
if not run:
    end_with_todays_map(workspace)
finding = finding_of(run)
assert isinstance(finding, FeedersFinding)
found, shown = finding, panels.map_and_ranking(workspace, finding)
tabs = {
    "Ranking": None,
    "Feeders": lambda: panels.plan_panel(workspace, found),
    "Efficiency": lambda: panels.efficiency_panel(found, shown),
    "Open point": lambda: panels.open_point_panel(shown),
}
show_details(workspace, finding, tabs, charts=False)
