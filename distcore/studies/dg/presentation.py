"""The comparison of DG levels in sentences, a table, curves and small maps."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from distcore.case.branches import branches_of
from distcore.case.model import Case
from distcore.powerflow.result import PowerFlow
from distcore.results import palette
from distcore.results.charts import xy_chart
from distcore.results.layout import layout_of
from distcore.results.network_map import escape_html
from distcore.results.sentences import duration
from distcore.studies.dg.conditions import FULL, LIGHT
from distcore.studies.dg.headroom import ACCEPTED_RISK
from distcore.studies.dg.solve import AS_SWITCHED, RECONFIGURED, TIES_CLOSED, DgComparison
from distcore.studies.hosting.presentation import (
    breach_words,
    broken_today,
    fitting_percent,
    generator_states_words,
    own_limits,
    unsearched_note,
)
from distcore.words import counted, listed, named

_WAYS = {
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


def _is_random(result: DgComparison) -> bool:
    return "violation_probability" in result.table


def headline(result: DgComparison) -> str:
    least, breach, further = result.least_losses_penetration, result.first_breach, result.reconfigured_breach
    top = f"{result.table['penetration'].max():g} %"
    span = "Peak" if result.yearly_losses_kwh is None else "Yearly"
    losses = "No level has a power flow." if least is None else f"{span} losses are least at {least:g} % penetration."
    if not breach:
        is_broken = any(condition.is_broken_today for condition in result.internals.checked)
        return f"{losses} DG breaks no {'further ' * is_broken}limit up to {top}."
    sentence = f"{losses} DG is limited to {fitting_percent(breach)} % by {breach_words(breach)}"
    if result.curve(operation=RECONFIGURED).empty:
        return f"{sentence}."
    if further and fitting_percent(further) <= fitting_percent(breach):
        return f"{sentence}; no switching was found that takes it further."
    return f"{sentence}; reconfiguration takes it {f'to {fitting_percent(further)} %' if further else f'past {top}'}."


def _switching_sentence(result: DgComparison) -> str:
    if result.reconfigured_open_lines is None:
        return ""
    network, then = result.internals.checked[0].network, result.reconfigured_open_lines
    today = network.open_ids(network.closed)
    changes = {"close": [line for line in today if line not in then], "open": [ln for ln in then if ln not in today]}
    steps = "; ".join(f"{action} {listed(lines, 12)}" for action, lines in changes.items() if lines)
    return (
        f"The reconfiguration is one switching of {counted(sum(map(len, changes.values())), 'operation')}. It holds at "
        f"every demand, with the added DG and without it: {steps}."
    )


def proof_sentence(result: DgComparison) -> str:
    return f"All by AC power flow; switchings are searched, not proved; {duration(result.seconds)}."


def notes(result: DgComparison) -> list[str]:
    own = (
        "are the ones that are scaled, so they count"
        if result.counts_own_generators
        else "come on top, and do not count"
    )
    said = [_switching_sentence(result)]
    said.append(f"Penetration is DG kW in per cent of peak demand; the case's own generators {own}.")
    if states := generator_states_words(result.internals.checked):
        raised = ", but at full output at light demand" * (result.internals.tabulated[LIGHT].generators == FULL)
        said.append(f"What fits holds with them {states}. The curves have them as they are{raised}.")
    if not result.curve(operation=RECONFIGURED).empty:
        said.append("Each point of the curves Reconfigured has a switching of its own, which may hold only there.")
    else:
        said.append(unsearched_note(result.internals.case))
    if _is_random(result):
        said.append(f"Figures are medians, and up to {100 * ACCEPTED_RISK:g} % of the placements may break a limit.")
    return [*said, broken_today(result.internals.checked, result.first_breach), own_limits(result.internals.case)]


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
    return [(name, _CURVES[name][0].split(" (")[0]) for name in known if name != "violations" or not _is_random(result)]


def curves(case: Case, result: DgComparison, condition: str) -> list[go.Figure]:
    """To stand side by side, under one `curve_legend`."""
    return [curve_chart(case, result, condition, name, legend=False) for name, _ in curve_titles(result)]


def curve_legend(result: DgComparison) -> list[tuple[str, str, str]]:
    """The name, colour and dash of each way of operating that has a curve."""
    return [(way, *look) for way, look in _WAYS.items() if not result.curve(operation=way).empty]


def curve_chart(case: Case, result: DgComparison, condition: str, name: str, legend: bool = True) -> go.Figure:
    """A line for each way of operating, in a band where placement is random."""
    limits = {"vmax_pu": case.settings.vmax_pu, "vmin_pu": case.settings.vmin_pu, "highest_loading": 100}
    title, factor = _CURVES[name]
    traces: list[dict[str, Any]] = []
    for way, (colour, dash) in _WAYS.items():
        rows = result.curve(condition, way)
        shared = {"type": "scatter", "x": list(rows.index), "legendgroup": way}
        for edge, fill in (("p5", "none"), ("p95", "tonexty")) if f"{name}_p5" in rows else ():
            look = {"mode": "lines", "line": {"width": 0}, "fill": fill, "fillcolor": palette.translucent(colour)}
            traces.append(
                shared | look | {"y": list(rows[f"{name}_{edge}"] * factor), "showlegend": False, "hoverinfo": "skip"}
            )
        look = {"mode": "lines+markers", "name": way, "line": {"color": colour, "dash": dash}}
        traces.append(shared | look | {"y": list(rows[name] * factor)})
    style = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "line": {"color": palette.BROKEN, "width": 1}}
    has_own = name.endswith("pu") and case.table("buses")[name].notna().any()
    label = {
        "text": "Limit, unless a bus has its own" if has_own else "Limit",
        "textposition": "start",
        "font": {"size": 11},
    }
    label["yanchor"] = "bottom" if name == "vmin_pu" else "top"  # inside the plot, where the limit is at its edge
    shapes = [style | {"y0": limits[name], "y1": limits[name], "label": label}] if name in limits else []
    axis = {
        "title": {"text": title},
        "rangemode": "normal" if name.endswith("pu") else "tozero",
        "hoverformat": ",.4~r",
    }
    more = {"shapes": shapes, "yaxis": axis, "hovermode": "x unified", "showlegend": legend}
    return xy_chart(traces, "Penetration (%)", title, 270 if legend else 230, **more)


def small_maps(case: Case, flows: Mapping[str, PowerFlow | None]) -> go.Figure:
    """The network once for each title, with voltages on one colour scale."""
    layout, lines, names = layout_of(case), branches_of(case), list(case.table("buses")["bus"])
    across = 3 if len(flows) != 4 else 2
    down, traces, settings = math.ceil(len(flows) / across), [], dict[str, Any](annotations=[])
    kind, size = "scattergl" if len(names) > 1500 else "scatter", float(np.clip(60 / len(names) ** 0.5, 2, 9))
    for number, (title, flow) in enumerate(flows.items()):
        suffix, left, top = str(number + 1) if number else "", number % across / across, 1 - number // across / down
        to_scale = {} if layout.kind == "schematic" else {"scaleanchor": f"x{suffix}"}
        settings[f"xaxis{suffix}"] = {"visible": False, "domain": [left + 0.01, left + 1 / across - 0.01]}
        settings[f"yaxis{suffix}"] = {
            "visible": False,
            "domain": [max(top - 1 / down, 0), top - 0.12 / down],
            **to_scale,
        }
        place = {
            "xref": "paper",
            "yref": "paper",
            "x": left + 0.5 / across,
            "y": top,
            "xanchor": "center",
            "yanchor": "top",
        }
        settings["annotations"].append(
            place | {"text": f"<b>{title}</b>{'' if flow else ': voltage collapse'}", "showarrow": False}
        )
        closed = (lines["status"] != "candidate") & ~lines["line"].isin(flow.open_lines if flow else [])
        points = np.array(
            [p for line in np.flatnonzero(closed) for p in (*layout.paths[line], complex(math.nan, math.nan))]
        )
        axes = {"type": kind, "xaxis": f"x{suffix}", "yaxis": f"y{suffix}"}
        traces.append(
            axes
            | {
                "x": points.real,
                "y": points.imag,
                "mode": "lines",
                "line": {"color": palette.FAINT, "width": 1},
                "hoverinfo": "skip",
            }
        )
        if flow:
            voltage = flow.buses["voltage_pu"].to_numpy()
            live = np.flatnonzero(~np.isnan(voltage))
            hover = {
                "hovertext": [f"{escape_html(named('Bus', names[bus]))}: {voltage[bus]:.4f} pu" for bus in live],
                "hoverinfo": "text",
            }
            marker = {"color": voltage[live], "coloraxis": "coloraxis", "size": size}
            traces.append(
                axes
                | hover
                | {"x": layout.buses[live].real, "y": layout.buses[live].imag, "mode": "markers", "marker": marker}
            )
    # Grey is the substations' voltage, and the two ends are the case's limits.
    span = case.settings.vmin_pu, case.settings.vmax_pu
    grey = float(np.clip(np.interp(case.table("substations")["v_pu"].mean(), span, (0, 1)), 0.1, 0.9))
    scale = list(map(list, zip((0, grey / 2, grey, (1 + grey) / 2, 1), palette.LOW_TO_HIGH, strict=True)))
    limits = {"cmin": case.settings.vmin_pu, "cmax": case.settings.vmax_pu}
    settings["coloraxis"] = {
        "colorscale": scale,
        **limits,
        "colorbar": {"title": {"text": "Voltage (pu)"}, "thickness": 14},
    }
    settings |= {"height": 260 * down, "showlegend": False, "margin": {"l": 0, "r": 0, "t": 0, "b": 0}}
    return go.Figure({"data": traces, "layout": settings}, _validate=False)
