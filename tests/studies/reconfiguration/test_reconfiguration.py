import threading
from unittest import mock

import pytest
from pytest import approx

from distcore import InputError, NoAnswerError, load_case, power_flow, reconfigure, saving_curve
from distcore.optimization.solver import Model
from distcore.optimization.switching.problem import define_problem
from distcore.studies.reconfiguration.meshed_bound import meshed_bound_kw
from tests.exhaustive import least_losses_kw
from tests.networks import RING, case, reference_case

BARAN = load_case("baran33")


@pytest.mark.parametrize(
    ("name", "losses_kw"),
    [("baran33", 139.551), ("mantovani136", 280.193), ("civanlar16", 466.127), ("tpc84", 469.878)],
)
def test_proves_the_published_optimum(name, losses_kw):
    network = load_case(name) if name in ("baran33", "mantovani136") else reference_case(name)
    result = reconfigure(network, time_limit_s=600)
    assert (result.status, result.losses_kw) == ("optimal", approx(losses_kw, abs=1e-3))
    assert 0.999 * result.losses_kw <= result.bound_kw <= result.losses_kw
    assert power_flow(network, open_lines=result.open_lines).losses_kw == result.losses_kw
    assert all(step.safe and not step.unserved_kw for step in result.steps)
    assert meshed_bound_kw(define_problem(network)) <= losses_kw


def test_locks_and_a_binding_voltage_limit():
    assert reconfigure(BARAN, locked=["7"]).losses_kw == approx(142.828, abs=1e-3)
    assert reconfigure(BARAN.with_settings(vmin_pu=0.94)).losses_kw == approx(139.978, abs=1e-3)


def test_an_impossible_limit_is_named_with_the_nearest_state():
    with pytest.raises(NoAnswerError, match=r"No radial switching keeps.*0\.9413 pu.*0\.97") as error:
        reconfigure(BARAN.with_settings(vmin_pu=0.97), time_limit_s=600)
    assert error.value.nearest.status == "infeasible"
    assert error.value.nearest.bound_kw is None


@pytest.mark.parametrize(
    ("tables", "options", "words"),
    [
        ({"substations": "bus,capacity_kva; S,2000"}, {}, "above its capacity of 2,000 kVA"),
        ({"substations": "bus,v_pu; S,1.15"}, {}, "above the voltage limit of 1.1 pu"),
        ({"substations": "bus,status; S,candidate"}, {}, "every substation is a candidate"),
        ({"buses": RING["buses"] + "; Far,11,70,0"}, {}, r"1 bus with 70 kW of demand \(Far\)"),
        ({"buses": RING["buses"].replace("1200", "120000")}, {}, "can carry only"),
        ({"lines": RING["lines"].replace("open", "closed")}, {"max_operations": 0}, "at least 1 operation"),
        ({"lines": RING["lines"].replace("open", "closed")}, {"locked": ["sa", "ab", "sc", "cb"]}, "sc, cb, ab and sa"),
    ],
)
def test_no_answer_names_its_cause(tables, options, words):
    with pytest.raises(NoAnswerError, match=words):
        reconfigure(case(**tables), **options)


@pytest.mark.parametrize("options", [{"gap": 2}, {"time_limit_s": 0}, {"max_operations": -1}, {"locked": ["zz"]}])
def test_bad_options_are_bad_input(options):
    with pytest.raises(InputError):
        reconfigure(case(), **options)


def test_a_network_without_ties_or_demand_is_left_alone():
    result = reconfigure(case(buses="bus,kv; S,11; A,11", lines="line,from_bus,to_bus,r_ohm; a,S,A,1"))
    assert (result.status, result.losses_kw, result.steps) == ("optimal", 0, ())


def test_stop_keeps_the_best_so_far_and_claims_no_proof():
    stop, seen = threading.Event(), []

    def on_progress(progress):
        seen.append(progress.losses_kw)
        if progress.losses_kw < 150:
            stop.set()

    result = reconfigure(BARAN, stop=stop, on_progress=on_progress)
    assert (result.status, result.losses_kw) == ("feasible", min(seen))


def test_a_model_that_cuts_off_the_answer_is_not_believed():
    add_cut = Model.add_cut

    def too_deep(self, columns, coefficients, low=0.0, high=float("inf")):
        add_cut(self, columns, coefficients, low + 0.05, high + 0.05)

    with mock.patch.object(Model, "add_cut", too_deep):
        result = reconfigure(BARAN)
    assert (result.status, result.bound_kw) == ("feasible", None)
    assert "discarded" in result.notes[0]


