import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from pytest import approx

from distcore import (
    InputError,
    NoAnswerError,
    compare_dg,
    contingency,
    dg_effects,
    hosting_switching,
    load_case,
    power_flow,
)
from distcore.network.building import network_of
from distcore.studies.hosting.placement import full_penetration
from tests.conftest import fewer_examples
from tests.exhaustive import least_losses_kw, radial_states
from tests.networks import RING, case, random_case

seeds = st.integers(0, 10**9)
TOWN = load_case("town")
ONE_LINE = {"buses": "bus,kv,p_kw; S,10,0; A,10,200", "lines": "line,from_bus,to_bus,r_ohm; a,S,A,10"}


def with_dg(network, kw_by_bus, demand_scale=1):
    """The same thing said in the case's own tables."""
    added = pd.DataFrame(
        {"generator": [f"+{bus}" for bus in kw_by_bus], "bus": list(kw_by_bus), "p_kw": list(kw_by_bus.values())}
    )
    buses = network.table("buses").eval("p_kw = p_kw * @demand_scale\nq_kvar = q_kvar * @demand_scale")
    return network.with_tables(buses=buses, generators=pd.concat([network.given("generators"), added]))


def at_full_output(network):
    """Scaled to light demand afterwards, the buses that export have their full export too."""
    units, buses = network.table("generators"), network.table("buses")
    buses.loc[buses["p_kw"] < 0, ["p_kw", "q_kvar"]] /= 0.3
    return network.with_tables(buses=buses, generators=units.assign(p_kw=units[["p_kw", "p_max_kw"]].max(axis=1)))


def proportional(network, percent):
    return (network.table("buses").set_index("bus")["p_kw"].clip(lower=0) * percent / 100).to_dict()


def sound_flow(seed):
    try:
        flow = power_flow(network := random_case(seed))
    except NoAnswerError:
        assume(False)
    assume(not flow.violations and flow.buses["voltage_pu"].notna().all() and (flow.buses["p_kw"] > 0).any())
    return network, flow


@given(seeds)
@fewer_examples
def test_each_row_equals_the_case_with_that_generation(seed):
    network, _ = sound_flow(seed)
    result = compare_dg(network, [60])
    added = proportional(network, 60)
    typed = {"Peak demand": with_dg(network, added), "Light demand": with_dg(at_full_output(network), added, 0.3)}
    for row in result.table.query("converged and operation != 'Reconfigured'").itertuples():
        flow = power_flow(typed[row.condition], open_lines=result.flow(60, row.condition, row.operation).open_lines)
        assert (row.losses_kw, row.vmin_pu) == approx((flow.losses_kw, flow.lowest_voltage_pu), rel=1e-5, abs=1e-6)
        assert row.violations == len(flow.violations)
        assert row.reverse_kw == approx(-flow.substations["supply_kw"].clip(upper=0).sum(), abs=1e-2)
        assert row.highest_loading == approx(
            math.nan if flow.highest_loading is None else flow.highest_loading, rel=1e-5, abs=1e-6, nan_ok=True
        )
    if math.isfinite(least := least_losses_kw(typed["Peak demand"])):
        assert result.curve(operation="Reconfigured")["losses_kw"][60] == approx(least, rel=1e-4, abs=1e-5)


def test_the_switching_that_hosts_most_equals_exhaustive_search():
    network = case(settings="setting,value; vmax_pu,1.03")
    best, reach = hosting_switching(network, time_limit_s=600), {}
    for closed in radial_states(network):
        switched = network.with_tables(lines=network.table("lines").assign(status=np.where(closed, "closed", "open")))
        found = compare_dg(switched, [1000], light_demand=1, reconfigure=False).first_breach
        reach[tuple(network.table("lines")["line"][~closed])] = found.penetration
    assert best.open_lines == max(reach, key=reach.get) != ("cb",)
    assert (best.before.penetration, best.after.penetration) == approx((reach["cb",], max(reach.values())), rel=5e-3)


