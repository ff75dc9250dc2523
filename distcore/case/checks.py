"""Validation across cells and tables, one function for each check. Tables with an unusable header are skipped."""

from __future__ import annotations

import difflib
from collections.abc import Iterator, Mapping

import pandas as pd

from distcore.case.controls import control_issues
from distcore.case.routes import route_issues
from distcore.case.schema import TABLES
from distcore.errors import ValidationIssue
from distcore.words import listed, quoted

Tables = Mapping[str, pd.DataFrame]
_MAX_SUGGESTIONS = 20  # each one searches all ids


def find_issues(tables: Tables) -> Iterator[ValidationIssue]:
    yield from _repeated_ids(tables)
    yield from _unknown_references(tables)
    yield from control_issues(tables)
    if "substations" in tables:
        yield from _substation_data(tables)
    # Each check is about the rows of its first table, and also reads the others.
    for check, needed in (
        (_line_ends, ["lines", "buses"]),
        (_transformer_data, ["transformers", "lines", "buses"]),
        (_missing_impedances, ["lines"]),
        (_unknown_conductor_options, ["lines", "conductors"]),
        (_load_shares, ["buses"]),
        (_half_coordinates, ["buses"]),
        (_bus_voltage_limits, ["buses"]),
        (_generator_limits, ["generators"]),
        (route_issues, ["line_routes"]),
        (_level_hours, ["levels"]),
        (_growth_areas, ["area_growth", "buses"]),
        (_connection_years, ["new_connections"]),
        (_required_options, ["substation_options"]),
        (_voltage_options, ["voltage_options", "lines"]),
    ):
        if set(needed) <= tables.keys() and len(tables[needed[0]]):
            yield from check(tables)


def _repeated_ids(tables: Tables) -> Iterator[ValidationIssue]:
    for name, frame in ((name, frame) for name, frame in tables.items() if len(frame) > 1):
        key = TABLES[name].key
        first_row: dict[tuple[str, ...], int] = {}
        for row, *parts in frame[list(key)].itertuples():
            if all(parts) and first_row.setdefault(tuple(parts), row) != row:
                problem = f"{' with '.join(map(quoted, parts))} is already in row {first_row[tuple(parts)]}."
                yield ValidationIssue(problem, "Rename or remove one of the two.", name, row, key[-1])


def _unknown_references(tables: Tables) -> Iterator[ValidationIssue]:
    suggestions = 0
    for name, frame in tables.items():
        for column in (column for column in TABLES[name].columns if column.refers_to in tables and len(frame)):
            ids = tables[column.refers_to][TABLES[column.refers_to].key[0]]
            known = {"", *ids.tolist()}
            for row, value in (cell for cell in frame[column.name].items() if cell[1] not in known):
                suggestions += 1
                near = difflib.get_close_matches(value, ids, 1, 0.8) if suggestions <= _MAX_SUGGESTIONS else []
                remedy = f"Add it there, or correct the id{f' (perhaps to {quoted(near[0])})' if near else ''}."
                yield ValidationIssue(f"{quoted(value)} is not in {column.refers_to}.", remedy, name, row, column.name)


def _substation_data(tables: Tables) -> Iterator[ValidationIssue]:
    stations = tables["substations"]
    if stations.empty:
        yield ValidationIssue(
            "There is no substation.", "Add a row with the bus that supplies the network.", "substations"
        )
    for row in stations.index[(stations["status"] != "candidate") & (stations["capacity_kva"] == 0)]:
        remedy = "Enter its capacity, leave the cell empty for no limit, or set its status to candidate."
        yield ValidationIssue("An existing substation has no capacity.", remedy, "substations", row, "capacity_kva")


def _line_ends(tables: Tables) -> Iterator[ValidationIssue]:
    lines = tables["lines"]
    kv = dict(zip(tables["buses"]["bus"], tables["buses"]["kv"], strict=True))
    for row, start, end in lines[["from_bus", "to_bus"]].itertuples():
        if start == end != "":
            yield ValidationIssue(f"Both ends are {quoted(start)}.", "Correct one end.", "lines", row, "to_bus")
        elif start in kv and end in kv and abs(kv[start] - kv[end]) > 1e-6 * kv[start]:
            problem = f"It joins {quoted(start)} at {kv[start]:g} kV to {quoted(end)} at {kv[end]:g} kV."
            remedy = "Correct kv in buses, or move the row to the table transformers."
            yield ValidationIssue(problem, remedy, "lines", row, "to_bus")


