"""The sentences and tables of a feeder plan, for the page, the command and the workbook."""

from __future__ import annotations

import math

import pandas as pd

from distcore.case.model import Case
from distcore.results.sentences import flow_sentence, kilowatts, money, percent
from distcore.studies.feeders.candidate import Candidate
from distcore.studies.feeders.result import FeederPlan
from distcore.words import counted, listed, named

INPUT_LABELS = {"cost": "Cost", "losses_p99_kw": "Losses, P99 (kW)", "loading": "Mean loading (%)"}
RANKING_BASIS = (
    "Cost, losses and loading are those of each candidate alone, as a new line. The verdict is from the whole network."
)


def pair_name(candidate: Candidate) -> str:
    return " to ".join(candidate.pair)


def name(candidate: Candidate) -> str:
    return f"{pair_name(candidate)} in {candidate.conductor}"


def _verdict(plan: FeederPlan, candidate: Candidate) -> str:
    if not candidate.flag:
        if candidate is plan.recommended:
            return "Recommended"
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
            "cost": candidate.cost,
            "losses_p99_kw": candidate.losses_p99_kw,
            "mean_loading": candidate.loading,
            "ccr": candidate.score.ccr,
            "super_efficiency": candidate.score.super_efficiency,
        }
        for candidate in plan.candidates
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
    sections, currency = plan.sections, case.settings.currency
    works = [f"{sections['length_km'][sections['work'] != 'keep'].sum():,.1f} km of new line"]
    if len(plan.sites):
        price = plan.sites["cost"].sum()
        works.append(counted(len(plan.sites), "new substation") + (f" ({money(price, currency)})" if price else ""))
    shared = int((sections["feeders"].map(len) > 1).sum())
    once = f", with {counted(shared, 'shared section')} counted once" if shared else ""
    return (
        f"The plan has {counted(len(plan.best), 'feeder')}, the best of each pair: {listed(works)}, for "
        f"{money(plan.cost, currency)} in all{once}."
    )


def switching_sentence(plan: FeederPlan) -> str:
    """Empty if the plan leaves the switches of today's lines as they are."""
    steps = [f"{action} {listed(lines, 30)}" for action, lines in plan.internals.joined.switching.items() if lines]
    return f"The plan also needs these lines of today switched, in a safe order: {'; '.join(steps)}." if steps else ""


def check_sentence(plan: FeederPlan) -> str:
    return (
        f"The whole network was checked with the plan, at today's demand. {flow_sentence(plan.flow)}"
        if plan.flow
        else ""
    )


def plan_tables(plan: FeederPlan) -> dict[str, pd.DataFrame]:
    feeders = pd.DataFrame(
        {
            "rank": candidate.rank,
            "feeder": pair_name(candidate),
            "conductor": candidate.conductor,
            "verdict": _verdict(plan, candidate),
            "length_km": candidate.length_km,
            "cost": plan.line_cost(candidate),
            "Open at, alone": candidate.open_line,
            "Open at, in the plan": ", ".join(open_points(plan, candidate)),
        }
        for candidate in plan.best
    )
    sections = plan.sections.reset_index()
    sections["Used by ranks"] = sections.pop("feeders").map(lambda ranks: ", ".join(map(str, ranks)))
    sites = plan.sites.reset_index().fillna({"option": ""}).replace({"capacity_kva": {math.inf: math.nan}})
    tables = {"Feeders": feeders, "Sections": sections, "Sites": sites, "Switching": plan.switching.reset_index()}
    return {title: table for title, table in tables.items() if len(table)}


def rejection_table(plan: FeederPlan) -> pd.DataFrame:
    rows = [(" to ".join(item.pair), item.conductor, item.reason) for item in plan.rejected]
    return pd.DataFrame(rows, columns=["feeder", "conductor", "reason"])
