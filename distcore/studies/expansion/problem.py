"""An expansion problem as arrays. Stages, lines, substations and options are numbered as in the case's tables."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from distcore.arrays import Array
from distcore.case.forecast import annuity_factor, year_ends, yearly_demand_kva
from distcore.case.model import Case
from distcore.errors import InputError
from distcore.kernels.graph import grow_forest
from distcore.network.model import BASE_KVA, Network
from distcore.network.snapshots import Snapshots
from distcore.network.tree import reach
from distcore.studies.expansion.catalogue import (
    ConductorOptions,
    SubstationOptions,
)
from distcore.studies.expansion.conditions import Condition, Step, conditions_in
from distcore.studies.expansion.loss_factor import LossFactor
from distcore.studies.expansion.outages import Outage, outages_of
from distcore.words import listed, quoted

HOURS_A_YEAR = 8760


class Rings(NamedTuple):
    """By line: the ideal links that form a ring at a transformer today. A plan leaves them closed."""

    links: Array
    spare: Array  # one of each ring


@dataclass(frozen=True, eq=False)
class ExpansionProblem:
    case: Case
    network: Network  # not folded, and with every candidate line and site, and all equipment on offer
    candidate: Array
    usable: Array  # the lines that can ever be closed
    rings: Rings
    conductors: ConductorOptions
    options: SubstationOptions
    stage_ids: tuple[str, ...]
    years: Array
    budget: Array
    load: Array  # by stage and bus, in the stage's year of highest demand
    year_loads: tuple[Array, ...]  # for each stage, by year and bus; one row if its years are all the same
    growth: float  # a year, where the case gives no other
    without_dg: bool
    loss_factor: LossFactor
    light_demand: float | None = field(default=None, kw_only=True)  # as a share of the peak; None if it is not checked
    critical_steps: tuple[Step, ...] | None = field(default=None, kw_only=True)  # None if the profiles need not hold
    new_units: int = field(default=0, kw_only=True)  # the last generators of the case are those of the DG to host
    year_exports: tuple[Array, ...] = field(kw_only=True)  # the part of `year_loads` that new connections export
    exempt_spurs: bool = field(default=False, kw_only=True)  # from N-1

    @property
    def stages(self) -> range:
        return range(len(self.stage_ids))

    @property
    def uses_profiles(self) -> bool:
        return bool(self.loss_factor.basis)

    @cached_property
    def discount(self) -> Array:
        """What money paid at the start of each stage is worth today."""
        return (1 + self.case.settings.interest_rate) ** -(np.cumsum(self.years) - self.years)

    @cached_property
    def hours(self) -> Array:
        """Times a cost per hour at peak, the present value of running each stage."""
        return self.discount * self._hours_in(self.years)

    def _hours_in(self, years: Array) -> Array:
        return annuity_factor(self.case, years) * HOURS_A_YEAR * self.loss_factor.value

    @cached_property
    def annuity(self) -> Array:
        """Times a payment at the end of each year of a stage, their present value."""
        return self.discount * annuity_factor(self.case, self.years)

    def credit_share(self, life_years: Array) -> Array:
        """By stage of purchase, then never, and by asset: times its price, the present value of what is left of it."""
        age = np.r_[self.starts[-1] - self.starts[:-1], np.inf]  # at the horizon
        left = np.nan_to_num(1 - age[:, None] / life_years).clip(min=0)
        return left * (1 + self.case.settings.interest_rate) ** -self.years.sum()

    @cached_property
    def starts(self) -> Array:
        """In years: the start of each stage, and then the horizon."""
        return np.r_[0, np.cumsum(self.years)]

    def renewal_share(self, life_years: Array, bought: Array, until: Array | float) -> Array:
        """Times an asset's price, the present value of keeping it from the year `bought` to the year `until`.

        Each year beyond its life costs the annuity that repays its price over one life.
        """
        worn = annuity_factor(self.case, np.asarray(until)) - annuity_factor(self.case, bought + life_years)
        return np.nan_to_num(worn / annuity_factor(self.case, life_years)).clip(min=0)

    def renewal_to_horizon(self, life_years: Array) -> Array:
        """In the shape of `credit_share`."""
        return self.renewal_share(life_years, self.starts[:, None], self.starts[-1])

    @cached_property
    def option_lifetime(self) -> Array:
        """In the shape of `option_upkeep`: all that follows the purchase."""
        return self.option_upkeep + self.option_renewal - self.option_credit

    @cached_property
    def option_renewal(self) -> Array:
        """In the shape of `option_upkeep`."""
        return self.renewal_to_horizon(self.options.life_years) * self.options.cost

    @cached_property
    def option_upkeep(self) -> Array:
        """By stage of purchase, then never, and by option: the present value of its upkeep."""
        return np.r_[np.cumsum(self.annuity[::-1])[::-1], 0][:, None] * self.options.upkeep

    @cached_property
    def option_credit(self) -> Array:
        """In the shape of `option_upkeep`."""
        return self.credit_share(self.options.life_years) * self.options.cost

    @cached_property
    def is_own(self) -> Array:
        """By line: it is one of the case's, and none that comes or goes with an option."""
        return ~np.isin(np.arange(len(self.usable)), list(self.options.needs))

    def bus_of(self, option: int) -> str:
        equipment, network = self.options.equipment[option], self.network
        return equipment.bus if equipment else network.bus_ids[network.source_bus[self.options.station[option]]]

    def standing(self, conductor: Array, bought: Array) -> Array:
        """By stage and line: it exists, with these conductors and this schedule of options."""
        standing = (conductor > 0) | ~self.candidate
        for line, (option, with_it) in self.options.needs.items():
            standing[:, line] = (bought[option] <= np.arange(len(standing))) == with_it
        return standing

    @property
    def varies(self) -> bool:
        """Whether the demand changes within a stage."""
        return any(len(loads) > 1 for loads in self.year_loads)

    def yearly(self, stage: int) -> tuple[Array, Array]:
        """Each year's total demand as a share of the stage's highest, and its part of `hours`. The highest is first."""
        loads = self.year_loads[stage]
        ends = year_ends(self.years[stage]) if len(loads) > 1 else self.years[stage]
        hours, order = self.discount[stage] * np.diff(self._hours_in(np.r_[0, ends])), _by_falling_demand(loads)
        totals = np.abs(loads[order]).sum(axis=1).clip(min=1e-12)
        return totals / totals[0], hours[order]

    def years_of(self, stage: int) -> Snapshots:
        """The peak of each year of a stage, in the order of `yearly`. Its hours are discounted."""
        loads = self.year_loads[stage]
        loads = np.array([self.load[stage], *loads[_by_falling_demand(loads)[1:]]])
        return Snapshots(loads, self.network.unit_output[None], hours=self.yearly(stage)[1].tolist())

    def gross_loads(self, stage: int) -> Array:
        """By year, with falling demand: without what new connections export."""
        loads = self.year_loads[stage] - self.year_exports[stage]
        return loads[_by_falling_demand(loads)]

    def in_one_year(self, stage: int, year: int) -> ExpansionProblem:
        """Every stage has the demand of this row of `year_loads`."""
        loads = np.broadcast_to(self.year_loads[stage][year], self.load.shape)
        exports = np.broadcast_to(self.year_exports[stage][year], self.load.shape)
        return replace(self, load=loads, year_loads=tuple(loads[:, None]), year_exports=tuple(exports[:, None]))

    def year_worth(self, stage: int) -> Array:
        """For each year of a stage, in order: what a yearly payment of 1 is worth today."""
        return self.discount[stage] * np.diff(annuity_factor(self.case, np.r_[0, year_ends(self.years[stage])]))

    def in_year(self, stage: int, share: float) -> Network:
        """With this share of the stage's highest demand, interpolated between the two nearest years."""
        shares, loads = self.yearly(stage)[0], self.years_of(stage).load
        place = np.interp(-share, -shares, np.arange(len(shares)))
        below, above = loads[math.floor(place)], loads[math.ceil(place)]
        return replace(self.network, load=below + place % 1 * (above - below))

    def growing_faster(self, by: float) -> ExpansionProblem:
        """The table demand gives one figure for a whole stage, which then grows to the stage's end."""
        if len(self.case.table("demand")):
            factors = (1 + by) ** np.cumsum(self.years)
            loads = tuple(own * factor for own, factor in zip(self.year_loads, factors, strict=True))
            exports = tuple(own * factor for own, factor in zip(self.year_exports, factors, strict=True))
            return replace(self, load=peaks_of(loads), year_loads=loads, year_exports=exports)
        areas = self.case.table("area_growth")
        faster = areas.assign(growth_percent=(areas["growth_percent"] + 100 * by).clip(-50, 50))
        case = self.case.with_tables(area_growth=faster) if len(areas) else self.case
        loads, exports = year_loads_of(case, self.growth + by, self.network)
        return replace(self, load=peaks_of(loads), year_loads=loads, year_exports=exports, growth=self.growth + by)

    @property
    def loss_price(self) -> float:
        """Per hour, of losses of 1 pu."""
        return self.case.settings.energy_price_per_kwh * BASE_KVA

    @cached_property
    def running_price(self) -> Array:
        """Per hour, of a substation's squared load in pu."""
        return self.case.table("substations")["cost_per_kva2_h"].to_numpy(float) * BASE_KVA**2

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
        equipped[network.unit_bus] = equipped[network.controls.capacitors.bus] = True
        return self.has_demand | (equipped & (today.root >= 0))

    @cached_property
    def has_demand(self) -> Array:
        """By stage and bus."""
        return np.array([loads.any(axis=0) for loads in self.year_loads]) | (self.load != 0)

    @cached_property
    def reachable(self) -> Array:
        sources = self.network.source_bus[self.capacity(np.ones(len(self.options.cost), bool)) > 0]
        return reach(self.network.graph, self.usable, sources, self.network.one_way)

    @cached_property
    def outages(self) -> tuple[Outage, ...]:
        """Those of the case's N-1 criterion."""
        return tuple(outages_of(self))

    def capacity(self, owned: Array) -> Array:
        """Of each substation with these options; 0 for a site that is not built."""
        today = self.network.source_capacity
        return today + np.bincount(self.options.station, self.options.capacity * owned, len(today))

    def conditions(self, stage: int) -> list[Network]:
        """What a stage must withstand. The first is its highest demand, and gives its costs."""
        return [condition.network for condition in self.named_conditions(stage)]

    def named_conditions(self, stage: int) -> list[Condition]:
        if stage not in self._conditions:
            self._conditions[stage] = list(conditions_in(self, stage))
        return self._conditions[stage]

    @cached_property
    def _conditions(self) -> dict[int, list[Condition]]:
        return {}

    @cached_property
    def checked_states(self) -> dict[tuple[int, bytes], Step | None]:
        """What `ExpansionPlan.failing_step` has found. Plans share most of their stages, and a year takes long."""
        return {}


def stage_number(stage_ids: tuple[str, ...], stage: str) -> int:
    if str(stage) not in stage_ids:
        raise InputError.of(f"There is no stage {quoted(stage)}.", f"Choose from {listed(stage_ids, 20) or 'none'}.")
    return stage_ids.index(str(stage))


def year_loads_of(case: Case, growth: float | None, network: Network) -> Iterator[tuple[Array, ...]]:
    """`year_loads` and `year_exports`. Buses that the network has beyond the case's have no demand."""
    padding = (0, 0), (0, 0), (0, len(network.load) - len(case.table("buses")))
    return zip(*(np.pad(kva / BASE_KVA, padding) for kva in yearly_demand_kva(case, growth)), strict=True)


def _by_falling_demand(loads: Array) -> Array:
    return np.argsort(-np.abs(loads).sum(axis=1), kind="stable")


def peaks_of(year_loads: tuple[Array, ...]) -> Array:
    return np.array([loads[_by_falling_demand(loads)[0]] for loads in year_loads])
