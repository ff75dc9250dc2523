"""What the study assumed, and what its plan leaves open."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from distcore.case.branches import branches_of
from distcore.case.model import Case
from distcore.network.building import network_of
from distcore.results.sentences import kilowatts, money
from distcore.studies.expansion.diagnosis import failure_in
from distcore.studies.expansion.security_report import exempt_demand, security_notes
from distcore.studies.feeders.corridors import Corridors
from distcore.studies.feeders.demand import SampledDemand
from distcore.studies.feeders.inputs import ASSUMED_YEARS, FeederInputs, feeder_ends
from distcore.studies.feeders.network_plan import NetworkPlan
from distcore.studies.feeders.subproblems import suppliable
from distcore.words import counted, listed, quoted

_CARRIED = {
    "route": " only",
    "nearest": " and those nearest to it, each at the nearest bus of the route",
    "laterals": " and on its laterals, each at the bus where its lateral leaves the route",
}
NOT_PLANNED = "Incomplete: the study ended after the ranking, before it had a plan. Solve it again."
TOLERATED_LIMITS = (
    "In some samples the network breaks limits without any transfer. Where such a limit lies neither on a feeder, "
    "its laterals nor the substation that feeds it, it flags the feeder only if it gets worse."
)


def assumptions(case: Case, design_kw: float, demand: SampledDemand, options: FeederInputs) -> Iterator[str]:
    net_kw = demand.net_kw(options.penetration_percent)
    why = ", chosen so that every conductor keeps its routes" if options.design_kw is None else ""
    yield f"The design flow is {design_kw:,.6g} kW{why}; the whole net demand is {net_kw:,.0f} kW."
    yield f"For the ranking, a feeder is solved alone with the loads on its route{_CARRIED[options.loads]}."
    yield "The flags come from the whole network, in which each bus of a route takes along all that it supplies."
    yield "Each bus's demand is drawn " + (
        "between its lowest and highest peak, today and in the stages."
        if demand.by_stage
        else f"within {100 * options.demand_spread:g} % of today's peak, or up to its forecast if that is higher."
    )
    yield f"DG makes {options.penetration_percent:g} % of a bus's mean peak on average, besides the case's generators."
    if case.table("stages").empty:
        yield f"The case has no stages, so the horizon is {ASSUMED_YEARS} years away."
    if case.table("demand").empty:
        by_area = "" if case.table("area_growth").empty else " where its area has no rate of its own"
        yield f"Demand grows by {100 * (options.growth or 0):g} % a year{by_area}."


def notes(case: Case, corridors: Corridors) -> Iterator[str]:
    if len(unmeasured := corridors.lines["line"][np.isnan(corridors.length_km)]):
        count = counted(len(unmeasured), "line")
        yield f"No route uses the {count} without a length_km, and no work there can be priced: {listed(unmeasured)}."
    if network_of(case).controls:
        yield (
            "Every sample is judged with the voltage controls acting. For the ranking, a feeder has the controls at "
            "its own buses, and each busbar stays at today's regulated voltage."
        )


def plan_notes(network: NetworkPlan) -> Iterator[str]:
    case, sites = network.today, network.sites
    if len(unsized := sites.index[sites["option"].isna()]):
        yield f"The plan has no price for the site at {listed(unsized)}: substation_options offers no capacity there."
    if len(unlimited := sites.index[np.isinf(sites["capacity_kva"])]):
        yield f"No capacity is given for the site at {listed(unlimited)}, so none limits a transfer."
    yield from security_notes(network.served)
    before, after = (branches_of(each) for each in (case, network.plan.problem.case))
    on_routes = before["line"].isin(network.sections.index) | (before["status"] != "candidate")
    if len(switches := before["line"][(before["switchable"] != after["switchable"]) & on_routes]):
        yield f"The plan assumes a new switch, which is not priced, on {listed(switches)}."


def warnings(network: NetworkPlan) -> Iterator[str]:
    """What the plan fails to do, the gravest first."""
    plan, problem, currency = network.served, network.plan.problem, network.today.settings.currency
    if network.horizon_problem:
        yield f"No plan was found that keeps all limits. At the horizon, {network.horizon_problem}."
    if len(cut_off := problem.network.bus_ids[problem.needed.any(axis=0) & ~suppliable(problem)]):
        demand = kilowatts(kw) if network.horizon and (kw := network.horizon.unserved_kw) else "the demand there"
        yield f"No corridor leads to {listed(cut_off)}, so {demand} stays unserved. Add a candidate line."
    failing = [stage for stage in problem.stages if not plan.holds_in(stage)]
    if failing and not (network.horizon_problem and failing[0] == problem.stages[-1]):
        yield f"The plan fails in stage {quoted(problem.stage_ids[failing[0]])}{failure_in(plan, failing[0])}"
    if lost := dict.fromkeys(one.outage.name(problem) for stage in plan.backups for one in stage if not one.holds):
        yield f"The plan does not meet N-1: no backup was found that holds after the loss of {listed(lost)}."
    for transfer, check in zip(network.transfers, network.transfer_checks, strict=True):
        if not check["holds"]:
            yield f"No works were found that make this transfer hold: with {transfer.name}, {check['problem']}."
    for name, excess in zip(problem.stage_ids, plan.overspent, strict=True):
        if excess:
            yield f"The plan spends {money(excess, currency)} more than the budget of stage {quoted(name)}."
    paired, flow = {end for feeder in network.feeders for end in feeder.pair}, network.horizon
    idle = problem.network.bus_ids[problem.network.source_bus[problem.capacity(network.final.bought == 0) == 0]]
    if flow and (alone := [end for end in feeder_ends(network.today) if end not in {*paired, *idle}]):
        yield f"No primary feeder links {'substation' + 's' * (len(alone) > 1)} {listed(alone)} to another in service."
    yield from exempt_demand(plan)
    yield from network.cautions()
