"""Whether a feeder holds in the whole network: fed from either end alone, and at its own open point."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from distcore.arrays import Array
from distcore.case.model import Case
from distcore.errors import NoAnswerError
from distcore.kernels.constants import LIMIT_TOLERANCE
from distcore.network.model import Network
from distcore.network.snapshots import Snapshots
from distcore.powerflow.evaluator import Evaluator, margin_columns
from distcore.powerflow.limits import Limits, Violation, violations, worst_of_each_kind
from distcore.studies.feeders.demand import CarriedLoads, SampledDemand
from distcore.studies.feeders.inputs import FeederInputs
from distcore.studies.feeders.surroundings import Surroundings
from distcore.words import counted, listed, named

_NO_SWITCHING = "cannot be run as a radial feeder: transformers or lines without a switch also feed its buses."
_BLOCK_CELLS = 500_000  # samples times buses that are solved at once


class SampleBlock(NamedTuple):
    """Some samples, and by how much the network breaks limits in them without any transfer."""

    samples: Snapshots
    broken: Array  # columns of the margins
    margins: Array  # by sample, for those columns

    def only(self, sample: int) -> SampleBlock:
        return SampleBlock(self.samples.only(sample), self.broken, self.margins[[sample]])


class TransferCheck(NamedTuple):
    """The whole network with the feeder open at one section."""

    words: str
    network: Network
    evaluator: Evaluator | None  # None if the switching is a short circuit
    own: Array  # by column of the margins: the feeder supplies this element, or is supplied through it

    def _margins(self, evaluator: Evaluator, block: SampleBlock) -> Array:
        """A limit that is broken without the transfer may stay as bad, unless it is one of the feeder's own."""
        margins = evaluator.margins(block.samples)
        margins[:, block.broken] -= block.margins * ~self.own[block.broken]
        return margins

    def worst_margins(self, block: SampleBlock) -> Array:
        """By sample; inf past voltage collapse."""
        if not self.evaluator:
            return np.full(len(block.samples), math.inf)
        if self.own[block.broken].all():  # nothing is tolerated, so the summary is enough
            return np.nan_to_num(self.evaluator.summary(block.samples).worst_margin, nan=math.inf, posinf=math.inf)
        return self._margins(self.evaluator, block).max(axis=1)

    def violations(self, block: SampleBlock) -> list[Violation] | None:
        """Those of the first sample that are not tolerated. None past voltage collapse."""
        if not self.evaluator or not (flow := self.evaluator.flow(block.samples, 0)):
            return None
        network, counted = self.network, self._margins(self.evaluator, block)[0] > LIMIT_TOLERANCE
        low, high, supply, rated = np.split(counted, len(network.load) * np.arange(1, 4))
        limits = Limits(
            np.where(low, network.lowest, 0),
            np.where(high, network.highest, np.inf),
            np.where(rated, network.rating, np.inf),
            np.where(supply[network.source_bus], network.source_capacity, np.inf),
        )
        return violations(flow, limits)


def _evaluator(network: Network, closed: Array, host: Array | None = None) -> Evaluator | None:
    try:
        return Evaluator(network, closed, host)
    except NoAnswerError:
        return None


