"""What a reconfiguration found."""

from __future__ import annotations

from collections.abc import Sequence

from distcore.case.branches import branches_of
from distcore.case.model import Case
from distcore.optimization.progress import Progress
from distcore.results import palette
from distcore.results.charts import has_profile, voltage_profile
from distcore.results.network import flow_tables
from distcore.results.network_map import Mark, change_marks
from distcore.results.sentences import Figure, gap_percent, kilowatts, percent, whole
from distcore.results.view import Card, Charts, MapView, StudyView, Tables, best_so_far
from distcore.studies.reconfiguration import presentation
from distcore.studies.reconfiguration.result import Reconfiguration
from distcore.words import counted, listed


class ReconfigurationView(StudyView[Reconfiguration]):
    @property
    def has_answer(self) -> bool:
        return self.result.status != "infeasible"

    @staticmethod
    def progress_words(case: Case, progress: Progress) -> tuple[str, str]:
        return best_so_far(progress, "switching within the limits", lambda kw: f"{kilowatts(kw)} of losses")

    def _headline(self) -> str:
        return presentation.headline(self.case, self.result)

    def _proof(self) -> str:
        return presentation.proof_sentence(self.result)

    def _warnings(self) -> Sequence[str]:
        broken = self.result.violations
        verb = "It still breaks {}, no further than today" if self.has_answer else "It breaks {}"
        still = f"{verb.format(counted(len(broken), 'limit'))}: {listed(broken, 2)}." if broken else ""
        relies = presentation.without_dg_warning(self.result) if self.has_answer else ""
        unsafe = "" if self._is_safe() else presentation.order_sentence(self.result)
        return [
            still,
            unsafe,
            relies,
            presentation.interruption_warning(self.case, self.result),
            self._transformers_out(),
        ]

    def _transformers_out(self) -> str:
        transformers = set(self.case.table("transformers")["transformer"])
        opened = [step.line for step in self.result.steps if step.action == "open" and step.line in transformers]
        advice = "Lock a transformer that must stay in service as a reserve."
        return f"It takes {listed(opened)} out of service. {advice}" if opened else ""

    def _is_safe(self) -> bool:
        return all(step.safe for step in self.result.steps)

    def _notes(self) -> Sequence[str]:
        return [*self.result.notes, presentation.levels_sentence(self.result)]

    def _assumed(self) -> str:
        return presentation.assumed(self.case)

    def _figures(self) -> list[Figure]:
        return presentation.key_figures(self.case, self.result)

    def _more_figures(self) -> list[Figure]:
        return [
            Figure.plain("Operations", self.result.operations, whole),
            Figure.plain("Gap", self.result.gap, gap_percent),
        ]

    def _card(self) -> Card:
        result, today_kw = self.result, presentation.comparable_losses_kw(self.result)
        if not self.has_answer:
            return Card("No answer", "No switching was found that keeps all limits.", True)
        doubt = f" {self.warnings[0]}" if self.warnings else ""
        if not result.steps:
            return Card("No change", self.headline + doubt, bool(doubt))
        operations = counted(result.operations, "operation")
        if (
            today_kw is None
            or today_kw - result.losses_kw <= 1e-6 * today_kw
            or presentation.output_change_words(result)
        ):
            return Card(operations if result.operations else "Redispatch", self.headline + doubt, True)
        saving_kw = today_kw - result.losses_kw
        means = [f"operating {counted(result.operations, 'switch')}"] if result.operations else []
        means += ["redispatching the generators"] if any(step.action == "dispatch" for step in result.steps) else []
        priced = " The energy price is assumed." * ("energy_price_per_kwh" in self.case.settings.assumed)
        fall = f"losses fall by {percent(saving_kw / today_kw)}, or {kilowatts(saving_kw)}"
        worth = self.money(presentation.yearly_cost(self.case, result, saving_kw))
        return Card(f"{worth} a year", f"Saved by {listed(means)}: {fall}.{priced}{doubt}", bool(doubt))

    def _map(self) -> MapView:
        marks = change_marks(branches_of(self.case).query("status == 'open'")["line"], self.result.open_lines)
        marks.append(Mark("Locked", "line", self.options.get("locked", ()), "diamond", palette.NEUTRAL))
        return MapView(self.case, self.result.after, marks, caption="The network after the switching.")

    def _tables(self) -> Tables:
        tables = {
            "Switching order": presentation.order_table(self.case, self.result),
            **presentation.detail_tables(self.result),
        }
        if (self.result.generators["limit"] == "not dispatched").all():
            tables.pop("Generators", None)
        return tables

    def _long_tables(self) -> Tables:
        return flow_tables(self.result.after)

    def _charts(self) -> Charts:
        if not has_profile(self.result.after):
            return {}
        return {"Voltage profile": lambda: voltage_profile(self.case, self.result.after, self.result.before)}

    def _captions(self) -> dict[str, str]:
        return {"Switching order": presentation.order_sentence(self.result)} if self._is_safe() else {}


VIEW = ReconfigurationView
