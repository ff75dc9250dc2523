"""Finds the units of demand and impedance together: only some give a usual voltage drop and a usual current."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from distcore.case.headers import ColumnChoice
from distcore.case.model import Case
from distcore.case.plausibility import largest_drop_pu
from distcore.case.units import PER_UNIT, header_units, own_unit, units_for
from distcore.io.proposal import bases
from distcore.io.proposal.draft import BUS_TABLES, LINE_TABLES, Candidate, Draft
from distcore.io.proposal.units import (
    DEMANDS,
    IMPEDANCE,
    UnitGap,
    closeness,
    find_units_by_size,
    has_other_unit,
    is_joint,
    of_kind,
    unit_gaps,
)
from distcore.io.reading import Reading
from distcore.words import listed

# How likely each unit is before the values are seen.
_POWER_PRIORS = {"kW": 0.0, "MW": 0.0, "W": -2.0, PER_UNIT: -1.0}
_IMPEDANCE_PRIORS = {"Ω": 0.0, "mΩ": -3.5, PER_UNIT: -1.5, "Ω/km": 0.0}
_TRIAL_KV, _TRIAL_BASE_KVA = 11.0, 1000.0
_USUAL_DROP_PU, _USUAL_CURRENT_A = 0.05, 200


class _Units(NamedTuple):
    power: str
    impedance: str
    drop_pu: float
    demand_kw: float


def with_trial_values(draft: Draft) -> Reading:
    """The reading with the schema's units, and any voltage and bases, wherever those are still open."""
    choices = dict(draft.reading.choices)
    for gap in unit_gaps(draft):
        name = gap.column.sheet.name
        choices[name] = choices[name].with_column(gap.column.place, gap.name, own_unit(gap.name))
    trial: dict[str, Any] = {"base_kva": _TRIAL_BASE_KVA, "frequency_hz": 50} | (
        {} if bases.has_kv(draft) else {"kv": _TRIAL_KV}
    )
    supplied = replace(draft.supplied, **{name: v for name, v in trial.items() if not bases.stated(draft, name)})
    return replace(draft.reading, choices=choices, supplied=supplied)


def find_units_by_voltage_drop(draft: Draft) -> None:
    gaps = [gap for gap in unit_gaps(draft) if is_joint(draft, gap) and not has_other_unit(draft, gap)]
    if gaps and not any(question.field == "source" for question in draft.questions):
        if case := draft.trial_case(with_trial_values(draft)):
            _take_best_units(draft, gaps, case)
        else:
            draft.ask(gaps[0].issue)
    find_units_by_size(draft, is_last=True)


def _take_best_units(draft: Draft, gaps: Sequence[UnitGap], case: Case) -> None:
    labels = listed(dict.fromkeys(str(gap.column) for gap in gaps))
    question = replace(gaps[0].issue, problem=f"The units of {labels} cannot be told from their values.")
    candidates = list(_candidates(draft, gaps, case))
    if not bases.has_kv(draft) and not (candidates and max(candidates).value.impedance == PER_UNIT):
        best = None  # the voltage is asked first, since the drop depends on it
    else:
        best = draft.choose(candidates, question)
    if not best:
        draft.note_gaps(gap.issue for gap in gaps if gap.column.header)
        return
    parts = []
    for gap in gaps:
        unit, name = (best.value.impedance, gap.name) if gap.name in IMPEDANCE else (best.value.power, gap.name)
        name += "_per_km" if unit == "Ω/km" else ""
        unit = of_kind(unit, name) or own_unit(name)
        draft.match(gap.column, name, unit)
        parts.append((gap, f"{gap.column} is in {unit}"))
    reason = "other units would give an unlikely voltage drop or current"
    if bases.stated(draft, "base_kva") or PER_UNIT not in best.value:
        reason = f"that gives {best.value.demand_kw:,.0f} kW of demand and a voltage drop near {best.value.drop_pu:.1%}"
    if best.value.impedance == "Ω" and any(each.value.impedance == PER_UNIT and each.score > 0 for each in candidates):
        reason += "; impedances in per unit would be plausible too, and need their base power"
    for sheet, own in itertools.groupby(parts, lambda part: part[0].column.sheet):
        own_gaps, sentences = zip(*own, strict=True)
        draft.note_gaps(gap.issue for gap in own_gaps if gap.column.header)
        draft.guess_in(sheet, own_gaps[0].issue, listed(sentences), reason)


