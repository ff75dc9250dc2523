"""The equipment that an option puts into the network: a transformer, a voltage regulator or a capacitor bank.

Each is an ordinary branch of the case, which is in service exactly while its option is owned. A transformer runs beside
one of its substation. A bank has a bus of its own behind an ideal link. A regulator stands between the end of a line
and that line's bus, where an ideal bypass takes its place until it is bought.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from distcore.arrays import Array
from distcore.case.branches import branches_of
from distcore.case.model import Case
from distcore.case.phases import is_three_phase
from distcore.errors import ValidationIssue
from distcore.studies.substation_units import substation_transformers
from distcore.words import quoted, unique_name

TRANSFORMER, REGULATOR, CAPACITOR = "transformer", "regulator", "capacitor"
# A step voltage regulator of ±10 % in 32 steps. Its impedance is on the power that passes through it.
_REGULATOR = {"vk_percent": 0.5, "vkr_percent": 0.1, "tap_side": "lv", "tap_step_percent": 0.625}
_REGULATOR |= {"tap_min_percent": -10, "tap_max_percent": 10}
_BANK_BAND_PU = 0.04
_LINK = {"r_ohm": 0.0, "x_ohm": 0.0, "switchable": "no", "options": "none"}

Row = dict[str, Any]


class Equipment(NamedTuple):
    kind: str
    bus: str  # where it stands
    branch: str  # its id, and that of its own bus if it has one
    cells: Row  # of its transformer, or of a bank's bus
    line: str = ""  # the one that a regulator follows
    bypass: str = ""


def equipment_of(case: Case) -> list[Equipment | None]:
    """By row of substation_options, and then of voltage_options. None if an option puts nothing into the network."""
    taken = {*case.table("buses")["bus"], *branches_of(case)["line"]}
    units, found = case.given("transformers"), list[Equipment | None]()
    for offer, model in zip(case.table("substation_options").itertuples(), _models(case), strict=True):
        if model is None:
            found.append(None)
            continue
        cells = units.loc[model].to_dict() | {"rating_kva": offer.added_kva, "switchable": "no"}
        cells["iron_kw"] = cells.get("iron_kw", 0) * offer.added_kva / units["rating_kva"][model]
        found.append(Equipment(TRANSFORMER, offer.bus, unique_name(f"{offer.option} at {offer.bus}", taken), cells))
    for offer in case.table("voltage_options").itertuples():
        if is_three_phase(case):
            found.append(None)
        elif offer.kind == REGULATOR:
            cells = _REGULATOR | {"rating_kva": offer.rating_kva, "v_set_pu": offer.v_set_pu}
            names = unique_name(offer.option, taken), unique_name(f"Bypass of {offer.option}", taken)
            found.append(Equipment(REGULATOR, offer.bus, names[0], cells, offer.line, names[1]))
        else:
            switched = {"switched_kvar": offer.size_kvar, "switched_steps_on": 1, "v_off_pu": offer.v_off_pu}
            switched["v_on_pu"] = max(offer.v_off_pu - _BANK_BAND_PU, 0.5)
            cells = {"shunt_kvar": offer.size_kvar} if np.isnan(offer.v_off_pu) else switched
            found.append(Equipment(CAPACITOR, offer.bus, unique_name(offer.option, taken), cells))
    return found


def _models(case: Case) -> Iterator[int | None]:
    """By substation option: the row of the transformer beside which it adds one like it, if it adds one.

    The transformers that the case lists for a candidate site are those of one option, which so adds no other.
    """
    offers = case.table("substation_options")
    own, listed = substation_transformers(case) if len(offers) else {}, site_options(case)
    for offer in offers.itertuples():
        rows = own.get(offer.bus, {}) if offer.added_kva > 0 and listed.get(offer.bus) != offer.option else {}
        yield rows.get(offer.beside, next(iter(rows.values()), None))


def site_options(case: Case) -> dict[str, str]:
    """By candidate site with transformers: the first option that can build it and that they are large enough for."""
    offers, found = case.table("substation_options"), dict[str, str]()
    offers = offers[offers["bus"].isin(case.table("substations").query("status == 'candidate'")["bus"])]
    own, rating = substation_transformers(case) if len(offers) else {}, case.table("transformers")["rating_kva"]
    for offer in first_offers(offers):
        if offer.added_kva <= rating[list(own.get(offer.bus, {}).values())].sum():
            found.setdefault(offer.bus, offer.option)
    return found


def first_offers(offers: pd.DataFrame) -> Iterator[Any]:
    """The rows of substation_options that add capacity, and require none that does."""
    row_of = {(offer.bus, offer.option): offer for offer in offers.itertuples()}
    for offer in row_of.values():
        earlier = row_of.get((offer.bus, offer.requires))
        while earlier and not earlier.added_kva:
            earlier = row_of.get((offer.bus, earlier.requires))
        if offer.added_kva > 0 and not earlier:
            yield offer


def with_equipment(case: Case, equipment: Sequence[Equipment | None], in_service: bool) -> Case:
    """With this equipment. If it is not `in_service`, it is open and each regulator is bypassed."""
    if not any(equipment):
        return case
    buses, lines = case.given("buses"), case.given("lines")
    like = buses.set_index("bus").filter(["kv", "x", "y", "lon", "lat", "vmin_pu", "vmax_pu"])
    added: dict[str, list[Row]] = {"buses": [], "lines": [], "transformers": []}
    status, beyond = {"status": "closed" if in_service else "open"}, dict[tuple[str, str], str]()
    for kind, bus, name, cells, line, bypass in filter(None, equipment):
        if kind == TRANSFORMER:
            added["transformers"].append(cells | {"transformer": name} | status)
            continue
        added["buses"].append({"bus": name, **like.loc[bus]} | (cells if kind == CAPACITOR else {}))
        if kind == CAPACITOR:
            added["lines"].append({"line": name, "from_bus": bus, "to_bus": name} | _LINK | status)
            continue
        output, beyond[line, bus] = beyond.get((line, bus), bus), name  # several at one place stand in series
        for end in ("from_bus", "to_bus"):
            lines.loc[(lines["line"] == line) & (lines[end] == output), end] = name
        added["transformers"].append(cells | {"transformer": name, "hv_bus": name, "lv_bus": output} | status)
        added["lines"] += [{"line": bypass, "from_bus": name, "to_bus": output} | _LINK] * (not in_service)
    given = {"buses": buses, "lines": lines, "transformers": case.given("transformers")}
    tables = {name: pd.DataFrame([*given[name].to_dict("records"), *rows]) for name, rows in added.items() if rows}
    if beyond:  # a further regulator would stand before these
        offers = case.table("voltage_options")
        offers["bus"] = [
            beyond.get((o.line, o.bus), o.bus) if o.kind == REGULATOR else o.bus for o in offers.itertuples()
        ]
        tables = {"lines": lines, "voltage_options": offers} | tables
    return case.with_tables(**tables)


def branch_numbers(equipment: Sequence[Equipment | None], line_ids: pd.Index) -> tuple[Array, Array]:
    """By option: the line that it puts into service, and the bypass that it takes out; -1 for none."""
    branches, bypasses = ([getattr(each, field, "") for each in equipment] for field in ("branch", "bypass"))
    return line_ids.get_indexer(branches).astype(np.int64), line_ids.get_indexer(bypasses).astype(np.int64)


def equipment_faults(case: Case) -> Iterator[ValidationIssue]:
    offers = case.table("substation_options")
    for offer in offers[offers["beside"] != ""].itertuples():
        if offer.beside not in substation_transformers(case).get(offer.bus, {}):
            problem = f"{quoted(offer.beside)} is no transformer of substation {quoted(offer.bus)}."
            remedy = "Name one of its transformers, or leave the cell empty."
            yield ValidationIssue(problem, remedy, "substation_options", offer.Index + 2, "beside")
    offers = case.table("voltage_options")
    for offer in offers[offers["kind"] == REGULATOR].itertuples():
        if branches_of(case).set_index("line")["in_circuit"][offer.line]:
            problem = f"Line {quoted(offer.line)} runs in parallel with another, so a regulator cannot follow it alone."
            yield ValidationIssue(problem, "Choose the next line.", "voltage_options", offer.Index + 2, "line")
