"""Hosting capacity, and the switching that hosts the most."""

import json
import math
import threading

import pytest
from pytest import approx

from distcore import hosting_capacity, hosting_switching, load_case, power_flow
from distcore.cli.main import main
from distcore.studies.base import view_of
from tests.networks import case, folder
from tests.project.examples import run
from tests.studies.dg.test_dg import ONE_LINE, TOWN, with_dg
from tests.studies.dg.test_dg_claims import ONE, STRONG_TIE
from tests.studies.dg.test_dg_safety import DAY_AND_NIGHT, SOLAR, TIE_NEEDS_THE_SUN, at_a


def test_hosting_capacity_worked_out_by_hand():
    # Through 0.1 pu of resistance, a bus at V sends back V (V - 1) / 0.1 MW.
    def at_a(**options):
        return tuple(hosting_capacity(case(**ONE_LINE), **options).buses.loc["A"])

    step_pu = (1 + math.sqrt(1 - 0.08)) / 2 + 0.03
    assert at_a() == (approx(200 + 1100, rel=2e-3), "high_voltage", "A")
    assert at_a(demand_scale=0.5)[0] == approx(100 + 1100, rel=2e-3)
    assert at_a(reverse_flow=False) == (approx(200, rel=2e-3), "reverse_flow", "S")
    assert at_a(max_step_pu=0.03) == (approx(200 + 1e4 * step_pu * (step_pu - 1), rel=2e-3), "voltage_step", "A")
    assert hosting_capacity(case(**ONE_LINE)).to_dict()["buses"]["S"] == dict.fromkeys(
        ("kw", "element", "condition", "generators")
    ) | {"limit": "none"}


def test_absorbing_reactive_power_raises_hosting_capacity():
    unity, absorbing = (hosting_capacity(TOWN, power_factor=pf).buses.loc["Beacon Hill", "kw"] for pf in (1, -0.95))
    assert absorbing > 1.05 * unity


def test_a_stopped_hosting_study_keeps_the_buses_done():
    stop = threading.Event()
    result = hosting_capacity(load_case("malmer533"), stop=stop, on_progress=lambda share: stop.set())
    assert 0 < len(result.buses) < 533


def test_the_switching_holds_at_the_peak_although_no_level_reaches_it():
    network = case(**TIE_NEEDS_THE_SUN, levels="level,hours,demand_scale; day,4000,0.7; night,4760,0.3")
    assert not power_flow(network, open_lines=hosting_switching(network).open_lines).violations


def test_full_output_is_the_rating_at_every_level():
    levels = "level,hours,demand_scale,dg_scale; peak,760,1,0.1; day,4000,0.5,0.4; night,4000,0.3,0"
    network = case(**ONE, generators="generator,bus,p_kw,p_max_kw; pv,A,0,2000", levels=levels)
    kw = hosting_capacity(network).buses["kw"]["A"]
    assert power_flow(with_dg(network, {"A": kw + 2000}, 0.3)).buses["voltage_pu"]["A"] == approx(1.05, abs=1e-4)


def test_the_switching_keeps_the_voltage_step():
    network = case(**STRONG_TIE)
    best = run("hosting", network, search=True, max_step_pu=0.01).result.switching
    added_kw = network.table("buses").set_index("bus")["p_kw"] * best.after.penetration / 100
    steps = []
    for demand_scale in (0.3, 1):
        before, after = (
            power_flow(with_dg(network, (share * added_kw).to_dict(), demand_scale), open_lines=best.open_lines)
            for share in (0, 1)
        )
        steps.append((after.buses["voltage_pu"] - before.buses["voltage_pu"]).max())
    assert (best.after.limit, max(steps)) == ("voltage_step", approx(0.01, abs=1e-4))


def test_the_search_reports_each_better_switching():
    reports = []
    best = hosting_switching(case(**STRONG_TIE), demand_scale=0.3, on_progress=reports.append)
    assert (reports[0].best.operations, reports[-1].best) == (0, best)
    assert best.operations