def _transformer_data(tables: Tables) -> Iterator[ValidationIssue]:
    kv, lines = dict(zip(tables["buses"]["bus"], tables["buses"]["kv"], strict=True)), set(tables["lines"]["line"])
    for unit in tables["transformers"].itertuples():
        found = []
        if unit.transformer in lines:
            found.append(("transformer", f"A line is also named {quoted(unit.transformer)}.", "Rename one of the two."))
        if unit.hv_bus == unit.lv_bus != "":
            found.append(("lv_bus", f"Both ends are {quoted(unit.hv_bus)}.", "Correct one end."))
        if unit.vkr_percent > unit.vk_percent:
            found.append(("vkr_percent", "It is above vk_percent, of which it is a part.", "Swap or correct the two."))
        for column, bus, rated in (("hv_kv", unit.hv_bus, unit.hv_kv), ("lv_kv", unit.lv_bus, unit.lv_kv)):
            if bus in kv and (rated < 0.7 * kv[bus] or rated > 1.4 * kv[bus]):
                problem = f"A winding for {rated:g} kV is at {quoted(bus)}, which has {kv[bus]:g} kV."
                found.append((column, problem, "Correct the voltage, or swap hv_bus and lv_bus."))
        yield from (
            ValidationIssue(problem, remedy, "transformers", unit.Index, column) for column, problem, remedy in found
        )


def _missing_impedances(tables: Tables) -> Iterator[ValidationIssue]:
    lines = tables["lines"]
    without_r = lines[(lines["status"] != "candidate") & lines["r_ohm"].isna()]
    for row in without_r.index[without_r["conductor"] == ""]:
        remedy = "Enter r_ohm and x_ohm (0 for an ideal link), or conductor and length_km."
        yield ValidationIssue("The line has no impedance.", remedy, "lines", row, "r_ohm")
    for row in without_r.index[(without_r["conductor"] != "") & without_r["length_km"].isna()]:
        remedy = "Enter its length, or r_ohm and x_ohm."
        yield ValidationIssue("The line has a conductor but no length.", remedy, "lines", row, "length_km")


def _unknown_conductor_options(tables: Tables) -> Iterator[ValidationIssue]:
    known = set(tables["conductors"]["conductor"])
    for row, text in tables["lines"]["options"].items():
        unknown = [name.strip() for name in text.split("|") if name.strip() and name.strip() not in known]
        if unknown and text.casefold() != "none":
            remedy = "List conductors with | between them, or write none."
            yield ValidationIssue(f"{quoted(unknown[0])} is not in conductors.", remedy, "lines", row, "options")


def _load_shares(tables: Tables) -> Iterator[ValidationIssue]:
    buses = tables["buses"]
    for row in buses.index[buses["z_share"] + buses["i_share"] > 1 + 1e-9]:
        remedy = "Lower them: the rest, up to 1, is constant power."
        yield ValidationIssue("z_share and i_share add up to more than 1.", remedy, "buses", row, "i_share")


def _half_coordinates(tables: Tables) -> Iterator[ValidationIssue]:
    buses = tables["buses"]
    for given, missing in (("x", "y"), ("y", "x"), ("lon", "lat"), ("lat", "lon")):
        for row in buses.index[buses[given].notna() & buses[missing].isna()]:
            yield ValidationIssue(
                f"{given} is given without {missing}.", "Enter both or neither.", "buses", row, missing
            )


def _bus_voltage_limits(tables: Tables) -> Iterator[ValidationIssue]:
    buses = tables["buses"]
    for row in buses.index[buses["vmin_pu"] >= buses["vmax_pu"]]:
        yield ValidationIssue("It is not below vmax_pu.", "Swap or correct the two limits.", "buses", row, "vmin_pu")


