"""The one caller of the batch kernel, for the single flow with controls, for `Evaluator` and for a year."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from distcore.arrays import Array
from distcore.kernels.block import FIXED_RATIO, PLAIN, Block, Layout
from distcore.kernels.lanes import LANES, zero_rows
from distcore.kernels.snapshots import SUMMARY_FIELDS, SUMMARY_ROWS, Outputs, SnapshotArrays, evaluate_snapshots
from distcore.network.snapshots import Snapshots
from distcore.powerflow.control_layout import curve_arrays, steppers_of

if TYPE_CHECKING:
    from distcore.powerflow.flow import Circuit

_CALL_CELLS = 2_000_000  # snapshots times buses between two reports of progress
_TABLE, _INTS, _COMPLEXES = np.zeros((0, 0)), np.zeros(0, np.int64), np.zeros((0, 0), complex)
_NO_OUTPUTS = Outputs(_TABLE, _TABLE, _TABLE, _TABLE, _TABLE, _COMPLEXES, _INTS, np.zeros(0), _INTS, _INTS)


class BlockSolver:
    """A circuit laid out for blocks of snapshots. With controls, its network must be unfolded.

    `host` gives, by bus, the bus at which its demand, generation and shunt are connected, or -1 for none.
    """

    def __init__(self, circuit: Circuit, host: Array | None = None) -> None:
        network, radial, loops = circuit.network, circuit.radial, circuit.loops
        self._network, size = network, len(circuit.flat_start)
        place = circuit.place if host is None else np.append(circuit.place, -1)[host]
        self.steppers = steppers = steppers_of(circuit, place)
        self._curves = curve_arrays(network.controls.curves, place[network.unit_bus])
        sqrt_ratio, has_fixed_shunt = np.concatenate((radial.sqrt_ratio, loops.sqrt_ratio)), circuit.closed.copy()
        stepper = np.where(sqrt_ratio == 1, PLAIN, FIXED_RATIO)
        if len(acting := np.flatnonzero((steppers.place >= 0) & (steppers.branch >= 0))):
            stepper[steppers.branch[acting]] = acting
            has_fixed_shunt[network.controls.tap_changers.line[acting]] = False
        shunt = network.shunt_at_buses(network.half_shunt * has_fixed_shunt).conj() - 1j * network.bank_shunt
        shunt = shunt[circuit.forest.order]
        if network.shunt.any():
            np.subtract.at(shunt, place[place >= 0], 1j * network.shunt[place >= 0])
        self.layout = Layout(
            radial.roots,
            size,
            np.concatenate((radial.up, loops.start)),
            np.concatenate((np.arange(size), loops.end)),
            np.concatenate((radial.impedance, loops.impedance)),
            np.concatenate((radial.half_shunt, loops.half_shunt)),
            sqrt_ratio,
            stepper,
            loops.admittance_matrix,
            circuit.flat_start,
            shunt,
            bool(shunt.any() or network.z_share.any()),
            bool(network.i_share.any()),
            place,
            place[network.unit_bus],
            network.i_share,
            network.z_share,
        )

    def arrays(self, snapshots: Snapshots) -> SnapshotArrays:
        added, source_voltage = snapshots.added_output, snapshots.source_voltage
        tables = (
            snapshots.load,
            snapshots.unit_output,
            self._network.source_voltage[None] if source_voltage is None else source_voltage,
            _COMPLEXES if added is None else added,
        )
        load, unit_output, source_voltage, added = (np.ascontiguousarray(table, complex) for table in tables)
        return SnapshotArrays(load, unit_output, source_voltage, added, _TABLE, _INTS, _INTS, np.zeros(0, complex))

    def outputs(self, count: int, **wanted: Any) -> Outputs:
        """With a summary for this many snapshots, and these other arrays."""
        return _NO_OUTPUTS._replace(summary=np.full((count, SUMMARY_FIELDS), np.nan), **wanted)

    def stepper_outputs(self, count: int) -> dict[str, Array]:
        return {name: np.full((count, len(self.steppers.place)), np.nan) for name in ("positions", "status")}

    def run(
        self,
        arrays: SnapshotArrays,
        outputs: Outputs,
        limits: Array | None = None,
        *,
        carry: bool = False,
        give_up_early: bool = False,
        on_progress: Callable[[int, Block], object] | None = None,
        block: Block | None = None,
    ) -> Block:
        """Fill in the outputs. Returns the scratch, which has the last block's solution and the sum of all losses.

        Passing that back in for more snapshots of the same shape saves a new one, and starts from its solution.
        """
        layout, count, network = self.layout, len(outputs.summary), self._network
        widths = [table.shape[1] for table in arrays[:4]]
        if widths[:3] != [len(network.load), len(network.unit_bus), layout.roots] or widths[3] not in (0, widths[0]):
            raise ValueError("The snapshots are those of another network.")  # the kernel does not check its indices
        limits = np.ones(2 * layout.size + len(layout.near)) if limits is None else limits
        block, start = block or self._scratch(arrays.factors.shape[1], sum(widths)), np.zeros(len(self.steppers.place))
        per_call = max(_CALL_CELLS // max(layout.size, 1) // LANES, 1) * LANES
        for first in range(0, count, per_call):
            last = min(first + per_call, count)
            controls = self.steppers, self._curves
            evaluate_snapshots(
                layout, *controls, arrays, limits, block, outputs, start, first, last, carry, give_up_early
            )
            if on_progress:
                on_progress(last, block)
        return block

    def _scratch(self, profiles: int, inputs: int) -> Block:
        size, branches, curves = self.layout.size, len(self.layout.near), len(self._curves.unit)
        real = {"factors": profiles, "response": 4 * curves, "rise": size * bool(curves), "magnitude": size}
        real |= {"margins": 2 * size + branches, "line_losses": branches, "summary": SUMMARY_ROWS}
        real |= dict.fromkeys(("position", "last_error", "reversals", "status"), len(self.steppers.place))
        complex_ = {"inputs": inputs, "output": len(self.layout.unit_place), "current": branches}
        complex_ |= dict.fromkeys(("power", "current_part", "impedance_part", "voltage", "lagging_voltage"), size)
        complex_ |= {"mismatch": branches - size} | dict.fromkeys(("shift", "slope"), size * bool(curves))
        return Block(**zero_rows(real, complex_))
