"""The key figures of a reconfiguration, today and after the switching."""

from __future__ import annotations

import functools

from distcore.case.model import Case
from distcore.results.sentences import (
    Figure,
    energy,
    kilowatts,
    money,
    per_unit,
    percent,
    whole,
)
from distcore.studies.reconfiguration.result import (
    LEAST_CHANGE_KW,
    Reconfiguration,
    YearFigures,
    year_behind,
)
from distcore.studies.reconfiguration.wording import (
    is_year_balanced,
    loss_cost,
    output_change_words,
    period,
)


def key_figures(case: Case, result: Reconfiguration) -> list[Figure]:
    before, after, before_kw = result.before, result.after, result.losses_before_kw
    if year := year_behind(result):
        return _year_figures(result, year, _cost_figure(case, result))
    figures = [
        Figure("Mean losses" if len(result.levels) > 1 else "Losses", before_kw, result.losses_kw, kilowatts),
        _cost_figure(case, result),
        _lowest_voltage(before.lowest_voltage_pu if before else None, after.lowest_voltage_pu),
    ]
    if result.curtailed_kw >= LEAST_CHANGE_KW:
        figures.append(Figure.plain("Active output curtailed", result.curtailed_kw, kilowatts))
    if after.highest_loading is not None:
        loading_today = before.highest_loading if before else None
        return [*figures, Figure("Highest loading", loading_today, after.highest_loading, percent)]
    amperes = [float(f.lines["current_a"].to_numpy().max(initial=0)) if f else None for f in (before, after)]
    return [*figures, Figure("Highest current (no ratings given)", amperes[0], amperes[1], "{:,.0f} A".format)]


def _cost_figure(case: Case, result: Reconfiguration) -> Figure:
    priced_kw = result.losses_before_kw, result.losses_at_todays_output_kw
    before, after = (None if kw is None else loss_cost(case, result, kw) for kw in priced_kw)
    label = "Yearly cost of losses" if period(result) == "a year" else f"Cost of losses {period(result)}"
    label += " at today's output" if output_change_words(result) else ""
    return Figure(label, before, after, functools.partial(money, currency=case.settings.currency))


def _lowest_voltage(before_pu: float | None, after_pu: float | None) -> Figure:
    return Figure("Lowest voltage", before_pu, after_pu, per_unit, lower_is_better=False)


def _year_figures(result: Reconfiguration, year: YearFigures, cost: Figure) -> list[Figure]:
    """Each is the sum or the worst over all steps."""
    before, after = year.before, year.after
    before_kwh = before.losses_kw * result.loss_hours if before else None
    if is_year_balanced(result):
        levels = result.levels
        loading = max(levels["highest_loading"].dropna(), default=None)
        return [
            Figure(f"Losses {period(result)}, balanced", before_kwh, result.losses_kwh, energy),
            cost._replace(label=f"{cost.label}, balanced"),
            Figure.plain("Lowest voltage, by phase", levels["lowest_voltage_pu"].min(), per_unit, False),
            Figure.plain("Highest loading, by phase", loading, percent),
        ]
    label = "Yearly losses" if year.year.is_year else f"Losses {period(result)}"
    figures = [
        Figure(label, before_kwh, result.losses_kwh, energy),
        cost,
        _lowest_voltage(before.lowest_voltage_pu if before else None, after.lowest_voltage_pu),
        Figure("Highest loading", before.highest_loading if before else None, after.highest_loading or None, percent),
    ]
    if result.curtailed_kw >= LEAST_CHANGE_KW:
        figures.append(Figure.plain("Energy curtailed", result.curtailed_kw * result.loss_hours, energy))
    hours_today = before.violation_hours if before else None
    if after.violation_hours or hours_today:
        figures.append(Figure("Hours outside limits", hours_today, after.violation_hours, whole))
    return figures
