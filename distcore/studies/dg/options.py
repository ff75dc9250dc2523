"""DG levels: the study and its options."""

from __future__ import annotations

import re

from distcore.case.model import Case
from distcore.case.profiles import CONSTANT, own_names, profile_choices
from distcore.case.synthetic_profiles import PREFIX, SYNTHETIC
from distcore.network.snapshots import LIGHT_SHARE
from distcore.studies.base import Study
from distcore.studies.options import PROFILES, Flag, Option, Options, command_only, percent_words, time_limit


def signed_power_factor(options: Options) -> Options:
    """The page asks for the direction of reactive power apart. The functions take a negative factor for absorbing."""
    is_absorbing = options.get("reactive") == "absorbing" and options["power_factor"] < 1
    others = {name: value for name, value in options.items() if name != "reactive"}
    return others | {"power_factor": options["power_factor"] * (-1 if is_absorbing else 1)}


def _is_random(case: Case, options: Options) -> bool:
    return options["placement"] == "random"


def _default_levels(case: Case) -> list[float]:
    """Over profiles more fits, and the remedies take it further still."""
    return [0.0, 50.0, 100.0, 150.0, 200.0, 250.0] if PROFILES.default(case) else [0.0, 15.0, 30.0, 50.0, 100.0, 150.0]


def over_profiles(case: Case, options: Options) -> bool:
    return options["profiles"] and PROFILES.applies(case, options)


def without_profiles(case: Case, options: Options) -> bool:
    return not over_profiles(case, options)


def profile_like(case: Case, words: str, synthetic: str) -> str:
    """The first of the case's own profiles whose name has one of these words, else the synthetic one."""
    return next((name for name in own_names(case) if re.search(words, name, re.IGNORECASE)), PREFIX + synthetic)


PROFILE_WORDS = {CONSTANT: "Constant"} | {
    name: f"{name.removeprefix(PREFIX).replace('_', ' ').capitalize()} (synthetic)" for name in SYNTHETIC
}
CURTAILED_SHARE = 0.05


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
    Option("levels", "Levels (% of peak demand)", "numbers", _default_levels,
           "The penetration: DG kW in per cent of peak demand. Pick from the list, or type a number.", high=10_000,
           words=percent_words(0, 5, 10, 15, 20, 25, 30, 40, 50, 60, 75, 100, 125, 150, 200, 250, 300), place="bar",
           flag=Flag("--levels", "PERCENTS", [0.0, 15.0, 30.0, 50.0, 100.0], "In per cent of peak demand.")),
    Option("placement", "Placement", "choice", "proportional", words={
        "proportional": "In proportion to demand", "existing": "Scale the existing generators",
        "buses": "At buses that I pick", "ends": "At the feeder ends", "random": "At random"}, place="bar",
           flag=Flag("--placement", default=None, about="By default proportional, or buses if --buses is given.")),
    Option("buses", "Sites", "ids", [], offered=lambda case: list(case.table("buses")["bus"]),
           applies=lambda case, options: options["placement"] == "buses", flag=Flag("--buses", "IDS"), place="panel"),
    NEW_PROFILE,
    *POWER_FACTOR,
    PROFILES,
    Option("curtailment", "Curtailment (% of energy)", "number", CURTAILED_SHARE,
           "The share of their energy that the added generators may lose, if that is the remedy.",
           high=90, scale=100, applies=over_profiles, flag=Flag("--curtailment", "SHARE")),
    Option("light_demand", "Light demand (% of peak)", "number", LIGHT_SHARE, high=100, step=5, scale=100,
           applies=without_profiles,
           flag=Flag("--light-demand", "SHARE", about="As a share of peak demand.")),
    Option("reconfigure", "Search for the best switching at each level", "flag", True,
           flag=Flag("--no-reconfigure", about="Do not search for each level's best switching.")),
    Option("samples", "Random placements", "whole", 200, low=10, high=5000, step=100,
           applies=lambda case, options: _is_random(case, options) and without_profiles(case, options),
           flag=Flag("--samples", "N")),
    Option("seed", "Seed", "whole", 0, applies=_is_random, flag=Flag("--seed")),
    time_limit(20, 60, "For the search of switchings. With profiles, no remedy is begun after it."),
    command_only("effects", "flag", "Also run the other studies at each level"),
)
# fmt: on

DG = Study(
    name="dg",
    title="DG levels",
    question="How much local generation (DG) fits?",
    command="dg",
    purpose="compare levels of distributed generation",
    options=_OPTIONS,
    case_settings={"vmin_pu": "more", "vmax_pu": "more"},
    is_brief=True,
    follows_inputs=True,
)
