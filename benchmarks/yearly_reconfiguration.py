"""Reconfiguration over a year of hours, and with tap changers, for at most 30 s each.

Name case folders to run those in place of the usual ones. A case without profiles gets synthetic ones.
"""

from __future__ import annotations

import sys

import pandas as pd

from benchmarks.common import find_case, report
from benchmarks.voltage_controls import regulated
from distcore import Case, NoAnswerError, load_case, reconfigure
from distcore.case.profiles import has_profiles, with_synthetic_profiles
from distcore.optimization.progress import Progress

TIME_LIMIT_S = 30
SOLAR_KW = {"37": 2000, "83": 1500, "117": 2500}  # on the 136-bus network


def measure(name: str, case: Case, profiles: bool = True) -> dict[str, object]:
    case = with_synthetic_profiles(case) if profiles and not has_profiles(case) else case
    history: list[Progress] = []
    try:
        result = reconfigure(case, profiles=profiles, time_limit_s=TIME_LIMIT_S, on_progress=history.append)
    except NoAnswerError:
        return {"case": name, "status": "no answer"}
    reached = [step.seconds for step in history if step.objective and step.objective <= 1.001 * result.losses_kw]
    return {
        "case": name,
        "status": result.status,
        "mean losses (kW)": round(result.losses_kw, 3),
        "answer (s)": round(reached[0], 2),
        "gap (%)": result.gap and round(100 * result.gap, 2),
        "total (s)": round(result.seconds, 1),
    }


def usual_runs() -> list[dict[str, object]]:
    rows = [measure("town", load_case("town"))]
    if case := find_case("mantovani136"):
        solar = {"generator": list(SOLAR_KW), "bus": list(SOLAR_KW), "p_kw": list(SOLAR_KW.values())}
        # Its upper limit of 1 pu is the substation's own voltage, which leaves no room for exports.
        sunny = case.with_tables(generators=pd.DataFrame(solar | {"profile": "synthetic_solar"}))
        sunny = with_synthetic_profiles(sunny).with_settings(vmax_pu=1.05)
        rows += [measure("mantovani136", case), measure("mantovani136 with 6 MW of solar", sunny)]
    return [*rows, measure("mv_oberrhein with tap changers, at peak", regulated(load_case("mv_oberrhein")), False)]


if __name__ == "__main__":
    rows = [measure(folder, load_case(folder)) for folder in sys.argv[1:]] or usual_runs()
    report(f"Reconfiguration over the year, in at most {TIME_LIMIT_S} s", rows)
