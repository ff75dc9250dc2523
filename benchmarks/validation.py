"""Published results beside ours: power flow, reliability, DEA and the costs and voltages of two expansion plans."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import pandas as pd

from benchmarks.common import REFERENCE_CASES, find_case, median_seconds, report
from distcore import Case, contingency, expand, power_flow, score_units

Row = dict[str, object]

# The losses in kW of each network as it is given. docs/benchmarks.md credits these figures and those below.
LOSSES_KW = {
    "civanlar16": "511.4",
    "baran33": "202.68",
    "baran69": "225",
    "tpc84": "531.99",
    "zhang119": "1298.1",
    "mantovani136": "320.36",
    "franco136": "274.80",
    "bernal417": "708.94",
    "franco417": "392.70",
}
RBTS_INDICES = {"saifi": ("SAIFI", "0.248"), "saidi_h": ("SAIDI (h)", "0.77"), "ens_kwh": ("ENS (kWh)", "8844")}
VAZIRI_VOLTS, VAZIRI_BASE_V = {"3": "120.4", "4": "125.28", "5": "119.5"}, 120
GOMEZ_CIRCUITS = "151892"


def row(case: str, figure: str, published: str, ours: float, seconds: float) -> Row:
    """`published` is text, to keep the digits that were printed. Ours gets one more."""
    decimals = len(published.partition(".")[2])
    figures = {"published": f"{float(published):,.{decimals}f}", "ours": f"{ours:,.{decimals + 1}f}"}
    apart = f"{100 * abs(ours / float(published) - 1):.3f}"
    return {"case": case, "figure": figure, **figures, "apart (%)": apart, "time (ms)": round(1000 * seconds, 2)}


def losses(name: str, case: Case) -> Iterator[Row]:
    seconds = median_seconds(lambda: power_flow(case).losses_kw, 50)
    yield row(name, "losses (kW)", LOSSES_KW[name], power_flow(case).losses_kw, seconds)


def reliability(name: str, case: Case) -> Iterator[Row]:
    solve = partial(contingency, case, workers=1)
    seconds, indices = median_seconds(solve, 1), solve().reliability
    for field, (figure, published) in RBTS_INDICES.items():
        yield row(name, figure, published, getattr(indices, field), seconds)


def last_stage_voltages(name: str, case: Case) -> Iterator[Row]:
    plan = expand(case, time_limit_s=5)
    voltages_pu = power_flow(plan.case_at(plan.stages.index[-1])).buses["voltage_pu"]
    for bus, published in VAZIRI_VOLTS.items():
        yield row(name, f"bus {bus}, last stage (V)", published, VAZIRI_BASE_V * voltages_pu[bus], plan.seconds)


def circuit_cost(name: str, case: Case) -> Iterator[Row]:
    plan = expand(case, time_limit_s=5)
    yield row(name, "cost of circuits ($)", GOMEZ_CIRCUITS, plan.works["cost"].sum(), plan.seconds)


def dea() -> list[Row]:
    """The table holds the expected scores too."""
    table = pd.read_csv(REFERENCE_CASES / "dea11" / "units.csv")
    inputs, outputs = (list(table.filter(regex=rf"^{kind}\d")) for kind in ("input", "output"))
    solve = partial(score_units, table, inputs, outputs)
    scores, expected = {score.unit: score for score in solve()}, table.set_index("dmu")
    rows: list[Row] = []
    for field, column in (("ccr", "ccr_input"), ("super_efficiency", "super_efficiency")):
        apart = max(abs(getattr(scores[unit], field) - value) for unit, value in expected[column].items())
        figures = {"largest difference": f"{apart:.1e}", "time (ms)": round(1000 * median_seconds(solve, 5), 2)}
        rows.append({"score": field, "units": len(scores), **figures})
    return rows


def main() -> None:
    checks: dict[str, Callable[[str, Case], Iterator[Row]]] = dict.fromkeys(LOSSES_KW, losses)
    checks |= {"rbts2": reliability, "vaziri5": last_stage_voltages, "gomez23": circuit_cost}
    rows = [found for name, check in checks.items() if (case := find_case(name)) for found in check(name, case)]
    report("Published results", rows)
    if (REFERENCE_CASES / "dea11").is_dir():
        report("DEA against pyDEA's expected scores", dea())


if __name__ == "__main__":
    main()
