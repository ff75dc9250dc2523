"""Write the example of Vaziri, Tomsovic, Bose and Gönen from their Tables 1 and 2, which are in miles, feet and MVA."""

from __future__ import annotations

import math
import sys
from pathlib import Path

import pandas as pd

KV, KM_A_MILE, FEET_A_MILE = 20, 1.609344, 5280
DEMAND_MW = {"3": (6, 6, 9), "4": (0, 4, 6), "5": (0, 3, 5)}
# Ohms a mile, MVA, dollars a foot. The paper gives two sets of figures for 715.5 AL.
CONDUCTORS = {
    "OH 4/0 AL": (0.4873, 11, 38),
    "OH 715.5AL A": (0.1468, 23.5, 40),
    "OH 715.5AL B": (0.0966, 29.8, 42),
    "STR 4/0 ACSR": (0.445, 11, 50),
    "STR 666ACSR": (0.142, 21, 52),
    "STR 954ACSR": (0.0982, 27, 54),
    "UG 4/0 XLP": (0.472, 10.8, 175),
    "UG 700XLP": (0.1457, 21, 180),
    "UG 1000EPR": (0.1019, 25.5, 185),
}
# Ends and construction: miles, and the sizes on offer.
ROUTES = {
    "2-4 OH": (4, "OH 715.5AL B"),
    "2-4 UG": (6, "UG 1000EPR"),
    "2-5 OH": (10, "OH 715.5AL B"),
    "3-4 STR": (7, "STR 4/0 ACSR|STR 666ACSR|STR 954ACSR"),
    "3-4 UG": (7.5, "UG 4/0 XLP|UG 700XLP|UG 1000EPR"),
    "3-5 OH": (4, "OH 4/0 AL|OH 715.5AL A|OH 715.5AL B"),
    "4-5 OH": (12, "OH 715.5AL B"),
}
# In miles: a sketch that roughly keeps the lengths of the routes.
PLACES = {"2": (0, 0), "3": (8.6, -1.2), "4": (2, -3.4), "5": (9.7, 2.5)}


def vaziri_tables() -> dict[str, pd.DataFrame]:
    buses = [(bus, KV, 6000 * (bus == "3"), *place) for bus, place in PLACES.items()]
    lines = [("2-3", "2", "3", "closed", round(9 * KM_A_MILE, 4), "OH 715.5AL A", "none")]
    lines += [
        (name, name[0], name[2], "candidate", round(miles * KM_A_MILE, 4), "", sizes)
        for name, (miles, sizes) in ROUTES.items()
    ]
    conductors = [
        (
            name,
            round(ohm / KM_A_MILE, 6),
            0,
            round(1000 * mva / math.sqrt(3) / KV, 1),
            round(usd * FEET_A_MILE / KM_A_MILE),
        )
        for name, (ohm, mva, usd) in CONDUCTORS.items()
    ]
    demand = [(bus, stage, 1000 * mw) for bus, row in DEMAND_MW.items() for stage, mw in enumerate(row, 1) if mw]
    settings = {"name": "Vaziri's example, 3 stages", "vmin_pu": round(118 / 120, 4), "vmax_pu": 1.05}
    settings |= {"interest_rate": 0.1, "energy_price_per_kwh": 0.05, "loss_factor": 0.35, "currency": "$"}
    tables = {
        "buses": (buses, "bus kv p_kw x y"),
        "lines": (lines, "line from_bus to_bus status length_km conductor options"),
        "substations": ([("2", 126 / 120, 14_000)], "bus v_pu capacity_kva"),
        "conductors": (conductors, "conductor r_ohm_per_km x_ohm_per_km max_a cost_per_km"),
        "substation_options": ([("2", "Second transformer", 14_000, 60 * 14_000)], "bus option added_kva cost"),
        "stages": ([(1, 2), (2, 8), (3, 30)], "stage years"),
        "demand": (demand, "bus stage p_kw"),
        "settings": (list(settings.items()), "setting value"),
    }
    return {name: pd.DataFrame(rows, columns=columns.split()) for name, (rows, columns) in tables.items()}


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent / "cases" / "vaziri5"
    folder.mkdir(exist_ok=True)
    for name, table in vaziri_tables().items():
        table.to_csv(folder / f"{name}.csv", index=False, float_format="%.9g", lineterminator="\n")
