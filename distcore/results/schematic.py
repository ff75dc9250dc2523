"""A tidy one-line diagram: each trunk runs straight, and its laterals are packed above and below it."""

from __future__ import annotations

import math
import random
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

_WORK_LIMIT = 50_000  # buses times variations tried, which bounds the time
_BUSBAR_FEEDERS = 4  # with this many lines leaving it, a bus next to a substation may be drawn as a busbar
_FRAME = (1250 / 1.3, 560)  # the room on a page, allowing for cells that are wider than high


@dataclass
class GridBlock:
    """Buses on a grid, with the highest and lowest row taken in each column."""

    cells: dict[int, tuple[float, float]] = field(default_factory=dict)
    top: dict[float, float] = field(default_factory=dict)
    bottom: dict[float, float] = field(default_factory=dict)

    def take(self, column: float, low: float, high: float) -> None:
        self.top[column] = max(self.top.get(column, high), high)
        self.bottom[column] = min(self.bottom.get(column, low), low)

    def add(self, other: GridBlock, column: float, row: float, direction: int = 1) -> None:
        self.cells |= {bus: (column + direction * x, row + y) for bus, (x, y) in other.cells.items()}
        for x, high in other.top.items():
            self.take(column + direction * x, row + other.bottom[x], row + high)

    def row_above(self, other: GridBlock, column: float) -> float:
        return 1 + max(self.top.get(column + x, 0) - low for x, low in other.bottom.items())

    def row_below(self, other: GridBlock, column: float) -> float:
        return min(self.bottom.get(column + x, 0) - high for x, high in other.top.items()) - 1

    def mirrored(self) -> GridBlock:
        top, bottom = ({x: -y for x, y in edge.items()} for edge in (self.bottom, self.top))
        return GridBlock({bus: (x, -y) for bus, (x, y) in self.cells.items()}, top, bottom)

    @property
    def size(self) -> tuple[float, float]:
        return max(self.top) - min(self.top) + 2, max(self.top.values()) - min(self.bottom.values()) + 2


@dataclass(frozen=True)
class _Choices:
    """What can be varied without spoiling the trees."""

    feeders: Mapping[int, Sequence[int]]  # by root, in stacking order
    two_sided: bool
    busbars: frozenset[int]  # next to a root, and drawn below it like substations of their own
    per_row: int
    mirrored: frozenset[int] = frozenset()  # subtrees drawn upside down, by their first bus
    moved: frozenset[int] = frozenset()  # laterals on the other side of their trunk


