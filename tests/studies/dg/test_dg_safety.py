"""Networks on which the generation said to fit did not."""

import math

import pytest
from pytest import approx

from distcore import InputError, compare_dg, hosting_capacity, hosting_switching
from distcore.project.model import Project
from distcore.project.study_file import read_study, write_study
from distcore.studies.base import view_of
from distcore.studies.dg.view import DgView
from tests.networks import case
from tests.project.examples import VERSION_1, document_of, hamlet, packed, run
from tests.studies.dg.test_dg import ONE_LINE

# Through the 0.1 pu of ONE_LINE, bus A can send back 1,100 kW at 1.1 pu.
SOLAR = "generator,bus,p_kw,p_max_kw,dispatchable; pv,A,0,400,no"
DAY_AND_NIGHT = "level,hours,demand_scale,dg_scale; night,4000,0.25,0; noon,4760,0.75,0.5"
# The tie relieves a's far end at light demand, but then overloads c at the peak without sun.
TIE_NEEDS_THE_SUN = {
    "buses": "bus,kv,p_kw; S,10,0; A,10,200; B,10,1500; C,10,1800",
    "lines": "line,from_bus,to_bus,r_ohm,x_ohm,max_a,status; a,S,A,2,1,300,closed; b,A,B,2,1,300,closed;"
    "c,S,C,0.2,0.2,150,closed; tie,B,C,0.2,0.2,300,open",
    "settings": "setting,value; vmax_pu,1.02",
}


def at_a(network, **options):
    result = hosting_capacity(network, **options)
    return (*result.buses.loc["A"], *result.limiting.loc["A"])


@pytest.mark.parametrize(
    ("tables", "limit"),
    [
        ({"lines": f"line,from_bus,to_bus,r_ohm,max_a; a,A,S,0.01,{10 / math.sqrt(3)}"}, "line_rating"),
        (
            {"lines": "line,from_bus,to_bus,r_ohm; a,S,A,0.01", "substations": "bus,capacity_kva; S,100"},
            "substation_capacity",
        ),
    ],
)
def test_an_overload_of_today_is_not_offered_in_reverse(tables, limit):
    network = case(**ONE_LINE | tables)
    assert at_a(network)[:2] == (approx(300, rel=1e-3), limit)
    assert compare_dg(network, [400], light_demand=1).first_breach.penetration == approx(150, rel=1e-3)


def test_a_switching_that_fails_without_the_generation_takes_it_no_further():
    network = case(**TIE_NEEDS_THE_SUN)
    result = compare_dg(network, [0, 80])
    assert result.curve("Light demand", "Reconfigured")["violations"][80] == 0
    assert result.first_breach.penetration < 80
    assert (result.reconfigured_breach, result.reconfigured_open_lines) == (result.first_breach, None)
    assert "no switching was found" in DgView(result.internals.case, result).headline
    assert hosting_switching(network, demand_scale=0.3).operations == 0


def test_the_dg_that_fits_leaves_room_for_idle_generators():
    result = compare_dg(case(**ONE_LINE, generators=SOLAR), [0, 400], reconfigure=False)
    breach = result.first_breach
    assert (breach.penetration, breach.generators) == (approx((1100 + 60 - 400) / 2, rel=1e-3), "full")
    assert result.curve("Light demand")["violations"][400] == 1


def test_a_chart_says_where_buses_have_their_own_limits():
    network = case(**ONE_LINE | {"buses": "bus,kv,p_kw,vmax_pu; S,10,0,; A,10,200,1.05"})
    charts = view_of(run("dg", network, reconfigure=False)).charts
    labels = [charts[title].layout.shapes[0]["label"]["text"] for title in ("Highest voltage", "Lowest voltage")]
    assert labels == ["Limit, unless a bus has its own", "Limit"]


def test_results_of_the_release_that_ignored_idle_capacity_are_outdated():
    project = read_study(VERSION_1.read_bytes(), VERSION_1.name)
    hosting, levels = (" ".join(project.internals.runs[name].outdated) for name in ("hosting", "dg"))
    assert "bus 007 can host 5,975 kW" in hosting
    assert "181.6 % of peak demand fits" in levels and "none of its switchings holds" in levels
    assert "at 50 % of peak demand." in view_of(project.internals.runs["hosting"]).headline
    assert not project.internals.pins["Random DG"].outdated


@pytest.fixture(scope="module")
def saved():
    runs = {"dg": run("dg", hamlet(), levels=[0, 300]), "hosting": run("hosting", hamlet(), search=True)}
    content = write_study(Project(hamlet(), runs=runs))
    assert not any(each.outdated for each in read_study(content, "plan.distcore").internals.runs.values())
    return content


@pytest.mark.parametrize(
    ("path", "change"),
    [
        ("dg first_breach penetration", lambda percent: 1.05 * percent),
        ("dg first_breach", lambda _: None),
        ("dg reconfigured_breach", lambda _: None),
        ("hosting buses NA kw", lambda kw: 1.02 * kw),
        ("hosting buses NA kw", lambda kw: 0.98 * kw),
        ("hosting buses NA kw", lambda _: None),
        ("hosting switching before penetration", lambda percent: percent / 2),
    ],
)
def test_a_saved_figure_that_no_flow_bears_out_is_refused(saved, path, change):
    document, (study, *steps, last) = document_of(saved), path.split()
    group = document["runs"][study]["result"]
    for step in steps:
        group = group[step]
    group[last] = change(group[last])
    with pytest.raises(InputError, match="A power flow does not bear"):
        read_study(packed(document), "plan.distcore")
