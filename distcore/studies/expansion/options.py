"""Expansion: the study and its options."""

from __future__ import annotations

from dataclasses import replace

from distcore.case.model import Case
from distcore.case.phases import is_three_phase
from distcore.network.snapshots import LIGHT_SHARE
from distcore.studies.base import BUILDING, LIMITS, Study
from distcore.studies.expansion.definition import lacking
from distcore.studies.hosting.options import NEW_PROFILE, over_profiles
from distcore.studies.options import (
    GROWTH,
    METHOD_WORDS,
    PROFILES,
    Flag,
    Option,
    Options,
    command_only,
    gap,
    has_generators,
    time_limit,
)
from distcore.studies.planning_defaults import PLANNING_DATA


def _has_generation(case: Case, options: Options) -> bool:
    return has_generators(case, options) or bool((case.table("new_connections")["p_kw"] < 0).any())


def _light_demand_matters(case: Case, options: Options) -> bool:
    """Something raises the voltage or reverses the flow, and no profiles say when."""
    buses, offers = case.table("buses"), case.table("voltage_options")
    injects = (buses["p_kw"] < 0).any() or (buses["shunt_kvar"] > 0).any() or (offers["kind"] == "capacitor").any()
    by_steps = over_profiles(case, options) and not is_three_phase(case)
    return bool(injects or _has_generation(case, options) or options["dg_level"]) and not by_steps


# One row an option reads better than the formatter's one argument a line.
# fmt: off
_OPTIONS = (
    GROWTH,
    PROFILES,
    Option("without_dg", "The plan must also hold with every generator off", "flag", False, applies=_has_generation,
           flag=Flag("--without-dg")),
    Option("light_demand", "Light demand (% of peak)", "number", LIGHT_SHARE,
           "The plan must also hold at this demand, with every generator at its rating.", high=100, step=5, scale=100,
           blank="Not checked", applies=_light_demand_matters,
           flag=Flag("--light-demand", "SHARE", None, "The plan must also hold at this share of peak demand, 0.3 if "
                     "none follows, with every generator at its rating.", LIGHT_SHARE)),
    Option("dg_level", "New DG to host (% of peak demand)", "number", 0.0,
           "Generation that the plan must make room for, spread in proportion to today's demand.", high=10_000, step=5,
           flag=Flag("--dg-level", "PERCENT")),
    replace(NEW_PROFILE, place="more",
            applies=lambda case, options: over_profiles(case, options) and options["dg_level"] > 0),
    Option("exempt_spurs", "Exempt from N-1 the demand that no corridor can back up", "flag", False,
           applies=lambda case, options: case.settings.n_1 != "none", flag=Flag("--exempt-spurs")),
    Option("method", "Method", "choice", "exact", words=METHOD_WORDS, flag=Flag("--method")),
    time_limit(30, 60),
    gap(),
    command_only("compare", "flag", "Also plan stage by stage, and for lower and higher growth"),
    command_only("security_cost", "flag", "Also plan with and without N-1 and the loading limit"),
    command_only("reliability", "text", "Also list cost against energy not supplied, from reserve ties built in STAGE "
                 "(by default the last)", "STAGE", bare=""),
)
# fmt: on

EXPANSION = Study(
    name="expansion",
    title="Expansion",
    question="What will growth cost?",
    group=BUILDING,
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
        "currency",  # a plan words its amounts itself
    ),
    reads_stages=True,
    lacking=lacking,
    default_data=PLANNING_DATA,
    run_on_demand="Plans what to build, where and when.",
    has_plan=True,
)
