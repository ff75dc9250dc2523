"""Divides the lines of a GIS layer into their sections between tees, once their attributes have been read."""

from __future__ import annotations

import networkx as nx
import pandas as pd

from distcore.case.parsing import ImportLog
from distcore.words import counted, counted_names, unique_name

_WHOLE_LENGTH = ["r_ohm", "x_ohm", "b_us", "length_km", "failures_per_year"]


def divide_lines(case: dict[str, pd.DataFrame], sections: pd.DataFrame, log: ImportLog) -> None:
    """Replace each line by its sections, and keep their routes. The tables must be free of issues."""
    lines = case["lines"].reset_index(drop=True)
    sections = sections[sections["line"].isin(lines["line"])]
    is_drawn = lines["line"].isin(sections["line"])
    parts = lines.set_index("line", drop=False).loc[sections["line"]].reset_index(drop=True)
    sections, links = sections.reset_index(drop=True), lines[~is_drawn]
    groups = sections.groupby("line", sort=False)
    number, count = groups.cumcount() + 1, groups["line"].transform("size")
    drawn_km = groups["drawn_km"].transform("sum")
    _compare_lengths(parts[number == 1], drawn_km[number == 1], log)
    parts[_WHOLE_LENGTH] = parts[_WHOLE_LENGTH].mul((sections["drawn_km"] / drawn_km).fillna(1 / count), axis=0)
    is_divided = count > 1
    parts.loc[is_divided, ["from_bus", "to_bus"]] = sections.loc[is_divided, ["from_bus", "to_bus"]]
    _place_open_points(parts, _behind_open_switches(parts, links, case), number, count, log)
    _place_switches(parts, number, count)
    _place_protection(parts, links, case, is_divided)
    taken = {*lines["line"], *case["transformers"]["transformer"]}
    names = zip(parts["line"], number, count, strict=True)
    ids = [unique_name(f"{line}/{place}", taken) if total > 1 else line for line, place, total in names]
    parts["line"] = pd.Series(ids, dtype=object)
    case["lines"] = pd.concat([parts, links])
    routes = sections[["line", "route"]].assign(line=parts["line"])
    case["line_routes"] = routes[routes["route"] != ""]
    if divided := list(sections["line"][is_divided].unique()):
        log.converted.append(
            f"{counted_names(divided, 'line')} became {counted(is_divided.sum(), 'section')}, such as "
            f"{ids[is_divided.argmax()]}. Ohms, charging, lengths and failures were shared by length."
        )


def _compare_lengths(lines: pd.DataFrame, drawn_km: pd.Series, log: ImportLog) -> None:
    differs = ((lines["length_km"] - drawn_km).abs() > 0.25 * drawn_km + 0.05) & (drawn_km > 0)
    if differs.any():
        log.ignored.append(
            f"The stated length of {counted_names(list(lines['line'][differs]), 'line')} is far from the drawn "
            "length, which was ignored. Check its unit, and the layer's coordinate system."
        )


def _behind_open_switches(parts: pd.DataFrame, links: pd.DataFrame, case: dict[str, pd.DataFrame]) -> set[str]:
    """The buses that hold nothing but an open switch and one line."""
    buses, units = case["buses"], case["transformers"]
    ends = [table[end] for table in (parts, links) for end in ("from_bus", "to_bus")]
    others = [
        units["hv_bus"],
        units["lv_bus"],
        *(case[name]["bus"] for name in ("substations", "generators", "demand")),
    ]
    loaded = buses["bus"][buses[["p_kw", "q_kvar", "shunt_kvar"]].any(axis=1)]
    uses = pd.concat([*ends, *others, loaded]).value_counts()
    return {bus for bus in links["to_bus"][(links["status"] == "open") & (links["r_ohm"] == 0)] if uses[bus] == 2}


def _place_open_points(
    parts: pd.DataFrame, switch_buses: set[str], number: pd.Series, count: pd.Series, log: ImportLog
) -> None:
    """An open line is open at one place: at an open switch that is drawn on it, or else at one of its ends."""
    is_open = parts["status"] == "open"
    has_switch = parts[["from_bus", "to_bus"]].isin(switch_buses).any(axis=1)
    by_switch = is_open & parts["line"].isin(parts["line"][has_switch])
    open_section = count.mask(parts["switch_at"] == "from", 1)
    parts.loc[by_switch | (is_open & (number != open_section)), "status"] = "closed"
    if names := list(parts["line"][by_switch].unique()):
        log.converted.append(f"The open switch on {counted_names(names, 'open line')} is the only open point there.")
    if names := list(
        parts["line"][is_open & ~by_switch & (count > 1) & ~parts["switch_at"].isin(["from", "to"])].unique()
    ):
        log.ignored.append(
            f"It is not given where {counted_names(names, 'open line')} with tees or points along the way is open, so "
            "the last section was opened. To choose the place, draw an open switch there."
        )


def _place_switches(parts: pd.DataFrame, number: pd.Series, count: pd.Series) -> None:
    """The switches that a line is said to have are at its ends. Where nothing is said, the default applies."""
    is_stated = (count > 1) & (parts["switchable"] != "no") & (parts["switchable"] + parts["switch_at"] != "")
    at_start, at_end = (number == 1) & (parts["switch_at"] != "to"), (number == count) & (parts["switch_at"] != "from")
    parts.loc[is_stated & ~at_start & ~at_end, ["switchable", "switch_at"]] = ["no", ""]
    parts.loc[is_stated & at_start, "switch_at"] = "from"
    parts.loc[is_stated & at_end, "switch_at"] = "to"


def _place_protection(
    parts: pd.DataFrame, links: pd.DataFrame, case: dict[str, pd.DataFrame], is_divided: pd.Series
) -> None:
    """A line's breaker or fuse goes to the section that is nearest to the supply."""
    protected = parts[is_divided & (parts["protected"] == "yes")]
    if protected.empty:
        return
    graph = nx.Graph()
    graph.add_edges_from((0, bus) for bus in case["substations"]["bus"])
    graph.add_edges_from(case["transformers"].query("status != 'open'")[["hv_bus", "lv_bus"]].to_numpy())
    for table in (parts, links):
        graph.add_edges_from(table.query("status in ('', 'closed')")[["from_bus", "to_bus"]].to_numpy())
    steps = nx.single_source_shortest_path_length(graph, 0)
    depth = sum(protected[end].map(steps).fillna(len(graph)) for end in ("from_bus", "to_bus"))
    parts.loc[protected.index.difference(pd.Series(depth).groupby(protected["line"]).idxmin()), "protected"] = "no"
