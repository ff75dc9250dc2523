"""The loading of transformers and lines in parallel, for kernels that work on the folded network."""

from __future__ import annotations

import numpy as np

from distcore.kernels.members import Members
from distcore.network.model import Network


def members_of(network: Network) -> Members:
    groups = sorted(network.folded.groups) if network.folded else []
    rows = np.zeros(len(network.closed) + 1, np.int64)
    rows[[group[0] + 1 for group in groups]] = [2 * len(group) for group in groups]
    factors = [network.folded.end_currents[group[0]].reshape(-1, 2) for group in groups if network.folded]
    lines = np.repeat([line for group in groups for line in group], 2).astype(np.int64)
    return Members(rows.cumsum(), lines, np.concatenate([np.zeros((0, 2), complex), *factors]))
