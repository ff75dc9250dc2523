"""The AC check of one switch state in every step of a year."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distcore.arrays import Array
from distcore.kernels.constants import LIMIT_TOLERANCE
from distcore.network.banks import unfold
from distcore.network.model import BASE_KVA, Network
from distcore.network.year import Year
from distcore.optimization.formulations.tap_changers import hunts_above_ceiling
from distcore.optimization.switching.problem import HUNTING_VIOLATION
from distcore.powerflow.evaluator import Evaluator, FlowSummary
from distcore.powerflow.flow import try_flow
from distcore.powerflow.limits import Limits
from distcore.powerflow.year import YearFlows, evaluate_year

_BLOCK_CELLS = 100_000  # steps times buses whose margins are held at once


class TimeStep(NamedTuple):
    number: int
    generators_off: bool = False


@dataclass(frozen=True)
class Series:
    """The figures of a year. They leave out the steps past voltage collapse."""

    losses_kw: float  # a mean, as is the next
    curtailed_kw: float  # by volt-watt curves
    lowest_voltage_pu: float
    highest_loading: float  # of a line; 0 without ratings
    violation_hours: float  # with a limit broken, even if it is tolerated
    violation: float  # the largest plus the mean of the steps' margins beyond what is tolerated; inf past collapse
    failing: tuple[int, ...]  # the worst steps that are beyond what is tolerated, the very worst first
    worst: tuple[int, ...]  # those, and the steps with the worst margin, the extreme voltages and the highest loadings

    @property
    def collapses(self) -> bool:
        return self.violation == np.inf


class Tolerance(NamedTuple):
    """Today's state and its year. In each step, a limit may be broken as far as it is broken there."""

    network: Network
    year: Year

    def margins(self, steps: Array) -> Iterator[Array]:
        for margins in _margins(self.year, self.network, self.network.closed, steps):
            yield np.where(np.isfinite(margins), margins.clip(min=0), 0)

    def loosest_limits(self) -> Limits:
        """No step tolerates more than these."""
        limits, flows = Limits.of(self.network), evaluate_year(self.year, self.network, self.network.closed)
        return Limits(
            np.fmin(limits.lowest, flows.lowest_voltage.value),
            np.fmax(limits.highest, flows.highest_voltage.value),
            limits.rating * np.fmax(1, flows.line_loading.value),
            limits.capacity * np.fmax(1, flows.source_loading.value),
        )


def check_series(year: Year, network: Network, closed: Array, tolerance: Tolerance | None = None) -> Series:
    """Raises NoAnswerError for a short circuit."""
    flows = evaluate_year(year, network, closed)
    steps = flows.steps
    is_solved, broken = ~np.isnan(steps.losses), np.flatnonzero(steps.violations > 0)
    beyond = np.where(is_solved, steps.worst_margin * (steps.violations > 0), np.inf)
    if tolerance and len(broken):
        pairs = zip(_margins(year, network, closed, broken), tolerance.margins(broken), strict=True)
        excess = np.concatenate([((margins - allowed) / (1 + allowed)).max(axis=1) for margins, allowed in pairs])
        beyond[broken] = excess * (excess > LIMIT_TOLERANCE)
    hunting = _hunting_steps(year, flows, network.in_service(closed))
    beyond[hunting] += HUNTING_VIOLATION
    failing = [int(beyond.argmax()), *_extreme_steps(steps, is_solved & (beyond > 0))] if beyond.any() else []
    most_broken = broken[steps.worst_margin[broken].argsort()[-1:]].tolist()
    return Series(
        float(np.nansum(steps.losses) / len(year) * BASE_KVA),
        float(np.nansum(steps.curtailed) / len(year) * BASE_KVA),
        float(np.nanmin(steps.lowest_voltage, initial=np.inf)),
        float(np.nanmax(steps.highest_line_loading, initial=0)),
        float((len(broken) + (~is_solved).sum()) * year.step_h),
        float(beyond.max() + beyond.mean()),
        tuple(dict.fromkeys(failing)),
        tuple(dict.fromkeys([*failing, *most_broken, *_extreme_steps(steps, is_solved)])),
    )


def _extreme_steps(steps: FlowSummary, among: Array) -> tuple[int, ...]:
    """A figure that is the same in all of them marks none."""
    numbers = np.flatnonzero(among)
    figures = -steps.lowest_voltage, steps.highest_voltage, steps.highest_line_loading, steps.highest_source_loading
    varying = [values[numbers] for values in figures if len(numbers) and np.ptp(values[numbers]) > 1e-9]
    return tuple(dict.fromkeys(int(numbers[values.argmax()]) for values in varying))


def _hunting_steps(year: Year, flows: YearFlows, closed: Array) -> list[int]:
    """For each tap changer, the step in which it hunts highest, if that is further above its band than a plan may."""
    network = flows.network
    buses = network.graph.to_bus[network.controls.tap_changers.line]
    hunts = flows.hunting[:, : len(buses)]
    if not len(steps := np.flatnonzero(hunts.any(axis=1))):
        return []
    too_high = np.concatenate([m[:, len(network.load) + buses] for m in _margins(year, network, closed, steps)])
    highest = np.unique(steps[np.where(hunts[steps], too_high, -np.inf).argmax(axis=0)]).tolist()
    at_steps = (try_flow(year.snapshots(step).network_at(network, 0), closed) for step in highest)
    return [step for step, flow in zip(highest, at_steps, strict=True) if flow and hunts_above_ceiling(flow)]


def _margins(year: Year, network: Network, closed: Array, steps: Array) -> Iterator[Array]:
    """Of these steps, block by block."""
    evaluator, size = Evaluator(unfold(network), network.in_service(closed)), _BLOCK_CELLS // len(network.load) + 32
    for first in range(0, len(steps), size):
        yield evaluator.margins(year.at(year.values[steps[first : first + size]]))
