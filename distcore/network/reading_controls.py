"""From the columns of a case to the `Controls` of its network."""

from __future__ import annotations

import numpy as np
import pandas as pd

from distcore.case.controls import STANDARD_CURVES, curve_points
from distcore.case.model import Case
from distcore.network.controls import Capacitors, Controls, Curves, TapChangers, Taps, joined
from distcore.network.model import BASE_KVA
from distcore.network.regulation import curves_of

_HELD_WITHIN_PU = 1e-8


def taps_of(transformers: pd.DataFrame, line_ids: pd.Index) -> Taps:
    if transformers.empty:
        return Taps()
    line = line_ids.get_indexer(transformers["transformer"]).astype(np.int64)
    return Taps(line, transformers["tap_percent"].to_numpy(float), (transformers["tap_side"] == "lv").to_numpy(bool))


def controls_of(case: Case, taps: Taps) -> Controls:
    return Controls(_tap_changers(case.table("transformers"), taps), _capacitors(case.table("buses")), _curves(case))


def _tap_changers(transformers: pd.DataFrame, taps: Taps) -> TapChangers:
    if not len(rows := np.flatnonzero(transformers["v_set_pu"].notna())):
        return TapChangers()
    columns = ["v_set_pu", "band_pu", "tap_step_percent", "tap_min_percent", "tap_max_percent"]
    set_pu, band_pu, step, lowest, highest = transformers[columns].to_numpy(float)[rows].T
    half_band = np.where(np.isnan(band_pu), 2 * step / 100, band_pu) / 2
    bidirectional = transformers["bidirectional"].to_numpy(bool)[rows]
    return TapChangers(
        rows, taps.line[rows], step, lowest, highest, set_pu - half_band, set_pu + half_band, bidirectional
    )


def _capacitors(buses: pd.DataFrame) -> Capacitors:
    if not len(rows := np.flatnonzero(np.nan_to_num(buses["switched_kvar"].to_numpy(float)))):
        return Capacitors()
    steps, steps_on = buses[["switched_steps", "switched_steps_on"]].to_numpy(np.int64)[rows].T
    low_pu, high_pu = np.sort(buses[["v_on_pu", "v_off_pu"]].to_numpy(float)[rows]).T
    step = buses["switched_kvar"].to_numpy(float)[rows] / steps / BASE_KVA
    return Capacitors(rows, step, steps, steps_on, low_pu, high_pu)


def _curves(case: Case) -> Curves:
    units, parts = case.table("generators"), [Curves()]
    if units["v_set_pu"].isna().all() and (units[list(STANDARD_CURVES)] == "").all(axis=None):
        return Curves()
    rating = units[["p_kw", "p_max_kw"]].to_numpy(float).max(axis=1) / BASE_KVA
    for kind in STANDARD_CURVES:
        for text, rows in units.groupby(kind).indices.items():
            if points := curve_points(text, kind):
                parts.append(curves_of(kind, rows, points, rating[rows]))
    if len(rows := np.flatnonzero(units["v_set_pu"].notna())):
        held = curves_of("v_set_pu", rows, [(-_HELD_WITHIN_PU, 0), (_HELD_WITHIN_PU, 0)], rating[rows])
        limits = units[["q_max_kvar", "q_min_kvar"]].to_numpy(float)[rows] / BASE_KVA
        parts.append(held._replace(voltage=held.voltage + units[["v_set_pu"]].to_numpy(float)[rows], output=limits))
    curves = joined(parts)
    # Blank reactive limits default to q_kvar, which would leave a volt-var curve nothing to do.
    given = case.given("generators").reindex(columns=["q_min_kvar", "q_max_kvar", "min_pf"]).to_numpy(float)
    q_min, q_max, min_pf = np.where(curves.is_reactive, given[curves.unit].T, np.nan)
    always_on = (curves.kind == "v_set_pu") & (units["p_kw"].to_numpy(float)[curves.unit] == 0)
    return curves._replace(
        lowest=np.where(np.isnan(q_min), -np.inf, q_min / BASE_KVA),
        highest=np.where(np.isnan(q_max), np.inf, q_max / BASE_KVA),
        most_q_per_p=np.where(np.isnan(min_pf) | always_on, np.inf, np.sqrt(min_pf**-2 - 1)),
        always_on=always_on,
    )
