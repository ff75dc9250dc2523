"""Hosting capacity: the study and its options."""

from __future__ import annotations

from distcore.network.snapshots import LIGHT_SHARE
from distcore.studies.base import Study
from distcore.studies.dg.options import POWER_FACTOR
from distcore.studies.options import Flag, Option, time_limit

# One row an option reads better than the formatter's one argument a line.
# fmt: off
_OPTIONS = (
    Option("demand_scale", "Demand (% of peak)", "number",
           lambda case: LIGHT_SHARE if case.table("levels").empty else None,
           "Hosting capacity is lower at light demand. The case's load levels, or else its peak, are checked too.",
           high=200, step=10, scale=100, blank="The case's own", place="bar",
           flag=Flag("--demand-scale", "SHARE", 1.0, "As a share of the case's, checked beside its load levels.")),
    *POWER_FACTOR,
    Option("max_step_pu", "Voltage step (%)", "number", None,
           "The most that any voltage may change when the generator starts or trips.",
           low=0.1, high=20, step=0.5, scale=100, blank="No limit", flag=Flag("--max-step", "PU"), place="bar"),
    Option("reverse_flow", "Allow reverse flow", "flag", True, "Back through a substation.", place="bar",
           flag=Flag("--no-reverse-flow", about="No power may flow back through a substation.")),
    Option("search", "Switch to host more", "flag", False, "Searches for the switching that hosts the most.",
           flag=Flag("--search"), place="bar"),
    time_limit(None, 10, "For the search of switchings."),
)
# fmt: on

HOSTING = Study(
    name="hosting",
    title="Hosting capacity",
    question="How large a generator fits at a bus?",
    command="hosting",
    purpose="the most that one more generator can inject at each bus",
    options=_OPTIONS,
    case_settings={"vmax_pu": "bar"},
    is_brief=True,
    follows_inputs=True,
)
