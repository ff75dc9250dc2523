"""Thousands of load samples on one switch state."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from distcore.arrays import Array
from distcore.case.model import Case
from distcore.errors import InputError
from distcore.kernels.compiler import compiled
from distcore.kernels.sweep import Loops, RadialArrays, line_at, solve_radial, squared, with_own_load
from distcore.network.banks import switched
from distcore.network.building import network_of
from distcore.network.model import BASE_KVA
from distcore.powerflow.flow import Circuit

_TOLERANCE_PU = 1e-8


@dataclass(frozen=True, eq=False)
class PowerFlowBatch:
    """A row a sample, and in `voltages_pu` a column a bus. Dark buses and collapsed samples are NaN."""

    converged: Array
    losses_kw: Array
    unserved_kw: Array
    voltages_pu: Array


def power_flow_batch(
    case: Case, p_kw: ArrayLike, q_kvar: ArrayLike, *, open_lines: Iterable[str] | None = None
) -> PowerFlowBatch:
    """Solve once for each row of demand. Columns follow the table buses; generators keep their output."""
    network = network_of(case)
    p_kw, q_kvar = np.ascontiguousarray(p_kw, dtype=float), np.ascontiguousarray(q_kvar, dtype=float)
    if p_kw.shape != q_kvar.shape or p_kw.shape[1:] != network.load.shape:
        problem = f"p_kw has the shape {p_kw.shape} and q_kvar {q_kvar.shape}."
        raise InputError.of(problem, f"Give both a row a sample and {len(network.load)} columns, one a bus.")
    if not np.isfinite(p_kw.sum() + q_kvar.sum()):
        raise InputError.of("p_kw or q_kvar holds NaN or infinity.", "Give a number for every bus; 0 for no demand.")
    network, closed = switched(network, open_lines)
    # Without its own demand, the ladder holds what all samples share: generators, shunts and charging.
    circuit = Circuit(network.scaled(0, 1), closed)
    order = circuit.forest.order
    losses, voltages = np.full(len(p_kw), np.nan), np.full(p_kw.shape, np.nan)
    shares = network.i_share[order], network.z_share[order]
    _solve_samples(circuit.radial, circuit.loops, circuit.flat_start, order, shares, p_kw, q_kvar, losses, voltages)
    unserved_kw = p_kw[:, circuit.forest.root < 0].clip(min=0).sum(axis=1)
    return PowerFlowBatch(~np.isnan(losses), losses * BASE_KVA, unserved_kw, voltages)


@compiled
def _solve_samples(
    shared: RadialArrays,
    loops: Loops,
    flat_start: Array,
    order: Array,
    shares: tuple[Array, Array],
    p_kw: Array,
    q_kvar: Array,
    losses: Array,
    voltages: Array,
) -> None:
    i_share, z_share = shares
    radial = with_own_load(shared)
    start, voltage, current = flat_start.copy(), flat_start.copy(), flat_start.copy()
    for sample in range(len(p_kw)):
        for place, bus in enumerate(order):
            load = complex(p_kw[sample, bus] / BASE_KVA, q_kvar[sample, bus] / BASE_KVA)
            radial.power[place] = shared.power[place] + load * (1 - i_share[place] - z_share[place])
            radial.current_part[place] = load * i_share[place]
            radial.impedance_part[place] = shared.impedance_part[place] + load * z_share[place]
        if not solve_radial(radial, loops, start, voltage, current, _TOLERANCE_PU):
            continue
        lost, lowest = 0.0, 1.0
        for place, bus in enumerate(order):
            voltages[sample, bus] = np.sqrt(squared(voltage[place]))
            lowest = min(lowest, voltages[sample, bus])
        for place in range(radial.roots, len(order) + len(loops.start)):
            lost += line_at(radial, loops, len(order), voltage, current, place)[0]
        losses[sample] = lost
        if sample == 0 and lowest > 0.85:  # a healthy solution is a nearer start than a flat one
            start = voltage.copy()
