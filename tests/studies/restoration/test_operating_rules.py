"""Remote switches, cold load, parallels and emergency ratings: worked examples, and exhaustive search."""

import functools
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from pytest import approx

from distcore import InputError, NoAnswerError, contingency, power_flow, restore
from distcore.case.branches import branches_of
from distcore.powerflow.flow import try_flow
from distcore.project.model import Project
from distcore.project.study_file import read_study, write_study
from distcore.studies.base import Run, view_of
from distcore.studies.restoration.options import RESTORATION
from distcore.studies.restoration.presentation import order_table
from tests.conftest import fewer_examples
from tests.equipment import random_utility_case
from tests.exhaustive import Outage, excesses, holds
from tests.networks import case

# The fault on ab lies between the remote switches of sa and cd, and the crews can also bring back A, B and C.
FEEDER = {
    "buses": "bus,kv,p_kw,customers; S,11,0,; A,11,100,10; B,11,200,20; C,11,300,30; D,11,400,40; E,11,0,",
    "lines": "line,from_bus,to_bus,r_ohm,x_ohm,status,remote,failures_per_year; sa,S,A,1,1,closed,yes,0;"
    "ab,A,B,1,1,closed,no,1; bc,B,C,1,1,closed,no,0; cd,C,D,1,1,closed,yes,0; se,S,E,1,1,closed,yes,0;"
    "near,E,B,1,1,open,no,; far,E,D,1,1,open,yes,",
    "substations": "bus; S",
}
# After a fault on sa, A fits on the feeder of B only once C has moved to the other substation.
CROWDED = {
    "buses": "bus,kv,p_kw; S,11,0; T,11,0; A,11,1000; B,11,500; C,11,800",
    "lines": "line,from_bus,to_bus,r_ohm,x_ohm,status,max_a; sa,S,A,1,1,closed,100; sb,S,B,1,1,closed,100;"
    "bc,B,C,1,1,closed,100; ab,A,B,1,1,open,100; tc,T,C,1,1,open,60",
    "substations": "bus,angle_deg; S,0; T,0",
}


def steps(operations):
    return [f"{step.action} {step.line}" + " in parallel" * step.parallel for step in operations]


def reopened(network, **options):
    """The views of a run, as solved and as read from its study file."""
    request = RESTORATION.request(network, options)
    run = Run(request, request.solve())
    saved = read_study(write_study(Project(network, {}, {"restoration": run}, {})), "plan.distcore")
    assert saved.internals.runs["restoration"].result.to_dict() == run.result.to_dict()
    return view_of(saved.internals.runs["restoration"])


def test_remote_switches_restore_part_and_the_crews_the_rest():
    view = reopened(case(**FEEDER), lines=["ab"])
    result, order = view.result, view.tables["Switching order"]
    assert (steps(result.operations), result.status) == (["close far"], "optimal")
    assert (result.restored_remotely_kw, result.restored_kw) == approx((400, 1000))
    assert result.remote_stage.isolation == restore(case(**FEEDER), ["ab"], remote_only=True).isolation == ["sa", "cd"]
    assert list(order["Line"]) == ["sa", "cd", "far", "ab", "cd", "sa"]
    assert list(order["Step"]) == ["Isolate", "Isolate", "1", "Isolate", "Reclose", "Reclose"]
    assert list(order["When"]) == ["Within minutes"] * 3 + ["With the crews"] * 3
    assert list(order["Left without supply (kW)"][2:]) == [600, 600, 100, 0]
    assert "400.0 kW within minutes" in view.headline


def test_a_breaker_that_is_not_remote_stays_open_without_crews():
    network = case(**FEEDER | {"lines": FEEDER["lines"].replace("A,1,1,closed,yes", "A,1,1,closed,no")})
    result = restore(network, ["cd"], remote_only=True)
    assert (result.reclose, result.unserved_kw, steps(result.operations)) == ([], approx(600), ["close far"])


def test_the_far_end_of_a_tripped_line_is_opened_before_a_tie_closes():
    network = case(**FEEDER)
    order = order_table(network, restore(network, ["sa"], remote_only=True))
    assert order[["action", "line", "switch_at"]].to_numpy().tolist() == [
        ["Open", "sa", "Both ends"],
        ["Close", "far", "Both ends"],
    ]


def test_a_remote_stage_that_serves_more_than_the_final_state_is_pointed_out():
    """The tie can carry C, but not B with it, and only the isolation may open the recloser between them."""
    network = case(
        buses="bus,kv,p_kw; S,11,0; A,11,100; B,11,2000; C,11,300",
        lines="line,from_bus,to_bus,r_ohm,x_ohm,status,remote,switchable,protected,max_a;"
        "sa,S,A,1,1,closed,yes,yes,no,; ab,A,B,1,1,closed,no,yes,no,; bc,B,C,1,1,closed,yes,no,yes,;"
        "tie,S,C,1,1,open,yes,yes,no,50",
        substations="bus; S",
    )
    view = reopened(network, lines=["ab"])
    assert (view.result.restored_remotely_kw, view.result.restored_kw) == approx((300, 100))
    assert "The remote stage serves more" in " ".join(view.warnings)
    assert "It leaves bus C without supply" in " ".join(view.warnings)
    assert contingency(network, workers=1).faults["restored_remotely_kw"]["ab"] == approx(300)


