"""An unbalanced power flow, by the rows of the case's tables, so that all that reads a `Flow` reads it too."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from distcore.arrays import Array
from distcore.case.phases import PHASES, phase_letters
from distcore.kernels.constants import LIMIT_TOLERANCE
from distcore.network.model import BASE_KVA
from distcore.network.phases import lacks_phase, reverses_rotation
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
    rated_current_a: Array  # the same, over `Rows.rating_share`, so that the row's rating holds for each phase
    end_current: Array  # by line, as `Flow.end_current`: its most loaded phase
    entering: Array  # by line
    line_losses: Array


class Extremes(NamedTuple):
    """Of some flows of one case, phase by phase. NaN where none has supply."""

    lowest_pu: Array  # by node
    highest_pu: Array
    current_a: Array  # by line and phase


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
    winding_loading: dict[str, float]  # by name, of the transformers whose primary winding no row holds to a limit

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
    def line_losses(self) -> Array:
        return self.rows.line_losses

    @property
    def end_current(self) -> Array:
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

    @property
    def is_misfed(self) -> bool:
        is_partly_fed = bool(self.dead_phases.any()) or lacks_phase(self.network, self.closed)
        return super().is_misfed or is_partly_fed or reverses_rotation(self.network, self.closed)

    def extremes(self, others: Extremes | None) -> Extremes:
        own = Extremes(self.node_pu, self.node_pu, self.rows.rated_current_a)
        if others is None:
            return own
        return Extremes(*(pick(*pair) for pick, *pair in zip((np.fmin, np.fmax, np.fmax), own, others, strict=True)))

    def excusing(self, known: Extremes, lowest: Array, highest: Array, rating: Array) -> UnbalancedFlow:
        """For the limit check: each phase that is beyond these limits no further than `known` is moved onto them."""
        pu, row, amperes = self.node_pu, self.node_row, self.rows.rated_current_a
        pu = np.where(pu >= known.lowest_pu - LIMIT_TOLERANCE, np.maximum(pu, lowest[row]), pu)
        pu = np.where(self.node_pu <= known.highest_pu + LIMIT_TOLERANCE, np.minimum(pu, highest[row]), pu)
        is_known = amperes <= known.current_a * (1 + LIMIT_TOLERANCE)
        amperes = np.where(is_known, np.minimum(amperes, (rating * self.network.base_a)[:, None]), amperes)
        low, high = np.full((2, len(lowest) + 1), np.nan)
        np.fmin.at(low, row, pu)
        np.fmax.at(high, row, pu)
        end_current = np.nan_to_num(np.fmax.reduce(amperes, axis=1)) / self.network.base_a
        low, high = (np.nan_to_num(each[:-1]) * self.live for each in (low, high))
        rows = self.rows._replace(highest=high, rated_current_a=amperes, end_current=end_current)
        return replace(self, voltage=low, rows=rows, node_pu=pu)

    def place_of(self, kind: str, index: int) -> str:
        if kind.endswith("voltage"):
            nodes = np.flatnonzero(self.node_row == index)
            worst = np.nanargmin if kind == "low_voltage" else np.nanargmax
            return self.node_places[nodes[worst(self.node_pu[nodes])]]
        if kind == "line_rating":
            return f"phase {PHASES[np.nanargmax(self.rows.rated_current_a[index])].upper()}"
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
