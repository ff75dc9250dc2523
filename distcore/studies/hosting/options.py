"""Hosting capacity: the study and its options."""

from __future__ import annotations

from distcore.case.model import Case
from distcore.case.phases import is_three_phase
from distcore.case.profiles import CONSTANT, profile_choices, profile_like, profiles_of
from distcore.case.synthetic_profiles import PREFIX, SYNTHETIC
from distcore.network.snapshots import LIGHT_SHARE
from distcore.studies.base import GENERATION, Study
from distcore.studies.options import PROFILES, Flag, Option, Options, command_only, time_limit

_QUICK_CELLS = 200_000_000  # buses squared times steps


def signed_power_factor(options: Options) -> Options:
    """The page asks for the direction of reactive power apart. The functions take a negative factor for absorbing."""
    is_absorbing = options.get("reactive") == "absorbing" and options["power_factor"] < 1
    others = {name: value for name, value in options.items() if name != "reactive"}
    return others | {"power_factor": options["power_factor"] * (-1 if is_absorbing else 1)}


def over_profiles(case: Case, options: Options) -> bool:
    return options["profiles"] and PROFILES.applies(case, options)


def without_profiles(case: Case, options: Options) -> bool:
    return not over_profiles(case, options)


PROFILE_WORDS = {CONSTANT: "Constant"} | {
    name: f"{name.removeprefix(PREFIX).replace('_', ' ').capitalize()} (synthetic)" for name in SYNTHETIC
}
CURTAILED_SHARE = 0.05


def _default_curtailment(case: Case) -> float:
    """Curtailment takes a search in hundreds of steps for each bus, so on a large case it waits to be asked for."""
    profiles = profiles_of(case) if PROFILES.default(case) else None
    return CURTAILED_SHARE if profiles and len(case.table("buses")) ** 2 * len(profiles) <= _QUICK_CELLS else 0.0


# One row an option reads better than the formatter's one argument a line.
# fmt: off
POWER_FACTOR = (
    Option("power_factor", "Power factor", "number", 1.0,
           "Below 1, the added generators absorb reactive power, which holds the voltage down, or supply it.",
           low=0.5, high=1, step=0.01,
           flag=Flag("--power-factor", about="Of the added generation. A negative one absorbs reactive power.")),
    Option("reactive", "Reactive power", "choice", "absorbing",
           words={"absorbing": "Absorbing", "supplying": "Supplying"},
           applies=lambda case, options: options["power_factor"] < 1),
)
NEW_PROFILE = Option(
    "new_profile", "New generation's profile", "name", lambda case: profile_like(case, "solar|pv", "solar"),
    "What the output of the added generators follows.", words=PROFILE_WORDS, offered=profile_choices, place="bar",
    applies=lambda case, options: over_profiles(case, options) and options.get("placement") != "existing",
    flag=Flag("--new-profile", "NAME", None, "With --profiles. By default the new units run at their rating."),
)
_OPTIONS = (
    Option("demand_scale", "Demand (% of peak)", "number",
           lambda case: LIGHT_SHARE if case.table("levels").empty else None,
           "Hosting capacity is lower at light demand. The case's load levels, or else its peak, are checked too.",
           high=200, step=10, scale=100, blank="The case's own", place="bar", applies=without_profiles,
           flag=Flag("--demand-scale", "SHARE", 1.0, "As a share of the case's, checked beside its load levels.")),
    NEW_PROFILE,
    Option("curtailment", "Curtailment (% of energy)", "number", _default_curtailment,
           "The share of its energy that the generator may lose, when its output is cut to what fits.",
           high=90, scale=100, applies=over_profiles, place="bar",
           flag=Flag("--curtailment", "SHARE", 0.0, "With --profiles: the share of its energy that it may lose.")),
    Option("demand_profile", "New demand's profile", "name",
           lambda case: profile_like(case, r"charg|vehicle|\bev", "vehicle_charging"), "What the new demand follows.",
           words=PROFILE_WORDS, offered=profile_choices, place="bar",
           applies=lambda case, options: over_profiles(case, options) and options["with_demand"]),
    Option("single_phase", "Single-phase unit", "flag", False,
           "On each phase in turn. Otherwise the unit is on all the phases of its bus.", place="bar",
           applies=lambda case, options: is_three_phase(case),
           flag=Flag("--single-phase", about="In a three-phase case: the unit is on each phase in turn.")),
    PROFILES,
    Option("with_demand", "Also find the capacity for new demand", "flag", PROFILES.default,
           "Such as vehicle chargers."),
    command_only("load", "flag", "Find the capacity for new demand, in place of generation"),
    *POWER_FACTOR,
    Option("max_step_pu", "Voltage step (%)", "number", None,
           "The most that any voltage may change when the generator starts or trips.",
           low=0.1, high=20, step=0.5, scale=100, blank="No limit", flag=Flag("--max-step", "PU")),
    Option("reverse_flow", "Allow reverse flow", "flag", True, "Back through a substation.",
           flag=Flag("--no-reverse-flow", about="No power may flow back through a substation.")),
    Option("search", "Switch to host more", "flag", False, "Searches for the switching that hosts the most.",
           flag=Flag("--search"), place="bar"),
    time_limit(None, None, "By default every bus is studied, and --search takes 10 s."),
)
# fmt: on

HOSTING = Study(
    name="hosting",
    title="Hosting capacity",
    question="How large a generator fits at a bus?",
    group=GENERATION,
    command="hosting",
    purpose="the most generation or demand that can be added at each bus",
    options=_OPTIONS,
    case_settings={"vmin_pu": "more", "vmax_pu": "more"},
    is_brief=True,
    follows_inputs=True,
)
