"""Where the added generation goes."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Literal

import numpy as np

from distcore.arrays import Array
from distcore.errors import InputError, ValidationIssue
from distcore.kernels.graph import grow_forest
from distcore.network.model import Network
from distcore.words import listed, quoted

Placement = Literal["proportional", "existing", "buses", "ends", "random"]
PLACEMENTS: tuple[Placement, ...] = ("proportional", "existing", "buses", "ends", "random")
_RANDOM_SITES = 0.1  # of the load buses, in each sample


def power_shape(power_factor: float) -> complex:
    """The complex power of one unit of active power. A negative factor absorbs reactive power."""
    if not 0.5 <= abs(power_factor) <= 1:
        remedy = "Give 0.5 to 1 to supply reactive power, or -0.5 to -1 to absorb it."
        raise InputError.of(f"The power factor is {power_factor:g}.", remedy)
    return complex(1, math.copysign(math.tan(math.acos(abs(power_factor))), power_factor))


def full_penetration(
    network: Network, placement: str, buses: Iterable[str] = (), samples: int = 1, seed: int = 0
) -> Array:
    """By sample and bus: active power that adds up to the peak demand. Only a random placement has several samples."""
    forest = grow_forest(network.graph, network.closed, network.source_bus)
    demand = network.load.real.clip(min=0) * (forest.root >= 0)
    if not demand.any():
        raise InputError.of(
            "No supplied bus has demand, so a penetration means nothing.", "Enter it in the buses table, as p_kw."
        )
    weights = np.zeros((1, len(demand)))
    if placement == "proportional":
        weights[0] = demand
    elif placement == "existing":
        weights[0] = network.generation.real.clip(min=0) * (forest.root >= 0)
    elif placement == "buses":
        names, remedy = list(buses), "Choose supplied buses from the table buses."
        places = network.bus_ids.get_indexer(names)
        if wrong := [name for name, place in zip(names, places, strict=True) if place < 0 or forest.root[place] < 0]:
            raise InputError(ValidationIssue(f"There is no supplied bus {quoted(name)}.", remedy) for name in wrong)
        weights[0, places] = 1
    elif placement == "ends":
        distance, head, far_end = np.zeros(len(demand)), np.arange(len(demand)), dict[int, int]()
        for bus in forest.order[len(network.source_bus) :].tolist():
            distance[bus] = distance[forest.parent[bus]] + abs(network.impedance[forest.via[bus]])
            head[bus] = bus if network.busbar[forest.parent[bus]] else head[forest.parent[bus]]
            far_end[head[bus]] = max(bus, far_end.get(head[bus], bus), key=distance.__getitem__)
        for first, last in far_end.items():  # each feeder's share, at its electrically farthest bus
            weights[0, last] = demand[head == first].sum()
    elif placement == "random":
        weights = _random_weights(demand, samples, seed)
    else:
        raise InputError.of(f"There is no placement {quoted(placement)}.", f"Choose from {listed(PLACEMENTS)}.")
    if not weights.any():
        lacking = {"existing": "The case has no generator with output.", "buses": "No bus is chosen."}
        raise InputError.of(lacking.get(placement, "No feeder has demand."), "Add one, or choose another placement.")
    return weights * (demand.sum() / weights.sum(axis=1, keepdims=True))


def _random_weights(demand: Array, samples: int, seed: int) -> Array:
    if seed < 0 or not 1 <= samples <= 2e7 / len(demand):
        remedy = f"Give 1 to {int(2e7 / len(demand)):,} samples, and a seed of 0 or more."
        raise InputError.of(f"There are {samples} samples with the seed {seed}.", remedy)
    draw, loaded = np.random.default_rng(seed), np.flatnonzero(demand)
    sites = draw.random((samples, len(loaded))).argsort(axis=1)[:, : max(round(_RANDOM_SITES * len(loaded)), 2)]
    weights = np.zeros((samples, len(demand)))
    np.put_along_axis(weights, loaded[sites], draw.uniform(0.2, 1, sites.shape), axis=1)
    return weights
