"""A year of power flows on synthetic profiles, beside power-grid-model's batch and OpenDSS's yearly mode."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec

import numpy as np
import pandas as pd

from benchmarks.common import median_seconds, peak_memory_mb, report
from distcore import Case, load_case
from distcore.network.building import network_of
from distcore.network.model import BASE_KVA
from distcore.network.year import year_of
from distcore.powerflow.year import YearFlows, evaluate_year

SHAPES = ("synthetic_homes", "synthetic_commerce", "synthetic_industry")
LARGE_BUSES, LARGE_PROFILES = 10_560, 1000


def with_profiles(case: Case, steps_an_hour: int = 1, count: int = len(SHAPES)) -> Case:
    """Each profile is one of the synthetic shapes with its own noise, and each bus follows one of them."""
    buses, random = case.given("buses"), np.random.default_rng(0)
    small = load_case("baran33")
    small = small.with_tables(buses=small.given("buses").assign(profile=np.resize(SHAPES, 33)))
    shapes = np.repeat([year_of(small, network_of(small)).profile(name) for name in SHAPES], steps_an_hour, axis=1)
    values = (shapes[np.arange(count) % len(SHAPES)] * random.uniform(0.9, 1.1, (count, shapes.shape[1]))).T
    profiles = pd.DataFrame(values, columns=[f"p{number}" for number in range(count)])
    buses = buses.assign(profile=random.choice(profiles.columns, len(buses)))
    profiles.insert(0, "time", np.arange(len(profiles)) / steps_an_hour)
    return case.with_tables(buses=buses, profiles=profiles)


def with_tap_changers(case: Case) -> Case:
    """Each substation is fed from 110 kV, through a transformer whose tap changer holds its busbar."""
    buses, bars = case.given("buses"), case.table("substations")["bus"]
    rating_kva = 1.2 * buses["p_kw"].sum() / len(bars)
    ends = {"transformer": "T " + bars, "hv_bus": "HV " + bars, "lv_bus": bars}
    nameplate = {"rating_kva": rating_kva, "vk_percent": 16, "vkr_percent": 0.5}
    control = {
        "v_set_pu": 1.02,
        "band_pu": 0.01,
        "tap_step_percent": 0.625,
        "tap_min_percent": -10,
        "tap_max_percent": 10,
    }
    supplies = pd.DataFrame({"bus": ends["hv_bus"]})
    buses = pd.concat([buses.assign(q_kvar=buses["p_kw"] / 2), supplies.assign(kv=110)])
    return case.with_tables(buses=buses, substations=supplies, transformers=pd.DataFrame(ends | nameplate | control))


def ours(case: Case, carry: bool = False) -> YearFlows:
    network = network_of(case)
    return evaluate_year(year_of(case, network), network, network.closed, carry=carry)


def grid_model_year(case: Case, threading: int) -> Callable[[], float]:
    """Its fastest method and input, and only the output that gives the voltages and the losses."""
    from benchmarks.power_flow import grid_model

    year, (model, _) = year_of(case, network_of(case)), grid_model(case)
    load_va = year.values @ year.load * BASE_KVA * 1e3
    update = {"sym_load": {"p_specified": load_va.real.copy(), "q_specified": load_va.imag.copy()}}
    wanted = {"node": ["u_pu"], "source": ["p"]}
    options = {"calculation_method": "iterative_current", "error_tolerance": 1e-8, "output_component_types": wanted}

    def losses_kwh() -> float:
        result = model.calculate_power_flow(update_data=update, threading=threading, **options)
        return float(result["source"]["p"].sum() - load_va.real.sum()) / 1e3

    return losses_kwh


def opendss_year(case: Case, tolerance_pu: float) -> Callable[[], float]:
    """Its positive-sequence model, with a meter for the losses."""
    from dss import DSS

    year, buses = year_of(case, network_of(case)), case.table("buses")
    number, kv = dict(zip(buses["bus"], buses.index, strict=True)), buses["kv"][0] / 3**0.5
    script = [
        "clear",
        f"new circuit.year phases=1 bus1=grid basekv={kv} pu=1 r1=0 x1=1e-7 r0=0 x0=1e-7",
        f"new line.head phases=1 bus1=grid bus2=b{number[case.table('substations')['bus'][0]]} "
        "rmatrix=[1e-6] xmatrix=[0] cmatrix=[0]",
    ]
    for line in case.table("lines").query("status == 'closed'").itertuples():
        ends = f"bus1=b{number[line.from_bus]} bus2=b{number[line.to_bus]}"
        script.append(
            f"new line.l{line.Index} phases=1 {ends} rmatrix=[{line.r_ohm}] xmatrix=[{line.x_ohm}] cmatrix=[0]"
        )
    for name in year.names[1:]:
        script.append(
            f"new loadshape.{name} npts={len(year)} interval=1 mult=[{' '.join(map(str, year.profile(name)))}]"
        )
    for bus in buses.query("p_kw != 0 or q_kvar != 0").itertuples():
        power = f"kw={bus.p_kw / 3} kvar={bus.q_kvar / 3} vminpu=0.5 vmaxpu=1.5"
        script.append(f"new load.d{bus.Index} phases=1 bus1=b{bus.Index} kv={kv} {power} yearly={bus.profile}")
    script += ["new energymeter.all element=line.head", f"set tolerance={tolerance_pu}"]
    script += [f"set voltagebases=[{buses['kv'][0]}]", "calcvoltagebases"]
    DSS.Text.Commands(script)

    def losses_kwh() -> float:
        DSS.Text.Commands([f"set mode=yearly number={len(year)} stepsize=1h controlmode=off", "solve"])
        meter = DSS.ActiveCircuit.Meters
        return 3 * float(meter.Totals[list(meter.RegisterNames).index("Zone Losses kWh")])

    return losses_kwh


def beside_peers(case: Case) -> None:
    our_s, losses_kwh = median_seconds(partial(ours, case), 7), ours(case).steps.losses.sum() * BASE_KVA
    rows: list[dict[str, object]] = [{"solver": "distcore, 1 thread", "seconds": round(our_s, 3)}]
    for name, module, prepare in (
        ("power-grid-model, 1 thread", "power_grid_model", partial(grid_model_year, case, -1)),
        ("power-grid-model, all cores", "power_grid_model", partial(grid_model_year, case, 0)),
        ("OpenDSS, at its default 1e-4 pu", "dss", partial(opendss_year, case, 1e-4)),
    ):
        if not find_spec(module):
            print(f"Skipping {name}: {module} is not installed.", file=sys.stderr)
            continue
        peer, start = prepare(), time.perf_counter()
        apart, seconds = abs(peer() / losses_kwh - 1), time.perf_counter() - start
        rows.append({"solver": name, "seconds": round(seconds, 2), "times ours": round(seconds / our_s, 1)})
        rows[-1]["losses apart"] = f"{apart:.0e}"
    report(f"8,760 hours on {len(case.table('buses'))} buses, to 1e-8 pu", rows)


def with_controls(case: Case) -> None:
    regulated, loads = with_tap_changers(case), case.table("buses").query("p_kw > 0")
    units = {"generator": "pv " + loads["bus"], "bus": loads["bus"], "p_kw": 2 * loads["p_kw"], "volt_var": "standard"}
    solar = regulated.with_tables(generators=pd.DataFrame(units | {"profile": "synthetic_solar"}))
    operations = int(ours(regulated, carry=True).operations.sum())
    runs = {
        "A tap changer": partial(ours, regulated),
        f"The same, carried from step to step, with {operations:,} operations": partial(ours, regulated, carry=True),
        f"A tap changer and {len(loads)} generators with volt-var": partial(ours, solar),
    }
    rows = [{"controls": name, "seconds": round(median_seconds(run, 3), 3)} for name, run in runs.items()]
    report("The same year with voltage control", rows)


def large(case: Case) -> None:
    from benchmarks.reading import copies_of

    copies = Case.from_tables(**copies_of(case, -(-LARGE_BUSES // len(case.table("buses")))))
    copies = with_profiles(copies, steps_an_hour=4, count=LARGE_PROFILES)
    start = time.perf_counter()
    steps = len(ours(copies).steps.losses)
    row = {"buses": len(copies.table("buses")), "profiles": LARGE_PROFILES, "steps": steps}
    row |= {"seconds": round(time.perf_counter() - start, 1), "peak MB": round(peak_memory_mb() or 0)}
    report("A year of quarter hours; the memory includes building the case", [row])


if __name__ == "__main__":
    network = load_case("malmer533")
    if "--small" not in sys.argv:
        large(network)  # first, so that the peers' memory is not counted
    beside_peers(with_profiles(network))
    with_controls(with_profiles(network))
