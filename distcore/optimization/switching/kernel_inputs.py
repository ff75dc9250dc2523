"""Builds the arrays that the compiled switching search works on."""

from __future__ import annotations

import numpy as np

from distcore.arrays import Array
from distcore.kernels.sweep import RadialArrays, empty_loops
from distcore.kernels.switching.branch_exchange import TieLoop
from distcore.kernels.switching.feeders import (
    Scratch,
    SwitchingGrid,
    Trees,
)
from distcore.network.members import members_of
from distcore.optimization.switching.problem import SwitchingProblem


def make_grid(problem: SwitchingProblem, output: Array) -> SwitchingGrid:
    network = problem.network
    draws = [at_level.zip_load for at_level in problem.networks_at(output)]
    source_number = np.full(len(network.bus_ids), -1)
    source_number[network.source_bus] = np.arange(len(network.source_bus))
    power, current_part, impedance_part = (np.array(part) for part in zip(*draws, strict=True))
    limits = (level.limits[:4] for level in problem.levels)
    lowest, highest, rating, capacity = map(np.array, zip(*limits, strict=True))
    return SwitchingGrid(
        network.graph,
        network.impedance,
        network.half_shunt,
        network.sqrt_ratio,
        members_of(network),
        rating,
        network.one_way,
        problem.switchable,
        network.operations_to_switch,
        network.closed,
        network.source_bus,
        source_number,
        network.source_voltage,
        np.where(np.isfinite(network.source_capacity), capacity, np.inf),
        power,
        current_part,
        impedance_part,
        np.array([level.weight for level in problem.levels], dtype=float),
        lowest,
        highest,
        len(network.closed) if problem.remaining_operations is None else problem.remaining_operations,
    )


def make_trees(grid: SwitchingGrid, closed: Array) -> Trees:
    (levels, buses), lines = grid.power.shape, len(closed)
    parent, via, head = np.full((3, buses), -1)
    voltage, current = np.ones((levels, buses), complex), np.zeros((levels, buses), complex)
    head_power, supply = np.zeros((levels, lines), complex), np.zeros((levels, len(grid.source_bus)), complex)
    ties = np.flatnonzero(grid.switchable & ~closed)
    losses, violation = np.zeros((2, lines))
    return Trees(closed.copy(), ties, parent, via, head, voltage, current, losses, violation, head_power, supply)


def make_scratch(grid: SwitchingGrid, most_loops: int = 0) -> Scratch:
    size = grid.power.shape[1] + 1
    (impedance, shunt), draw = np.zeros((2, size), complex), np.zeros((3, size), complex)
    radial = RadialArrays(1, np.zeros(size, np.uint32), impedance, shunt, np.ones(size), *draw)
    supply = np.zeros((len(grid.weight), len(grid.source_bus)), complex)
    (buses, lines), (voltage, current, next_voltage) = np.zeros((2, size), np.int64), np.zeros((3, size), complex)
    return Scratch(radial, empty_loops(most_loops), buses, lines, voltage, current, next_voltage, supply)


def make_loop(bus_count: int) -> TieLoop:
    return TieLoop(np.zeros(bus_count, np.int64), np.zeros(bus_count), np.zeros(bus_count), np.zeros(bus_count, bool))
