"""The options of each study in the registry. Their names are stored in study files, and so must never change."""

from __future__ import annotations

from distcore.case.branches import branches_of
from distcore.case.model import Case, once_a_case
from distcore.errors import NoAnswerError
from distcore.powerflow.building import network_of
from distcore.powerflow.flow import try_flow
from distcore.powerflow.limits import violations
from distcore.powerflow.result import power_flow
from distcore.studies.dg.conditions import LIGHT_SHARE
from distcore.studies.feeders import options as feeders
from distcore.studies.options import Option, Options
from distcore.studies.restoration.reliability import has_failure_data
from distcore.studies.switching.problem import define_problem, generators_off

GAP_MEANING = "The gap is how far from optimal an answer can at most be."


def _switches(case: Case) -> list[str]:
    return list(branches_of(case).query("switchable and status != 'candidate'")["line"])


def _closed_lines(case: Case) -> list[str]:
    return list(branches_of(case).query("status == 'closed'")["line"])


def _substations(case: Case) -> list[str]:
    return list(case.table("substations").query("status == 'existing'")["bus"])


def _telling_fault(case: Case) -> list[str]:
    """The line that carries the most, short of those that carry a large part of everything."""
    # Not a transformer or a coupler, whose loss may cut nobody off.
    lines = case.table("lines").query("status == 'closed' and (r_ohm != 0 or x_ohm != 0)")["line"]
    try:
        carried = power_flow(case).lines["flow_kw"][lines].abs()
    except NoAnswerError:
        return _closed_lines(case)[-1:]
    ordinary = carried[carried < 0.3 * case.table("buses")["p_kw"].sum()]
    return [ordinary.idxmax()] if len(ordinary) else _closed_lines(case)[-1:]


def _lacks_rates(case: Case) -> bool:
    return bool(case.table("lines").query("status == 'closed'")["failures_per_year"].isna().any())


def _has_generators(case: Case, options: Options) -> bool:
    return not case.table("generators").empty


@once_a_case
def _holds_without_generators(case: Case) -> bool:
    if not _has_generators(case, {}) or not len(network_of(case).source_bus):
        return False
    flows = [try_flow(level.network, level.network.closed) for level in generators_off(define_problem(case).levels)]
    return all(flow and not violations(flow) for flow in flows)


def _time_limit(default_s: int) -> Option:
    return Option("time_limit_s", "Time limit (s)", "whole", default_s, low=1, high=3600, step=5)


def _gap() -> Option:
    about = f"{GAP_MEANING} The proof ends when it is this small."
    return Option("gap", "Gap (%)", "number", 0.001, about, high=50, step=0.1, scale=100)


def _percents(*levels: int) -> dict[float, str]:
    return {float(level): str(level) for level in levels}


_METHODS = {"exact": "Search, then prove", "search": "Search only"}

# One row an option reads better than the formatter's one argument a line.
# fmt: off
_LOCKED = Option("locked", "Locked switches", "ids", [], "They stay as they are today.", offered=_switches)
_FAULT_RULES = (
    Option("keep_supplied", "Never interrupt anyone whom the fault left supplied", "flag", False),
    Option("ride_through", "Generators ride through an interruption", "flag", False,
           "Otherwise one that loses supply stays off during all steps, and the limits must hold with it off and on.",
           applies=_has_generators),
    Option("strict", "Enforce every limit as given", "flag", False,
           "Otherwise a limit that was broken before the fault may stay as bad as it was."),
    _LOCKED,
)
_POWER_FACTOR = (
    Option("power_factor", "Power factor", "number", 1.0,
           "Below 1, the added generators absorb reactive power, which holds the voltage down, or supply it.",
           low=0.5, high=1, step=0.01),
    Option("reactive", "Reactive power", "choice", "absorbing",
           words={"absorbing": "Absorbing", "supplying": "Supplying"},
           applies=lambda case, options: options["power_factor"] < 1),
)

RECONFIGURATION = (
    Option("max_operations", "Most operations", "whole", None,
           "One operation opens or closes one line, so moving an open point takes two.", step=2, blank="No limit"),
    _LOCKED,
    Option("dispatch", "Dispatch the generators that allow it", "flag", True,
           applies=lambda case, options: bool(case.table("generators")["dispatchable"].any())),
    Option("keep_active_output", "Keep their active output as it is", "flag", True,
           "Then only reactive output is dispatched. Energy that is not generated has a price that is not known here.",
           applies=lambda case, options: options["dispatch"] and bool(case.table("generators")["dispatchable"].any())),
    Option("without_dg", "The limits must also hold with every generator off", "flag", _holds_without_generators,
           "On by default where today's switching holds without them.", applies=_has_generators),
    Option("allow_existing", "A limit that is broken today may stay as bad", "flag", False),
    Option("allow_dark", "Buses without load or generation may be left dark", "flag", False),
    Option("method", "Method", "choice", "exact", words=_METHODS | {"linearized": "Linear model of Franco et al."}),
    _time_limit(20),
    _gap(),
)

RESTORATION = (
    Option("lines", "Faulted lines", "ids", _telling_fault, offered=_closed_lines),
    Option("substations", "Failed substations", "ids", [], offered=_substations),
    *_FAULT_RULES,
    _time_limit(10),
)

