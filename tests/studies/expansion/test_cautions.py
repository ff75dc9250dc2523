"""An expansion plan says what it does not withstand."""

import pytest

from distcore import expand
from distcore.studies.expansion.view import ExpansionView
from tests.networks import case

LINES = "line,from_bus,to_bus,status,conductor,length_km"
BASIS = {
    "conductors": "conductor,r_ohm_per_km,x_ohm_per_km,max_a,cost_per_km; thin,0.8,0.4,100,90000",
    "stages": "stage,years; 1,5",
    "lines": f"{LINES}; a,S,A,closed,thin,1",
}
UNITS = "generator,bus,p_kw,p_max_kw"


@pytest.mark.parametrize(
    ("demand_kw", "unit", "words"),
    [(2400, "pv,A,1000,1000", "with every generator off"), (300, "pv,A,0,4000", "at its p_max_kw")],
)
def test_generators_off_and_at_their_rating(demand_kw, unit, words):
    network = case(**BASIS, buses=f"bus,kv,p_kw; S,11,0; A,11,{demand_kw}", generators=f"{UNITS}; {unit}")
    card = ExpansionView(network, expand(network)).card
    assert (words in card.sentence, "line a carries" in card.sentence, card.needs_attention) == (True, True, True)


def test_an_export_that_does_not_grow():
    lines = BASIS["lines"] + "; h,A,H,closed,thin,0.1"
    network = case(**BASIS | {"lines": lines}, buses="bus,kv,p_kw; S,11,0; A,11,3000; H,11,-1500")
    assert "do not export more than today, line a carries" in expand(network, growth=0.04).warnings[0]


def test_customers_whom_the_plan_disconnects():
    network = case(
        **BASIS,
        buses="bus,kv,p_kw; S,11,0; A,11,1000; V,0.4,300",
        transformers="transformer,hv_bus,lv_bus,rating_kva,vk_percent,iron_kw,switchable; t,A,V,400,4,1,yes",
        demand="bus,stage,p_kw; A,1,1100",
    )
    dropped, disconnected = expand(network).to_dict()["warnings"]
    assert ("demand today: V" in dropped, "disconnects V" in disconnected) == (True, True)


def test_an_unbuilt_sites_transformer_does_not_force_the_site():
    network = case(
        **BASIS | {"lines": BASIS["lines"] + "; n,A,N,candidate,,1"},
        buses="bus,kv,p_kw; S,11,0; A,11,1000; N,11,200; H,33,0",
        transformers="transformer,hv_bus,lv_bus,rating_kva,vk_percent; t,H,N,5000,6",
        substations="bus,status; S,existing; H,candidate",
        substation_options="bus,option,added_kva,cost; H,site,5000,500000",
    )
    assert list(expand(network).works["element"]) == ["n"]
