"""Generators that hold a voltage in other tools. Here they get the fixed kvar that holds it in the file's state."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from distcore.case.model import Case
from distcore.errors import DistcoreError
from distcore.words import counted, listed

MOST_HELD_BUSES = 20
_MOST_BUS_SOLVES = 50_000  # held buses times all buses: each held bus costs a power flow
_TOLERANCE_PU = 1e-8


def with_held_voltages(case: Case, held_pu: Mapping[str, float]) -> Case:
    """`held_pu` gives the voltages by generator."""
    named = f"{counted(len(held_pu), 'generator')} ({listed(held_pu, 4)})"
    try:
        settled = _settled(case, held_pu)
    except (DistcoreError, np.linalg.LinAlgError):
        settled = None
    if settled is None:
        note = (
            f"The voltage control of {named} is not modelled. The file's kvar were kept, so voltages will differ. "
            "If this is a transmission network, which depends on that control, do not rely on the results."
        )
        return replace(case, ignored=(*case.ignored, note))
    note = (
        f"The voltage control of {named} is not modelled. Output is fixed at the kvar that hold the voltage in the "
        "file's state, whatever the reactive limits, and stays so in every study."
    )
    return replace(settled, ignored=(*settled.ignored, note))


def _settled(case: Case, held_pu: Mapping[str, float]) -> Case | None:
    """Broyden's method, from a Jacobian by differences."""
    from distcore.powerflow.result import power_flow  # Numba is slow to import

    units, buses = case.given("generators"), case.table("buses")
    held = units[units["generator"].isin(list(held_pu))].drop_duplicates("bus")
    if len(held) > MOST_HELD_BUSES or len(held) * len(buses) > _MOST_BUS_SOLVES:
        return None
    wanted_pu = held["generator"].map(held_pu).to_numpy(float)

    def attempt(kvar: np.ndarray) -> tuple[Case, np.ndarray]:
        units.loc[held.index, "q_kvar"] = kvar
        trial = case.with_tables(generators=units)
        voltage_pu = power_flow(trial).buses["voltage_pu"][held["bus"]].to_numpy()
        return trial, np.nan_to_num(voltage_pu - wanted_pu)  # a dark bus has no voltage to hold

    kvar = held["q_kvar"].to_numpy(float, copy=True)
    trial, error = attempt(kvar)
    nudge_kvar = 1 + 0.001 * buses["p_kw"].abs().sum()
    slopes = (
        np.column_stack([attempt(kvar + nudge)[1] - error for nudge in nudge_kvar * np.eye(len(held))]) / nudge_kvar
    )
    for _ in range(25):
        if np.abs(error).max() < _TOLERANCE_PU:
            return trial
        step = -np.linalg.lstsq(slopes, error, rcond=1e-9)[0]
        if not 1e-12 < np.abs(step).max() < 1e12:
            break
        kvar, before = kvar + step, error
        trial, error = attempt(kvar)
        slopes += np.outer(error - before - slopes @ step, step) / (step @ step)
    return None
