"""Adds voltage controls at random to a synthetic case."""

import numpy as np


def with_random_controls(case, seed):
    """Tap changers on nearly all transformers, and each other kind by its own coin.

    Most banks get one setting for all members. A few bands are narrower than a step, so that the tap hunts.
    """
    draw = np.random.default_rng([seed, 16])
    buses, units, transformers = (case.given(name) for name in ("buses", "generators", "transformers"))

    def pick(*values):
        return values[draw.integers(len(values))]

    def tap_changer():
        band = {"v_set_pu": pick(0.99, 1.01, 1.03), "band_pu": pick(0.03, 0.02, 0.02, 0.006), "tap_step_percent": 1.25}
        reach = {"tap_min_percent": pick(-10, -5, -2.5), "tap_max_percent": pick(10, 2.5)}
        return band | reach | {"tap_side": pick("hv", "hv", "lv"), "tap_percent": pick(0, 0, -1.25)}

    shared, is_alike = tap_changer(), draw.random() < 0.8
    for row in transformers.index:
        if is_alike or draw.random() < 0.7:
            for column, value in (shared if is_alike else tap_changer()).items():
                transformers.loc[row, column] = value
    if draw.random() < 0.5 or transformers.empty:
        bank = {"switched_kvar": draw.uniform(300, 1500), "switched_steps": pick(1, 3), "v_on_pu": 0.99}
        buses.loc[pick(*buses.index[buses["kv"] > 1]), [*bank, "v_off_pu"]] = [*bank.values(), 1.03]
    for row in units.index:
        held = {"v_set_pu": 1.0, "q_min_kvar": -400.0, "q_max_kvar": 500.0}
        for column, value in pick({}, {"volt_var": "standard"}, {"volt_watt": "1.01:1|1.05:0"}, held).items():
            units.loc[row, column] = value
    return case.with_tables(buses=buses, generators=units, transformers=transformers)
