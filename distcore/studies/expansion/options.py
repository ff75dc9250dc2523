"""Expansion: the study and its options."""

from __future__ import annotations

from distcore.studies.base import LIMITS, Study
from distcore.studies.expansion.problem import lacking
from distcore.studies.options import (
    GROWTH,
    METHOD_WORDS,
    PROFILES,
    Flag,
    Option,
    command_only,
    gap,
    has_generators,
    time_limit,
)

# One row an option reads better than the formatter's one argument a line.
# fmt: off
_OPTIONS = (
    GROWTH,
    PROFILES,
    Option("without_dg", "The plan must also hold with every generator off", "flag", False, applies=has_generators,
           flag=Flag("--without-dg")),
    Option("method", "Method", "choice", "exact", words=METHOD_WORDS, flag=Flag("--method")),
    time_limit(30, 60),
    gap(),
    command_only("compare", "flag", "Also plan stage by stage, and for lower and higher growth"),
    command_only("reliability", "text", "Also list cost against energy not supplied, from reserve ties built in STAGE "
                 "(by default the last)", "STAGE", bare=""),
)
# fmt: on

EXPANSION = Study(
    name="expansion",
    title="Expansion",
    question="What will growth cost?",
    command="expand",
    purpose="plan what to build, where and when, within the budgets",
    options=_OPTIONS,
    case_settings={
        "interest_rate": "panel",
        "energy_price_per_kwh": "panel",
        "vmin_pu": "more",
        "vmax_pu": "more",
        "loss_factor": "more",
    },
    reads=(
        *LIMITS,
        "start_year",
        "interest_rate",
        "energy_price_per_kwh",
        "loss_factor",
        "load_factor",
        "switching_h",
        "remote_switching_h",
        "interruption_cost_per_kwh",
    ),
    reads_stages=True,
    lacking=lacking,
    run_on_demand="Plans what to build, where and when.",
    has_plan=True,
)
