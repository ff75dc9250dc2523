"""The result of a time series, in the case's ids and in physical units."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from distcore.arrays import Array
from distcore.network.model import BASE_KVA
from distcore.network.year import Year
from distcore.powerflow.flow import solve_flow
from distcore.powerflow.limits import rating_kind
from distcore.powerflow.result import PowerFlow
from distcore.powerflow.year import YearFlows
from distcore.studies.json_rows import records

if TYPE_CHECKING:
    from distcore.powerflow.unbalanced_year import UnbalancedYearFlows

_NO_FLOW = 1e-9  # per unit


@dataclass(frozen=True, eq=False, repr=False)
class TimeSeries:
    """The power flow of every step. Energies and hours are those of the whole series, however long it is."""

    seconds: float
    _year: Year
    _flows: YearFlows
    _carried: YearFlows | None  # with controls starting each step where the step before left them; None if stopped
    _closed: Array
    _by_phase: UnbalancedYearFlows | None = None  # for a three-phase case; it is then both of the above
    _asked_steps: int = 0

    @property
    def is_complete(self) -> bool:
        """False if it was stopped. The figures are then those of the first `steps`, and operations may be uncounted."""
        return self.steps >= self._asked_steps and self._carried is not None

    @property
    def flow_model(self) -> str:
        """Which power flow the figures come from: "balanced" or "unbalanced"."""
        return "unbalanced" if self._by_phase else "balanced"

    @property
    def steps(self) -> int:
        return len(self._year)

    @property
    def step_h(self) -> float:
        return self._year.step_h

    @property
    def assumed_profiles(self) -> tuple[str, ...]:
        """The synthetic profiles on which the figures rest."""
        return self._year.assumed

    @property
    def losses_kwh(self) -> float:
        return self._kwh(self._flows.steps.losses)

    @property
    def demand_kwh(self) -> float:
        """What the buses with supply take, less what they export."""
        return self.supplied_kwh + self.generated_kwh - self.losses_kwh

    @property
    def supplied_kwh(self) -> float:
        """From the substations, less what flows back."""
        return self._kwh(self._flows.steps.supplied)

    @property
    def generated_kwh(self) -> float:
        return self._kwh(self._flows.steps.generated)

    @property
    def curtailed_kwh(self) -> float:
        """By volt-watt curves."""
        return self._kwh(self._flows.steps.curtailed)

    @property
    def exported_kwh(self) -> float:
        """What flows back through the substations."""
        return self._kwh(self._flows.steps.reverse_flow)

    @property
    def unserved_kwh(self) -> float:
        """The demand of the buses without supply, and of dead phases."""
        if self._by_phase:
            return self._kwh(self._by_phase.unserved)
        load = self._year.load.real[:, ~self._flows.live]
        return self._kwh(self._year.values @ load[:, load.sum(axis=0) > 0].sum(axis=1))

    @property
    def vmin_pu(self) -> float:
        return float(np.nanmin(self._flows.steps.lowest_voltage))

    @property
    def vmax_pu(self) -> float:
        return float(np.nanmax(self._flows.steps.highest_voltage))

    @property
    def violation_hours(self) -> float:
        """In which any limit is broken."""
        return float(self._flows.violated.sum() * self.step_h)

    @property
    def carried_violation_hours(self) -> float | None:
        """The same, with taps and capacitors starting each step where the step before left them."""
        return float(self._carried.violated.sum() * self.step_h) if self._carried else None

    @property
    def reverse_flow_hours(self) -> float:
        return float((self._flows.steps.reverse_flow > _NO_FLOW).sum() * self.step_h)

    @property
    def tap_operations(self) -> dict[str, int]:
        """By transformer with a tap changer: how many steps it moves."""
        changers = self.controls.query("kind == 'tap_changer'").dropna(subset="operations")
        return dict(zip(changers["element"], changers["operations"].tolist(), strict=True))

    @property
    def by_step(self) -> pd.DataFrame:
        """A row for each step, by its time or its hour from 0. The loading is NaN if nothing has a rating."""
        steps, network, year = self._flows.steps, self._flows.network, self._year
        is_rated = np.isfinite(np.r_[network.rating[self._closed], network.source_capacity]).any()
        loading = np.maximum(steps.highest_line_loading, steps.highest_source_loading) * network.limit_share
        columns = {
            "p_kw": (steps.supplied + steps.generated - steps.losses) * BASE_KVA,
            "output_kw": steps.generated * BASE_KVA,
            "supply_kw": steps.supplied * BASE_KVA,
            "reverse_kw": steps.reverse_flow * BASE_KVA,
            "losses_kw": steps.losses * BASE_KVA,
            "lowest_voltage_pu": steps.lowest_voltage,
            "highest_voltage_pu": steps.highest_voltage,
            "highest_loading": loading if is_rated else np.nan,
            "violations": steps.violations,
        } | ({"unbalance": self._by_phase.unbalance} if self._by_phase else {})
        times = (
            year.times
            if year.profiles.start
            else pd.Index((year.profiles.first_step + np.arange(len(year))) * year.step_h)
        )
        return pd.DataFrame(columns, index=times.rename("time"))

    @cached_property
    def violations(self) -> pd.DataFrame:
        """Each limit that is ever broken, the longest first. `worst` and `limit` are in pu, or shares of a rating."""
        flows, network = self._flows, self._flows.network
        rows = []
        for kind, extreme, ids, limits in (
            ("low_voltage", flows.lowest_voltage, network.bus_ids, network.lowest),
            ("high_voltage", flows.highest_voltage, network.bus_ids, network.highest),
            ("", flows.line_loading, network.line_ids, None),
            ("substation_capacity", flows.source_loading, network.bus_ids[network.source_bus], None),
        ):
            for at in np.flatnonzero(extreme.steps_broken).tolist():
                share = network.limit_share
                worst, limit = (extreme.value[at] * share, share) if limits is None else (extreme.value[at], limits[at])
                hours = extreme.steps_broken[at] * self.step_h
                rows.append((kind or rating_kind(network, at), ids[at], hours, worst, limit, extreme.step[at]))
        rows.sort(key=lambda row: (-row[2], -abs(row[3] - row[4])))
        return pd.DataFrame(rows, columns=["kind", "element", "hours", "worst", "limit", "step"])

    @cached_property
    def controls(self) -> pd.DataFrame:
        """Each tap changer and switched capacitor. A position is a tap in per cent, or the steps that are on."""
        flows, (kinds, elements) = self._flows, self._flows.control_names
        positions = np.delete(flows.settings, self._collapsed, axis=0)
        columns = {
            "kind": kinds,
            "element": elements,
            "operations": self._carried.operations if self._carried else np.nan,
            "lowest_position": positions.min(axis=0),
            "highest_position": positions.max(axis=0),
            "hours_at_limit": flows.at_limit.sum(axis=0) * self.step_h,
            "hours_hunting": flows.hunting.sum(axis=0) * self.step_h,
        }
        return pd.DataFrame(columns)

    def flow_at(self, step: int) -> PowerFlow:
        """The whole power flow of one step, counted from 0. Raises VoltageCollapseError if it has none."""
        network = self._year.snapshots([step]).network_at(self._flows.network, 0)
        if flows := self._by_phase:
            return PowerFlow(
                flows.solver.flow(network, self._closed, self._year.profiles.first_step + step, flows.settled[step])
            )
        return PowerFlow(solve_flow(network, self._closed))

    def to_dict(self) -> dict[str, Any]:
        """What `distcore timeseries --json` prints."""
        names = (
            "flow_model steps step_h losses_kwh vmin_pu vmax_pu violation_hours demand_kwh supplied_kwh generated_kwh"
        )
        names += " curtailed_kwh exported_kwh unserved_kwh reverse_flow_hours tap_operations assumed_profiles seconds"
        violations = self.violations.assign(time=[self._year.label(step) for step in self.violations["step"]])
        return {name: getattr(self, name) for name in names.split()} | {
            "is_complete": self.is_complete,
            "carried_violation_hours": self.carried_violation_hours,
            "hours": self._year.hours,
            "first_step": self._year.profiles.first_step,
            "is_year": self._year.is_year,
            "collapsed_steps": self._collapsed.tolist(),
            "open_lines": list(self._flows.network.line_ids[~self._closed]),
            "violations": records(violations),
            "controls": records(self.controls),
        }

    def __repr__(self) -> str:
        return f"<TimeSeries: {self.steps} steps, {self.losses_kwh:.0f} kWh lost>"

    @property
    def _collapsed(self) -> Array:
        return np.flatnonzero(np.isnan(self._flows.steps.losses))

    def _kwh(self, power: Array) -> float:
        return float(np.nansum(power) * self.step_h * BASE_KVA)
