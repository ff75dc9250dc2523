"""Detail on zooming, finding places, and framing, on the real network of 533 buses."""

import functools
import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from distcore import load_case, power_flow
from distcore.results import palette
from distcore.results.labels import short_name
from distcore.results.layout import layout_of
from distcore.results.map_drawing import map_traces
from distcore.results.map_view import MapView
from distcore.results.network_map import Mark, Shading
from distcore.results.polylines import polyline
from distcore.studies.base import view_of
from tests.networks import case, random_case
from tests.results.runs import solved


@functools.cache
def today():
    network = load_case("malmer533")
    return MapView(network, power_flow(network))


def names(traces):
    return [name for trace in traces for name in trace.get("text", ())]


def dashed(traces):
    return [
        trace for trace in traces if trace.get("line", {}).get("dash", "solid") != "solid" and "visible" not in trace
    ]


def test_feeders_come_first_and_buses_and_ties_on_zooming():
    view, whole = today(), today().frame(850, 450)
    traces = map_traces(view, whole, "Feeder")
    assert whole.height_px == 450
    assert {"1", "Feeder 301", "Feeder 91"} <= set(names(traces))
    assert all(name == "1" or name.startswith("Feeder ") for name in names(traces))
    assert not dashed(traces)
    near = whole.around(view.places.numbers("bus", ["250"]), 40)
    traces = map_traces(view, near, "Feeder")
    in_view = np.array(view.places.ids[:533])[near.holds(near.layout.buses)]
    assert 0.9 * len(in_view) < len(names(traces)) and set(names(traces)) <= set(in_view)
    assert dashed(traces)


def test_each_hover_label_is_stored_once():
    view = replace(today(), marks=[Mark("Site", "bus", ["7", "8"], "diamond", palette.CLOSED)])
    labels = [label for trace in view.figure().data for label in trace.hovertext or ()]
    assert len(labels) == len(set(labels)) == 533 + 532  # the ties come on zooming


def test_a_feeder_alone_has_the_buses_that_its_first_line_supplies():
    view = today()
    flow = power_flow(view.case, open_lines=[*view.flow.open_lines, "91"])
    supplied = set(flow.buses.index[flow.buses["voltage_pu"].isna()])
    assert {view.places.ids[bus] for bus in view.places.feeders["91"]} == supplied
    picked = map(view.places.place, view.figure(feeder="91").data[-1].customdata)
    assert supplied <= {name for element, name in picked if element == "bus"} <= supplied | {"1", "3"}


def test_a_study_frames_what_it_changed():
    shown = view_of(solved("restoration", today().case, lines=["250"])).map
    frame, changed = shown.frame(), shown.places.numbers_of(shown.focus)
    assert ("line", "250") in shown.focus
    assert frame.holds(frame.layout.points[changed]).all()
    assert frame.holds(frame.layout.buses).sum() < 533 / 2
    assert today().frame().holds(frame.layout.buses).all()


def test_many_marks_are_named_only_on_zooming():
    marks = [
        Mark("Many", "line", today().places.ids[600:800], "x", palette.OPENED),
        Mark("One", "bus", ["295"], "x", "red"),
    ]
    view = replace(today(), marks=marks)
    assert {name for name in names(map_traces(view, view.frame(), "Feeder")) if "Feeder" not in name} == {"1", "295"}
    assert short_name("feeder_north_section_0001", 16) != short_name("feeder_north_section_0002", 16)


def test_without_dots_a_line_takes_the_shade_of_the_bus_that_it_feeds():
    view = replace(today(), shading=Shading("bus", [("Low", "red", ["295"])]))
    (trace,) = (trace for trace in view.figure().data if trace.name == "Low")
    assert trace.mode == "lines"
    assert layout_of(view.case).buses[view.places.ids.index("295")] in np.array(trace.x) + 1j * np.array(trace.y)


@pytest.mark.parametrize(
    ("row", "clicked", "places"),
    [
        ({"Step": "1", "Line": "2"}, "Step", [("line", "2")]),
        ({"Line": "2", "From bus": "1"}, "From bus", [("bus", "1")]),
        ({"Problem": "Low voltage at bus", "Where": "2 (phase a)"}, "Problem", [("bus", "2")]),
        ({"Problem": "Overload of line", "Where": "2"}, "Where", [("line", "2")]),
        ({"What": "Reconductor: 1"}, "What", [("line", "1")]),
        ({"Open instead": "1, 2"}, "Open instead", [("line", "1"), ("line", "2")]),
        ({"Loss of": "line 2", "Substation": "1"}, "Loss of", [("line", "2")]),
        ({"Route": ("1", "3")}, "Route", [("bus", "1"), ("bus", "3")]),
        ({"Line": "gone", "Customers": "1"}, "Customers", []),
    ],
)
def test_a_row_finds_its_places_though_buses_and_lines_share_ids(row, clicked, places):
    network = case(
        buses="bus,kv; 1,11; 2,11; 3,11",
        lines="line,from_bus,to_bus,r_ohm,x_ohm; 1,1,2,1,1; 2,2,3,1,1",
        substations="bus; 1",
    )
    assert MapView(network, None).places.in_row(row, clicked) == places


def test_the_search_prefers_a_whole_id_to_a_part():
    search = today().places.search
    assert search("25") == ["Bus 25", "Line 25"]
    assert search(" line 25 ") == ["Line 25"]
    assert search("ine 57")[:2] == ["Line 57", "Line 570"]
    assert search("(") == search("") == []


def test_a_lone_substation_has_a_map():
    lone = case(buses="bus,kv; S,11", lines="line,from_bus,to_bus,r_ohm,x_ohm", substations="bus; S")
    view = MapView(lone, None)
    assert names(map_traces(view, view.frame(), "Feeder")) == ["S"]


def on_a_step(points, line):
    starts, ends = line[:-1], line[1:]
    detours = np.abs(points[:, None] - starts) + np.abs(points[:, None] - ends) - np.abs(ends - starts)
    return (detours < 1e-9).any(axis=1).all()


@given(st.integers(0, 10**9), st.booleans())
def test_joined_lines_cover_their_paths_and_nothing_else(seed, is_solid):
    layout = layout_of(random_case(seed))
    chosen = np.random.default_rng(seed).random(len(layout.paths)) < 0.7
    joined = polyline(layout, chosen, is_solid)
    apart = np.array([point for path in itertools.compress(layout.paths, chosen) for point in (*path, np.nan)])
    for one, other in ((joined, apart), (apart, joined)):
        along = np.concatenate([one[:-1] + share * np.diff(one) for share in (0, 0.3, 0.7, 1)])
        assert on_a_step(along[np.isfinite(along)], other)


def test_the_ordered_scale_darkens_and_shows_on_white_and_on_black():
    channels = np.array([list(bytes.fromhex(colour[1:])) for colour in palette.SEVERITY]) / 255
    luminance = ((channels + 0.055) / 1.055) ** 2.4 @ [0.2126, 0.7152, 0.0722] + 0.05
    assert (luminance[:-1] / luminance[1:] > 1.2).all()
    assert 1.05 / luminance[0] > 1.7 and luminance[-1] / 0.056 > 3
