"""The states in which a line can feed a bus, each with the range of its current. They tighten the linear model.

Labels such as (F13) refer to docs/equations.md.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distcore.arrays import Array
from distcore.kernels.graph import Forest
from distcore.optimization.formulations.chains import ReducedNetwork

ArcKey = tuple[int, int]  # a line, and the bus that it feeds


class ArcState(NamedTuple):
    """Either a line further along the arc's chain is open, or the chain's last arc is used."""

    open_line: int | None
    last_arc: ArcKey
    current: Array  # by part (real, imaginary) and side (least, most)


def arc_states(reduced: ReducedNetwork, forest: Forest, drawn: Array) -> dict[ArcKey, list[ArcState]]:
    """(F13): an arc is used if and only if exactly one of its states holds. A lateral has only its outward arc.

    `drawn` is the range of the current that each bus takes, by bus, part and side. `forest` is any radial switching.
    """
    states: dict[ArcKey, list[ArcState]] = {}
    laterals, with_laterals = set(reduced.lateral_lines.tolist()), drawn.copy()
    for bus in forest.order[::-1].tolist():
        if (line := int(forest.via[bus])) in laterals:
            states[line, bus] = [ArcState(None, (line, bus), with_laterals[bus])]
            with_laterals[forest.parent[bus]] += with_laterals[bus]
    optional = np.stack([drawn[..., 0].clip(max=0), drawn[..., 1].clip(min=0)], axis=-1)  # a bus that may lie beyond
    anywhere = optional.sum(axis=0)
    for chain in reduced.chains:
        for segment in (chain.forwards, chain.backwards):
            arcs = list(zip(segment.line[segment.trunk].tolist(), segment.bus[segment.trunk].tolist(), strict=True))
            known = np.r_[segment.bus[1:-1], reduced.junctions[segment.end].bus]
            beyond = anywhere - optional[known].sum(axis=0)
            for place, arc in enumerate(arcs):
                sums = with_laterals[[bus for _, bus in arcs[place:]]].cumsum(axis=0)
                stubs = zip(arcs[place + 1 :], sums, strict=False)
                states[arc] = [ArcState(line, arcs[-1], current) for (line, _), current in stubs]
                states[arc].append(ArcState(None, arcs[-1], sums[-1] + beyond))
    return states