def test_the_crews_do_not_undo_what_gains_from_leaving_a_breaker_open():
    """The cold load of A overloads sa, which has no switch. C can still be fed through the tie."""
    network = case(
        buses="bus,kv,p_kw; S,11,0; A,11,1000; B,11,100; C,11,300",
        lines="line,from_bus,to_bus,r_ohm,x_ohm,status,remote,switchable,max_a; sa,S,A,1,1,closed,no,no,80;"
        "ac,A,C,1,1,closed,yes,yes,; sb,S,B,1,1,closed,no,yes,; tie,B,C,1,1,open,yes,yes,",
        substations="bus; S",
    )
    result = reopened(network, lines=["ac"], cold_load=2).result
    assert (result.restored_remotely_kw, result.restored_kw, result.status) == (approx(300), approx(300), "feasible")
    by_hand = network.with_tables(lines=network.given("lines").drop(columns="remote"))
    assert restore(by_hand, ["ac"], cold_load=2).restored_kw == approx(300)


def test_the_crews_reclose_a_breaker_where_it_stands():
    network = case(**FEEDER | {"lines": FEEDER["lines"].replace("A,1,1,closed,yes", "A,1,1,closed,no")})
    network = network.with_tables(lines=network.given("lines").assign(switch_at="to"))
    assert "S" in {step.line: step.at_buses for step in restore(network, ["bc"]).crew_operations}["sa"]


def test_a_header_in_other_words_marks_the_remote_switches():
    network = case(**FEEDER | {"lines": FEEDER["lines"].replace("remote", "SCADA")})
    assert network.table("lines")["remote"].sum() == 4


def test_a_parallel_spares_the_load_that_moves():
    assert restore(case(**CROWDED), ["sa"]).interrupted_by_switching.buses == ("C",)
    result = reopened(case(**CROWDED), lines=["sa"], parallel=True, keep_supplied=True).result
    assert steps(result.operations) == ["close tc in parallel", "open bc", "close ab"]
    assert (result.interrupted_by_switching.buses, result.status) == ((), "optimal")
    assert result.operations[0].highest_loading == approx(
        power_flow(case(**CROWDED), open_lines=["sa", "ab"]).highest_loading
    )


@pytest.mark.parametrize("angle_deg", [3, 30])
def test_no_parallel_is_made_between_supplies_out_of_step(angle_deg):
    network = case(**CROWDED | {"substations": f"bus,angle_deg; S,0; T,{angle_deg}"})
    assert not any(step.parallel for step in restore(network, ["sa"], parallel=True).operations)
    result = restore(network, ["sa"], parallel=True, keep_supplied=True)
    assert (result.unserved_kw, result.status) == (1000, "optimal")


def test_cold_load_and_emergency_ratings_decide_what_fits():
    network = case(**CROWDED).with_settings(max_loading=0.7, emergency_rating=1.3)
    result = restore(network, ["sa"], strict=True)
    assert (steps(result.operations), result.after.violations) == (["close ab"], [])
    assert 1.2 < result.after.highest_loading < 1.3
    assert len(reopened(network, lines=["sa"], cold_load=1.2).result.operations) == 3
    assert restore(network, ["sa"], cold_load=2).unserved_kw == approx(1000)
    with pytest.raises(InputError, match="cold-load factor"):
        restore(network, ["sa"], cold_load=30)


def with_remote_switches(network, draw, share=0.6):
    lines = network.given("lines")
    return network.with_tables(lines=lines.assign(remote=np.where(draw.random(len(lines)) < share, "yes", "no")))


