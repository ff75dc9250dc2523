"""Presents hosting capacity."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

from distcore.network.building import network_of
from distcore.powerflow.phase_rules import checked_network
from distcore.results.differences import Measure, Names, by_measure, with_switches
from distcore.results.findings import Card, Sketch
from distcore.results.map_view import MapView
from distcore.results.network import open_today
from distcore.results.network_map import change_marks
from distcore.results.sentences import Figure, duration, kilowatts, unrated_note, whole
from distcore.results.view import ResultView, StudyView, Tables
from distcore.studies.hosting import presentation as hosting
from distcore.studies.hosting import wording
from distcore.studies.hosting.conditions import PEAK, step_names
from distcore.studies.hosting.headroom import Breach
from distcore.studies.hosting.result import Hosting
from distcore.studies.hosting.steps import assumed_note
from distcore.words import counted, named


class HostingView(StudyView[Hosting]):
    @cached_property
    def firm(self) -> Hosting:
        return hosting.firm(self.result)

    @cached_property
    def maps(self) -> dict[str, MapView]:
        """By the kind of capacity, for those that the result has."""
        result, maps = self.result, {"Firm generation": self.map}
        if result.curtailment:
            maps["With curtailment"] = self._map_of(result)
        return maps | ({"New demand": self._map_of(result.new_demand)} if result.new_demand else {})

    def difference_from(self, base: ResultView, names: Names) -> MapView | None:
        if not isinstance(base, HostingView):
            return None
        measure = Measure("the hosting capacity", "bus", kilowatts, 0.5, 0.002)
        shaded = by_measure(self.map, measure, base.firm.buses["kw"], self.firm.buses["kw"], names)
        return with_switches(shaded, base.map.flow, self.map.flow, names)

    def _headline(self) -> str:
        return hosting.headline(self.result)

    def _proof(self) -> str:
        result = self.result
        count, studied = len(result.flow.buses), len(result.buses)
        unit = "new load" if result.is_load else "connection" if result.new_demand else "generator"
        stopped = f"Stopped after {studied:,} of {count:,} buses. " if studied < count else ""
        if not stopped and result.new_demand and len(result.new_demand.buses) < count:
            stopped = f"Stopped after {len(result.new_demand.buses):,} of {count:,} buses for new demand. "
        over = f" over {steps.in_words}" if (steps := result.internals.steps) else ""
        flow = f"{wording.flow_words(self.case, result.flow_model)} within 0.1 %"
        if result.flow_model == "unbalanced":
            unit = f"single-phase {unit}" if "kw_a" in result.buses else unit
            over, flow = "", f"{wording.flow_words(self.case, result.flow_model)}, within 0.5 %"
        return f"{stopped}For one {unit} at a time{over}, by {flow}; {duration(result.seconds)}."

    def _warnings(self) -> Sequence[str]:
        result = self.result
        found = [] if result.internals.steps else wording.reliance_warnings(result.internals.checked)
        for each in (result, result.new_demand):
            if each and each.internals.steps:
                found += wording.profile_warnings(each.internals.steps, each.is_load)
        equivalent = wording.equivalent_warning(self.case, self.result.flow_model, "curtailment")
        is_cut_short = 0 < len(result.buses) < len(result.flow.buses)
        partial = "Incomplete: the figures are those of the buses studied, and another bus may host less."
        return [partial if is_cut_short else "", equivalent, unrated_note(self.case), *found]

    def _assumed(self) -> str:
        result = self.result
        every = [each.internals.steps for each in (result, result.new_demand) if each and each.internals.steps]
        return f"{super()._assumed()} {assumed_note(every)}"

    def _notes(self) -> Sequence[str]:
        result = self.result
        return [
            hosting.switching_sentence(self.case, result.switching, result.is_load) if result.switching else "",
            *(profile_sentence(each) for each in (result, result.new_demand) if each),
            checked_sentence(result),
            *self._phase_notes(),
            wording.controls_note((checked_network if result.flow_model == "unbalanced" else network_of)(self.case)),
            wording.broken_today(result.internals.checked, weakest_limit(self.firm), _new(result)),
        ]

    def _phase_notes(self) -> list[str]:
        if (result := self.result).flow_model != "unbalanced":
            return []
        unit = "The unit is on all the phases of its bus, with the same power on each."
        if "kw_a" in result.buses:
            unit = "The unit is on each phase in turn. Without a neutral, A stands for A-B, B for B-C and C for C-A."
        demand = result.new_demand if result.internals.steps else None
        return [
            f"For new demand: {checked_sentence(demand)}" if demand else "",
            f"{unit} OpenDSS has solved each figure in each condition checked, and found every limit kept. The "
            "voltages of the secondaries count, but not unbalance.",
        ]

    def _figures(self) -> list[Figure]:
        """The median of each kind of capacity takes the place of the details."""
        result = self.result
        others = {"Median with curtailment": result if result.curtailment else None}
        others["Median for new demand"] = result.new_demand
        medians = [
            Figure.plain(name, hosting.typical_kw(each), kilowatts, False) for name, each in others.items() if each
        ]
        return [*self._firm_figures()[:2], *medians] if medians else self._firm_figures()

    def _more_figures(self) -> list[Figure]:
        return self._firm_figures()[2:] if self.result.curtailment or self.result.new_demand else []

    def _firm_figures(self) -> list[Figure]:
        if (buses := hosting.limited_buses(self.firm)).empty:
            return [Figure.plain("Buses studied", len(self.result.buses), whole, None)]
        labels = {"Min. hosting capacity": 0, "Median hosting capacity": 0.5, "Max. hosting capacity": 1}
        return [
            *(Figure.plain(label, buses["kw"].quantile(share), kilowatts, False) for label, share in labels.items()),
            Figure.plain("Buses limited by voltage", buses["limit"].str.contains("voltage").sum(), whole, None),
        ]

    def _card(self) -> Card:
        if (capacity_kw := hosting.limited_buses(self.firm)["kw"]).empty:
            return Card("No figure", self.headline)
        weakest = f"The weakest, {named('bus', capacity_kw.idxmin())}, takes {kilowatts(capacity_kw.min())}."
        if len(self.result.buses) < len(self.case.table("buses")):
            weakest += f" The study was stopped after {counted(len(self.result.buses), 'bus')}."
        result, kind = self.result, wording.kind_words(self.result.internals.steps)
        unit = "new demand" if result.is_load else f"{kind}generation" if kind else "a generator"
        unit += " on one phase" if "kw_a" in result.buses else ""
        typical = f"A typical bus can host {unit} of this size {hosting.basis(self.firm)}"
        if result.curtailment and not math.isnan(hosting.typical_kw(result)):
            typical += f", or {kilowatts(hosting.typical_kw(result))} {hosting.basis(result)}"
        is_assumed = result.internals.steps and result.internals.steps.assumed
        typical += ", by unbalanced power flow" if result.flow_model == "unbalanced" else ""
        sentences = [f"{typical}{' (synthetic profiles)' if is_assumed else ''}.", weakest, *self.warnings]
        return Card(kilowatts(capacity_kw.median()), " ".join(sentences))

    def _sketch(self) -> Sketch | None:
        capacity_kw = hosting.limited_buses(self.firm)["kw"].sort_values()
        return Sketch.of("Capacity, by bus", capacity_kw.clip(upper=capacity_kw.quantile(0.9)))

    def _map(self) -> MapView:
        return self._map_of(self.firm)

    def _map_of(self, result: Hosting) -> MapView:
        best = self.result.switching
        marks = change_marks(open_today(self.case), best.open_lines) if best else []
        kind = wording.kind_words(result.internals.steps)
        what = "how much new demand fits" if result.is_load else f"how large one more {kind}generator can be"
        caption = f"Colours show {what} at each bus, {hosting.basis(result)}."
        return MapView(self.case, result.flow, marks, shading=hosting.shading(result), caption=caption)

    def _tables(self) -> Tables:
        tables = {"Buses, lowest capacity first": hosting.bus_table(self.result)}
        return tables | ({"New demand": hosting.bus_table(self.result.new_demand)} if self.result.new_demand else {})


def _new(result: Hosting) -> str:
    return "demand" if result.is_load else "generation"


def profile_sentence(result: Hosting) -> str:
    if not (steps := result.internals.steps):
        return ""
    cut = " With curtailment, it is cut in each step to what fits." if result.curtailment else ""
    return f"The new {_new(result)} {wording.profile_words(steps)}.{cut}"


def checked_sentence(result: Hosting) -> str:
    if result.internals.steps and result.flow_model == "unbalanced":
        return wording.checked_steps_note(step_names(result.internals.checked), result.internals.steps)
    if result.internals.steps:
        return wording.steps_note(result.internals.steps)
    said = []
    if any(demand.name == PEAK for demand in result.demands[1:]):
        said.append("at peak demand")
    if states := wording.generator_states_words(result.internals.checked):
        said.append(f"with the existing generators {states}")
    return f"The figures also hold {', and '.join(said)}." if said else ""


def weakest_limit(result: Hosting) -> Breach | None:
    """The limit of the bus with the least capacity."""
    limited = hosting.limited_buses(result).join(result.limiting, how="inner")
    if limited.empty:
        return None
    weakest = limited.loc[limited["kw"].idxmin()]
    return Breach(0.0, *weakest[["condition", "limit", "element", "generators"]])


VIEW = HostingView
