"""Operating points: load levels, the years of an expansion stage, and random samples of demand and generation.

A `Network` has the equipment, and the one operating point that its case gives. `Snapshots` has other operating points
as plain arrays, for solving many at once. A `Snapshot` is the network at one of them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from distcore.arrays import Array
from distcore.case.model import Case
from distcore.network.model import Network

LIGHT_SHARE = 0.3  # light demand as a share of the peak, unless the user gives another


class LoadLevel(NamedTuple):
    """An operating point given as multiples of the case's demand and generation."""

    name: str
    demand_scale: float
    dg_scale: float = 1.0  # of the generators that are not dispatchable
    hours: float = 0.0


def load_levels(case: Case) -> list[LoadLevel]:
    """The rows of the case's table levels."""
    return [
        LoadLevel(row.level, row.demand_scale, row.dg_scale, row.hours) for row in case.table("levels").itertuples()
    ]


def at_full_output(network: Network, rated_output: Array, demand_scale: float, dg_scale: float = 1) -> Network:
    """With every generator at its rating, or above it where the case or `dg_scale` says so.

    A bus with negative demand is a generator too, so its export does not fall with the demand.
    """
    highest = network.scaled(max(demand_scale, 1), max(dg_scale, 1))
    return replace(
        network,
        load=np.where(network.load.real < 0, highest.load, network.load * demand_scale),
        unit_output=np.maximum(rated_output, highest.unit_output.real) + 1j * highest.unit_output.imag,
    )


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The network at one operating point."""

    name: str
    hours: float  # how long it lasts; 0 if it is only checked against the limits
    network: Network


@dataclass(frozen=True, eq=False)
class Snapshots:
    """Ordered operating points of one network, in per unit.

    Each array has a row for each snapshot, or a single row that holds in all of them.
    """

    load: Array  # by snapshot and bus
    unit_output: Array  # by snapshot and generator of the network
    added_output: Array | None = None  # by snapshot and bus: generation that the network does not have yet
    source_voltage: Array | None = None  # by snapshot and substation; None keeps the network's
    names: Sequence[str] = ()  # empty for samples, which have neither names nor hours
    hours: Sequence[float] = ()

    @classmethod
    def of(cls, network: Network) -> Snapshots:
        """The network's own operating point."""
        return cls(network.load[None], network.unit_output[None])

    @classmethod
    def at_levels(cls, network: Network, levels: Sequence[LoadLevel]) -> Snapshots:
        scaled = [network.scaled(level.demand_scale, level.dg_scale) for level in levels]
        return cls(
            load=np.array([each.load for each in scaled]),
            unit_output=np.array([each.unit_output for each in scaled]),
            names=[level.name for level in levels],
            hours=[level.hours for level in levels],
        )

    def __len__(self) -> int:
        arrays = self.load, self.unit_output, self.added_output, self.source_voltage
        return max((len(rows) for rows in arrays if rows is not None and len(rows) != 1), default=1)

    def only(self, index: int) -> Snapshots:
        """A copy of one snapshot."""
        values: dict[str, Any] = {}
        for name, rows in vars(self).items():
            values[name] = rows if rows is None or len(rows) <= 1 else np.array([rows[index]])
        return Snapshots(**values)

    def network_at(self, network: Network, index: int) -> Network:
        """The network with one snapshot's demand, generation and source voltages. Added output becomes generators."""
        one = self.only(index)
        network = replace(network, load=one.load[0], unit_output=one.unit_output[0])
        if one.source_voltage is not None:
            network = replace(network, source_voltage=one.source_voltage[0])
        if one.added_output is not None:
            buses = np.flatnonzero(one.added_output[0])
            network = network.with_units(buses, one.added_output[0, buses])
        return network

    def on(self, network: Network) -> list[Snapshot]:
        """The network at each snapshot, in order."""
        names = self.names if len(self.names) else [""] * len(self)
        hours = self.hours if len(self.hours) else [0.0] * len(self)
        return [Snapshot(names[index], hours[index], self.network_at(network, index)) for index in range(len(self))]
