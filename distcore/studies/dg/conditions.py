"""The demands and outputs of the existing generators at which added generation must keep the limits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from distcore.arrays import Array
from distcore.case.model import Case
from distcore.kernels.constants import LIMIT_TOLERANCE
from distcore.network.banks import unfold
from distcore.network.model import Network
from distcore.network.snapshots import LoadLevel, Snapshot, load_levels
from distcore.powerflow.flow import Circuit, Flow, try_flow
from distcore.powerflow.limits import Limits, rating_kind, worst_excess
from distcore.studies.dg import injections

PEAK, LIGHT = "Peak demand", "Light demand"
LIGHT_SHARE = 0.3  # of peak demand, unless the user gives another
PRESENT, FULL, OFF = GENERATOR_STATES = "present", "full", "off"  # the output of the existing generators


def case_levels(case: Case) -> list[LoadLevel]:
    """The case's load levels, under the names that results give them."""
    return [level._replace(name=f"Level {level.name}") for level in load_levels(case)]


@dataclass(frozen=True, eq=False)
class DgSnapshot(Snapshot):
    """A demand and a state of the existing generators, with the added generation at 100 % by sample and bus.

    Flows are solved with every transformer and line standing for itself, since limits are judged on those.
    """

    added: Array
    generators: str = PRESENT
    reverse_flow: bool = True
    max_step_pu: float | None = None

    def at(self, penetration: float, sample: int | None = None) -> Network:
        """With one sample's generation, or the mean of all."""
        added = self.added.mean(axis=0) if sample is None else self.added[sample]
        sites = np.flatnonzero(added)
        return self.network.with_units(sites, added[sites] * penetration / 100)

    @cached_property
    def whole(self) -> Network:
        return unfold(self.network)

    @cached_property
    def today(self) -> Flow | None:
        """As switched, without the added generation."""
        return try_flow(self.whole, self.whole.closed)

    @property
    def is_broken_today(self) -> bool:
        return self.today is None or worst_excess(self.today).max() > LIMIT_TOLERANCE

    @cached_property
    def tolerated(self) -> Limits:
        """What is broken without the added generation is not its fault, but may get no worse."""
        return Limits.of(self.whole).admitting(self.today) if self.today else Limits.of(self.whole)

    def circuit(self, closed: Array, stations: Array | None = None) -> Circuit:
        """With `stations`, only what those supply."""
        network = self.whole
        if stations is not None:
            supply = {name: getattr(network, name)[stations] for name in ("source_bus", "source_voltage")}
            network = replace(network, **supply)
        return Circuit(network, self.network.in_service(closed))

    def figures(self, closed: Array, penetration: float) -> Array:
        """By sample, against the limits as given."""
        circuit = self.circuit(closed)
        added = self.added.take(circuit.forest.order, axis=1) * (penetration / 100)
        bounds = _bounds_of(circuit, Limits.of(self.whole), slice(None))
        return injections.solve_injections(circuit.radial, circuit.loops, bounds, circuit.flat_start, added)


def generator_states(network: Network, level: LoadLevel, rated_output: Array, added: Array) -> list[DgSnapshot]:
    """One load level with the existing generators as given, then at full output and off, where those differ.

    A bus with negative demand is a generator too, so at full output its export does not fall with the demand.
    """
    present = network.scaled(level.demand_scale, level.dg_scale)
    highest = network.scaled(max(level.demand_scale, 1), max(level.dg_scale, 1))
    full = replace(
        network,
        load=np.where(network.load.real < 0, highest.load, present.load),
        unit_output=np.maximum(rated_output, highest.unit_output.real) + 1j * highest.unit_output.imag,
    )
    states = {PRESENT: present}
    for name, state in ((FULL, full), (OFF, present.with_output(0 * present.unit_output))):
        if not (
            np.array_equal(state.load, present.load) and np.allclose(state.unit_output, present.unit_output, 1e-12, 0)
        ):
            states[name] = state
    return [DgSnapshot(level.name, level.hours, state, added, name) for name, state in states.items()]


def to_check(conditions: Sequence[DgSnapshot]) -> list[DgSnapshot]:
    """Those with the least net demand first, since they usually set the limit and so spare work on the others.

    Left out are those in which the voltage collapses with the existing generators off: no limit can be held there.
    """
    kept = [condition for condition in conditions if condition.generators != OFF or condition.today]
    return sorted(kept, key=lambda condition: (condition.network.load - condition.network.generation).real.sum())


def collapsing_without_generators(checked: Sequence[DgSnapshot]) -> list[str]:
    """The names of the demands whose state with the generators off `to_check` has left out."""
    checked_off = {snapshot.name for snapshot in checked if snapshot.generators == OFF}
    running = (each for each in checked if each.generators == PRESENT and each.network.unit_output.any())
    return [snapshot.name for snapshot in running if snapshot.name not in checked_off]


