"""Thousands of load samples on one switch state."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from distcore.arrays import Array
from distcore.case.model import Case
from distcore.errors import InputError
from distcore.kernels.lanes import LANES
from distcore.network.banks import switched
from distcore.network.building import network_of
from distcore.network.model import BASE_KVA
from distcore.network.snapshots import Snapshots
from distcore.powerflow.evaluator import Evaluator

_BLOCK_CELLS = 50_000  # samples times buses that are converted at once, so that they stay in the processor's cache


@dataclass(frozen=True, eq=False)
class PowerFlowBatch:
    """A row for each sample, and in `voltages_pu` a column for each bus. NaN without supply and past collapse."""

    converged: Array
    losses_kw: Array
    unserved_kw: Array
    voltages_pu: Array


def power_flow_batch(
    case: Case, p_kw: ArrayLike, q_kvar: ArrayLike, *, open_lines: Iterable[str] | None = None
) -> PowerFlowBatch:
    """Solve the AC power flow once for each row of demand. Generators keep their output.

    Args:
        case: The network.
        p_kw: Active demand, with a row for each sample and a column for each row of the table buses.
        q_kvar: Reactive demand, in the same shape.
        open_lines: Exactly these lines are open. By default, those that are open in the case.

    Returns:
        The losses, unserved demand and voltages of each sample. One past voltage collapse raises no error: it has
        `converged` False.

    Raises:
        InputError: The arrays have the wrong shape or are not finite, or a line is unknown.
        NoAnswerError: The switching is a short circuit.
    """
    network = network_of(case)
    p_kw, q_kvar = np.ascontiguousarray(p_kw, dtype=float), np.ascontiguousarray(q_kvar, dtype=float)
    if p_kw.shape != q_kvar.shape or p_kw.shape[1:] != network.load.shape:
        problem = f"p_kw has the shape {p_kw.shape} and q_kvar {q_kvar.shape}."
        raise InputError.of(problem, f"Give both a row a sample and {len(network.load)} columns, one a bus.")
    if not np.isfinite(p_kw.sum() + q_kvar.sum()):
        raise InputError.of("p_kw or q_kvar holds NaN or infinity.", "Give a number for every bus; 0 for no demand.")
    network, closed = switched(network, open_lines)
    evaluator, block_size = Evaluator(network, closed), max(_BLOCK_CELLS // len(network.load) // LANES, 1) * LANES

    def part(first: int) -> Snapshots:
        rows = slice(first, first + block_size)
        load = np.empty(p_kw[rows].shape, complex)
        np.multiply(p_kw[rows], 1 / BASE_KVA, out=load.real)
        np.multiply(q_kvar[rows], 1 / BASE_KVA, out=load.imag)
        return Snapshots(load, network.unit_output[None])

    voltages = np.full(p_kw.shape, np.nan)
    losses = evaluator.losses(map(part, range(0, len(p_kw), block_size)), voltages)
    unserved_kw = p_kw[:, ~evaluator.live].clip(min=0).sum(axis=1)
    return PowerFlowBatch(~np.isnan(losses), losses * BASE_KVA, unserved_kw, voltages)
