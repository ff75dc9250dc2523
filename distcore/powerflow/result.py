"""The public power flow, with the case's ids and physical units."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from distcore.arrays import Array
from distcore.case.model import Case
from distcore.case.phases import is_three_phase
from distcore.kernels.graph import grow_forest
from distcore.network.banks import fold, switched
from distcore.network.building import network_of
from distcore.network.model import BASE_KVA
from distcore.powerflow.control_states import control_states
from distcore.powerflow.flow import Flow, solve_flow
from distcore.powerflow.limits import Violation, violations
from distcore.powerflow.unbalanced_flow import UnbalancedFlow


@dataclass(frozen=True, eq=False, repr=False)
class PowerFlow:
    """One solved state of a case. A bus without supply has the voltage NaN.

    In an unbalanced flow, a bus's voltage is that of its lowest phase, on it or on the secondaries that it feeds, and a
    line's current is that of its highest. The tables then also have a column for each phase.
    """

    _flow: Flow

    @property
    def _whole(self) -> Flow:
        return self._flow.whole

    @property
    def flow_model(self) -> str:
        """Which power flow the figures come from: "balanced" or "unbalanced"."""
        return "unbalanced" if isinstance(self._flow, UnbalancedFlow) else "balanced"

    @property
    def losses_kw(self) -> float:
        return self._whole.losses_kw

    @property
    def unserved_kw(self) -> float:
        return self._whole.unserved_kw

    @property
    def radial(self) -> bool:
        """Transformers in parallel are no loop, and nor are lines that the case has closed in parallel."""
        flow = self._flow
        if not len(flow.forest.chords) or flow.network.folded:
            return not len(flow.forest.chords)
        network = fold(replace(flow.network, closed=flow.closed))
        return not len(grow_forest(network.graph, network.closed, network.source_bus).chords)

    @property
    def open_lines(self) -> list[str]:
        return list(self._whole.network.line_ids[~self._whole.closed])

    @property
    def lowest_voltage_pu(self) -> float | None:
        """None if no bus is live."""
        return float(np.abs(self._whole.voltage[self._whole.live]).min()) if self._whole.live.any() else None

    @property
    def highest_loading(self) -> float | None:
        """Of any line or substation, as a share of its rating. None if nothing has a rating."""
        network = self._whole.network
        ratings = np.r_[network.rating, network.source_capacity] / network.limit_share
        shares = (np.r_[self._whole.end_current, np.abs(self._whole.source_power)] / ratings)[np.isfinite(ratings)]
        return float(shares.max()) if len(shares) else None

    @cached_property
    def violations(self) -> list[Violation]:
        return violations(self._whole)

    @property
    def buses(self) -> pd.DataFrame:
        flow, network = self._whole, self._whole.network
        stations = np.array([*network.bus_ids[network.source_bus], ""], dtype=object)
        columns = {
            "voltage_pu": np.where(flow.live, np.abs(flow.voltage), np.nan),
            "angle_deg": np.where(flow.live, np.angle(flow.voltage, deg=True), np.nan),
            "p_kw": network.load.real * BASE_KVA,
            "q_kvar": network.load.imag * BASE_KVA,
            "substation": stations[flow.forest.root],
        }
        columns |= flow.bus_columns if isinstance(flow, UnbalancedFlow) else {}
        return pd.DataFrame(columns, index=network.bus_ids.rename("bus"))

    @property
    def lines(self) -> pd.DataFrame:
        """Transformers too, from their high-voltage bus, with the current on their low-voltage side."""
        flow, network = self._whole, self._whole.network
        entering = flow.entering * BASE_KVA
        columns = {
            "from_bus": network.bus_ids[network.graph.from_bus],
            "to_bus": network.bus_ids[network.graph.to_bus],
            "status": np.where(flow.closed, "closed", "open"),
            "flow_kw": entering.real,
            "flow_kvar": entering.imag,
            "current_a": flow.end_current * network.base_a,
            "loading": _loading(flow.end_current, network.rating / network.limit_share),
            "losses_kw": flow.line_losses * BASE_KVA,
        }
        columns |= flow.line_columns if isinstance(flow, UnbalancedFlow) else {}
        return pd.DataFrame(columns, index=network.line_ids.rename("line"))

    @property
    def substations(self) -> pd.DataFrame:
        power, network = self._whole.source_power, self._whole.network
        columns = {
            "supply_kw": power.real * BASE_KVA,
            "supply_kvar": power.imag * BASE_KVA,
            "supply_kva": np.abs(power) * BASE_KVA,
            "loading": _loading(np.abs(power), network.source_capacity / network.limit_share),
        }
        return pd.DataFrame(columns, index=network.bus_ids[network.source_bus].rename("substation"))

    @property
    def generators(self) -> pd.DataFrame:
        network = self._whole.network
        output = network.unit_output * self._whole.live[network.unit_bus] * BASE_KVA
        columns = {"bus": network.bus_ids[network.unit_bus], "output_kw": output.real, "output_kvar": output.imag}
        return pd.DataFrame(columns, index=network.unit_ids.rename("generator"))

    @property
    def taps(self) -> dict[str, float]:
        """The tap_percent of each transformer, after its tap changer has acted. Of a bank, the mean of its phases."""
        network = self._flow.network
        taps = dict(zip(network.line_ids[network.taps.line], network.taps.percent.tolist(), strict=True))
        if isinstance(self._flow, UnbalancedFlow):
            taps |= self.controls.groupby("element")["tap_percent"].mean().dropna().to_dict()
        return taps

    @property
    def controls(self) -> pd.DataFrame:
        """Where each voltage control has settled. `state` says if it hunts or is at the end of its range."""
        return control_states(self._flow)

    def to_dict(self) -> dict[str, Any]:
        """What `distcore powerflow --json` prints."""
        voltages = self.buses["voltage_pu"]
        return {
            "flow_model": self.flow_model,
            "losses_kw": self.losses_kw,
            "unserved_kw": self.unserved_kw,
            "radial": self.radial,
            "lowest_voltage_pu": self.lowest_voltage_pu,
            "highest_loading": self.highest_loading,
            "violations": [asdict(violation) for violation in self.violations],
            "dark_buses": list(voltages.index[voltages.isna()]),
            "voltages_pu": voltages.dropna().to_dict(),
            "taps": self.taps,
            "controls": [
                {name: value for name, value in row.items() if pd.notna(value)}
                for row in self.controls.to_dict("records")
            ],
        } | (self._flow.json_fields() if isinstance(self._flow, UnbalancedFlow) else {})

    def __repr__(self) -> str:
        return f"<PowerFlow: {self.losses_kw:.3f} kW lost, {self.unserved_kw:.3f} kW unserved>"


def _loading(carried: Array, rating: Array) -> Array:
    return np.where(np.isfinite(rating), carried / rating, np.nan)


def flow_of(result: PowerFlow) -> Flow:
    """The arrays behind a result, for the package's own use."""
    return result._flow


def power_flow(case: Case, *, open_lines: Iterable[str] | None = None) -> PowerFlow:
    """Solve the AC power flow of a case. It may have loops, and buses without supply.

    The flow of a three-phase case is the unbalanced one, which OpenDSS solves.

    Args:
        case: The network.
        open_lines: Exactly these lines and transformers are open. By default, those that are open in the case.

    Returns:
        The losses and the broken limits, and tables of the buses, lines, substations and generators.

    Raises:
        InputError: A line is unknown or not built, or an edit cannot be applied to the case's OpenDSS model.
        VoltageCollapseError: The network cannot carry its demand. `load_share` is the share that it can.
        NoAnswerError: The switching is a short circuit.
    """
    network, closed = switched(network_of(case), open_lines)
    if is_three_phase(case) and len(network.source_bus):
        from distcore.powerflow.unbalanced import solver_of  # a balanced case never loads the engine

        return PowerFlow(solver_of(case).flow(network, closed))
    return PowerFlow(solve_flow(network, closed))