def _generator_limits(tables: Tables) -> Iterator[ValidationIssue]:
    units = tables["generators"]
    for row in units.index[units["q_min_kvar"] > units["q_max_kvar"]]:
        yield ValidationIssue(
            "It is above q_max_kvar.", "Swap or correct the two limits.", "generators", row, "q_min_kvar"
        )
    max_kvar = units["p_max_kw"].fillna(units["p_kw"]).fillna(0).clip(lower=0) * (units["min_pf"] ** -2 - 1) ** 0.5
    for column, sign in (("q_min_kvar", 1), ("q_max_kvar", -1)):
        for row in units.index[(units["dispatchable"] == "yes") & (sign * units[column] > max_kvar + 1e-9)]:
            problem = "No output meets this limit, p_max_kw and min_pf together."
            yield ValidationIssue(problem, "Relax one of the three.", "generators", row, column)


def _level_hours(tables: Tables) -> Iterator[ValidationIssue]:
    hours = tables["levels"]["hours"]
    if hours.notna().all() and len(hours) and not 0 < hours.sum() <= 8784:
        problem = f"The levels add up to {hours.sum():,.0f} hours."
        yield ValidationIssue(problem, "Make them add up to a year, 8,760.", "levels", hours.index[-1], "hours")


def _growth_areas(tables: Tables) -> Iterator[ValidationIssue]:
    areas, known = tables["area_growth"]["area"], sorted(set(tables["buses"]["area"]) - {""})
    for row, area in areas[(areas != "") & ~areas.isin(known)].items():
        others = f", or name one of {listed(map(quoted, known))}" if known else ""
        remedy = f"Enter it in the column area of buses{others}."
        yield ValidationIssue(f"No bus is in the area {quoted(area)}.", remedy, "area_growth", row, "area")


def _connection_years(tables: Tables) -> Iterator[ValidationIssue]:
    years = tables["new_connections"]["year"]
    for row, year in years[(years % 1 > 0) | years.between(201, 1899)].items():
        remedy = "Enter a whole year of the plan, such as 3, or a calendar year."
        yield ValidationIssue(f"{year:g} is not a year.", remedy, "new_connections", row, "year")


def _voltage_options(tables: Tables) -> Iterator[ValidationIssue]:
    lines = tables["lines"]
    for offer in tables["voltage_options"].itertuples():
        for column in {"regulator": ("line", "rating_kva"), "capacitor": ("size_kvar",)}.get(offer.kind, ()):
            if pd.isna(value := getattr(offer, column)) or value == "":
                problem = f"A {offer.kind} needs this value."
                yield ValidationIssue(problem, "Enter it, or correct the kind.", "voltage_options", offer.Index, column)
        ends = lines.loc[lines["line"] == offer.line, ["from_bus", "to_bus"]].to_numpy()
        if offer.kind == "regulator" and len(ends) and offer.bus not in ends[0]:
            problem = f"Line {quoted(offer.line)} does not end at {quoted(offer.bus)}."
            remedy = f"Name the end that it feeds: {quoted(ends[0, 0])} or {quoted(ends[0, 1])}."
            yield ValidationIssue(problem, remedy, "voltage_options", offer.Index, "bus")


def _required_options(tables: Tables) -> Iterator[ValidationIssue]:
    """The option named in `requires` must exist at the same substation, and must not lead back in a cycle."""
    options = tables["substation_options"]
    requires = {(row.bus, row.option): row.requires for row in options.itertuples()}
    dependent = options[options["requires"] != ""]
    for row, bus, option, required in dependent[["bus", "option", "requires"]].itertuples():
        chain = [option]
        while (following := requires.get((bus, chain[-1]))) and following not in chain:
            chain.append(following)
        if (bus, required) not in requires:
            others = [quoted(other) for at, other in requires if at == bus and other != option]
            problem = f"Substation {quoted(bus)} has no option {quoted(required)}."
            remedy = f"Name one of its other options ({listed(others)})" if others else "Add that option there"
        elif required == option:
            problem, remedy = f"{quoted(option)} requires itself.", "Name the option that must be bought first"
        elif following == option:
            problem = f"{listed(map(quoted, chain))} require each other."
            remedy = "Let the option that comes first require nothing"
        else:
            continue
        yield ValidationIssue(problem, f"{remedy}, or leave the cell empty.", "substation_options", row, "requires")
