"""DG levels, and hosting capacity beside a bisection in pandapower. With the word `year`, only the yearly studies."""

from __future__ import annotations

import sys
import time
from functools import partial

import numpy as np
import pandapower

from benchmarks.common import find_case, median_seconds, peak_memory_mb, report
from benchmarks.power_flow import pandapower_net
from distcore import Case, compare_dg, hosting_capacity, load_case
from distcore.case.profiles import with_synthetic_profiles

LEVELS = (0, 10, 20, 30, 40, 50, 60, 80, 100, 150)
SAMPLED_BUSES = 8


def pandapower_hosting_kw(case: Case, net: pandapower.pandapowerNet, bus: int) -> float:
    net.sgen.loc[0, "bus"], fits, breaks, trial = bus, 0.0, np.inf, 1.0
    while breaks - fits > 1e-3 * fits:
        net.sgen.loc[0, "p_mw"] = trial
        try:
            pandapower.runpp(net)
            in_range = net.res_bus["vm_pu"].between(case.settings.vmin_pu, case.settings.vmax_pu).all()
            holds = in_range and net.res_line["loading_percent"].max() <= 100
        except pandapower.LoadflowNotConverged:
            holds = False
        fits, breaks = (trial, breaks) if holds else (fits, trial)
        trial = 2 * fits if breaks == np.inf else (fits + breaks) / 2
    return 1000 * fits


def hosting_beside_pandapower(case: Case) -> dict[str, object]:
    our_s, ours = median_seconds(partial(hosting_capacity, case), 3), hosting_capacity(case).buses["kw"]
    net = pandapower_net(case)
    pandapower.create_sgen(net, 0, 0)
    pandapower.runpp(net)
    sample, started = np.random.default_rng(0).choice(range(5, len(ours)), SAMPLED_BUSES), time.perf_counter()
    theirs = np.array([pandapower_hosting_kw(case, net, bus) for bus in sample])
    peer_s = (time.perf_counter() - started) / SAMPLED_BUSES * len(ours)
    difference = np.abs(theirs / ours.iloc[sample] - 1).max()
    row = {"buses": len(ours), "seconds": round(our_s, 2), "pandapower, scaled up (s)": round(peer_s)}
    return row | {"times ours": round(peer_s / our_s), "largest difference (%)": round(100 * difference, 2)}


def over_a_year() -> None:
    town, large = (with_synthetic_profiles(load_case(name)) for name in ("town", "malmer533"))
    hosting, levels = partial(hosting_capacity, profiles=True, new_profile="solar"), (0, 50, 100, 150, 200, 250)
    runs = {
        "town: six DG levels with all remedies": partial(compare_dg, town, levels, profiles=True, new_profile="solar"),
        "town: hosting capacity with 5 % curtailed": partial(hosting, town, curtailment=0.05),
        "malmer533: firm hosting capacity for solar": partial(hosting, large),
        "malmer533: for constant output": partial(hosting, large, new_profile=None),
        "malmer533: for vehicle charging": partial(hosting, large, new_profile="vehicle_charging", load=True),
    }
    rows = [{"run": name, "seconds": round(median_seconds(run, 1), 2)} for name, run in runs.items()]
    report("Over 8,760 hours of synthetic profiles", rows)


def at_peak_and_light_demand() -> None:
    compare = partial(compare_dg, load_case("mantovani136"), LEVELS)
    runs = {
        "as switched and ties closed": partial(compare, reconfigure=False),
        "with reconfiguration": compare,
        "1,000 random placements": partial(compare, placement="random", samples=1000, reconfigure=False),
    }
    rows = [{"run": name, "seconds": round(median_seconds(run, 1), 2)} for name, run in runs.items()]
    report("Ten levels on 136 buses, at peak and light demand", rows)
    report("Hosting capacity", [hosting_beside_pandapower(load_case("malmer533"))])
    if large := find_case("reds10476"):
        row = {"seconds": round(hosting_capacity(large).seconds, 1), "memory (MB)": round(peak_memory_mb() or 0)}
        report("Hosting capacity of 10,560 buses", [row])


if __name__ == "__main__":
    over_a_year()
    if "year" not in sys.argv:
        at_peak_and_light_demand()
