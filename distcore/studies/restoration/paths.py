"""A best-first branch and bound over feeding paths, for plans with many operations and for a bound on shed load.

A node has settled some trees from the substations, and some buses without supply. It branches on one more bus, which
stays without supply or is fed by one of the paths from those trees. Where there are many paths, they are chosen
upwards from the bus, a few junctions at a time.
"""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distcore.arrays import Array
from distcore.kernels.constants import LIMIT_TOLERANCE, SAME_KW
from distcore.kernels.graph import Graph, grow_forest
from distcore.kernels.restoration.completion import BREAKS_A_RULE, bound_node
from distcore.kernels.restoration.pruning import PruningBound
from distcore.kernels.switching.feeders import SwitchingGrid
from distcore.network.tree import lines_on_loops
from distcore.optimization.clock import Clock
from distcore.optimization.gap import cutoff_for
from distcore.studies.restoration.kernel_inputs import make_path_scratch
from distcore.studies.restoration.search import RestorationSearch

_DIVING_SHARE = 0.3  # of the steps: they follow one child after another, to find plans
_OPERATION_SHARE = 0.01  # of the best plan's unserved demand: what a dive gives up to save an operation
_SHEDDING_STEPS = 16
_WHOLE_PATH_FORKS, _STEP_FORKS = 10, 2  # junctions passed to list all paths, or failing that to go one step


class _Node(NamedTuple):
    rank: tuple[float, int, int]
    least_kw: float
    operations: int  # no plan below it has fewer
    closed: Array
    settled: Array
    path: tuple[int, ...]  # the bus to branch on, and those above it so far. Empty if there is nothing to branch on.
    nearly: Array | None = None  # its completion, if shedding a little more might make that the best plan


