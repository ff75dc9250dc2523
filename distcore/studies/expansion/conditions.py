"""The operating points that a stage must withstand besides its peak, and the new generation that a plan is to host."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from distcore.case.model import Case
from distcore.case.profiles import CONSTANT, full_name
from distcore.errors import InputError, NoAnswerError
from distcore.network.building import network_of, rated_output
from distcore.network.model import BASE_KVA, Network
from distcore.network.snapshots import at_full_output
from distcore.network.year import Year, year_of
from distcore.powerflow.year import evaluate_year
from distcore.studies.hosting.placement import full_penetration
from distcore.words import unique_name

if TYPE_CHECKING:
    from distcore.studies.expansion.problem import ExpansionProblem


class Step(NamedTuple):
    """A step of the profiles, in a stage's year of highest demand or in that of its lowest."""

    number: int
    in_lowest_year: bool


class Condition(NamedTuple):
    words: str  # to follow "stage 2" in a sentence; empty for the peak
    network: Network


def with_new_generation(case: Case, percent: float, profile: str | None) -> tuple[Case, int]:
    """With generators of this share of today's peak demand, in proportion to it, and how many those are.

    They have no present output, so no plan counts on them at peak, and they earn nothing for the losses that they save.
    """
    if not 0 <= percent <= 10_000:
        raise InputError.of(f"The DG level is {percent:g} %.", "Give 0 to 10,000 % of today's peak demand.")
    if not percent:
        return case, 0
    network, units = network_of(case), case.given("generators")
    kw = full_penetration(network, "proportional")[0] * percent / 100 * BASE_KVA
    buses, taken = network.bus_ids[kw > 0], set(units["generator"])
    names = [unique_name(f"New DG at {bus}", taken) for bus in buses]
    added = pd.DataFrame({"generator": names, "bus": buses, "p_max_kw": kw[kw > 0]})
    if profile and (name := full_name(case, profile)) != CONSTANT:
        added["profile"] = name
    return case.with_tables(generators=pd.DataFrame([*units.to_dict("records"), *added.to_dict("records")])), len(added)


def new_generation_kw(problem: ExpansionProblem) -> float:
    return float(rated_output(problem.case)[::-1][: problem.new_units].sum() * BASE_KVA)


def without_new_generation(problem: ExpansionProblem) -> ExpansionProblem:
    """The new generators stay in the network, with no rating."""
    units = problem.case.given("generators")
    units.loc[units.index[-problem.new_units :], "p_max_kw"] = 0.0
    return replace(problem, case=problem.case.with_tables(generators=units))


def conditions_in(problem: ExpansionProblem, stage: int) -> Iterator[Condition]:
    peak = replace(problem.network, load=problem.load[stage])
    yield Condition("", peak)
    if problem.without_dg:
        yield Condition(" without DG", replace(peak, load=problem.gross_loads(stage)[0]).without_generation())
    if problem.light_demand is not None:
        yield Condition(" at light demand with full generation", at_light_demand(problem, stage, problem.light_demand))
    for step in problem.critical_steps or ():
        yield at_step(problem, stage, step)


def at_light_demand(problem: ExpansionProblem, stage: int, share: float) -> Network:
    """This share of the stage's lowest yearly peak. Generators are at their ratings, and exports at their highest."""
    loads = problem.gross_loads(stage)
    load = np.where(loads[0].real < 0, loads[0], loads[-1])
    light = at_full_output(replace(problem.network, load=load), rated_output(problem.case), share)
    return replace(light, load=light.load + problem.year_exports[stage][-1])


def year_in(problem: ExpansionProblem, stage: int, in_lowest_year: bool) -> Year:
    """The profiles times the stage's demand. The new generators follow theirs from their ratings."""
    network, load = problem.network, problem.years_of(stage).load[-1 if in_lowest_year else 0]
    is_new = np.arange(len(network.unit_bus)) >= len(network.unit_bus) - problem.new_units
    output = np.where(is_new, rated_output(problem.case), network.unit_output)
    return year_of(problem.case, replace(network, load=load, unit_output=output))


def at_step(problem: ExpansionProblem, stage: int, step: Step) -> Condition:
    year = year_in(problem, stage, step.in_lowest_year)
    words = f" in the profiles ({year.label(step.number)}{', in its lightest year' * (step[1] and problem.varies)})"
    return Condition(words, year.snapshots([step.number]).network_at(problem.network, 0))


def worst_step(problem: ExpansionProblem, stage: int, built: Network) -> Step | None:
    """The step in which this network breaks a limit worst. The lightest year matters only where something exports."""
    exports = len(built.unit_bus) or (problem.load[stage].real < 0).any() or built.shunt.any()
    for in_lowest_year in (False, True)[: 1 + bool(exports and len(problem.year_loads[stage]) > 1)]:
        try:
            flows = evaluate_year(year_in(problem, stage, in_lowest_year), built, built.closed)
        except NoAnswerError:  # a short circuit, which the stage's peak shows as well
            return None
        if flows.violated.any():
            margins = np.where(flows.violated, np.nan_to_num(flows.steps.worst_margin, nan=np.inf), -np.inf)
            return Step(int(margins.argmax()), in_lowest_year)
    return None


def extreme_steps(problem: ExpansionProblem) -> tuple[Step, ...]:
    """Those with the most and the least net demand, where they go beyond the peak. The search adds others that fail."""
    last = problem.stages[-1]
    highest = Step(int(year_in(problem, last, False).net_demand.argmax()), False)
    lowest = Step(int(year_in(problem, 0, True).net_demand.argmin()), problem.varies)
    found = ((highest, last), (lowest, 0))
    beyond = (step for step, t in found if goes_beyond(at_step(problem, t, step).network, problem.conditions(t)[0]))
    return tuple(dict.fromkeys(beyond))


def goes_beyond(network: Network, peak: Network) -> bool:
    """Whether it draws more than the peak, or exports enough to matter to a rating."""
    drawn, at_peak = (np.sum(each.zip_load, axis=0) for each in (network, peak))
    ratings = np.r_[network.rating, network.source_capacity[network.source_capacity > 0]]
    exported = -drawn.real.clip(max=0).sum()
    draws_more = drawn.sum().real > at_peak.sum().real + 1e-9 or abs(drawn.sum()) > abs(at_peak.sum()) + 1e-9
    return bool(draws_more or drawn.real.sum() < 0 or exported > 0.8 * ratings.min(initial=np.inf))