@dataclass(frozen=True, eq=False)
class Verdict:
    """How a feeder does in the whole network. Its own open point is tried only if both full transfers always hold."""

    transfer_failures: float  # the share of the samples in which a full transfer fails
    failures: float  # the same or, if that is 0, the share in which it fails at its own open point
    worst_excess: float = 0
    worst: tuple[TransferCheck, SampleBlock] | None = None  # the block has that one sample

    def outcome(self) -> str:
        """What breaks in the worst sample, in words."""
        assert self.worst
        check, block = self.worst
        broken = check.violations(block)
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
    """A case under the study's samples, before any feeder is switched."""

    def __init__(self, case: Case, demand: SampledDemand, options: FeederInputs) -> None:
        self.surroundings, self.options, self._demand = Surroundings(case), options, demand
        network = self.surroundings.network
        self._today = _evaluator(network.after_fault(), network.closed)
        self._last: tuple[tuple[int, int], SampleBlock] | None = None

    def of(self, case: Case) -> WholeNetwork:
        """A case with the same buses, such as the plan, under the same samples."""
        return WholeNetwork(case, self._demand, self.options)

    def blocks(self, seed: int) -> Iterator[SampleBlock]:
        """All the samples, in blocks that fit in memory."""
        size = max(_BLOCK_CELLS // len(self.surroundings.network.load), 1)
        for first in range(0, self.options.samples, size):
            if not self._last or self._last[0] != (seed, first):
                samples = self._demand.everywhere(seed, self.options.penetration_percent, slice(first, first + size))
                self._last = (seed, first), self.block_of(samples)
            yield self._last[1]

    def block_of(self, samples: Snapshots) -> SampleBlock:
        margins = self._today.margins(samples) if self._today else np.zeros((len(samples), 0))
        is_broken = np.isfinite(margins) & (margins > LIMIT_TOLERANCE)
        broken = np.flatnonzero(is_broken.any(axis=0))
        return SampleBlock(samples, broken, np.where(is_broken[:, broken], margins[:, broken], 0))

    def breaks_limits(self, seed: int) -> bool:
        return any(len(block.broken) for block in self.blocks(seed))


class FeederInNetwork:
    """One feeder in the whole network. Without a `spec`, its lines are taken as they stand."""

    def __init__(
        self,
        whole: WholeNetwork,
        route: Sequence[str],
        lines: Sequence[str],
        spec: pd.Series | None,
        carried: CarriedLoads,
    ) -> None:
        self._whole, self._route, self._lines, self._checks = whole, route, lines, dict[int, TransferCheck]()
        self._switching = switching = whole.surroundings.switching(route, lines)
        if not switching:
            return
        network = switching.network if spec is None else whole.surroundings.built(switching, spec)
        self._ends = whole.surroundings.substation == whole.surroundings.substation[switching.buses[[0, -1]], None]
        lowered = whole.options.voltage_difference_pu * self._ends[1, network.source_bus]
        voltage = network.source_voltage * (1 - lowered / np.abs(network.source_voltage))
        self._network, self._host = replace(network, source_voltage=voltage), np.arange(len(network.load))
        for bus, place in carried.items():
            if not switching.supplied[bus]:  # one of the nearest loads, which no lateral joins to the route yet
                self._host[bus] = switching.buses[place]

    def verdict(self, seed: int, open_section: int) -> Verdict:
        if not self._switching:
            return Verdict(1.0, 1.0, math.inf)
        first, last = self._switching.outer
        under_transfer = _verdict_of([self._check(first), self._check(last)], self._whole.blocks(seed))
        if under_transfer.failures or not first < open_section < last:
            return under_transfer
        return replace(_verdict_of([self._check(open_section)], self._whole.blocks(seed)), transfer_failures=0.0)

    def _check(self, section: int) -> TransferCheck:
        if section not in self._checks:
            switching = self._switching
            assert switching
            graph, (first, last) = self._network.graph, switching.outer
            feeding = self._ends[[section != first, section != last]].any(axis=0)
            in_substation = feeding[graph.from_bus] & feeding[graph.to_bus]
            lines = in_substation | switching.supplied[graph.from_bus] | switching.supplied[graph.to_bus]
            sole_source = {first: self._route[-1], last: self._route[0]}.get(section)
            network = self._network.after_fault()
            if not sole_source:  # normal operation, in which the feeder's own lines keep the loading margin
                network = replace(network, rating=np.where(lines, self._network.rating, network.rating))
            self._checks[section] = TransferCheck(
                f"fed from {sole_source} alone" if sole_source else f"open at {named('line', self._lines[section])}",
                network,
                _evaluator(network, switching.open_at(section), self._host),
                margin_columns(switching.supplied | feeding, lines),
            )
        return self._checks[section]


def _verdict_of(checks: Sequence[TransferCheck], blocks: Iterable[SampleBlock]) -> Verdict:
    failed, worst_excess, worst = [], LIMIT_TOLERANCE, None
    for block in blocks:
        excess = np.array([check.worst_margins(block) for check in checks])
        failed.append(excess.max(axis=0) > LIMIT_TOLERANCE)
        if excess.max() > worst_excess:
            row, sample = np.unravel_index(np.argmax(excess), excess.shape)
            worst_excess, worst = float(excess.max()), (checks[int(row)], block.only(int(sample)))
    share = float(np.concatenate(failed).mean())
    return Verdict(share, share, worst_excess if worst else 0, worst)