class PathSearch:
    def __init__(self, search: RestorationSearch, gap: float, kept_open: Array | None = None) -> None:
        """With lines that are `kept_open`, it only finds plans."""
        self._proves = kept_open is None
        self._search, self._incumbent, self._gap = search, search.incumbent, gap
        grid, rules = search.grid, search.rules
        self._scratch = make_path_scratch(self._incumbent.event, rules)
        self._ways_up = _ways_up(grid.graph, grid.closed_today | grid.switchable, grid.source_bus)
        # Otherwise a node does not say which lines of a loop are closed, or the kernel cannot solve its state.
        self.is_exact = not rules.has_controls and not (rules.may_loop & grid.switchable).any()
        self._on_loop = np.isin(np.arange(len(grid.source_number)), grid.graph.ends[:, rules.may_loop])
        self._ages = itertools.count(0, -1)
        self._with_source: dict[int, tuple[SwitchingGrid, PruningBound]] = {}
        self._total_kw, self._steps, self._dived = self._incumbent.event.pre_fault.weight_kw.sum(), 0, 0
        self._diving: _Node | None = None
        settled = ~grid.switchable if kept_open is None else ~grid.switchable | kept_open
        root = _Node((0, 0, 0), self._incumbent.bound, 0, grid.closed_today & ~grid.switchable, settled, ())
        self._queue = list(self._evaluated(root))
        self._resting: list[_Node] = []  # closed by the best plan so far, or with nothing to branch on

    def work(self, clock: Clock, last_step: float = math.inf) -> bool:
        """Offer the incumbent the plans that turn up, and pass on what is proved. Returns whether work is left."""
        incumbent, queue, diving, before = self._incumbent, self._queue, self._diving, self._incumbent.best
        while (diving or queue or self._reopen()) and not clock.is_over() and self._steps < last_step:
            self._steps, self._dived = self._steps + 1, self._dived + bool(diving)
            dives = bool(diving) or self._dived < _DIVING_SHARE * self._steps
            node, diving = diving or heapq.heappop(queue), None
            if not self._is_open(node):
                self._resting.append(node)
                continue
            children = sorted(self._children(node), key=self._promise)
            if dives and children:
                if children[0].nearly is not None:
                    self._search.mend(children[0].nearly, clock)
                diving = children.pop(0) if children[0].nearly is None or self._steps % 3 else None
            for child in children:
                heapq.heappush(queue, child)
        self._diving = diving
        if not self._proves:
            return False
        if incumbent.best is not before:
            self._search.undo_needless()
        nodes = [*queue, *self._resting, *filter(None, [diving])]
        nodes = [node for node in nodes if node.least_kw <= incumbent.objective + SAME_KW]
        incumbent.bound = max(incumbent.bound, min([incumbent.objective, *(node.least_kw for node in nodes)]))
        if best := incumbent.best:
            incumbent.fewest_operations |= all(node.operations >= best.operations for node in nodes)
        return any(map(self._is_open, nodes))

    def _promise(self, node: _Node) -> tuple[float, tuple[float, int, int]]:
        operations = node.operations + 2 * (len(node.path) > 1)
        return node.least_kw + _OPERATION_SHARE * self._most_kw * operations, node.rank

    @property
    def _most_kw(self) -> float:
        """A plan that leaves more unserved is of no interest."""
        return min(self._incumbent.objective, self._total_kw) + SAME_KW

    def _is_open(self, node: _Node) -> bool:
        best, objective = self._incumbent.best, self._incumbent.objective
        if not node.path or node.least_kw > objective + SAME_KW:
            return False
        return not best or node.least_kw < cutoff_for(objective, self._gap) - 1e-9 or node.operations < best.operations

    def _reopen(self) -> bool:
        """A better plan may have more operations than the one that closed a node."""
        self._queue += sorted(filter(self._is_open, self._resting))
        self._resting = list(itertools.filterfalse(self._is_open, self._resting))
        return bool(self._queue)

    def _children(self, node: _Node) -> Iterator[_Node]:
        grid, graph = self._search.grid, self._search.grid.graph
        if len(node.path) == 1:
            dark = grow_forest(graph, node.closed, np.array(node.path)).root >= 0
            settled = node.settled | dark[graph.from_bus] | dark[graph.to_bus]
            yield from self._evaluated(node._replace(settled=settled, path=()))
        is_fed = (grow_forest(graph, node.closed, grid.source_bus).root >= 0).tolist()
        is_usable = (node.closed | ~node.settled).tolist()
        paths = self._paths(node.path, is_fed, is_usable, _WHOLE_PATH_FORKS)
        if not all(is_fed[buses[-1]] for _, buses in paths):
            paths = self._paths(node.path, is_fed, is_usable, _STEP_FORKS)
        for lines, buses in paths:
            closed, settled = node.closed.copy(), node.settled.copy()
            closed[lines] = settled[lines] = True
            path = () if is_fed[buses[-1]] else tuple(buses)
            yield from self._evaluated(node._replace(closed=closed, settled=settled, path=path))

    def _paths(
        self, start: tuple[int, ...], is_fed: list[bool], is_usable: list[bool], forks: int
    ) -> list[tuple[list[int], list[int]]]:
        """The lines and buses of each way on from there: up to the trees, or to a junction once `forks` are passed."""
        paths, unfinished = [], [(list[int](), list(start))]
        for lines, buses in unfinished:
            while not is_fed[buses[-1]]:
                ways = [way for way in self._ways_up[buses[-1]] if is_usable[way[0]] and way[1] not in buses]
                if len(ways) != 1:
                    break
                lines.append(ways[0][0])
                buses.append(ways[0][1])
            if is_fed[buses[-1]] or (ways and not forks):
                paths.append((lines, buses))
            else:
                unfinished += [([*lines, line], [*buses, bus]) for line, bus in ways]
                forks -= bool(ways)
        return paths

    def _evaluated(self, node: _Node) -> Iterator[_Node]:
        """A node that still has its parent's bounds, with its own. Nothing if it holds no plan as good as the best."""
        search, incumbent, event, most_kw = self._search, self._incumbent, self._incumbent.event, self._most_kw
        if node.path and self._on_loop[list(node.path)].any():  # then it is not known which way its lines feed
            yield node._replace(rank=(*node.rank[:2], next(self._ages)), nearly=None)
            return
        as_it_is = search.grid, search.bound, node.closed, node.settled
        grid, bound, closed, settled = self._fed_at_top(node) if node.path else as_it_is
        shed, program, whole = self._scratch
        scratch = bound, shed, program, search.scratch, search.state_check, whole
        least_kw, operations, unserved_kw, excess_kw, bus = bound_node(
            grid, search.rules, closed, settled, event.pre_fault.weight_kw, *scratch, most_kw, not node.path
        )
        if unserved_kw < most_kw and not excess_kw:
            best = incumbent.best
            if not best or unserved_kw < best.weighted_kw - SAME_KW or event.effort(whole.closed)[0] < best.operations:
                incumbent.offer_state(whole.closed)
        if least_kw <= most_kw and not (bus == BREAKS_A_RULE and self.is_exact):
            # The rest of an unfinished path can spare one opening.
            least_kw, operations = max(least_kw, node.least_kw), max(operations - bool(node.path), node.operations)
            nearly = whole.closed.copy() if 0 < excess_kw < (most_kw - unserved_kw) / 2 else None
            rank, path = (round(least_kw, 3), operations, next(self._ages)), node.path or ((bus,) if bus >= 0 else ())
            yield _Node(rank, least_kw, operations, node.closed, node.settled, path, nearly)

    def _fed_at_top(self, node: _Node) -> tuple[SwitchingGrid, PruningBound, Array, Array]:
        """With one more substation at the top of an unfinished path, at the highest voltage that the bus can have."""
        grid, bound, (below, top) = self._search.grid, self._search.bound, node.path[-2:]
        if top not in self._with_source:
            number, voltage = grid.source_number.copy(), min(bound.highest_pu, grid.highest[0, top] + LIMIT_TOLERANCE)
            number[top] = len(grid.source_bus)
            buses, voltages = np.r_[grid.source_bus, top], np.r_[grid.source_voltage, voltage]
            grid = grid._replace(source_number=number, source_bus=buses, source_voltage=voltages)
            self._with_source[top] = grid, bound._replace(capacity=np.r_[bound.capacity, np.inf])
        # Any other line there may be the one that feeds it, even if it has no switch.
        closed, settled, entries = node.closed.copy(), node.settled.copy(), slice(*grid.graph.first[top : top + 2])
        lines = grid.graph.line[entries][grid.graph.neighbour[entries] != below]
        settled[lines[closed[lines]]] = closed[lines] = False
        return *self._with_source[top], closed, settled


def choose_shedding(search: RestorationSearch, closed: Array, clock: Clock) -> None:
    """Keep the open points of this state, which need not keep the limits, and search briefly for the load to shed."""
    event = search.incumbent.event
    if not search.incumbent.is_within(0) and search.bound.applies:
        sheds = event.network.closed & ~event.live(closed)[event.network.graph.ends].all(axis=0)
        PathSearch(search, 0, ~closed & ~sheds).work(clock, _SHEDDING_STEPS)


def _ways_up(graph: Graph, usable: Array, sources: Array) -> list[list[tuple[int, int]]]:
    """By bus: each line that could feed it, with the bus at its other end."""
    via, on_loop = grow_forest(graph, usable, sources).via, lines_on_loops(graph, usable, sources)
    ways: list[list[tuple[int, int]]] = [[] for _ in via]
    buses = np.repeat(np.arange(len(via)), np.diff(graph.first))
    feeds = on_loop[graph.line] | (via[buses] == graph.line)
    for bus, line, other in np.c_[buses, graph.line, graph.neighbour][feeds].tolist():
        ways[bus].append((line, other))
    return ways
