"""Ordinary equipment on which a reconfiguration could be unsafe, false or withheld."""

import pytest
from pytest import approx

from distcore import NoAnswerError, power_flow, reconfigure, saving_curve
from distcore.studies.reconfiguration.options import RECONFIGURATION
from distcore.studies.reconfiguration.view import ReconfigurationView
from tests.networks import RING, case

LINES = "line,from_bus,to_bus,r_ohm,status,max_a"
TRANSFORMERS = "transformer,hv_bus,lv_bus,rating_kva,vk_percent,vkr_percent,status,switchable,iron_kw"
SUNNY = {
    "lines": f"{LINES}; sa,S,A,1,closed,90; ab,A,B,0.3,open; sc,S,C,1,closed,150; cb,C,B,0.3,closed",
    "generators": "generator,bus,p_kw; solar,A,1500",
}


def station(*units):
    rows = "; ".join(
        f"T{number},H,S,{kva},6,0.6,{state},yes,{iron}" for number, (kva, state, iron) in enumerate(units, 1)
    )
    return case(buses=RING["buses"] + "; H,33,0,0", substations="bus; H", transformers=f"{TRANSFORMERS}; {rows}")


def test_a_spare_transformer_relieves_an_overload_and_is_closed_first():
    network = station((1600, "closed", 0), (1600, "open", 0))
    result = reconfigure(network)
    assert (result.status, result.steps[0].line, result.violations) == ("optimal", "T2", [])
    assert all(step.safe for step in result.steps)
    assert saving_curve(network)[0].operations == 1
    with pytest.raises(NoAnswerError, match="No radial switching keeps"):
        reconfigure(network, locked=["T2"])


def test_a_transformer_that_is_taken_out_is_warned_of():
    network = station((6000, "closed", 5), (6000, "closed", 20))
    view = ReconfigurationView(network, reconfigure(network))
    assert "takes T2 out of service" in view.warnings[0]


def test_cables_in_parallel_stay_in_parallel():
    network = case(lines=f"{LINES}; one,S,A,1,closed,70; two,S,A,1,closed,70; ab,A,B,1; sc,S,C,9; cb,C,B,9,open")
    result = reconfigure(network)
    assert (result.status, result.open_lines, result.steps) == ("optimal", ["cb"], ())


def test_a_switching_that_needs_the_generators_is_warned_of_or_avoided():
    network = case(**SUNNY)
    result = reconfigure(network)
    assert (result.open_lines, [found.element for found in result.violations_without_dg]) == (["cb"], ["sa"])
    assert "relies on the generators" in ReconfigurationView(network, result).card.sentence
    firm = reconfigure(network, without_dg=True)
    assert (firm.status, firm.open_lines, firm.violations_without_dg) == ("optimal", ["sa"], [])
    assert len(firm.levels) == 1


def test_the_page_asks_for_firm_switching_where_todays_is_firm():
    assert RECONFIGURATION.request(case(**SUNNY)).options["without_dg"]
    reliant = case(**SUNNY | {"lines": SUNNY["lines"].replace("closed,90", "closed,40")})
    assert not RECONFIGURATION.request(reliant).options["without_dg"]


def test_an_overload_that_no_switching_cures_may_stay_but_not_grow():
    network = case(
        buses=RING["buses"] + "; D,11,500,0",
        lines=RING["lines"].replace("status;", "status,max_a;") + "; sd,S,D,1,1,closed,20",
    )
    with pytest.raises(NoAnswerError, match="--allow-existing"):
        reconfigure(network)
    result = reconfigure(network, allow_existing=True)
    assert (result.status, result.open_lines, [found.element for found in result.violations]) == (
        "optimal",
        ["ab"],
        ["sd"],
    )
    view = ReconfigurationView(network, result)
    assert "keep all limits" not in view.headline
    assert "no further than today" in view.warnings[0]


def test_a_bus_keeps_its_own_voltage_limit():
    floor_pu = power_flow(case()).buses["voltage_pu"]["C"] - 1e-4
    network = case(buses=RING["buses"].replace("q_kvar;", "q_kvar,vmin_pu;") + f",{floor_pu}")
    assert (reconfigure(case()).open_lines, reconfigure(network).open_lines) == (["ab"], ["cb"])