RELIABILITY = (
    Option("typical_rates", "Assume typical failure rates where the case has none", "flag",
           lambda case: not has_failure_data(case), applies=lambda case, options: _lacks_rates(case)),
    *_FAULT_RULES,
    _time_limit(30),
)

DG = (
    Option("levels", "Levels (% of peak demand)", "numbers", [0.0, 15.0, 30.0, 50.0, 100.0, 150.0],
           "The penetration: DG kW in per cent of peak demand. Pick from the list, or type a number.", high=10_000,
           words=_percents(0, 5, 10, 15, 20, 25, 30, 40, 50, 60, 75, 100, 125, 150, 200, 300)),
    Option("placement", "Placement", "choice", "proportional", words={
        "proportional": "In proportion to demand", "existing": "Scale the existing generators",
        "buses": "At buses that I pick", "ends": "At the feeder ends", "random": "At random"}),
    Option("buses", "Sites", "ids", [], offered=lambda case: list(case.table("buses")["bus"]),
           applies=lambda case, options: options["placement"] == "buses"),
    *_POWER_FACTOR,
    Option("light_demand", "Light demand (% of peak)", "number", LIGHT_SHARE, high=100, step=5, scale=100),
    Option("reconfigure", "Search for the best switching at each level", "flag", True),
    Option("samples", "Random placements", "whole", 200, low=10, high=5000, step=100,
           applies=lambda case, options: options["placement"] == "random"),
    Option("seed", "Seed", "whole", 0, applies=lambda case, options: options["placement"] == "random"),
    _time_limit(20),
)

HOSTING = (
    Option("demand_scale", "Demand (% of peak)", "number",
           lambda case: LIGHT_SHARE if case.table("levels").empty else None,
           "Lighter demand leaves less room for generation. The case's load levels, or else its peak, are checked too.",
           high=200, step=10, scale=100, blank="The case's own"),
    *_POWER_FACTOR,
    Option("max_step_pu", "Voltage step (%)", "number", None,
           "The most that any voltage may change when the generator starts or trips.",
           low=0.1, high=20, step=0.5, scale=100, blank="No limit"),
    Option("reverse_flow", "Allow reverse flow", "flag", True, "Back through a substation."),
    Option("search", "Switch to host more", "flag", False, "Searches for the switching that hosts the most."),
)

FEEDERS = (
    Option("design_kw", "Design flow (kW)", "number", None,
           "Every corridor of a route must carry it. Left empty: the most at which no conductor loses a route.",
           low=1, step=500, blank="Automatic"),
    Option("penetration_percent", "DG penetration (%)", "number", 30.0,
           "Random distributed generation at every load bus, as a share of its peak demand, on top of the case's own.",
           high=feeders.MOST_PERCENT, step=5),
    Option("loads", "Loads a feeder carries", "choice", "route",
           "The nearest are those that lie closer to it than to a substation or to another pair's route.",
           words={"route": "On its route", "nearest": "Also the nearest"}),
    Option("angle_difference_deg", "Angle difference (°)", "number", 0.0,
           "By how much the second substation of a pair lags the first. It drives a current round a closed loop.",
           low=-30, high=30, step=0.5),
    Option("pairs", "Pairs of substations", "pairs", [], blank="All",
           offered=lambda case: feeders.chosen_pairs(case, None)),
    Option("levels_percent", "DG levels of the heat map (%)", "numbers", list(feeders.LEVELS_PERCENT),
           high=feeders.MOST_PERCENT, words=_percents(0, 10, 15, 20, 25, 30, 40, 50, 75, 100, 150, 200)),
    Option("power_factor", "Power factor", "number", 0.9, "Of the design flow.", low=0.1, high=1, step=0.01),
    Option("voltage_drop_pu", "Voltage drop (pu)", "number", 0.05,
           "Allowed over one corridor at the design flow. It sets the conductors' reach.",
           low=0.001, high=0.5, step=0.005),
    Option("voltage_difference_pu", "Voltage difference (pu)", "number", 0.0,
           "By how much the second substation of a pair is held below its voltage in the case.",
           low=-0.2, high=0.2, step=0.005),
    Option("demand_spread", "Demand spread (%)", "number", 0.2,
           "The case has no demand by stage, so each bus is drawn within this much of its peak.",
           high=100, step=5, scale=100, applies=lambda case, options: case.table("demand").empty),
    Option("samples", "Samples", "whole", 100, "Of demand and DG.", low=1, high=feeders.MOST_SAMPLES, step=100),
    Option("seed", "Seed", "whole", 1, "Where the random numbers start."),
    Option("seeds", "Seeds to try", "whole", 10, "The ranking is repeated with this many, to see if the winner stays.",
           low=1, high=feeders.MOST_SEEDS),
    _time_limit(60),
)

EXPANSION = (
    Option("growth", "Growth (% a year)", "number", 0.02,
           "The case has no demand by stage, so today's demand grows at this rate, year by year.",
           low=-50, high=50, step=0.5, scale=100, applies=lambda case, options: case.table("demand").empty),
    Option("without_dg", "The plan must also hold with every generator off", "flag", False,
           applies=lambda case, options: not case.table("generators").empty),
    Option("method", "Method", "choice", "exact", words=_METHODS),
    _time_limit(30),
    _gap(),
)
# fmt: on
