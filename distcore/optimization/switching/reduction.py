"""A few operating points that stand for all the steps of a year: for the search, and for the bound."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import helmert

from distcore.arrays import Array
from distcore.kernels.graph import grow_forest
from distcore.network.model import Network
from distcore.network.year import Year

_MAX_COMPONENTS = 8
_SIGMA_COMPONENTS = 5
_LLOYD_ROUNDS = 25


class Spread(NamedTuple):
    """How far the steps of a cluster lie from their mean. Each part bounds the real and the imaginary power apart."""

    load: Array  # by bus: no less than the mean absolute deviation
    output: Array  # likewise, by generator
    least_load: Array  # by bus, in any step
    least_output: Array  # by generator, in any step
    most_output: Array


class Reduction:
    """Steps count as near if they cause nearly the same flows in one radial state, weighted by resistance."""

    def __init__(self, year: Year, network: Network, radial: Array) -> None:
        self._year, self._network, self._radial = year, network, radial

    @cached_property
    def _scores(self) -> Array:
        """By step: its principal components, the largest first. Their squares add up to lossless-flow losses."""
        network, values = self._network, self._year.values
        forest = grow_forest(network.graph, self._radial, network.source_bus)
        flows, fed = self._year.load.T.copy(), forest.order[len(network.source_bus) :]
        np.subtract.at(flows, network.unit_bus, self._year.unit_output.T)
        for bus in fed[::-1].tolist():
            flows[forest.parent[bus]] += flows[bus]
        flows = flows[fed] * np.sqrt(network.impedance.real[forest.via[fed], None])
        sizes, axes = np.linalg.eigh((flows.conj().T @ flows).real)
        root, centred = axes * np.sqrt(sizes.clip(min=0)), values - values.mean(axis=0)
        variances, axes = np.linalg.eigh(root.T @ (centred.T @ centred) @ root)
        matters = variances > 1e-9 * max(variances.max(), 1e-12)
        return centred @ (root @ axes[:, matters][:, ::-1][:, :_MAX_COMPONENTS])

    def sigma_points(self) -> Array:
        """Rows of profile values with the year's mean and covariance, and so with nearly its mean losses.

        They need not be like any real step, so the limits do not apply to them.
        """
        scores, values = self._scores[:, :_SIGMA_COMPONENTS], self._year.values
        count = scores.shape[1] + 1
        deviations = (scores / scores.std(axis=0)).T @ values / len(values)
        return values.mean(axis=0) + np.sqrt(count) * helmert(count).T @ deviations

    def clusters(self, count: int) -> list[Array]:
        """The steps in up to this many clusters, by k-means. The widest is split in two until there are enough."""
        scores, labels = self._scores, np.zeros(len(self._year), np.int64)
        for new in range(1, count):
            offsets = scores - _centres(scores, labels)[labels]
            widths = np.bincount(labels, (offsets**2).sum(axis=1))
            if widths.max() <= 1e-12 * (scores**2).sum():
                break
            members = np.flatnonzero(labels == widths.argmax())
            axis = np.linalg.eigh(offsets[members].T @ offsets[members])[1][:, -1]
            labels[members[offsets[members] @ axis > 0]] = new
        for _ in range(_LLOYD_ROUNDS):
            centres = _centres(scores, labels)
            nearest = ((centres**2).sum(axis=1) - 2 * scores @ centres.T).argmin(axis=1)
            labels = np.unique(nearest, return_inverse=True)[1]
        return [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]


def spread_of(year: Year, steps: Array) -> Spread:
    values = year.values[steps]
    deviation, low, high = np.abs(values - values.mean(axis=0)).mean(axis=0), values.min(axis=0), values.max(axis=0)
    middle, half, load, output = (high + low) / 2, (high - low) / 2, _sizes(year.load), _sizes(year.unit_output)
    return Spread(
        deviation @ load,
        deviation @ output,
        middle @ year.load - half @ load,
        middle @ year.unit_output - half @ output,
        middle @ year.unit_output + half @ output,
    )


def _centres(points: Array, labels: Array) -> Array:
    sums = np.zeros((labels.max() + 1, points.shape[1]))
    for axis, column in enumerate(points.T):
        sums[:, axis] = np.bincount(labels, column)
    return sums / np.bincount(labels)[:, None].clip(min=1)


def _sizes(power: Array) -> Array:
    return np.abs(power.real) + 1j * np.abs(power.imag)
