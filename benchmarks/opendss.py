"""Three-phase feeders: python -m benchmarks.opendss [PART...] [--sample N]

The public feeders are read from the folder opendss beside the reference cases.
"""

from __future__ import annotations

import argparse
import sys
import time
from collections.abc import Callable

from benchmarks.common import REFERENCE_CASES, peak_memory_mb, report
from benchmarks.opendss_hosting import hosting_row
from distcore import Case, Reconfiguration, Restoration, load_case, power_flow, reconfigure, restore
from distcore.results.network_view import network_view_of

FEEDERS = REFERENCE_CASES.parent / "opendss"


def opening() -> None:
    """From the script to the figure of its map, with the unbalanced flow. The first feeder also starts the engine."""
    power_flow(load_case("town"))  # the dashboard has loaded its libraries and kernels by the time of an upload
    rows: list[dict[str, object]] = []
    for master, target_s in (("ieee123/IEEE123Switches.dss", 2), ("ieee8500/Master-unbal.dss", 15)):
        start = time.perf_counter()
        case = load_case(FEEDERS / master)
        read = time.perf_counter()
        network_view_of(case).map.figure(None, False, 900, 500).to_json()
        seconds = {"Import (s)": round(read - start, 1), "With the map (s)": round(time.perf_counter() - start, 1)}
        rows.append(
            {"Script": master, **seconds, "Target (s)": target_s, "Memory, without the engine (MB)": peak_memory_mb()}
        )
    report("Opening an OpenDSS feeder", rows)


def hosting(sample: int | None = None) -> None:
    """The targets: 20 times as fast, within 5 % at 90 % of the buses, and at most 1 % above."""
    report("Hosting capacity of EPRI's K1", [hosting_row(FEEDERS / "epri_k1/Master_NoPV.dss", sample)])


def plans() -> None:
    """Each on a newly read case, so that the model's set-up counts and no flow is known from an earlier study."""
    master = FEEDERS / "ieee123/IEEE123Switches.dss"
    restore(load_case(FEEDERS / "synthetic/Master.dss"), ["a1_a2"])  # this loads the kernels and starts the engine
    rows: list[dict[str, object]] = []
    studies: list[tuple[str, Callable[[Case], Reconfiguration | Restoration], int]] = [
        ("Reconfiguration", reconfigure, 3),
        ("Restoration, fault on sw2", lambda case: restore(case, ["sw2"]), 2),
        ("Restoration, fault on l67", lambda case: restore(case, ["l67"]), 2),
    ]
    for name, study, target_s in studies:
        case, start = load_case(master), time.perf_counter()
        status = study(case).status
        rows.append(
            {"Study": name, "Status": status, "Time (s)": round(time.perf_counter() - start, 2), "Target (s)": target_s}
        )
    report("Plans for the IEEE 123-node feeder, checked by phase", rows)


PARTS: dict[str, Callable[[], None]] = {"opening": opening, "plans": plans, "hosting": hosting}

if __name__ == "__main__":
    if not FEEDERS.is_dir():
        sys.exit(f"The feeders are not in {FEEDERS}. Set DISTCORE_CASES to the folder beside it.")
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--sample", type=int, metavar="N", help="for hosting: bisect only this many buses")
    arguments = parser.parse_args()
    for name in arguments.parts or PARTS:
        hosting(arguments.sample) if name == "hosting" else PARTS[name]()
