"""A feeder plan must say what it needs, and warn of the operating points at which it fails."""

import pytest

from distcore import NoAnswerError, plan_feeders
from distcore.studies.feeders.view import FeedersView
from tests.networks import case
from tests.studies.feeders.test_feeder_transfers import LINES, PLANNED, QUICK, UNITS, WIRES

NEW_ROUTE = f"{LINES}; wa,W,A,candidate,,1; ab,A,B,candidate,,1; be,B,E,candidate,,1"
OLD_LOOP = f"{NEW_ROUTE}; wp,W,P,closed,old,2; pq,P,Q,closed,old,2; qr,Q,R,open,old,2; er,E,R,closed,old,2"


def view(load_kw, options=None, **tables):
    buses = "; ".join(f"{bus},11,{kw}" for bus, kw in ({"W": 0, "E": 0} | load_kw).items())
    conductors = f"{WIRES}; thin,0.5,0.4,150,10000; old,0.4,0.4,120,; big,0.6,0.4,400,"
    network = case(**{"buses": f"bus,kv,p_kw; {buses}", "substations": "bus; W; E", "conductors": conductors} | tables)
    return FeedersView(network, plan_feeders(network, **QUICK | PLANNED | (options or {})))


def test_the_switching_off_the_route_is_listed_and_one_that_counts_on_solar_is_warned_of():
    load_kw = {"A": 300, "B": 300, "P": 1500, "Q": 1200, "R": 2000}
    found = view(load_kw, lines=OLD_LOOP, generators="generator,bus,p_kw; pv,R,1500")
    assert found.captions["Switching"].endswith("open pq; close qr.")
    assert found.tables["Switching"].to_numpy().tolist() == [["pq", "open"], ["qr", "close"]]
    assert found.result.to_dict()["plan"]["switching"][0] == {"line": "pq", "action": "open"}
    assert any("every generator off" in said and "line er carries 17" in said for said in found.warnings)
    assert found.card.needs_attention


def test_a_line_keeps_a_higher_rating_and_installed_generation_and_load_levels_are_warned_of():
    lines = f"{LINES}; wa,W,A,closed,big,1; ab,A,B,candidate,,1; be,B,E,closed,big,1"
    units, levels = "generator,bus,p_kw,p_max_kw; pv,A,0,5000", "level,hours,demand_scale; cold,0,2; rest,8760,0.6"
    found = view({"A": 300, "B": 1500}, lines=lines, generators=units, levels=levels)
    assert list(found.result.sections["work"]) == ["keep", "build", "keep"]
    assert any("at full output" in said and "line ab" in said for said in found.warnings)
    assert any("load level cold" in said and "rating of 150 A" in said for said in found.warnings)


def test_a_transfer_is_checked_at_the_horizon():
    buses = [f"b{number}" for number in range(12)]
    ends = zip(["W", *buses], [*buses, "E"], strict=True)
    found = view(
        dict.fromkeys(buses, 100),
        {"penetration_percent": 0},
        lines="; ".join([LINES, *(f"{start}{end},{start},{end},candidate,,0.3" for start, end in ends)]),
        stages="stage,years; 1,5",
        demand="; ".join(["bus,stage,p_kw", *(f"{bus},1,270" for bus in buses)]),
    )
    assert any("make this transfer hold" in said and "carries 173" in said for said in found.warnings)


def test_a_single_line_between_two_substations_is_not_built_as_their_feeder():
    lines = f"{LINES}; wa,W,A,closed,thin,1; we,W,E,candidate,,1"
    found = view({"A": 300}, {"build": "needed"}, lines=lines)
    assert found.result.cost == 0 and "No primary feeder links substations W and E" in found.warnings[0]


def test_a_candidate_site_behind_a_transformer_gets_the_true_reason():
    with pytest.raises(NoAnswerError, match=r"No line with a length leaves H.*set its status to existing"):
        view(
            {},
            buses="bus,kv,p_kw; W,11,0; E,11,0; A,11,300; B,11,300; H,33,0",
            lines=NEW_ROUTE.replace("A,candidate,,", "A,closed,thin,"),
            transformers=f"{UNITS}; t,H,E,5000,6,1",
            substations="bus,status; W,existing; H,candidate",
            substation_options="bus,option,added_kva,cost; H,site,5000,500000",
        )
