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
from distcore import load_case, power_flow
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


PARTS: dict[str, Callable[[], None]] = {"opening": opening, "hosting": hosting}

if __name__ == "__main__":
    if not FEEDERS.is_dir():
        sys.exit(f"The feeders are not in {FEEDERS}. Set DISTCORE_CASES to the folder beside it.")
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--sample", type=int, metavar="N", help="for hosting: bisect only this many buses")
    arguments = parser.parse_args()
    for name in arguments.parts or PARTS:
        hosting(arguments.sample) if name == "hosting" else PARTS[name]()
