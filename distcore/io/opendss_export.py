"""Writes any case as one OpenDSS script, with the same model that the unbalanced flow solves."""

from __future__ import annotations

import numpy as np

from distcore.arrays import Array
from distcore.case.model import Case, cached_per_case
from distcore.case.phases import is_three_phase
from distcore.case.profiles import profile_issues
from distcore.errors import InputError, NoAnswerError
from distcore.network.building import network_of
from distcore.network.year import year_of
from distcore.opendss.editing import case_model, own_shape
from distcore.opendss.from_tables import free_name, model_assumptions
from distcore.opendss.model import Element, Model, commands
from distcore.powerflow.control_states import OUT_OF_RANGE, REGULATING
from distcore.powerflow.result import PowerFlow, power_flow
from distcore.powerflow.settled_case import settled_case
from distcore.words import counted

_MOST_SHAPE_VALUES = 5_000_000


@cached_per_case
def script_and_notes(case: Case) -> tuple[str, list[str]]:
    if not len(network_of(case).source_bus):
        raise InputError.of("An OpenDSS circuit needs a source.", "Add an existing substation.", "substations")
    notes: list[str] = []
    try:
        flow: PowerFlow | None = power_flow(case)
    except NoAnswerError as error:
        flow, result = None, str(error)
    if flow:
        result = (
            f"Its {flow.flow_model} flow loses {flow.losses_kw:.3f} kW, and falls to {flow.lowest_voltage_pu:.4f} pu."
        )
    written = case if is_three_phase(case) else _with_settled_controls(case, flow, notes)
    made = case_model(written)
    model = _with_shapes(written, _as_solved(case) if is_three_phase(case) else made.model, notes)
    notes += model_assumptions(written, made.remade)
    if count := int((case.table("lines")["status"] == "candidate").sum()):
        notes.append(f"Left out, since they are not built: {counted(count, 'candidate line')}.")
    if renamed := sum(bus.lower() != name for bus, name in made.bus_names.items()):
        notes.append(f"The ids of {counted(renamed, 'bus')} were changed to names that OpenDSS allows.")
    notes.append("The script holds the circuit only, without voltage limits, failure rates, costs or stages.")
    buses = case.table("buses")
    places = buses[["bus", *(["lon", "lat"] if buses["lon"].notna().any() else ["x", "y"])]].dropna().to_numpy()
    lines = [
        *(
            f"! {''.join(c if c.isprintable() else ' ' for c in text)}"
            for text in (f"Written by distcore: {case.name}", result, *notes)
        ),
        *commands(model),
        *(
            f"setbusxy bus={name} x={x:.12g} y={y:.12g}"
            for bus, x, y in places
            if (name := made.bus_names[bus]) in model.base_kv
        ),
        "solve",
    ]
    return "\n".join(lines) + "\n", notes


def _as_solved(case: Case) -> Model:
    from distcore.powerflow.unbalanced import solver_of  # a balanced case never loads the engine

    return solver_of(case).model_today()


def _with_settled_controls(case: Case, flow: PowerFlow | None, notes: list[str]) -> Case:
    """OpenDSS has other rules for controls, so they start where they settle here. Any that it might move is fixed."""
    if (settled := settled_case(case)) is case:
        return case
    controls, units = flow.controls if flow else None, case.table("transformers")
    changers = () if controls is None else controls.query("control == 'tap changer'")["state"]
    at_rest = bool(len(changers)) and set(changers) <= {REGULATING, OUT_OF_RANGE} and not units["bidirectional"].any()
    fixed = "switched banks and generators" if at_rest else "taps, switched banks and generators"
    notes.append(f"The voltage controls of {fixed} are written as the fixed values at which they settle.")
    if not at_rest:
        return settled
    return settled.with_tables(transformers=settled.given("transformers").assign(v_set_pu=units["v_set_pu"]))


def _with_shapes(case: Case, model: Model, notes: list[str]) -> Model:
    """With the profiles as yearly load shapes: one for each mix of them that a load or a generator follows."""
    if profile_issues(case):
        return model
    network, own = network_of(case), case_model(case).own_profiles
    year, taken = year_of(case, network), {shape.name for shape in model.of_kind("loadshape")}
    places, unit = {name.lower(): place for place, name in enumerate(year.names)}, np.eye(len(year.names))
    tables = {"buses": (network.bus_ids, year.load), "generators": (network.unit_ids, year.unit_output)}
    shapes: dict[bytes, tuple[str, Array]] = {}
    followers = []
    for element in model.of_kind("load", "generator", "pvsystem"):
        if not element.row or element.row[0] not in tables:
            continue
        if element.row in own:
            shares = unit[own_shape(element, places)]
        else:
            ids, weights = tables[element.row[0]]
            shares = _shares(weights[:, ids.get_loc(element.row[1])])
        if shares[:, 1:].any() or element.get("yearly"):
            is_plain = (shares == shares[0]).all() and np.count_nonzero(shares[0]) == 1
            title = year.names[shares[0].argmax()] or "constant" if is_plain else "mix"
            if (key := shares.round(9).tobytes()) not in shapes:
                shapes[key] = (
                    title if title in taken else free_name(title, {*taken, *(name for name, _ in shapes.values())}),
                    shares,
                )
            followers.append(
                element if element.get("yearly") == shapes[key][0] else element.edited(yearly=shapes[key][0])
            )
    if len(shapes) * len(year) > _MOST_SHAPE_VALUES:
        notes.append(f"The profiles are left out, since they have more than {_MOST_SHAPE_VALUES:,} values.")
        return model
    for name, shares in shapes.values():
        kw, kvar = (" ".join(f"{value:.6g}" for value in year.values @ each) for each in shares)
        values = {"npts": len(year), "interval": year.step_h, "mult": kw} | ({} if kvar == kw else {"qmult": kvar})
        followers.append(Element.of("loadshape", name, **values))
    notes += [year.assumed_note.replace("These figures", "The load shapes")] if year.assumed else []
    return model.with_elements(followers)


def _shares(weights: Array) -> Array:
    """Of kW and of kvar, by profile."""
    kw = weights.real / weights.real.sum() if weights.real.sum() else np.eye(len(weights))[0]
    return np.array([kw, weights.imag / weights.imag.sum() if weights.imag.sum() else kw])
