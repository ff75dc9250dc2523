"""The remedies that act by voltage control, and what each remedy assumes."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from distcore.arrays import Array
from distcore.network.banks import unfold
from distcore.network.controls import TapChangers
from distcore.network.model import Network, components
from distcore.network.regulation import position_range, raising_direction, with_curve
from distcore.powerflow.evaluator import Evaluator, FlowSummary, Solved
from distcore.studies.hosting.flow_check import ANY_REACH, TOLERANCE, FlowCheck, Sites
from distcore.studies.hosting.steps import Steps

NO_REMEDY, SWITCHING, TAP_CONTROL, VOLT_VAR, CURTAILMENT = REMEDIES = (
    "No remedy",
    "Switching",
    "Tap control",
    "Volt-var",
    "Curtailment",
)
REMEDY_KEYS = dict(zip(REMEDIES, ("none", "switching", "tap_control", "volt_var", "curtailment"), strict=True))
TAP_STEP, TAP_POSITIONS = 0.0125, 8  # either way
ASSUMPTIONS = {
    NO_REMEDY: "Today's switching, with the voltage controls that the case has.",
    SWITCHING: "One radial switching for all steps, chosen for each level. It is searched, not proved.",
    TAP_CONTROL: "Each substation measures the voltages that it supplies, and moves its tap changer when one leaves "
    f"its limits. If the case gives it none, it gets one of ±{TAP_POSITIONS} steps of {100 * TAP_STEP:g} %.",
    VOLT_VAR: "The new units follow the default curve of IEEE 1547: they absorb reactive power above 1.02 pu, up to "
    "44 % of their rating at 1.08 pu, and supply it below 0.98 pu. Their active output is not reduced.",
    CURTAILMENT: "In each step, all new units are cut by the same share, just enough to keep the limits.",
}


class TapControl(FlowCheck):
    """Each substation moves its voltage by as few steps as bring all the voltages that it supplies within limits.

    An ideal tap on the supply side equals a change of the source voltage, so this needs no transformer in the case.
    Substations that closed lines join move together. An area with tap changers of its own has the steps and the range
    of the first of them, and starts where its control leaves that one.
    """

    def __init__(self, steps: Steps, sites: Sites) -> None:
        today = unfold(steps.network)
        network, is_own = _regulated_at_source(today)
        super().__init__(steps, sites, network=network)
        self._today = FlowCheck(steps, sites)
        area = components(network.graph, self.closed)
        areas, self._area_of_source = np.unique(area[network.source_bus], return_inverse=True)
        self._buses = [np.flatnonzero(area == each) for each in areas]

        # By area. Positions count the steps that raise the voltage, from the case's tap.
        changers, own = today.controls.tap_changers, np.flatnonzero(is_own)
        own_areas, first = np.unique(area[today.graph.from_bus[changers.line[own]]], return_index=True)
        self._own, self._own_areas = own[first], np.searchsorted(areas, own_areas)
        self._raises = raising_direction(today)[self._own]
        self._range = np.outer([-TAP_POSITIONS, TAP_POSITIONS], np.ones(len(areas)))
        self._range[:, self._own_areas] = np.sort(np.array(position_range(today))[:, self._own] * self._raises, axis=0)
        self._step, self._power = np.full(len(areas), TAP_STEP), np.ones(len(areas))
        turns = 100 + today.taps.percent[changers.transformer[self._own]]
        self._step[self._own_areas] = changers.step_percent[self._own] / turns
        self._power[self._own_areas] = self._raises  # more turns on the supply side divide the voltage

    @cached_property
    def reach(self) -> Array:
        """The positions are today's, whether this control acts, and then those that it leads to."""
        own = len(self.network.controls.tap_changers.line) + len(self.network.controls.capacitors.bus)
        return np.full(len(self._today.reach) + 1 + own + len(self._buses), ANY_REACH)

    def solve(self, steps: Array, patterns: Array, ratings: Array, is_trial: bool = True) -> Solved:
        snapshots, count = self.snapshots(steps, patterns, ratings), len(self._today.reach)
        flows, positions = self._today.evaluator.solved(snapshots), np.zeros((len(steps), len(self.reach)))
        positions[:, :count] = flows.positions
        rows = np.flatnonzero(flows.margins[:, : 2 * self.bus_count].max(axis=1) > TOLERANCE)
        taps = np.zeros((len(rows), len(self._buses)))
        taps[:, self._own_areas] = np.nan_to_num(flows.positions[rows][:, self._own]) * self._raises
        for _ in range(4):  # a voltage does not move by exactly one step, so a first move may fall short
            if not len(rows):
                break
            gain = (1 + self._power * self._step * taps) ** self._power
            voltage = self.network.source_voltage * gain[:, self._area_of_source]
            snapshots = self.snapshots(steps[rows], patterns[rows], ratings[rows])
            again = self.evaluator.solved(replace(snapshots, source_voltage=voltage))
            for old, new in zip((*flows.summary, flows.margins), (*again.summary, again.margins), strict=True):
                old[rows] = new
            positions[rows, count:] = np.c_[np.ones(len(rows)), again.positions, taps]
            moved = (taps + self._moves(again.margins)).clip(*self._range)
            is_moving = (moved != taps).any(axis=1)
            rows, taps = rows[is_moving], moved[is_moving]
        return flows._replace(positions=positions)

    def _moves(self, margins: Array) -> Array:
        """By row and area. If no position keeps both limits, it goes to the one that breaks them least."""
        under, over = (
            np.column_stack([margins[:, first + buses].max(axis=1) for buses in self._buses]).clip(max=1)
            for first in (0, self.bus_count)
        )
        needed = np.ceil((np.maximum(under, over) - TOLERANCE).clip(min=0) / self._step)
        return np.round((under - over) / 2 / self._step).clip(-needed, needed)


