"""The sentences about a reconfiguration that need no view: its saving, its order and its load levels."""

from __future__ import annotations

from distcore.case.model import Case
from distcore.optimization.switching.problem import PEAK
from distcore.powerflow.result import PowerFlow
from distcore.results.sentences import (
    energy,
    kilowatts,
)
from distcore.studies.reconfiguration.result import Reconfiguration, plans_behind, year_behind
from distcore.words import counted, listed


def switching_saving_kw(result: Reconfiguration) -> float | None:
    """The saving from switching and reactive dispatch alone. Only this part is priced."""
    before_kw, after_kw = result.losses_before_kw, result.losses_at_todays_output_kw
    return None if before_kw is None or after_kw is None else before_kw - after_kw


def output_change_words(result: Reconfiguration) -> str:
    """Describe the change in the generators' active output. Empty if there is none."""
    changes = {"give up": result.curtailed_kw, "add": result.added_output_kw}
    amount = (lambda kw: energy(kw * result.loss_hours)) if year_behind(result) else kilowatts
    words = [f"{verb} {amount(kw)}" for verb, kw in changes.items() if kw >= 0.005]
    return f"generators {listed(words)} of active output" if words else ""


def corrected_problem(result: Reconfiguration, before: PowerFlow) -> str:
    if not before.radial:
        return "make the network radial"
    if result.breaks_limits_today and not result.violations:
        return "keep all limits"
    return "keep all limits with the generators off" if result.mends_reliance_on_dg else ""


def interruption_warning(case: Case, result: Reconfiguration) -> str:
    """Empty if every tie can close before its loop is opened."""
    names = list(dict.fromkeys(bus for step in result.steps for bus in step.interrupted_buses))
    if not names:
        return ""
    buses, units = case.table("buses").set_index("bus").loc[names], case.table("generators")
    amounts = [counted(round(buses["customers"].sum()), "customer")] if buses["customers"].sum() else []
    amounts.append(f"{kilowatts(buses['p_kw'].clip(lower=0).sum())} of demand")
    who = f"{listed(amounts)} at {listed(names, 5)}"
    warning = f"A closed loop would break a limit, so the switching briefly interrupts {who}."
    if len(tripped := units["generator"][units["bus"].isin(names)]):
        warning += f" That trips {listed(tripped, 5)}: start again after the last step to reach the answer's figures."
    return warning


def order_sentence(result: Reconfiguration) -> str:
    if unsafe := [number for number, step in enumerate(result.steps, 1) if not step.safe]:
        return f"No order was found that is safe at this load: see step {listed(unsafe)}. Switch at lighter load."
    loops = (
        " Between a closing and the next opening, two feeders run in parallel; check that the fault level and the "
        "protection allow that."
    )
    when = " at the critical times" if year_behind(result) else ""
    how = "by phase" if plans_behind(result)[0].network.by_phase else "in AC"
    checked = f"Every step was checked {how}{when}, and none breaks a limit further than today or the answer does."
    checked += " Losses are those at peak demand." if when else ""
    return checked + (loops if any(not step.radial for step in result.steps) else "")


def levels_sentence(result: Reconfiguration) -> str:
    if year := year_behind(result):
        dispatched = (
            " A dispatched generator keeps one set point, which its profile multiplies."
            if any(step.action == "dispatch" for step in result.steps)
            else ""
        )
        return f"Losses and limits cover all {year.year.steps_in_words}. The map is at peak demand.{dispatched}"
    if result.levels.index.tolist() == [PEAK]:
        return ""
    return (
        f"Losses are means over the {result.loss_hours:,.0f} hours of the load levels, and yearly figures count those "
        "hours only. Voltage, loading and the map are at the level of highest demand."
    )
