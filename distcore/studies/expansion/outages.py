"""The outages of the N-1 criterion: what each takes out, and the demand that no plan can back up."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from distcore.arrays import Array
from distcore.errors import NoAnswerError
from distcore.kernels.graph import grow_forest
from distcore.network.model import BASE_KVA
from distcore.network.tree import reach
from distcore.studies.substation_units import local_transformers, substation_transformers
from distcore.words import listed, named, quoted

if TYPE_CHECKING:
    from distcore.studies.expansion.problem import ExpansionProblem

UNIT = -1  # in place of a line: the largest transformer of a substation that is given only by its capacity
_LINE_REMEDY = "Add a candidate line there, or a switch if that demand lies in the faulted section."
_UNIT_REMEDY = "Add a substation option for another transformer, or a candidate line from another substation."
_WHOLE_CAPACITY = " If the substation already has several transformers, enter its largest_unit_kva."


class Outage(NamedTuple):
    """It can occur in a stage if its substation is built and its line is closed."""

    line: int  # out of a substation, or a transformer in one, or UNIT
    station: int
    barred: Array  # by line: out of service until the repair
    spur: Array  # by bus: nothing that can be built feeds it then

    @property
    def key(self) -> tuple[int, int]:
        return self.line, self.station

    def name(self, problem: ExpansionProblem) -> str:
        network = problem.network
        if self.line == UNIT:
            return (
                f"the largest transformer of {named('substation', network.bus_ids[network.source_bus[self.station]])}"
            )
        return named("transformer" if network.is_transformer[self.line] else "line", network.line_ids[self.line])

    def exempt(self, problem: ExpansionProblem) -> Array:
        """By bus: it may stay without supply. N-1 is for demand, so a generator or a capacitor needs no backup."""
        return self.spur & problem.exempt_spurs | ~problem.has_demand.any(axis=0)


def stations_of_buses(problem: ExpansionProblem) -> Array:
    """By bus: the substation whose busbar it is, or -1."""
    return grow_forest(problem.network.graph, _within_substations(problem), problem.network.source_bus).root


def _within_substations(problem: ExpansionProblem) -> Array:
    network = problem.network
    is_link = (network.impedance == 0) & network.closed
    return network.busbar[network.graph.ends].all(axis=0) & (network.is_transformer | is_link) | ~problem.is_own


def outages_of(problem: ExpansionProblem) -> Iterator[Outage]:
    network, criterion = problem.network, problem.case.settings.n_1
    if criterion == "none":
        return
    stations, within = stations_of_buses(problem)[network.graph.ends], _within_substations(problem)
    lost = [(line, stations[end, line]) for end, line in np.argwhere((stations >= 0) & ~within & problem.usable)]
    most = problem.capacity(np.ones(len(problem.options.cost), bool))
    if criterion == "lines_and_transformers":
        modelled = network.bus_ids[network.source_bus].isin(list(substation_transformers(problem.case)))
        is_unit = within & network.is_transformer & problem.usable & (stations[0] >= 0) & modelled[stations[0]]
        is_unit &= ~network.line_ids.isin(local_transformers(problem.case))
        units = np.setdiff1d(np.flatnonzero(is_unit), problem.options.adds[problem.options.holds_voltage])
        lost += [(line, stations[0, line]) for line in units]
        lost += [(UNIT, n) for n in np.flatnonzero(np.isfinite(most) & ~modelled)]
    for line, station in sorted({(int(line), int(station)) for line, station in lost if most[station]}):
        barred = barred_by(problem, line, station, ~problem.candidate)
        left = capacity_without(problem, line, station, np.ones(len(problem.options.cost), bool))
        fed = reach(network.graph, problem.usable & ~barred, network.source_bus[left > 0], network.one_way)
        yield Outage(line, station, barred, problem.reachable & ~fed)


def barred_by(problem: ExpansionProblem, line: int, station: int, standing: Array) -> Array:
    """By line: the lost one and, if its far end has no switch, all that touch the section up to the next switches."""
    network, ends = problem.network, problem.network.graph.ends
    barred = np.arange(len(standing)) == line
    if line == UNIT or (network.switchable[line] and network.switch_at[:, line].all()):
        return barred
    at = stations_of_buses(problem)[ends[:, line]]
    has_breaker = (at == station) | ((at >= 0) & (network.source_capacity[at] > 0))
    bare = ends[:, line][~has_breaker & ~(network.switchable[line] & network.switch_at[:, line])]
    section = grow_forest(network.graph, standing & problem.locked & ~network.protected, bare).root >= 0
    return barred | section[ends].any(axis=0)


def largest_units(problem: ExpansionProblem, owned: Array) -> Array:
    """By substation, with these options. Each option is one unit."""
    network, options = problem.network, problem.options
    given = problem.case.table("substations")["largest_unit_kva"].to_numpy(float) / BASE_KVA * network.limit_share
    largest = np.fmin(given, network.source_capacity)
    np.maximum.at(largest, options.station, options.capacity * owned)
    return largest


def capacity_without(problem: ExpansionProblem, line: int, station: int, owned: Array) -> Array:
    """By substation, in this outage, before the emergency rating."""
    capacity = problem.capacity(owned)
    if line == UNIT:
        left = capacity[station] - largest_units(problem, owned)[station]
        capacity[station] = left if left > 1e-9 * capacity[station] else 0
    return capacity


def refuse_spurs(problem: ExpansionProblem) -> None:
    """Raise a NoAnswerError for demand that an outage cuts off in every plan."""
    network, found = problem.network, []
    sources = network.source_bus[problem.capacity(np.ones(len(problem.options.cost), bool)) > 0]
    for outage in () if problem.exempt_spurs else problem.outages:
        line, cut_off = outage.line, problem.has_demand & outage.spur
        if not network.source_capacity[outage.station] or not cut_off.any():
            continue
        if line != UNIT and (problem.candidate[line] or not problem.locked[line]):  # a plan might leave it open
            others = problem.usable & (np.arange(len(problem.usable)) != line)
            cut_off &= ~reach(network.graph, others, sources, network.one_way)
        for stage in np.flatnonzero(cut_off.any(axis=1))[:1]:
            is_unit = line == UNIT or network.is_transformer[line]
            remedy = _UNIT_REMEDY + _WHOLE_CAPACITY * (line == UNIT) if is_unit else _LINE_REMEDY
            found.append((stage, spur_in_words(problem, outage, stage, cut_off[stage]), remedy))
    if found:
        stage = min(found)[0]
        _, spurs, remedies = zip(*(each for each in found if each[0] == stage), strict=True)
        raise NoAnswerError(
            f"No secure plan is possible in stage {quoted(problem.stage_ids[stage])}: no corridor can back up "
            f"{listed(spurs, 4)}. {' '.join(dict.fromkeys(remedies))} Or exempt such demand (--exempt-spurs; on the "
            "page, under More settings)."
        )


def spur_in_words(problem: ExpansionProblem, outage: Outage, stage: int, buses: Array) -> str:
    demand_kw = problem.load[stage].real[buses].clip(min=0).sum() * BASE_KVA
    return f"{demand_kw:,.0f} kW at {listed(problem.network.bus_ids[buses], 5)} on the loss of {outage.name(problem)}"
