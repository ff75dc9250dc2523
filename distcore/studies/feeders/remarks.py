"""What the study assumed, and what its plan leaves open."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from distcore.case.model import Case
from distcore.network.building import network_of
from distcore.powerflow.flow import try_flow
from distcore.powerflow.limits import violations, worst_of_each_kind
from distcore.powerflow.phase_rules import checked_network
from distcore.studies.feeders.candidate import Candidate
from distcore.studies.feeders.corridors import Corridors, allows
from distcore.studies.feeders.demand import SampledDemand
from distcore.studies.feeders.inputs import FeederInputs
from distcore.studies.feeders.joining import Joined
from distcore.words import counted, listed

TOLERATED_LIMITS = (
    "In some samples the network breaks limits without any transfer. Where such a limit lies neither on a feeder, "
    "its laterals nor the substation that feeds it, it flags the feeder only if it gets worse."
)


def assumptions(design_kw: float, demand: SampledDemand, options: FeederInputs) -> Iterator[str]:
    net_kw = demand.net_kw(options.penetration_percent)
    why = ", chosen so that every conductor keeps its routes" if options.design_kw is None else ""
    yield f"The design flow is {design_kw:,.6g} kW{why}; the whole net demand is {net_kw:,.0f} kW."
    yield (
        "For the ranking, a feeder is solved alone with the loads on its route"
        + (
            " and those nearest to it, each at the nearest bus of the route."
            if options.loads == "nearest"
            else " only."
        )
    )
    yield "The flags come from the whole network, in which each bus of a route takes along all that it supplies."
    yield "Each bus's demand is drawn " + (
        "between its lowest and highest peak, today and in the stages."
        if demand.by_stage
        else f"within {100 * options.demand_spread:g} % of its peak, since the case has no demand by stage."
    )
    yield f"DG makes {options.penetration_percent:g} % of a bus's mean peak on average, besides the case's generators."


def notes(
    case: Case, corridors: Corridors, demand: SampledDemand, best: Sequence[Candidate], joined: Joined
) -> Iterator[str]:
    if len(unmeasured := corridors.lines["line"][np.isnan(corridors.length_km)]):
        yield f"No route uses the {counted(len(unmeasured), 'line')} without a length_km: {listed(unmeasured)}."
    if network_of(case).controls:
        yield (
            "Every sample is judged with the voltage controls acting. For the ranking, a feeder has the controls at "
            "its own buses, and each busbar stays at today's regulated voltage."
        )
    if len(unsized := joined.sites.index[joined.sites["option"].isna()]):
        yield f"The plan has no price for the site at {listed(unsized)}: substation_options offers no capacity there."
    if len(unlimited := joined.sites.index[np.isinf(joined.sites["capacity_kva"])]):
        yield f"No capacity is given for the site at {listed(unlimited)}, so none limits a transfer."
    if joined.new_switches:
        yield f"These open points need a new switch, which is not priced: {listed(joined.new_switches)}."
    options, rebuilt = case.table("lines").set_index("line")["options"], joined.sections.query("work == 'rebuild'")
    if barred := [line for line, conductor in rebuilt["conductor"].items() if not allows(options[line], conductor)]:
        yield f"These lines are built anew, since their options rule out reconductoring: {listed(barred)}."
    if moved := [" to ".join(item.pair) for item in best if joined.sections["status"][item.open_line] != "open"]:
        yield f"Joined to the rest of the network, the open point moves on {listed(moved)}."
    if not (flow := joined.flow):
        yield "With the rest of the network connected to these feeders, the voltage collapses."
        return
    if len(flow.forest.chords):
        yield "Lines without a switch form a loop, so the plan is not radial."
    if flow.unserved_kw:
        yield f"{flow.unserved_kw:,.0f} kW of demand off the feeders has no line yet; the plan adds no laterals."
    if later := listed(flow.network.bus_ids[~flow.live & (flow.network.load.real <= 0) & (demand.high.real > 0)]):
        yield f"The plan brings no line to these buses, which get demand in a later stage: {later}."
    if broken := worst_of_each_kind(violations(flow)):
        yield f"With the rest of the network connected to these feeders, at today's demand {listed(broken)}."
    elif demand.by_stage:
        grown = try_flow(replace(checked_network(joined.case), load=demand.high), flow.closed)
        if outcome := listed(worst_of_each_kind(violations(grown))) if grown else "the voltage collapses":
            yield f"What the plan feeds keeps its limits today. With every bus at its highest peak, {outcome}."
