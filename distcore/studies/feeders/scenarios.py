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
from distcore.kernels.compiler import compiled
from distcore.kernels.constants import LIMIT_TOLERANCE
from distcore.kernels.sweep import Loops, RadialArrays, line_at, solve_radial, squared, with_own_load
from distcore.network.building import network_of
from distcore.network.model import BASE_KVA, Network, ZipLoad, graph_of
from distcore.powerflow.flow import Circuit
from distcore.powerflow.limits import Limits
from distcore.studies.feeders.corridors import Corridors
from distcore.studies.feeders.inputs import FeederInputs
from distcore.studies.feeders.routes import Routed

_TOLERANCE_PU = 1e-8
_TIE = 1e-6  # arrangements whose losses differ by less than this share are equally good


class Figures(NamedTuple):
    """A row an arrangement and a column a sample; NaN past voltage collapse. Row 0 is the closed loop, and row k
    has the k-th section open, so that rows 1 and -1 are the full transfers."""

    losses_kw: Array
    mean_loading: Array
    highest_loading: Array
    lowest_voltage_pu: Array
    highest_voltage_pu: Array
    excess: Array  # how far the worst limit is broken, as in `limits.margins`

    @property
    def failed(self) -> Array:
        return ~(self.excess <= LIMIT_TOLERANCE)


@dataclass(frozen=True, eq=False)
class Feeder:
    network: Network

    @classmethod
    def of(
        cls, case: Case, corridors: Corridors, stations: pd.DataFrame, routed: Routed, options: FeederInputs
    ) -> Feeder:
        buses, lines = list(routed.route.buses), list(routed.route.lines)
        wire, ends = corridors.conductors.loc[routed.conductor], stations.loc[list(routed.pair)]
        kv, count = corridors.kv[buses[0]], len(lines)
        base_a = np.full(count, BASE_KVA / (math.sqrt(3) * kv))
        ohm = complex(wire["r_ohm_per_km"], wire["x_ohm_per_km"]) * corridors.length_km[lines]
        first_pu, second_pu = ends["v_pu"]
        # No route crosses a shift by vector groups, so only what is left of the supply angles drives a current.
        lag_deg = (
            math.remainder(ends["angle_deg"].iloc[0] - ends["angle_deg"].iloc[1], 30) + options.angle_difference_deg
        )
        second = cmath.rect(second_pu - options.voltage_difference_pu, -math.radians(lag_deg))
        nothing, no_units = np.zeros(count + 1), np.zeros(0, np.int64)
        network = replace(
            network_of(case),
            bus_ids=corridors.bus_ids[buses],
            load=nothing.astype(complex),
            z_share=nothing,
            i_share=nothing,
            shunt=nothing,
            line_ids=pd.Index(corridors.lines["line"].iloc[lines]),
            graph=graph_of(count + 1, np.arange(count), np.arange(1, count + 1)),
            impedance=ohm * BASE_KVA / (kv**2 * 1000),
            half_shunt=np.zeros(count, complex),
            step=np.ones(count),
            rating=wire["max_a"] / base_a,
            base_a=base_a,
            closed=np.ones(count, bool),
            switchable=np.ones(count, bool),
            protected=np.zeros(count, bool),
            is_transformer=np.zeros(count, bool),
            out_of_phase=np.zeros(count, bool),
            one_way=np.zeros(count, bool),
            lowest=network_of(case).lowest[buses],
            highest=network_of(case).highest[buses],
            bank_shunt=0.0,
            folded=None,
            source_bus=np.array([0, count]),
            source_voltage=np.array([first_pu, second]),
            source_capacity=ends["capacity_kva"].to_numpy(float) / BASE_KVA,
            unit_bus=no_units,
            unit_output=no_units.astype(complex),
        )
        return cls(network)

    def _closed(self, arrangement: int) -> Array:
        return np.arange(1, len(self.network.closed) + 1) != arrangement

    @cached_property
    def _circuits(self) -> dict[int, Circuit]:
        circuits = {}
        for arrangement in range(len(self.network.closed) + 1):
            with contextlib.suppress(NoAnswerError):  # a loop without impedance between unequal voltages
                circuits[arrangement] = Circuit(self.network, self._closed(arrangement))
        return circuits

    def run(self, draw: ZipLoad) -> Figures:
        network, limits = self.network, Limits.of(self.network)
        figures = np.full((len(Figures._fields), len(network.closed) + 1, len(draw.power)), np.nan)
        for arrangement, circuit in self._circuits.items():
            layout = circuit.radial, circuit.loops, circuit.flat_start, circuit.forest.order
            figures[:, arrangement] = _solve_samples(*layout, draw, limits).T
        return Figures(*figures)


def least_loss_shares(losses_kw: Array) -> Array:
    """By arrangement: the share of the samples in which it loses least. A tie is shared out."""
    losses_kw = np.where(np.isnan(losses_kw), math.inf, losses_kw)
    wins = np.isfinite(losses_kw) & (losses_kw <= losses_kw.min(axis=0) * (1 + _TIE) + 1e-12)
    return (wins / wins.sum(axis=0).clip(min=1)).mean(axis=1)


@compiled
def _solve_samples(
    shape: RadialArrays, loops: Loops, flat_start: Array, order: Array, draw: ZipLoad, limits: Limits
) -> Array:
    """A row a sample, with the columns of `Figures`."""
    size, roots, rating = len(order), shape.roots, limits.rating[0]
    radial = with_own_load(shape)
    voltage, current = flat_start.copy(), flat_start.copy()
    figures = np.full((len(draw.power), 6), np.nan)
    for sample in range(len(draw.power)):
        for place, bus in enumerate(order):
            radial.power[place] = draw.power[sample, bus]
            radial.current_part[place] = draw.current[sample, bus]
            radial.impedance_part[place] = draw.impedance[sample, bus]
        if not solve_radial(radial, loops, flat_start, voltage, current, _TOLERANCE_PU):
            continue
        lost, total, most, lowest, highest, excess = 0.0, 0.0, 0.0, np.inf, 0.0, -1.0
        for place, bus in enumerate(order):
            level = np.sqrt(squared(voltage[place]))
            lowest, highest = min(lowest, level), max(highest, level)
            excess = max(excess, limits.lowest[bus] - level, level - limits.highest[bus])
            if place < roots:
                excess = max(excess, np.sqrt(squared(current[place])) * level / max(limits.capacity[place], 1e-12) - 1)
        for place in range(roots, size + len(loops.start)):
            in_line, square = line_at(radial, loops, size, voltage, current, place)
            lost, total, most = lost + in_line, total + np.sqrt(square), max(most, square)
        row = figures[sample]
        row[0], row[1] = lost * BASE_KVA, total / max(size - roots + len(loops.start), 1) / rating
        row[2], row[3], row[4] = np.sqrt(most) / rating, lowest, highest
        row[5] = max(excess, row[2] - 1)
    return figures
