"""The sentences, tables and map shading of hosting capacity."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from distcore.case.model import Case
from distcore.powerflow.result import flow_of
from distcore.results import palette
from distcore.results.network_map import Shading, graded
from distcore.results.sentences import kilowatts
from distcore.studies.hosting.conditions import (
    step_names,
)
from distcore.studies.hosting.headroom import Breach
from distcore.studies.hosting.result import PHASE_COLUMNS, Hosting, HostingSwitching
from distcore.studies.hosting.wording import (
    breach_words,
    condition_words,
    fitting_percent,
    kind_words,
    limit_words,
    span_words,
    unsearched_note,
)
from distcore.words import counted, named

NEGLIGIBLE_KW = 1.0


def _max_loading(result: Hosting) -> float:
    return flow_of(result.flow).network.limit_share


def firm(result: Hosting) -> Hosting:
    """The same result without its curtailment."""
    if not result.curtailment:
        return result
    return replace(result, buses=result.buses.assign(kw=result.buses["firm_kw"]), curtailment=0)


def curtailed_words(share: float) -> str:
    return f"with {100 * share:g} % of its energy curtailed"


def has_levels(result: Hosting) -> bool:
    return any(demand.name.startswith("Level ") for demand in result.demands)


def basis(result: Hosting) -> str:
    """The demand for which the figures hold, such as "at every load level"."""
    if result.internals.steps and result.flow_model == "unbalanced":
        return f"in the {counted(len(step_names(result.internals.checked)), 'step')} checked"
    if steps := result.internals.steps:
        return curtailed_words(result.curtailment) if result.curtailment else span_words(steps)
    first = result.demands[0]
    if first.name.startswith("Level "):
        return "at every load level"
    levels = " and at every load level" if has_levels(result) else ""
    return f"at {condition_words(first.name)}{levels}"


def shown_buses(result: Hosting) -> pd.DataFrame:
    """The capacities to show.

    Where a limit is already broken, only the check's tolerance is left; that becomes 0 kW.
    """
    buses = result.buses
    if not any(condition.is_broken_today for condition in result.internals.checked):
        return buses
    kw = buses.filter(["kw", *PHASE_COLUMNS])
    return buses.assign(**kw.mask(kw < NEGLIGIBLE_KW, 0.0))


def limited_buses(result: Hosting) -> pd.DataFrame:
    return shown_buses(result)[(result.buses["limit"] != "dark") & (result.buses["kw"] < math.inf)]


def typical_kw(result: Hosting | None) -> float:
    return limited_buses(result)["kw"].median() if result else math.nan


def typical_sentence(result: Hosting) -> str:
    """The firm capacity of the median bus, and that with curtailment."""
    kind = kind_words(result.internals.steps)
    more = "of new demand" if result.is_load else f"of {kind or 'new '}generation"
    more += " on its weakest phase" if "kw_a" in result.buses else ""
    text = f"A typical bus can host {kilowatts(typical_kw(firm(result)))} {more} {basis(firm(result))}"
    if result.curtailment and not math.isnan(typical_kw(result)):
        text += f", or {kilowatts(typical_kw(result))} {basis(result)}"
    return f"{text}."


def headline(result: Hosting) -> str:
    if not result.is_complete and (result.buses["limit"] == "dark").all():
        return "The study was stopped before it had a figure for any supplied bus."
    if (buses := limited_buses(firm(result))).empty:
        unsupplied = int((result.buses["limit"] == "dark").sum())
        nothing = "No demand can be served" if result.is_load else "No generator can feed in"
        unfed = f" {nothing} at {counted(unsupplied, 'bus')} without supply." if unsupplied else ""
        return f"No limit restricts any supplied bus that was studied.{unfed}"
    weakest = buses.loc[buses["kw"].idxmin()]
    limit = limit_words(_max_loading(result), weakest["limit"], weakest["element"])
    itself = f"at {named('bus', weakest.name)}"
    limit = f"{limit.removesuffix(itself)}there" if limit.endswith(itself) else limit
    when = (result.limiting["condition"] if result.internals.steps else _limiting_words(result)).get(weakest.name)
    return (
        f"{typical_sentence(result)} {named('Bus', weakest.name)} can host the least, "
        f"{kilowatts(weakest['kw'])}, "
        f"limited by {limit}{f' ({when})' if when else ''}."
    )


def _limiting_words(result: Hosting) -> dict[str, str]:
    """By bus, the demand and generator state that set its capacity, where `basis` does not already say so."""
    said = None if has_levels(result) or not result.demands else result.demands[0].name
    words = {
        bus: condition_words("" if condition == said else condition, generators)
        for bus, condition, generators in result.limiting[["condition", "generators"]].dropna().itertuples()
    }
    return {bus: when for bus, when in words.items() if when}


def light_demand_sentence(light: Hosting) -> str:
    """The result at light demand, to print beside the one at peak demand."""
    return f"Plan on light demand, when hosting capacity is usually lower. {headline(light)}"


def bus_table(result: Hosting) -> pd.DataFrame:
    buses = shown_buses(firm(result))[result.buses["limit"] != "dark"].sort_values("kw")
    words = [
        limit_words(_max_loading(result), *cells) for cells in buses.filter(["limit", "element", "place"]).to_numpy()
    ]
    capacities = {"new_demand_kw" if result.is_load else "hosting_kw": buses["kw"]}
    if result.curtailment:
        capacities["curtailed_hosting_kw"] = shown_buses(result)["kw"]
    if "kw_a" in buses:
        capacities |= {f"hosting_{name}": buses[name] for name in PHASE_COLUMNS}
    elif "phases" in buses:
        capacities["unit_phases"] = buses["phases"].astype(object).str.upper()
    table = pd.DataFrame(capacities, buses.index).replace(np.inf, np.nan).reset_index().assign(limited_by=words)
    when = _limiting_words(result)
    return table.assign(when=[when.get(bus, "") for bus in buses.index]) if when else table


def light_and_peak_table(light: Hosting, peak: Hosting) -> pd.DataFrame:
    table = bus_table(light).rename(columns={"hosting_kw": "light_hosting_kw"})
    table.insert(1, "peak_hosting_kw", table["bus"].map(peak.buses["kw"].replace(np.inf, np.nan)))
    return table


def shading(result: Hosting) -> Shading:
    buses, limited, when = result.buses, limited_buses(result), _limiting_words(result)
    cause, places = "curtailed for" if result.curtailment else "limited by", buses.get("place", {})
    notes = {
        row.Index: f"Can host {kilowatts(row.kw)}, {cause} "
        + limit_words(_max_loading(result), row.limit, row.element, places.get(row.Index))
        + (f" ({when[row.Index]})" if row.Index in when else "")
        for row in limited.itertuples()
    }
    unlimited = ("No limit", palette.NEUTRAL, list(buses.index[buses["kw"] == math.inf]))
    return Shading("bus", [*graded(limited["kw"], "kW", palette.SEVERITY[::-1]), unlimited], notes)


def switching_sentence(case: Case, best: HostingSwitching, is_load: bool = False) -> str:
    def reach(breach: Breach | None) -> str:
        if breach is None:
            return "any amount"
        return f"{fitting_percent(breach)} % of peak demand, limited by {breach_words(case, breach)}"

    today = f"As switched, and spread in proportion to demand, the network hosts {reach(best.before)}."
    if not best.operations:
        return f"{today} {unsearched_note(case) or 'No switching was found that hosts more.'}"
    return (
        f"{today} After {counted(best.operations, 'operation')} it hosts {reach(best.after)}. That switching also "
        f"holds without the new {'demand' if is_load else 'generation'}. Searched, not proved."
    )
