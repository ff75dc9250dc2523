"""The sentences about a reconfiguration: its advice, its proof, its order and its load levels."""

from __future__ import annotations

import math

from distcore.case.model import Case
from distcore.case.phases import is_three_phase
from distcore.optimization.switching.problem import PEAK
from distcore.powerflow.result import PowerFlow
from distcore.results.sentences import (
    bound_sentence,
    checking_flow,
    duration,
    energy,
    kilowatts,
    money,
    percent,
    unproved_by_phase,
)
from distcore.studies.reconfiguration.result import (
    LEAST_CHANGE_KW,
    Reconfiguration,
    plans_behind,
    year_behind,
)
from distcore.words import counted, listed

_MOST_STEPS_NAMED = 6
_BALANCED_YEAR = (
    "Energy and costs over the profiles come from the balanced equivalent. The limits were checked by phase at the "
    "critical times only, which the equivalent chose. Voltages, loadings and the map come from those checks."
)


def redispatches(result: Reconfiguration) -> bool:
    return any(step.action == "dispatch" for step in result.steps)


def is_safe(result: Reconfiguration) -> bool:
    return all(step.safe for step in result.steps)


def is_year_balanced(result: Reconfiguration) -> bool:
    """Then the sums over the profiles are the equivalent's, and only the critical times were checked by phase."""
    return bool(year_behind(result) and plans_behind(result).problem.network.by_phase)


def period(result: Reconfiguration) -> str:
    """Of an energy or its cost."""
    figures = year_behind(result)
    return "a year" if not figures or figures.year.is_year else f"in {figures.year.span}"


def amount_words(result: Reconfiguration, mean_kw: float) -> str:
    return energy(mean_kw * result.loss_hours) if year_behind(result) else kilowatts(mean_kw)


def loss_cost(case: Case, result: Reconfiguration, mean_kw: float) -> float:
    """Over the `period`."""
    return mean_kw * result.loss_hours * case.settings.energy_price_per_kwh


def loss_money(case: Case, result: Reconfiguration, mean_kw: float) -> str:
    """The cost with its period, in words."""
    return f"{money(loss_cost(case, result, mean_kw), case.settings.currency)} {period(result)}"


def switching_saving_kw(result: Reconfiguration) -> float | None:
    """The saving from switching and reactive dispatch alone. Only this part is priced."""
    before_kw, after_kw = result.losses_before_kw, result.losses_at_todays_output_kw
    return None if before_kw is None or after_kw is None else before_kw - after_kw


def output_change_words(result: Reconfiguration) -> str:
    """Describe the change in the generators' active output. Empty if there is none."""
    changes = {"give up": result.curtailed_kw, "add": result.added_output_kw}
    words = [f"{verb} {amount_words(result, kw)}" for verb, kw in changes.items() if kw >= LEAST_CHANGE_KW]
    return f"generators {listed(words)} of active output" if words else ""


def advice(case: Case, result: Reconfiguration) -> str:
    actions = [f"operate {counted(result.operations, 'switch')}"] if result.operations else []
    actions += ["redispatch the generators"] if redispatches(result) else []
    action = " and ".join(actions)
    if result.status == "infeasible":
        return f"The nearest to an answer: {action or 'leave the switches as they are'}."
    if action:
        return f"{action.capitalize()} {_purpose(case, result)}"
    if result.status != "optimal":
        return "Leave the switches as they are: nothing better was found."
    restricted = f" that {listed(result.restrictions)}" if result.restrictions else ""
    return f"Leave the switches as they are: today's state is the best{restricted}."


def _purpose(case: Case, result: Reconfiguration) -> str:
    """The rest of the headline: what the switching achieves."""
    before, before_kw, losses = result.before, result.losses_before_kw, amount_words(result, result.losses_kw)
    change = output_change_words(result)
    unpriced = f" For that, {change}, which is not priced here." if change else ""
    if before is None or before_kw is None:
        return f"to bring the network out of voltage collapse, with {losses} of losses.{unpriced}"
    if before.unserved_kw:  # today's losses are low only because of that, so no saving is given
        return f"to feed {kilowatts(before.unserved_kw)} that is without supply, with {losses} of losses.{unpriced}"
    corrects, noise_kw = _corrected_problem(result, before), 1e-6 * before_kw
    if change:
        switching_kw = switching_saving_kw(result) or 0.0
        value = loss_money(case, result, switching_kw)
        by_itself = f"{amount_words(result, switching_kw)}, worth {value}" if switching_kw > noise_kw else "nothing"
        purpose = f"to {corrects}, with losses of" if corrects else "for losses of"
        return (
            f"{purpose} {losses} in place of {amount_words(result, before_kw)}.{unpriced} "
            f"Switching and reactive output alone save {by_itself}."
        )
    saving_kw = before_kw - result.losses_kw
    worth = loss_money(case, result, abs(saving_kw))
    if saving_kw > noise_kw:
        also = f", and to {corrects}" if corrects else ""
        return f"to cut losses by {percent(saving_kw / before_kw)}, worth {worth}{also}."
    has_unsupplied = result.after.buses["voltage_pu"].isna().any()
    purpose = corrects or ("disconnect unused buses" if has_unsupplied else "feed every bus")
    rise = f"rise by {amount_words(result, -saving_kw)}, or {worth}"
    return f"to {purpose}. Losses {rise if saving_kw < -noise_kw else 'stay the same'}."


