"""Checks a case and its options, and turns them into an `ExpansionProblem`."""

from __future__ import annotations

from dataclasses import replace

import networkx as nx
import numpy as np

from distcore.arrays import Array
from distcore.case.forecast import forecast_issues
from distcore.case.model import Case
from distcore.case.phases import is_three_phase
from distcore.errors import InputError, ValidationIssue
from distcore.network.banks import branches, transformer_banks, unfold
from distcore.network.model import Network
from distcore.network.snapshots import LIGHT_SHARE
from distcore.powerflow.phase_rules import checked_network
from distcore.studies.expansion.catalogue import (
    catalogue_faults,
    conductor_options_of,
    options_of,
)
from distcore.studies.expansion.conditions import extreme_steps, with_new_generation
from distcore.studies.expansion.equipment import REGULATOR, equipment_faults, equipment_of, with_equipment
from distcore.studies.expansion.loss_factor import LossFactor, from_profiles
from distcore.studies.expansion.problem import ExpansionProblem, Rings, peaks_of, year_loads_of


def define_problem(
    case: Case,
    growth: float | None = None,
    without_dg: bool = False,
    profiles: bool = False,
    light_demand: float | None = None,
    dg_level: float = 0,
    new_profile: str | None = None,
) -> ExpansionProblem:
    """New generation is hosted in every step of the profiles or, if those are not checked, at light demand."""
    if light_demand is not None and not 0 <= light_demand <= 1:
        raise InputError.of(f"The light demand is {light_demand:g} times the peak.", "Give a share from 0 to 1.")
    given, checks_steps = case, profiles and not is_three_phase(case)
    case, new_units = with_new_generation(case, dg_level, new_profile if profiles else None)
    if new_units and light_demand is None and not checks_steps:
        light_demand = LIGHT_SHARE
    if faults := [*_stage_faults(case, growth), *catalogue_faults(case), *equipment_faults(case)]:
        raise InputError(faults)
    equipped = with_equipment(case, equipment := equipment_of(case), in_service=False)
    lines, stations, stages = equipped.table("lines"), case.table("substations"), case.table("stages")
    candidate, site = (np.array(table["status"] == "candidate", dtype=bool) for table in (lines, stations))
    everything = equipped.with_tables(
        lines=lines.assign(status=lines["status"].mask(candidate, "open"), r_ohm=lines["r_ohm"].fillna(0)),
        substations=stations.assign(status="existing", capacity_kva=stations["capacity_kva"].mask(site, 1)),
    )
    network, today = unfold(checked_network(everything)), checked_network(equipped)
    candidate = np.r_[candidate, np.zeros(len(network.closed) - len(candidate), bool)]  # transformers follow the lines
    one_way = network.line_ids.isin(today.line_ids[today.one_way])  # a site feeds nothing today
    one_way &= ~_ends_at_bare_site(network, network.source_bus[site])
    network = replace(network, source_capacity=np.where(site, 0, network.source_capacity), one_way=one_way)
    regulators = [each.branch for each in equipment if each and each.kind == REGULATOR]
    network = replace(network, may_parallel=network.may_parallel & ~network.line_ids.isin(regulators))
    options = options_of(case, network, equipment)
    is_offered = np.isin(np.arange(len(candidate)), options.adds)
    rings, conductors, years = (
        _rings(network),
        conductor_options_of(equipped, network),
        np.array(stages["years"], dtype=float),
    )
    can_build = np.isfinite(conductors.first_cost).any(axis=1) & ~network.out_of_phase
    year_loads, year_exports = year_loads_of(case, growth, network)
    load = peaks_of(year_loads)
    problem = ExpansionProblem(
        case,
        replace(network, switchable=network.switchable & ~rings.links),
        candidate,
        np.where(candidate, can_build, network.closed | network.switchable | is_offered),
        rings,
        conductors,
        options,
        tuple(stages["stage"]),
        years,
        np.array(stages["budget"], dtype=float),
        load,
        year_loads,
        growth or 0.0,
        without_dg and bool(network.unit_output.any() or year_exports[-1].any()),
        from_profiles(given, load[-1]) if profiles else LossFactor(case.settings.loss_factor),
        light_demand=light_demand,
        new_units=new_units,
        year_exports=year_exports,
    )
    return replace(problem, critical_steps=extreme_steps(problem)) if checks_steps else problem


def _ends_at_bare_site(network: Network, sites: Array) -> Array:
    """By line: a transformer of a site that has nothing else. Until the site is built, it feeds nothing backwards."""
    is_bare = np.isin(np.arange(len(network.load)), sites) & (network.load == 0)
    is_bare[network.graph.ends[:, ~network.is_transformer]] = False
    is_bare[network.unit_bus] = False
    return is_bare[network.graph.from_bus] & (np.diff(network.graph.first)[network.graph.from_bus] == 1)


def _rings(network: Network) -> Rings:
    links, spare = np.zeros((2, len(network.closed)), bool)
    built = network.source_capacity > 0
    today = replace(network, source_bus=network.source_bus[built], source_voltage=network.source_voltage[built])
    spare[transformer_banks(today, network.closed & network.is_transformer & network.may_parallel).spare_couplers] = (
        True
    )
    if spare.any():
        ideal = branches(network, network.closed & (network.impedance == 0) & ~network.out_of_phase & ~spare)
        tree = nx.Graph([(start, end, {"line": line}) for line, start, end in ideal])
        for _, start, end in branches(network, spare):
            if start in tree and end in tree and nx.has_path(tree, start, end):
                links[[tree.edges[step]["line"] for step in nx.utils.pairwise(nx.shortest_path(tree, start, end))]] = (
                    True
                )
    return Rings(links | spare, spare)


def lacking(case: Case) -> list[ValidationIssue]:
    remedy = (
        "Add the table stages, with a row for each period: stage, years and, if there is one, budget. "
        "Or start with assumed planning data (--defaults)."
    )
    return [ValidationIssue("The case has no stages to plan.", remedy, "stages")] * case.table("stages").empty


def _stage_faults(case: Case, growth: float | None) -> list[ValidationIssue]:
    faults, years = lacking(case), case.table("stages")["years"]
    for row in years.index[years.cumsum() > 200][:1]:
        remedy = "Enter how long the stage lasts, not a calendar year."
        faults.append(ValidationIssue("The plan runs for over 200 years.", remedy, "stages", row + 2, "years"))
    return [*faults, *forecast_issues(case, growth)]
