"""The operating points in which something new must keep the limits: one snapshot, or every step of the profiles."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from distcore.arrays import Array
from distcore.case.model import Case
from distcore.case.profiles import CONSTANT, full_name
from distcore.errors import InputError
from distcore.network.banks import unfold
from distcore.network.building import rated_output
from distcore.network.model import Network
from distcore.network.snapshots import Snapshots, at_full_output
from distcore.network.year import Year, year_of
from distcore.powerflow.evaluator import Evaluator, FlowSummary
from distcore.studies.hosting.conditions import FULL, IDLE, PRESENT, DgSnapshot
from distcore.words import quoted

_BLOCK_CELLS = 80_000  # rows times buses that are solved at once


def blocks(rows: int, buses: int) -> Iterator[slice]:
    size = max(_BLOCK_CELLS // buses // 32, 1) * 32
    return (slice(first, first + size) for first in range(0, rows, size))


@dataclass(frozen=True, eq=False)
class Steps:
    """The network's own operating point, as the only step. The network is as it is switched today."""

    network: Network
    reverse_flow: bool
    max_step_pu: float | None
    scale: Array  # by step: the output of something new, as a multiple of its rating

    def __len__(self) -> int:
        return len(self.scale)

    def at(self, steps: Array) -> Snapshots:
        return Snapshots.of(self.network)

    def output(self, steps: Array, ratings: Array) -> Array:
        """By row and bus, like the ratings."""
        return ratings * self.scale[steps, None]

    @cached_property
    def evaluator(self) -> Evaluator:
        """Of today's switch state."""
        whole = unfold(self.network)
        return Evaluator(whole, whole.closed)

    @cached_property
    def today(self) -> FlowSummary:
        """By step, without anything new."""
        steps = np.arange(len(self))
        parts = (self.evaluator.summary(self.at(steps[rows])) for rows in blocks(len(self), len(self.network.load)))
        return FlowSummary(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True, eq=False)
class YearSteps(Steps):
    """Every step of the year, once for each state of the existing generators. Their present state comes first."""

    year: Year
    profile: str  # that the new units follow; blank if they follow `mix`
    unit_outputs: dict[str, Array]  # by state: as in `Year`
    mix: Array | None = None  # by profile and bus: the share of a new unit there that follows it

    def at(self, steps: Array) -> Snapshots:
        states, times = np.divmod(steps, len(self.year))
        values = self.year.values[times]
        snapshots = self.year.at(values)
        for state, weights in enumerate(self.unit_outputs.values()):
            if state and (rows := states == state).any():
                snapshots.unit_output[rows] = values[rows] @ weights
        return snapshots

    def output(self, steps: Array, ratings: Array) -> Array:
        if self.mix is None:
            return super().output(steps, ratings)
        return ratings * (self.year.values[steps % len(self.year)] @ self.mix)

    def names(self, step: int) -> tuple[str, str]:
        """Its time, and the state of the existing generators."""
        state, time = divmod(int(step), len(self.year))
        return self.year.label(time), list(self.unit_outputs)[state]

    def number(self, step: int, generators: str) -> int:
        """Of a step of the year in one state of the existing generators."""
        return list(self.unit_outputs).index(generators) * len(self.year) + int(step)

    @cached_property
    def assumed(self) -> tuple[str, ...]:
        """The synthetic profiles in use, that of the new units included."""
        return self.year.with_added(self.profile, [], []).assumed

    @property
    def in_words(self) -> str:
        return f"{self.year.steps_in_words}{' with synthetic profiles' if self.assumed else ''}"

    def year_with(self, ratings: Array) -> Year:
        """With new units of these ratings, by bus."""
        if self.mix is None:
            return self.year.with_added(self.profile, np.arange(len(ratings)), ratings)
        return replace(self.year, added_output=self.mix * ratings)

    def snapshot(self, step: int, ratings: Array) -> DgSnapshot:
        """`ratings` are those of the new units at 100 %, by bus."""
        steps, (name, state) = np.array([step]), self.names(step)
        network, added = self.at(steps).network_at(self.network, 0), self.output(steps, ratings[None])
        return DgSnapshot(name, 0, network, added, state, self.reverse_flow, self.max_step_pu)

    @cached_property
    def net_demand(self) -> Array:
        """By step."""
        outputs = (self.year.values @ weights.real.sum(axis=1) for weights in self.unit_outputs.values())
        return np.concatenate([self.year.demand - output for output in outputs])

    @cached_property
    def extremes(self) -> list[int]:
        """The steps that are likeliest to set a limit: much new output, at the least and at the most net demand."""
        size = np.abs(self.scale) / np.abs(self.scale).max()
        demand = (self.net_demand - self.net_demand.min()) / (np.ptp(self.net_demand) or 1)
        scores = 3 * size - demand, 3 * size + demand, size - 2 * demand, size + 2 * demand
        return list(dict.fromkeys(int(np.where(size > 0, score, -np.inf).argmax()) for score in scores))

    @property
    def worst_today(self) -> list[int]:
        """The step in which a limit is broken furthest without anything new, if there is one."""
        margin = np.nan_to_num(self.today.worst_margin, nan=np.inf)
        return [int(margin.argmax())] if margin.any() else []

    def supplied_by(self, stations: Array) -> YearSteps:
        """With only these substations, so that the rest of the network need not be solved."""
        is_all = len(stations) == len(self.network.source_bus)
        return self if is_all else replace(self, network=supplied_by(self.network, stations))