def _regulated_at_source(network: Network) -> tuple[Network, Array]:
    """Without the substations' own tap changers, or voltage limits on their supply side; and which those are."""
    zone, graph = components(network.graph, network.closed & ~network.is_transformer), network.graph
    has_transformer = np.isin(zone, zone[graph.from_bus[network.closed & network.is_transformer]])
    is_supply = np.isin(zone, zone[network.source_bus]) & has_transformer & ~np.isin(zone, zone[~network.busbar])
    changers = network.controls.tap_changers
    is_own = is_supply[graph.from_bus[changers.line]]
    controls = replace(network.controls, tap_changers=TapChangers(*(values[~is_own] for values in changers)))
    lowest, highest = np.where(is_supply, 0, network.lowest), np.where(is_supply, 2, network.highest)
    return replace(network, lowest=lowest, highest=highest, controls=controls), is_own & network.closed[changers.line]


class VoltVar(FlowCheck):
    """The new units of the only pattern follow the standard volt-var curve, whose size is that of their rating."""

    def __init__(self, steps: Steps, sites: Sites) -> None:
        super().__init__(steps, sites)
        self._pattern = sites(np.zeros(1, np.int64))[0].real
        self._buses = np.flatnonzero(self._pattern)

    @cached_property
    def _with_units(self) -> Network:
        return self.network.with_units(self._buses, np.zeros(len(self._buses), complex))

    def solve(self, steps: Array, patterns: Array, ratings: Array, is_trial: bool = True) -> Solved:
        groups = [np.flatnonzero(ratings == rating) for rating in np.unique(ratings)]
        parts = [self._solve_at(steps[rows], patterns[rows], ratings[rows], is_trial) for rows in groups]
        order = np.concatenate(groups).argsort()
        summary = (np.concatenate(values)[order] for values in zip(*(part.summary for part in parts), strict=True))
        others = (np.concatenate(values)[order] for values in zip(*(part[1:] for part in parts), strict=True))
        return Solved(FlowSummary(*summary), *others)

    def _solve_at(self, steps: Array, patterns: Array, ratings: Array, with_margins: bool) -> Solved:
        units = len(self.network.unit_bus) + np.arange(len(self._buses))
        network = with_curve(self._with_units, "volt_var", units, ratings[0] * self._pattern[self._buses])
        snapshots = self.snapshots(steps, patterns, ratings)
        assert snapshots.added_output is not None
        output = np.hstack((snapshots.unit_output, snapshots.added_output[:, self._buses].real))
        snapshots = replace(snapshots, unit_output=output, added_output=None)
        return Evaluator(network, self.closed).solved(snapshots, with_margins)