@pytest.mark.parametrize(
    ("tables", "kw", "condition", "generators"),
    [
        ({"levels": DAY_AND_NIGHT}, 1150, "Level night", "present"),
        ({"generators": SOLAR}, 900, "Peak demand", "full"),
        ({"generators": SOLAR, "levels": DAY_AND_NIGHT}, 750, "Level night", "full"),
        ({"generators": SOLAR.replace(",no", ",yes"), "levels": DAY_AND_NIGHT}, 750, "Level night", "full"),
        ({"generators": "generator,bus,p_kw; charging,A,-300"}, 1300, "Peak demand", "full"),
        ({"buses": "bus,kv,p_kw,vmax_pu; S,10,0,; A,10,200,1.05"}, 725, "Peak demand", "present"),
    ],
)
def test_the_condition_with_least_room_sets_the_capacity(tables, kw, condition, generators):
    assert at_a(case(**ONE_LINE | tables)) == (approx(kw, rel=1e-3), "high_voltage", "A", condition, generators)


def test_a_generator_that_absorbs_may_not_rely_on_the_existing_ones():
    lines = "line,from_bus,to_bus,r_ohm,x_ohm; a,S,A,2,10"
    alone = case(**ONE_LINE | {"lines": lines})
    helped = case(**ONE_LINE | {"lines": lines, "generators": "generator,bus,p_kw,q_kvar; g,A,100,300"})
    kw, *cause = at_a(helped, power_factor=-0.8)
    assert kw == approx(at_a(alone, power_factor=-0.8)[0], rel=1e-3)
    assert cause == ["low_voltage", "A", "Peak demand", "off"]


@pytest.mark.parametrize("vmax_pu", [1.004, 1.0045, 1.0049])
def test_a_voltage_that_rises_past_its_limit_and_falls_back_sets_the_capacity(vmax_pu):
    """On this line the voltage is highest, 1.00499 pu, near 1 MW."""
    lines, settings = "line,from_bus,to_bus,r_ohm,x_ohm; a,S,A,1,10", f"setting,value; vmax_pu,{vmax_pu}"
    network = case(buses="bus,kv,p_kw; S,10,0; A,10,1", lines=lines, settings=settings)
    kw, limit, *_ = at_a(network)
    assert (limit, kw < 1000, power_flow(with_dg(network, {"A": 2500})).violations) == ("high_voltage", True, [])
    assert power_flow(with_dg(network, {"A": kw})).buses["voltage_pu"]["A"] == approx(vmax_pu, abs=1e-5)


def test_the_search_keeps_to_no_reverse_flow():
    best = run("hosting", case(), search=True, reverse_flow=False).result.switching
    assert (best.after.limit, best.after.penetration) == ("reverse_flow", approx(30, rel=0.01))


def test_the_page_leads_with_light_demand_or_the_levels():
    light, levels = (view_of(run("hosting", case(**ONE_LINE, **more))) for more in ({}, {"levels": DAY_AND_NIGHT}))
    assert light.result.buses["kw"]["A"] == approx(1160, rel=1e-3)
    assert all("at 30 % of peak demand" in said for said in (light.headline, light.card.sentence, light.map.caption))
    assert "at every load level" in levels.headline and "(level night)" in levels.headline


def test_the_command_gives_light_demand_beside_the_peak(tmp_path, capsys):
    words = ["hosting", str(folder(tmp_path, **ONE_LINE))]
    main([*words, "--json"])
    answer = json.loads(capsys.readouterr().out)
    assert [part["buses"]["A"]["kw"] for part in (answer, answer["light_demand"])] == approx([1300, 1160], rel=1e-3)
    main(words)
    summary = capsys.readouterr().out
    assert "generation at peak demand" in summary and "generation at 30 % of peak demand" in summary
