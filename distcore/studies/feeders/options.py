"""Primary feeders: the study and its options."""

from __future__ import annotations

from distcore.studies.base import BUILDING, LIMITS, Study
from distcore.studies.feeders import inputs
from distcore.studies.options import GROWTH, Flag, Option, command_only, gap, percent_words, time_limit
from distcore.studies.planning_defaults import PLANNING_DATA

PRICES = ("interest_rate", "energy_price_per_kwh", "loss_factor")

# One row an option reads better than the formatter's one argument a line.
# fmt: off
_OPTIONS = (
    Option("design_kw", "Design flow (kW)", "number", None,
           "Every corridor of a route must carry it. Default: the largest for which every conductor still has a route.",
           low=1, step=500, blank="Automatic", flag=Flag("--design-kw", "KW")),
    Option("penetration_percent", "DG penetration (%)", "number", 30.0,
           "Random distributed generation at every load bus, as a share of its peak demand, on top of the case's own.",
           high=inputs.MOST_PERCENT, step=5, flag=Flag("--penetration", "PERCENT"), place="bar"),
    Option("loads", "Loads a feeder carries", "choice", "laterals",
           "In the ranking. Its laterals are all that its buses supply today, and the unconnected demand beside them. "
           "The nearest are those that lie closer to it than to a substation or to another pair's route.",
           words={"laterals": "With its laterals", "route": "On its route", "nearest": "Also the nearest"},
           flag=Flag("--loads", default="route"), place="bar"),
    Option("build", "Feeders to build", "choice", "needed",
           "Those needed give each substation in service a feeder to another. Either plan adds the laterals.",
           words={"needed": "Those needed", "every_pair": "Best of every pair", "nothing": "None, only rank"},
           flag=Flag("--build"), place="bar"),
    GROWTH,
    Option("angle_difference_deg", "Angle difference (°)", "number", 0.0,
           "By how much the second substation of a pair lags the first. It drives a current round a closed loop.",
           low=-30, high=30, step=0.5, flag=Flag("--angle-difference", "DEGREES")),
    Option("pairs", "Pairs of substations", "pairs", [], blank="All",
           offered=lambda case: inputs.chosen_pairs(case, None),
           flag=Flag("--pair", "A,B", about="It may be repeated. By default, all pairs.")),
    Option("levels_percent", "DG levels of the heat map (%)", "numbers", list(inputs.LEVELS_PERCENT),
           high=inputs.MOST_PERCENT, words=percent_words(0, 10, 15, 20, 25, 30, 40, 50, 75, 100, 150, 200),
           flag=Flag("--levels", "PERCENTS")),
    Option("power_factor", "Power factor", "number", 0.9, "Of the design flow.", low=0.1, high=1, step=0.01,
           flag=Flag("--power-factor", "PF")),
    Option("voltage_drop_pu", "Voltage drop (pu)", "number", 0.05,
           "Allowed over one corridor at the design flow. It sets the conductors' reach.",
           low=0.001, high=0.5, step=0.005, flag=Flag("--voltage-drop", "PU")),
    Option("voltage_difference_pu", "Voltage difference (pu)", "number", 0.0,
           "By how much the second substation of a pair is held below its voltage in the case.",
           low=-0.2, high=0.2, step=0.005, flag=Flag("--voltage-difference", "PU")),
    Option("demand_spread", "Demand spread (%)", "number", 0.2,
           "The case has no demand by stage, so each bus is drawn within this much of its peak.",
           high=100, step=5, scale=100, applies=lambda case, options: case.table("demand").empty,
           flag=Flag("--demand-spread", "SHARE", about="As a share of the peak, in a case without demand by stage.")),
    Option("samples", "Samples", "whole", 100, "Of demand and DG.", low=1, high=inputs.MOST_SAMPLES, step=100,
           flag=Flag("--samples", "N")),
    Option("seed", "Seed", "whole", 1, "Where the random numbers start.", flag=Flag("--seed")),
    Option("seeds", "Seeds to try", "whole", 10, "The ranking is repeated with this many, to see if the winner stays.",
           low=1, high=inputs.MOST_SEEDS, flag=Flag("--seeds", "N")),
    time_limit(60, 60),
    gap(on_page=False),
    command_only("catalogue", "flag", "Add the bundled conductors, whose prices are invented"),
)
# fmt: on

FEEDERS = Study(
    name="feeders",
    title="Feeders",
    question="Where should primary feeders run?",
    group=BUILDING,
    command="feeders",
    purpose="route and rank primary feeders between substations, and plan the network round them",
    options=_OPTIONS,
    case_settings=dict.fromkeys(("vmin_pu", "vmax_pu", *PRICES), "more"),
    reads=(*LIMITS, "start_year", *PRICES, "currency"),
    reads_stages=True,
    lacking=inputs.lacking,
    default_data=PLANNING_DATA,
    run_on_demand="Ranks routes between the substations, and plans the feeders and laterals.",
    has_plan=True,
)