def test_the_first_breach_is_where_a_limit_breaks_and_switching_moves_it():
    result = compare_dg(TOWN, [0, 50, 100], time_limit_s=600)
    breach = result.first_breach
    assert not power_flow(with_dg(TOWN, proportional(TOWN, breach.penetration), 0.3)).violations
    (broken,) = power_flow(with_dg(TOWN, proportional(TOWN, 1.005 * breach.penetration), 0.3)).violations
    assert (breach.condition, breach.limit, breach.element) == ("Light demand", broken.kind, broken.element)
    assert result.reconfigured_breach is None
    assert result.curve("Light demand", "Reconfigured")["violations"][100] == 0


def test_a_level_that_does_not_converge_spoils_no_other():
    levels = compare_dg(load_case("baran33"), [0, 9000], reconfigure=False).to_dict()["levels"]
    assert [(level["converged"], level["losses_kw"]) for level in levels] == [
        (True, approx(202.677, abs=1e-3)),
        (False, None),
    ]


@pytest.mark.parametrize(
    ("placement", "kw"),
    [
        ("proportional", [0, 900, 1200, 400]),
        ("ends", [0, 0, 2100, 400]),
        ("existing", [0, 0, 0, 2500]),
        ("buses", [0, 1250, 0, 1250]),
    ],
)
def test_placements(placement, kw):
    network = network_of(case(generators="generator,bus,p_kw; g,C,10"))
    assert 1000 * full_penetration(network, placement, ["A", "C"])[0] == approx(kw)


def test_scaling_the_existing_units_counts_them():
    result = compare_dg(case(generators="generator,bus,p_kw; g,C,500"), [0, 20], placement="existing")
    assert result.counts_own_generators
    assert list(result.curve()["losses_kw"]) == approx(
        [power_flow(case()).losses_kw, power_flow(with_dg(case(), {"C": 500})).losses_kw]
    )


def test_random_placement_repeats_and_has_bands():
    one, same, other = (
        compare_dg(TOWN, [40], placement="random", seed=seed, reconfigure=False).table for seed in (1, 1, 2)
    )
    pd.testing.assert_frame_equal(one, same)
    assert not one.equals(other)
    assert (one["losses_kw_p5"] < one["losses_kw"]).all()
    assert 0 < one.query("condition == 'Light demand'")["violation_probability"].iloc[0] < 1


def test_the_other_studies_see_each_levels_generation():
    network = case(lines=RING["lines"].replace("status;", "status,max_a;").replace("0.5,closed;", "0.5,closed,80;"))
    effects = dg_effects(compare_dg(network, [0, 80], reconfigure=False), workers=1)
    expected = [
        contingency(with_dg(network, proportional(network, level))).faults["unserved_kw"].sum() for level in (0, 80)
    ]
    assert list(effects["unserved_over_faults_kw"]) == approx(expected)
    assert expected[1] < expected[0]
    assert all(f"{study} is left out" in effects["note"][0] for study in ("Feeders", "Expansion"))


def test_load_levels_give_yearly_losses():
    network = case(levels="level,hours,demand_scale,dg_scale; night,4000,0.5,0; day,4760,1,1")
    night, day = with_dg(case(), {}, 0.5), with_dg(case(), proportional(case(), 50))
    expected = 4000 * power_flow(night).losses_kw + 4760 * power_flow(day).losses_kw
    assert compare_dg(network, [50]).yearly_losses_kwh[50] == approx(expected)


@pytest.mark.parametrize(
    "options",
    [
        {"levels": [-5]},
        {"levels": []},
        {"power_factor": 0.1},
        {"placement": "existing"},
        {"placement": "buses", "buses": ["Z"]},
    ],
)
def test_bad_options_are_bad_input(options):
    with pytest.raises(InputError):
        compare_dg(case(), **options)


def test_idle_generators_are_scaled_by_their_size():
    idle = case(generators="generator,bus,p_kw,p_max_kw; a,A,0,100; b,B,0,400")
    flow = compare_dg(idle, [100], placement="existing", reconfigure=False).flow(100)
    assert flow.generators.groupby("bus")["output_kw"].sum().to_dict() == approx({"A": 500, "B": 2000})
