"""Presents the comparison of DG levels."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from distcore.case.model import Case
from distcore.network.model import BASE_KVA
from distcore.network.snapshots import LIGHT_SHARE
from distcore.powerflow.result import PowerFlow
from distcore.results import palette
from distcore.results.charts import has_profile, overlaid_profiles
from distcore.results.differences import Names, by_voltage
from distcore.results.findings import SWITCHING, Action, Card, Need, Risk, Sketch
from distcore.results.map_view import MapView
from distcore.results.network_map import Shading, graded
from distcore.results.network_view import network_view_of
from distcore.results.sentences import Figure, broken_words, duration, kilowatts, percent, unrated_note
from distcore.results.view import Charts, ResultView, StudyView, Tables
from distcore.studies.dg import presentation as dg
from distcore.studies.dg.result import AS_SWITCHED, RECONFIGURED, DgComparison
from distcore.studies.dg.year_view import DgYearView
from distcore.studies.hosting import wording
from distcore.studies.hosting.conditions import FULL, LIGHT, PEAK, PRESENT
from distcore.studies.hosting.headroom import ACCEPTED_RISK, already_broken


class DgView(StudyView[DgComparison]):
    is_at_own_operating_point = True

    def __new__(cls, case: Case, result: DgComparison, options: Mapping[str, Any] | None = None) -> Any:
        """A comparison over the profiles has a view of its own."""
        return DgYearView(case, result, options) if result.year else super().__new__(cls)

    @property
    def condition(self) -> str:
        """The demand at which DG is limited, which the map shows."""
        return self.result.first_breach.condition if self.result.first_breach else LIGHT

    def flows(self, condition: str, operation: str = AS_SWITCHED) -> dict[str, PowerFlow | None]:
        return {f"{level:g} %": self.result.flow(level, condition, operation) for level in self.result.curve().index}

    def difference_from(self, base: ResultView, names: Names) -> MapView | None:
        """Compare the voltages at the highest DG level that both results have."""
        if not isinstance(base, DgView):
            return None
        if not (levels := set(base.result.curve().index) & set(self.result.curve().index)):
            return None
        shared = base.condition if base.condition in set(self.result.table["condition"]) else PEAK
        before, after = (view.result.flow(max(levels), shared) for view in (base, self))
        lead = f"{shared}, with DG at {max(levels):g} % of peak demand. "
        return by_voltage(before, MapView(self.case, after), names, lead)

    def _headline(self) -> str:
        result = self.result
        least, breach, further = result.least_losses_penetration, result.first_breach, result.reconfigured_breach
        top = f"{result.table['penetration'].max():g} %"
        span = "Peak" if result.yearly_losses_kwh is None else "Yearly"
        losses = "No level has a power flow."
        if least is not None:
            losses = f"{span} losses are lowest at {least:g} % penetration."
        if not breach:
            is_broken = any(condition.is_broken_today for condition in result.internals.checked)
            return f"{losses} DG breaks no {'further limit' if is_broken else 'limit'} up to {top}."
        limit = wording.breach_words(self.case, breach)
        sentence = f"{losses} DG is limited to {wording.fitting_percent(breach)} % by {limit}"
        if result.curve(operation=RECONFIGURED).empty:
            return f"{sentence}."
        if further and wording.fitting_percent(further) <= wording.fitting_percent(breach):
            return f"{sentence}; no switching was found that takes it further."
        reach = f"to {wording.fitting_percent(further)} %" if further else f"past {top}"
        return f"{sentence}; reconfiguration takes it {reach}."

    def _proof(self) -> str:
        flow, where = wording.flow_words(self.case, self.result.flow_model), ""
        if self.result.flow_model == "unbalanced":
            where = " on the balanced equivalent"
        return f"All by {flow}; switchings are searched{where}, not proved; {duration(self.result.seconds)}."

    def _warnings(self) -> Sequence[str]:
        equivalent = wording.equivalent_warning(self.case, self.result.flow_model, "random placements")
        reliance = wording.reliance_warnings(self.result.internals.checked)
        return [dg.stopped_warning(self.result), equivalent, unrated_note(self.case), *reliance]

    def _notes(self) -> Sequence[str]:
        result, checked = self.result, self.result.internals.checked
        notes = [dg.switching_sentence(result), dg.penetration_note(result), wording.controls_note(checked[0].network)]
        if states := wording.generator_states_words(checked):
            is_raised = result.internals.tabulated[LIGHT].generators == FULL
            raised = ", except at light demand, where they are at full output" if is_raised else ""
            notes.append(f"The DG that fits was also checked with the existing generators {states}.")
            notes.append(f"In the curves, those generators have the output that the case gives{raised}.")
        if result.curve(operation=RECONFIGURED).empty:
            notes.append(wording.unsearched_note(self.case))
        else:
            notes.append("Each point of the Reconfigured curves has its own switching, which may hold only there.")
        if dg.is_random(result):
            notes.append(f"Figures are medians, and up to {100 * ACCEPTED_RISK:g} % of placements may break a limit.")
        return [*notes, wording.broken_today(checked, result.first_breach)]

    def _figures(self) -> list[Figure]:
        result, losses = self.result, self.result.curve()["losses_kw"]
        breaches = {"DG that fits": result.first_breach}
        if not result.curve(operation=RECONFIGURED).empty:
            breaches["DG that fits with switching"] = result.reconfigured_breach
        figures = [
            Figure.plain(label, wording.fitting_percent(breach), dg.OF_PEAK, False)
            if breach
            else Figure.plain(label, losses.index.max(), "{:,.0f} % or more".format, False)
            for label, breach in breaches.items()
        ]
        least = result.least_losses_penetration
        return [
            *figures,
            Figure.plain("Lowest losses at", least, dg.OF_PEAK, None),
            Figure.plain("Peak losses there", None if least is None else losses[least], kilowatts),
        ]

    def _card(self) -> Card:
        breach, peak_kw = self.result.first_breach, self.result.internals.tabulated[PEAK].added[0].real.sum() * BASE_KVA
        level = breach.penetration if breach else self.result.table["penetration"].max()
        fits = f"This much {'' if self.result.counts_own_generators else 'new '}generation fits"
        fits += f", {math.floor(level):,} % of peak demand"
        if len(self.result.internals.tabulated[PEAK].added) > 1:
            fits += f", in {100 - 100 * ACCEPTED_RISK:g} % of the random placements"
        fits += ", by unbalanced power flow" if self.result.flow_model == "unbalanced" else ""
        if not breach:
            sentences = [f"{fits}. No higher level was tried.", *self.warnings]
            return Card(f"{kilowatts(peak_kw * level / 100)} or more", " ".join(sentences))
        limit = wording.breach_words(self.case, breach)
        if level < 1 and already_broken(breach, self.result.internals.checked):
            return Card(
                kilowatts(0),
                " ".join([f"No more generation fits. The limit is {limit}, which is broken already.", *self.warnings]),
                True,
            )
        return Card(kilowatts(peak_kw * level / 100), " ".join([f"{fits}. The limit is {limit}.", *self.warnings]))

    def _actions(self) -> Iterator[Action]:
        breach, further = self.result.first_breach, self.result.reconfigured_breach
        curve = self.result.curve(operation=RECONFIGURED)
        if not breach or curve.empty or not self.is_complete:
            return
        today = wording.fitting_percent(breach)
        switched = wording.fitting_percent(further) if further else math.floor(curve.index.max())
        if switched > today:
            yield Action(
                Need.GENERATION,
                "Switch the network for more generation",
                f"DG of {switched} % of peak demand fits, up from {today} %",
                "Switching; no investment",
                "It is needed only once that much is connected. The switching is searched, and has no checked order.",
                self.caution,
                SWITCHING,
                is_checked=False,
            )

    def _risks(self) -> Iterator[Risk]:
        """A generator that can be dispatched need not run at full output, so that state proves nothing."""
        states = (PRESENT,) if self.case.table("generators")["dispatchable"].any() else (PRESENT, FULL)
        is_fine_at_peak = not network_view_of(self.case).risks
        for each in self.result.internals.checked:
            if is_fine_at_peak and each.name == LIGHT and each.generators in states and each.is_broken_today:
                broken = f"At {wording.condition_words(LIGHT, each.generators)}, {broken_words(each.today)}."
                share = percent(self.options.get("light_demand", LIGHT_SHARE))
                yield Risk(
                    Need.LIMITS,
                    f"{broken} That demand is taken as {share} of the peak.",
                    exception="not at light demand",
                )
                break
        if self.card.needs_attention:
            yield Risk(Need.GENERATION, self.card.sentence)

    def _sketch(self) -> Sketch | None:
        losses_kw, breach = self.result.curve()["losses_kw"], self.result.first_breach
        return Sketch.of(
            "Losses, by DG level", losses_kw, losses_kw.index > (breach.penetration if breach else math.inf)
        )

    def _map(self) -> MapView:
        levels, breach = self.result.curve().index, self.result.first_breach
        level = min((level for level in levels if breach and level > breach.penetration), default=levels.max())
        generators = breach.generators if breach else self.result.internals.tabulated[LIGHT].generators
        flow = self.result.flow(level, self.condition, generators=generators)
        by_loading = breach and breach.limit.endswith(("rating", "capacity"))
        state = wording.condition_words(self.condition, generators)
        caption = f"DG at {level:g} % of peak demand, at {state}{'' if flow else ': voltage collapse'}."
        # Within the limits all voltages would share one colour, so show their rise instead.
        if flow and not breach and (without_dg := self.result.flow(0, self.condition)):
            rise = (100 * (flow.buses["voltage_pu"] - without_dg.buses["voltage_pu"])).dropna()
            shading = Shading("bus", graded(rise, "%", palette.SEVERITY))
            return MapView(self.case, flow, shading=shading, caption=f"{caption} Colours show the voltage rise.")
        return MapView(self.case, flow, colour_by="Loading" if by_loading else "Voltage", caption=caption)

    def _tables(self) -> Tables:
        return {"Levels": dg.figure_table(self.result)}

    def _curves(self) -> dict[str, tuple[str, str]]:
        """By chart title: the column, and the demand that is most critical for it."""
        titles = dg.curve_titles(self.result)
        return {title: (name, PEAK if name in ("losses_kw", "vmin_pu") else self.condition) for name, title in titles}

    def _charts(self) -> Charts:
        curves: Charts = {
            title: functools.partial(dg.curve_chart, self.case, self.result, condition, name)
            for title, (name, condition) in self._curves().items()
        }
        if not any(has_profile(self.result.flow(level, self.condition)) for level in self.result.curve().index):
            return curves
        return curves | {"Voltage profiles": lambda: overlaid_profiles(self.case, self.flows(self.condition))}

    def _captions(self) -> dict[str, str]:
        conditions = {title: condition for title, (_, condition) in self._curves().items()}
        return {title: f"{conditions.get(title, self.condition)}." for title in self.charts}


VIEW = DgView
