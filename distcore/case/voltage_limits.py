"""Converts voltage limits given for every bus into the case's settings, plus exceptions for single buses."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Container, Mapping
from typing import NamedTuple

from distcore.case.schema import BUSES
from distcore.words import counted_names, listed

_LOW, _HIGH = BUSES.column("vmin_pu"), BUSES.column("vmax_pu")


class SplitLimits(NamedTuple):
    settings: dict[str, float]
    own: dict[str, dict[str, float]]  # by bus and column
    converted: list[str]
    ignored: list[str]


def split_voltage_limits(
    limits: Mapping[str, tuple[float, float]], substations: Container[str], already_set: Container[str] = ()
) -> SplitLimits:
    """Make the commonest lower and upper limits the case's settings, so that the user can change them in one place.

    NaN, a lower limit of 0 and an upper limit of 2 mean no limit. Equal limits at one of the `substations` only repeat
    its setpoint, and are dropped. The settings named in `already_set` are left alone.
    """
    found, usable, unusable = SplitLimits({}, defaultdict(dict), [], []), {}, []
    for bus, (low, high) in limits.items():
        low, high = low if low >= _LOW.low else -math.inf, high if 0 < high < _HIGH.high else math.inf
        if low < high and low <= _LOW.high and high >= _HIGH.low:
            usable[bus] = {_LOW.name: low, _HIGH.name: high}
        elif bus not in substations:
            unusable.append(bus)
    for name, looser in ((_LOW.name, -1), (_HIGH.name, 1)):
        counts = Counter(
            pair[name] for bus, pair in usable.items() if bus not in substations and name not in already_set
        )
        # Of equally common limits, take the looser one.
        ranked = sorted(counts, key=lambda value: (counts[value], looser * value))
        shared = ranked[-1] if ranked else math.inf
        if math.isfinite(shared):
            found.settings[name] = shared
        for bus, pair in usable.items():
            if math.isfinite(pair[name]) and pair[name] != shared:
                found.own[bus][name] = pair[name]
    if found.settings:
        values = listed(f"{name} {value:g}" for name, value in found.settings.items())
        found.converted.append(f"The buses' commonest voltage limits became the case's: {values}.")
    if found.own:
        found.converted.append(f"Other voltage limits were kept as their own for {counted_names(found.own, 'bus')}.")
    if unusable:
        buses = counted_names(unusable, "bus")
        found.ignored.append(f"The voltage limits of {buses} are no range in pu, so the case's apply there.")
    return found
