"""What a planner must know before carrying out a switching. Each warning is empty where it does not apply."""

from __future__ import annotations

import math

from distcore.case.model import Case
from distcore.network.snapshots import LIGHT_SHARE, at_full_output
from distcore.powerflow.flow import try_flow
from distcore.powerflow.limits import Limits, worst_of_each_kind
from distcore.results.phases import locked_taps_warning
from distcore.results.sentences import (
    broken_words,
    kilowatts,
    percent,
)
from distcore.studies.reconfiguration.result import (
    Reconfiguration,
    plans_behind,
    worst_first,
    year_behind,
)
from distcore.studies.reconfiguration.wording import (
    is_safe,
    is_year_balanced,
    order_sentence,
)
from distcore.words import counted, listed


def broken_limits_warning(result: Reconfiguration) -> str:
    if not (broken := result.violations):
        return ""
    extent, examples = counted(len(broken), "limit"), listed(broken, 2)
    if (year := year_behind(result)) and not is_year_balanced(result):
        extent = f"limits for {counted(math.ceil(year.after.violation_hours), 'hour')}"
        examples = listed(worst_of_each_kind(sorted(broken, key=worst_first)))
    if result.status == "infeasible":
        return f"It breaks {extent}: {examples}."
    return f"It still breaks {extent}, no further than today: {examples}."


def unsafe_order_warning(result: Reconfiguration) -> str:
    unsafe = "" if is_safe(result) else order_sentence(result)
    return f"{unsafe} {locked_taps_warning(result.after)}".strip()


def without_dg_warning(result: Reconfiguration) -> str:
    """Warn if the answer breaks a further limit with every generator off."""
    if (found := result.violations_without_dg) is None:
        return "This switching relies on the generators: with all of them off, the voltage collapses."
    known = {(v.kind, v.element): v.value for v in sorted(result.violations, key=worst_first, reverse=True)}
    worse = [v for v in found if abs(v.value - v.limit) > abs(known.get((v.kind, v.element), v.limit) - v.limit) + 1e-6]
    worst = worst_of_each_kind(sorted(worse, key=worst_first))
    return f"This switching relies on the generators: with all of them off, {listed(worst)}." if worst else ""


def light_demand_warning(case: Case, result: Reconfiguration) -> str:
    """A switching for the peak alone may put generation where it breaks a limit once the demand is light."""
    if not result.operations or year_behind(result) or len(case.table("levels")):
        return ""
    problem, plan, *_ = plans_behind(result)
    if not (problem.network.unit_output.any() or (problem.network.load.real < 0).any()):
        return ""
    networks = problem.network, plan.network.with_output(plan.output[0])
    light = [at_full_output(network, network.unit_output.real, LIGHT_SHARE) for network in networks]
    if not (today := try_flow(light[0], light[0].closed)):
        return ""
    broken = broken_words(try_flow(light[1], plan.closed), Limits.of(light[0]).admitting(today))
    when = f"At {percent(LIGHT_SHARE)} of the demand, with the generation as it is"
    return broken and f"{when}, this switching is worse than today's: {broken}. Give load levels or profiles."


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


def transformers_out_warning(case: Case, result: Reconfiguration) -> str:
    transformers = set(case.table("transformers")["transformer"])
    opened = [step.line for step in result.steps if step.action == "open" and step.line in transformers]
    advice = "Lock a transformer that must stay in service as a reserve."
    return f"It takes {listed(opened)} out of service. {advice}" if opened else ""
