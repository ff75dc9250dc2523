"""The loading of transformers and lines in parallel, for kernels that work on the folded network."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distcore.arrays import Array
from distcore.kernels.compiler import compiled
from distcore.kernels.sweep import squared
from distcore.network.model import Network


class Members(NamedTuple):
    """Rows `first[line]` up to `first[line + 1]` belong to a folded line: one for each end of each of its members."""

    first: Array
    line: Array  # by row: the member
    factors: Array  # by row: its current is these two times the voltages at the folded line's from and to bus


def members_of(network: Network) -> Members:
    groups = sorted(network.folded.groups) if network.folded else []
    rows = np.zeros(len(network.closed) + 1, np.int64)
    rows[[group[0] + 1 for group in groups]] = [2 * len(group) for group in groups]
    factors = [network.folded.end_currents[group[0]].reshape(-1, 2) for group in groups if network.folded]
    lines = np.repeat([line for group in groups for line in group], 2).astype(np.int64)
    return Members(rows.cumsum(), lines, np.concatenate([np.zeros((0, 2), complex), *factors]))


@compiled
def fullest_member(members: Members, rating: Array, line: int, from_voltage: complex, to_voltage: complex) -> float:
    """The squared loading of a folded line's fullest member. `rating` is by line, as in `Limits`."""
    fullest = 0.0
    for row in range(members.first[line], members.first[line + 1]):
        current = members.factors[row, 0] * from_voltage + members.factors[row, 1] * to_voltage
        fullest = max(fullest, squared(current) / rating[members.line[row]] ** 2)
    return fullest