def test_a_meshed_bound_above_the_answer_is_not_believed():
    with mock.patch("distcore.studies.reconfiguration.arrangements.meshed_bound_kw", return_value=1000.0):
        result = reconfigure(BARAN)
    assert (result.status, result.bound_kw) == ("feasible", None)
    assert "discarded" in result.notes[0]


def test_a_loop_that_would_overload_is_opened_first():
    network = case(
        buses="bus,kv,p_kw; S,11,0; T,11,0; A,11,500",
        lines="line,from_bus,to_bus,r_ohm,status,max_a; old,S,A,1,closed,60; new,T,A,0.2,open,60",
        substations="bus,v_pu; S,1; T,1.05",
    )
    steps = [(step.action, step.line, step.unserved_kw, step.safe) for step in reconfigure(network).steps]
    assert steps == [("open", "old", 500, True), ("close", "new", 0, True)]


def test_a_dead_end_transfer_bus_may_be_left_dark():
    network = case(buses=RING["buses"] + "; Spare,11,0,0", lines=RING["lines"] + "; spur,A,Spare,1,1,open")
    assert "spur" not in reconfigure(network).open_lines
    result = reconfigure(network, allow_dark=True)
    assert result.after.to_dict()["dark_buses"] == ["Spare"]
    assert result.operations == 2


def test_each_generator_shows_the_limit_that_holds_it():
    units = "generator,bus,p_kw,dispatchable,p_max_kw,q_min_kvar,q_max_kvar,min_pf"
    network = case(generators=f"{units}; small,B,0,yes,100,0,500,0.98; large,A,0,yes,9000,-900,900,; pv,C,50,no")
    table = reconfigure(network).generators.set_index("generator")
    assert table["limit"].to_dict() == {
        "small": "most kW, power factor",
        "large": "none: least losses",
        "pv": "not dispatched",
    }
    assert list(table.loc["small", ["p_kw", "q_kvar"]]) == approx([100, 20.306], abs=1e-2)
    assert reconfigure(network, dispatch=False).generators["p_kw"].tolist() == [0, 0, 50]


def test_levels_weigh_losses_by_their_hours():
    result = reconfigure(case(levels="level,hours,demand_scale; peak,760,1; base,8000,0.5"))
    assert result.to_dict()["yearly_losses_kwh"] == approx(result.levels["losses_kw"] @ [760, 8000])
    assert result.after.losses_kw == result.levels["losses_kw"]["peak"]


def test_the_curve_and_the_alternatives_hold_in_ac():
    curve, best = saving_curve(BARAN, time_limit_s=600), reconfigure(BARAN)
    assert [plan.operations for plan in curve] == [0, 2, 4, 6, 8]
    assert curve[1].losses_kw == approx(reconfigure(BARAN, max_operations=2).losses_kw)
    assert best.alternatives[0].losses_kw == approx(139.978, abs=1e-3)
    for plan in (*curve, *best.alternatives):
        assert power_flow(BARAN, open_lines=plan.open_lines).losses_kw == approx(plan.losses_kw)


def test_a_long_ring_is_opened_in_the_middle():
    buses = "; ".join(f"{number},11,5" for number in range(201))
    lines = "; ".join(f"{n},{n},{(n + 1) % 201},0.05,{'closed' if n else 'open'}" for n in range(201))
    ring = case(
        buses=f"bus,kv,p_kw; {buses}", lines=f"line,from_bus,to_bus,r_ohm,status; {lines}", substations="bus; 0"
    )
    result = reconfigure(ring, gap=1e-5, time_limit_s=600)
    assert (result.status, result.open_lines) == ("optimal", ["100"])


def test_the_linearized_model_is_as_good_at_tiny_loads():
    tiny = case(buses="bus,kv,p_kw; S,0.11,0; A,0.11,0.09; B,0.11,0.12; C,0.11,0.04")
    assert reconfigure(tiny, method="linearized").linear_error["error"].abs().max() < 0.01


@pytest.mark.parametrize("generators", [None, "generator,bus,dispatchable,p_max_kw,min_pf; g,A,yes,500,0.95"])
def test_the_linearized_model_is_within_one_per_cent_of_ac(generators):
    network = case(generators=generators)
    result = reconfigure(network, method="linearized")
    assert result.linear_error["error"].abs().max() < 0.01
    assert result.losses_kw == approx(
        reconfigure(network).losses_kw if generators else least_losses_kw(network), rel=0.01
    )
    assert (result.status, result.bound_kw) == ("feasible", None)
