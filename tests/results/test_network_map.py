import itertools

import numpy as np
import plotly.graph_objects as go
import pytest
from hypothesis import given
from hypothesis import strategies as st

from distcore import NoAnswerError, bundled_cases, load_case, power_flow
from distcore.results.charts import voltage_profile
from distcore.results.layout import layout_of
from distcore.results.map_view import MapView
from distcore.results.network_map import change_marks
from distcore.results.sentences import money
from distcore.results.view import workbook_of
from distcore.studies.base import view_of
from tests.networks import RING, case, random_case
from tests.results.runs import solved


@pytest.mark.parametrize("name", bundled_cases())
def test_no_two_buses_share_a_place(name):
    points = layout_of(load_case(name)).buses
    assert len(np.unique(points)) == len(points)


def test_no_line_of_a_one_line_diagram_runs_through_a_bus():
    network = load_case("malmer533")
    layout = layout_of(network)
    buses = layout.buses
    for path in itertools.compress(layout.paths, network.table("lines")["status"] == "closed"):
        for start, end in itertools.pairwise(path):
            on_it = np.isclose(abs(buses - start) + abs(buses - end), abs(end - start))
            assert set(buses[on_it]) <= {path[0], path[-1]}


def test_longitude_and_latitude_are_drawn_to_scale_and_tiles_are_opt_in():
    network = case(buses="bus,kv,lon,lat; S,11,10,60; A,11,10.02,60; B,11,10,60.01; C,11,,")
    layout = layout_of(network)
    assert np.abs(layout.buses[1:3] - layout.buses[0]) * layout.km_per_unit == pytest.approx(1.113, rel=2e-3)
    assert np.isfinite(layout.buses[3])
    assert "http" not in MapView(network, power_flow(network)).figure().to_json()
    assert 0 < len(MapView(network, power_flow(network)).figure(tiles=True).layout.images) < 60


@given(st.integers(0, 10**9), st.sampled_from(["Feeder", "Voltage", "Loading"]))
def test_every_bus_and_line_can_be_picked_on_a_valid_figure(seed, colour_by):
    network = random_case(seed)
    try:
        flow = power_flow(network)
    except NoAnswerError:
        flow = None
    figure = go.Figure(MapView(network, flow, change_marks(["l0"], ["l1"])).figure(colour_by).to_dict())
    picked = {point for trace in figure.data for point in trace.customdata or ()}
    assert picked == set(range(len(network.table("buses")) + len(network.table("lines"))))
    if flow:
        go.Figure(voltage_profile(network, flow, flow).to_dict())


def test_names_are_not_read_as_html():
    network = case(**{name: text.replace("A", "<a href=x>A") for name, text in RING.items()})
    flow = power_flow(network)
    for figure in (MapView(network, flow).figure(), voltage_profile(network, flow)):
        text = str(figure.to_dict())
        assert "&lt;a href=x&gt;A" in text
        assert "<a " not in text


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (RING["lines"], "Operate 2 switches to cut losses by"),
        (RING["lines"].replace("open", "closed"), "Operate 1 switch to make the network radial. Losses rise"),
        (
            RING["lines"].replace("B,1,0.8,closed", "B,1,0.8,open"),
            "Operate 1 switch to feed 1,200 kW that is without supply",
        ),
        (RING["lines"].replace("0.7,0.5", "70,5"), "Leave the switches as they are: today's state is the best."),
    ],
)
def test_the_headline_fits_the_situation(lines, words):
    view = view_of(solved("reconfiguration", case(lines=lines)))
    assert view.headline.startswith(words)
    assert words in workbook_of(view)["Answer"].iloc[1, 0]


def test_money_has_three_figures():
    assert [money(19_381, "$"), money(42.4, "SEK"), money(0, "€")] == ["$19,400", "42 SEK", "€0"]
