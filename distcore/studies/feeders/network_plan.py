"""The whole network that the study plans, with its works and its AC checks."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from distcore.arrays import Array
from distcore.case.model import Case
from distcore.network.building import network_of, rated_output
from distcore.network.model import BASE_KVA, Network
from distcore.network.snapshots import LIGHT_SHARE, at_full_output, load_levels
from distcore.powerflow.flow import Flow, try_flow
from distcore.powerflow.limits import violations, worst_of_each_kind
from distcore.powerflow.phase_rules import checked_network
from distcore.powerflow.result import PowerFlow
from distcore.studies.expansion.plan import ExpansionPlan, loops_in
from distcore.studies.expansion.problem import ExpansionProblem
from distcore.studies.expansion.result import BUS_WORKS, Expansion
from distcore.studies.feeders.candidate import Candidate
from distcore.studies.feeders.full_transfer import Transfer
from distcore.studies.feeders.subproblems import UNLIMITED_KVA, UNPRICED, as_one_stage, suppliable, within_reach
from distcore.words import listed

_SECTION_COLUMNS = ["from_bus", "to_bus", "work", "conductor", "length_km", "cost", "feeders", "status", "stage"]


def as_result(plan: ExpansionPlan) -> Expansion:
    return Expansion("feasible" if plan.feasible else "infeasible", None, 0.0, (), plan)


@dataclass(frozen=True, eq=False)
class NetworkPlan:
    """`plan` and `reference` have the same stages, prices and criteria, so their costs are on the same basis."""

    today: Case
    feeders: tuple[Candidate, ...]
    plan: ExpansionPlan
    transfers: tuple[Transfer, ...] = ()
    reference: ExpansionPlan | None = None  # the expansion study's own plan, if it found one

    @cached_property
    def expansion(self) -> Expansion:
        return as_result(self.plan)

    @cached_property
    def served(self) -> ExpansionPlan:
        """Without the demand to which no corridor leads, for which every stage and backup would fail."""
        problem = self.plan.problem
        is_whole = suppliable(problem)[problem.needed.any(axis=0)].all()
        return self.plan if is_whole else replace(self.plan, problem=within_reach(problem))

    @cached_property
    def final(self) -> ExpansionPlan:
        """The last stage as a plan of its own."""
        plan, problem = self.plan, as_one_stage(self.plan.problem, self.plan.problem.load[-1])
        return ExpansionPlan(problem, plan.conductor[-1:], plan.closed[-1:], 1 * (plan.bought >= len(plan.closed)))

    @property
    def horizon(self) -> PowerFlow | None:
        """At the last stage's highest demand. None past voltage collapse."""
        return _public(self.final.flows[0][0])

    @cached_property
    def case(self) -> Case:
        """Today's case and forecast, with every work built and with the switching of the horizon."""
        today, built = self.today, self.expansion.case_at(self.plan.problem.stage_ids[-1])
        buses, demand = built.given("buses"), today.table("buses").set_index("bus")
        buses = buses.assign(**{name: buses["bus"].map(demand[name]).fillna(0) for name in ("p_kw", "q_kvar")})
        stations, offers = built.given("substations"), built.given("substation_options")
        stations["capacity_kva"] = built.table("substations")["capacity_kva"].where(
            lambda kva: kva < 0.99 * UNLIMITED_KVA
        )
        tables = {name: today.given(name) for name in ("stages", "demand", "area_growth", "new_connections")}
        tables |= {"buses": buses, "substations": stations, "substation_options": offers[offers["option"] != UNPRICED]}
        start = {"start_year": today.settings.start_year} if today.settings.start_year else {}
        name = f"{today.name.removesuffix(' with planned feeders')} with planned feeders"
        return built.with_tables(**tables).with_settings(name=name, **start)

    @cached_property
    def flow(self) -> PowerFlow | None:
        """Of `case`, at today's demand."""
        return _public(try_flow(checked_network(self.case), network_of(self.case).closed))

    @cached_property
    def sections(self) -> pd.DataFrame:
        """The feeders' sections, each once, and then the other lines that are built or rebuilt."""
        plan, problem = self.plan, self.plan.problem
        lines = problem.case.table("lines").set_index("line")
        chosen, count = plan.conductor[-1, : len(lines)], len(lines)
        table = lines.assign(
            work=np.where(chosen == 0, "keep", np.where(problem.candidate[:count], "build", "rebuild")),
            conductor=np.where(chosen == 0, lines["conductor"], np.array(problem.conductors.names)[chosen]),
            length_km=lines["length_km"].fillna(0),
            cost=plan.line_spending.sum(axis=0)[:count],
            feeders=[[feeder.rank for feeder in self.feeders if line in feeder.lines] for line in lines.index],
            status=np.where(plan.closed[-1, :count], "closed", "open"),
            stage=np.where(chosen == 0, "", np.array(problem.stage_ids)[(plan.conductor > 0).argmax(axis=0)[:count]]),
        )
        on_routes = [line for feeder in self.feeders for line in feeder.lines]
        return table.loc[list(dict.fromkeys([*on_routes, *lines.index[chosen > 0]])), _SECTION_COLUMNS]

    @cached_property
    def sites(self) -> pd.DataFrame:
        """By bus: what is bought there, such as a substation or a transformer, and the capacity that this adds."""
        works = self.expansion.works
        by_bus = works[works["work"].isin(BUS_WORKS)].groupby("element", sort=False)
        table = (
            by_bus.agg(
                option=("choice", " + ".join),
                capacity_kva=("added_kva", "sum"),
                cost=("cost", "sum"),
                work=("work", "first"),
                stage=("stage", "first"),
            )
            .astype({"capacity_kva": float, "cost": float})
            .rename_axis("site")
        )
        is_priced = table["option"] != UNPRICED
        return table.assign(
            option=table["option"].where(is_priced),
            capacity_kva=table["capacity_kva"].mask(table["capacity_kva"] > 0.99 * UNLIMITED_KVA, math.inf),
            cost=table["cost"].where(is_priced),
        )

    @cached_property
    def switching(self) -> dict[str, list[str]]:
        """Under "open" and "close", the lines of today whose status is another at the horizon."""
        problem = self.plan.problem
        return _operations(problem, problem.network.closed, self.plan.closed[-1] & ~problem.candidate)

    @cached_property
    def transfer_checks(self) -> list[dict[str, Any]]:
        """Each transfer at the horizon, with the emergency ratings."""
        network, rows = self.plan.problem.network, []
        for transfer in self.transfers:
            flow = transfer.state(self.final).flows[0][0]
            problem = self._problem_in(flow)
            rows.append(
                {"feeder": transfer.feeder.rank, "fed_from": transfer.source, "holds": not problem, "problem": problem}
                | {"lost_lines": list(network.line_ids[transfer.lost & self.final.standing[0]])}
                | _operations(self.plan.problem, self.final.closed[0], transfer.closed)
                | figures_of(_public(flow), self.horizon_kw)
                | {"closed_lines": list(network.line_ids[transfer.closed & self.plan.problem.is_own])}
            )
        return rows

    @property
    def horizon_kw(self) -> float:
        return float(self.final.problem.load.real.clip(min=0).sum() * BASE_KVA)

    def _problem_in(self, flow: Flow | None) -> str:
        """In words, or empty. Demand to which no corridor leads is reported apart."""
        problem = self.final.problem
        if not flow:
            return "the voltage collapses"
        if len(dark := problem.network.bus_ids[problem.needed[0] & suppliable(problem) & ~flow.live]):
            return f"there is no supply at {listed(dark)}"
        if len(loops_in(flow)):
            return "lines without a switch form a loop"
        if flow.is_misfed:
            return "a phase is without supply, the phase rotation is reversed, or a transformer is fed backwards"
        return listed(worst_of_each_kind(violations(flow)))

    @cached_property
    def horizon_problem(self) -> str:
        return self._problem_in(self.final.flows[0][0])

    def cautions(self) -> Iterator[str]:
        """Operating points that the plan was not made for, in which it or a transfer breaks a limit."""
        states = {"": self.final} if not self.horizon_problem else {}
        for transfer, check in zip(self.transfers, self.transfer_checks, strict=True):
            if check["holds"]:
                states[f" and {transfer.name}"] = transfer.state(self.final)
        points = {switched: self._other_points(state.problem.conditions(0)[0]) for switched, state in states.items()}
        for words in next(iter(points.values()), ()):
            for switched, state in states.items():
                if problem := self._problem_in(state.flows_in(0, [points[switched][words]])[0]):
                    yield f"With {words}{switched}, {problem}."
                    break

    def _other_points(self, peak: Network) -> dict[str, Network]:
        today, ratings = replace(peak, load=self.plan.problem.network.load), rated_output(self.today)
        points = {"today's demand in the planned network": today}
        if peak.unit_output.any():
            points["every generator off at the horizon"] = peak.without_generation()
        for level in load_levels(self.today):
            points[f"load level {level.name} at the horizon"] = peak.scaled(level.demand_scale, level.dg_scale)
        if ratings.any() or (today.load.real < 0).any():
            points["light demand, the generators at full output"] = at_full_output(today, ratings, LIGHT_SHARE)
        return points


def _public(flow: Flow | None) -> PowerFlow | None:
    return PowerFlow(flow) if flow else None


def _operations(problem: ExpansionProblem, before: Array, after: Array) -> dict[str, list[str]]:
    ids, is_changed = problem.network.line_ids, (before != after) & problem.is_own
    return {"open": list(ids[is_changed & before]), "close": list(ids[is_changed & after])}


def figures_of(flow: PowerFlow | None, demand_kw: float) -> dict[str, Any]:
    """For JSON. Past voltage collapse, all demand counts as unserved."""
    collapsed = {"unserved_kw": demand_kw, "violations": []}
    figures = flow.to_dict() if flow else collapsed
    return {name: figures.get(name) for name in (*collapsed, "losses_kw", "lowest_voltage_pu", "highest_loading")}
