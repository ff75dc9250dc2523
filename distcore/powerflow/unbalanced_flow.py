"""An unbalanced power flow, by the rows of the case's tables, so that all that reads a `Flow` reads it too."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from distcore.arrays import Array
from distcore.case.phases import PHASES, phase_letters
from distcore.network.model import BASE_KVA
from distcore.powerflow.flow import Flow


class ByRow(NamedTuple):
    """Of one operating point, or with a first axis for several. In per unit, unless a name says otherwise.

    A bus's row also stands for the secondary buses behind its service transformers. Voltages are to ground, or on a
    three-wire level between phases: a stands for ab, b for bc and c for ca.
    """

    losses: Array
    supplied: Array  # by substation
    generated: Array  # by generator of the network
    served: Array  # the active power that the loads really take
    unserved: Array  # the demand on dead phases, at nominal voltage
    phase_voltage: Array  # by bus and phase, complex; NaN where it has no such phase, or that is dead
    lowest: Array  # by bus; 0 without supply
    highest: Array
    unbalance: Array  # by bus: negative over positive sequence; NaN without three live phases
    phase_current_a: Array  # by line and phase; NaN where it has no such phase
    end_current: Array  # by line, as `Flow.end_current`: its most loaded phase
    entering: Array  # by line
    line_losses: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class UnbalancedFlow(Flow):
    """`voltage` is that of each bus's lowest phase, and `current` that of each line's highest."""

    rows: ByRow
    node_pu: Array  # by node of the model; NaN unless it is a live phase
    node_row: Array  # by node: its bus in the tables
    node_places: Array  # by node, such as 'phase A'
    dead_phases: Array  # by bus, as `phase_bits`: those that it lacks although it is joined to a substation
    reversed_regulators: tuple[str, ...]  # the transformers whose control watches the side that feeds them
    control_rows: list[dict[str, Any]]  # of `PowerFlow.controls`

    @property
    def live(self) -> Array:
        return self.rows.highest > 0

    @property
    def highest_pu(self) -> Array:
        return self.rows.highest

    @property
    def entering(self) -> Array:
        return self.rows.entering

    @property
    def line_losses(self) -> Array:  # type: ignore[override]
        return self.rows.line_losses

    @property
    def end_current(self) -> Array:  # type: ignore[override]
        return self.rows.end_current

    @property
    def losses_kw(self) -> float:
        """Those of the service transformers and secondaries too, which are no line's."""
        return float(self.rows.losses * BASE_KVA)

    @property
    def unserved_kw(self) -> float:
        return float(self.rows.unserved * BASE_KVA)

    @property
    def served_kw(self) -> float:
        return float(self.rows.served * BASE_KVA)

    def place_of(self, kind: str, index: int) -> str:
        if kind.endswith("voltage"):
            nodes = np.flatnonzero(self.node_row == index)
            worst = np.nanargmin if kind == "low_voltage" else np.nanargmax
            return self.node_places[nodes[worst(self.node_pu[nodes])]]
        if kind == "line_rating":
            return f"phase {PHASES[np.nanargmax(self.rows.phase_current_a[index])].upper()}"
        return ""

    @property
    def bus_columns(self) -> dict[str, Array]:
        by_phase = {
            f"voltage_{phase}_pu": np.abs(pu) for phase, pu in zip(PHASES, self.rows.phase_voltage.T, strict=True)
        }
        return by_phase | {
            "highest_voltage_pu": np.where(self.live, self.highest_pu, np.nan),
            "unbalance": self.rows.unbalance,
        }

    @property
    def line_columns(self) -> dict[str, Array]:
        return {f"current_{phase}_a": each for phase, each in zip(PHASES, self.rows.phase_current_a.T, strict=True)}

    @property
    def highest_unbalance(self) -> float | None:
        """None if no bus has three live phases."""
        return float(np.nanmax(self.rows.unbalance)) if np.isfinite(self.rows.unbalance).any() else None

    def json_fields(self) -> dict[str, Any]:
        def by_phase(ids: Array, values: Array) -> dict[str, dict[str, float]]:
            cells = ({p: v for p, v in zip(PHASES, row, strict=True) if v == v} for row in values.tolist())
            return {name: cell for name, cell in zip(ids, cells, strict=True) if cell}

        buses, lines, dead = self.network.bus_ids, self.network.line_ids, np.flatnonzero(self.dead_phases)
        return {
            "served_kw": self.served_kw,
            "highest_voltage_pu": float(self.highest_pu.max()),
            "highest_unbalance": self.highest_unbalance,
            "dead_phases": {buses[bus]: phase_letters(self.dead_phases[bus]) for bus in dead},
            "reversed_regulators": list(self.reversed_regulators),
            "phase_voltages_pu": by_phase(buses, np.abs(self.rows.phase_voltage)),
            "phase_currents_a": by_phase(lines[self.closed], self.rows.phase_current_a[self.closed]),
        }
