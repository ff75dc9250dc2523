"""The columns that state a voltage control: how a curve is written, and the checks of each kind of control."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import TYPE_CHECKING

import pandas as pd

from distcore.errors import ValidationIssue
from distcore.words import quoted

if TYPE_CHECKING:
    from distcore.case.model import Case

Points = list[tuple[float, float]]  # voltage in pu, and output as a share of the generator's rating

# The default settings of IEEE 1547-2018 for category B.
STANDARD_CURVES = {"volt_var": "0.92:0.44|0.98:0|1.02:0|1.08:-0.44", "volt_watt": "1.06:1|1.1:0"}
# A setting, and the column without which it has no effect.
SETTING_OF = dict.fromkeys(("band_pu", "bidirectional"), "v_set_pu")
SETTING_OF |= dict.fromkeys(("switched_steps", "switched_steps_on"), "switched_kvar")
MAX_CURVE_POINTS = 12
_MAX_POSITIONS = 1000


def curve_points(text: str, column: str) -> Points:
    """The points in a cell of volt_var or volt_watt. Raises ValueError, with the problem, if it holds no curve."""
    if text.casefold() in ("", "no", "none"):
        return []
    pairs = (STANDARD_CURVES[column] if text.casefold() in ("standard", "yes") else text).split("|")
    try:
        points = [(float(pu), float(share)) for pu, share in (pair.replace(",", ".").split(":") for pair in pairs)]
    except ValueError:
        raise ValueError(f"{quoted(text)} is not a curve.") from None
    lowest_share = -2 if column == "volt_var" else 0
    if not 2 <= len(points) <= MAX_CURVE_POINTS:
        raise ValueError(f"A curve needs 2 to {MAX_CURVE_POINTS} points, and this one has {len(points)}.")
    if not all(0.5 <= pu <= 1.5 and lowest_share <= share <= 2 for pu, share in points):
        raise ValueError(f"Voltages must be from 0.5 to 1.5 pu, and shares of p_max_kw from {lowest_share} to 2.")
    if any(right[0] <= left[0] or right[1] > left[1] for left, right in pairwise(points)):
        raise ValueError("From each point to the next, the voltage must rise and the output must not.")
    return points


def states_controls(case: Case) -> bool:
    buses, transformers, units = map(case.table, ("buses", "transformers", "generators"))
    has_curve = any(curve_points(text, column) for column in STANDARD_CURVES for text in set(units[column]))
    holds = transformers["v_set_pu"].notna().any() or units["v_set_pu"].notna().any()
    return bool(has_curve or holds or buses["switched_kvar"].fillna(0).any())


def control_issues(tables: Mapping[str, pd.DataFrame]) -> Iterator[ValidationIssue]:
    for name, check in (("transformers", _tap_changers), ("buses", _capacitors), ("generators", _generators)):
        if len(tables.get(name, ())):
            for row, column, problem, remedy in check(tables[name]):
                yield ValidationIssue(problem, remedy, name, row, column)


def _tap_changers(transformers: pd.DataFrame) -> Iterator[tuple[int, str, str, str]]:
    for unit in transformers[transformers["v_set_pu"].notna()].itertuples():
        needed = ("tap_step_percent", "tap_min_percent", "tap_max_percent")
        row, (step, lowest, highest) = unit.Index, (getattr(unit, column) for column in needed)
        start = 0 if math.isnan(unit.tap_percent) else unit.tap_percent
        if blank := [column for column in needed if math.isnan(getattr(unit, column))]:
            remedy = "Enter it, or leave v_set_pu empty to keep the tap fixed."
            yield from ((row, column, "A tap changer needs this value.", remedy) for column in blank)
        elif not -50 <= lowest < highest <= 50:
            problem = f"The range from {lowest:g} to {highest:g} % is empty, or goes beyond 50 %."
            yield row, "tap_min_percent", problem, "Enter the lowest and the highest tap, such as -10 and 10."
        elif not (highest - lowest) / _MAX_POSITIONS <= step <= highest - lowest + 1e-9:
            problem = f"A step of {step:g} % does not fit the range from {lowest:g} to {highest:g} %."
            yield row, "tap_step_percent", problem, "Enter the size of one step in per cent, such as 1.25."
        elif not lowest - 1e-9 <= start <= highest + 1e-9:
            problem = f"The tap of {start:g} % is outside the range from {lowest:g} to {highest:g} %."
            yield row, "tap_percent", problem, "Correct the tap or the range. Both are in per cent, not in steps."


def _capacitors(buses: pd.DataFrame) -> Iterator[tuple[int, str, str, str]]:
    stated = buses[["v_on_pu", "v_off_pu"]].notna().any(axis=1) | (buses["switched_kvar"].fillna(0) != 0)
    if not stated.any():
        return
    for bus in buses[stated].fillna({"switched_steps": 1, "switched_steps_on": 0}).itertuples():
        needed = ("switched_kvar", "v_on_pu", "v_off_pu")
        if blank := [column for column in needed if math.isnan(getattr(bus, column))]:
            remedy = "Enter switched_kvar, v_on_pu and v_off_pu. A bank that is always on belongs in shunt_kvar."
            yield from ((bus.Index, column, "A switched bank needs this value.", remedy) for column in blank)
        elif bus.switched_kvar and bus.switched_kvar * (bus.v_off_pu - bus.v_on_pu) <= 0:
            kind, side = ("capacitor", "below") if bus.switched_kvar > 0 else ("reactor", "above")
            yield bus.Index, "v_on_pu", f"For a {kind} it must be {side} v_off_pu.", "Swap or correct the two."
        for column in ("switched_steps", "switched_steps_on"):
            if getattr(bus, column) % 1:
                yield bus.Index, column, "It is not a whole number.", "Enter a number of steps."
        if bus.switched_steps_on > bus.switched_steps:
            yield bus.Index, "switched_steps_on", "It is above switched_steps.", "Correct one of the two."


def _generators(units: pd.DataFrame) -> Iterator[tuple[int, str, str, str]]:
    for unit in units[units["v_set_pu"].notna() | (units["volt_var"] != "") | (units["volt_watt"] != "")].itertuples():
        curves = []
        for column, example in STANDARD_CURVES.items():
            try:
                curves += [column] if curve_points(getattr(unit, column), column) else []
            except ValueError as error:
                yield unit.Index, column, str(error), f"Write standard, or points of pu:share such as {example}."
        if curves and not (unit.p_kw > 0 or unit.p_max_kw > 0):
            yield unit.Index, "p_max_kw", "A curve is in shares of this value.", "Enter the generator's rating."
        if math.isnan(unit.v_set_pu):
            continue
        if "volt_var" in curves:
            yield unit.Index, "volt_var", "The generator also holds a voltage.", "Keep either this or v_set_pu."
        for column in ("q_min_kvar", "q_max_kvar"):
            if math.isnan(getattr(unit, column)) and math.isnan(unit.min_pf):
                remedy = "Enter it or min_pf, or leave v_set_pu empty to keep q_kvar fixed."
                yield unit.Index, column, "A generator that holds a voltage needs reactive limits.", remedy
