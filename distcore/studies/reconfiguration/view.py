"""Presents a reconfiguration."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

from distcore.case.model import Case
from distcore.case.phases import is_three_phase
from distcore.case.profiles import has_profiles
from distcore.optimization.progress import Progress
from distcore.powerflow.limits import worst_of_each_kind
from distcore.powerflow.result import flow_of
from distcore.powerflow.settled_case import case_in_state
from distcore.results import palette
from distcore.results.charts import has_profile, voltage_profile
from distcore.results.findings import INVESTMENT, NOT_PRICED, SWITCHING, Action, Card, Need, Sketch
from distcore.results.network import flow_tables, open_today
from distcore.results.network_map import Mark, change_marks
from distcore.results.phases import locked_taps_warning
from distcore.results.sentences import (
    Figure,
    assumptions,
    bound_sentence,
    checking_flow,
    duration,
    energy,
    gap_percent,
    kilowatts,
    per_unit,
    percent,
    unproved_by_phase,
    whole,
)
from distcore.results.view import Charts, MapView, StudyView, Tables, best_so_far
from distcore.studies.reconfiguration import presentation
from distcore.studies.reconfiguration.result import Reconfiguration, YearFigures, year_behind
from distcore.studies.reconfiguration.short_plan import short_plan
from distcore.studies.reconfiguration.wording import (
    corrected_problem,
    interruption_warning,
    levels_sentence,
    order_sentence,
    output_change_words,
    switching_saving_kw,
)
from distcore.studies.reliability.presentation import n_1_sentence
from distcore.words import capitalized, counted, listed

_LEAST_SAVING = 0.005  # of the losses; less is not worth sending a crew
_CRITICAL_STEPS = (
    "The peak demand comes first. The others have the extreme voltages and loadings, today or after the switching."
)
_BALANCED_YEAR = (
    "Energy and costs over the profiles come from the balanced equivalent. The limits were checked by phase at the "
    "critical times only, which the equivalent chose. Voltages, loadings and the map come from those checks."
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

    @property
    def _period(self) -> str:
        """Of an energy or its cost."""
        return "a year" if not self._year or self._year.year.is_year else f"in {self._year.year.span}"

    def _losses_words(self, mean_kw: float) -> str:
        return energy(mean_kw * self.result.loss_hours) if self._year else kilowatts(mean_kw)

    @staticmethod
    def progress_words(case: Case, progress: Progress) -> tuple[str, str]:
        return best_so_far(progress, "switching within the limits", lambda kw: f"{kilowatts(kw)} of losses")

    def _headline(self) -> str:
        return f"{self._advice()} {self._basis()}"

    def _basis(self) -> str:
        if self._year:
            year = self._year.year
            flow = ", in the balanced equivalent" * self._is_year_balanced
            return f"Based on {year.span} of {'assumed ' if year.assumed else ''}profiles{flow}."
        return "Based on peak demand." if self.case.table("levels").empty else "Based on the load levels."

    def _advice(self) -> str:
        result = self.result
        actions = [f"operate {counted(result.operations, 'switch')}"] if result.operations else []
        actions += ["redispatch the generators"] if any(step.action == "dispatch" for step in result.steps) else []
        action = " and ".join(actions)
        if result.status == "infeasible":
            return f"The nearest to an answer: {action or 'leave the switches as they are'}."
        if action:
            return f"{action.capitalize()} {self._purpose()}"
        if result.status != "optimal":
            return "Leave the switches as they are: nothing better was found."
        restricted = f" that {listed(result.restrictions)}" if result.restrictions else ""
        return f"Leave the switches as they are: today's state is the best{restricted}."

    def _purpose(self) -> str:
        """The rest of the headline: what the switching achieves."""
        result = self.result
        before, before_kw, losses = result.before, result.losses_before_kw, self._losses_words(result.losses_kw)
        change = output_change_words(result)
        unpriced = f" For that, {change}, which is not priced here." if change else ""
        if before is None or before_kw is None:
            return f"to bring the network out of voltage collapse, with {losses} of losses.{unpriced}"
        if before.unserved_kw:  # today's losses are low only because of that, so no saving is given
            return f"to feed {kilowatts(before.unserved_kw)} that is without supply, with {losses} of losses.{unpriced}"
        corrects, noise_kw = corrected_problem(result, before), 1e-6 * before_kw
        if change:
            switching_kw = switching_saving_kw(result) or 0.0
            value = self.money(self._yearly_cost(switching_kw))
            by_itself = (
                f"{self._losses_words(switching_kw)}, worth {value} {self._period}"
                if switching_kw > noise_kw
                else "nothing"
            )
            purpose = f"to {corrects}, with losses of" if corrects else "for losses of"
            return (
                f"{purpose} {losses} in place of {self._losses_words(before_kw)}.{unpriced} "
                f"Switching and reactive output alone save {by_itself}."
            )
        saving_kw = before_kw - result.losses_kw
        worth = self.money(abs(self._yearly_cost(saving_kw)))
        if saving_kw > noise_kw:
            also = f", and to {corrects}" if corrects else ""
            return f"to cut losses by {percent(saving_kw / before_kw)}, worth {worth} {self._period}{also}."
        has_unsupplied = result.after.buses["voltage_pu"].isna().any()
        purpose = corrects or ("disconnect unused buses" if has_unsupplied else "feed every bus")
        rise = f"rise by {self._losses_words(-saving_kw)}, or {worth} {self._period}"
        return f"to {purpose}. Losses {rise if saving_kw < -noise_kw else 'stay the same'}."

    def _yearly_cost(self, losses_kw: float) -> float:
        return losses_kw * self.result.loss_hours * self.case.settings.energy_price_per_kwh

    def _proof(self) -> str:
        result = self.result
        checked = f"Checked by {checking_flow(self.case)}{self._when_by_phase()}; {duration(result.seconds)}."
        if result.status == "infeasible":
            return f"This switching does not keep all limits. {checked}"
        limits = "breaks no limit further than today" if result.allows_existing else "keeps the limits"
        limits += " in every step" if self._year else ""
        limits += " with the generators on and off" if result.is_without_dg else ""
        within = f"that {listed([*result.restrictions, limits])}"
        if is_three_phase(self.case):
            covered = f"Proved optimal: every radial switching was covered, and none {within} loses less."
            return f"{covered if result.status == 'optimal' else unproved_by_phase('a better switching')} {checked}"
        least = f"{math.floor(100 * (result.bound_kw or 0)) / 100:,.2f} kW"
        if self._year:  # in the unit of the losses beside it, and rounded down to the last digit shown
            bound_kwh = result.bound_kwh or 0
            least = f"{bound_kwh // 100 / 10:,.1f} MWh" if bound_kwh >= 1e4 else f"{math.floor(bound_kwh):,} kWh"
        floor = f"no switching {within} loses less than {least}"
        return f"{bound_sentence(result.status == 'optimal', result.gap, floor, 'a better switching')} {checked}"

    @property
    def _is_year_balanced(self) -> bool:
        """Then the sums over the profiles are the equivalent's, and only the critical times were checked by phase."""
        return bool(self._year) and is_three_phase(self.case)

    def _when_by_phase(self) -> str:
        return f", only at {listed(self.result.levels.index, 12)}" if self._is_year_balanced else ""

    def _warnings(self) -> Sequence[str]:
        broken = self.result.violations
        verb = "It still breaks {}, no further than today" if self.has_answer else "It breaks {}"
        still = f"{verb.format(counted(len(broken), 'limit'))}: {listed(broken, 2)}." if broken else ""
        if broken and self._year and not self._is_year_balanced:
            hours = counted(math.ceil(self._year.after.violation_hours), "hour")
            verb = (
                f"It still breaks limits for {hours}, no further than today"
                if self.has_answer
                else f"It breaks limits for {hours}"
            )
            still = f"{verb}: {listed(worst_of_each_kind(sorted(broken, key=presentation.worst_first)))}."
        relies = presentation.without_dg_warning(self.result) if self.has_answer else ""
        unsafe = "" if self._is_safe() else order_sentence(self.result)
        unsafe = f"{unsafe} {locked_taps_warning(self.result.after)}".strip()
        n_1 = self._n_1(is_met=False)
        interrupts = interruption_warning(self.case, self.result)
        return [still, unsafe, self._at_light_demand, relies, interrupts, self._transformers_out(), n_1]

    @cached_property
    def _at_light_demand(self) -> str:
        return presentation.light_demand_warning(self.case, self.result) if self.has_answer else ""

    def _n_1(self, is_met: bool) -> str:
        """The sentence on the criterion, if it has this outcome."""
        if not (found := self.result.n_1) or bool(found.is_met) != is_met:
            return ""
        advice = " The search does not aim for N-1; the reliability study says whether today's switching meets it."
        return n_1_sentence(found, "The network with this switching") + advice * (not is_met)

    def _criteria(self) -> Sequence[str]:
        return [*super()._criteria(), self._n_1(is_met=True)]

    def _transformers_out(self) -> str:
        transformers = set(self.case.table("transformers")["transformer"])
        opened = [step.line for step in self.result.steps if step.action == "open" and step.line in transformers]
        advice = "Lock a transformer that must stay in service as a reserve."
        return f"It takes {listed(opened)} out of service. {advice}" if opened else ""

    def _is_safe(self) -> bool:
        return all(step.safe for step in self.result.steps)

    def _notes(self) -> Sequence[str]:
        return [*self.result.notes, _BALANCED_YEAR if self._is_year_balanced else levels_sentence(self.result)]

    def _assumed(self) -> str:
        yearly = ["loss_factor"] if self.case.table("levels").empty and not self._year else []
        settings = assumptions(self.case, "vmin_pu", "vmax_pu", "energy_price_per_kwh", *yearly, "currency")
        return f"{self._year.year.assumed_note} {settings}" if self._year else settings

    def _figures(self) -> list[Figure]:
        result = self.result
        before, after, before_kw = result.before, result.after, result.losses_before_kw
        priced_kw = before_kw, result.losses_at_todays_output_kw
        costs = [None if kw is None else self._yearly_cost(kw) for kw in priced_kw]
        cost_label = "Yearly cost of losses" if self._period == "a year" else f"Cost of losses {self._period}"
        cost_label += " at today's output" if output_change_words(result) else ""
        voltage_today = before.lowest_voltage_pu if before else None
        if self._year:
            return self._year_figures(self._year, Figure(cost_label, costs[0], costs[1], self.money))
        figures = [
            Figure("Mean losses" if len(result.levels) > 1 else "Losses", before_kw, result.losses_kw, kilowatts),
            Figure(cost_label, costs[0], costs[1], self.money),
            Figure("Lowest voltage", voltage_today, after.lowest_voltage_pu, per_unit, lower_is_better=False),
        ]
        if result.curtailed_kw >= 0.005:
            figures.append(Figure.plain("Active output curtailed", result.curtailed_kw, kilowatts))
        if after.highest_loading is not None:
            loading_today = before.highest_loading if before else None
            return [*figures, Figure("Highest loading", loading_today, after.highest_loading, percent)]
        amperes = [float(f.lines["current_a"].to_numpy().max(initial=0)) if f else None for f in (before, after)]
        return [*figures, Figure("Highest current (no ratings given)", amperes[0], amperes[1], "{:,.0f} A".format)]

    def _year_figures(self, year: YearFigures, cost: Figure) -> list[Figure]:
        """Each is the sum or the worst over all steps."""
        result, before, after = self.result, year.before, year.after
        before_kwh = before.losses_kw * result.loss_hours if before else None
        if self._is_year_balanced:
            levels = result.levels
            return [
                Figure(f"Losses {self._period}, balanced", before_kwh, result.losses_kwh, energy),
                cost._replace(label=f"{cost.label}, balanced"),
                Figure.plain("Lowest voltage, by phase", levels["lowest_voltage_pu"].min(), per_unit, False),
                Figure.plain(
                    "Highest loading, by phase", max(levels["highest_loading"].dropna(), default=None), percent
                ),
            ]
        figures = [
            Figure(
                "Yearly losses" if year.year.is_year else f"Losses {self._period}",
                before_kwh,
                result.losses_kwh,
                energy,
            ),
            cost,
            Figure(
                "Lowest voltage", before.lowest_voltage_pu if before else None, after.lowest_voltage_pu, per_unit, False
            ),
            Figure(
                "Highest loading", before.highest_loading if before else None, after.highest_loading or None, percent
            ),
        ]
        if result.curtailed_kw >= 0.005:
            figures.append(Figure.plain("Energy curtailed", result.curtailed_kw * result.loss_hours, energy))
        if after.violation_hours or (before and before.violation_hours):
            figures.append(
                Figure("Hours outside limits", before.violation_hours if before else None, after.violation_hours, whole)
            )
        return figures

    def _more_figures(self) -> list[Figure]:
        return [
            Figure.plain("Switching operations", self.result.operations, whole),
            Figure.plain("Gap", self.result.gap, gap_percent),
        ]

    def _card(self) -> Card:
        result, today_kw = self.result, presentation.comparable_losses_kw(self.result)
        if not self.has_answer:
            return Card("No answer", "No switching was found that keeps all limits.", True)
        warning = f" {self.warnings[0]}" if self.warnings else ""
        if not result.steps:
            return Card("No change", self.headline + warning, bool(warning))
        operations = counted(result.operations, "operation")
        if today_kw is None or today_kw - result.losses_kw <= 1e-6 * today_kw or output_change_words(result):
            return Card(operations if result.operations else "Redispatch", self.headline + warning, True)
        saving_kw = today_kw - result.losses_kw
        means = [f"operating {counted(result.operations, 'switch')}"] if result.operations else []
        means += ["redispatching the generators"] if any(step.action == "dispatch" for step in result.steps) else []
        priced = " The energy price is assumed." if "energy_price_per_kwh" in self.case.settings.assumed else ""
        fall = f"losses fall by {percent(saving_kw / today_kw)}, or {self._losses_words(saving_kw)}"
        worth = self.money(self._yearly_cost(saving_kw))
        return Card(
            f"{worth} {self._period}",
            f"Saved by {listed(means)}: {fall}. {self._basis()}{priced}{warning}",
            bool(warning),
        )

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
        whole = f"the best plan found, which takes {self.result.operations}"
        if today_kw is None or today_kw <= self.result.losses_kw or short.losses_kw < self.result.losses_kw:
            return f"These {short.operations} operations keep the same limits as {whole}."
        share = percent((today_kw - short.losses_kw) / (today_kw - self.result.losses_kw))
        return f"These {short.operations} operations give {share} of the saving of {whole}."

    def _actions(self) -> Iterator[Action]:
        result, chosen = self.result, self.short or self
        table = presentation.SHORT_PLAN if self.short else "Switching order"
        is_broken = result.breaks_limits_today or not result.before or result.before.unserved_kw
        if is_broken and (not self.has_answer or result.violations):
            basis = f"No switching was found that {listed([*result.restrictions, 'feeds all within the limits'])}."
            cost = f"{NOT_PRICED}: it needs an investment plan"
            gain = "All demand supplied within the limits"
            basis = "The switching was allowed to leave broken limits as they are." if self.has_answer else basis
            is_held_back = self.options.get("locked") or self.options.get("max_operations") is not None
            works = "a reinforcement" if result.violations else "a connection for the demand without supply"
            what = f"Allow more switching, or plan {works}" if is_held_back else f"Plan {works}"
            yield Action(Need.LIMITS, what, gain, cost, basis, kind=INVESTMENT, is_checked=False)
        is_usable = self.has_answer or not result.violations  # then it only lacks a line to some buses
        if is_usable and result.steps and (action := chosen._own_action(table)):
            yield action._replace(basis=f"{self.short_sentence()} {action.basis}".strip())

    def _own_action(self, table: str) -> Action | None:
        """None if the switching mends nothing, and saves too little or at the price of a limit."""
        result, before = self.result, self.result.before
        fed_kw = round(before.unserved_kw - result.after.unserved_kw, 6) if before else 0
        saving_kw = switching_saving_kw(result) if before and not fed_kw else None
        gains, value = [], self._yearly_cost(saving_kw or 0)
        if not before or fed_kw > 0:
            gains.append(f"feeds {kilowatts(fed_kw)} more" if before else "ends the voltage collapse")
        if before and result.breaks_limits_today and not result.violations:
            gains.append(f"keeps all limits{' at peak demand' * bool(self._at_light_demand)}")
        need = Need.LIMITS if gains else Need.SAVING
        if saving_kw and result.losses_before_kw and saving_kw >= _LEAST_SAVING * result.losses_before_kw:
            worth = self.money(value) if value >= 0.5 else energy(saving_kw * result.loss_hours)
            gains.append(f"{worth} {self._period}: losses fall by {percent(saving_kw / result.losses_before_kw)}")
        if not gains or (need == Need.SAVING and self._at_light_demand):
            return None
        costs = [counted(result.operations, "operation")] * bool(result.operations)
        costs += ["new set points" if costs else "New set points"] * any(
            step.action == "dispatch" for step in result.steps
        )
        costs += [f"{self.money(-value)} {self._period} in more losses"] * (value <= -0.5)
        change = output_change_words(result)
        price = " The energy price is assumed." * ("energy_price_per_kwh" in self.case.settings.assumed and value > 0)
        n_1 = "It was not checked against the N-1 criterion." * (self.case.settings.n_1 != "none" and not result.n_1)
        hours = "It was not checked over the profiles." * (has_profiles(self.case) and not self._year)
        holds = {
            Need.LIMITS: self.has_answer and not result.violations,
            Need.CRITERION: result.n_1 and result.n_1.is_met,
        }
        gains += ["N-1 is met with it"] * bool(holds[Need.CRITERION])
        parallels = " Check that the protection allows its brief parallels." * any(not s.radial for s in result.steps)
        gain, steps = "; ".join(gains), presentation.steps_in_words(result, table)
        return Action(
            need,
            steps if self._is_safe() else f"Only at a lighter load, {steps[0].lower()}{steps[1:]}",
            capitalized(gain),
            f"{listed(costs)}; {f'{change}, which is not priced' if change else 'no investment'}",
            f"{'Each step' if self._is_safe() else 'The final state'} was checked by {checking_flow(self.case)}. "
            f"{self._basis()}{price}{parallels}",
            " ".join(filter(None, [*self.warnings, n_1, hours])),
            SWITCHING,
            value=max(value, 0),
            meets=tuple(each for each, is_met in holds.items() if is_met and self._is_safe()),
            fails_n_1=bool(result.n_1 and result.n_1.failed),
        )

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
        tables = {
            "Switching order": presentation.order_table(self.case, self.result),
            **({presentation.SHORT_PLAN: presentation.order_table(self.case, self.short.result)} if self.short else {}),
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
        captions = {"Switching order": order_sentence(self.result)} if self._is_safe() else {}
        if short := self.short:
            sentences = [short.headline, self.short_sentence(), order_sentence(short.result), *short.warnings]
            captions[presentation.SHORT_PLAN] = " ".join(sentences)
        return captions | ({presentation.CRITICAL_STEPS: _CRITICAL_STEPS} if self._year else {})


VIEW = ReconfigurationView
