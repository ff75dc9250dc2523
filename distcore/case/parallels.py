"""Parallel branches, which do not count as loops: transformer banks with their couplers, and multi-circuit lines."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import networkx as nx
from networkx.utils import UnionFind

Branch = tuple[int, Hashable, Hashable]  # its number and its two buses


class Parallels(NamedTuple):
    banks: list[list[int]]  # transformers between the same two busbars
    couplers: list[int]  # the ideal links on the loops that a bank forms
    spare_couplers: list[int]  # each closes a ring of ideal links at a transformer

    @property
    def followers(self) -> list[int]:
        """The redundant branches: all but the first transformer of each bank, and the spare couplers."""
        return [*(number for bank in self.banks for number in bank[1:]), *self.spare_couplers]


def group_by_ends(lines: Iterable[Branch]) -> list[list[int]]:
    """The circuits: two or more lines between the same two buses."""
    between = defaultdict(list)
    for number, start, end in lines:
        between[frozenset((start, end))].append(number)
    return [circuit for circuit in between.values() if len(circuit) > 1]


def find_parallels(transformers: Iterable[Branch], links: Iterable[Branch], angles: Mapping[Any, float]) -> Parallels:
    """Find the banks among the closed transformers, with the closed zero-impedance `links` that couple them.

    Buses joined by links count as one busbar, and so do substations with the same angle in `angles`.
    """
    transformers, busbar, tree, rings = list(transformers), UnionFind(), nx.Graph(), []
    if not transformers:
        return Parallels([], [], [])
    for number, start, end in [*((-1, ("grid", angle), bus) for bus, angle in angles.items()), *links]:
        if busbar[start] == busbar[end]:
            rings.append((number, start, end))
        else:
            busbar.union(start, end)
            tree.add_edge(start, end, number=number)
    between = defaultdict(list)
    for transformer in transformers:
        between[busbar[transformer[1]], busbar[transformer[2]]].append(transformer)
    banks, fed = [bank for bank in between.values() if len(bank) > 1], {end for ends in between for end in ends}
    rings = [ring for ring in rings if busbar[ring[1]] in fed]
    apart = [(bank[0][side], other[side]) for bank in banks for other in bank[1:] for side in (1, 2)]
    paths = [nx.shortest_path(tree, one, other) for one, other in [*apart, *(r[1:] for r in rings)] if one != other]
    couplers = {tree.edges[step]["number"] for path in paths for step in nx.utils.pairwise(path)} - {-1}
    return Parallels([[unit[0] for unit in bank] for bank in banks], sorted(couplers), [ring[0] for ring in rings])
