"""The tables, curves and small maps of the comparison of DG levels."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from distcore.case.branches import branches_of
from distcore.case.model import Case
from distcore.network.model import BASE_KVA
from distcore.powerflow.result import PowerFlow
from distcore.results import palette
from distcore.results.charts import limit_line, xy_chart
from distcore.results.layout import layout_of
from distcore.results.network_map import escape_html
from distcore.results.polylines import polyline
from distcore.results.sentences import kilowatts
from distcore.studies.dg.result import AS_SWITCHED, RECONFIGURED, TIES_CLOSED, DgComparison
from distcore.words import counted, listed, named

OF_PEAK = "{:,.0f} % of peak".format
_OPERATING_MODES = {
    AS_SWITCHED: (palette.ACCENT, "solid"),
    RECONFIGURED: (palette.FEEDERS[1], "dash"),
    TIES_CLOSED: (palette.FEEDERS[2], "dot"),
}
_CURVES = {
    "losses_kw": ("Losses (kW)", 1),
    "vmax_pu": ("Highest voltage (pu)", 1),
    "vmin_pu": ("Lowest voltage (pu)", 1),
    "highest_loading": ("Highest loading (%)", 100),
    "reverse_kw": ("Reverse flow (kW)", 1),
    "violations": ("Limits broken", 1),
    "violation_probability": ("Chance of a broken limit (%)", 100),
}


def is_random(result: DgComparison) -> bool:
    return "violation_probability" in result.table


def penetration_note(result: DgComparison) -> str:
    own = (
        "are the ones that are scaled, so they count"
        if result.counts_own_generators
        else "come on top, and do not count"
    )
    first = next(iter(result.internals.tabulated.values()))
    peak = f" ({kilowatts(first.added[0].real.sum() * BASE_KVA)}, the sum of the buses' own)" if result.year else ""
    has_curves = result.counts_own_generators and len(first.network.controls.curves.unit)
    curves = " Their own voltage controls do not act on the scaled output." if has_curves else ""
    return f"Penetration is DG kW in per cent of peak demand{peak}; the case's own generators {own}.{curves}"


def stopped_warning(result: DgComparison) -> str:
    stopped = "It was stopped early. The figures as switched hold, but a better switching may exist."
    return "" if result.is_complete else stopped


def switching_sentence(result: DgComparison) -> str:
    if result.reconfigured_open_lines is None:
        return ""
    network, then = result.internals.checked[0].network, result.reconfigured_open_lines
    today = network.open_ids(network.closed)
    changes = {"close": [line for line in today if line not in then], "open": [ln for ln in then if ln not in today]}
    steps = "; ".join(f"{action} {listed(lines, 12)}" for action, lines in changes.items() if lines)
    return (
        f"The reconfiguration is one switching of {counted(sum(map(len, changes.values())), 'operation')}. It holds "
        f"{'in every step' if result.year else 'at every demand'}, with the added DG and without it: {steps}."
    )


def figure_table(result: DgComparison) -> pd.DataFrame:
    table = result.table.filter(["penetration", "condition", "operation", *_CURVES])
    if (yearly := result.yearly_losses_kwh) is not None:
        first = (table["condition"] == table["condition"][0]) & (table["operation"] == AS_SWITCHED)
        table = table.assign(yearly_losses_kwh=table["penetration"].map(yearly).where(first))
    if not result.table["converged"].all():
        table = table.assign(note=np.where(result.table["converged"], "", "Voltage collapse"))
    names = {"vmin_pu": "lowest_voltage_pu", "vmax_pu": "highest_voltage_pu", "operation": "switching"}
    return table.rename(columns=names)


EFFECTS_BASIS = (
    "Each study had a few seconds a level, so its figure is the best found, not a proved one. Generators that a fault "
    "trips stay off, and the expansion plan also holds with every generator off."
)


def effects_table(effects: pd.DataFrame) -> pd.DataFrame:
    return effects.dropna(axis="columns", how="all").reset_index()


def curve_titles(result: DgComparison) -> list[tuple[str, str]]:
    """The columns that have something to show in a chart, with their titles."""
    known = [name for name in _CURVES if name in result.table and result.table[name].any()]
    return [(name, _CURVES[name][0].split(" (")[0]) for name in known if name != "violations" or not is_random(result)]


def curves(case: Case, result: DgComparison, condition: str) -> list[go.Figure]:
    """The charts to show side by side, under one `curve_legend`."""
    return [curve_chart(case, result, condition, name, legend=False) for name, _ in curve_titles(result)]


def curve_legend(result: DgComparison) -> list[tuple[str, str, str]]:
    """The name, colour and dash of each operating mode that has a curve."""
    return [(mode, *look) for mode, look in _OPERATING_MODES.items() if not result.curve(operation=mode).empty]


def curve_chart(case: Case, result: DgComparison, condition: str, name: str, legend: bool = True) -> go.Figure:
    """One quantity against penetration, with a line for each operating mode. Random placement adds a 5-95 % band."""
    limits = {"vmax_pu": case.settings.vmax_pu, "vmin_pu": case.settings.vmin_pu}
    limits["highest_loading"] = 100 * case.settings.max_loading
    title, factor = _CURVES[name]
    traces: list[dict[str, Any]] = []
    for mode, (colour, dash) in _OPERATING_MODES.items():
        rows = result.curve(condition, mode)
        shared = {"type": "scatter", "x": list(rows.index), "legendgroup": mode}
        for edge, fill in (("p5", "none"), ("p95", "tonexty")) if f"{name}_p5" in rows else ():
            look = {"mode": "lines", "line": {"width": 0}, "fill": fill, "fillcolor": palette.translucent(colour)}
            traces.append(
                shared | look | {"y": list(rows[f"{name}_{edge}"] * factor), "showlegend": False, "hoverinfo": "skip"}
            )
        look = {"mode": "lines+markers", "name": mode, "line": {"color": colour, "dash": dash}}
        traces.append(shared | look | {"y": list(rows[name] * factor)})
    has_own = name.endswith("pu") and case.table("buses")[name].notna().any()
    label = "Limit, unless a bus has its own" if has_own else "Limit"
    anchor = "bottom" if name == "vmin_pu" else "top"  # keeps the label inside the plot
    shapes = [limit_line(limits[name], label, yanchor=anchor, font={"size": 11})] if name in limits else []
    range_mode = "normal" if name.endswith("pu") else "tozero"
    axis = {"title": {"text": title}, "rangemode": range_mode, "hoverformat": ",.4~r"}
    more = {"shapes": shapes, "yaxis": axis, "hovermode": "x unified", "showlegend": legend}
    return xy_chart(traces, "Penetration (%)", title, 270 if legend else 230, **more)


def small_maps(case: Case, flows: Mapping[str, PowerFlow | None]) -> go.Figure:
    """A grid of maps, one for each titled power flow, with the voltages on one colour scale."""
    across = 2 if len(flows) == 4 else 3
    down, traces, is_schematic = math.ceil(len(flows) / across), [], layout_of(case).kind == "schematic"
    settings: dict[str, Any] = {"annotations": [], "coloraxis": _voltage_scale(case), "showlegend": False}
    settings |= {"height": 260 * down, "margin": {"l": 0, "r": 0, "t": 0, "b": 0}}
    for number, (title, flow) in enumerate(flows.items()):
        suffix = str(number + 1) if number else ""  # Plotly names the axes x, x2, x3...
        left, top = number % across / across, 1 - number // across / down
        x_domain, y_domain = [left + 0.01, left + 1 / across - 0.01], [max(top - 1 / down, 0), top - 0.12 / down]
        to_scale = {} if is_schematic else {"scaleanchor": f"x{suffix}"}
        settings[f"xaxis{suffix}"] = {"visible": False, "domain": x_domain}
        settings[f"yaxis{suffix}"] = {"visible": False, "domain": y_domain, **to_scale}
        heading = {"text": f"<b>{title}</b>{'' if flow else ': voltage collapse'}", "showarrow": False}
        heading |= {"x": left + 0.5 / across, "y": top, "xanchor": "center", "yanchor": "top"}
        settings["annotations"].append(heading | {"xref": "paper", "yref": "paper"})
        traces += [trace | {"xaxis": f"x{suffix}", "yaxis": f"y{suffix}"} for trace in _small_map(case, flow)]
    return go.Figure({"data": traces, "layout": settings}, _validate=False)


def _small_map(case: Case, flow: PowerFlow | None) -> list[dict[str, Any]]:
    """The traces of the closed lines and, if there is a power flow, of the supplied buses."""
    layout, lines, names = layout_of(case), branches_of(case), list(case.table("buses")["bus"])
    kind = "scattergl" if len(names) > 1500 else "scatter"
    closed = (lines["status"] != "candidate") & ~lines["line"].isin(flow.open_lines if flow else [])
    points = polyline(layout, closed.to_numpy())
    line_trace = {"type": kind, "mode": "lines", "x": points.real, "y": points.imag, "hoverinfo": "skip"}
    line_trace["line"] = {"color": palette.FAINT, "width": 1}
    if not flow:
        return [line_trace]
    voltage = flow.buses["voltage_pu"].to_numpy()
    live, size = np.flatnonzero(~np.isnan(voltage)), float(np.clip(60 / len(names) ** 0.5, 2, 9))
    bus_trace = {"type": kind, "mode": "markers", "x": layout.buses[live].real, "y": layout.buses[live].imag}
    bus_trace["marker"] = {"color": voltage[live], "coloraxis": "coloraxis", "size": size}
    bus_trace["hovertext"] = [f"{escape_html(named('Bus', names[bus]))}: {voltage[bus]:.4f} pu" for bus in live]
    return [line_trace, bus_trace | {"hoverinfo": "text"}]


def _voltage_scale(case: Case) -> dict[str, Any]:
    """A colour axis between the case's voltage limits. It darkens with the voltage, which generation raises."""
    low, high = case.settings.vmin_pu, case.settings.vmax_pu
    scale = [[step / (len(palette.SEVERITY) - 1), colour] for step, colour in enumerate(palette.SEVERITY)]
    bar = {"title": {"text": "Voltage (pu)"}, "thickness": 14}
    return {"colorscale": scale, "cmin": low, "cmax": high, "colorbar": bar}