HYDRO = {"generators": "generator,bus,p_kw,dispatchable,p_max_kw,q_min_kvar,q_max_kvar; hydro,B,4000,yes,4000,-900,900"}


def test_output_that_is_given_up_is_no_saving():
    network = case(**HYDRO)
    result = reconfigure(network)
    assert result.curtailed_kw == approx(4000 - result.generators["p_kw"][0])
    assert result.curtailed_kw > 1000
    assert result.losses_at_todays_output_kw > 3 * result.losses_kw
    view = ReconfigurationView(network, result)
    full_saving = view.money((result.losses_before_kw - result.losses_kw) * result.loss_hours * 0.1)
    assert full_saving not in view.headline + view.card.figure + view.card.sentence
    assert "give up" in view.headline


def test_the_page_keeps_active_output():
    result = RECONFIGURATION.request(case(**HYDRO)).solve()
    assert (result.curtailed_kw, result.generators["p_kw"][0], result.status) == (0, approx(4000), "optimal")
    assert result.generators["q_kvar"][0] > 100


def test_an_interruption_by_the_switching_is_warned_of():
    network = case(
        buses="bus,kv,p_kw,customers; S,11,0,0; S2,11,0,0; A,11,900,10; B,11,1200,500; C,11,400,10",
        lines=f"{LINES}; sa,S,A,2,closed,120; ab,A,B,1; sc,S2,C,0.6; cb,C,B,0.7,open",
        substations="bus,angle_deg; S,0; S2,10",
    )
    view = ReconfigurationView(network, reconfigure(network))
    assert ("interrupts 500 customers" in view.warnings[0], view.card.needs_attention) == (True, True)


def test_a_low_voltage_elsewhere_excuses_no_step():
    network = case(
        buses="bus,kv,p_kw; S,11,0; S2,11,0; A,11,1500; B,11,1500; C,11,100; F,11,1000",
        lines="line,from_bus,to_bus,r_ohm,x_ohm,status; sa,S,A,1.5,0.2; ab,A,B,0.2,3; sc,S2,C,0.2,3;"
        "cb,C,B,0.1,0.1,open; sf,S,F,12,1",
        substations="bus,angle_deg; S,0; S2,-14",
        settings="setting,value; vmin_pu,0.95",
    )
    assert [step.action for step in reconfigure(network, allow_existing=True).steps] == ["open", "close"]


def test_a_bus_with_customers_is_never_left_without_supply():
    network = case(
        buses="bus,kv,p_kw,customers; S,11,0,0; A,11,900,10; B,11,0,25", lines=f"{LINES}; sa,S,A,1; ab,A,B,1"
    )
    assert reconfigure(network, allow_dark=True).open_lines == []


def test_the_proof_names_its_restrictions():
    view = ReconfigurationView(case(), reconfigure(case(), max_operations=0, locked=["sa"]))
    assert "at most 0 operations and leaves the locked switches alone" in view.headline
    assert "at most 0 operations, leaves the locked switches alone and keeps the limits" in view.proof


def test_the_proof_says_so_if_only_a_limit_without_the_generators_is_tolerated():
    network = case(**SUNNY | {"lines": SUNNY["lines"].replace("closed,90", "closed,40")})
    result = reconfigure(network, without_dg=True, allow_existing=True)
    assert "no limit further than today" in ReconfigurationView(network, result).proof


@pytest.mark.parametrize("options", [{}, {"allow_dark": True, "max_operations": 4}])
def test_a_transformer_without_a_supply_above_it_is_named(options):
    """The way through M loses far less than today's state, which would otherwise be called optimal."""
    tables = {
        "buses": "bus,kv,p_kw; S,11,0; A,11,900; B,11,1200; M,11,0; H,33,0",
        "lines": "line,from_bus,to_bus,r_ohm,status; sa,S,A,1,closed; am,A,M,.1,open; mb,M,B,.1,open; sb,S,B,6,closed",
    }
    transformer = "transformer,hv_bus,lv_bus,rating_kva,vk_percent,vkr_percent,switchable,status; t,H,M,6300,6,1,yes,"
    with pytest.raises(NoAnswerError, match="Supplying bus M would feed t from the low-voltage side"):
        reconfigure(case(**tables, transformers=transformer + "closed"), **options)
    assert reconfigure(case(**tables, transformers=transformer + "open"), **options).open_lines == ["sb", "t"]