def _lines_by_place(circuit: Circuit) -> Array:
    return np.concatenate((circuit.lines, circuit.forest.chords))


def _ratings_by_place(circuit: Circuit, limits: Limits, stations: Array | slice) -> Array:
    return np.concatenate((limits.capacity[stations], limits.rating[_lines_by_place(circuit)]))


def _bounds_of(circuit: Circuit, limits: Limits, stations: Array | slice) -> injections.Bounds:
    order, rating = circuit.forest.order, _ratings_by_place(circuit, limits, stations)
    no_overloads = np.zeros(0, np.int64), np.zeros(0), np.zeros(0)
    any_supply = np.full(circuit.radial.roots, -np.inf)
    return injections.Bounds(limits.lowest[order], limits.highest[order], rating, any_supply, *no_overloads)


class Check:
    """One switch state in one condition, held to the limits that added generation must keep."""

    def __init__(self, condition: DgSnapshot, closed: Array, stations: Array | None = None) -> None:
        self.condition, self.circuit = condition, condition.circuit(closed, stations)
        self._stations = slice(None) if stations is None else stations
        self._bounds = self._tolerated = _bounds_of(self.circuit, condition.tolerated, self._stations)
        if today := condition.today:
            self._bounds = self._with_directions(self._with_options(self._tolerated, today), today)

    def _with_options(self, bounds: injections.Bounds, today: Flow) -> injections.Bounds:
        if (step := self.condition.max_step_pu) and (before := self.circuit.solve()):
            magnitude = np.abs(before.voltage[self.circuit.forest.order])
            lowest, highest = np.maximum(bounds.lowest, magnitude - step), np.minimum(bounds.highest, magnitude + step)
            bounds = bounds._replace(lowest=lowest, highest=highest)
        if not self.condition.reverse_flow:
            bounds = bounds._replace(least_supply=today.source_power.real[self._stations].clip(max=0))
        return bounds

    def _with_directions(self, bounds: injections.Bounds, today: Flow) -> injections.Bounds:
        """An overload is admitted only in the direction that its active power has today."""
        circuit, network = self.circuit, today.network
        own = _ratings_by_place(circuit, Limits.of(network), self._stations)
        if not len(overloaded := np.flatnonzero(bounds.rating > own)):
            return bounds
        lines, (start, end) = _lines_by_place(circuit), today.end_voltages
        fed = np.concatenate(
            (circuit.forest.order[circuit.radial.roots :], network.graph.to_bus[circuit.forest.chords])
        )
        onwards = ((start + end) * today.current.conj()).real[lines] * np.where(
            network.graph.to_bus[lines] == fed, 1, -1
        )
        power = np.concatenate((today.source_power.real[self._stations], onwards))[overloaded]
        direction = np.where(power < -LIMIT_TOLERANCE, -1.0, 1.0)
        return bounds._replace(overloaded=overloaded, direction=direction, own_rating=own[overloaded])

    def narrow(self, room: injections.Room, added: Array, number: int) -> None:
        """`added` is by row and place, and `number` is what the room records for this condition."""
        circuit = self.circuit
        injections.narrow_room(circuit.radial, circuit.loops, self._bounds, circuit.flat_start, added, room, number)

    def limit(self, cause: int) -> tuple[str, str | None]:
        """The limit's name and its element's id."""
        if cause < 0:
            return "collapse" if cause == injections.COLLAPSE else "none", None
        circuit, bounds, network = self.circuit, self._bounds, self.circuit.network
        part, place = 0, cause
        while place >= len(bounds[part]):
            part, place = part + 1, place - len(bounds[part])
        name = bounds._fields[part]
        if name == "overloaded":
            name, place = "rating", bounds.overloaded[place]
        if name == "rating" and place >= circuit.radial.roots:
            line = _lines_by_place(circuit)[place - circuit.radial.roots]
            return rating_kind(network, line), network.line_ids[line]
        is_step = name in ("lowest", "highest") and bounds[part][place] != self._tolerated[part][place]
        return "voltage_step" if is_step else _BUS_LIMITS[name], network.bus_ids[circuit.forest.order[place]]


_BUS_LIMITS = {
    "lowest": "low_voltage",
    "highest": "high_voltage",
    "rating": "substation_capacity",
    "least_supply": "reverse_flow",
}
LIMITS = (*_BUS_LIMITS.values(), "line_rating", "transformer_rating", "voltage_step", "collapse", "dark", "none")


def room_up_to(most: float, rows: int) -> injections.Room:
    return injections.Room(np.full(rows, float(most)), np.full(rows, injections.NO_LIMIT), np.zeros(rows, np.int64))