def schematic_positions(
    roots: Sequence[int], children: Mapping[int, Sequence[int]], weight: Sequence[int], ties: Sequence[tuple[int, int]]
) -> tuple[dict[int, tuple[float, float]], frozenset[int]]:
    """Grid positions by bus, and the busbars that are drawn below their substation.

    It starts from the arrangement that best fits a page, then varies it at random to shorten the ties. `weight` is the
    size of each bus's subtree.
    """
    busbars = frozenset(bus for root in roots for bus in children[root] if len(children[bus]) >= _BUSBAR_FEEDERS)
    diagram, feeders = _Diagram(children, weight), {root: children[root] for root in roots}

    def cell_size(block: GridBlock) -> float:
        return min(room / need for room, need in zip(_FRAME, block.size, strict=True))

    def clutter(block: GridBlock) -> float:
        (width, height), cells = block.size, block.cells
        lengths = (
            math.hypot(2 * (cells[a][0] - cells[b][0]) / width, (cells[a][1] - cells[b][1]) / height) for a, b in ties
        )
        return (sum(lengths) + 0.1) / min(cell_size(block), 60)

    rows = sorted({min(len(roots), math.ceil(share * len(roots) ** 0.5)) for share in (0.01, 0.5, 0.75, 1, 1.5)})
    styles = [_Choices(feeders, two_sided, frozenset(), 1) for two_sided in (False, True)]
    styles += [_Choices(feeders | {bus: children[bus] for bus in busbars}, True, busbars, 1)] if busbars else []
    starts = (
        (replace(style, per_row=per_row), _in_rows(stations, per_row))
        for style, stations in zip(styles, map(diagram.stations, styles), strict=True)
        for per_row in rows
    )
    best, drawn = max(starts, key=lambda pair: cell_size(pair[1]))
    parent = {child: bus for bus in children for child in children[bus]}
    tied = (
        [bus for tie in ties for end in tie for bus in _ancestry(end, parent)]
        if len(weight) <= _WORK_LIMIT / 10
        else []
    )
    heads = [bus for bus in tied if parent[bus] in best.feeders or bus != diagram.heaviest_child(parent[bus])]
    rng = random.Random(0)
    for _ in range(min(_WORK_LIMIT // len(weight), 300) if heads else 0):
        head = rng.choice(heads)
        if rng.random() < 0.4:
            trial = replace(best, mirrored=best.mirrored ^ {head})
        elif parent[head] in best.feeders:
            order = [other for other in best.feeders[parent[head]] if other != head]
            order.insert(rng.randrange(len(order) + 1), head)
            trial = replace(best, feeders={**best.feeders, parent[head]: order})
        else:
            trial = replace(best, moved=best.moved ^ {head})
        if clutter(block := _in_rows(diagram.stations(trial), trial.per_row)) <= clutter(drawn):
            best, drawn = trial, block
    return drawn.cells, best.busbars


def _ancestry(bus: int, parent: Mapping[int, int]) -> Iterator[int]:
    while bus in parent:
        yield bus
        bus = parent[bus]


class _Diagram:
    def __init__(self, children: Mapping[int, Sequence[int]], weight: Sequence[int]) -> None:
        self._children, self._weight = children, weight
        self._drawn: dict[int, tuple[_Choices, GridBlock]] = {}

    def heaviest_child(self, bus: int) -> int:
        return max(self._children[bus], key=self._weight.__getitem__)

    def stations(self, choices: _Choices) -> list[GridBlock]:
        def station(root: int) -> GridBlock:
            feeders = [self._subtree(head, choices) for head in choices.feeders[root] if head not in choices.busbars]
            if busbars := [station(head) for head in choices.feeders[root] if head in choices.busbars]:
                return _with_busbars(_station(root, feeders, two_sided=False), busbars)
            return _station(root, feeders, choices.two_sided)

        return [station(root) for root in choices.feeders if root not in choices.busbars]

    def _subtree(self, head: int, choices: _Choices) -> GridBlock:
        if head in self._drawn:
            then, block = self._drawn[head]
            if block.cells.keys().isdisjoint((then.mirrored ^ choices.mirrored) | (then.moved ^ choices.moved)):
                return block
        trunk, block = [head], GridBlock()
        while self._children[trunk[-1]]:
            trunk.append(self.heaviest_child(trunk[-1]))
        for column, bus in enumerate(trunk):
            block.cells[bus] = (column, 0)
            block.take(column, 0, 0)
        # From the far end inwards, so that no lateral's stem crosses one that is already placed.
        for column in range(len(trunk) - 2, -1, -1):
            laterals = set(self._children[trunk[column]]) - {trunk[column + 1]}
            for child in sorted(laterals, key=lambda bus: (self._weight[bus], bus)):
                lateral = self._subtree(child, choices)
                above, below = block.row_above(lateral, column + 1), block.row_below(lateral, column + 1)
                fits_above = above + max(lateral.top.values()) <= -below - min(lateral.bottom.values())
                row = above if fits_above != (child in choices.moved) else below
                block.add(lateral, column + 1, row)
                block.take(column, min(row, 0), max(row, 0))
        self._drawn[head] = (choices, block.mirrored() if head in choices.mirrored else block)
        return self._drawn[head][1]


def _station(root: int, feeders: list[GridBlock], two_sided: bool) -> GridBlock:
    heights = [feeder.size[1] for feeder in feeders]
    cut = min(range(1, len(feeders) + 1), key=lambda n: abs(sum(heights[:n]) - sum(heights[n:])), default=0)
    station = GridBlock({root: (0, 0)}, {0: 0}, {0: 0})
    for side, direction in ((feeders[:cut], 1), (feeders[cut:][::-1], -1)) if two_sided else ((feeders, 1),):
        stack = GridBlock()
        for feeder in side:
            stack.add(feeder, 0, stack.row_below(feeder, 0) - 0.5 if stack.cells else 0)
        if side:
            middle = (max(stack.top.values()) + min(stack.bottom.values())) / 2 if len(side) > 1 else 0
            station.add(stack, direction, -min(max(middle, stack.bottom[0]), stack.top[0]), direction)
    return station


def _with_busbars(own: GridBlock, busbars: list[GridBlock]) -> GridBlock:
    """A substation with its own feeders to the left, and its busbars side by side to the right, below its row."""
    station = GridBlock()
    station.add(own, 0, 0, -1)
    for busbar in busbars:
        station.add(busbar, max(station.top) + 2 - min(busbar.top), -1.5 - max(busbar.top.values()))
    return station


def _in_rows(blocks: list[GridBlock], per_row: int) -> GridBlock:
    if len(blocks) == 1:
        return blocks[0]
    sheet, floor = GridBlock(), 0.0
    if len(blocks) > 12:  # blocks of similar height share a row, which wastes less room
        blocks = sorted(blocks, key=lambda block: -block.size[1])
    for first in range(0, len(blocks), per_row):
        column = 0.0
        for block in blocks[first : first + per_row]:
            sheet.add(block, column - min(block.top), floor - max(block.top.values()))
            column += block.size[0] + 1
        floor -= max(block.size[1] for block in blocks[first : first + per_row])
    return sheet
