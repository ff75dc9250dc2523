"""A time series agrees with one power flow for each step, and says what it rests on."""

import functools
import json
import threading

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from distcore import NoAnswerError, power_flow, time_series
from distcore.project.model import Project
from distcore.project.study_file import read_study, write_study
from distcore.report import report_html
from distcore.studies.base import view_of
from distcore.studies.timeseries.charts import MEASURES
from tests.controls import TAP_CHANGER, feeder
from tests.networks import RING, case
from tests.results.runs import solved
from tests.results.test_view import raw_words

DEMAND, SUN = np.array([0.2, 1.6, 0.1, 1.0, 1.7, 0.3]), np.array([0, 0, 1, 0.5, 0.1, 0.9])


def with_steps(network, demand=DEMAND, freq="30min"):
    times = pd.date_range("2025-01-31 23:00", periods=len(demand), freq=freq)
    profiles = pd.DataFrame({"use": demand, "sun": np.resize(SUN, len(demand))}, times)
    return network.with_tables(buses=network.given("buses").assign(profile="use"), profiles=profiles)


@functools.cache
def ring():
    lines = case().given("lines").assign(max_a=150)
    network = case(generators="generator,bus,p_kw,profile; pv,B,2500,sun").with_tables(lines=lines)
    return network.with_settings(vmin_pu=0.96, vmax_pu=1.03)


@functools.cache
def at_step(network, step):
    buses, units = network.given("buses"), network.given("generators")
    buses[["p_kw", "q_kvar"]] *= DEMAND[step]
    return network.with_tables(buses=buses, generators=units.assign(p_kw=2500 * SUN[step]))


@pytest.mark.parametrize("open_lines", [None, ["ab"], [], ["sc", "cb"]])
def test_it_agrees_with_a_power_flow_of_each_step(open_lines):
    result = time_series(with_steps(ring()), open_lines=open_lines)
    flows = [power_flow(at_step(ring(), step), open_lines=open_lines) for step in range(6)]
    supply_kw = np.array([flow.substations["supply_kw"].sum() for flow in flows])
    assert result.losses_kwh == approx(sum(flow.losses_kw for flow in flows) / 2)
    assert result.unserved_kwh == approx(sum(flow.unserved_kw for flow in flows) / 2)
    assert result.demand_kwh + result.unserved_kwh == approx(2500 * DEMAND.sum() / 2)
    assert (result.exported_kwh, result.reverse_flow_hours) == approx((-supply_kw[supply_kw < 0].sum() / 2, 1))
    assert result.vmin_pu == approx(min(flow.lowest_voltage_pu for flow in flows))
    assert result.violation_hours == sum(bool(flow.violations) for flow in flows) / 2
    broken = pd.Series([(each.kind, each.element) for flow in flows for each in flow.violations]).value_counts() / 2
    assert result.violations.set_index(["kind", "element"])["hours"].to_dict() == broken.to_dict()
    assert result.flow_at(4).losses_kw == approx(flows[4].losses_kw)
    assert json.dumps(result.to_dict(), allow_nan=False)


def test_each_step_starts_from_the_taps_of_the_case_and_operations_carry_them_on():
    control = "v_set_pu,band_pu,tap_step_percent,tap_min_percent,tap_max_percent"
    network = case(
        buses=RING["buses"] + "; HV,33,0,0",
        substations="bus; HV",
        transformers=f"transformer,hv_bus,lv_bus,rating_kva,vk_percent,{control}; T,HV,S,3000,12,1,0.02,1.25,-3.75,5",
    )
    run = solved("timeseries", with_steps(network))
    flows = [run.result.flow_at(step) for step in range(6)]
    buses, transformers, taps = network.given("buses"), network.given("transformers"), [0]
    for scale in DEMAND:
        scaled = buses.assign(p_kw=buses["p_kw"] * scale, q_kvar=buses["q_kvar"] * scale)
        step = network.with_tables(buses=scaled, transformers=transformers.assign(tap_percent=taps[-1]))
        taps.append(power_flow(step).taps["T"])
    moves = round(np.abs(np.diff(taps[1:])).sum() / 1.25)
    assert [flow.taps["T"] for flow in flows] != taps[1:]
    assert moves > 4 and run.result.tap_operations == {"T": moves}
    assert list(run.result.by_step["losses_kw"]) == approx([flow.losses_kw for flow in flows])
    assert "Controls run out of range: T for 1 h." in view_of(run).warnings and raw_words(view_of(run)) == []


def test_a_limit_that_only_a_carried_tap_breaks_is_reported():
    network = feeder(1, TAP_CHANGER | {"band_pu": 0.08}).with_settings(vmin_pu=0.5, vmax_pu=1.02)
    run = solved("timeseries", with_steps(network, [1.3, 0.1], "1h"))
    assert (run.result.violation_hours, run.result.carried_violation_hours) == (0, 1)
    assert any("carried on from step to step, limits are broken for 1 h" in text for text in view_of(run).warnings)
    assert "Limits are broken for 1 h" in view_of(run).headline and view_of(run).card[0] == "Up to 1 h outside limits"


def test_a_short_series_is_not_called_a_year_and_survives_saving():
    network = with_steps(ring())
    project = Project(network, runs={"timeseries": solved("timeseries", network)})
    view = view_of(read_study(write_study(project), "a.distcore").internals.runs["timeseries"])
    assert view.headline == view_of(project.internals.runs["timeseries"]).headline
    assert view.headline.startswith("In 3 hours, ") and "Limits are broken for 1.5 h" in view.headline
    assert "year" not in " ".join([view.headline, *view.card[:2], *(figure.label for figure in view.all_figures)])
    assert raw_words(view) == [] and "Day by hour" in report_html(project)


@pytest.mark.parametrize(("freq", "steps"), [("15min", 200), ("2h", 40), ("7D", 80)])
def test_each_cell_of_the_heat_map_leads_to_its_worst_step(freq, steps):
    view = view_of(solved("timeseries", with_steps(ring(), np.random.default_rng(0).random(steps), freq)))
    voltages = view.result.by_step["lowest_voltage_pu"].round(4)
    cells, markers = view.heat_map("Lowest voltage", chosen=steps - 1).data[:2]
    assert list(voltages.iloc[list(markers.customdata)]) == list(voltages.groupby(voltages.index.floor("h")).min())
    assert np.isfinite(cells.z).sum() == len(markers.customdata) and set(view.measures) == set(MEASURES) - {
        "Voltage unbalance"
    }


def test_collapse_and_stop_give_no_answer():
    with pytest.raises(NoAnswerError, match="1 of 3 steps, first at 31 Jan 2025 23:30"):
        time_series(with_steps(ring(), [1, 9, 1]))
    view = view_of(solved("timeseries", with_steps(ring(), [1, 9, 1])))
    assert not view.has_answer and view.card.needs_attention and raw_words(view) == []
    assert "collapses" in view.map_at(1, "Losses").caption
    (stop := threading.Event()).set()
    with pytest.raises(NoAnswerError, match="stopped"):
        time_series(with_steps(ring()), stop=stop)
