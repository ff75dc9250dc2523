"""Hosting capacity by phase against plain bisection in OpenDSS, which shares no code with it.

Both keep 0.95 to 1.05 pu on every node, and the ratings of the case's lines and transformers, at the script's demand.
"""

from __future__ import annotations

import math
import time
from pathlib import Path

import numpy as np

from distcore import Case, hosting_capacity, load_case, power_flow
from distcore.kernels.warm_up import warm_up
from distcore.opendss.headroom import NEGLIGIBLE_SHARE

_MOST_KW, _PRECISION = 20_000, 0.005  # the precision is that of the study
_SLACK = 5e-6


class Bisection:
    """One generator is moved from bus to bus. Every solution starts from the taps at which the script settles."""

    def __init__(self, script: Path, case: Case) -> None:
        from dss import DSS

        self.engine = DSS.NewContext()
        self.engine.AllowChangeDir = self.engine.AllowEditor = False
        self.engine.Text.Command = f'redirect "{script}"'
        self.engine.Text.Command = f"new generator.new bus1={case.table('substations')['bus'][0]} kw=0 pf=1"
        self.engine.Text.Command = "edit generator.new vminpu=0.5 vmaxpu=2"
        self.circuit = circuit = self.engine.ActiveCircuit
        circuit.Solution.Tolerance, circuit.Solution.MaxIterations = 1e-8, 200
        circuit.Solution.Solve()
        circuit.Solution.Tolerance = 1e-6
        self.taps = {control.Name: control.TapNumber for control in circuit.RegControls}
        self.rating_a = self._ratings(case)
        voltage, loading = self._state()
        is_phase = np.array([name[-2:] in (".1", ".2", ".3") for name in circuit.AllNodeNames])
        self.lowest = np.where(is_phase, np.minimum(0.95, voltage - _SLACK), 0)
        self.highest = np.where(is_phase, np.maximum(1.05, voltage + _SLACK), np.inf)
        self.most_loading = np.maximum(1, loading + _SLACK)

    def _ratings(self, case: Case) -> np.ndarray:
        """By conductor of each terminal. A transformer is rated on its low-voltage side."""
        units, elements = case.table("transformers"), self.circuit.PDElements
        unit_a = units["rating_kva"] * units["max_loading_percent"] / 100 / units["lv_kv"] / math.sqrt(3)
        rated = dict(zip("line." + case.table("lines")["line"], case.table("lines")["max_a"], strict=True))
        rated |= dict(zip("transformer." + units["transformer"], unit_a, strict=True))
        parts = []
        sizes = zip(elements.AllNumTerminals, elements.AllNumConductors, elements.AllNumPhases, strict=True)
        for name, (terminals, conductors, phases) in zip(elements.AllNames, sizes, strict=True):
            parts.append(np.full((terminals, conductors), np.inf))
            parts[-1][int(name.startswith("Transformer.")) :, :phases] = rated.get(name.lower(), np.inf)
        return np.concatenate([part.ravel() for part in parts])

    def _state(self) -> tuple[np.ndarray, np.ndarray]:
        return self.circuit.AllBusVmagPu, np.abs(self.circuit.PDElements.AllCurrents.view(complex)) / self.rating_a

    def fits(self, kw: float) -> bool:
        from dss import DSSException

        self.engine.Text.Command = f"edit generator.new kw={kw} pf=1"
        for control in self.circuit.RegControls:
            control.TapNumber = self.taps[control.Name]
        try:
            self.circuit.Solution.Solve()
        except DSSException:
            return False
        voltage, loading = self._state()
        is_within = (voltage >= self.lowest) & (voltage <= self.highest)
        return self.circuit.Solution.Converged and is_within.all() and (loading <= self.most_loading).all()

    def capacity(self, bus: str, phases: str, kv: float) -> float:
        nodes, kv = ".".join(str("abc".index(phase) + 1) for phase in phases), kv / math.sqrt(3) ** (len(phases) == 1)
        self.engine.Text.Command = f"edit generator.new phases={len(phases)} bus1={bus}.{nodes} kv={kv}"
        low, high = 0.0, float(_MOST_KW)
        while high - low > max(_PRECISION * low, 0.1):
            low, high = (middle, high) if self.fits(middle := (low + high) / 2) else (low, middle)
        return low


def hosting_row(script: Path, sample: int | None = None, kv: float = 13.2) -> dict[str, object]:
    """At the buses of `kv`. With `sample`, bisection takes only so many, and its time is scaled to all of them."""
    case = load_case(script).with_settings(vmin_pu=0.95, vmax_pu=1.05)
    power_flow(case)  # as for bisection, the circuit is in the engine before the clock starts
    warm_up()
    start = time.perf_counter()
    result = hosting_capacity(case)
    own_s = time.perf_counter() - start
    primary = result.buses[case.table("buses").set_index("bus")["kv"] == kv]
    buses = primary.sample(min(sample, len(primary)), random_state=0) if sample else primary
    bisection, start = Bisection(script, case), time.perf_counter()
    plain_kw = np.array([bisection.capacity(bus, phases, kv) for bus, phases in buses["phases"].items()])
    plain_s = (time.perf_counter() - start) * len(primary) / len(buses)
    least_kw = NEGLIGIBLE_SHARE * case.table("buses")["p_kw"].sum()  # below this, both say that nothing fits
    ratio = buses["kw"].clip(least_kw, _MOST_KW) / plain_kw.clip(min=least_kw)
    return {
        "Primary buses": len(primary),
        "Compared": len(buses),
        "Study (s)": round(own_s, 2),
        "Bisection (s)": round(plain_s, 1),
        "Times as fast": round(plain_s / own_s, 1),
        "Within 5 % (% of buses)": round(100 * float((abs(ratio - 1) <= 0.05).mean()), 1),
        "Most above (%)": round(100 * float(ratio.max() - 1), 2),
    }
