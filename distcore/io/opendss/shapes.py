"""Turns the load shapes into the case's profiles. The model keeps only their names."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from distcore.arrays import Array
from distcore.case.profile_table import CONSTANT, TIME, Profiles, checked_profiles, spelled_duration
from distcore.case.size_limits import MAX_PROFILE_VALUES, require_at_most
from distcore.errors import InputError
from distcore.opendss.language import Refusal, is_yes
from distcore.opendss.model import KVAR, Element, Model
from distcore.opendss.syntax import number
from distcore.words import counted, counted_names, quoted

_USES = ("yearly", "daily", "duty")  # in the order of preference
_INTERVALS_S = {"interval": 3600, "minterval": 60, "sinterval": 1}
_MOST_STEPS = 1_100_000


@dataclass(frozen=True)
class _Shape:
    seconds: Array  # at which each value is reached
    step_s: float  # 0 if the values are at uneven times
    columns: dict[str, Array]  # by the ending of the profile's name
    actual: dict[str, float]  # the peak kw and kvar, if the values were powers

    def sampled(self, values: Array, step_s: int, steps: int) -> Array:
        """A shape repeats when it ends, as in OpenDSS."""
        if self.step_s:
            return values[(np.arange(steps) * step_s / self.step_s + 1e-9).astype(np.int64) % len(values)]
        return np.interp((np.arange(1, steps + 1) * step_s - 1e-6) % self.seconds[-1], self.seconds, values)


def take_shapes(model: Model, notes: list[str], ignored: list[str]) -> tuple[Model, Profiles | None]:
    shapes: dict[str, _Shape] = {}
    elements, built_in = [], []
    for element in (element for element in model.elements if element.kind != "loadshape"):
        name = next((given for use in _USES if (given := element.get(use)) not in ("", "none")), "")
        if name and (defined := model.by_label.get(f"loadshape.{name}")):
            name = f"{name}_shape" if name in (TIME, CONSTANT) else name
            shapes[name] = shapes.get(name) or _shape(defined)
        elif name == "default":
            built_in.append(element.label)
        elif name:
            problem = f"{element.origin}: {element.label} follows the load shape {quoted(name)}, which is not defined."
            raise InputError.of(problem, "Define it, or correct the name.")
        elements.append((element, name))
    if built_in:
        ignored.append(f"The engine's default load shape is not modelled: {counted_names(built_in, 'element')}.")
    varying = shapes if any(len(shape.seconds) > 1 for shape in shapes.values()) else {}
    kept = [Element.of("loadshape", name, npts=1, interval=1, mult=1) for name in varying]
    for element, name in elements:
        if name:
            element = _without_shapes(element)
            if name in shapes and element.kind in ("load", "generator"):
                element = _at_peak(element, shapes[name].actual)
            if name in varying and not element.get("status").startswith("f"):
                element = element.edited(yearly=name)
        kept.append(element)
    if actual := [name for name, shape in shapes.items() if shape.actual]:
        notes.append(f"Loads on a shape of actual kW have its peak as their demand: {counted_names(actual, 'shape')}.")
    return replace(model, elements=tuple(kept)), _profiles(varying, notes) if varying else None


def _at_peak(element: Element, actual: dict[str, float]) -> Element:
    """Where a shape gives only kW, OpenDSS keeps a load's power factor but not its kvar."""
    reactive = [name for name, _ in element.properties if name in ("pf", "kvar")]
    if actual and element.kind == "load" and reactive[-1:] == ["kvar"]:
        actual = actual | {"kvar": actual.get("kvar", 0)}
    return element.edited(**actual)


def _without_shapes(element: Element) -> Element:
    keeps = [name not in _USES for name, _ in element.properties]
    properties = tuple(pair for pair, keep in zip(element.properties, keeps, strict=True) if keep)
    breaks = {sum(keeps[:place]) for place in element.breaks} - {0, len(properties)}
    return replace(element, properties=properties, breaks=tuple(sorted(breaks)))


