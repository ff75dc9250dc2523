"""The network as it is today."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

from distcore.case.model import Case, cached_per_case
from distcore.case.profiles import has_profiles, profiles_of
from distcore.errors import InputError, NoAnswerError
from distcore.network.snapshots import load_levels
from distcore.powerflow.flow import try_flow
from distcore.powerflow.phase_rules import checked_network
from distcore.powerflow.result import PowerFlow, power_flow
from distcore.results.charts import has_profile, voltage_profile
from distcore.results.findings import Card, Need, Risk
from distcore.results.map_view import MapView
from distcore.results.network import flow_tables
from distcore.results.network_map import gap_marks
from distcore.results.phases import flow_source, phase_figures, phase_notes, phase_table, phase_warnings
from distcore.results.sentences import (
    Figure,
    broken_words,
    controls_sentence,
    flow_sentence,
    kilowatts,
    limits_sentence,
    percent,
    whole,
)
from distcore.results.tables import violation_table
from distcore.results.view import Charts, ResultView, Tables, limit_figures
from distcore.words import counted, counted_names


class NetworkView(ResultView):
    def __init__(self, case: Case) -> None:
        super().__init__(case)
        self.flow: PowerFlow | None = None
        self.failure, self._is_refused = "", False
        try:
            self.flow = power_flow(case)
        except (NoAnswerError, InputError) as error:  # such as an edit that a three-phase model cannot take
            self.failure, self._is_refused = str(error), isinstance(error, InputError)

    @property
    def has_answer(self) -> bool:
        return self.flow is not None

    @cached_property
    def _broken_level(self) -> str:
        """A sentence on the first of the case's load levels that breaks a limit, if the power flow itself does not."""
        if not self.flow or self.flow.violations or self.flow.lowest_voltage_pu is None:
            return ""
        for level in load_levels(self.case):
            network = checked_network(self.case).scaled(level.demand_scale, level.dg_scale)
            if broken := broken_words(try_flow(network, network.closed)):
                return f"At load level {level.name}, {broken}."
        return ""

    def _headline(self) -> str:
        if self._is_refused:
            return "The tables do not fit the three-phase model."
        if not (flow := self.flow):
            return "The network cannot carry its demand as it is switched."
        if flow.lowest_voltage_pu is None:
            return flow_sentence(flow)
        problems = [f"breaks {counted(len(flow.violations), 'limit')}"] if flow.violations else []
        problems += [f"leaves {kilowatts(flow.unserved_kw)} without supply"] if flow.unserved_kw else []
        if not problems and self._broken_level:
            return f"{within_limits_words(self.case)}, but not at every load level."
        return f"Today the network {' and '.join(problems) or 'supplies all its demand within its limits'}."

    def _proof(self) -> str:
        if not self.flow:
            return "" if self._is_refused else "The AC power flow has no solution."
        if self.flow.lowest_voltage_pu is None:
            return ""
        units = self.case.table("generators")
        idle = units["generator"][units["bus"].map(self.flow.buses["voltage_pu"]).isna()]
        cut_off = f" No closed path reaches {counted_names(list(idle), 'generator')}." if len(idle) else ""
        return f"{flow_sentence(self.flow)}{cut_off} {flow_source(self.flow)}"

    def _warnings(self) -> Sequence[str]:
        if not (flow := self.flow):
            return [self.failure]
        broken = limits_sentence(flow) if flow.violations else self._broken_level
        return [broken, controls_sentence(flow), *phase_warnings(flow)]

    def _assumed(self) -> str:
        return " ".join([super()._assumed(), *(phase_notes(self.case, self.flow) if self.flow else ())])

    def _figures(self) -> list[Figure]:
        buses, units, flow = self.case.table("buses"), self.case.table("generators"), self.flow
        generation_kw = units["p_kw"].sum() - buses["p_kw"].clip(upper=0).sum()  # a negative demand exports
        figures = [
            Figure.plain("Buses", len(buses), whole, None),
            Figure.plain("Peak demand", buses["p_kw"].clip(lower=0).sum(), kilowatts, None),
            Figure.plain("Generation", generation_kw if len(units) or generation_kw else None, kilowatts, None),
        ]
        if not flow or flow.lowest_voltage_pu is None:
            return figures
        unserved = Figure.plain("Without supply", flow.unserved_kw or None, kilowatts)
        losses = Figure.plain("Losses", flow.losses_kw, kilowatts)
        return [*figures, losses, unserved, *limit_figures(flow), *phase_figures(flow)]

    def _card(self) -> Card:
        if not (flow := self.flow):
            return Card("No power flow" if self._is_refused else "Voltage collapse", self.headline, True)
        if flow.violations:
            return Card(f"{counted(len(flow.violations), 'limit')} broken", limits_sentence(flow), True)
        if flow.unserved_kw:
            return Card(f"{kilowatts(flow.unserved_kw)} unserved", "No closed path supplies this demand today.", True)
        if self._broken_level:
            return Card("Not at every level", self._broken_level, True)
        demand_kw = self.case.table("buses")["p_kw"].clip(lower=0).sum()
        lost = f", and losses are {percent(flow.losses_kw / demand_kw)} of it" if demand_kw else ""
        return Card("Within limits", f"All demand is supplied{lost}.")

    def _risks(self) -> Iterator[Risk]:
        if not (flow := self.flow):
            yield Risk(Need.LIMITS, self.failure)
            return
        if flow.violations:
            yield Risk(Need.LIMITS, limits_sentence(flow))
        if self._broken_level:
            yield Risk(Need.LIMITS, self._broken_level)
        if flow.unserved_kw:
            yield Risk(Need.LIMITS, f"No closed path supplies {kilowatts(flow.unserved_kw)} of demand.")

    def _map(self) -> MapView:
        basis = ", at the demand in the table of buses. Time series has each hour" * has_profiles(self.case)
        caption = f"The network as it is switched today{basis}."
        shown = MapView(self.case, self.flow, gap_marks(self.case), caption=caption)
        return replace(shown, colour_by="Phase") if self.flow and self.flow.flow_model == "unbalanced" else shown

    def _tables(self) -> Tables:
        if not (flow := self.flow):
            return {}
        return {
            "Broken limits": violation_table(flow.violations),
            "Phases": phase_table(flow),
            "Substations": flow.substations.reset_index(),
        }

    def _long_tables(self) -> Tables:
        return flow_tables(self.flow) if self.flow else {}

    def _charts(self) -> Charts:
        if not (flow := self.flow) or not has_profile(flow):
            return {}
        return {"Voltage profile": lambda: voltage_profile(self.case, flow)}


@cached_per_case
def network_view_of(case: Case) -> NetworkView:
    """The view of today's network. It exists even if the power flow has no solution."""
    return NetworkView(case)


def within_limits_words(case: Case) -> str:
    """The demand in the table of buses is not the peak if a load level or a profile exceeds it."""
    profiles = profiles_of(case) if has_profiles(case) else None
    is_exceeded = (case.table("levels")["demand_scale"] > 1).any() or (profiles and profiles.values.max() > 1.001)
    return f"The network is within its limits at {'the demand in its tables' if is_exceeded else 'peak demand'}"


def investment_need(case: Case) -> Need:
    """What a plan serves that keeps all limits from its first stage on."""
    flow = network_view_of(case).flow
    return Need.GROWTH if flow and not flow.violations and not flow.unserved_kw else Need.LIMITS
