"""A feeder plan in words and tables, for the page, the terminal and the workbook alike."""

from __future__ import annotations

import math
from collections.abc import Callable

import pandas as pd

from distcore.case.model import Case
from distcore.results.sentences import assumptions, flow_sentence, kilowatts, money, percent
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


def headline(case: Case, plan: FeederPlan) -> str:
    if not (chosen := plan.recommended):
        return "No feeder can be recommended: every candidate fails in the network or has no load on its route."
    opened = listed(named("line", line) for line in open_points(plan, chosen) or [chosen.open_line])
    cost = plan.line_cost(chosen)
    work = f"The line work costs {money(cost, case.settings.currency)}" if cost else "Its lines cost nothing to build"
    return f"Best feeder: {name(chosen)}, open at {opened}. {work}{site_words(case, plan, chosen)}."


def site_words(case: Case, plan: FeederPlan, feeder: Candidate) -> str:
    """What the new substations at its ends add to the line work."""
    prices = plan.sites["cost"][plan.sites.index.isin(feeder.pair)]
    if prices.empty:
        return ""
    price = "" if prices.isna().any() else f" for {money(prices.sum(), case.settings.currency)}"
    return f"; it also needs {counted(len(prices), 'new substation')}{price}"


def basis_sentence(plan: FeederPlan) -> str:
    proof = "Each route is proved to have the least losses" if plan.status == "optimal" else "Not all were routed"
    routes = f"{proof} at a design flow of {plan.design_kw:,.6g} kW."
    count = counted(len(plan.candidates), "candidate")
    if not (chosen := plan.recommended):
        return f"{count}. {routes}"
    if not plan.internals.holds:
        return f"Rank {chosen.rank} of {count}, each judged without the rest of the network. {routes}"
    return (
        f"Rank {chosen.rank} of {count}. In the whole network, either end alone carries it and its laterals within "
        f"their limits, in {counted(plan.internals.inputs.samples, 'sample')} of demand and DG. {routes}"
    )


def warnings(plan: FeederPlan) -> list[str]:
    found, first = [], plan.candidates[0]
    if first.flag:
        found.append(f"{name(first)} ranks first but is not recommended. {first.flag}")
    if flagged := [pair_name(candidate) for candidate in plan.best if candidate.flag]:
        taken = "The plan takes the one that fails least when built on its own."
        found.append(f"Every candidate is flagged for {listed(flagged)}. {taken}")
    if not plan.flow or plan.flow.violations:
        found.append("The whole network does not keep its limits with the plan; the plan's notes say where.")
    return [*found, *plan.warnings]


def work_sentence(plan: FeederPlan) -> str:
    """Why the line work of the recommended feeder is not the cost in the ranking."""
    if not (chosen := plan.recommended):
        return ""
    sections = plan.sections.loc[list(chosen.lines)]
    kept, count = sections["work"] == "keep", counted(len(sections), "section")
    reasons = [f"keeps {kept.sum()} of its {count}, where the line that stands is as good"] * bool(kept.any())
    if larger := (~kept & (sections["conductor"] != chosen.conductor)).sum():
        reasons.append(f"builds {counted(larger, 'shared section')} in another feeder's larger conductor")
    return f"The ranking prices this feeder as a new line. The plan {', and '.join(reasons)}." if reasons else ""


def cheaper_sentence(case: Case, plan: FeederPlan) -> str:
    """DEA puts no prices on its inputs, so its winner may buy low losses dearly."""
    if not (chosen := plan.recommended):
        return ""
    cheapest = min((c for c in plan.candidates if c.pair == chosen.pair and not c.flag), key=lambda c: c.work_cost)
    price = money(cheapest.work_cost, case.settings.currency)
    return (cheapest is not chosen) * (
        f"The ranking puts no price on losses or loading. Built on its own, the cheapest that holds for this pair is "
        f"{cheapest.conductor} (rank {cheapest.rank}), with {price} of line work."
    )


def _verdict(plan: FeederPlan, candidate: Candidate) -> str:
    if not candidate.flag:
        return "Recommended" if candidate is plan.recommended else "Best of its pair" * (candidate in plan.best)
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
        return f"{lead} is efficient, and no mix of the others can stand in for it."
    if score.efficient:
        room = percent(score.super_efficiency - 1)
        return f"{lead} is efficient: its cost, losses and loading could all rise by {room} before others match it."
    total = sum(score.peers.values())
    peers = (
        f"{percent(weight / total)} of rank {rank} ({name(plan.candidates[int(rank) - 1])})"
        for rank, weight in score.peers.items()
    )
    return f"{lead} is inefficient: {listed(peers)} would need at most {percent(score.ccr)} of each of its inputs."


def target_table(case: Case, candidate: Candidate) -> pd.DataFrame:
    spellings = {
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
        for column, formatter in spellings.items()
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
        f"Of the open points, it loses least in {percent(table['least_losses'].iloc[place + 1])} of the samples. Were "
        f"the closed loop allowed, that would lose least in {percent(table['least_losses_with_loop'].iloc[0])}."
    )


def level_table(candidate: Candidate) -> pd.DataFrame:
    table = (100 * candidate.by_penetration()).round(1).rename(columns="Least losses at {:g} % DG (%)".format)
    return table.set_axis(pd.Index(arrangement_names(candidate), name="arrangement")).reset_index()


def open_points(plan: FeederPlan, candidate: Candidate) -> list[str]:
    """Those of the plan that lie on this route."""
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
    return {"Feeders": feeders, "Sections": sections} | ({"Sites": sites} if len(sites) else {})


def rejection_table(plan: FeederPlan) -> pd.DataFrame:
    rows = [(" to ".join(item.pair), item.conductor, item.reason) for item in plan.rejected]
    return pd.DataFrame(rows, columns=["feeder", "conductor", "reason"])


def assumed(case: Case, plan: FeederPlan) -> str:
    return " ".join([*plan.assumptions, assumptions(case, "vmin_pu", "vmax_pu", "currency")]).strip()


def candidate_tables(case: Case, plan: FeederPlan) -> dict[str, pd.DataFrame]:
    """The details of every candidate."""

    def of_all(table_of: Callable[[Candidate], pd.DataFrame]) -> pd.DataFrame:
        tables = {candidate.rank: table_of(candidate) for candidate in plan.candidates}
        return pd.concat(tables, names=["rank"]).reset_index("rank").reset_index(drop=True)

    routes = [(c.rank, " – ".join(c.route), c.flag, efficiency_sentence(plan, c)) for c in plan.candidates]
    return {
        "Routes": pd.DataFrame(routes, columns=["rank", "route", "flag", "why"]),
        "Targets": of_all(lambda candidate: target_table(case, candidate)),
        "Open points": of_all(arrangement_table),
        "Open points against DG": of_all(level_table),
    }
