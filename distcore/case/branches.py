"""Lines and transformers as one table, which is how the power flow, the studies and the map see them."""

from __future__ import annotations

import math
from collections import defaultdict, deque

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from distcore.case.model import Case, cached_per_case
from distcore.case.parallels import group_by_ends

_ANGLE_TOLERANCE_DEG = 1.0
_VECTOR_GROUP_DEG = 30


def branches_of(case: Case) -> pd.DataFrame:
    """All branches: the lines, then each transformer as a branch from its high-voltage to its low-voltage bus.

    A transformer's impedance, admittance and rating are referred to its low-voltage side. Added columns:

        ratio: the no-load voltage on the low-voltage side, in pu, with 1 pu on the high-voltage side.
        out_of_phase: the branch joins feeders with different phase shifts, so it must stay open.
        in_circuit: the line is closed today in parallel with another line.
        phase_share: its number of phases over three. With the same power, such a branch has that much more current, so
            its impedance, admittance and rating here are those of the three-phase branch that stands for it.
    """
    return _branches(case).copy()


@cached_per_case
def _branches(case: Case) -> pd.DataFrame:
    lines = case.table("lines").assign(is_transformer=False, g_us=0.0, ratio=1.0, shift_deg=0.0)
    lines["phase_share"] = share = _phase_share(lines)
    if (share != 1).any():
        lines[["r_ohm", "x_ohm"]] = lines[["r_ohm", "x_ohm"]].div(share, axis=0)
        lines[["b_us", "max_a"]] = lines[["b_us", "max_a"]].mul(share, axis=0)
    if len(case.table("transformers")):
        lines = pd.concat([lines, _as_lines(case)] if len(lines) else [_as_lines(case)], ignore_index=True)
    lines["out_of_phase"] = _out_of_phase(case, lines)
    lines["switchable"] &= ~lines["out_of_phase"] | (lines["status"] == "closed")
    cables = lines[(lines["status"] == "closed") & ~lines["is_transformer"] & ~is_ideal(lines)]
    circuits = group_by_ends(zip(cables.index, cables["from_bus"], cables["to_bus"], strict=True))
    lines["in_circuit"] = lines.index.isin([line for circuit in circuits for line in circuit])
    return lines


def is_ideal(lines: pd.DataFrame) -> pd.Series:
    """An ideal link has no impedance: it is a switch or a coupler."""
    return (lines["r_ohm"] == 0) & (lines["x_ohm"] == 0)


def bus_kv(case: Case) -> pd.Series:
    return case.table("buses").set_index("bus")["kv"]


def _phase_share(branches: pd.DataFrame) -> NDArray[np.float64]:
    return np.array([len(phases) / 3 or 1 for phases in branches["phases"].tolist()], float)


def supply_angles_deg(case: Case) -> pd.DataFrame:
    """Each substation's voltage angle relative to the first substation, split into two columns.

    `shift` is the multiple of 30 degrees that comes from vector groups upstream; no tie may close across it. `rest` is
    the remainder, which comes from the loading of the upstream grid and drives a circulating current in a closed loop.
    """
    angles = case.table("substations").set_index("bus")["angle_deg"].astype(float)
    angles -= angles.iloc[0]
    shift = (angles / _VECTOR_GROUP_DEG).round() * _VECTOR_GROUP_DEG
    return pd.DataFrame({"shift": shift, "rest": angles - shift})


def suit_voltage(case: Case, lines: pd.DataFrame) -> NDArray[np.bool_]:
    """By line and conductor: the conductor's for_kv is blank, or is the line's nominal voltage."""
    kv = lines["from_bus"].map(bus_kv(case)).to_numpy(float)
    for_kv = case.table("conductors")["for_kv"].to_numpy(float)
    return np.isnan(for_kv) | np.isclose(kv[:, None], for_kv)


def with_statuses(case: Case, status: pd.Series) -> Case:
    """A copy of the case with new statuses for these lines and transformers, indexed by id."""
    tables = {}
    for name, key in (("lines", "line"), ("transformers", "transformer")):
        if len(table := case.given(name)):
            tables[name] = table.assign(status=table[key].map(status).fillna(case.table(name)["status"]))
    return case.with_tables(**tables)


def _as_lines(case: Case) -> pd.DataFrame:
    """The transformers as equivalent pi sections, with the columns of the table of lines."""
    units, kv = case.table("transformers"), bus_kv(case)
    hv_kv, lv_kv = (
        units[f"{side}_kv"] * (1 + units["tap_percent"] / 100 * (units["tap_side"] == side)) for side in ("hv", "lv")
    )
    base_ohm, kva = 1000 * lv_kv**2 / units["rating_kva"], units["rating_kva"]
    magnetising_kvar = ((units["i0_percent"] / 100 * kva) ** 2 - units["iron_kw"] ** 2).clip(lower=0) ** 0.5
    names = {"transformer": "line", "hv_bus": "from_bus", "lv_bus": "to_bus"}
    same = ["status", "switchable", "protected", "remote", "failures_per_year", "repair_h", "shift_deg", "phases"]
    return (
        units[[*names, *same]]
        .rename(columns=names)
        .assign(
            r_ohm=units["vkr_percent"] / 100 * base_ohm,
            x_ohm=(units["vk_percent"] ** 2 - units["vkr_percent"] ** 2) ** 0.5 / 100 * base_ohm,
            g_us=1000 * units["iron_kw"] / lv_kv**2,
            b_us=-1000 * magnetising_kvar / lv_kv**2,
            max_a=units["max_loading_percent"] / 100 * kva / (math.sqrt(3) * units["lv_kv"]),
            ratio=(lv_kv / units["lv_bus"].map(kv)) / (hv_kv / units["hv_bus"].map(kv)),
            conductor="",
            length_km=0.0,
            options="none",
            switch_at=units["switch_at"].map({"both": "both", "hv": "from", "lv": "to"}),
            is_transformer=True,
            phase_share=_phase_share(units),
        )
    )


def _out_of_phase(case: Case, branches: pd.DataFrame) -> NDArray[np.bool_]:
    """Whether each branch joins buses with different phase shifts.

    Shifts spread from the substations along closed branches first. A bus without supply takes the shift of the first
    open or candidate branch that reaches it.
    """
    supply_shift = supply_angles_deg(case)["shift"]
    if not branches["shift_deg"].any() and not supply_shift.any():
        return np.zeros(len(branches), bool)
    neighbours = defaultdict(list)
    for start, end, status, shift in branches[["from_bus", "to_bus", "status", "shift_deg"]].to_numpy().tolist():
        rank = ("closed", "open", "candidate").index(status)
        neighbours[start].append((rank, end, shift))
        neighbours[end].append((rank, start, -shift))
    lag: dict[str, float] = {}
    queues: list[deque[tuple[str, float]]] = [deque(), deque(), deque()]
    queues[0].extend((bus, -degrees) for bus, degrees in supply_shift.items())
    while queue := next(filter(None, queues), None):
        bus, degrees = queue.popleft()
        if bus not in lag:
            lag[bus] = degrees
            for rank, other, shift in neighbours[bus]:
                queues[rank].append((other, degrees + shift))
    across = branches["from_bus"].map(lag) + branches["shift_deg"] - branches["to_bus"].map(lag)
    return np.abs((across.to_numpy(float) + 180) % 360 - 180) > _ANGLE_TOLERANCE_DEG
