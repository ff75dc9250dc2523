"""Time series: the study and its options."""

from __future__ import annotations

from distcore.case.profiles import profile_issues
from distcore.studies.base import Study
from distcore.studies.options import command_only

TIMESERIES = Study(
    name="timeseries",
    title="Time series",
    question="Does it keep its limits in every hour?",
    command="timeseries",
    purpose="solve the power flow of every step of the profiles",
    options=(command_only("open", "ids", 'Exactly these lines are open; "" for none', "IDS"),),
    case_settings={"vmin_pu": "bar", "vmax_pu": "bar"},
    lacking=profile_issues,
    is_brief=True,
    follows_inputs=True,
)
