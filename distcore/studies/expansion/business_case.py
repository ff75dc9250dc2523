"""The business case of a plan, in sentences, tables and a chart."""

from __future__ import annotations

import pandas as pd
import plotly.graph_objects as go

from distcore.case.forecast import year_name
from distcore.results import palette
from distcore.results.charts import xy_chart
from distcore.results.network_map import escape_html
from distcore.results.sentences import energy, kilowatts, money
from distcore.studies.expansion.needs import COLLAPSE, NO_SUPPLY
from distcore.studies.expansion.presentation import currency_of
from distcore.studies.expansion.result import Expansion, interruption_cost, plan_behind, rated_reliability
from distcore.words import capitalized, counted, listed

NOTHING_BUILT, REASONS, BY_YEAR = "If nothing is built", "Why each is needed", "Spending by year"
_PROBLEMS = {  # what breaks, and what is counted
    NO_SUPPLY: ("Demand without supply", "bus"),
    COLLAPSE: ("Voltage collapse", ""),
    "low_voltage": ("Low voltage", "bus"),
    "high_voltage": ("High voltage", "bus"),
    "line_rating": ("Line loading", "line"),
    "transformer_rating": ("Transformer loading", "transformer"),
    "substation_capacity": ("Substation loading", "substation"),
}
_SPENDING = {
    "investment": "Investment",
    "losses_cost": "Losses",
    "running_cost": "Substation running",
    "upkeep": "Upkeep",
    "renewal": "Renewal",
}


def _year_words(year: float) -> str:
    return f"{year:.0f}" if year >= 1900 else f"year {year:.0f}"


def need_sentence(result: Expansion) -> str:
    breaches, problem = result.if_nothing_is_built, plan_behind(result).problem
    last = _year_words(year_name(problem.case, problem.years.sum()))
    if breaches.empty:
        return f"If nothing is built or switched, the network keeps its limits in normal operation through {last}."
    first, limits = breaches.iloc[0], breaches[~breaches["kind"].isin([NO_SUPPLY, COLLAPSE])]
    unsupplied = (breaches["kind"] == NO_SUPPLY).sum()
    totals = [f"{counted(len(limits), 'limit')} will have broken"] * (len(limits) > 0)
    totals += [f"{counted(unsupplied, 'bus')} will be without supply"] * int(unsupplied > 0)
    later = f" By {last}, {listed(totals)}." if len(breaches) > 1 else ""
    return f"If nothing is built or switched, then in {_year_words(first['year'])} {first['description']}.{later}"


def breach_table(result: Expansion) -> pd.DataFrame:
    """A row for each year and kind of limit, with the elements at which it first breaks then."""
    rows = []
    for (year, kind), own in result.if_nothing_is_built.groupby(["year", "kind"], sort=False):
        problem, noun = _PROBLEMS[kind]
        where = f"{counted(len(own), noun)}: " * (len(own) > 1) + listed(own["element"], 3)
        worst = own["description"].iloc[0]
        worst = f"{kilowatts(own['value'].abs().sum())} in all" if kind == NO_SUPPLY else capitalized(worst)
        rows.append((str(year), problem, where, worst))
    return pd.DataFrame(rows, columns=["year", "problem", "first_broken_at", "worst"])


def reason_table(result: Expansion) -> pd.DataFrame:
    found = result.reasons
    table = {
        "stage": found["stage"],
        "what": [
            f"{work.capitalize()}: {element}" for work, element in zip(found["work"], found["element"], strict=True)
        ],
        "needed_from_year": ["" if pd.isna(year) else f"{year:.0f}" for year in found["needed_from"]],
        "why": found["reason"],
    }
    return pd.DataFrame(table)


def year_table(result: Expansion) -> pd.DataFrame:
    years = result.years.rename(columns={"demand_kw": "p_kw"}).astype({"year": str})
    optional = "running_cost", "upkeep", "renewal", "residual_value"
    return years.drop(columns=[name for name in optional if not years[name].any()])


def losses_sentence(result: Expansion) -> str:
    years = result.years
    return (
        f"The plan's losses are {energy(years['losses_kwh'].sum())} in all, and {energy(years['losses_kwh'].iloc[-1])} "
        "in the last year."
    )


def reliability_sentence(result: Expansion, price_per_kwh: float | None) -> str:
    rated, currency = rated_reliability(result), currency_of(result)
    if (last_kwh := rated.ens_kwh.get(result.stages.index[-1])) is None:
        return "Its energy not supplied was not rated in the time."
    today = f", against {energy(rated.ens_kwh[''])} today" if "" in rated.ens_kwh else ""
    basis = ", at assumed failure data" * any(words.startswith("Assumed") for words in rated.assumed)
    sentence = f"Faults leave {energy(last_kwh)} a year unsupplied in the last stage{today}{basis}."
    if price_per_kwh is None:
        return sentence
    total = interruption_cost(result, price_per_kwh)
    whole_plan = "" if total is None else f", and {money(total, currency)} over the plan in today's money"
    worth = f"That costs customers {money(last_kwh * price_per_kwh, currency)} a year{whole_plan}"
    return f"{sentence} {worth}, which is not part of the plan's cost."


def captions(result: Expansion, price_per_kwh: float | None) -> dict[str, str]:
    currency = currency_of(result)
    return {
        REASONS: "Each reason comes from AC power flows of the plan without that one investment, in the plan's, the "
        "previous stage's and today's switching. Demand that is cut off is fed over the best open lines.",
        NOTHING_BUILT: "Today's network in today's switch state, under each year's demand. Each limit is listed in the "
        "first year in which it breaks.",
        BY_YEAR: f"In {currency}, as paid: investment at the start of its stage, and the rest at the end of each year. "
        f"{losses_sentence(result)} {reliability_sentence(result, price_per_kwh)}",
    }


def yearly_chart(result: Expansion) -> go.Figure:
    years = result.years.groupby("year").sum(numeric_only=True)  # a stage may end within a year
    traces = [
        {"type": "bar", "name": label, "x": list(map(str, years.index)), "y": years[name].tolist()}
        | {"marker": {"color": colour}, "yhoverformat": ",.0f"}
        for (name, label), colour in zip(_SPENDING.items(), palette.FEEDERS, strict=False)
        if years[name].any()
    ]
    axis, title = {"title": {"text": "Year"}, "type": "category"}, f"Spending ({escape_html(currency_of(result))})"
    return xy_chart(traces, "", title, 340, xaxis=axis, hovermode="x unified", showlegend=True, barmode="stack")
