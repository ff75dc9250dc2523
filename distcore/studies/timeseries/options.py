"""Time series: the study and its options."""

from __future__ import annotations

from distcore.case.model import Case
from distcore.case.phases import is_three_phase
from distcore.case.profiles import profile_issues, profiles_of, with_synthetic_profiles
from distcore.studies.base import OPERATION, DefaultData, Study
from distcore.studies.options import Flag, Option, command_only, time_limit

_QUICK_BUS_STEPS = 600_000  # by phase, about ten seconds


def _quick_days(case: Case) -> int | None:
    """None if all steps are quick to solve."""
    if not (is_three_phase(case) and (profiles := profiles_of(case))):
        return None
    steps = _QUICK_BUS_STEPS / (len(case.table("buses")) + 100)
    days = steps * profiles.step_h / 24
    return None if steps >= len(profiles) else next((quick for quick in (28, 14, 7, 3) if quick <= days), 1)


DAYS = Option(
    "days",
    "Days around the peak",
    "whole",
    _quick_days,
    "Only these are solved. By phase, a whole year can take minutes.",
    low=1,
    high=10_000,
    blank="All",
    applies=lambda case, options: is_three_phase(case),
    flag=Flag("--days", "N", None, "Solve only this many days around the highest demand."),
    place="bar",
)

TIMESERIES = Study(
    name="timeseries",
    title="Time series",
    question="Does it keep its limits in every hour?",
    group=OPERATION,
    command="timeseries",
    purpose="solve the power flow of every step of the profiles",
    options=(
        command_only("open", "ids", 'Exactly these lines are open; "" for none', "IDS"),
        DAYS,
        time_limit(None, None, "By default every step is solved."),
    ),
    case_settings={"vmin_pu": "bar", "vmax_pu": "bar"},
    lacking=profile_issues,
    default_data=DefaultData(
        "synthetic profiles",
        "For each bus and generator that follows none. They are assumed, and every result says so.",
        with_synthetic_profiles,
        ("",),
    ),
    is_brief=True,
    follows_inputs=True,
)
