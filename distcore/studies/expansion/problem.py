"""An expansion problem as arrays. Stages, lines, substations and options are numbered as in the case's tables."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from distcore.case.model import Case
from distcore.compiled import Array
from distcore.errors import Fault, InputError
from distcore.powerflow.building import network_of
from distcore.powerflow.network import BASE_KVA, Network
from distcore.powerflow.tree import grow_forest
from distcore.studies.expansion.catalogue import Options, Wires, catalogue_faults, options_of, wires_of
from distcore.words import listed, quoted

HOURS_A_YEAR = 8760


@dataclass(frozen=True, eq=False)
class Problem:
    case: Case
    network: Network  # with every candidate line and site; a site has no capacity
    candidate: Array
    wires: Wires
    options: Options
    stage_ids: tuple[str, ...]
    years: Array
    budget: Array
    load: Array  # by stage and bus
    without_dg: bool

    @property
    def stages(self) -> range:
        return range(len(self.stage_ids))

    @cached_property
    def discount(self) -> Array:
        """What money paid at the start of each stage is worth today."""
        return (1 + self.case.settings.interest_rate) ** -(np.cumsum(self.years) - self.years)

    @cached_property
    def hours(self) -> Array:
        """Times a cost per hour at peak, the present value of running each stage."""
        rate = self.case.settings.interest_rate
        annuity = (1 - (1 + rate) ** -self.years) / rate if rate > 1e-9 else self.years
        return self.discount * annuity * HOURS_A_YEAR * self.case.settings.loss_factor

    @property
    def loss_price(self) -> float:
        """Per hour, of losses of 1 pu."""
        return self.case.settings.energy_price_per_kwh * BASE_KVA

    @cached_property
    def running_price(self) -> Array:
        """Per hour, of a substation's squared load in pu."""
        return self.case.table("substations")["cost_per_kva2_h"].to_numpy(float) * BASE_KVA**2

    @cached_property
    def usable(self) -> Array:
        """The lines that can ever be closed."""
        can_close = self.network.closed | self.network.switchable
        can_build = np.isfinite(self.wires.first_cost).any(axis=1) & ~self.network.out_of_phase
        return np.where(self.candidate, can_build, can_close)

    @cached_property
    def locked(self) -> Array:
        """The lines that are closed whenever they stand."""
        return self.usable & ~self.network.switchable

    @cached_property
    def needed(self) -> Array:
        """By stage, the buses to feed: those with demand, and the generators and shunts that are connected today."""
        network = self.network
        today = grow_forest(network.graph, network.closed, network.source_bus[network.source_capacity > 0])
        equipped = network.shunt != 0
        equipped[network.unit_bus] = True
        return (self.load != 0) | (equipped & (today.root >= 0))

    @cached_property
    def reachable(self) -> Array:
        sources = self.network.source_bus[self.capacity(np.ones(len(self.options.cost), bool)) > 0]
        return grow_forest(self.network.graph, self.usable, sources).root >= 0

    def capacity(self, owned: Array) -> Array:
        """Of each substation with these options; 0 for a site that is not built."""
        today = self.network.source_capacity
        return today + np.bincount(self.options.station, self.options.capacity * owned, len(today))

    def conditions(self, stage: int) -> list[Network]:
        """All that a stage must withstand. Its costs are those of the first."""
        network = replace(self.network, load=self.load[stage])
        return [network, network.with_output(0 * network.unit_output)] if self.without_dg else [network]


def define_problem(case: Case, growth: float | None = None, without_dg: bool = False) -> Problem:
    if faults := [*_stage_faults(case, growth), *catalogue_faults(case)]:
        raise InputError(faults)
    lines, stations, stages = case.table("lines"), case.table("substations"), case.table("stages")
    candidate, site = (np.array(table["status"] == "candidate", dtype=bool) for table in (lines, stations))
    everything = case.with_tables(
        lines=lines.assign(status=lines["status"].mask(candidate, "open"), r_ohm=lines["r_ohm"].fillna(0)),
        substations=stations.assign(status="existing", capacity_kva=stations["capacity_kva"].mask(site, 1)),
    )
    network = network_of(everything)
    network = replace(network, source_capacity=np.where(site, 0, network.source_capacity))
    years = np.array(stages["years"], dtype=float)
    return Problem(
        case,
        network,
        np.r_[candidate, np.zeros(len(network.closed) - len(candidate), bool)],  # transformers follow the lines
        wires_of(case, network),
        options_of(case, network.source_capacity),
        tuple(stages["stage"]),
        years,
        np.array(stages["budget"], dtype=float),
        _load_by_stage(case, network) if len(case.table("demand")) else grown(network.load, years, growth or 0),
        without_dg and bool(network.unit_output.any()),
    )


def stage_number(stage_ids: tuple[str, ...], stage: str) -> int:
    if str(stage) not in stage_ids:
        raise InputError.of(f"There is no stage {quoted(stage)}.", f"Choose from {listed(stage_ids, 20) or 'none'}.")
    return stage_ids.index(str(stage))


def grown(load: Array, years: Array, growth: float) -> Array:
    """A stage must carry the demand of its last year."""
    return load * (1 + growth) ** np.cumsum(years)[:, None]


def _load_by_stage(case: Case, network: Network) -> Array:
    demand, stage_ids = case.table("demand"), pd.Index(case.table("stages")["stage"])
    load = np.zeros((len(stage_ids), len(network.bus_ids)), complex)
    power = demand["p_kw"].to_numpy(float) + 1j * demand["q_kvar"].to_numpy(float)
    load[stage_ids.get_indexer(demand["stage"]), network.bus_ids.get_indexer(demand["bus"])] = power / BASE_KVA
    return load


def lacking(case: Case) -> list[Fault]:
    remedy = "Add the table stages, with a row for each period: stage, years and, if there is one, budget."
    return [Fault("The case has no stages to plan.", remedy, "stages")] * case.table("stages").empty


def _stage_faults(case: Case, growth: float | None) -> list[Fault]:
    faults, years = lacking(case), case.table("stages")["years"]
    for row in years.index[years.cumsum() > 200][:1]:
        remedy = "Enter how long the stage lasts, not a calendar year."
        faults.append(Fault("The plan runs for over 200 years.", remedy, "stages", row + 2, "years"))
    if growth is not None and not -0.5 <= growth <= 0.5:
        faults.append(Fault(f"The growth is {100 * growth:g} % a year.", "Give a rate from -50 % to 50 %."))
    elif growth is not None and len(case.table("demand")):
        remedy = "Leave out the growth rate, or remove the table."
        faults.append(Fault("The case gives demand by stage, so a growth rate has no use.", remedy, "demand"))
    return faults
