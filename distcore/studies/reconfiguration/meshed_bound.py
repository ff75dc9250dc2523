"""A first bound on the losses, from one sparse solve. Labels such as (C17) refer to docs/equations.md."""

from __future__ import annotations

import math

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import splu

from distcore.network.model import BASE_KVA
from distcore.optimization.formulations.controls import tap_relaxations
from distcore.optimization.formulations.ranges import ranges_of
from distcore.optimization.switching.problem import SwitchingProblem


def meshed_bound_kw(problem: SwitchingProblem) -> float:
    """(C17): a lower bound from the flow of least losses with all usable lines closed."""
    network, graph, total = problem.network, problem.network.graph, 0.0
    lines = np.flatnonzero(network.closed | problem.switchable)
    free = np.setdiff1d(np.flatnonzero(problem.reachable), network.source_bus)
    ends = np.r_[graph.from_bus[lines], graph.to_bus[lines]], np.tile(np.arange(len(lines)), 2)
    incidence = coo_array((np.repeat([1.0, -1.0], len(lines)), ends), (len(network.load), len(lines))).tocsr()[free]
    resistance = (network.impedance.real * np.minimum(network.sqrt_ratio, 1 / network.sqrt_ratio) ** 2)[lines]
    for line, tap in tap_relaxations(network).items():
        resistance[lines == line] /= tap.widest_gain**4
    least = 1e-7 * resistance.max(initial=0)  # for ideal links; what it can add to the losses is taken off below
    if not least or not len(free):
        return 0.0
    laplacian = (incidence @ diags_array(1 / resistance.clip(min=least)) @ incidence.T).tocsc()
    solve, is_inductive = splu(laplacian).solve, (network.impedance.imag >= 0).all()
    for level in (level for level in problem.levels if level.weight):
        ranges = ranges_of(problem, level, 1.0, math.inf)
        low, high = (np.c_[demand.real, demand.imag][free] for demand in (ranges.min_demand, ranges.max_demand))
        # Any prices give a bound. These are the best for the demand in its range that is nearest to 0.
        prices = solve(np.clip(0, low, high))
        prices[:, 1] = prices[:, 1].clip(min=0) * is_inductive
        value = 2 * np.minimum(prices * low, prices * high).sum() - (prices * (laplacian @ prices)).sum()
        largest_flow = np.hypot(*low.sum(axis=0)) if ranges.consumes_only else abs(ranges.max_flow)
        added = least * (resistance < least).sum() * largest_flow**2
        total += level.weight * max(value - added, 0) / (ranges.max_squared_voltage - 2 * prices[:, 0].min(initial=0))
    return total * BASE_KVA * (1 - 1e-6)
