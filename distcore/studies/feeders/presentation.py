"""The sentences and tables of a feeder plan, for the page, the command and the workbook."""

from __future__ import annotations

import math

import pandas as pd

from distcore.case.model import Case
from distcore.results.sentences import kilowatts, money, percent
from distcore.studies.expansion.result import ADDED_CAPACITY
from distcore.studies.expansion.security_report import security_tables
from distcore.studies.feeders.candidate import Candidate
from distcore.studies.feeders.lifetime import cheapest_of_each_pair
from distcore.studies.feeders.result import FeederPlan
from distcore.words import counted, listed, named

_LINE_WORKS = {"build": "new", "rebuild": "reconductored"}
INPUT_LABELS = {"cost": "Cost", "losses_p99_kw": "Losses, P99 (kW)", "loading": "Mean loading (%)"}
LONGER_SEARCH = "The Expansion study searches longer and has options of its own, so its cost can differ."
RANKING_BASIS = (
    "Cost, losses and loading are those of each candidate alone, as a new line. The lifetime cost is its line work "
    "plus the present value of its losses. The verdict is from today's whole network."
)


def pair_name(candidate: Candidate) -> str:
    return " to ".join(candidate.pair)


def name(candidate: Candidate) -> str:
    return f"{pair_name(candidate)} in {candidate.conductor}"


def _verdict(plan: FeederPlan, candidate: Candidate) -> str:
    if candidate in plan.built:
        return "In the plan, although flagged" if candidate.flag else "In the plan"
    if not candidate.flag:
        if candidate is plan.recommended:
            return "Best by DEA"
        return "Best of its pair" if candidate in plan.best else ""
    if candidate.transfer_failures:
        return "⚠ Fails full transfer"
    return "⚠ Fails at its open point" if candidate.carried_buses else "⚠ No load on its route"


def ranking_table(plan: FeederPlan) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "rank": candidate.rank,
            "feeder": pair_name(candidate),
            "conductor": candidate.conductor,
            "verdict": _verdict(plan, candidate),
            "lifetime_cost": candidate.lifetime_cost,
            "cost": candidate.cost,
            "losses_p99_kw": candidate.losses_p99_kw,
            "mean_loading": candidate.loading,
            "ccr": candidate.score.ccr,
            "super_efficiency": candidate.score.super_efficiency,
        }
        for candidate in plan.candidates
    )


def disagreements(case: Case, plan: FeederPlan) -> list[str]:
    """For each pair whose best by DEA has not the least lifetime cost: which has, and why."""

    def amount(value: float) -> str:
        return money(abs(value), case.settings.currency)

    cheapest, sentences = {each.pair: each for each in cheapest_of_each_pair(plan.candidates)}, []
    for winner in plan.best:
        rival = cheapest[winner.pair]
        if winner.losses_cost is None or rival.losses_cost is None:
            continue
        work, losses = winner.work_cost - rival.work_cost, winner.losses_cost - rival.losses_cost
        if work + losses < 0.5:
            continue
        if work > 0 and losses < 0:
            why = f"needs {amount(work)} more line work to save {amount(losses)} of losses"
        elif work < 0:
            why = f"saves {amount(work)} of line work but has {amount(losses)} more losses"
        else:
            why = f"needs {amount(work)} more line work and has {amount(losses)} more losses"
        if rival.work_cost < rival.cost and rival.cost > winner.cost and work > 0:
            why += "; DEA prices both as new lines, although more of today's line can stay with the other"
        sentences.append(
            f"{pair_name(winner)}: DEA prefers {winner.conductor} (rank {winner.rank}), but {rival.conductor} (rank "
            f"{rival.rank}) costs {amount(work + losses)} less over its life. DEA's choice {why}."
        )
    return sentences


def agreement_sentence(case: Case, plan: FeederPlan) -> str:
    if not (count := len(disagreements(case, plan))):
        return "For every pair, the best by DEA also has the least lifetime cost."
    return (
        f"DEA and lifetime cost disagree for {count} of {counted(len(plan.best), 'pair')}. DEA puts no price on "
        "losses or loading, so it favours a candidate that stands out in one input. See the table Lifetime cost."
    )


