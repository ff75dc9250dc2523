"""An expansion plan in sentences and tables."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from distcore.case.branches import branches_of
from distcore.case.profiles import has_profiles
from distcore.results.network import ends_of
from distcore.results.sentences import (
    assumptions,
    bound_sentence,
    checking_flow,
    duration,
    kilowatts,
    money,
    percent,
    rounded_down,
    unproved_by_phase,
)
from distcore.studies.expansion.comparisons import HIGH_GROWTH, LOW_GROWTH, STAGE_BY_STAGE, ExpansionComparison
from distcore.studies.expansion.conditions import new_generation_kw
from distcore.studies.expansion.reserve_ties import ReliabilityPoint
from distcore.studies.expansion.result import (
    ADDED_CAPACITY,
    LIFETIME_COLUMNS,
    NEW_BANK,
    NEW_LINE,
    NEW_REGULATOR,
    NEW_SUBSTATION,
    NEW_TRANSFORMER,
    RECONDUCTOR,
    RESERVE_TIE,
    Expansion,
    added_ties,
    plan_behind,
    rated_reliability,
)
from distcore.words import counted, listed

_NOUNS = {
    NEW_SUBSTATION: "new substation",
    ADDED_CAPACITY: "substation upgrade",
    NEW_TRANSFORMER: "new transformer",
    NEW_REGULATOR: "voltage regulator",
    NEW_BANK: "capacitor bank",
    NEW_LINE: "new line",
    RECONDUCTOR: "reconductored line",
    RESERVE_TIE: "reserve tie",
}
_MAX_NAMED, _MAX_STAGES_NAMED = 6, 3
NOT_AN_ORDER = "What changes in each stage. This is not a switching order: only the state after all of it is checked."
NO_CURVE = "There is no reliability curve: the faults of this stage were not all restored in time."
_PLANS = {STAGE_BY_STAGE: "Each stage on its own", LOW_GROWTH: "Low growth", HIGH_GROWTH: "High growth"}


def currency_of(result: Expansion) -> str:
    return plan_behind(result).problem.case.settings.currency


def _money(result: Expansion, amount: float) -> str:
    return money(amount, currency_of(result))


def years_in_words(years: float) -> str:
    return "1 year" if years == 1 else f"{years:g} years"


def works_in_words(works: pd.DataFrame) -> str:
    counts = works["work"].value_counts()
    return listed(counted(counts[kind], noun) for kind, noun in _NOUNS.items() if kind in counts) or "no investments"


def headline(result: Expansion) -> str:
    stages, total = result.stages, _money(result, result.total_cost)
    first, years = stages["investment"].iloc[0], stages["years"].sum()
    costs = f"costs {total} over {years_in_words(years)} in today's money"
    if kw := new_generation_kw(plan_behind(result).problem):
        costs = f"{costs}, with {kilowatts(kw)} of new DG"
    if result.works.empty:
        if result.status == "infeasible":
            return f"The nearest plan builds nothing, and {costs}."
        switching = "" if result.switching.empty else f", but {_operations(result)}"
        return f"Build nothing{switching}: running the network {costs}."
    lead = "The nearest plan" if result.status == "infeasible" else "The plan"
    lead += " for N-1" * bool(plan_behind(result).problem.outages)
    when = "in the first stage" if len(stages) > 1 else "now"
    return f"{lead} {costs}; spend {_money(result, first) if first else 'nothing'} {when}."


def _operations(result: Expansion) -> str:
    return f"carry out {counted(len(result.switching), 'switching operation')}"


def needs_switching(result: Expansion) -> bool:
    """Whether some stage would break a limit, or not be radial, if the existing lines kept today's states."""
    plan, problem = plan_behind(result), plan_behind(result).problem
    return not replace(
        plan, closed=np.where(problem.candidate | ~problem.is_own, plan.closed, problem.network.closed)
    ).holds


def without_works_sentence(result: Expansion, span: str) -> str:
    if result.switching.empty:
        return f"The network carries its demand {span} as it is."
    if needs_switching(result):
        return f"The network carries its demand {span}, radially, only if you {_operations(result)}."
    return f"The network carries its demand {span} as it is. To run it at the plan's cost, {_operations(result)}."


def switching_sentence(result: Expansion) -> str:
    if (switching := result.switching).empty:
        return ""
    stages = [
        f"{stage_name(stage)}: {_switching_in_words(own)}." for stage, own in switching.groupby("stage", sort=False)
    ]
    lead = "The plan depends on switching." if needs_switching(result) else "The plan's cost counts on switching."
    if len(stages) > _MAX_STAGES_NAMED:
        stages = [f"Its {len(switching)} operations in {len(stages)} stages are listed under Switching."]
    return " ".join([lead, *stages])


