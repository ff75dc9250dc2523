"""Presents an expansion plan."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from distcore.case.model import Case
from distcore.optimization.progress import Progress
from distcore.results.findings import INVESTMENT, SWITCHING, Action, Card, Need, Risk, Sketch
from distcore.results.map_view import MapView
from distcore.results.network_map import Element
from distcore.results.network_view import investment_need
from distcore.results.sentences import Figure, energy, gap_percent, kilowatts, money, per_unit, whole
from distcore.results.view import Charts, Investments, StudyView, Tables, best_so_far, flow_or_none
from distcore.studies.expansion import business_case
from distcore.studies.expansion import charts as expansion_charts
from distcore.studies.expansion import presentation as expansion
from distcore.studies.expansion.result import (
    BUS_WORKS,
    NEW_LINE,
    RESERVE_TIE,
    Expansion,
    interruption_cost,
    plan_behind,
    rated_reliability,
)
from distcore.studies.expansion.security_report import SECURITY_CAPTIONS, security_notes, security_tables
from distcore.words import counted

_TOTAL = "Total, present value"


class ExpansionView(StudyView[Expansion]):
    plans_investments = True
    covers_n_1 = True
    decides = INVESTMENT  # Feeders builds whether or not that is needed, and its plan is one of those searched here
    is_final = True  # the business case takes many power flows, so a plan that is still improving has none

    @property
    def has_answer(self) -> bool:
        return self.result.status != "infeasible"

    def gap_of(self, figure: Figure) -> float | None:
        return self.result.gap if figure.label == _TOTAL else 0

    @property
    def has_business_case(self) -> bool:
        return self.is_final and self.has_answer

    def map_at(self, stage: str, since_today: bool = False) -> MapView:
        """The map of one stage.

        If the plan adds lines, every stage uses the last stage's layout, so buses do not move.
        """
        result, case = self.result, self.result.case_at(stage)
        marks, strokes, shading = expansion_charts.works_on_map(result, stage, since_today)
        adds_lines = result.works["work"].isin([NEW_LINE, RESERVE_TIE]).any()
        placed = result.case_at(result.stages.index[-1]) if adds_lines else self.case
        if any(len(placed.table(name)) != len(case.table(name)) for name in ("buses", "lines", "transformers")):
            placed = case  # a layout suits only a case with the same equipment
        whole_plan = f"At the end of the plan, with {expansion.works_in_words(result.works)}."
        caption = whole_plan if since_today else expansion.stage_sentence(result, stage)
        return MapView(case, flow_or_none(case), marks, None, strokes, shading, placed, caption=caption).framed()

    @staticmethod
    def progress_words(case: Case, progress: Progress) -> tuple[str, str]:
        def formatter(cost: float) -> str:
            return f"{money(cost, case.settings.currency)} in today's money"

        return best_so_far(progress, "plan within the limits and budgets", formatter)

    @property
    def investments(self) -> Investments:
        works: Investments = {}
        for work in self.result.works.itertuples():
            place: tuple[Element, str] = "bus" if work.work in BUS_WORKS else "line", work.element
            works[place] = "; ".join(filter(None, [works.get(place), f"{work.choice} in stage {work.stage}"]))
        return works

    def _headline(self) -> str:
        return expansion.headline(self.result)

    def _proof(self) -> str:
        return expansion.proof_sentence(self.result)

    def _warnings(self) -> Sequence[str]:
        return self.result.warnings

    def _notes(self) -> Sequence[str]:
        price = self.case.settings.interruption_cost_per_kwh
        is_rated = bool(rated_reliability(self.result).ens_kwh)
        return [
            business_case.need_sentence(self.result) if self.has_business_case else "",
            business_case.reliability_sentence(self.result, price) if is_rated and price is not None else "",
            *security_notes(plan_behind(self.result)),
            expansion.dg_sentence(self.result),
            expansion.switching_sentence(self.result),
            expansion.conditions_sentence(self.result),
            expansion.loss_factor_sentence(self.result),
            *self.result.notes,
        ]

    def _assumed(self) -> str:
        settings = "vmin_pu", "vmax_pu", "interest_rate", "energy_price_per_kwh"
        assumed = expansion.assumed(self.result, "loss_factor", *settings)
        has_areas = not self.case.table("area_growth").empty
        if (rated := rated_reliability(self.result)).ens_kwh:
            faults = filter(None, [*rated.assumed, expansion.assumed(self.result, "load_factor", "switching_h")])
            assumed += "".join(
                f" {words}" for words in ("For the energy not supplied, restoring interrupts nobody else.", *faults)
            )
        growth = plan_behind(self.result).problem.growth
        grows = f" Demand grows by {100 * growth:g} % a year{', except in areas with their own rate' * has_areas}."
        return f"Money is in {self.case.settings.currency}.{grows * bool(growth)} {assumed.strip()}"

    def _figures(self) -> list[Figure]:
        stages = self.result.stages
        return [
            Figure.plain(_TOTAL, self.result.total_cost, self.money),
            Figure.plain("Of which investment", stages["investment_cost"].sum(), self.money),
            Figure.plain("Of which losses", stages["losses_cost"].sum(), self.money),
            Figure.plain("Of which substation running", stages["running_cost"].sum() or None, self.money),
            Figure.plain("Of which upkeep", stages["upkeep_cost"].sum() or None, self.money),
            Figure.plain("Of which renewal", stages["renewal_cost"].sum() or None, self.money),
            Figure.plain("Less the assets' value at the end", stages["credit"].sum() or None, self.money, None),
            Figure.plain("To host the new DG, as found", self.result.dg_cost, self.money),
            Figure.plain("Peak demand at the end", stages["demand_kw"].iloc[-1], kilowatts, None),
            Figure.plain("Lowest voltage", stages["lowest_voltage_pu"].min(), per_unit, False),
            Figure.plain(
                "Not supplied a year, at the end", rated_reliability(self.result).ens_kwh.get(stages.index[-1]), energy
            ),
        ]

    def _more_figures(self) -> list[Figure]:
        price = self.case.settings.interruption_cost_per_kwh
        return [
            Figure.plain("Losses over the plan", self.result.years["losses_kwh"].sum(), energy),
            Figure.plain("Interruptions, present value", price and interruption_cost(self.result, price), self.money),
            Figure.plain("First stage's investment", self.result.stages["investment"].iloc[0], self.money),
            Figure.plain("Investments", len(self.result.works), whole, None),
            Figure.plain("Gap", self.result.gap, gap_percent),
        ]

    def _assumes_profiles(self) -> bool:
        return plan_behind(self.result).problem.loss_factor.is_assumed

    def _card(self) -> Card:
        if not self.has_answer:
            return Card("No plan", "No plan was found that keeps all limits and budgets.", True)
        stages, years = self.result.stages, self.result.stages["years"].sum()
        span = f"over {expansion.years_in_words(years)}"
        invested, total = self.money(stages["investment_cost"].sum()), self.money(self.result.total_cost)
        figure, sentence = total, f"The cost {span} in today's money: {invested} to build, the rest to run the network."
        if self.result.works.empty:
            figure, sentence = "Nothing to build", expansion.without_works_sentence(self.result, span)
        return Card(figure, " ".join([sentence, *self.result.warnings[:1]]), bool(self.result.warnings))

    def planned_case(self) -> Case:
        return self.result.case_at(self.result.stages.index[-1])

    def _actions(self) -> Iterator[Action]:
        result, stages, works = self.result, self.result.stages, self.result.works
        if not self.has_answer:
            return
        span = expansion.years_in_words(stages["years"].sum())
        if works.empty:
            if len(result.switching) and not result.if_nothing_is_built.empty:
                yield Action(
                    Need.GROWTH,
                    "Switch as the expansion plan lists under “Switching”",
                    f"The network carries the demand for {span}",
                    f"{counted(len(result.switching), 'operation')}; no investment",
                    "Each stage's final state was checked, but not the order of its operations.",
                    self.caution,
                    SWITCHING,
                    is_checked=False,
                )
            return
        first = works[works["stage"] == works["stage"].iloc[0]]
        is_now = first["stage"].iloc[0] == stages.index[0]
        when = "in the first stage" if is_now else f"in {expansion.stage_name(first['stage'].iloc[0]).lower()}"
        cost = self.money(first["cost"].sum())
        if len(first) < len(works):
            cost += f", of {self.money(stages['investment'].sum())} in all, as paid"
        has_n_1 = self.case.settings.n_1 != "none"
        is_needed = not result.if_nothing_is_built.empty or has_n_1
        is_secure = has_n_1 and not self.options.get("exempt_spurs")
        need = investment_need(self.case) if is_now else Need.GROWTH
        switching = f" It counts on its own switching, of {counted(len(result.switching), 'operation')}."
        yield Action(
            need if is_needed else Need.SAVING,
            f"Invest {when}: {expansion.works_in_words(first)}",
            f"The plan carries the demand for {span}{', and meets the N-1 criterion' * is_secure}"
            if is_needed
            else f"The lowest cost found over {span}",
            cost,
            f"With running costs, it costs {self.money(result.total_cost)} in today's money."
            f"{switching * bool(len(result.switching))} {self.proof}",
            self.caution,
            INVESTMENT,
            meets=(Need.CRITERION,) if is_now and is_secure else (),
            is_later=not is_now,
        )

    def _risks(self) -> Iterator[Risk]:
        if not self.has_answer:
            yield Risk(Need.GROWTH, "No expansion plan was found that keeps all limits and budgets.")
        elif not self.result.if_nothing_is_built.empty:
            yield Risk(Need.GROWTH, business_case.need_sentence(self.result))

    def _sketch(self) -> Sketch | None:
        return Sketch.of("Investment, by stage", self.result.stages["investment"]) if len(self.result.works) else None

    def _map(self) -> MapView:
        return self.map_at(self.result.stages.index[-1], since_today=True)

    def _tables(self) -> Tables:
        switching = {"Switching": expansion.switching_table(self.result)} if len(self.result.switching) else {}
        more = {}
        if self.has_business_case:
            more = {
                business_case.NOTHING_BUILT: business_case.breach_table(self.result),
                business_case.REASONS: business_case.reason_table(self.result),
                business_case.BY_YEAR: business_case.year_table(self.result),
            }
        return {
            "Investments": expansion.works_table(self.result),
            **(security_tables(plan_behind(self.result)) if self.has_answer else {}),
            **more,
            **switching,
            "Stages": expansion.stage_table(self.result),
        }

    def _captions(self) -> dict[str, str]:
        price = self.case.settings.interruption_cost_per_kwh
        captions = business_case.captions(self.result, price) if self.has_business_case else {}
        captions |= {"Switching": expansion.NOT_AN_ORDER} | SECURITY_CAPTIONS
        return {title: caption for title, caption in captions.items() if title in self.tables}

    def _long_tables(self) -> Tables:
        return {"Substations": self.result.substations, "Open lines": expansion.open_line_table(self.result)}

    def _charts(self) -> Charts:
        charts: Charts = {
            "Spending": lambda: expansion_charts.spending_chart(self.result),
            "Yearly spending": lambda: business_case.yearly_chart(self.result),
            "Substation loading": lambda: expansion_charts.loading_chart(self.result),
            "Lowest voltage": lambda: expansion_charts.voltage_chart(self.result),
        }
        return {title: draw for title, draw in charts.items() if title != "Spending" or len(self.result.works)}


VIEW = ExpansionView
