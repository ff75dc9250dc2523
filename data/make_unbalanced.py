"""Write the tables of the synthetic unbalanced feeder: python -m data.make_unbalanced"""

from __future__ import annotations

import math
import random
from pathlib import Path

import pandas as pd

SEED = 19  # chosen because the phases change the best switching
FOLDER = Path(__file__).with_name("cases") / "unbalanced"
TRUNKS = {"N": 2.0, "M": 0.0, "S": -2.0}  # and how far north each runs, in km
TRUNK_BUSES, LATERALS = 5, 9
TIES = (("N5", "M5"), ("M4", "S5"), ("N3", "M2"))
# Name, ohms per km and amperes. The lateral's impedance includes its return path.
CONDUCTORS = (("Trunk", 0.19, 0.39, 400), ("Branch", 0.42, 0.44, 230), ("Lateral", 1.1, 0.9, 140))


def make_unbalanced(folder: Path = FOLDER, seed: int = SEED) -> None:
    draw = random.Random(seed)
    buses: dict[str, dict[str, float | str]] = {"Sub": {"x": 0.0, "y": 0.0}}
    lines = []

    def add_bus(name: str, x: float, y: float, phases: str, least_kw: int, most_kw: int) -> None:
        kw = {f"p_{phase}_kw": draw.randint(least_kw, most_kw) * (phase in phases) for phase in "abc"}
        total = sum(kw.values())
        place = {"x": round(x, 2), "y": round(y, 2)}
        buses[name] = {
            "p_kw": total,
            "q_kvar": round(0.33 * total),
            **place,
            "customers": total // 4,
            "phases": phases,
            **kw,
        }

    def add_line(start: str, end: str, conductor: str, phases: str = "abc", status: str = "closed") -> None:
        km = math.dist(*((float(buses[bus]["x"]), float(buses[bus]["y"])) for bus in (start, end)))
        line = {"line": f"{start}-{end}", "from_bus": start, "to_bus": end, "status": status, "conductor": conductor}
        switchable = "yes" if phases == "abc" else "no"
        failures = {"failures_per_year": round(0.08 * km, 3), "repair_h": 4}
        lines.append(line | {"length_km": round(km, 2), "switchable": switchable, **failures, "phases": phases})

    for trunk, north in TRUNKS.items():
        for number in range(1, TRUNK_BUSES + 1):
            add_bus(f"{trunk}{number}", 1.5 * number + draw.uniform(-0.3, 0.3), north, "abc", 30, 130)
            add_line(
                f"{trunk}{number - 1}" if number > 1 else "Sub",
                f"{trunk}{number}",
                "Trunk" if number <= 2 else "Branch",
            )
    taps = draw.sample([bus for bus in buses if bus != "Sub" and bus[1] != "1"], LATERALS)
    for tap in sorted(taps):
        phase, side = draw.choice("abc"), 1 if tap[0] == "N" else -1
        name, x, y = (
            f"{tap}{phase}",
            float(buses[tap]["x"]) - 0.5,
            float(buses[tap]["y"]) + side * draw.uniform(0.7, 1.1),
        )
        add_bus(name, x, y, phase, 180, 420)
        add_line(tap, name, "Lateral", phase)
    for start, end in TIES:
        add_line(start, end, "Branch", status="open")

    settings = {"name": "Three feeders (synthetic, unbalanced)", "vmin_pu": 0.95, "vmax_pu": 1.05}
    columns = ["p_kw", "q_kvar", "x", "y", "customers", "phases", "p_a_kw", "p_b_kw", "p_c_kw"]
    tables = {
        "buses": pd.DataFrame(
            [{"bus": name, "kv": 12.47} | cells for name, cells in buses.items()],
            columns=["bus", "kv", *columns],
            dtype=object,
        ),
        "lines": pd.DataFrame(lines),
        "substations": pd.DataFrame({"bus": ["Sub"], "v_pu": [1.03]}),
        "conductors": pd.DataFrame(CONDUCTORS, columns=["conductor", "r_ohm_per_km", "x_ohm_per_km", "max_a"]),
        "settings": pd.DataFrame(settings.items(), columns=["setting", "value"]),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False, lineterminator="\n")


if __name__ == "__main__":
    make_unbalanced()
