"""What a reconfiguration adds to the Overview: its card, and the actions that it recommends."""

from __future__ import annotations

from distcore.case.model import Case
from distcore.case.profiles import has_profiles
from distcore.powerflow.flow import try_flow
from distcore.results.findings import INVESTMENT, NOT_PRICED, SWITCHING, Action, Card, Need
from distcore.results.sentences import (
    checking_flow,
    energy,
    kilowatts,
    percent,
)
from distcore.results.view import StudyView
from distcore.studies.reconfiguration.presentation import comparable_losses_kw
from distcore.studies.reconfiguration.result import (
    Reconfiguration,
    is_proved_infeasible,
    plans_behind,
    year_behind,
)
from distcore.studies.reconfiguration.wording import (
    amount_words,
    basis,
    is_safe,
    loss_cost,
    loss_money,
    output_change_words,
    period,
    redispatches,
    steps_in_words,
    switching_saving_kw,
)
from distcore.words import capitalized, counted, listed, uncapitalized

_LEAST_SAVING = 0.005  # of the losses; less is not worth sending a crew


def card(view: StudyView[Reconfiguration]) -> Card:
    case, result, today_kw = view.case, view.result, comparable_losses_kw(view.result)
    if not view.has_answer:
        return Card("No answer", "No switching was found that keeps all limits.", True)
    warning = f" {view.warnings[0]}" if view.warnings else ""
    if not result.steps:
        return Card("No change", view.headline + warning, bool(warning))
    if today_kw is None or today_kw - result.losses_kw <= 1e-6 * today_kw or output_change_words(result):
        title = counted(result.operations, "operation") if result.operations else "Redispatch"
        return Card(title, view.headline + warning, True)
    saving_kw = today_kw - result.losses_kw
    means = [f"operating {counted(result.operations, 'switch')}"] if result.operations else []
    means += ["redispatching the generators"] if redispatches(result) else []
    fall = f"losses fall by {percent(saving_kw / today_kw)}, or {amount_words(result, saving_kw)}"
    text = f"Saved by {listed(means)}: {fall}. {basis(case, result)}{_assumed_price(case)}{warning}"
    return Card(loss_money(case, result, saving_kw), text, bool(warning))


def _assumed_price(case: Case) -> str:
    return " The energy price is assumed." if "energy_price_per_kwh" in case.settings.assumed else ""


def is_usable(result: Reconfiguration) -> bool:
    """It is an answer, or would be one if a line reached every bus."""
    return result.status != "infeasible" or plans_behind(result)[1].feasible


def _leaves_nothing_broken(result: Reconfiguration) -> bool:
    return is_usable(result) and not result.violations and not result.after.unserved_kw


def reinforcement_action(view: StudyView[Reconfiguration]) -> Action | None:
    """For a network that breaks limits today, and still does after the switching."""
    result = view.result
    is_broken = result.breaks_limits_today or not result.before or result.before.unserved_kw
    if not is_broken or _leaves_nothing_broken(result):
        return None
    if view.has_answer:
        reason = "The switching was allowed to leave broken limits as they are."
    else:
        reason = f"No switching was found that {listed([*result.restrictions, 'feeds all within the limits'])}."
    is_restricted = view.options.get("locked") or view.options.get("max_operations") is not None
    keeps_limits = is_usable(result) and not result.violations
    works = "a connection for the demand without supply" if keeps_limits else "a reinforcement"
    what = f"Allow more switching, or plan {works}" if is_restricted else f"Plan {works}"
    if not is_usable(result) and not is_proved_infeasible(result):
        what = f"Search longer for a switching, or plan {works}"
        reason += " The search ended without a proof, so one may exist."
    gain, cost = "All demand supplied within the limits", f"{NOT_PRICED}: it needs an investment plan"
    return Action(Need.LIMITS, what, gain, cost, reason, kind=INVESTMENT, is_checked=False)


def _saving_without_dg(case: Case, result: Reconfiguration) -> str:
    """A yearly saving from the peak alone assumes that the generators always run. Says so if that decides it."""
    problem, plan, *_ = plans_behind(result)
    if year_behind(result) or len(case.table("levels")) or not problem.network.unit_output.real.any():
        return ""
    network = problem.levels_without_dg(plan)[0].network
    today, switched = try_flow(network, network.closed), try_flow(plan.network.at_point_of(network), plan.closed)
    if not today or not switched or (rise_kw := switched.losses_kw - today.losses_kw) <= 0:
        return ""
    return (
        f"With the generators off it adds {kilowatts(rise_kw)} of losses, so the saving depends on how long they run."
    )


def switching_action(view: StudyView[Reconfiguration], table: str, fails_at_light_demand: bool) -> Action | None:
    """None if the switching mends nothing, and saves too little or at the price of a limit. `table` has its steps."""
    case, result, before = view.case, view.result, view.result.before
    fed_kw = round(before.unserved_kw - result.after.unserved_kw, 6) if before else 0
    saving_kw = (switching_saving_kw(result) or 0) if before and not fed_kw else 0
    gains, value = [], loss_cost(case, result, saving_kw)
    if not before or fed_kw > 0:
        gains.append(f"feeds {kilowatts(fed_kw)} more" if before else "ends the voltage collapse")
    if before and result.breaks_limits_today and not result.violations:
        gains.append("keeps all limits at peak demand" if fails_at_light_demand else "keeps all limits")
    need = Need.LIMITS if gains else Need.SAVING
    if result.losses_before_kw and saving_kw >= _LEAST_SAVING * result.losses_before_kw:
        worth = view.money(value) if value >= 0.5 else energy(saving_kw * result.loss_hours)
        gains.append(f"{worth} {period(result)}: losses fall by {percent(saving_kw / result.losses_before_kw)}")
    if not gains or (need == Need.SAVING and fails_at_light_demand):
        return None

    costs = [counted(result.operations, "operation")] if result.operations else []
    if redispatches(result):
        costs.append("new set points" if costs else "New set points")
    if value <= -0.5:
        costs.append(f"{loss_money(case, result, -saving_kw)} in more losses")
    change = output_change_words(result)
    cost = f"{listed(costs)}; {f'{change}, which is not priced' if change else 'no investment'}"

    steps, checked = steps_in_words(result, table), "Each step"
    if not is_safe(result):
        steps, checked = f"Only at a lighter load, {uncapitalized(steps)}", "The final state"
    evidence = f"{checked} was checked by {checking_flow(case)}. {basis(case, result)}"
    evidence += _assumed_price(case) if value > 0 else ""
    if not all(step.radial for step in result.steps):
        evidence += " Check that the protection allows its brief parallels."
    cautions = list(view.warnings)
    if value > 0 and (sentence := _saving_without_dg(case, result)):
        cautions.append(sentence)
    if case.settings.n_1 != "none" and not result.n_1:
        cautions.append("It was not checked against the N-1 criterion.")
    if has_profiles(case) and not year_behind(result):
        cautions.append("It was not checked over the profiles.")

    met = [Need.LIMITS] if _leaves_nothing_broken(result) else []
    if result.n_1 and result.n_1.is_met:
        met.append(Need.CRITERION)
        gains.append("N-1 is met with it")
    return Action(
        need,
        steps,
        capitalized("; ".join(gains)),
        cost,
        evidence,
        " ".join(cautions),
        SWITCHING,
        value=max(value, 0),
        meets=tuple(met) if is_safe(result) else (),
        fails_n_1=bool(result.n_1 and result.n_1.failed),
    )