def assumed_note(every: Sequence[YearSteps]) -> str:
    """As `Year.assumed_note`, with the profiles of the new units. All the steps are those of one case."""
    year = every[0].year if every else None
    for steps in every:
        year = year and year.with_added(steps.profile, [], [])
    return year.assumed_note if year else ""


def supplied_by(network: Network, stations: Array) -> Network:
    whole = unfold(network)
    supply = {name: getattr(whole, name)[stations] for name in ("source_bus", "source_voltage", "source_capacity")}
    return replace(whole, **supply)


def check_yearly_options(profiles: bool, new_profile: str | None, curtailment: float) -> None:
    if not 0 <= curtailment <= 0.9:
        problem = f"The curtailment is {curtailment:g}."
        raise InputError.of(problem, "Give a share of the energy from 0 to 0.9: 0.03 is 3 %.")
    if not profiles and (new_profile or curtailment):
        problem = f"{'A profile for the new units' if new_profile else 'Curtailment'} needs a study over the profiles."
        raise InputError.of(problem, "Add --profiles, or in Python profiles=True.")


def year_steps(
    case: Case,
    network: Network,
    new_profile: str | None,
    *,
    is_load: bool = False,
    scales_existing: bool = False,
    reverse_flow: bool = True,
    max_step_pu: float | None = None,
) -> YearSteps:
    """With `scales_existing`, the new output replaces that of the generators, and by default follows their profiles.

    New demand may not count on a dispatchable generator, so every step is also checked with those off, unless the
    voltage then collapses.
    """
    ratings, mix, rated = rated_output(case), None, network
    if scales_existing:
        network, rated = without_active_output(network), network.with_output(ratings.clip(min=0) + 0j)
    year = year_of(case, network)
    states = {} if scales_existing else {FULL: at_full_output(network, ratings, 1)}
    if is_load:
        states[IDLE] = network.with_output(network.unit_output * ~network.dispatchable)
    outputs = {PRESENT: year.unit_output}
    for name, state in states.items():
        if not np.allclose(state.unit_output, network.unit_output, 1e-12, 0):
            outputs[name] = year_of(case, state).unit_output
    if scales_existing and not new_profile:
        mix = np.zeros(year.load.shape)
        np.add.at(mix.T, rated.unit_bus, year_of(case, rated).unit_output.real.T)
        profile, scale = "", year.values @ mix.sum(axis=1) / mix.sum()
        mix /= np.where(rated.generation.real > 0, rated.generation.real, 1)
    else:
        profile = full_name(case, new_profile or CONSTANT)
        scale = year.profile(profile)
    if not scale.any():
        problem = f"The profile {quoted(profile)} is" if profile else "The generators' profiles are"
        raise InputError.of(f"{problem} 0 in every step.", "Choose another profile for the new units.")
    steps = YearSteps(network, reverse_flow, max_step_pu, np.tile(scale, len(outputs)), year, profile, outputs, mix)
    if IDLE in outputs and np.isnan(steps.today.losses[-len(year) :]).any():
        running = {state: output for state, output in outputs.items() if state != IDLE}
        return replace(steps, scale=steps.scale[: -len(year)], unit_outputs=running)
    return steps


def without_active_output(network: Network) -> Network:
    """For the placement that scales the existing generators. Their reactive output stays."""
    return network.with_output(network.unit_output - network.unit_output.real.clip(min=0))