def _switching_in_words(switching: pd.DataFrame) -> str:
    """List the operations, or refer to the table if there are many."""
    if len(switching) > _MAX_NAMED:
        return f"{len(switching)} operations, listed under Switching"
    return "; ".join(f"{action} {listed(own['line'], _MAX_NAMED)}" for action, own in switching.groupby("action"))


def switching_table(result: Expansion) -> pd.DataFrame:
    switching = result.switching
    lines = branches_of(plan_behind(result).problem.case).set_index("line").loc[switching["line"]]
    ends = zip(lines["from_bus"], lines["to_bus"], lines["switch_at"], strict=True)
    places = [(f"{start} and {end}", {"from": start, "to": end}.get(at, "Both ends")) for start, end, at in ends]
    switching["action"] = [action.capitalize() for action in switching["action"]]
    return switching[["stage", "action", "line"]].join(pd.DataFrame(places, columns=["between", "switch_at"]))


def proof_sentence(result: Expansion) -> str:
    problem = plan_behind(result).problem
    when = ", at its peak demand only" * bool(problem.network.by_phase and problem.uses_profiles)
    checked = f"Every stage was checked by {checking_flow(problem.case)}{when}; {duration(result.seconds)}."
    if (factor := problem.loss_factor).basis:
        checked = f"Losses follow the {'assumed ' * factor.is_assumed}profiles. {checked}"
    if result.status == "infeasible":
        return f"This plan does not keep all limits and budgets. {checked}"
    if problem.network.by_phase:
        return f"{unproved_by_phase('a cheaper plan')} {checked}"
    least = _money(result, math.floor(rounded_down(result.bound or 0, 3)))
    floor = f"no radial plan within the limits and budgets{' that meets N-1' * bool(problem.outages)}"
    floor = f"{floor} costs less than {least}"
    if added_ties(result) and result.bound is not None:
        return f"With {counted(len(added_ties(result)), 'reserve tie')} that you added. Without, {floor}. {checked}"
    return f"{bound_sentence(result.status == 'optimal', result.gap, floor, 'a cheaper plan')} {checked}"


def stage_name(stage: str) -> str:
    return f"Stage {stage}" if stage.isdigit() else stage


def stage_sentence(result: Expansion, stage: str) -> str:
    row, works, switching = result.stages.loc[stage], result.works, result.switching
    sentence = f"{stage_name(stage)}: {works_in_words(works[works['stage'] == stage])}"
    if row["investment"]:
        budget = "" if pd.isna(row["budget"]) else f" of a budget of {_money(result, row['budget'])}"
        sentence += f", for {_money(result, row['investment'])}{budget}"
    own = switching[switching["stage"] == stage]
    return sentence + (f"; {_switching_in_words(own)}." if len(own) else ".")


def stage_table(result: Expansion) -> pd.DataFrame:
    stages = result.stages.rename(columns={"demand_kw": "p_kw"})
    total = stages.filter(like="_cost").sum(axis=1) - stages["credit"]
    shown = ["years", "p_kw", "investment", "budget", "losses_kw", "lowest_voltage_pu", "highest_loading"]
    ens_kwh = pd.Series(dict(rated_reliability(result).ens_kwh), dtype=float)
    return stages[shown].assign(present_value=total, ens_kwh=ens_kwh).reset_index()


def works_table(result: Expansion) -> pd.DataFrame:
    works = result.works
    works = works.drop(columns=[column for column in LIFETIME_COLUMNS if not works[column].any()])
    lines = [work.element if work.length_km >= 0 else None for work in works.itertuples()]
    works.insert(3, "between", ends_of(plan_behind(result).problem.case, lines))
    works["work"] = [kind.capitalize() for kind in works["work"]]
    return works.rename(columns={"work": "type", "element": "line_or_substation", "choice": "conductor_or_option"})


def open_line_table(result: Expansion) -> pd.DataFrame:
    plan = plan_behind(result)
    not_open = zip(result.stages.index, plan.closed | ~plan.standing, strict=True)
    opened = [(stage, line) for stage, lines in not_open for line in plan.problem.network.open_ids(lines)]
    return pd.DataFrame(opened, columns=["stage", "line"])


def foresight_sentence(comparison: ExpansionComparison) -> str:
    if (saving := comparison.saving) is None:
        return f"Planning each stage on its own gave no plan. {comparison.failures[STAGE_BY_STAGE]}"
    plan, stagewise_cost = comparison.plan, comparison.plans[STAGE_BY_STAGE].total_cost
    if abs(saving) <= 1e-4 * stagewise_cost:
        return "Planning each stage on its own costs the same here."
    if saving < 0:
        return f"Planning each stage on its own found a plan {_money(plan, -saving)} cheaper: solve again for longer."
    return (
        f"Looking ahead saves {_money(plan, saving)}, or {percent(saving / stagewise_cost)}, "
        f"against planning each stage on its own, which costs {_money(plan, stagewise_cost)}."
    )


