import math
import threading

import pytest
from pytest import approx

from data.make_vaziri import vaziri_tables
from distcore import (
    Case,
    InputError,
    NoAnswerError,
    compare_expansion,
    contingency,
    expand,
    load_case,
    power_flow,
    reliability_curve,
)
from distcore.case.schema import TABLES
from distcore.kernels.warm_up import warm_up
from distcore.studies.expansion.presentation import foresight_sentence, growth_sentence
from tests.exhaustive_planning import least_cost
from tests.planning import VILLAGE, behind_a_transformer, random_planning_case, village
from tests.studies.expansion.model_alone import without_search


@pytest.fixture(autouse=True)
def compiled_before_any_mock():
    warm_up()


def works(result):
    return [tuple(work) for work in result.works[["stage", "element", "choice"]].to_numpy()]


@pytest.mark.parametrize("seed", range(18))
def test_the_model_alone_agrees_with_exhaustive_search(seed):
    """With no plan from the search to lean on, it fails if any cut or range is wrong."""
    case, without_dg = random_planning_case(seed), seed % 3 == 0
    case = behind_a_transformer(case, seed) if seed >= 14 else case
    expected = least_cost(case, without_dg)
    with without_search():
        if math.isinf(expected):
            with pytest.raises(NoAnswerError, match=r"^No (radial plan keeps|plan is possible)"):
                expand(case, gap=0, without_dg=without_dg)
            return
        result = expand(case, gap=1e-7, without_dg=without_dg)
    assert result.status == "optimal"
    assert all("do not relieve its transformers" in note for note in result.notes)
    assert result.bound <= result.total_cost == approx(expected, rel=1e-6)


@pytest.mark.parametrize("seed", [20, 21, 41, 77, 101])
def test_the_search_alone_agrees_with_exhaustive_search(seed):
    case = behind_a_transformer(random_planning_case(seed), seed) if seed > 100 else random_planning_case(seed)
    try:
        cost = expand(case, method="search").total_cost
    except NoAnswerError:
        cost = math.inf
    assert cost == approx(least_cost(case), rel=1e-6)


def test_vaziris_example_gives_the_papers_routes_and_voltages():
    result = expand(load_case("vaziri5"))
    assert result.status == "optimal"
    planned = [("2", "2-4 OH", "OH 715.5AL B"), ("2", "3-5 OH", "OH 715.5AL A"), ("3", "2", "Second transformer")]
    assert works(result) == planned
    volts = 120 * power_flow(result.case_at("3")).buses["voltage_pu"]
    assert list(volts) == approx([126, 120.4, 125.28, 119.5], abs=0.1)


def test_vaziris_script_makes_the_bundled_case():
    bundled = load_case("vaziri5")
    made = Case.from_tables(**vaziri_tables())
    assert all(made.table(name).equals(bundled.table(name)) for name in TABLES)


def test_the_cost_is_the_present_value_of_the_works_and_of_each_stages_losses():
    result = expand(village())
    assert works(result) == [("later", "ab", "thin"), ("later", "sa", "thick")]
    now, later = (power_flow(result.case_at(stage)).losses_kw * 8760 * 0.35 * 0.01 for stage in ("now", "later"))
    losses = sum((now if year <= 5 else later) / 1.1**year for year in range(1, 16))
    assert result.total_cost == approx((10_000 + 2 * 12_000) / 1.1**5 + losses)


def test_a_line_built_earlier_is_upgraded_when_the_budget_allows_no_more():
    result = expand(
        village(
            lines="line,from_bus,to_bus,status,length_km; sa,S,A,candidate,1",
            stages="stage,years,budget; now,1,11000; later,10,",
            demand="bus,stage,p_kw; A,now,1000; A,later,3000",
        )
    )
    assert works(result) == [("now", "sa", "thin"), ("later", "sa", "thick")]
    assert list(result.stages["investment"]) == [10_000, 12_000]


@pytest.mark.parametrize("method", ["exact", "search"])
def test_a_tight_budget_brings_work_forward(method):
    result = expand(village(stages="stage,years,budget; now,5,; later,10,25000"), method=method)
    assert works(result) == [("now", "ab", "thin"), ("later", "sa", "thick")]


def test_dg_defers_work_unless_the_plan_must_hold_without_it():
    case = village(generators="generator,bus,p_kw; g,A,900")
    assert works(expand(case)) == [("later", "ab", "thin")]
    assert ("later", "sa", "thick") in works(expand(case, without_dg=True))