def flagged_sentence(plan: FeederPlan) -> str:
    """Why the plan has feeders that the ranking flags, where it makes their transfers hold."""
    if not (plan.built and plan.internals.was_completed):
        return ""
    failing = {check["feeder"] for check in plan.internals.network.transfer_checks if not check["holds"]}
    ranks = [f"rank {feeder.rank}" for feeder in plan.built if feeder.transfer_failures and feeder.rank not in failing]
    if not ranks:
        return ""
    return (
        f"The flag of {listed(ranks)} is for today's network and switching. With the plan's works and the switching "
        "in the table Transfers, each transfer holds."
    )


def route_sentence(candidate: Candidate) -> str:
    return f"Rank {candidate.rank}, in {candidate.conductor}: {' – '.join(candidate.route)}."


def efficiency_sentence(plan: FeederPlan, candidate: Candidate) -> str:
    score, lead = candidate.score, f"Rank {candidate.rank}, {name(candidate)},"
    if score.super_efficiency == math.inf:
        return f"{lead} is efficient, and no mix of the others can replace it."
    if score.efficient:
        margin = percent(score.super_efficiency - 1)
        return f"{lead} is efficient: its cost, losses and loading could all rise by {margin} before others match it."
    total = sum(score.peers.values())
    peers = (
        f"{percent(weight / total)} of rank {rank} ({name(plan.candidates[int(rank) - 1])})"
        for rank, weight in score.peers.items()
    )
    return f"{lead} is inefficient: {listed(peers)} would need at most {percent(score.ccr)} of each of its inputs."


def target_table(case: Case, candidate: Candidate) -> pd.DataFrame:
    formatters = {
        "cost": lambda amount: money(amount, case.settings.currency),
        "losses_p99_kw": kilowatts,
        "loading": percent,
    }
    score = candidate.score
    return pd.DataFrame(
        {
            "input": INPUT_LABELS[column].split(" (")[0],
            "now": formatter(getattr(candidate, column)),
            "slack": formatter(score.slacks[column]) if score.slacks[column] else "none",
            "target": formatter(score.targets[column]),
        }
        for column, formatter in formatters.items()
    )


def stability_table(plan: FeederPlan) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "rank": candidate.rank,
            "feeder": name(candidate),
            "recommended_share": candidate.recommended_share,
            "best_of_pair_share": candidate.best_of_pair_share,
        }
        for candidate in plan.candidates
        if candidate.best_of_pair_share
    )


def arrangement_names(candidate: Candidate) -> list[str]:
    names = ["Closed loop", *(f"Open {line}" for line in candidate.lines)]
    if len(candidate.lines) > 1:
        names[1] += f" (all from {candidate.route[-1]})"
        names[-1] += f" (all from {candidate.route[0]})"
    return names


def arrangement_table(candidate: Candidate) -> pd.DataFrame:
    table = candidate.arrangements.reset_index(drop=True).drop(columns="least_losses_with_loop")
    table.insert(0, "arrangement", arrangement_names(candidate))
    return table


def open_point_sentence(candidate: Candidate) -> str:
    table, place = candidate.arrangements, candidate.lines.index(candidate.open_line)
    ends = listed(candidate.route[place : place + 2])
    return (
        f"{name(candidate)}, solved alone: open {named('line', candidate.open_line)}, between {ends}. "
        f"This open point has the lowest losses in {percent(table['least_losses'].iloc[place + 1])} of the samples. "
        f"A closed loop, if allowed, would have the lowest in {percent(table['least_losses_with_loop'].iloc[0])}."
    )


def level_table(candidate: Candidate) -> pd.DataFrame:
    table = (100 * candidate.by_penetration()).round(1).rename(columns="Lowest losses at {:g} % DG (%)".format)
    return table.set_axis(pd.Index(arrangement_names(candidate), name="arrangement")).reset_index()


def open_points(plan: FeederPlan, candidate: Candidate) -> list[str]:
    """The plan's open points on this candidate's route."""
    status = plan.sections["status"]
    return [line for line in candidate.lines if status[line] == "open"]


def plan_sentence(case: Case, plan: FeederPlan) -> str:
    sections, sites = plan.sections, plan.sites["work"]
    km = sections.groupby("work")["length_km"].sum()
    works = [f"{km[work]:,.1f} km of {words} line" for work, words in _LINE_WORKS.items() if work in km]
    nouns = sites.replace(ADDED_CAPACITY, "substation extension").value_counts(sort=False)
    works += [counted(count, noun) for noun, count in nouns.items()]
    feeders = counted(len(plan.built), "feeder") if plan.built else "no feeder between substations"
    if not works:
        return f"The plan has {feeders}, and needs nothing built."
    return f"The plan has {feeders}. It invests {money(plan.cost, case.settings.currency)} in {listed(works)}."


