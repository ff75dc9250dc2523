"""A network with its voltage controls in a given state, at the ends of their ranges, or with more of them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from distcore.arrays import Array
from distcore.case.controls import STANDARD_CURVES, Points, curve_points
from distcore.network.banks import refold, unfold
from distcore.network.controls import Controls, Curves, joined
from distcore.network.model import Network


def position_range(network: Network) -> tuple[Array, Array]:
    """By tap changer and then by capacitor: the lowest and highest position. That counts steps up from the start."""
    changers, banks = network.controls.tap_changers, network.controls.capacitors
    start = network.taps.percent[changers.transformer]
    lowest = np.ceil((changers.min_percent - start) / changers.step_percent - 1e-6)
    highest = np.floor((changers.max_percent - start) / changers.step_percent + 1e-6)
    return np.r_[lowest, -banks.steps_on], np.r_[highest, banks.steps - banks.steps_on]


def raising_direction(network: Network) -> Array:
    """By tap changer and then by capacitor: 1 if a step up raises the voltage that it holds, else -1."""
    on_lv = network.taps.on_lv[network.controls.tap_changers.transformer]
    return np.r_[np.where(on_lv, 1.0, -1.0), np.sign(network.controls.capacitors.step)]


def tap_percents(network: Network, positions: Array) -> Array:
    """By tap changer, for one row of positions or several."""
    changers = network.controls.tap_changers
    moved = positions[..., : len(changers.line)] * changers.step_percent
    return (network.taps.percent[changers.transformer] + moved).round(10) + 0.0  # adding 0 turns -0 into 0


def fixed_at(network: Network, positions: Array, unit_output: Array) -> Network:
    """Without controls: the taps and capacitors are at these positions, and the generators have this output."""
    changers, banks = network.controls.tap_changers, network.controls.capacitors
    shunt, count = network.shunt.copy(), len(changers.line)
    shunt[banks.bus] += positions[count:] * banks.step
    fixed = replace(network, shunt=shunt, unit_output=unit_output, controls=Controls())
    if not positions[:count].any():
        return fixed
    whole, taps, percent = unfold(fixed), network.taps, network.taps.percent.copy()
    percent[changers.transformer] = tap_percents(network, positions)
    # A tap changes the turns of one winding. Between the two ideal ratios, the impedance scales with them.
    turns, gain = np.ones((2, len(whole.closed)))
    turns[taps.line] = (100 + percent) / (100 + taps.percent)
    gain[taps.line] = turns[taps.line] ** np.where(taps.on_lv, 0.5, -0.5)
    whole = replace(
        whole,
        impedance=whole.impedance * turns,
        half_shunt=whole.half_shunt / turns,
        sqrt_ratio=whole.sqrt_ratio * gain,
        rating=whole.rating * gain,
        base_a=whole.base_a / gain,
        taps=taps._replace(percent=percent),
    )
    return refold(whole, fixed)


def control_range(network: Network) -> tuple[Network, Network]:
    """Two networks without controls: with every control at the end that lowers its voltage, and that raises it.

    Every settled state lies between the two, element by element: `sqrt_ratio` by line, `shunt` by bus, and the real and
    imaginary parts of `unit_output` by generator are each least in the first and greatest in the second. The other
    values of a transformer follow its tap: `rating` is proportional to `sqrt_ratio`, and `impedance` to its square for
    a tap on the low-voltage side, else to the inverse of its square. `half_shunt` varies inversely to `impedance`.
    """
    if not network.controls:
        return network, network
    (lowest, highest), raises = position_range(network), raising_direction(network) > 0
    least, most = output_range(network.controls.curves, network.unit_output)
    return (
        fixed_at(network, np.where(raises, lowest, highest), least),
        fixed_at(network, np.where(raises, highest, lowest), most),
    )


def output_range(curves: Curves, available: Array) -> tuple[Array, Array]:
    """By generator: the least and the most output that its curves can make of the output that it has without them."""
    least, most, is_reactive = available.copy(), available.copy(), curves.is_reactive
    power = available[curves.unit]
    limit = np.where(
        np.isinf(curves.most_q_per_p), np.inf, np.nan_to_num(curves.most_q_per_p, posinf=0) * abs(power.real)
    )
    limit[(power == 0) & ~curves.always_on] = 0
    low, high = (curves.output[:, end].clip(curves.lowest, curves.highest).clip(-limit, limit) for end in (-1, 0))
    is_rated = np.isfinite(curves.most_q_per_p)  # less active output then brings the reactive output nearer to 0
    least.imag[curves.unit[is_reactive]] = np.where(is_rated, low.clip(max=0), low)[is_reactive]
    most.imag[curves.unit[is_reactive]] = np.where(is_rated, high.clip(min=0), high)[is_reactive]
    least.real[curves.unit[~is_reactive]] = np.minimum(power.real, curves.output[:, -1])[~is_reactive]
    return least, most


def with_curve(network: Network, kind: str, units: ArrayLike, rating: ArrayLike) -> Network:
    """With the standard volt_var or volt_watt curve on those of these generators that have no control of that kind.

    `rating` is the rated active output of each, in per unit.
    """
    present, numbers = network.controls.curves, np.asarray(units, np.int64)
    is_new = ~np.isin(numbers, present.unit[present.is_reactive == (kind == "volt_var")])
    ratings = np.broadcast_to(rating, numbers.shape)[is_new]
    added = curves_of(kind, numbers[is_new], curve_points(STANDARD_CURVES[kind], kind), ratings)
    return replace(network, controls=replace(network.controls, curves=joined([present, added])))


def curves_of(kind: str, units: Array, points: Points, rating: Array) -> Curves:
    """The same curve on each of these generators, with no other limit."""
    (voltage, share), count = np.transpose(points), len(units)
    unlimited = np.full(count, np.inf)
    table = np.tile(voltage, (count, 1)), np.outer(rating, share)
    return Curves(units, np.full(count, kind, object), *table, -unlimited, unlimited, unlimited, np.zeros(count, bool))