def _corrected_problem(result: Reconfiguration, before: PowerFlow) -> str:
    if not before.radial:
        return "make the network radial"
    if result.breaks_limits_today and not result.violations:
        return "keep all limits"
    return "keep all limits with the generators off" if result.mends_reliance_on_dg else ""


def basis(case: Case, result: Reconfiguration) -> str:
    if figures := year_behind(result):
        flow = ", in the balanced equivalent" if is_year_balanced(result) else ""
        return f"Based on {figures.year.span} of {'assumed ' if figures.year.assumed else ''}profiles{flow}."
    return "Based on peak demand." if case.table("levels").empty else "Based on the load levels."


def proof(case: Case, result: Reconfiguration) -> str:
    year = year_behind(result)
    when = f", only at {listed(result.levels.index, 12)}" if is_year_balanced(result) else ""
    checked = f"Checked by {checking_flow(case)}{when}; {duration(result.seconds)}."
    if result.status == "infeasible":
        return f"This switching does not keep all limits. {checked}"
    limits = "breaks no limit further than today" if result.allows_existing else "keeps the limits"
    limits += " in every step" if year else ""
    limits += " with the generators on and off" if result.is_without_dg else ""
    within = f"that {listed([*result.restrictions, limits])}"
    if is_three_phase(case):
        covered = f"Proved optimal: every radial switching was covered, and none {within} loses less."
        return f"{covered if result.status == 'optimal' else unproved_by_phase('a better switching')} {checked}"
    least = f"{math.floor(100 * (result.bound_kw or 0)) / 100:,.2f} kW"
    if year:  # in the unit of the losses beside it, and rounded down to the last digit shown
        bound_kwh = result.bound_kwh or 0
        least = f"{bound_kwh // 100 / 10:,.1f} MWh" if bound_kwh >= 1e4 else f"{math.floor(bound_kwh):,} kWh"
    floor = f"no switching {within} loses less than {least}"
    return f"{bound_sentence(result.status == 'optimal', result.gap, floor, 'a better switching')} {checked}"


def steps_in_words(result: Reconfiguration, table: str) -> str:
    """A short order in full, since its steps must not be swapped; a long one by the table that has it."""
    if len(result.steps) > _MOST_STEPS_NAMED:
        return f"Operate {counted(result.operations, 'switch')}, as listed under “{table}”"
    words = ", ".join(
        "redispatch the generators" if step.line is None else f"{step.action} {step.line}" for step in result.steps
    )
    return f"Switch in this order: {words}" if result.operations else words.capitalize()


def order_sentence(result: Reconfiguration) -> str:
    if unsafe := [number for number, step in enumerate(result.steps, 1) if not step.safe]:
        return f"No order was found that is safe at this load: see step {listed(unsafe)}. Switch at lighter load."
    loops = (
        " Between a closing and the next opening, two feeders run in parallel; check that the fault level and the "
        "protection allow that."
    )
    when = " at the critical times" if year_behind(result) else ""
    how = "by phase" if plans_behind(result).problem.network.by_phase else "in AC"
    checked = f"Every step was checked {how}{when}, and none breaks a limit further than today or the answer does."
    checked += " Losses are those at peak demand." if when else ""
    return checked + (loops if any(not step.radial for step in result.steps) else "")


def levels_sentence(result: Reconfiguration) -> str:
    if is_year_balanced(result):
        return _BALANCED_YEAR
    if figures := year_behind(result):
        covered = f"Losses and limits cover all {figures.year.steps_in_words}. The map is at peak demand."
        dispatched = "A dispatched generator keeps one set point, which its profile multiplies."
        return f"{covered} {dispatched}" if redispatches(result) else covered
    if result.levels.index.tolist() == [PEAK]:
        return ""
    return (
        f"Losses are means over the {result.loss_hours:,.0f} hours of the load levels, and yearly figures count those "
        "hours only. Voltage, loading and the map are at the level of highest demand."
    )
