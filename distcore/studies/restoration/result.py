"""What the restoration of one event hands back."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from distcore.arrays import Array
from distcore.network.model import Network
from distcore.powerflow.flow import try_flow
from distcore.powerflow.limits import Violation
from distcore.powerflow.phase_rules import flow_model
from distcore.powerflow.result import PowerFlow
from distcore.studies.restoration.causes import DarkArea
from distcore.studies.restoration.event import Event, RestorationPlan
from distcore.studies.restoration.isolation import kept_loops
from distcore.studies.restoration.order import Operation, Order
from distcore.studies.restoration.pre_fault import PreFault
from distcore.studies.restoration.sequence import State

_OF_A_STAGE = ("status", "isolation", "isolation_at", "operations", "reclose", "reclose_after", "unserved_kw")


@dataclass(frozen=True)
class Moment:
    """The network just after the fault, after its isolation, or after an operation."""

    open_lines: tuple[str, ...]
    cut_off_kw: float  # of the demand that had supply before the fault
    customers_out: float | None
    flow: PowerFlow | None  # None past voltage collapse


@dataclass(frozen=True)
class Interruption:
    """Buses with demand, exports or customers. `customers` is None if the case gives none."""

    buses: tuple[str, ...]
    demand_kw: float
    customers: float | None


@dataclass(frozen=True, eq=False, repr=False)
class Restoration:
    """`bound_kw` is the least priority-weighted load that any plan must leave unserved."""

    status: Literal["optimal", "feasible"]
    bound_kw: float
    seconds: float
    dark_areas: tuple[DarkArea, ...]
    _order: Order
    _event: Event
    _outcome: RestorationPlan
    _stages: tuple[Restoration, ...] = ()

    @property
    def remote_stage(self) -> Restoration | None:
        """What remote switches alone do within minutes, before the crews. None if that brings nobody back."""
        return self._stages[0] if self._stages else None

    @property
    def crew_operations(self) -> tuple[Operation, ...]:
        """The way from the end of `remote_stage`, and the rest of `isolation`, to the final state."""
        return self._stages[1].operations if self._stages else ()

    @property
    def restored_kw(self) -> float:
        """Of the demand that the fault interrupts: what is back in the final state."""
        return self._event.pre_fault.demand_kw(self._event.interrupted & self._outcome.flow.live)

    @property
    def restored_remotely_kw(self) -> float:
        """Of that demand: what is back within minutes."""
        first = self if self._event.pre_fault.remote_only else self.remote_stage
        return first.restored_kw if first else 0.0

    @property
    def _lost_supply(self) -> Array:
        """By bus, whether the final state is reached directly or in stages."""
        return np.any([each._order.states[-1].lost_supply for each in (self, *self._stages)], axis=0)

    @property
    def hour(self) -> str | None:
        """The step of the profiles that the plan is for. None for the demand and generation of the case's tables."""
        return self._event.pre_fault.hour.label if self._event.pre_fault.hour else None

    @property
    def faulted_lines(self) -> list[str]:
        return list(self._event.network.line_ids[self._event.faulted_lines])

    @property
    def failed_substations(self) -> list[str]:
        return list(self._event.network.bus_ids[self._event.failed_stations])

    @property
    def isolation(self) -> list[str]:
        return list(self._event.network.line_ids[self._event.isolation])

    @property
    def isolation_at(self) -> dict[str, tuple[str, ...]]:
        """For each line of `isolation`, the buses at which it is opened."""
        network, ends = self._event.network, self._event.isolated_at
        return {
            network.line_ids[line]: network.buses_at(line, ends) for line in np.flatnonzero(ends.any(axis=0)).tolist()
        }

    @property
    def reclose_at(self) -> dict[str, tuple[str, ...]]:
        """For each line of `reclose`, the bus of its breaker or fuse."""
        network, ends = self._event.network, self._event.pre_fault.fuse_at
        return {line: network.buses_at(network.line_ids.get_loc(line), ends) for line in self.reclose}

    @property
    def interrupted(self) -> Interruption:
        """All who lose supply at any time, by the fault or by the switching."""
        return self._among(self._lost_supply)

    @property
    def interrupted_by_switching(self) -> Interruption:
        """Those whom the fault left supplied, and who lose supply for a while or until the repair."""
        return self._among(self._lost_supply & ~self._event.interrupted)

    @property
    def left_without_supply(self) -> Interruption:
        return self._among(~self._outcome.flow.live)

    def _among(self, buses: Array) -> Interruption:
        pre_fault = self._event.pre_fault
        buses = buses & pre_fault.flow.live & pre_fault.has_customers
        names = tuple(self._event.network.bus_ids[buses])
        return Interruption(names, pre_fault.demand_kw(buses), pre_fault.customers_at(buses))

    @property
    def tripped_generators(self) -> list[str]:
        """Those that lost supply and have it back. They are off in every step; the final state also holds with them."""
        network = self._event.network
        is_off = self._event.with_generators_off(self._lost_supply).unit_output != network.unit_output
        return self._generators(is_off & self._outcome.flow.live[network.unit_bus])

    @property
    def disconnected_generators(self) -> list[str]:
        """Those that stay without supply until the repair."""
        return self._generators(~self._outcome.flow.live[self._event.network.unit_bus])

    def _generators(self, units: Array) -> list[str]:
        network = self._event.network
        was_running = self._event.pre_fault.flow.live[network.unit_bus] & (network.unit_output != 0)
        return list(network.unit_ids[units & was_running])

    @property
    def violations_without_dg(self) -> list[Violation] | None:
        """What the final state breaks with every generator off, beyond what today's does then. None past collapse."""
        return self._event.violations_without_dg(self._outcome.flow.closed)

    @property
    def newly_energised(self) -> list[str]:
        """The buses that the plan feeds although they had no supply before the fault."""
        return list(self._event.network.bus_ids[self._outcome.flow.live & ~self._event.pre_fault.flow.live])

    @property
    def restrictions(self) -> list[str]:
        """What every plan that the proof covers does, in words."""
        return ["keeps today's loops"] * bool(self.kept_loops) + self._event.pre_fault.restrictions

    @property
    def kept_loops(self) -> list[str]:
        """The switchable lines that were not operated, because they lie on a loop that is closed today."""
        network, pre_fault = self._event.network, self._event.pre_fault
        return list(network.line_ids[kept_loops(network) & pre_fault.switchable]) if pre_fault.may_loop.any() else []

    @property
    def operations(self) -> tuple[Operation, ...]:
        return self._order.operations

    @property
    def reclose(self) -> list[str]:
        """The breakers or fuses that tripped and are put back. Like isolation, that is not counted."""
        return list(self._event.network.line_ids[self._event.to_reclose & self._outcome.flow.closed])

    @property
    def reclose_after(self) -> int:
        """How many operations come first."""
        return self._order.reclose_after

    @property
    def after(self) -> PowerFlow:
        return PowerFlow(self._outcome.flow)

    @property
    def unserved_kw(self) -> float:
        return self._outcome.flow.unserved_kw

    @property
    def weighted_unserved_kw(self) -> float:
        return self._outcome.weighted_kw

    @property
    def moments(self) -> list[Moment]:
        """The fault, its isolation, and then each operation."""
        return list(self._moments)

    @cached_property
    def _moments(self) -> list[Moment]:
        after_trip = State(self._event.closed_after_trip, self._event.interrupted)
        return [self._moment(state) for state in (after_trip, *self._order.states)]

    def _moment(self, state: State) -> Moment:
        event, flow = self._event, try_flow(self._event.after_losing(state.lost_supply, state.closed), state.closed)
        cut_off = self._among(~event.live(state.closed))
        solved = PowerFlow(flow) if flow else None
        return Moment(tuple(event.network.open_ids(state.closed)), cut_off.demand_kw, cut_off.customers, solved)

    def to_dict(self) -> dict[str, Any]:
        """What `distcore restore --json` prints."""
        without_dg, first = self.violations_without_dg, self.remote_stage
        return {
            "status": self.status,
            "seconds": self.seconds,
            "flow_model": flow_model(self._event.network),
            "hour": self.hour,
            "assumed_profiles": list(hour.assumed) if (hour := self._event.pre_fault.hour) else [],
            "isolation": self.isolation,
            "isolation_at": self.isolation_at,
            "operations": [asdict(operation) for operation in self.operations],
            "reclose": self.reclose,
            "reclose_after": self.reclose_after,
            "remote_stage": first and {name: value for name, value in first.to_dict().items() if name in _OF_A_STAGE},
            "crew_operations": [asdict(operation) for operation in self.crew_operations],
            "restored_remotely_kw": self.restored_remotely_kw,
            "restored_kw": self.restored_kw,
            "interrupted_kw": self.moments[0].cut_off_kw,
            "interrupted_by_switching": asdict(self.interrupted_by_switching),
            "left_without_supply": asdict(self.left_without_supply),
            "tripped_generators": self.tripped_generators,
            "disconnected_generators": self.disconnected_generators,
            "violations_without_dg": without_dg and [asdict(violation) for violation in without_dg],
            "newly_energised": self.newly_energised,
            "kept_loops": self.kept_loops,
            "unserved_kw": self.unserved_kw,
            "weighted_unserved_kw": self.weighted_unserved_kw,
            "bound_kw": self.bound_kw,
            "dark_areas": [asdict(area) for area in self.dark_areas],
            "open_lines": self.after.open_lines,
            "losses_kw": self.after.losses_kw,
            "lowest_voltage_pu": self.after.lowest_voltage_pu,
            "taps": dict(self.after.taps),
        }

    def __repr__(self) -> str:
        return (
            f"<Restoration: {self.status}, {self.unserved_kw:.1f} kW unserved after {len(self.operations)} operations>"
        )


def pre_fault_behind(result: Restoration) -> PreFault:
    """For this study's own modules. It is no attribute, since every attribute of a result is public."""
    return result._event.pre_fault


def stages_behind(result: Restoration) -> tuple[Restoration, ...]:
    """The plan as it is carried out: its two stages, or itself. An empty stage of the crews is left out."""
    if not result._stages:
        return (result,)
    first, crews = result._stages
    return result._stages if crews.isolation or crews.operations else (first,)


def interrupted_again(result: Restoration) -> Interruption:
    """Those who are back after the remote stage, and whom the crews' switching cuts off again for a while or longer."""
    cut_off = [~result._event.live(state.closed) for crews in result._stages[1:] for state in crews._order.states]
    first = stages_behind(result)[0]
    back = first._lost_supply & first._outcome.flow.live
    return result._among(back & np.any(cut_off, axis=0))


def final_state_behind(result: Restoration) -> tuple[Network, Array]:
    """The network with its controls and every generator on, and the lines that the plan leaves closed."""
    return result._event.network, result._outcome.flow.closed
