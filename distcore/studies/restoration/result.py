"""What the restoration of one event hands back."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any, Literal

from distcore.compiled import Array
from distcore.powerflow.flow import try_flow
from distcore.powerflow.result import PowerFlow
from distcore.powerflow.tree import grow_forest
from distcore.studies.restoration.causes import DarkArea
from distcore.studies.restoration.event import Event, Outcome
from distcore.studies.restoration.order import Operation, Order, customers_out


@dataclass(frozen=True)
class Moment:
    """The network just after the fault, after its isolation, or after an operation."""

    open_lines: tuple[str, ...]
    cut_off_kw: float  # of the demand that had supply before the fault
    customers_out: float | None
    flow: PowerFlow | None  # None past voltage collapse


@dataclass(frozen=True, eq=False, repr=False)
class Restoration:
    """`bound_kw` is the least priority-weighted load that any plan must leave unserved."""

    status: Literal["optimal", "feasible"]
    bound_kw: float
    seconds: float
    dark_areas: tuple[DarkArea, ...]
    _order: Order
    _event: Event
    _outcome: Outcome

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
        event, network = self._event, self._event.network
        dark, graph = event.interrupted | event.dead, network.graph
        closed = network.closed | (event.isolation & dark[graph.to_bus])
        tripped = closed & (dark[graph.from_bus] == dark[graph.to_bus])
        return [self._moment(state) for state in (tripped, *self._order.states)]

    def _moment(self, closed: Array) -> Moment:
        network = self._event.network
        live, flow = grow_forest(network.graph, closed, network.source_bus).root >= 0, try_flow(network, closed)
        cut_off_kw = self._event.healthy.demand_kw(self._event.healthy.flow.live & ~live)
        solved = PowerFlow(flow) if flow else None
        return Moment(tuple(network.open_ids(closed)), cut_off_kw, customers_out(self._event, live), solved)

    def to_dict(self) -> dict[str, Any]:
        """What `distcore restore --json` prints."""
        return {
            "status": self.status,
            "seconds": self.seconds,
            "isolation": self.isolation,
            "operations": [asdict(operation) for operation in self.operations],
            "reclose": self.reclose,
            "reclose_after": self.reclose_after,
            "interrupted_kw": self.moments[0].cut_off_kw,
            "unserved_kw": self.unserved_kw,
            "weighted_unserved_kw": self.weighted_unserved_kw,
            "bound_kw": self.bound_kw,
            "dark_areas": [asdict(area) for area in self.dark_areas],
            "open_lines": self.after.open_lines,
            "losses_kw": self.after.losses_kw,
            "lowest_voltage_pu": self.after.lowest_voltage_pu,
        }

    def __repr__(self) -> str:
        return (
            f"<Restoration: {self.status}, {self.unserved_kw:.1f} kW unserved after {len(self.operations)} operations>"
        )