def comparison_sentence(case: Case, plan: FeederPlan) -> str:
    own, other, currency = plan.total_cost, plan.expansion_cost, case.settings.currency
    if own is None:
        return ""
    if other is None:
        return f"A short expansion search found no plan within all limits and budgets to compare with. {LONGER_SEARCH}"
    lead = f"With losses, the present value is {money(own, currency)}"
    search = "A short expansion search on the same stages, prices and criteria"
    if abs(own - other) < 0.5:
        return f"{lead}. {search} finds nothing cheaper. {LONGER_SEARCH}"
    difference = f"{money(abs(own - other), currency)} {'less' if other < own else 'more'}"
    return (
        f"{lead}. {search} gives {money(other, currency)}, which is {difference}. It need not build feeders between "
        f"substations or provide for their transfers. {LONGER_SEARCH}"
    )


def comparison_table(plan: FeederPlan) -> pd.DataFrame:
    network = plan.internals.network
    plans = {"Feeder plan": network.plan, "Short expansion search": network.reference}
    return pd.DataFrame(
        {
            "plan": title,
            "investment": each.investment.sum(),
            "present_value": each.cost - each.operating_cost.sum(),
            "operating_cost": each.operating_cost.sum(),
            "total_cost": each.cost,
        }
        for title, each in plans.items()
        if each and network.reference and plan.total_cost is not None
    )


def switching_sentence(plan: FeederPlan) -> str:
    """Empty if the plan leaves the switches of today's lines as they are."""
    steps = [f"{action} {listed(lines, 30)}" for action, lines in plan.internals.network.switching.items() if lines]
    return f"By the horizon, these lines of today are switched, in a safe order: {'; '.join(steps)}." if steps else ""


def check_sentence(plan: FeederPlan) -> str:
    """What the AC power flows of the plan show at the horizon."""
    network = plan.internals.network
    if network.horizon_problem or not (flow := plan.horizon):
        return "At the horizon the network does not keep its limits."
    served = f"all but {kilowatts(flow.unserved_kw)} of the" if flow.unserved_kw else "all"
    held, count = sum(check["holds"] for check in network.transfer_checks), len(network.transfers)
    transfers = f", and {held} of {counted(count, 'full transfer')} hold" if count else ""
    return f"At the horizon it supplies {served} {kilowatts(network.horizon_kw)} within the limits{transfers}."


def transfer_table(plan: FeederPlan) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "feeder": pair_name(plan.candidates[check["feeder"] - 1]),
            "fed_from": check["fed_from"],
            "holds": check["holds"],
            "Out of service": ", ".join(check["lost_lines"]),
            "open": ", ".join(line for line in check["open"] if line not in check["lost_lines"]),
            "close": ", ".join(check["close"]),
            "lowest_voltage_pu": check["lowest_voltage_pu"],
            "highest_loading": check["highest_loading"],
        }
        for check in plan.internals.network.transfer_checks
    )


def plan_tables(plan: FeederPlan) -> dict[str, pd.DataFrame]:
    feeders = pd.DataFrame(
        {
            "rank": candidate.rank,
            "feeder": pair_name(candidate),
            "Ranked in": candidate.conductor,
            "Built in": ", ".join(filter(None, plan.sections["conductor"][list(candidate.lines)].unique())),
            "length_km": candidate.length_km,
            "cost": plan.line_cost(candidate),
            "Open at": ", ".join(open_points(plan, candidate)),
        }
        for candidate in plan.built
    )
    sections = plan.sections.reset_index()
    ranks = sections.pop("feeders").map(lambda ranks: ", ".join(f"Rank {rank}" for rank in ranks))
    sections.insert(1, "Part of", ranks.replace("", "Laterals"))
    sites = plan.sites.reset_index().fillna({"option": ""}).replace({"capacity_kva": {math.inf: math.nan}})
    return {
        "Feeders": feeders,
        "Sections": sections,
        "Sites": sites.rename(columns={"capacity_kva": "added_kva"}),
        "Switching": plan.switching.reset_index(),
        "Transfers": transfer_table(plan),
        **security_tables(plan.internals.network.served),
        "Against expansion": comparison_table(plan),
    }


def rejection_table(plan: FeederPlan) -> pd.DataFrame:
    rows = [(" to ".join(item.pair), item.conductor, item.reason) for item in plan.rejected]
    return pd.DataFrame(rows, columns=["feeder", "conductor", "reason"])
