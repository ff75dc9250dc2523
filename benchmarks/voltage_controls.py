"""Restoration and expansion with tap changers at the substations, beside the same networks on fixed taps."""

from __future__ import annotations

import pandas as pd

from benchmarks.common import report
from distcore import Case, contingency, expand, load_case

TAP_CHANGER = {"v_set_pu": 1.02, "band_pu": 0.02, "tap_step_percent": 1.5, "tap_min_percent": -13.5}
TAP_CHANGER |= {"tap_max_percent": 13.5}


def regulated(case: Case) -> Case:
    return case.with_tables(transformers=case.given("transformers").assign(**TAP_CHANGER))


def town_behind_transformers() -> Case:
    """Each existing substation is fed from 69 kV, through a transformer that is large enough for all its options."""
    town = load_case("town")
    stations, options = town.given("substations"), town.given("substation_options")
    supply = {bus: f"{bus} 69 kV" for bus in stations["bus"][stations["status"] == "existing"]}
    units = {"transformer": [f"{bus} transformer" for bus in supply], "hv_bus": supply.values(), "lv_bus": list(supply)}
    return town.with_tables(
        buses=pd.concat([town.given("buses"), pd.DataFrame({"bus": supply.values(), "kv": 69})]),
        transformers=pd.DataFrame(units | {"rating_kva": 25_000, "vk_percent": 10, "vkr_percent": 0.4}),
        substations=stations.replace({"bus": supply}),
        substation_options=options.replace({"bus": supply}),
    )


def sweep(taps: str, case: Case) -> dict[str, object]:
    result = contingency(case, workers=1, time_limit_s=20)
    row = {"taps": taps, "faults": result.fault_count, "proved": result.proved_count}
    return row | {"seconds": round(result.seconds, 1)}


def plan(taps: str, case: Case) -> dict[str, object]:
    result = expand(case, time_limit_s=20)
    return {"taps": taps, "cost": round(result.total_cost), "gap (%)": result.gap and round(100 * result.gap, 1)}


if __name__ == "__main__":
    for title, study, case in (
        ("Every fault of Oberrhein, in at most 20 s", sweep, load_case("mv_oberrhein")),
        ("Expansion of the town behind transformers, after 20 s", plan, town_behind_transformers()),
    ):
        report(title, [study("fixed", case), study("regulated", regulated(case))])
