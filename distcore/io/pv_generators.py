"""Imports voltage-controlled (PV) generators as fixed injections that give the same voltage in the file's state."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from distcore.case.model import Case
from distcore.errors import DistcoreError
from distcore.words import counted_names

MAX_PV_BUSES = 20
_MAX_BUS_SOLVES = 50_000  # held buses times all buses: each held bus costs a power flow
_TOLERANCE_PU = 1e-8


def with_pv_generators_fixed(case: Case, setpoints_pu: Mapping[str, float]) -> Case:
    """Fix each generator's kvar so that it reaches its setpoint in `setpoints_pu`, and add a note that says so."""
    named = counted_names(setpoints_pu, "generator")
    try:
        solved = _solve_for_kvar(case, setpoints_pu)
    except (DistcoreError, np.linalg.LinAlgError):
        solved = None
    if solved is None:
        note = (
            f"The voltage control of {named} is not modelled. The file's kvar were kept, so voltages will differ. "
            "If this is a transmission network, which depends on that control, do not rely on the results."
        )
        return replace(case, ignored=(*case.ignored, note))
    note = (
        f"The voltage control of {named} is not modelled. Output is fixed at the kvar that hold the voltage in the "
        "file's state, whatever the reactive limits, and stays so in every study."
    )
    return replace(solved, ignored=(*solved.ignored, note))


def _solve_for_kvar(case: Case, setpoints_pu: Mapping[str, float]) -> Case | None:
    """Solve for the kvar by Broyden's method, starting from a finite-difference Jacobian. None if that fails."""
    from distcore.powerflow.result import power_flow  # Numba is slow to import

    units, buses = case.given("generators"), case.table("buses")
    held = units[units["generator"].isin(list(setpoints_pu))].drop_duplicates("bus")
    if len(held) > MAX_PV_BUSES or len(held) * len(buses) > _MAX_BUS_SOLVES:
        return None
    wanted_pu = held["generator"].map(setpoints_pu).to_numpy(float)

    def attempt(kvar: np.ndarray) -> tuple[Case, np.ndarray]:
        units.loc[held.index, "q_kvar"] = kvar
        trial = case.with_tables(generators=units)
        voltage_pu = power_flow(trial).buses["voltage_pu"][held["bus"]].to_numpy()
        return trial, np.nan_to_num(voltage_pu - wanted_pu)  # a bus without supply has no voltage

    kvar = held["q_kvar"].to_numpy(float, copy=True)
    trial, error = attempt(kvar)
    delta_kvar = 1 + 0.001 * buses["p_kw"].abs().sum()
    jacobian = (
        np.column_stack([attempt(kvar + delta)[1] - error for delta in delta_kvar * np.eye(len(held))]) / delta_kvar
    )
    for _ in range(25):
        if np.abs(error).max() < _TOLERANCE_PU:
            return trial
        step = -np.linalg.lstsq(jacobian, error, rcond=1e-9)[0]
        if not 1e-12 < np.abs(step).max() < 1e12:
            break
        kvar, before = kvar + step, error
        trial, error = attempt(kvar)
        jacobian += np.outer(error - before - jacobian @ step, step) / (step @ step)
    return None
