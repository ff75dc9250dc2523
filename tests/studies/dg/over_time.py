"""Short random profiles for a synthetic case, and a referee that checks each step with a power flow of its own."""

import numpy as np
import pandas as pd
from hypothesis import reject

from tests.equipment import random_utility_case
from tests.regulated import with_random_controls
from tests.studies.dg.test_dg_exhaustive import Referee


def random_timed_case(seed, controls, count=10):
    """Demand follows a or b, generators follow wind, and sun is 0 in about a third of the steps."""
    random = np.random.default_rng([seed, 5])
    case = random_utility_case(seed, loops=random.random() < 0.2)
    case = with_random_controls(case, seed) if controls else case
    profiles = pd.DataFrame({name: random.uniform(0.15, 1, count) for name in ("a", "b", "wind")})
    profiles = profiles.assign(
        sun=np.r_[0.9, random.uniform(-0.5, 1, count - 1).clip(min=0)], time=2 * np.arange(count)
    )
    buses, units = case.given("buses"), case.given("generators")
    buses["profile"], units["profile"] = random.choice(["a", "b"], len(buses)), "wind"
    return case.with_tables(buses=buses, generators=units, profiles=profiles), profiles


def step_referees(case, profiles):
    """By step and state of the existing generators. Each multiplies what is added by that step's sun."""
    present, full = case.table("generators")[["p_kw", "p_max_kw"]].to_numpy(float).T
    outputs = {"present": present} | ({"full": full} if (full != present).any() else {})
    demand = profiles[case.table("buses")["profile"]].to_numpy()
    found = {
        (step, state): Referee(case, demand[step], output * profiles["wind"][step], profiles["sun"][step])
        for state, output in outputs.items()
        for step in profiles.index
    }
    if not all(referee.today for referee in found.values()):
        reject()
    return found


def fits(referees, kva_by_bus, multiple, open_lines=None, tolerance=1.1e-6):
    added = {bus: kva * multiple for bus, kva in kva_by_bus.items()}
    return not any(referee.broken(added, open_lines, tolerance) for referee in referees)


def bisected(referees, kva_by_bus, most):
    """The multiple that fits, by plain bisection below `most`."""
    low, high = (most, most) if fits(referees, kva_by_bus, most) else (0, most)
    while high - low > 2e-4 * most:
        middle = (low + high) / 2
        low, high = (middle, high) if fits(referees, kva_by_bus, middle) else (low, middle)
    return low


def assert_firm(referees, kva_by_bus, figure, open_lines=None, is_sharp=True):
    """It fits in every step, so does less, and a little more does not."""
    for share in (1, 0.97, 0.85, 0.6, 0.3):
        assert fits(referees, kva_by_bus, share * figure, open_lines), share
    more = (1.0003 * figure, 1.0011 * figure + 1e-4, 1.02 * figure + 0.1)
    assert not is_sharp or not all(fits(referees, kva_by_bus, multiple, open_lines, 4e-7) for multiple in more)
