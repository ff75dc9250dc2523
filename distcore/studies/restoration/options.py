"""Restoration: the study and its options."""

from __future__ import annotations

from distcore.case.branches import branches_of
from distcore.case.model import Case
from distcore.errors import NoAnswerError
from distcore.powerflow.result import power_flow
from distcore.studies.base import FAULTS, Study
from distcore.studies.options import LOCKED, PROFILES, Flag, Option, gap, has_generators, time_limit
from distcore.studies.restoration.hour import PEAK
from distcore.studies.restoration.pre_fault import MOST_COLD_LOAD


def _closed_lines(case: Case) -> list[str]:
    return list(branches_of(case).query("status == 'closed'")["line"])


def _substations(case: Case) -> list[str]:
    return list(case.table("substations").query("status == 'existing'")["bus"])


def _example_fault(case: Case) -> list[str]:
    """The most heavily loaded line among those that carry less than 30 % of all demand."""
    # Not a transformer or a coupler, whose loss may cut nobody off.
    lines = case.table("lines").query("status == 'closed' and (r_ohm != 0 or x_ohm != 0)")["line"]
    try:
        carried = power_flow(case).lines["flow_kw"][lines].abs()
    except NoAnswerError:
        return _closed_lines(case)[-1:]
    ordinary = carried[carried < 0.3 * case.table("buses")["p_kw"].sum()]
    return [ordinary.idxmax()] if len(ordinary) else _closed_lines(case)[-1:]


# One row an option reads better than the formatter's one argument a line.
# fmt: off
FAULT_RULES = (
    PROFILES,
    Option("hour", "Hour", "text", PEAK,
           "Of the profiles: peak, a date and time such as 2025-01-15 18:00, a date for that day's peak, or the hours "
           "since their start.", applies=lambda case, options: PROFILES.applies(case, options) and options["profiles"],
           flag=Flag("--hour", "WHEN", None), place="bar"),
    Option("keep_supplied", "Never interrupt anyone whom the fault left supplied", "flag", False,
           flag=Flag("--keep-supplied")),
    Option("ride_through", "Generators ride through an interruption", "flag", False,
           "Otherwise one that loses supply stays off during all steps, and the limits must hold with it off and on.",
           applies=has_generators, flag=Flag("--ride-through")),
    Option("remote_only", "Use remote switches only", "flag", False,
           "No crew isolates or switches, so the plan is what the control room can do within minutes.",
           applies=lambda case, options: bool(branches_of(case)["remote"].any()), flag=Flag("--remote-only")),
    Option("parallel", "Move supplied load through a brief parallel", "flag", False,
           "The tie is closed first, if the meshed power flow keeps the limits. Otherwise that load is interrupted.",
           flag=Flag("--parallel")),
    Option("strict", "Enforce every limit as given", "flag", False,
           "Otherwise a limit that was broken before the fault may stay as bad as it was.", flag=Flag("--strict")),
    Option("cold_load", "Cold-load factor", "number", 1.0, "It multiplies the demand of each bus that was interrupted.",
           low=1, high=MOST_COLD_LOAD, step=0.1, flag=Flag("--cold-load", "FACTOR")),
    LOCKED,
)
_OPTIONS = (
    Option("lines", "Faulted lines", "ids", _example_fault, offered=_closed_lines,
           flag=Flag("--fault", "IDS", default=[]), place="panel"),
    Option("substations", "Failed substations", "ids", [], offered=_substations,
           flag=Flag("--substation", "IDS", about="Give their buses."), place="panel"),
    *FAULT_RULES,
    time_limit(10, 10),
    gap(on_page=False),
)
# fmt: on

RESTORATION = Study(
    name="restoration",
    title="Restoration",
    question="How is supply restored after a fault?",
    group=FAULTS,
    command="restore",
    purpose="isolate a fault and restore supply",
    options=_OPTIONS,
    case_settings={"vmin_pu": "bar", "vmax_pu": "more"},
    is_brief=True,
    has_plan=True,
)
