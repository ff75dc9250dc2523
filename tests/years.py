"""Short synthetic years for random networks, and the best switching over one by trying every state in every step."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from distcore.network.banks import unfold
from distcore.network.building import network_of
from distcore.optimization.formulations.tap_changers import hunts_above_ceiling
from distcore.powerflow.flow import try_flow
from tests.exhaustive import excesses, holds, radial_states


def with_random_year(case, seed, steps=9):
    """Two kinds of demand and solar output, which is off in about half of the steps. Some kvar follow their own."""
    draw = np.random.default_rng([seed, 8760])
    profiles = {"time": np.arange(steps), "homes": draw.uniform(0.1, 1.1, steps), "works": draw.uniform(0, 1, steps)}
    profiles["sun"] = draw.uniform(-1, 1.2, steps).clip(min=0)
    buses = case.given("buses")
    buses = buses.assign(profile=draw.choice(["homes", "works", "homes", "works", "sun", ""], len(buses)))
    if draw.random() < 0.2:
        buses = buses.assign(q_profile=draw.choice(["homes", ""], len(buses)))
    units = case.given("generators").assign(profile="sun")
    return case.with_tables(
        buses=buses, profiles=pd.DataFrame(profiles), **({"generators": units} if len(units) else {})
    )


def networks_by_step(case, output=None):
    """From the case's tables. `output` is in place of the generators' own."""
    network, profiles, buses = unfold(network_of(case)), case.given("profiles").assign(**{"": 1.0}), case.table("buses")
    for_q = buses["q_profile"].where(buses["q_profile"] != "", buses["profile"])
    p, q, units = (
        profiles[list(names)].to_numpy(float)
        for names in (buses["profile"], for_q, case.table("generators")["profile"])
    )
    loads = network.load.real * p + 1j * network.load.imag * q
    outputs = (network.unit_output if output is None else output) * units
    return [replace(network, load=load, unit_output=row) for load, row in zip(loads, outputs, strict=True)]


def least_losses_kwh(case, outputs=(None,), allow_existing=False, without_dg=False, **options):
    """For steps of one hour. Infinite if no state keeps the limits in all of them."""

    def conditions(output):
        steps = networks_by_step(case, output)
        return steps + [step.without_generation() for step in steps if without_dg]

    today = [try_flow(step, step.closed) for step in conditions(None)]
    tolerated = [excesses(flow) if allow_existing and flow else 0.0 for flow in today]
    least, count = math.inf, len(case.given("profiles"))
    for steps in map(conditions, outputs):
        for closed in radial_states(case, **options):
            losses = []
            for step, allowed in zip(steps, tolerated, strict=True):
                if not holds(flow := try_flow(step, closed), allowed) or hunts_above_ceiling(flow):
                    break
                losses.append(flow.losses_kw)
            else:
                least = min(least, sum(losses[:count]))
    return least
