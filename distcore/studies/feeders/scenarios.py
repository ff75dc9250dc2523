"""One feeder alone between its substations, in AC: the closed loop and each open point, for every sample."""

from __future__ import annotations

import cmath
import contextlib
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from distcore.arrays import Array
from distcore.case.model import Case
from distcore.errors import NoAnswerError
from distcore.network import controls
from distcore.network.building import network_of
from distcore.network.model import BASE_KVA, Network, graph_of
from distcore.network.snapshots import Snapshots
from distcore.powerflow.evaluator import Evaluator, FlowSummary
from distcore.studies.feeders.corridors import Corridors
from distcore.studies.feeders.demand import CarriedLoads
from distcore.studies.feeders.inputs import FeederInputs
from distcore.studies.feeders.routes import Routed

_TIE = 1e-6  # arrangements whose losses differ by less than this share are equally good


class Figures(NamedTuple):
    """A row for each arrangement and a column for each sample; NaN past voltage collapse.

    Row 0 is the closed loop, and row k has the k-th section open, so that rows 1 and -1 are the full transfers.
    """

    losses_kw: Array
    mean_loading: Array
    highest_loading: Array
    lowest_voltage_pu: Array
    highest_voltage_pu: Array
    failed: Array  # a limit is broken, or the voltage collapses


@dataclass(frozen=True, eq=False)
class Feeder:
    """A route as a network of its own. Its buses are the route's, and then the others whose load it carries."""

    network: Network
    buses: Array  # their numbers in the case
    host: Array  # by bus: the bus of the route that takes its load, or -1

    @property
    def route(self) -> tuple[str, ...]:
        return tuple(self.network.bus_ids[: len(self.network.line_ids) + 1])

    @classmethod
    def of(
        cls,
        case: Case,
        corridors: Corridors,
        stations: pd.DataFrame,
        routed: Routed,
        carried: CarriedLoads,
        options: FeederInputs,
    ) -> Feeder:
        buses, lines = np.array(list(dict.fromkeys([*routed.route.buses, *carried]))), list(routed.route.lines)
        spec, ends = corridors.conductors.loc[routed.conductor], stations.loc[list(routed.pair)]
        kv, count = corridors.kv[buses[0]], len(lines)
        base_a = np.full(count, BASE_KVA / (math.sqrt(3) * kv))
        ohm = complex(spec["r_ohm_per_km"], spec["x_ohm_per_km"]) * corridors.length_km[lines]
        first_pu, second_pu = ends["v_pu"]
        # No route crosses a shift by vector groups, so only what is left of the supply angles drives a current.
        lag_deg = (
            math.remainder(ends["angle_deg"].iloc[0] - ends["angle_deg"].iloc[1], 30) + options.angle_difference_deg
        )
        second = cmath.rect(second_pu - options.voltage_difference_pu, -math.radians(lag_deg))
        whole = network_of(case)
        place, units = np.full(len(whole.load), -1), np.flatnonzero(np.isin(whole.unit_bus, buses))
        place[buses] = np.arange(len(buses))
        by_bus = ("bus_ids", "load", "z_share", "i_share", "shunt", "lowest", "highest")
        network = replace(
            whole,
            **{name: getattr(whole, name)[buses] for name in by_bus},
            line_ids=pd.Index(corridors.lines["line"].iloc[lines]),
            graph=graph_of(len(buses), np.arange(count), np.arange(1, count + 1)),
            impedance=ohm * BASE_KVA / (kv**2 * 1000),
            half_shunt=np.zeros(count, complex),
            sqrt_ratio=np.ones(count),
            rating=spec["max_a"] / base_a * whole.limit_share,
            base_a=base_a,
            closed=np.ones(count, bool),
            switchable=np.ones(count, bool),
            protected=np.zeros(count, bool),
            is_transformer=np.zeros(count, bool),
            out_of_phase=np.zeros(count, bool),
            one_way=np.zeros(count, bool),
            bank_shunt=0.0,
            folded=None,
            source_bus=np.array([0, count]),
            source_voltage=np.array([first_pu, second]),
            source_capacity=ends["capacity_kva"].to_numpy(float) / BASE_KVA * whole.limit_share,
            unit_bus=place[whole.unit_bus[units]],
            **{name: getattr(whole, name)[units] for name in ("unit_ids", "unit_output", "dispatchable")},
            taps=controls.Taps(),
            controls=_controls_at(whole.controls, place, units),
        )
        return cls(network, buses, np.array([carried.get(bus, -1) for bus in buses.tolist()]))

    @cached_property
    def _evaluators(self) -> dict[int, Evaluator]:
        """By arrangement."""
        evaluators, sections = {}, np.arange(1, len(self.network.closed) + 1)
        for arrangement in range(len(sections) + 1):
            with contextlib.suppress(NoAnswerError):  # a loop without impedance between unequal voltages
                evaluators[arrangement] = Evaluator(self.network, sections != arrangement, self.host)
        return evaluators

    def run(self, samples: Snapshots) -> Figures:
        summaries = np.full((len(FlowSummary._fields), len(self.network.closed) + 1, len(samples)), np.nan)
        for arrangement, evaluator in self._evaluators.items():
            summaries[:, arrangement] = evaluator.summary(samples)
        flows = FlowSummary(*summaries)
        return Figures(
            flows.losses * BASE_KVA,
            flows.mean_line_loading * self.network.limit_share,
            flows.highest_line_loading * self.network.limit_share,
            flows.lowest_voltage,
            flows.highest_voltage,
            flows.violations != 0,
        )


def _controls_at(whole: controls.Controls, place: Array, units: Array) -> controls.Controls:
    """Those of the buses that have a place on a feeder, and of these generators. A route has no transformer."""
    banks = controls.Capacitors(*(values[place[whole.capacitors.bus] >= 0] for values in whole.capacitors))
    curves = controls.Curves(*(values[np.isin(whole.curves.unit, units)] for values in whole.curves))
    return controls.Controls(
        capacitors=banks._replace(bus=place[banks.bus]), curves=curves._replace(unit=units.searchsorted(curves.unit))
    )


def least_loss_shares(losses_kw: Array) -> Array:
    """By arrangement: the share of the samples in which it loses least. A tie is shared out."""
    losses_kw = np.where(np.isnan(losses_kw), math.inf, losses_kw)
    wins = np.isfinite(losses_kw) & (losses_kw <= losses_kw.min(axis=0) * (1 + _TIE) + 1e-12)
    return (wins / wins.sum(axis=0).clip(min=1)).mean(axis=1)