class OutageWithRules(Outage):
    def __init__(self, network, faulted, cold_load=1, parallel=False, **rules):
        super().__init__(network, faulted, [], **rules)
        self.cold_load, self.parallel = cold_load, parallel
        self.today = excesses(try_flow(self.wiring.network, self.wiring.today))

    def fed(self, closed):
        return self.wiring.fed(closed, None, self.sources)

    def keeps_limits(self, closed, lost, tolerated):
        network, is_lost = self.network, np.isin(np.arange(len(self.weight_kw)), list(lost))
        factor = np.where(is_lost & (network.load.real > 0), self.cold_load, 1)
        output = network.unit_output * (self.ride_through | ~is_lost[network.unit_bus])
        cold = replace(network, load=network.load * factor, z_share=network.z_share / factor, unit_output=output)
        return holds(try_flow(cold, closed), tolerated)

    def is_valid(self, closed):
        if not self.has_allowed_shape(closed) or not self.must_stay <= self.fed(closed):
            return False
        if not all(self.keeps_limits(closed, lost, self.tolerated) for lost in (set(), self.interrupted)):
            return False
        lost = set(range(len(self.weight_kw))) - self.fed(closed & self.keeps_supply) | self.interrupted
        is_plain = not self.must_stay & lost and self.keeps_limits(closed, lost, self.tolerated)
        return is_plain or (self.parallel and self.has_order_with_parallels(closed))

    def has_order_with_parallels(self, final):
        spared = self.fed(final) & self.fed(self.isolated) - self.interrupted
        spared &= {*np.flatnonzero(self.network.load).tolist(), *self.network.unit_bus.tolist()}

        def state(left):
            return final ^ np.isin(np.arange(len(final)), list(left))

        def is_safe(left):
            lost = self.live_before - self.fed(state(left) & self.keeps_supply) - spared | self.interrupted
            return self.keeps_limits(state(left), lost, self.today)

        def is_radial(left):
            return self.has_allowed_shape(state(left)) and spared <= self.fed(state(left))

        @functools.cache
        def can_finish(left):
            for line in left:
                after = left - {line}
                if is_radial(after) and (not final[line] or is_safe(after)) and can_finish(after):
                    return True
                if final[line] and self.fed(state(after)) == self.fed(state(left)) and is_safe(left) and is_safe(after):
                    ends = (after - {other} for other in after if not final[other])
                    if any(is_radial(end) and is_safe(end) and can_finish(end) for end in ends):
                        return True
            return not left

        return can_finish(frozenset(np.flatnonzero(final != self.isolated).tolist()))


def check(network, fault, rules):
    outage = OutageWithRules(network, [fault], **rules)
    assume(math.isfinite((expected := outage.best(with_manual=True))[0]))
    result = restore(network, [fault], gap=0, time_limit_s=600, **rules)
    operated = [step.line for step in result.operations]
    for_good = [step for step in result.operations if operated.count(step.line) == 1]
    by_hand = sum(not step.remote for step in for_good)
    assert (result.weighted_unserved_kw, len(for_good), by_hand) == approx(expected, abs=1e-4)
    assert (result.status == "optimal") == (len(for_good) == len(operated))
    assert result.unserved_kw == approx(sum(area.unserved_kw for area in result.dark_areas))
    if first := result.remote_stage:
        expected = OutageWithRules(network, [fault], **rules | {"remote_only": True}).best()
        assert first.weighted_unserved_kw == approx(expected[0], abs=1e-4)
        closed = ~outage.wiring.network.line_mask([*first.after.open_lines, *result.isolation])
        for step in result.crew_operations:
            closed[outage.wiring.network.line_ids.get_loc(step.line)] = step.action == "close"
            assert not outage.fed(closed) & outage.dead
            assert step.parallel or outage.has_allowed_shape(closed)
        assert outage.fed(closed) == outage.fed(~outage.wiring.network.line_mask(result.after.open_lines))


@pytest.mark.parametrize("rule", [{}, {"remote_only": True}, {"cold_load": 1.5}], ids=str)
@settings(max_examples=settings().max_examples // 8 + 1)
@given(st.integers(0, 10**9))
def test_each_rule_equals_exhaustive_search(rule, seed):
    draw = np.random.default_rng(seed)
    network = with_remote_switches(random_utility_case(seed, loops=True), draw)
    rules = {name: bool(draw.random() < 0.25) for name in ("strict", "keep_supplied", "ride_through")}
    try:
        check(network, draw.choice(branches_of(network).query("status == 'closed'")["line"]), rules | rule)
    except NoAnswerError:
        pytest.fail("exhaustive search found a plan")


@fewer_examples
@given(st.integers(0, 10**9))
def test_parallels_equal_exhaustive_search(seed):
    """Three tight feeders in a row, so that the middle one must often pass load on."""
    draw = np.random.default_rng(seed)
    buses = "".join(f"; {bus},11,{draw.uniform(250, 600):.0f}" for bus in "ABCDEFG")
    ends = dict.fromkeys(["SA", "AB", "SC", "CD", "DE", "TF", "FG"], "closed") | dict.fromkeys(
        ["BC", "EG", "DF"], "open"
    )
    lines = "".join(
        f"; {a}{b},{a},{b},{draw.uniform(0.3, 1.5):.2f},1,{ends[a + b]},{draw.integers(85, 115)}" for a, b in ends
    )
    network = case(
        buses=f"bus,kv,p_kw; S,11,0; T,11,0{buses}",
        lines=f"line,from_bus,to_bus,r_ohm,x_ohm,status,max_a{lines}",
        substations=f"bus,angle_deg; S,0; T,{draw.choice([0, 0.5, -1, 4])}",
        generators=f"generator,bus,p_kw; g,E,{draw.choice([0, 300])}",
    )
    rules = {"parallel": True, "keep_supplied": bool(draw.random() < 0.6), "cold_load": draw.choice([1, 1.3])}
    check(with_remote_switches(network, draw), "SA", rules)