def _stated_unit(draft: Draft, tables: Sequence[str], names: Sequence[str]) -> str:
    choices: list[ColumnChoice | None] = [draft[c.sheet].columns[c.place] for c in draft.matched(tables, *names)]
    return PER_UNIT if any(choice and choice.unit == PER_UNIT for choice in choices) else ""


def _candidates(draft: Draft, gaps: Sequence[UnitGap], case: Case) -> Iterator[Candidate[_Units]]:
    """Scale the trial case's drop and demand to each pair of units. Pairs that give the same network count once."""
    buses, base_kva = case.table("buses"), bases.stated(draft, "base_kva")
    trial_kv, trial_base_kva = float(buses["kv"].median()), base_kva or _TRIAL_BASE_KVA
    trial_drop_pu, trial_kw = largest_drop_pu(case), float(buses["p_kw"].abs().sum())
    power_gaps, impedance_gaps = ([gap for gap in gaps if (gap.name in IMPEDANCE) == is_z] for is_z in (False, True))
    known_power = _stated_unit(draft, (*BUS_TABLES, "lines"), DEMANDS) or "kW"
    known_impedance = _stated_unit(draft, LINE_TABLES, IMPEDANCE) or "Ω"
    powers = _priors(_POWER_PRIORS, power_gaps, base_kva) if power_gaps else {known_power: 0.0}
    impedances = _priors(_IMPEDANCE_PRIORS, impedance_gaps, base_kva) if impedance_gaps else {known_impedance: 0.0}
    length_km = _weigh_lengths(case, impedances)

    def kw(unit: str, base: float) -> float:
        return base if unit == PER_UNIT else units_for("p_kw")[unit]

    def per_kw(unit: str, kv: float, base: float) -> float:
        ohm = length_km if unit == "Ω/km" else units_for("r_ohm").get(unit, 1)
        return 1 / base if unit == PER_UNIT else ohm / (1000 * kv**2)

    trial = kw("kW" if power_gaps else known_power, trial_base_kva)
    trial_per_kw = per_kw("Ω" if impedance_gaps else known_impedance, trial_kv, trial_base_kva)
    voltages = {trial_kv: 0.0} if bases.has_kv(draft) else {_TRIAL_KV: 0.0, 0.4: -1.5}
    found: dict[object, Candidate[_Units]] = {}
    for power, impedance, kv, base in itertools.product(
        powers, impedances, voltages, [base_kva] if base_kva else [1e3, 1e4, 1e5]
    ):
        scale = kw(power, base) / trial
        drop_pu = trial_drop_pu * scale * per_kw(impedance, kv, base) / trial_per_kw
        score = 4 + powers[power] + impedances[impedance] + voltages[kv]
        score += closeness(drop_pu, _USUAL_DROP_PU, 0.6 if drop_pu < _USUAL_DROP_PU else 0.3)
        score += closeness(trial_kw * scale / (math.sqrt(3) * kv), _USUAL_CURRENT_A, 0.8)
        said = [
            f"{what} in {unit}"
            for what, unit, own in (("demand", power, power_gaps), ("impedances", impedance, impedance_gaps))
            if own
        ]
        candidate = Candidate(score, _Units(power, impedance, drop_pu, trial_kw * scale), " with ".join(said))
        key = (kw(power, base), impedance) if base_kva else (power.replace(PER_UNIT, "MW"), impedance)
        found[key] = max(found.get(key, candidate), candidate)
    return iter(found.values())


def _priors(priors: dict[str, float], gaps: Sequence[UnitGap], base_kva: float | None) -> dict[str, float]:
    """A base power is given only where something is in per unit, most likely the impedances."""
    allowed = {unit: prior for unit, prior in priors.items() if unit != PER_UNIT or unit in header_units(gaps[0].name)}
    return allowed | ({PER_UNIT: 2.5} if base_kva and priors is _IMPEDANCE_PRIORS else {})


def _weigh_lengths(case: Case, priors: dict[str, float]) -> float:
    """The median length. Ohms per km vary less than the lengths do; ohms of whole lines go with them."""
    lines = case.table("lines").query("length_km > 0 and r_ohm > 0")
    if lines.empty or "Ω/km" not in priors:
        priors.pop("Ω/km", None)
        return 1.0
    as_given, divided = (float(np.log(lines["r_ohm"] / length).std(ddof=0)) for length in (1, lines["length_km"]))
    priors["Ω/km"] += float(np.clip(6 * (divided - as_given), -3, 3))
    return float(lines["length_km"].median())
