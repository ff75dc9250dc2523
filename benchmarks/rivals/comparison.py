"""Reconfiguration beside two conic models in SCIP, and beside branch exchange on pandapower.

distcore runs first, alone on the machine. The rivals use one thread each, and run two at a time. Generators keep their
present output. Every answer's losses and limits are recomputed by AC power flow.
"""

from __future__ import annotations

import argparse
import math
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import NamedTuple

import numpy as np

from benchmarks.common import find_case, report
from benchmarks.rivals.answer import Answer
from benchmarks.rivals.branch_exchange import pandapower_net, score, solve_exchange
from benchmarks.rivals.strong_conic import solve_strong
from benchmarks.rivals.textbook_conic import solve_textbook
from distcore import Case, power_flow, reconfigure
from distcore.network.building import network_of
from distcore.optimization.gap import contradicts

CASES = ["civanlar16", "baran33", "baran69", "tpc84", "zhang119", "mantovani136", "reds202", "bernal417"]
RIVALS = ("textbook", "strong", "pandapower")
GAP = 0.001
GOOD = 0.01  # an answer is good within this share of the best that any method finds


class Outcome(NamedTuple):
    answer: Answer
    seconds: float
    losses_kw: float  # in AC; inf unless the answer is radial, feeds all demand and keeps the limits


def suits_rivals(case: Case) -> bool:
    """They model only switchable lines without charging, and constant-power loads."""
    network = network_of(case)
    others = network.half_shunt, network.is_transformer, network.shunt, network.z_share, network.i_share
    others += ~network.switchable, np.isfinite(network.source_capacity), network.impedance.imag < 0
    return not (any(values.any() for values in others) or network.controls or len(case.table("levels")))


def checked(case: Case, answer: Answer, seconds: float) -> Outcome:
    flow = None if answer.open_lines is None else power_flow(case, open_lines=answer.open_lines)
    holds = flow and flow.radial and not flow.unserved_kw and not flow.violations
    return Outcome(answer, seconds, flow.losses_kw if holds else math.inf)


def run_distcore(case: Case, limit_s: float) -> Outcome:
    steps = []
    result = reconfigure(case, time_limit_s=limit_s, gap=GAP, dispatch=False, on_progress=steps.append)
    history = tuple((step.seconds, step.losses_kw) for step in steps if step.losses_kw)
    return checked(case, Answer(result.open_lines, result.bound_kw, history), result.seconds)


def run_rival(rival: str, name: str, limit_s: float, start: list[str]) -> Outcome:
    """The time includes building the model, but no import and no compilation."""
    case = find_case(name)
    power_flow(case)
    if rival == "pandapower":
        score(pandapower_net(case))
    solve = {
        "textbook": lambda: solve_textbook(case, GAP, limit_s),
        "strong": lambda: solve_strong(case, GAP, limit_s, start),
        "pandapower": lambda: solve_exchange(case, limit_s),
    }[rival]
    started = time.perf_counter()
    answer = solve()
    return checked(case, answer, time.perf_counter() - started)


def proof_row(outcomes: dict[str, Outcome], best_kw: float) -> dict[str, object]:
    row: dict[str, object] = {}
    for method in ("distcore", "strong", "textbook"):
        answer, seconds, losses_kw = outcomes[method]
        bound_kw = max(answer.bound_kw or 0, 0)
        gap = round(100 * max(1 - bound_kw / losses_kw, 0), 2) if math.isfinite(losses_kw) else "no answer"
        row[f"{method} (s)"] = round(seconds, 1)
        row[f"{method} gap (%)"] = "invalid bound" if contradicts(best_kw, bound_kw) else gap
    return row


def answer_row(outcomes: dict[str, Outcome], best_kw: float) -> dict[str, object]:
    row: dict[str, object] = {"best (kW)": round(best_kw, 3)}
    for method in ("distcore", "textbook", "pandapower"):
        above = outcomes[method].losses_kw / best_kw - 1
        row[f"{method} above (%)"] = round(100 * above, 2) if math.isfinite(above) else "no answer"
    for method in ("distcore", "pandapower"):
        good_s = [at_s for at_s, losses_kw in outcomes[method].answer.history if losses_kw <= (1 + GOOD) * best_kw]
        row[f"{method} within {100 * GOOD:g} % (s)"] = round(good_s[0], 2) if good_s else "never"
    return row | {"pandapower ends (s)": round(outcomes["pandapower"].seconds, 1)}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.rivals", description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument("--time-limit", type=float, default=40, metavar="SECONDS", help="for each method on each case")
    arguments = parser.parse_args()
    limit_s, outcomes = arguments.time_limit, {}
    for name in arguments.cases:
        if (case := find_case(name)) and suits_rivals(case):
            outcomes[name] = {"distcore": run_distcore(case, limit_s)}
        elif case:
            print(f"Skipping {name}: the rivals model only switchable lines and constant-power loads.", file=sys.stderr)
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        runs = {
            (name, rival): pool.submit(run_rival, rival, name, limit_s, outcomes[name]["distcore"].answer.open_lines)
            for rival in RIVALS
            for name in reversed(outcomes)  # the long runs first, so that both processes end together
        }
    for (name, rival), run in runs.items():
        outcomes[name][rival] = run.result()
    best_kw = {name: min(outcome.losses_kw for outcome in found.values()) for name, found in outcomes.items()}
    for title, row in ((f"Proof to a gap of {100 * GAP:g} %", proof_row), ("Time to a good answer", answer_row)):
        rows = [{"case": name} | row(found, best_kw[name]) for name, found in outcomes.items()]
        report(f"{title}, at most {limit_s:g} s", rows)
