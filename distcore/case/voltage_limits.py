"""Another tool's voltage limits, given for every bus, as the case's settings and the exceptions to them."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Container, Mapping
from typing import NamedTuple

from distcore.case.schema import BUSES
from distcore.words import counted, listed

_LOW, _HIGH = BUSES.column("vmin_pu"), BUSES.column("vmax_pu")


class SortedLimits(NamedTuple):
    settings: dict[str, float]
    own: dict[str, dict[str, float]]  # by bus and column
    converted: list[str]
    ignored: list[str]


def sort_out_limits(
    limits: Mapping[str, tuple[float, float]], supplies: Container[str], settled: Container[str] = ()
) -> SortedLimits:
    """The commonest limit on each side becomes the case's, so that a user can still change it in one place.

    NaN stands for no limit, and so do a lowest of 0 and a highest of 2. A point of supply often has two equal limits,
    which only repeat the voltage that it holds. The case already has the settings in `settled`.
    """
    found, usable, unusable = SortedLimits({}, defaultdict(dict), [], []), {}, []
    for bus, (low, high) in limits.items():
        low, high = low if low >= _LOW.low else -math.inf, high if 0 < high < _HIGH.high else math.inf
        if low < high and low <= _LOW.high and high >= _HIGH.low:
            usable[bus] = {_LOW.name: low, _HIGH.name: high}
        elif bus not in supplies:
            unusable.append(bus)
    for name, looser in ((_LOW.name, -1), (_HIGH.name, 1)):
        counts = Counter(pair[name] for bus, pair in usable.items() if bus not in supplies and name not in settled)
        _, shared = max(((count, looser * value) for value, count in counts.items()), default=(0, math.inf))
        if math.isfinite(shared := looser * shared):
            found.settings[name] = shared
        for bus, pair in usable.items():
            if math.isfinite(pair[name]) and pair[name] != shared:
                found.own[bus][name] = pair[name]
    if found.settings:
        values = listed(f"{name} {value:g}" for name, value in found.settings.items())
        found.converted.append(f"The buses' commonest voltage limits became the case's: {values}.")
    if found.own:
        found.converted.append(f"Other voltage limits were kept as their own for {_named(list(found.own))}.")
    if unusable:
        found.ignored.append(f"The voltage limits of {_named(unusable)} are no range in pu, so the case's apply there.")
    return found


def _named(buses: list[str]) -> str:
    return f"{counted(len(buses), 'bus')} ({listed((bus[:60] for bus in buses), 4)})"