def _shape(element: Element) -> _Shape:
    step_s, arrays = 3600.0, dict[str, Array]()
    try:
        count = int(number(element.get("npts", "0"))) or None
        for name, value in element.properties:
            if name in _INTERVALS_S:
                step_s = number(value) * _INTERVALS_S[name]
            elif name in ("mult", "pmult", "qmult", "hour"):
                arrays[name.removeprefix("p")] = np.array([number(word) for word in value.split()[:count]])
            elif name == "action":
                for array, base in (("mult", "pbase"), ("qmult", "qbase")):
                    if array in arrays:
                        arrays[array] /= number(element.get(base, "0")) or np.abs(arrays[array]).max() or 1
        if "mult" not in arrays or len({len(array) for array in arrays.values()}) > 1:
            raise Refusal("It has no values, or its lists differ in length.")
        seconds = step_s * np.arange(1, len(arrays["mult"]) + 1) if step_s else arrays.get("hour", np.zeros(1)) * 3600
        if not 0 < seconds[-1] < 1e10 or (np.diff(seconds) <= 0).any():
            raise Refusal("Its times do not rise.", "Give an interval above 0, or rising hours.")
    except Refusal as refusal:
        raise InputError.of(f"{element.origin}: {element.label}: {refusal.problem}", refusal.remedy) from None
    columns, actual = {"": arrays["mult"]} | ({KVAR: arrays["qmult"]} if "qmult" in arrays else {}), {}
    last = next((pair for pair in reversed(element.properties) if pair[0] in ("useactual", "action")), ("", ""))
    if is_yes(last[1]):
        for ending, values in columns.items():
            actual["kvar" if ending else "kw"] = peak = float(values[np.abs(values).argmax()])
            columns[ending] = values / (peak or 1)
    return _Shape(seconds, step_s, columns, actual)


def _profiles(shapes: dict[str, _Shape], notes: list[str]) -> Profiles:
    """All shapes in the finest step that they share, for as long as the longest lasts."""
    varying = [shape for shape in shapes.values() if len(shape.seconds) > 1]
    steps_s = [shape.step_s or np.diff(shape.seconds).min() for shape in varying]
    step_s = max(60, math.gcd(*map(round, steps_s)))
    steps = max(2, round(max(shape.seconds[-1] for shape in varying) / step_s))
    columns = {name + end: (shape, values) for name, shape in shapes.items() for end, values in shape.columns.items()}
    require_at_most(steps, _MOST_STEPS, "The longest load shape", "steps")
    require_at_most(steps * len(columns), MAX_PROFILE_VALUES, "The table of load shapes", "values")
    values = np.column_stack([shape.sampled(own, step_s, steps) for shape, own in columns.values()])
    profiles = checked_profiles(np.arange(steps) * float(step_s), False, list(columns), values, np.arange(steps) + 1)
    note = f"{counted(len(shapes), 'load shape')} became profiles of {profiles.span}, "
    note += f"in steps of {spelled_duration(step_s)}."
    if len({round(shape.seconds[-1]) for shape in varying}) > 1:
        note += " The shorter ones repeat."
    notes.append(note + (" Values between these steps are left out." if min(steps_s) < 59 else ""))
    return profiles


def coincidence_notes(buses: pd.DataFrame, profiles: Profiles | None) -> list[str]:
    """Warn if the stated kW, which a plain power flow uses, are far from the peak that the shapes give."""
    if not profiles or (stated_kw := buses["p_kw"].sum()) <= 0:
        return []
    places, weights, constant_kw = {name: i for i, name in enumerate(profiles.names)}, np.zeros(len(profiles.names)), 0
    for text, kw in buses.groupby("profile")["p_kw"].sum().items():
        for name, _, share in (part.partition("=") for part in text.split("|")):
            if name in places:
                weights[places[name]] += kw * float(share or 1)
            else:
                constant_kw += kw * float(share or 1)
    if 0.8 < (peak_kw := (profiles.values @ weights).max() + constant_kw) / stated_kw < 1.25:
        return []
    return [
        f"The loads state {stated_kw:,.0f} kW, but with their shapes they peak at {peak_kw:,.0f} kW together. A study "
        "without profiles uses the stated kW, as a snapshot in OpenDSS does."
    ]
