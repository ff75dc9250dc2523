"""Whether a feeder holds in the whole network: fed from either end alone, and at its own open point."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from distcore.arrays import Array
from distcore.case.model import Case
from distcore.kernels.constants import LIMIT_TOLERANCE
from distcore.network.model import ZipLoad
from distcore.powerflow.limits import worst_of_each_kind
from distcore.studies.feeders.demand import Demand, Taps
from distcore.studies.feeders.inputs import FeederInputs
from distcore.studies.feeders.margins import State, columns
from distcore.studies.feeders.surroundings import Surroundings
from distcore.words import counted, listed, named

_NO_SWITCHING = "cannot be run as a radial feeder: transformers or lines without a switch also feed its buses."
_BLOCK_CELLS = 500_000  # samples times buses that are solved at once


class Block(NamedTuple):
    """Some samples, and by how much today's network breaks limits in them."""

    draw: ZipLoad
    broken: Array  # columns of the margins
    margins: Array  # a row a sample, for those columns


class Check(NamedTuple):
    words: str
    state: State
    own: Array  # by column of the margins: the feeder supplies this element, or is supplied through it

    def excess(self, block: Block) -> Array:
        """Any other limit that today's network breaks in a sample may stay as bad."""
        margins = self.state.margins(block.draw)
        margins[:, block.broken] -= block.margins * ~self.own[block.broken]
        return margins


@dataclass(frozen=True, eq=False)
class Verdict:
    transfer_failures: float  # shares of the samples
    failures: float  # at its own open point only if both transfers always hold
    worst_excess: float = 0
    worst: tuple[Check, Block] | None = None  # the block has that one sample

    def outcome(self) -> str:
        assert self.worst
        check, block = self.worst
        broken = check.state.violations(block.draw, check.excess(block)[0] > LIMIT_TOLERANCE)
        what = "the voltage collapses" if broken is None else listed(worst_of_each_kind(broken)) or "a limit is reached"
        return f"{check.words}, {what}"

    def sentence(self, samples: int, in_plan: bool = False) -> str:
        """Empty if it holds."""
        subject = "Once the plan is built and switched, it" if in_plan else "It"
        if not self.worst:
            return f"{subject} {_NO_SWITCHING}" if self.failures else ""
        return (
            f"{subject} fails {'under full transfer' if self.transfer_failures else 'at its own open point'} in "
            f"{round(self.failures * samples):,} of {counted(samples, 'sample')}. At worst, {self.outcome()}."
        )


class WholeNetwork:
    """A case under the study's samples."""

    def __init__(self, case: Case, demand: Demand, options: FeederInputs) -> None:
        self.surroundings, self.options, self._demand = Surroundings(case), options, demand
        network = self.surroundings.network
        self._today = State(network, network.closed, np.arange(len(network.load)))
        self._last: tuple[tuple[int, int], Block] | None = None

    def of(self, case: Case) -> WholeNetwork:
        """Another state of the same buses, under the same samples."""
        return WholeNetwork(case, self._demand, self.options)

    def blocks(self, seed: int) -> Iterator[Block]:
        size = max(_BLOCK_CELLS // len(self.surroundings.network.load), 1)
        for first in range(0, self.options.samples, size):
            if not self._last or self._last[0] != (seed, first):
                draw = self._demand.everywhere(seed, self.options.penetration_percent, slice(first, first + size))
                self._last = (seed, first), self.block_of(draw)
            yield self._last[1]

    def block_of(self, draw: ZipLoad) -> Block:
        margins = self._today.margins(draw)
        margins[~np.isfinite(margins) | (margins <= LIMIT_TOLERANCE)] = 0
        broken = np.flatnonzero(margins.any(axis=0))
        return Block(draw, broken, margins[:, broken])

    def breaks_limits(self, seed: int) -> bool:
        return any(len(block.broken) for block in self.blocks(seed))


class Transfers:
    """One feeder in the whole network. Without a `wire`, its lines are taken as they stand."""

    def __init__(
        self, whole: WholeNetwork, route: Sequence[str], lines: Sequence[str], wire: pd.Series | None, taps: Taps
    ) -> None:
        self._whole, self._route, self._lines, self._checks = whole, route, lines, dict[int, Check]()
        self._switching = switching = whole.surroundings.switching(route, lines)
        if not switching:
            return
        network = switching.network if wire is None else whole.surroundings.built(switching, wire)
        self._ends = whole.surroundings.substation == whole.surroundings.substation[switching.buses[[0, -1]], None]
        lowered = whole.options.voltage_difference_pu * self._ends[1, network.source_bus]
        voltage = network.source_voltage * (1 - lowered / np.abs(network.source_voltage))
        self._network, self._host = replace(network, source_voltage=voltage), np.arange(len(network.load))
        for bus, place in taps.items():
            if not switching.supplied[bus]:  # one of the nearest loads, which no lateral joins to the route yet
                self._host[bus] = switching.buses[place]

    def verdict(self, seed: int, open_section: int) -> Verdict:
        return self._verdict(lambda: self._whole.blocks(seed), open_section)

    def verdict_at(self, draw: ZipLoad, open_section: int) -> Verdict:
        return self._verdict(lambda: [self._whole.block_of(draw)], open_section)

    def _verdict(self, blocks: Callable[[], Iterable[Block]], open_section: int) -> Verdict:
        if not self._switching:
            return Verdict(1.0, 1.0, math.inf)
        first, last = self._switching.outer
        under_transfer = _judged([self._check(first), self._check(last)], blocks())
        if under_transfer.failures or not first < open_section < last:
            return under_transfer
        return replace(_judged([self._check(open_section)], blocks()), transfer_failures=0.0)

    def _check(self, section: int) -> Check:
        if section not in self._checks:
            switching = self._switching
            assert switching
            graph, (first, last) = self._network.graph, switching.outer
            feeding = self._ends[[section != first, section != last]].any(axis=0)
            in_substation = feeding[graph.from_bus] & feeding[graph.to_bus]
            lines = in_substation | switching.supplied[graph.from_bus] | switching.supplied[graph.to_bus]
            sole_source = {first: self._route[-1], last: self._route[0]}.get(section)
            self._checks[section] = Check(
                f"fed from {sole_source} alone" if sole_source else f"open at {named('line', self._lines[section])}",
                State(self._network, switching.open_at(section), self._host),
                columns(switching.supplied | feeding, lines),
            )
        return self._checks[section]


def _judged(checks: Sequence[Check], blocks: Iterable[Block]) -> Verdict:
    failed, worst_excess, worst = [], LIMIT_TOLERANCE, None
    for block in blocks:
        excess = np.array([check.excess(block).max(axis=1) for check in checks])
        failed.append(excess.max(axis=0) > LIMIT_TOLERANCE)
        if excess.max() > worst_excess:
            row, sample = np.unravel_index(np.argmax(excess), excess.shape)
            one = Block(ZipLoad(*(part[[sample]] for part in block.draw)), block.broken, block.margins[[sample]])
            worst_excess, worst = float(excess.max()), (checks[int(row)], one)
    share = float(np.concatenate(failed).mean())
    return Verdict(share, share, worst_excess if worst else 0, worst)