def growth_sentence(comparison: ExpansionComparison) -> str:
    works, rate = comparison.first_works, f"{100 * comparison.spread:g} % a year"
    failures = [
        f" {_PLANS[name]}: {comparison.failures[name]}"
        for name in (LOW_GROWTH, HIGH_GROWTH)
        if name in comparison.failures
    ]
    ways = [word for name, word in ((LOW_GROWTH, "slower"), (HIGH_GROWTH, "faster")) if name in comparison.plans]
    if not ways:
        return f"No plan was found with demand growing {rate} slower or faster.{''.join(failures)}"
    planned, lead = int((works["forecast"] != "").sum()), f"With demand growing {rate} {' or '.join(ways)},"
    if not planned:
        found = (
            "the first stage needs investments that the forecast does not"
            if len(works)
            else "the first stage has no investments"
        )
    else:
        found = f"{int(works['same'].sum())} of the first stage's {counted(planned, 'investment')} "
        found += "stays the same" if works["same"].sum() == 1 else "stay the same"
    return f"{lead} {found}.{''.join(failures)}"


def first_works_table(comparison: ExpansionComparison) -> pd.DataFrame:
    works = comparison.first_works.sort_values("same", ascending=False, kind="stable")
    works["work"] = [kind.capitalize() for kind in works["work"]]
    works["same"] = ["Yes" if same else "No" for same in works["same"]]
    return works.rename(columns={"work": "type", "element": "line_or_substation", "same": "stays_the_same"})


def plans_table(comparison: ExpansionComparison) -> pd.DataFrame:
    plans = {"The plan": comparison.plan} | {_PLANS[name]: plan for name, plan in comparison.plans.items()}
    rows = [
        (name, plan.total_cost, plan.stages["investment"].iloc[0], works_in_words(plan.works))
        for name, plan in plans.items()
    ]
    return pd.DataFrame(rows, columns=["plan", "total_cost", "first_investment", "investments"])


def curve_sentence(points: Sequence[ReliabilityPoint]) -> str:
    first, last = points[0], points[-1]
    today = f"As planned, faults leave {first.ens_kwh:,.0f} kWh a year unsupplied, if restoring interrupts nobody else."
    if not last.ties:
        return f"{today} No reserve tie was found that lowers this, within the stage's budget and the time."
    cost = _money(last.plan, last.plan.total_cost - first.plan.total_cost)
    cut = percent(1 - last.ens_kwh / first.ens_kwh)
    return f"{today} Adding {counted(len(last.ties), 'reserve tie')} cuts that by {cut}, for {cost} in today's money."


def curve_table(points: Sequence[ReliabilityPoint]) -> pd.DataFrame:
    rows = [(len(p.ties), p.ties[-1] if p.ties else "", p.plan.total_cost, p.ens_kwh) for p in points]
    return pd.DataFrame(rows, columns=["ties", "tie_added", "total_cost", "ens_kwh"])


def conditions_sentence(result: Expansion) -> str:
    """What the plan withstands besides its peaks."""
    problem = plan_behind(result).problem
    if result.status == "infeasible":
        return ""
    held = ["with every generator off"] * problem.without_dg
    if problem.light_demand is not None:
        held.append(f"at {100 * problem.light_demand:g} % of its peak demand with every generator at its rating")
    held += ["in every step of the profiles"] * (problem.critical_steps is not None)
    return f"Each stage also keeps the limits {listed(held)}." if held else ""


def dg_sentence(result: Expansion) -> str:
    if not (kw := new_generation_kw(plan_behind(result).problem)) or result.status == "infeasible":
        return ""
    hosts = f"The plan hosts {kw:,.0f} kW of new DG, spread in proportion to demand"
    if result.dg_cost is None or not result.dg_cost_range:
        return f"{hosts}."
    (least, most), found = result.dg_cost_range, "No cheaper plan was found without it."
    if result.dg_cost > 1e-6 * result.total_cost:
        found = f"It costs {_money(result, result.dg_cost)} more than the best plan found without that DG."
    if most is None:
        return f"{hosts}. {found} That is an estimate with no bound: a longer solve may raise or lower it."
    low, high = _money(result, least), _money(result, most)
    proved = f"is {low}" if low == high else f"lies between {low} and {high}"
    return f"{hosts}. {found} The bounds of the two plans prove that the least cost of hosting {proved}."


def loss_factor_sentence(result: Expansion) -> str:
    """Where it comes from, if the case has profiles."""
    problem = plan_behind(result).problem
    unused = f"The profiles are not used: the losses are priced with a loss factor of {result.loss_factor:g}."
    return problem.loss_factor.basis or (unused if has_profiles(problem.case) else "")


def assumed(result: Expansion, factor: str, *settings: str) -> str:
    """Which of these settings are defaults. The `factor` counts only if the profiles have not replaced it."""
    problem = plan_behind(result).problem
    return assumptions(problem.case, *settings, *[factor] * (not problem.uses_profiles))
