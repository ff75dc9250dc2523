"""Presents the comparison of DG levels over the profiles."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import pandas as pd
import plotly.graph_objects as go

from distcore.network.model import BASE_KVA
from distcore.powerflow.flow import try_flow
from distcore.powerflow.result import PowerFlow
from distcore.results import palette
from distcore.results.charts import limit_line, xy_chart
from distcore.results.differences import Names, by_voltage
from distcore.results.findings import NOT_PRICED, Action, Card, Need, Risk, Sketch
from distcore.results.map_view import MapView
from distcore.results.sentences import Figure, duration, kilowatts, unrated_note
from distcore.results.view import Charts, ResultView, StudyView, Tables
from distcore.studies.dg import presentation as dg
from distcore.studies.dg.remedies import ASSUMPTIONS, CURTAILMENT, NO_REMEDY, REMEDIES, SWITCHING, TAP_CONTROL, VOLT_VAR
from distcore.studies.dg.result import RECONFIGURED, DgComparison
from distcore.studies.dg.yearly import DgYear
from distcore.studies.hosting import wording
from distcore.studies.hosting.headroom import already_broken
from distcore.studies.hosting.spread import HIGHEST_PENETRATION
from distcore.studies.hosting.steps import assumed_note
from distcore.words import counted, listed

_LOOKS = dict(
    zip(
        REMEDIES,
        zip((palette.NEUTRAL, *palette.FEEDERS), ("solid", "dash", "dot", "dash", "dot"), strict=False),
        strict=True,
    )
)
# By title: the column, its unit, and the factor that gives it.
_CURVES = {
    "Outside limits": ("violation_hours", "h", 1),
    "Losses": ("losses_kwh", "MWh", 1e-3),
    "Exported": ("exported_kwh", "MWh", 1e-3),
    "Curtailed": ("curtailed_kwh", "MWh", 1e-3),
    "Highest voltage": ("vmax_pu", "pu", 1),
}
FITS = "DG that fits"
_REMEDY_ACTIONS = {  # what to do, and what it takes
    TAP_CONTROL: ("Control the substations' taps by the feeders' voltages", "tap changers and voltage measurements"),
    VOLT_VAR: ("Require volt-var control of new generators", "inverters that absorb reactive power"),
    CURTAILMENT: ("Connect new generators with curtailment", "up to {:g} % of their energy"),
}


class DgYearView(StudyView[DgComparison]):
    is_at_own_operating_point = True

    @property
    def year(self) -> DgYear:
        assert self.result.year
        return self.result.year

    @cached_property
    def _fitting(self) -> dict[str, float]:
        """By remedy, rounded down so that the figure shown also fits."""
        return {remedy: math.floor(fits) if fits < math.inf else fits for remedy, fits in self.year.fits.items()}

    @cached_property
    def _gaining(self) -> list[str]:
        """The remedies with which more fits, the best first."""
        gaining = (remedy for remedy, fits in self._fitting.items() if fits > self._fitting[NO_REMEDY])
        return sorted(gaining, key=self._fitting.__getitem__, reverse=True)

    def _kw(self, penetration: float) -> float:
        return self.year.spread.ratings.real.sum() * BASE_KVA * penetration / 100

    def _name(self, remedy: str) -> str:
        return (
            f"curtailing {100 * self.year.curtailment:g} % of its energy" if remedy == CURTAILMENT else remedy.lower()
        )

    def _reach(self, remedy: str) -> str:
        return f"to {self._fitting[remedy]:,} %" if self._fitting[remedy] < math.inf else "past any level tried"

    def _remedy_sentence(self, most: int) -> str:
        if not self._gaining:
            studied = "" if len(self._fitting) == len(REMEDIES) else " that was studied"
            return f"No remedy{studied} takes it further." if len(self._fitting) > 1 else ""
        best, *others = self._gaining[:most]
        parts = [f"{self._name(best).capitalize()} takes it {self._reach(best)}"]
        parts += [f"{self._name(remedy)} {self._reach(remedy)}" for remedy in others]
        return f"{', '.join(parts)}."

    @property
    def _kind(self) -> str:
        return f"{'' if self.result.counts_own_generators else 'new '}{wording.kind_words(self.year.spread.steps)}"

    def _headline(self) -> str:
        if self.result.by_phase:
            return f"{self._phase_sentence()} On the balanced equivalent: {self._yearly_headline()}"
        return self._yearly_headline()

    def _yearly_headline(self) -> str:
        span = wording.span_words(self.year.spread.steps)
        if not (breach := self.result.first_breach):
            return f"No limit was found to restrict DG {span}."
        size = kilowatts(self._kw(breach.penetration))
        fits = f"Today {size} of {self._kind}DG fits {span}"
        fits += f", {self._fitting[NO_REMEDY]:,} % of peak demand"
        if self._fitting[NO_REMEDY] < 1 and already_broken(breach, self.result.internals.checked):
            fits = "No more DG fits today, since a limit is already broken"
        return f"{fits}. {self._remedy_sentence(len(REMEDIES))}".strip()

    def _phase_sentence(self) -> str:
        if not (found := self.result.by_phase):
            return ""
        steps = f"In the unbalanced flow of {counted(len(found.checked_steps), 'critical step')}"
        if not found.breach:
            return f"{steps}, no limit was found."
        fits, limit = wording.fitting_percent(found.breach), wording.breach_words(self.case, found.breach)
        return f"{steps}, {fits:,} % fits without a remedy, limited by {limit}."

    def _proof(self) -> str:
        result, steps = self.result, self.year.spread.steps
        breach = result.first_breach
        limit = f"Today's limit is {wording.breach_words(self.case, breach)}. " if breach else ""
        flow = wording.flow_words(self.case, result.flow_model)
        return f"{limit}By {flow} in {steps.in_words}; {duration(result.seconds)}."

    def _warnings(self) -> Sequence[str]:
        collapse = "Where the voltage collapses in some steps, those count as outside limits, and losses are left out."
        was_asked = {SWITCHING: not self.result.curve(operation=RECONFIGURED).empty}
        missed = [remedy.lower() for remedy in REMEDIES if remedy not in self._fitting and was_asked.get(remedy, True)]
        ended = f"The study ended before it reached {listed(missed)}. Raise its time limit to get the rest."
        return [
            wording.equivalent_warning(self.case, self.result.flow_model, "profiles"),
            unrated_note(self.case),
            *wording.profile_warnings(self.year.spread.steps),
            collapse if self.year.table["losses_kwh"].isna().any() else "",
            ended if missed else dg.stopped_warning(self.result),
        ]

    def _notes(self) -> Sequence[str]:
        result, steps = self.result, self.year.spread.steps
        unsearched = wording.unsearched_note(self.case) if SWITCHING not in self._fitting else ""
        as_given = " Hours and energies are with the existing generators as given." * (len(steps.unit_outputs) > 1)
        return [
            f"The added generation {wording.profile_words(steps)}. {dg.penetration_note(result)}",
            f"{wording.steps_note(steps)}{as_given} Each remedy is applied alone.",
            wording.checked_steps_note(result.by_phase.checked_steps, steps) if result.by_phase else "",
            wording.controls_note(steps.network),
            *(f"{remedy}: {ASSUMPTIONS[remedy]}" for remedy in self._fitting if remedy != NO_REMEDY),
            dg.switching_sentence(result),
            unsearched,
            wording.broken_today(result.internals.checked, result.first_breach),
        ]

    def _assumed(self) -> str:
        return f"{super()._assumed()} {assumed_note([self.year.spread.steps])}"

    def _figures(self) -> list[Figure]:
        labels = {remedy: f"{FITS} with {remedy.lower()}" for remedy in self._fitting} | {NO_REMEDY: FITS}
        return [
            Figure.plain(labels[remedy], fits, dg.OF_PEAK, False)
            if fits < math.inf
            else Figure.plain(labels[remedy], HIGHEST_PENETRATION, "{:,.0f} % or more".format, False)
            for remedy, fits in self._fitting.items()
        ]

    def _more_figures(self) -> list[Figure]:
        least = self.result.least_losses_penetration
        losses_mwh = None if least is None else self.year.curve()["losses_kwh"][least] / 1000
        return [
            Figure.plain("Lowest losses at", least, dg.OF_PEAK, None),
            Figure.plain("Losses there, over the profiles", losses_mwh, "{:,.1f} MWh".format),
        ]

    def _card(self) -> Card:
        result, steps = self.result, self.year.spread.steps
        if not (breach := result.first_breach):
            return Card("No limit", " ".join([self.headline, *self.warnings]))
        is_full = self._fitting[NO_REMEDY] < 1 and already_broken(breach, result.internals.checked) is not None
        fits = f"This much {self._kind}generation fits {wording.span_words(steps)}"
        fits += f", {self._fitting[NO_REMEDY]:,} % of peak demand{' (synthetic profiles)' if steps.assumed else ''}."
        if is_full:
            limit = wording.breach_words(self.case, breach)
            fits = f"No more generation fits. The limit is {limit}, which is broken already."
        sentences = filter(None, [fits, self._remedy_sentence(1), *self.warnings, self._phase_sentence()])
        return Card(kilowatts(0 if is_full else self._kw(breach.penetration)), " ".join(sentences), is_full)

    @cached_property
    def _limiting_step(self) -> int:
        return self.year.spread.limit(self.year.spread.steps.network.closed).step

    def _flow(self, level: float, step: int) -> PowerFlow | None:
        network = self.year.spread.snapshots([step])[0].at(level)
        flow = try_flow(network, network.closed)
        return PowerFlow(flow) if flow else None

    def flows(self) -> dict[str, PowerFlow | None]:
        """Each level without a remedy, in the step that limits DG."""
        return {f"{level:g} %": self._flow(level, self._limiting_step) for level in self.year.curve().index}

    @property
    def when(self) -> str:
        return wording.condition_words(*self.year.spread.steps.names(self._limiting_step))

    def difference_from(self, base: ResultView, names: Names) -> MapView | None:
        """Compare the voltages at the highest level that both have, each in the step that limits its DG."""
        if not isinstance(base, DgYearView) or not (levels := {*base.year.curve().index} & {*self.year.curve().index}):
            return None
        before, after = (view._flow(max(levels), view._limiting_step) for view in (base, self))
        lead = f"With DG at {max(levels):g} % of peak demand, each in the step that limits it. "
        return by_voltage(before, MapView(self.case, after), names, lead)

    def _actions(self) -> Iterator[Action]:
        """The remedy with which the most fits. Switching is left to the study that checks its order."""
        steps, fits = self.year.spread.steps, self.year.fits
        for remedy in [remedy for remedy in self._gaining if remedy != SWITCHING and fits[remedy] < math.inf][:1]:
            with_it, without = (kilowatts(self._kw(fits[each])) for each in (remedy, NO_REMEDY))
            what, cost = _REMEDY_ACTIONS[remedy]
            flow = wording.flow_words(self.case, self.result.flow_model)
            yield Action(
                Need.GENERATION,
                what,
                f"{with_it} of {self._kind}DG fits, up from {without}",
                f"{NOT_PRICED}: {cost.format(100 * self.year.curtailment)}",
                f"Checked by {flow} in {steps.in_words}. It is needed only to connect more than fits today.",
                f"{self._phase_sentence()} {self.caution}".strip(),
            )

    def _risks(self) -> Iterator[Risk]:
        if self.card.needs_attention:
            yield Risk(Need.GENERATION, self.card.sentence)

    def _sketch(self) -> Sketch | None:
        return Sketch.of("DG that fits, by remedy", (min(fits, HIGHEST_PENETRATION) for fits in self._fitting.values()))

    def _map(self) -> MapView:
        levels, breach = self.year.curve().index, self.result.first_breach
        level = min((level for level in levels if level > self.year.fits[NO_REMEDY]), default=levels.max())
        flow, by_loading = (
            self._flow(level, self._limiting_step),
            breach and breach.limit.endswith(("rating", "capacity")),
        )
        caption = f"DG at {level:g} % of peak demand, at {self.when}{'' if flow else ': voltage collapse'}."
        return MapView(self.case, flow, colour_by="Loading" if by_loading else "Voltage", caption=caption)

    def _tables(self) -> Tables:
        return {"Remedies": self._remedy_table(), "Levels": self._level_table()}

    def _remedy_table(self) -> pd.DataFrame:
        rows = []
        for remedy, fits in self.year.fits.items():
            limit = wording.breach_words(self.case, breach) if (breach := self.year.breaches.get(remedy)) else "nothing"
            if remedy == CURTAILMENT and fits < math.inf:
                limit = f"losing {100 * self.year.curtailment:g} % of the energy"
            figures = (self._fitting[remedy], self._kw(fits)) if fits < math.inf else (math.nan, math.nan)
            rows.append((remedy, *figures, limit))
        return pd.DataFrame(rows, columns=["remedy", "fitting_percent", "fitting_kw", "limited_by"])

    def _level_table(self) -> pd.DataFrame:
        table = self.year.table
        lost_kwh = table["curtailed_kwh"]
        return table[["penetration", "remedy"]].assign(
            level_violation_hours=table["violation_hours"],
            level_losses_mwh=table["losses_kwh"] / 1000,
            level_exported_mwh=table["exported_kwh"] / 1000,
            level_curtailed_mwh=lost_kwh / 1000,
            curtailed_share=(lost_kwh / table["available_kwh"]).where(table["available_kwh"] > 0),
            lowest_voltage_pu=table["vmin_pu"],
            highest_voltage_pu=table["vmax_pu"],
        )

    def _long_tables(self) -> Tables:
        if not self.year.switchings:
            return {}
        levels = self.year.curve().index
        open_lines = [", ".join(self.year.open_lines(level) or ()) for level in levels]
        return {"Switching of each level": pd.DataFrame({"penetration": levels, "open_lines": open_lines})}

    def _captions(self) -> dict[str, str]:
        span = self.year.spread.steps.year.span
        totals = f"Totals over {span}. Exported energy is what flows back through the substations."
        return {"Levels": totals} | {title: f"Over {span}." for title in self.charts if title != FITS}

    def _charts(self) -> Charts:
        return self.drawings(is_small=False)

    def drawings(self, is_small: bool) -> Charts:
        """Small ones go side by side, under one `legend`."""
        shown = (
            title for title, (name, *_) in _CURVES.items() if name == "violation_hours" or self.year.table[name].any()
        )
        curves: Charts = {title: functools.partial(self._curve_chart, title, is_small) for title in shown}
        return {FITS: functools.partial(self._fits_chart, is_small)} | curves

    @property
    def legend(self) -> list[tuple[str, str, str]]:
        return [(remedy, *_LOOKS[remedy]) for remedy in self._fitting]

    def _fits_chart(self, is_small: bool) -> go.Figure:
        traces = [
            {"type": "bar", "x": [remedy], "y": [min(fits, HIGHEST_PENETRATION)], "name": remedy}
            | {"marker": {"color": _LOOKS[remedy][0]}, "hovertemplate": "%{x}: %{y:,.0f} %<extra></extra>"}
            for remedy, fits in self._fitting.items()
        ]
        more = {"barmode": "stack", "showlegend": False, "xaxis": {"type": "category", "title": {"text": ""}}}
        return xy_chart(traces, "", f"{FITS} (% of peak)", 230 if is_small else 270, **more)

    def _curve_chart(self, title: str, is_small: bool) -> go.Figure:
        name, unit, factor = _CURVES[title]
        traces = [
            {"type": "scatter", "mode": "lines+markers", "name": remedy, "line": {"color": colour, "dash": dash}}
            | {"x": list(self.year.curve().index), "y": list(self.year.curve(remedy)[name] * factor)}
            for remedy, colour, dash in self.legend
        ]
        shapes = [limit_line(self.case.settings.vmax_pu, "Limit", font={"size": 11})] if unit == "pu" else []
        axis = {"title": {"text": f"{title} ({unit})"}, "hoverformat": ",.4~r"}
        axis["rangemode"] = "normal" if name in ("vmax_pu", "losses_kwh") else "nonnegative"
        more = {"shapes": shapes, "yaxis": axis, "hovermode": "x unified", "showlegend": not is_small}
        return xy_chart(traces, "Penetration (%)", title, 230 if is_small else 270, **more)
