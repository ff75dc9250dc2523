"""Reliability: the study and its options."""

from __future__ import annotations

from distcore.case.model import Case
from distcore.studies.base import FAULTS, LIMITS, Study
from distcore.studies.options import Flag, Option, Options, command_only, gap, time_limit
from distcore.studies.reliability.indices import has_failure_data
from distcore.studies.restoration.options import FAULT_RULES

MOST_RANKED, USUALLY_RANKED = 50, 5


def _can_rank(case: Case, options: Options) -> bool:
    return (options["typical_rates"] or has_failure_data(case)) and not options["remote_only"]


def _lacks_rates(case: Case, options: Options) -> bool:
    return bool(case.table("lines").query("status == 'closed'")["failures_per_year"].isna().any())


# One row an option reads better than the formatter's one argument a line.
# fmt: off
_OPTIONS = (
    Option("typical_rates", "Assume typical failure rates where the case has none", "flag",
           lambda case: not has_failure_data(case), applies=_lacks_rates,
           flag=Flag("--typical-rates", default=False), place="bar"),
    *FAULT_RULES,
    Option("automation", "Switches to rank for automation", "whole", 0,
           "By the SAIDI that their remote control would save, each on top of those before it.", high=MOST_RANKED,
           applies=_can_rank, flag=Flag("--automation", "N", bare=USUALLY_RANKED)),
    time_limit(30, 50),
    gap(on_page=False),
    command_only("workers", "whole", "Local processes; by default one a core, and at most 8", "N"),
    command_only("scheduler", "text", "Send the work to this Dask scheduler", "ADDRESS"),
)
# fmt: on

RELIABILITY = Study(
    name="reliability",
    title="Reliability",
    question="Which faults cut off customers?",
    group=FAULTS,
    command="contingency",
    purpose="restore every fault in turn (N-1), and give reliability indices",
    options=_OPTIONS,
    case_settings={"switching_h": "bar", "vmin_pu": "bar", "vmax_pu": "more", "remote_switching_h": "more"},
    reads=(*LIMITS, "switching_h", "remote_switching_h", "load_factor"),
)
