"""Hosting capacity in sentences, a table and shades."""

from __future__ import annotations

import numpy as np
import pandas as pd

from distcore.studies.dg.headroom import Breach
from distcore.studies.dg.hosting import Hosting, HostingSwitching
from distcore.views import palette
from distcore.views.network_map import Shading, graded
from distcore.views.sentences import duration, kilowatts
from distcore.words import counted, named

_LIMITS = {
    "low_voltage": ("low voltage at", "bus"),
    "high_voltage": ("high voltage at", "bus"),
    "voltage_step": ("the voltage step at", "bus"),
    "line_rating": ("the rating of", "line"),
    "transformer_rating": ("the rating of", "transformer"),
    "substation_capacity": ("the capacity of", "substation"),
    "reverse_flow": ("reverse flow at", "substation"),
    "collapse": ("voltage collapse", ""),
    "dark": ("having no supply", ""),
    "none": ("nothing", ""),
}


def limit_words(limit: str, element: str | None) -> str:
    words, noun = _LIMITS[limit]
    return f"{words} {named(noun, element)}" if noun else words


def limited_buses(result: Hosting) -> pd.DataFrame:
    return result.buses[~result.buses["limit"].isin(["dark", "none"])]


def headline(result: Hosting) -> str:
    if (buses := limited_buses(result)).empty:
        dark = int((result.buses["limit"] == "dark").sum())
        unfed = f" No generator can feed in at {counted(dark, 'bus')} without supply." * bool(dark)
        return f"No limit restricts any supplied bus that was studied.{unfed}"
    weakest = buses.loc[buses["kw"].idxmin()]
    limit, itself = limit_words(weakest["limit"], weakest["element"]), f"at {named('bus', weakest.name)}"
    limit = f"{limit.removesuffix(itself)}there" if limit.endswith(itself) else limit
    return (
        f"A typical bus can host {kilowatts(buses['kw'].median())} more. {named('Bus', weakest.name)} has the least "
        f"room, {kilowatts(weakest['kw'])}, limited by {limit}."
    )


def detail(result: Hosting) -> str:
    count, studied = len(result.flow.buses), len(result.buses)
    stopped = f"Stopped after {studied:,} of {count:,} buses. " if studied < count else ""
    old = " Limits that are already broken may get no worse." if result.flow.violations else ""
    return f"{stopped}For one generator at a time, by AC power flow within 0.1 %; {duration(result.seconds)}.{old}"


def bus_table(result: Hosting) -> pd.DataFrame:
    buses = result.buses[result.buses["limit"] != "dark"].sort_values("kw")
    words = [limit_words(*pair) for pair in zip(buses["limit"], buses["element"], strict=True)]
    return pd.DataFrame(
        {"bus": buses.index, "hosting_kw": buses["kw"].replace(np.inf, np.nan).to_numpy(), "limited_by": words}
    )


def shading(result: Hosting) -> Shading:
    buses, limited = result.buses, limited_buses(result)
    notes = {
        row.Index: f"Can host {kilowatts(row.kw)}, limited by {limit_words(row.limit, row.element)}"
        for row in limited.itertuples()
    }
    unlimited = ("No limit", palette.CLOSED, list(buses.index[buses["limit"] == "none"]))
    return Shading("bus", [*graded(limited["kw"], "kW", palette.SEVERITY[::-1]), unlimited], notes)


def switching_sentence(best: HostingSwitching) -> str:
    def reach(breach: Breach | None) -> str:
        if breach is None:
            return "any amount"
        return f"{breach.penetration:.0f} % of peak demand (limited by {limit_words(breach.limit, breach.element)})"

    today = f"Spread in proportion to demand, the network hosts {reach(best.before)} as switched"
    if not best.operations:
        return f"{today}. No switching was found that hosts more."
    return f"{today}, and {reach(best.after)} after {counted(best.operations, 'operation')}. Searched, not proved."
