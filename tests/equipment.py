"""Small synthetic networks with the equipment that utilities have, and few enough switches to try every state."""

import numpy as np
import pandas as pd

from distcore import Case, NoAnswerError, power_flow


def random_utility_case(seed, *, loops=False, levels=False):
    """Each kind of equipment is drawn by its own coin, so that all mixes occur. Today's switching always has a flow.

    The kinds: banks with unequal taps and X/R, couplers, spare transformers, switches at one end, fuses, cables in
    parallel, a low-voltage level, limits by bus, generators, exports, and limits that are broken today.
    With `loops`, a tie may be closed today.
    """
    for attempt in range(20):
        case = _Drawing(np.random.default_rng([seed, attempt]), loops, levels).case()
        try:
            power_flow(case)
        except NoAnswerError:
            continue
        return case
    raise AssertionError("no drawing has a power flow")


class _Drawing:
    def __init__(self, random, loops, levels):
        self.random, self.loops, self.levels = random, loops, levels
        self.buses, self.lines, self.transformers, self.substations, self.generators = [], [], [], [], []

    def chance(self, share):
        return self.random.random() < share

    def pick(self, *values):
        return values[self.random.integers(len(values))]

    def case(self):
        busbars = [bar for number in range(self.pick(1, 1, 2)) for bar in self.substation(number)]
        loads = self.feeders(busbars)
        if self.chance(0.25):
            self.low_voltage(loads)
        for number in range(self.pick(0, 0, 1, 2)):
            rating_kw = self.random.uniform(200, 2000)
            unit = {"generator": f"g{number}", "bus": self.pick(*loads), "p_max_kw": rating_kw}
            self.generators.append(unit | {"p_kw": rating_kw * self.pick(0, 0.5, 1, 1)})
        limits = {"vmin_pu": self.pick(0.9, 0.9, 0.95, 0.97), "vmax_pu": self.pick(1.1, 1.1, 1.05)}
        tables = {name: getattr(self, name) for name in ("buses", "lines", "transformers", "substations", "generators")}
        tables["settings"] = [{"setting": name, "value": value} for name, value in limits.items()]
        if self.levels:
            tables["levels"] = [
                {"level": "peak", "hours": 1000, "demand_scale": 1, "dg_scale": 0.2},
                {"level": "noon", "hours": 7760, "demand_scale": 0.4, "dg_scale": 1},
            ]
        return Case.from_tables(**{name: pd.DataFrame(rows) for name, rows in tables.items() if rows})

    def substation(self, number):
        """Returns its 11 kV busbars."""
        bars = [f"s{number}"]
        supply = {"v_pu": self.pick(1, 1.02, 1.03), "angle_deg": self.pick(0, 0, 0, 2)}
        if self.chance(0.15):
            supply["capacity_kva"] = self.random.uniform(1500, 5000)
        self.buses.append({"bus": bars[0], "kv": 11, "shunt_kvar": self.pick(0, 0, 0, 1500)})
        if self.chance(0.3):
            self.substations.append({"bus": bars[0]} | supply)
            return bars
        self.buses.append({"bus": f"h{number}", "kv": 33})
        self.substations.append({"bus": f"h{number}"} | supply)
        states = self.pick(["closed"], ["closed", "closed"], ["closed", "open"], ["closed", "closed", "open"])
        if len(states) > 1 and self.chance(0.25):
            bars.append(f"s{number}b")
            self.buses.append({"bus": bars[1], "kv": 11})
            self.line(f"c{number}", *bars, r_ohm=0, x_ohm=0, b_us=0, switchable=self.pick("yes", "no"))
        for unit, status in enumerate(states):
            nameplate = {"rating_kva": self.random.uniform(1200, 4000), "vk_percent": self.random.uniform(4, 8)}
            nameplate |= {"vkr_percent": self.pick(0.3, 1.2), "iron_kw": self.pick(0, 6), "i0_percent": 0.6}
            ends = {"transformer": f"t{number}{unit}", "hv_bus": f"h{number}", "lv_bus": bars[unit % len(bars)]}
            switchable = "yes" if status == "open" or self.chance(0.3) else "no"
            state = {"status": status, "switchable": switchable, "tap_percent": self.pick(0, 0, -1.25, -2.5)}
            self.transformers.append(ends | nameplate | state | {"failures_per_year": 0.02, "repair_h": 100})
        return bars

    def feeders(self, busbars):
        """Returns the 11 kV buses outside the substations."""
        loads = [f"b{number}" for number in range(self.random.integers(3, 7))]
        for number, bus in enumerate(loads):
            p_kw = self.pick(*[self.random.uniform(100, 1100)] * 8, 0, -self.random.uniform(50, 900))
            row = {"bus": bus, "kv": 11, "p_kw": p_kw, "q_kvar": abs(p_kw) * self.random.uniform(0, 0.5)}
            row |= {"customers": int(self.random.integers(1, 300)) * bool(p_kw), "z_share": self.pick(0, 0, 0, 0.5)}
            if self.chance(0.12):
                row |= self.pick({"vmin_pu": 0.98}, {"vmin_pu": 0.85}, {"vmax_pu": 1.025})
            self.buses.append(row)
            parent = self.pick(*busbars) if number < 2 else self.pick(*loads[max(number - 3, 0) : number])
            switchable = self.pick("yes", "yes", "yes", "no")
            self.line(f"l{number}", parent, bus, switchable=switchable, protected=self.pick("no", "no", "no", "yes"))
            if self.chance(0.1):
                self.line(f"p{number}", parent, bus, switchable=switchable)
        for number in range(self.pick(1, 2, 2)):
            start = self.pick(*loads)
            end = self.pick(*(bus for bus in loads + busbars if bus != start))
            self.line(f"tie{number}", start, end, status="closed" if self.loops and self.chance(0.25) else "open")
        return loads

    def low_voltage(self, loads):
        """Two secondary substations, and an open link between their low-voltage boards."""
        for number, bus in enumerate(self.random.choice(loads, 2, replace=False)):
            self.buses.append({"bus": f"lv{number}", "kv": 0.4, "p_kw": self.random.uniform(20, 150), "customers": 30})
            ends = {"transformer": f"d{number}", "hv_bus": bus, "lv_bus": f"lv{number}"}
            nameplate = {"rating_kva": 800, "vk_percent": 4, "vkr_percent": 1}
            self.transformers.append(ends | nameplate | {"switchable": self.pick("yes", "no")})
        self.line("link", "lv0", "lv1", status="open", r_ohm=0.004, x_ohm=0.002, b_us=0, max_a=np.nan)

    def line(self, name, start, end, **given):
        if self.chance(0.3):
            start, end = end, start
        r_ohm = self.random.uniform(0.2, 2.5)
        row = {"line": name, "from_bus": start, "to_bus": end, "r_ohm": r_ohm, "x_ohm": r_ohm * self.pick(0.5, 1, 1.8)}
        row |= {"b_us": self.pick(0, 0, 0, 200), "max_a": self.pick(np.nan, 250, self.random.uniform(40, 160))}
        row |= {"length_km": 2, "failures_per_year": 0.1, "repair_h": 5}
        self.lines.append(row | {"switch_at": self.pick("both", "both", "from", "to")} | given)
