"""Presents a reconfiguration."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property

from distcore.case.model import Case
from distcore.optimization.progress import Progress
from distcore.powerflow.result import flow_of
from distcore.powerflow.settled_case import case_in_state
from distcore.results import palette
from distcore.results.charts import has_profile, voltage_profile
from distcore.results.findings import Action, Card, Sketch
from distcore.results.map_view import MapView
from distcore.results.network import flow_tables, open_today
from distcore.results.network_map import Mark, change_marks
from distcore.results.sentences import (
    Figure,
    assumptions,
    gap_percent,
    kilowatts,
    percent,
    whole,
)
from distcore.results.view import Charts, StudyView, Tables, best_so_far
from distcore.studies.reconfiguration import cautions, overview, presentation, wording
from distcore.studies.reconfiguration.figures import key_figures
from distcore.studies.reconfiguration.result import Reconfiguration, YearFigures, year_behind
from distcore.studies.reconfiguration.short_plan import short_plan
from distcore.studies.reliability.presentation import n_1_sentence

_CRITICAL_STEPS = (
    "The peak demand comes first. The others have the extreme voltages and loadings, today or after the switching."
)


class ReconfigurationView(StudyView[Reconfiguration]):
    @property
    def covers_n_1(self) -> bool:  # type: ignore[override]
        return self.result.n_1 is not None

    @property
    def has_answer(self) -> bool:
        return self.result.status != "infeasible"

    def gap_of(self, figure: Figure) -> float | None:
        return self.result.gap if "losses" in figure.label.lower() else 0

    @property
    def is_at_own_operating_point(self) -> bool:  # type: ignore[override]
        return self._year is not None

    @cached_property
    def _year(self) -> YearFigures | None:
        return year_behind(self.result)

    @staticmethod
    def progress_words(case: Case, progress: Progress) -> tuple[str, str]:
        return best_so_far(progress, "switching within the limits", lambda kw: f"{kilowatts(kw)} of losses")

    def _headline(self) -> str:
        return f"{wording.advice(self.case, self.result)} {wording.basis(self.case, self.result)}"

    def _proof(self) -> str:
        return wording.proof(self.case, self.result)

    def _warnings(self) -> Sequence[str]:
        case, result = self.case, self.result
        return [
            cautions.broken_limits_warning(result),
            cautions.unsafe_order_warning(result),
            self._at_light_demand,
            cautions.without_dg_warning(result) if self.has_answer else "",
            cautions.interruption_warning(case, result),
            cautions.transformers_out_warning(case, result),
            self._n_1(is_met=False),
        ]

    @cached_property
    def _at_light_demand(self) -> str:
        return cautions.light_demand_warning(self.case, self.result) if self.has_answer else ""

    def _n_1(self, is_met: bool) -> str:
        """The sentence on the criterion, if it has this outcome."""
        if not (found := self.result.n_1) or bool(found.is_met) != is_met:
            return ""
        advice = " The search does not aim for N-1; the reliability study says whether today's switching meets it."
        return n_1_sentence(found, "The network with this switching") + ("" if is_met else advice)

    def _criteria(self) -> Sequence[str]:
        return [*super()._criteria(), self._n_1(is_met=True)]

    def _notes(self) -> Sequence[str]:
        return [*self.result.notes, wording.levels_sentence(self.result)]

    def _assumed(self) -> str:
        yearly = ["loss_factor"] if self.case.table("levels").empty and not self._year else []
        settings = assumptions(self.case, "vmin_pu", "vmax_pu", "energy_price_per_kwh", *yearly, "currency")
        return f"{self._year.year.assumed_note} {settings}" if self._year else settings

    def _figures(self) -> list[Figure]:
        return key_figures(self.case, self.result)

    def _more_figures(self) -> list[Figure]:
        return [
            Figure.plain("Switching operations", self.result.operations, whole),
            Figure.plain("Gap", self.result.gap, gap_percent),
        ]

    def _card(self) -> Card:
        return overview.card(self)

    def planned_case(self) -> Case:
        return case_in_state(self.case, flow_of(self.result.after))

    @cached_property
    def short(self) -> ReconfigurationView | None:
        """The few operations that give most of the saving."""
        if not (found := short_plan(self.case, self.result)):
            return None
        view = ReconfigurationView(self.case, found, self.options)
        return None if view._at_light_demand and not self._at_light_demand else view

    @property
    def action_map(self) -> MapView:
        return (self.short or self).map

    def short_sentence(self) -> str:
        today_kw = presentation.comparable_losses_kw(self.result)
        if not (short := self.short and self.short.result):
            return ""
        best = f"the best plan found, which takes {self.result.operations}"
        if today_kw is None or today_kw <= self.result.losses_kw or short.losses_kw < self.result.losses_kw:
            return f"These {short.operations} operations keep the same limits as {best}."
        share = percent((today_kw - short.losses_kw) / (today_kw - self.result.losses_kw))
        return f"These {short.operations} operations give {share} of the saving of {best}."

    def _actions(self) -> Iterator[Action]:
        result = self.result
        if action := overview.reinforcement_action(self):
            yield action
        if not (overview.is_usable(result) and result.steps):
            return
        chosen, table = (self.short, presentation.SHORT_PLAN) if self.short else (self, presentation.ORDER)
        if action := overview.switching_action(chosen, table, bool(chosen._at_light_demand)):
            yield action._replace(basis=f"{self.short_sentence()} {action.basis}".strip())

    def _sketch(self) -> Sketch | None:
        plans = [view.result for view in (self.short, self) if view and view.result.steps]
        counts = "".join(f", {plan.operations}" for plan in plans)
        if self.result.losses_before_kw is None or not plans:
            return None
        return Sketch.of(
            f"Losses at 0{counts} operations", [self.result.losses_before_kw, *(p.losses_kw for p in plans)]
        )

    def _map(self) -> MapView:
        marks = change_marks(open_today(self.case), self.result.open_lines)
        marks.append(Mark("Locked", "line", self.options.get("locked", ()), "diamond", palette.NEUTRAL))
        at = f", at the peak demand of {self.result.levels.index[0]}" if self._year else ""
        return MapView(self.case, self.result.after, marks, caption=f"The network after the switching{at}.")

    def _tables(self) -> Tables:
        tables = {presentation.ORDER: presentation.order_table(self.case, self.result)}
        if self.short:
            tables[presentation.SHORT_PLAN] = presentation.order_table(self.case, self.short.result)
        return tables | presentation.detail_tables(self.result)

    def _long_tables(self) -> Tables:
        return flow_tables(self.result.after)

    def _charts(self) -> Charts:
        if not has_profile(self.result.after):
            return {}
        return {"Voltage profile": lambda: voltage_profile(self.case, self.result.after, self.result.before)}

    def _captions(self) -> dict[str, str]:
        captions = {presentation.ORDER: wording.order_sentence(self.result)} if wording.is_safe(self.result) else {}
        if short := self.short:
            sentences = [short.headline, self.short_sentence(), wording.order_sentence(short.result), *short.warnings]
            captions[presentation.SHORT_PLAN] = " ".join(sentences)
        return captions | ({presentation.CRITICAL_STEPS: _CRITICAL_STEPS} if self._year else {})


VIEW = ReconfigurationView
