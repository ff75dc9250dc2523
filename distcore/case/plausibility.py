"""Data that is valid but unlikely: a unit that is out by a thousand, or latitude and longitude swapped."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from distcore.case.model import Case
from distcore.words import counted, listed, quoted

# Open sea and ice, as south, north, west and east edges in degrees. Swapped coordinates often land here.
_OPEN_SEA = (
    (-90, -56, -180, 180),
    (79, 90, -180, 180),
    (-3, 12, 51.5, 72),  # the Arabian Sea
    (-56, -41, -56, 60),  # the South Atlantic
    (71.5, 79, -15, 50),  # the Norwegian and Barents Seas
)


def implausible(case: Case) -> list[str]:
    buses, lines = case.table("buses"), case.table("lines")
    warnings = [_demand_out_of_scale(case, buses), _swapped_coordinates(buses, lines), *_negative_throughout(case)]
    if len(lengths := lines["length_km"][lines["length_km"] > 0]) and lengths.median() > 80 > buses["kv"].max():
        warnings.append(f"Half of the lines are {lengths.median():,.0f} km or longer. Are metres given as km?")
    return [warning for warning in warnings if warning]


def _negative_throughout(case: Case) -> Iterator[str]:
    for table, subject, does, should in (
        ("generators", "The generators' output", "draw", "deliver"),
        ("buses", "The buses' demand", "export", "draw"),
    ):
        p_kw = case.table(table)["p_kw"]
        if (p_kw < 0).any() and not (p_kw > 0).any():
            yield (
                f"{subject} is negative throughout, so they {does} {-p_kw.sum():,.0f} kW. If they {should} that power, "
                "write it without the minus sign."
            )


def _demand_out_of_scale(case: Case, buses: pd.DataFrame) -> str:
    if not buses["p_kw"].any():
        return ""
    amperes = buses["p_kw"].abs() / (math.sqrt(3) * buses["kv"])
    largest, drop_pu = buses.loc[amperes.idxmax()], largest_drop_pu(case)
    where = f"{quoted(largest['bus'])} at {largest['kv']:g} kV"
    if drop_pu > 1 or amperes.max() > 10_000:
        return (
            f"The demand is far more than this network could carry; {where} has {largest['p_kw']:,.0f} kW. "
            "Are kW given as MW, or W as kW? Check the voltages and impedances too."
        )
    if amperes.max() < 0.25 and drop_pu < 5e-4:
        return (
            f"The demand is very small for this network; the most is {largest['p_kw']:.3g} kW, on {where}. "
            "Are MW given as kW, or volts as kV?"
        )
    return ""


def largest_drop_pu(case: Case) -> float:
    """A rough linear estimate of the largest voltage drop. It is only used to detect wrong units."""
    buses, lines, neighbours = case.table("buses"), case.table("lines"), defaultdict(list)
    for start, end, r_ohm, x_ohm in lines[lines["status"] == "closed"][["from_bus", "to_bus", "r_ohm", "x_ohm"]].values:
        neighbours[start].append((end, complex(r_ohm, x_ohm)))
        neighbours[end].append((start, complex(r_ohm, x_ohm)))
    order = list(dict.fromkeys([*case.table("substations")["bus"], *case.table("transformers")["lv_bus"]]))
    drop, fed_by = dict.fromkeys(order, 0.0), {}
    for bus in order:
        for other, ohm in neighbours[bus]:
            if other not in drop:
                drop[other], fed_by[other] = 0.0, (bus, ohm)
                order.append(other)
    kva = dict(zip(buses["bus"], buses["p_kw"] + 1j * buses["q_kvar"], strict=True))
    kv = dict(zip(buses["bus"], buses["kv"], strict=True))
    for bus, (parent, _) in reversed(fed_by.items()):
        kva[parent] += kva[bus]
    for bus, (parent, ohm) in fed_by.items():
        drop[bus] = drop[parent] + (ohm * kva[bus].conjugate()).real / (1000 * kv[bus] ** 2)
    return max(map(abs, drop.values()), default=0.0)


def _swapped_coordinates(buses: pd.DataFrame, lines: pd.DataFrame) -> str:
    placed = buses.dropna(subset=["lon", "lat"]).set_index("bus")
    if placed.empty:
        return ""
    lon, lat = placed["lon"].median(), placed["lat"].median()
    away, back = (np.hypot(placed[a] - lon, placed[b] - lat) for a, b in (("lon", "lat"), ("lat", "lon")))
    if len(strays := placed.index[(away > 2) & (back < away / 5)]):
        return f"Latitude and longitude look swapped at {counted(len(strays), 'bus')}: {listed(strays)}."
    if abs(lon) > 90 or _is_at_sea(lon, lat):  # swapping them would give an impossible position
        return ""
    if _is_at_sea(lat, lon):
        return f"Latitude and longitude look swapped: {lat:.1f}° north, {lon:.1f}° east is in the sea or the ice."
    if _length_mismatch(placed["lon"], placed["lat"], lines) > 0.05 + 1.5 * _length_mismatch(
        placed["lat"], placed["lon"], lines
    ):
        return "Latitude and longitude look swapped: the other way round, they fit the lengths of the lines."
    return ""


def _is_at_sea(lat: float, lon: float) -> bool:
    return any(south <= lat <= north and west <= lon <= east for south, north, west, east in _OPEN_SEA)


def _length_mismatch(lon: pd.Series, lat: pd.Series, lines: pd.DataFrame) -> float:
    """How much the ratio of line length to map distance varies.

    A degree of longitude shrinks with latitude, so swapped coordinates make it vary more.
    """
    east, north = (lines["from_bus"].map(at).astype(float) - lines["to_bus"].map(at).astype(float) for at in (lon, lat))
    distance = np.hypot(east * math.cos(math.radians(lat.median())), north)
    ratios = np.log((lines["length_km"] / distance)[(lines["length_km"] > 0) & (distance > 0)])
    return float((ratios - ratios.median()).abs().median()) if len(ratios) >= 10 else math.nan