def test_growth_stands_in_for_the_demand_table():
    case = village(demand=None)
    assert list(expand(case, growth=0.04).stages["demand_kw"]) == approx([1000 * 1.04**5, 1000 * 1.04**15])
    assert "stays as it is today" in expand(case).notes[0]


def test_a_stage_as_a_case_can_be_planned_on():
    whole = expand(village(stages="stage,years,budget; now,5,; later,10,25000"))
    assert works(expand(whole.case_at("now"))) == works(whole)[1:]


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"stages": "stage,years,budget; now,5,0; later,10,30000"}, r"budget.* 4,000 \$ more in stage 'later'"),
        ({"substations": "bus,capacity_kva; S,2000"}, r"stage 'later'.*capacity.* 200 kVA"),
        ({"substations": "bus,capacity_kva; S,2201"}, r"stage 'later': substation S .* above its capacity"),
        ({"settings": "setting,value; vmin_pu,0.995"}, r"stage 'later': bus \w .* below the voltage limit"),
        ({"lines": VILLAGE["lines"].split("; ab")[0]}, r"stage 'later'.*no route.*\(B\)"),
        ({"substations": "bus,v_pu; S,1.2"}, r"substation S holds a voltage of 1.2 pu"),
    ],
)
def test_without_a_plan_the_stage_and_the_cause_are_named(tables, cause):
    with pytest.raises(NoAnswerError, match=cause) as error:
        expand(village(**tables))
    assert "may exist" not in str(error.value)


@pytest.mark.parametrize(
    ("tables", "options", "place"),
    [
        ({"stages": None, "demand": None}, {}, "stages: The case has no stages"),
        ({"stages": "stage,years; now,2030; later,2040"}, {}, "stages, row 2, column years"),
        ({"lines": VILLAGE["lines"].replace(",,6", ",,")}, {}, "lines, row 4, column length_km"),
        ({"conductors": "conductor,r_ohm_per_km,x_ohm_per_km,max_a; thin,1,1,80"}, {}, "column cost_per_km"),
        ({}, {"growth": 0.02}, "demand: "),
        ({"demand": None}, {"growth": 2}, "200 % a year"),
        ({}, {"method": "guess"}, "'guess'"),
    ],
)
def test_bad_input_is_named(tables, options, place):
    with pytest.raises(InputError, match=place):
        expand(village(**tables), **options)


def test_stop_keeps_the_first_plan():
    stop, seen = threading.Event(), []
    result = expand(load_case("town"), stop=stop, on_progress=lambda progress: (seen.append(progress), stop.set()))
    assert result.status == "feasible"
    assert result.total_cost <= seen[0].total_cost
    for stage in result.stages.index:
        flow = power_flow(result.case_at(stage))
        assert (flow.radial, flow.violations, flow.unserved_kw) == (True, [], 0)


def test_looking_ahead_saves_building_twice_and_high_growth_changes_the_first_stage():
    case = village(
        lines="line,from_bus,to_bus,status,length_km; sa,S,A,candidate,1; sb,S,B,candidate,1",
        stages="stage,years; now,1; later,10",
        demand="bus,stage,p_kw; A,now,500; A,later,2600; B,now,1490; B,later,100",
    )
    comparison = compare_expansion(expand(case), spread=0.03)
    apart = [("now", "sa", "thin"), ("now", "sb", "thin"), ("later", "sa", "thick")]
    assert works(comparison.plans["stage_by_stage"]) == apart
    assert comparison.saving == approx(10_000 + 12_000 / 1.1 - 16_000, abs=100)
    assert foresight_sentence(comparison).startswith("Looking ahead saves $4,9")
    assert "1 of the first stage's 2 investments stays the same" in growth_sentence(comparison)
    first = comparison.first_works.set_index("element")
    assert (dict(first["same"]), first.at["sb", "high_growth"]) == ({"sa": True, "sb": False}, "thick")


def test_reserve_ties_are_rated_by_restoration_and_keep_the_budget():
    plan = expand(village())
    planned, tied = reliability_curve(plan)
    assert tied.ties == ("sb",)
    sweep = contingency(tied.plan.case_at("later"), keep_supplied=True, typical_rates=True)
    assert tied.ens_kwh == sweep.ens_kwh < planned.ens_kwh
    assert tied.plan.total_cost == approx(plan.total_cost + 6 * 16_000 / 1.1**5)
    assert len(reliability_curve(expand(village(stages="stage,years,budget; now,5,; later,10,40000")))) == 1
