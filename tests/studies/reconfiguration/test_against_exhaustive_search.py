"""On random small networks the answer equals exhaustive search, and the bound never exceeds it."""

import math
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from distcore import NoAnswerError, power_flow, reconfigure
from distcore.optimization.switching.problem import define_problem
from distcore.optimization.switching.search import SwitchingSearch
from tests import networks
from tests.equipment import random_utility_case
from tests.exhaustive import least_losses_kw
from tests.networks import random_case

seeds = st.integers(0, 10**9)


def check(case, **options):
    expected = least_losses_kw(case, **options)
    if math.isinf(expected):
        with pytest.raises(NoAnswerError) as error:
            reconfigure(case, gap=0, **options)
        assert "one may exist" not in str(error.value)
        return None
    result = reconfigure(case, gap=1e-7, **options)
    assert result.losses_kw == approx(expected, rel=1e-6, abs=1e-6)
    assert result.status == "optimal"
    assert result.bound_kw <= expected * (1 + 1e-6) + 1e-9
    assert not result.notes
    return result


def without_search():
    """Leaves the model to find the answer, which it cannot if any of its cuts is wrong."""
    return mock.patch.object(SwitchingSearch, "run")


@given(seeds)
def test_whole_study(seed):
    check(random_case(seed))


@given(seeds)
def test_model_alone(seed):
    with without_search():
        check(random_case(seed))


@given(seeds)
def test_model_alone_with_transformers(seed):
    with without_search():
        check(random_case(seed, transformers=True))


def utility_options(seed):
    draw = np.random.default_rng([seed, 7])
    flags = {name: bool(draw.random() < 0.4) for name in ("allow_existing", "without_dg")}
    return flags | {"max_operations": draw.choice([None, None, 1, 2, 3]), "allow_dark": bool(draw.random() < 0.15)}


@given(seeds)
def test_whole_study_with_utility_equipment(seed):
    case = random_utility_case(seed, loops=True, levels=seed % 4 == 0)
    if result := check(case, **utility_options(seed)):
        check_order(case, result)


@given(seeds)
def test_model_alone_with_utility_equipment(seed):
    with without_search():
        check(random_utility_case(seed, loops=True, levels=seed % 4 == 0), **utility_options(seed))


def check_order(case, result):
    opened = set(power_flow(case).open_lines)
    for step in result.steps:
        assert (step.line in opened) == (step.action == "close")
        opened ^= {step.line}
    assert opened == set(result.open_lines)
    assert len(result.steps) == result.operations


@given(seeds, st.integers(0, 5))
def test_operation_budget(seed, most):
    with without_search():
        result = check(random_case(seed), max_operations=most)
    assert result is None or result.operations <= most


@given(seeds)
def test_load_levels(seed):
    with without_search():
        check(random_case(seed, levels=True))


@given(seeds, st.sampled_from([None, 1, 2, 3]))
def test_dark_transfer_buses(seed, most):
    with without_search():
        check(random_case(seed), allow_dark=True, max_operations=most)


@pytest.mark.parametrize(
    ("spare", "spur", "transformers"),
    [
        ("Spare,11,0,0,0.985", "; spur,A,Spare,1,1,closed", None),
        (
            "Spare,0.4,0,0,",
            "",
            "transformer,hv_bus,lv_bus,rating_kva,vk_percent,vkr_percent,tap_percent,switchable;"
            "spur,A,Spare,630,4,1,9.5,yes",
        ),
    ],
    ids=["its own limit", "a transformer's ratio"],
)
def test_the_voltage_of_a_bus_that_may_be_dark_rules_out_no_plan(spare, spur, transformers):
    """Feeding B through A has far lower losses, and would pull the unused bus below its limit."""
    network = networks.case(
        buses=f"bus,kv,p_kw,q_kvar,vmin_pu; S,11,0,0,; A,11,900,300,; B,11,1200,400,; C,11,400,100,; {spare}",
        lines="line,from_bus,to_bus,r_ohm,x_ohm,status; sa,S,A,1,0.8,closed; ab,A,B,0.2,0.2,open;"
        f"sc,S,C,3,2,closed; cb,C,B,3,2,closed{spur}",
        transformers=transformers,
    )
    assert set(check(network, allow_dark=True).open_lines) == {"cb", "spur"}


@given(seeds, st.sampled_from([None, 2, 4]))
def test_search_alone(seed, most):
    case = random_case(seed, transformers=seed % 2)
    if math.isfinite(expected := least_losses_kw(case, max_operations=most)):
        result = reconfigure(case, method="search", max_operations=most)
        assert result.losses_kw == approx(expected, rel=1e-5, abs=1e-6)


@given(seeds)
def test_dispatch_is_no_worse_than_a_grid_of_outputs(seed):
    case = random_case(seed, dispatch=True)
    units = define_problem(case).units
    grid = [units.clip(p * units.p_max + 1j * q) for p in np.linspace(0, 1, 6) for q in (-0.3, 0, 0.2, 0.5)]
    if len(units.index) and math.isfinite(on_grid := least_losses_kw(case, grid)):
        result = reconfigure(case, gap=1e-4)
        assert result.losses_kw <= on_grid * (1 + 2e-4) + 1e-6
        assert all("more time will not close the gap" in note for note in result.notes)
        assert bool(result.notes) == (result.status == "feasible")
        assert result.bound_kw is None or result.bound_kw <= on_grid * (1 + 1e-6) + 1e-9
        output = result.after.generators.eval("output_kw + 1j * output_kvar").to_numpy() / 1000
        assert units.clip(output) == approx(output, abs=1e-9)


@given(seeds)
def test_the_switching_order_leads_to_the_answer_and_tells_the_truth(seed):
    case = random_case(seed)
    try:
        result = reconfigure(case, method="search")
    except NoAnswerError:
        return
    lines, before = case.table("lines"), result.before
    opened = set(lines["line"][lines["status"] == "open"])
    for step in result.steps:
        assert (step.line in opened) == (step.action == "close")
        opened ^= {step.line}
        if step.safe and not any(earlier.unserved_kw for earlier in result.steps):  # which trips generators
            flow = power_flow(case, open_lines=opened)
            assert (flow.losses_kw, flow.radial) == (approx(step.losses_kw), step.radial)
            assert not flow.violations or before.violations
    assert opened == set(result.open_lines)
