"""DG levels: the study and its options."""

from __future__ import annotations

from distcore.case.model import Case
from distcore.network.snapshots import LIGHT_SHARE
from distcore.studies.base import GENERATION, Study
from distcore.studies.hosting.options import (
    CURTAILED_SHARE,
    NEW_PROFILE,
    POWER_FACTOR,
    over_profiles,
    without_profiles,
)
from distcore.studies.options import PROFILES, Flag, Option, Options, command_only, percent_words, time_limit


def _is_random(case: Case, options: Options) -> bool:
    return options["placement"] == "random"


def _default_levels(case: Case) -> list[float]:
    """Over profiles more fits, and the remedies take it further still."""
    return [0.0, 50.0, 100.0, 150.0, 200.0, 250.0] if PROFILES.default(case) else [0.0, 15.0, 30.0, 50.0, 100.0, 150.0]


# One row an option reads better than the formatter's one argument a line.
# fmt: off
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
    time_limit(20, 60),
    command_only("effects", "flag", "Also run the other studies at each level"),
)
# fmt: on

DG = Study(
    name="dg",
    title="DG levels",
    question="How much local generation (DG) fits?",
    group=GENERATION,
    command="dg",
    purpose="compare levels of distributed generation",
    options=_OPTIONS,
    case_settings={"vmin_pu": "more", "vmax_pu": "more"},
    is_brief=True,
    follows_inputs=True,
)
