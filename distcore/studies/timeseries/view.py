"""Presents a time series."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from distcore.case.profiles import FOLLOWERS, profile_warnings, profiles_of
from distcore.errors import NoAnswerError
from distcore.network.model import BASE_KVA
from distcore.powerflow.control_states import REVERSED
from distcore.results.findings import Card, Need, Risk, Sketch
from distcore.results.map_view import MapView
from distcore.results.sentences import Figure, duration, energy, kilowatts, limits_sentence, per_unit, percent, whole
from distcore.results.tables import problem_words
from distcore.results.view import Charts, StudyView, Tables
from distcore.studies.timeseries.charts import MEASURES, duration_curves, heat_map
from distcore.studies.timeseries.result import TimeSeries
from distcore.words import counted, counted_names, listed, named, uncapitalized

HEAT_MAP = "Day by hour"
_MAX_STEP_ROWS = 36_000  # of a download


def _hours(hours: float) -> str:
    return f"{round(hours, 2):,.10g} h"


class TimeSeriesView(StudyView[TimeSeries]):
    is_at_own_operating_point = True

    @property
    def has_answer(self) -> bool:
        return not len(self.result._collapsed)

    @cached_property
    def _by_step(self) -> pd.DataFrame:
        return self.result.by_step

    @cached_property
    def measures(self) -> list[str]:
        """Those that the heat map can show. The first is that of the limit which is broken for the longest."""
        kind = next(iter(self.result.violations["kind"]), "low_voltage")
        first = {"low_voltage": "Lowest voltage", "high_voltage": "Highest voltage"}.get(kind, "Highest loading")
        known = self._by_step.columns[self._by_step.notna().any()]
        return [name for name in dict.fromkeys([first, *MEASURES]) if MEASURES[name].column in known]

    def worst_step(self, measure: str) -> int:
        values = self._by_step[MEASURES[measure].column].to_numpy()
        return int(np.nanargmin(values) if MEASURES[measure].is_low_worse else np.nanargmax(values))

    def heat_map(self, measure: str, chosen: int | None = None, height: int = 380) -> go.Figure:
        values = self._by_step[MEASURES[measure].column].to_numpy()
        return heat_map(self.result._year, values, MEASURES[measure], chosen, height)

    def map_at(self, step: int, measure: str) -> MapView:
        label = self.result._year.label(step)
        try:
            flow = self.result.flow_at(step)
        except NoAnswerError:
            return MapView(self.case, None, caption=f"At {label} the voltage collapses.")
        row = self._by_step.iloc[step]
        caption = f"At {label}: demand {kilowatts(row['p_kw'])}, generation {kilowatts(row['output_kw'])}. "
        is_voltage = "voltage" in measure.lower() or flow.highest_loading is None
        return MapView(
            self.case, flow, colour_by="Voltage" if is_voltage else "Loading", caption=caption + limits_sentence(flow)
        )

    def _limits_sentence(self) -> str:
        result = self.result
        if result.violations.empty and self.has_answer:
            if hours := result.carried_violation_hours:
                return f"Limits are broken for {_hours(hours)} if taps and capacitors carry on from step to step."
            return (
                "All limits are kept in every step."
                if not result.unserved_kwh
                else "The supplied part keeps all limits."
            )
        sentence = f"Limits are broken for {_hours(result.violation_hours)}"
        for worst in result.violations.head(1).itertuples():
            problem, _, noun = problem_words(worst.kind, worst.worst <= 1).lower().rpartition(" ")
            sentence += f". The most frequent cause is {problem} {named(noun, worst.element)}"
        return f"{sentence}."

    def _losses_words(self) -> str:
        result = self.result
        fed_kwh = result.supplied_kwh + result.exported_kwh + result.generated_kwh
        is_usual = fed_kwh > result.losses_kwh and result.demand_kwh > 0
        return energy(result.losses_kwh) + (
            f" ({percent(result.losses_kwh / fed_kwh)} of the energy fed in)" if is_usual else ""
        )

    @property
    def _span(self) -> str:
        year, whole = self.result._year, profiles_of(self.case)
        if len(year) < self.result._asked_steps:
            return f"the first {year.span}"
        return year.span + " around the peak" * bool(whole and len(year) < len(whole))

    @property
    def _stopped_sentence(self) -> str:
        result = self.result
        steps = f"Stopped after {result.steps:,} of {result._asked_steps:,} steps. The others may break other limits."
        operations = "It was stopped before the operations of the voltage controls were counted."
        return f"{steps * (result.steps < result._asked_steps)} {operations * (result._carried is None)}".strip()

    def _headline(self) -> str:
        year = self.result._year
        basis = f"In {self._span}{' of assumed profiles' if year.assumed else ''}"
        return f"{basis}, the network loses {self._losses_words()}. {self._limits_sentence()}"

    def _proof(self) -> str:
        result, year = self.result, self.result._year
        controls = (
            ", with the voltage controls acting" if result._flows.network.controls or len(result.controls) else ""
        )
        steps = f"{year.steps_in_words} from {year.label(0)}"
        flow = "unbalanced power flow, phase by phase," if result._by_phase else "AC power flow"
        return f"An {flow} for each of {steps}{controls}; {duration(result.seconds)}."

    def _warnings(self) -> Sequence[str]:
        result, controls, carried_hours = self.result, self.result.controls, self.result.carried_violation_hours or 0
        collapsed = f"The voltage collapses in {counted(len(result._collapsed), 'step')}. The energies leave those out."
        # A capacitor that is fully on or off is as it should be.
        controls = controls.assign(hours_at_limit=controls["hours_at_limit"] * (controls["kind"] == "tap_changer"))
        carried = (
            f"With taps and capacitors carried on from step to step, limits are broken for "
            f"{_hours(carried_hours)}. A narrower band, or more margin, would remove the difference."
        )
        troubles = (
            f"{words}: {listed(found['element'] + ' for ' + found[column].map(_hours), 3)}."
            for column, words in (("hours_at_limit", "Controls run out of range"), ("hours_hunting", "Controls hunt"))
            if len(found := controls[controls[column] > 0])
        )
        return [
            "" if self.has_answer else collapsed,
            self._stopped_sentence,
            result._year.assumed_note,
            *profile_warnings(self.case),
            f"Buses without supply lack {energy(result.unserved_kwh)}." if result.unserved_kwh else "",
            carried if carried_hours > result.violation_hours else "",
            *troubles,
            self._reversed_sentence(),
        ]

    def _reversed_sentence(self) -> str:
        if not (self.result.tap_operations and self.has_answer):
            return ""
        controls = self.result.flow_at(0).controls
        names = listed(controls["element"][controls["state"] == REVERSED], 3)
        return names and f"The tap of {names} is taken to be locked, because it is fed from the side that it regulates."

    def _notes(self) -> Sequence[str]:
        year, notes = self.result._year, []
        if self._span.endswith("peak"):
            notes.append("The other days were not solved, and may break other limits. Clear the days to solve all.")
        elif not year.is_year and self.result.is_complete:
            notes.append(f"The series covers {year.span}, not one year. No figure is scaled to a year.")
        for table, noun in FOLLOWERS.items():
            rows = self.case.table(table)
            if len(constant := rows[(rows["profile"] == "") & (rows["p_kw"] != 0)]):
                power = kilowatts(constant["p_kw"].sum())
                notes.append(
                    f"Without a profile, and so constant at {power}: {counted_names(list(constant[noun]), noun)}."
                )
        units = self.case.table("generators")
        if len(idle := units[(units["profile"] != "") & (units["p_kw"] == 0) & (units["p_max_kw"] > 0)]):
            names = counted_names(list(idle["generator"]), "generator")
            notes.append(f"A profile multiplies a generator's output, which is 0 for {names}. Enter the rating there.")
        if self._by_step["highest_loading"].isna().all():
            notes.append("Nothing has a rating, so only the voltages are checked.")
        return notes

    def _figures(self) -> list[Figure]:
        result = self.result
        return [
            Figure.plain(f"Losses in {result._year.span}", result.losses_kwh, energy),
            Figure.plain("Hours outside limits", result.violation_hours, _hours),
            Figure.plain("Lowest voltage", result.vmin_pu, per_unit, False),
            Figure.plain("Highest voltage", result.vmax_pu, per_unit),
            Figure.plain("Highest loading", self._by_step["highest_loading"].max(), percent),
            Figure.plain("Voltage unbalance", self._by_step["unbalance"].max() if result._by_phase else None, percent),
            Figure.plain("Hours of reverse flow", result.reverse_flow_hours, _hours),
            Figure.plain("Tap operations", sum(taps.values()) if (taps := result.tap_operations) else None, whole),
        ]

    def _more_figures(self) -> list[Figure]:
        result, span = self.result, self.result._year.span
        energies = {"Demand": result.demand_kwh, "Generation": result.generated_kwh, "Export": result.exported_kwh}
        return [Figure.plain(f"{name} in {span}", kwh, energy, None) for name, kwh in energies.items()]

    def _card(self) -> Card:
        result, year = self.result, self.result._year
        basis = f"{self._span}{' of assumed, synthetic profiles' if year.assumed else ''}"
        if not result.is_complete:
            return Card("Incomplete", f"{self._stopped_sentence} In {basis}: {self._limits_sentence()}", True)
        if not result.violation_hours and not result.unserved_kwh:
            if hours := result.carried_violation_hours:
                return Card(f"Up to {_hours(hours)} outside limits", f"In {basis}. {self._limits_sentence()}", True)
            return Card("Within limits", f"In every step of {basis}. The losses are {energy(result.losses_kwh)}.")
        figure = f"{energy(result.unserved_kwh)} unserved" if result.unserved_kwh else ""
        sentence = f"In {basis}. The losses are {energy(result.losses_kwh)}." if self.has_answer else self.warnings[0]
        return Card(figure or f"{_hours(result.violation_hours)} outside limits", sentence, True)

    def _risks(self) -> Iterator[Risk]:
        if self.result.violation_hours or self.result.carried_violation_hours:
            assumed = " of assumed profiles" * bool(self.result._year.assumed)
            yield Risk(
                Need.LIMITS,
                f"In {self._span}{assumed}, {uncapitalized(self._limits_sentence())}",
                exception="not at all times",
            )

    def _left_out(self) -> str:
        return super()._left_out() or f"covers only {self._span}" * self._span.endswith("peak")

    def _sketch(self) -> Sketch | None:
        steps = self._by_step
        if "Highest loading" in self.measures:
            return Sketch.of("Loading, over time", steps["highest_loading"], steps["violations"] != 0, top=1)
        return Sketch.of("Demand, over time", steps["p_kw"], steps["violations"] != 0)

    def _map(self) -> MapView:
        return self.map_at(self.worst_step(self.measures[0]), self.measures[0])

    def _tables(self) -> Tables:
        return {
            "Outside limits": self._violation_table(),
            "Energy": self._energy_table(),
            "Controls": self._control_table(),
        }

    def _violation_table(self) -> pd.DataFrame:
        rows = []
        for row in self.result.violations.itertuples():
            worst, limit = (
                f"{v:.4f} pu" if "voltage" in row.kind else f"{100 * v:.1f} %" for v in (row.worst, row.limit)
            )
            rows.append(
                (
                    problem_words(row.kind, row.worst <= 1),
                    row.element,
                    row.hours,
                    worst,
                    limit,
                    self.result._year.label(row.step),
                )
            )
        return pd.DataFrame(rows, columns=["problem", "where", "violation_hours", "worst", "limit", "worst_at"])

    def _energy_table(self) -> pd.DataFrame:
        """By month, and in all."""
        steps, year = self._by_step, self.result._year
        powers = {"demand": "p_kw", "generated": "output_kw", "supplied": "supply_kw", "exported": "reverse_kw"}
        amounts = {f"{name}_mwh": steps[column] / 1000 for name, column in (powers | {"losses": "losses_kw"}).items()}
        table = pd.DataFrame(amounts | {"violation_hours": steps["violations"] != 0}).astype(float) * year.step_h
        parts = [table.sum().to_frame("Whole series").T]
        if year.profiles.start and len(months := table.groupby(year.times.to_period("M")).sum()) > 1:
            parts.append(months.set_axis(months.index.strftime("%b %Y")))
        return pd.concat(parts).rename_axis("period").reset_index()

    def _control_table(self) -> pd.DataFrame:
        controls = self.result.controls
        kinds = {"tap_changer": "Tap changer of transformer", "capacitor": "Capacitor at bus"}
        return controls.assign(kind=controls["kind"].map(kinds)).rename(columns={"element": "where"})

    def _long_tables(self) -> Tables:
        flows, network, year = self.result._flows, self.result._flows.network, self.result._year
        buses = {"lowest_voltage_pu": flows.lowest_voltage.value, "highest_voltage_pu": flows.highest_voltage.value}
        lines = {
            "highest_loading": np.where(
                np.isfinite(network.rating), flows.line_loading.value * network.limit_share, np.nan
            ),
            "losses_mwh": flows.line_losses * year.step_h * BASE_KVA / 1000,
        }
        steps = self._by_step.reset_index().astype({"time": str})
        return {
            "Buses": pd.DataFrame({"bus": network.bus_ids} | buses),
            "Lines": pd.DataFrame({"line": network.line_ids} | lines),
            "Steps": steps if len(steps) <= _MAX_STEP_ROWS else steps.head(0),
        }

    def _charts(self) -> Charts:
        steps, step_h, settings = self._by_step, self.result.step_h, self.case.settings

        def curves(y_title: str, columns: dict[str, str], scale: float = 1, **limits: float) -> go.Figure:
            series = {name: scale * steps[column].to_numpy() for name, column in columns.items()}
            return duration_curves(series, step_h, y_title, {f"{name} allowed": y for name, y in limits.items()})

        powers = {"Demand": "p_kw", "From the substations": "supply_kw", "Generation": "output_kw"}
        voltages = {name: MEASURES[name].column for name in ("Lowest voltage", "Highest voltage")}
        charts: Charts = {
            HEAT_MAP: lambda: self.heat_map(self.measures[0]),
            "Load duration": lambda: curves("Power (kW)", powers),
            "Voltage duration": lambda: curves(
                "Voltage (pu)", voltages, Lowest=settings.vmin_pu, Highest=settings.vmax_pu
            ),
        }
        if "Highest loading" in self.measures:
            loading = {"Highest loading": "highest_loading"}
            charts["Loading duration"] = lambda: curves(
                "Highest loading (%)", loading, 100, Highest=100 * settings.max_loading
            )
        return charts

    def _captions(self) -> dict[str, str]:
        return {
            HEAT_MAP: f"{self.measures[0]} anywhere in the network, by day and hour.",
            "Outside limits": "Each limit that is broken in some step, the longest first",
            "Energy": "Demand and losses equal generation and supply; supply is net of the export",
            "Controls": "A position is a tap in per cent, or the number of a capacitor's steps that are on",
        }


VIEW = TimeSeriesView
