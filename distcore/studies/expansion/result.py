"""What the study hands back."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from distcore.case.assumed import assumed_data
from distcore.case.model import Case
from distcore.network.model import BASE_KVA
from distcore.optimization.clock import Clock
from distcore.optimization.gap import gap_between
from distcore.powerflow.phase_rules import flow_model
from distcore.powerflow.result import PowerFlow
from distcore.studies.expansion import needs
from distcore.studies.expansion.cautions import cautions_about
from distcore.studies.expansion.conditions import new_generation_kw
from distcore.studies.expansion.equipment import CAPACITOR, REGULATOR, TRANSFORMER
from distcore.studies.expansion.plan import ExpansionPlan
from distcore.studies.expansion.problem import stage_number
from distcore.studies.expansion.security_report import backup_record, backups_of, firm_capacity_of
from distcore.studies.expansion.spending import by_year
from distcore.studies.expansion.stage_case import stage_case
from distcore.words import counted

NEW_LINE, RECONDUCTOR, RESERVE_TIE = "new line", "reconductor", "reserve tie"
NEW_SUBSTATION, ADDED_CAPACITY = "new substation", "added capacity"
NEW_TRANSFORMER, NEW_REGULATOR, NEW_BANK = "new transformer", "voltage regulator", "capacitor bank"
SUBSTATION_WORKS, VOLTAGE_WORKS = (NEW_SUBSTATION, ADDED_CAPACITY, NEW_TRANSFORMER), (NEW_REGULATOR, NEW_BANK)
BUS_WORKS = (*SUBSTATION_WORKS, *VOLTAGE_WORKS)  # their element is a bus
LIFETIME_COLUMNS = ["upkeep_per_year", "upkeep_cost", "renewal_cost", "credit"]
_EQUIPMENT_WORKS = {TRANSFORMER: NEW_TRANSFORMER, REGULATOR: NEW_REGULATOR, CAPACITOR: NEW_BANK}
_WORK_COLUMNS = ["stage", "work", "element", "choice", "length_km", "added_kva", "cost", "present_value"]


class RatedReliability(NamedTuple):
    ens_kwh: Mapping[str, float]  # a year, by stage; today's is under ""
    assumed: tuple[str, ...]


class DgCost(NamedTuple):
    found: float
    least: float
    most: float | None  # None without a bound for the plan without the new generation


@dataclass(frozen=True, eq=False, repr=False)
class Expansion:
    """A plan. Its costs are present values, except `cost`, `investment` and `upkeep_per_year`, which are as paid."""

    status: Literal["optimal", "feasible", "infeasible"]
    bound: float | None
    seconds: float
    notes: tuple[str, ...]
    _plan: ExpansionPlan
    _ties: tuple[int, ...] = ()  # lines that were added for reliability
    _reliability: RatedReliability | None = None
    _dg_cost: DgCost | None = field(default=None, kw_only=True)
    _cases: dict[int, Case] = field(default_factory=dict, init=False)

    @property
    def total_cost(self) -> float:
        return self._plan.cost

    @property
    def gap(self) -> float | None:
        """The share of the cost that a better plan could at most save."""
        return gap_between(self.total_cost, self.bound)

    @property
    def dg_cost(self) -> float | None:
        """With `dg_level`: by how much this plan costs more than the best that was found without the new generation."""
        return self._dg_cost.found if self._dg_cost else None

    @property
    def dg_cost_range(self) -> tuple[float, float | None] | None:
        """The least and the most by which the optimal plans with and without it can differ. None stands for unknown."""
        return self._dg_cost[1:] if self._dg_cost else None

    @property
    def loss_factor(self) -> float:
        """The one in the costs: the case's setting, or that of its profiles."""
        return self._plan.problem.loss_factor.value

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What the plan does not withstand, such as the generators being off, and whom it disconnects."""
        return () if self.status == "infeasible" else tuple(cautions_about(self._plan))

    @property
    def stages(self) -> pd.DataFrame:
        """At peak demand, but `lowest_voltage_pu` and `highest_loading` are the worst of all conditions."""
        plan, problem = self._plan, self._plan.problem
        flows = [[PowerFlow(flow) for flow in conditions if flow] for conditions in plan.flows]

        def worst(figure: str, pick: Any) -> list[float]:
            known = [[getattr(flow, figure) for flow in stage] for stage in flows]
            return [pick((value for value in values if value is not None), default=math.nan) for values in known]

        columns = {
            "years": problem.years,
            "demand_kw": problem.load.real.sum(axis=1) * BASE_KVA,
            "investment": plan.investment,
            "budget": np.where(np.isfinite(problem.budget), problem.budget, math.nan),
            "losses_kw": [stage[0].losses_kw for stage in flows],
            "lowest_voltage_pu": worst("lowest_voltage_pu", min),
            "highest_loading": worst("highest_loading", max),
            "investment_cost": plan.investment * problem.discount,
            "losses_cost": plan.operating_cost[:, 0],
            "running_cost": plan.operating_cost[:, 1],
            "upkeep_per_year": plan.upkeep,
            "upkeep_cost": plan.upkeep * problem.annuity,
            "renewal_cost": np.diff([plan.renewal_until(year) for year in problem.starts]),
            "credit": plan.credit,
        }
        return pd.DataFrame(columns, index=pd.Index(problem.stage_ids, name="stage"))

    @property
    def works(self) -> pd.DataFrame:
        """`element` is a line or a bus, and `choice` its conductor or option.

        `upkeep_cost` and `renewal_cost` run until the horizon or the line's next work. `credit` is for what is left.
        """
        problem, rows = self._plan.problem, []
        for stage, name in enumerate(problem.stage_ids):
            works = [*self._option_works(stage), *sorted(self._line_works(stage), key=lambda work: work["work"])]
            rows += [work | {"stage": name, "present_value": work["cost"] * problem.discount[stage]} for work in works]
        return pd.DataFrame(rows, columns=_WORK_COLUMNS + LIFETIME_COLUMNS)

    def _option_works(self, stage: int) -> Iterator[dict[str, Any]]:
        plan, problem, options = self._plan, self._plan.problem, self._plan.problem.options
        is_built = problem.capacity(plan.bought < stage) > 0
        is_built[options.station[(plan.bought < stage) & ~options.holds_voltage]] = True
        for option in sorted(np.flatnonzero(plan.bought == stage).tolist(), key=lambda one: len(options.chain(one))):
            station, kva = options.station[option], options.capacity[option] / problem.network.limit_share * BASE_KVA
            if equipment := options.equipment[option]:
                kind = _EQUIPMENT_WORKS[equipment.kind]
            else:
                kind, is_built[station] = ADDED_CAPACITY if is_built[station] else NEW_SUBSTATION, True
            yield {
                "work": kind,
                "element": problem.bus_of(option),
                "choice": options.names[option],
                "added_kva": math.nan if kind in VOLTAGE_WORKS else kva,
                "cost": options.cost[option],
                "upkeep_per_year": options.upkeep[option],
                "upkeep_cost": problem.option_upkeep[stage, option],
                "renewal_cost": problem.option_renewal[stage, option],
                "credit": problem.option_credit[stage, option],
            }

    def _line_works(self, stage: int) -> Iterator[dict[str, Any]]:
        plan, problem, km = self._plan, self._plan.problem, self._plan.problem.case.table("lines")["length_km"]
        renewal = plan.line_renewal()[stage]
        for line in np.flatnonzero(plan.conductor[stage] != plan.conductor_before[stage]):
            is_new = problem.candidate[line] and not plan.conductor_before[stage, line]
            backs_up = is_new and not plan.closed[stage, line] and any(one.closed[line] for one in plan.backups[stage])
            stays = np.cumprod(plan.conductor[stage:, line] == plan.conductor[stage, line])
            yield {
                "work": RESERVE_TIE if backs_up or line in self._ties else NEW_LINE if is_new else RECONDUCTOR,
                "element": problem.network.line_ids[line],
                "choice": problem.conductors.names[plan.conductor[stage, line]],
                "length_km": km[line],
                "cost": plan.line_spending[stage, line],
                "upkeep_per_year": plan.line_upkeep[stage, line],
                "upkeep_cost": plan.line_upkeep[stage, line] * (stays @ problem.annuity[stage:]),
                "renewal_cost": renewal[line],
                "credit": plan.line_credit[stage, line],
            }

    @property
    def switching(self) -> pd.DataFrame:
        """The lines and transformers to open or close for each stage, apart from those that it builds."""
        plan, network = self._plan, self._plan.problem.network
        stages, lines = np.nonzero(plan.switched)
        columns = {
            "stage": np.array(plan.problem.stage_ids, dtype=object)[stages],
            "line": network.line_ids[lines],
            "action": np.where(plan.closed[stages, lines], "close", "open"),
        }
        return pd.DataFrame(columns)

    @property
    def substations(self) -> pd.DataFrame:
        """A row for each stage and each substation that is built by then, with DG in service."""
        tables = [
            PowerFlow(flow).substations.reset_index().assign(stage=name, capacity_kva=flow.network.source_capacity)
            for name, (flow, *_) in zip(self._plan.problem.stage_ids, self._plan.flows, strict=True)
            if flow
        ]
        table = pd.concat(tables, ignore_index=True)
        table["capacity_kva"] = table["capacity_kva"].replace(math.inf, math.nan) * BASE_KVA
        table["capacity_kva"] /= self._plan.problem.network.limit_share
        return table[["stage", "substation", "supply_kva", "capacity_kva", "loading"]]

    @property
    def backups(self) -> pd.DataFrame:
        """With N-1, a row for each stage and outage: the lines to `open` and `close`, and the worst AC figures."""
        return backups_of(self._plan)

    @property
    def firm_capacity(self) -> pd.DataFrame:
        """By stage and substation, where N-1 covers transformers: what is left without the largest one."""
        return firm_capacity_of(self._plan)

    @property
    def years(self) -> pd.DataFrame:
        """Demand, losses and spending in each year. Amounts are as paid, except `present_value`."""
        return self._years.copy()

    @property
    def if_nothing_is_built(self) -> pd.DataFrame:
        """Each limit that today's network would break, and each bus that it would not supply, with the first year."""
        return self._breaches.copy()

    @property
    def reasons(self) -> pd.DataFrame:
        """For each row of `works`, why it is needed and from which year."""
        return self._reasons.copy()

    @cached_property
    def _years(self) -> pd.DataFrame:
        return by_year(self._plan)

    @cached_property
    def _breaches(self) -> pd.DataFrame:
        return needs.breaches_without_works(self._plan)

    @cached_property
    def _reasons(self) -> pd.DataFrame:
        return self._reasons_within(needs.MOST_S)

    def _reasons_within(self, seconds: float) -> pd.DataFrame:
        """The dearest works come first, since on a large three-phase feeder each takes seconds."""
        works, clock = self.works, Clock(min(seconds, needs.MOST_S))
        by_cost = works.sort_values("cost", ascending=False).itertuples()
        found = {work.Index: needs.NOT_FOUND if clock.is_over() else self._reason_for(work) for work in by_cost}
        reasons = pd.DataFrame(list(found.values()), list(found), needs.Reason._fields)
        return works[["stage", "work", "element", "choice"]].join(reasons)

    def _reason_for(self, work: Any) -> needs.Reason:
        plan, problem = self._plan, self._plan.problem
        if work.work not in (NEW_LINE, RECONDUCTOR, RESERVE_TIE):
            offers = [(problem.bus_of(option), name) for option, name in enumerate(problem.options.names)]
            return needs.reason_for_option(plan, offers.index((work.element, work.choice)))
        line = problem.network.line_ids.get_loc(work.element)
        if work.work == RESERVE_TIE and line in self._ties:
            return needs.Reason(needs.RELIABILITY, math.nan, "It was added to cut the energy not supplied.")
        return needs.reason_for_line(plan, self._number(work.stage), line)

    def _business_case(self) -> dict[str, Any]:
        rated, price = rated_reliability(self), self._plan.problem.case.settings.interruption_cost_per_kwh
        tables = {"years": self.years, "if_nothing_is_built": self.if_nothing_is_built, "reasons": self.reasons}
        reliability = {
            "today_ens_kwh": rated.ens_kwh.get(""),
            "ens_kwh": {stage: rated.ens_kwh.get(stage) for stage in self._plan.problem.stage_ids},
            "interruption_cost": None if price is None else interruption_cost(self, price),
            "assumed": list(rated.assumed),
        }
        rows = {
            name: table.astype(object).where(table.notna(), None).to_dict("records") for name, table in tables.items()
        }
        return rows | {"reliability": reliability}

    def case_at(self, stage: str) -> Case:
        """The network in this stage, with its demand and switching, as a case for any other study."""
        if (number := self._number(stage)) not in self._cases:
            self._cases[number] = stage_case(self._plan, number)
        return self._cases[number]

    def _number(self, stage: str) -> int:
        return stage_number(self._plan.problem.stage_ids, stage)

    def to_dict(self) -> dict[str, Any]:
        """What `distcore expand --json` prints."""
        plan, network, all_works, stages = self._plan, self._plan.problem.network, self.works, []
        switching = self.switching
        for number, row in enumerate(self.stages.reset_index().to_dict("records")):
            works = all_works[all_works["stage"] == row["stage"]]
            lines = works[~works["work"].isin(BUS_WORKS)].rename(columns={"element": "line", "choice": "conductor"})
            at_buses = works.rename(columns={"element": "bus", "choice": "option"})[["bus", "option", "work", "cost"]]
            stages.append(
                {name: None if pd.isna(value) else value for name, value in row.items()}
                | {
                    "lines": lines[["line", "conductor", "work", "cost"]].to_dict("records"),
                    "substations": at_buses[works["work"].isin(SUBSTATION_WORKS)].to_dict("records"),
                    "voltage_options": at_buses[works["work"].isin(VOLTAGE_WORKS)].to_dict("records"),
                    "closed_lines": list(network.line_ids[plan.closed[number] & plan.problem.is_own]),
                    "backups": [backup_record(backup) for backup in plan.backups[number]],
                    "switching": switching[switching["stage"] == row["stage"]][["line", "action"]].to_dict("records"),
                }
            )
        figures = {"status": self.status, "total_cost": self.total_cost, "bound": self.bound, "gap": self.gap}
        return figures | {
            "flow_model": flow_model(network),
            "loss_factor": self.loss_factor,
            "conditions": [words.strip() or "at peak demand" for words, _ in plan.problem.named_conditions(0)],
            "new_dg_kw": new_generation_kw(plan.problem),
            "dg_cost": self.dg_cost,
            "dg_cost_range": self.dg_cost_range,
            "seconds": self.seconds,
            "stages": stages,
            "firm_capacity": self.firm_capacity.to_dict("records"),
            "notes": list(self.notes),
            "warnings": list(self.warnings),
            "business_case": None if self.status == "infeasible" else self._business_case(),
            "assumed": assumed_data(plan.problem.case),
            "currency": plan.problem.case.settings.currency,
        }

    def __repr__(self) -> str:
        return f"<Expansion: {self.status}, {counted(len(self.works), 'work')}, total cost {self.total_cost:,.0f}>"


def plan_behind(result: Expansion) -> ExpansionPlan:
    """For this study's own modules. It is no attribute, since every attribute of a result is public."""
    return result._plan


def with_business_case(result: Expansion, clock: Clock, least_s: float) -> Expansion:
    """Work out now what a page or the command would wait for later. The reasons get the time that is then left."""
    found: dict[str, Any] = {name: getattr(result, name) for name in ("warnings", "_years", "_breaches")}
    found["_reasons"] = result._reasons_within(max(clock.remaining_s, least_s))
    vars(result := replace(result, seconds=clock.elapsed_s)).update(found)
    return result


def rated_reliability(result: Expansion) -> RatedReliability:
    return result._reliability or RatedReliability({}, ())


def interruption_cost(result: Expansion, price_per_kwh: float) -> float | None:
    """The present value of the energy not supplied, if every stage is rated. In a stage it follows the demand."""
    problem, ens_kwh, total = result._plan.problem, rated_reliability(result).ens_kwh, 0.0
    for stage, name in enumerate(problem.stage_ids):
        if name not in ens_kwh:
            return None
        demand = problem.year_loads[stage].real.clip(min=0).sum(axis=1)
        shares = demand / (problem.load[stage].real.clip(min=0).sum() or 1)
        total += ens_kwh[name] * float((shares * problem.year_worth(stage)).sum())
    return total * price_per_kwh


def added_ties(result: Expansion) -> tuple[int, ...]:
    """The lines that were added to the plan for reliability."""
    return result._ties
