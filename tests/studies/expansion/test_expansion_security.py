import functools
import json
import math
from unittest import mock

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pytest import approx

from distcore import InputError, NoAnswerError, contingency, expand
from distcore.kernels.warm_up import warm_up
from distcore.optimization.clock import Clock
from distcore.project.model import Project
from distcore.project.study_file import read_study, write_study
from distcore.studies.base import view_of
from distcore.studies.expansion.definition import define_problem
from distcore.studies.expansion.result import plan_behind
from distcore.studies.expansion.security_cost import security_cost
from distcore.studies.expansion.solve import solve_problem
from distcore.studies.reliability.criterion import checked_security
from tests.exhaustive_planning import least_cost
from tests.planning import village
from tests.results.runs import solved
from tests.secure_planning import secure_planning_case, security_test
from tests.studies.expansion.model_alone import without_search

# Two feeders of 52 A each at first, and then of 79 A and 52 A. A thin line carries 80 A, and a thick one 300 A.
_LINES = (
    "line,from_bus,to_bus,status,conductor,length_km,switchable; sa,S,A,closed,thin,1,yes; sb,S,B,closed,thin,1,yes"
)
FEEDERS = {
    "lines": f"{_LINES}; ab,A,B,candidate,,2,yes",
    "demand": "bus,stage,p_kw; A,now,600; B,now,600; A,later,1400; B,later,1000",
}
SPUR = FEEDERS | {
    "buses": "bus,kv; S,11; A,11; B,11; C,11",
    "lines": f"{FEEDERS['lines']}; sc,S,C,closed,thin,1,yes",
    "demand": f"{FEEDERS['demand']}; C,later,250",
}
BANK = FEEDERS | {
    "buses": "bus,kv; HV,33; S,11; A,11; B,11",
    "substations": "bus; HV",
    "transformers": "transformer,hv_bus,lv_bus,rating_kva,vk_percent,vkr_percent;"
    "T1,HV,S,2000,4,0.5; T2,HV,S,2000,4,0.5",
    "substation_options": "bus,option,added_kva,cost; HV,Third,2000,90000",
}


@pytest.fixture(autouse=True)
def compiled_before_any_mock():
    warm_up()


def works(result):
    return sorted(tuple(work) for work in result.works[["stage", "element", "choice"]].to_numpy())


@settings(max_examples=max(settings().max_examples // 7, 1))  # each takes seconds
@given(st.integers(0, 10_000))
@example(1)
def test_the_search_and_the_model_each_agree_with_exhaustive_search(seed):
    case, exempts = secure_planning_case(seed), seed % 4 > 0
    expected = least_cost(case, criterion=functools.partial(security_test, exempts=exempts))
    with without_search():
        if math.isinf(expected):
            with pytest.raises(NoAnswerError, match=r"^No (radial plan keeps|(secure )?plan is possible)"):
                expand(case, exempt_spurs=exempts)
            return
        proved = expand(case, gap=1e-7, exempt_spurs=exempts)
    assert (proved.status, proved.total_cost) == ("optimal", approx(expected, rel=1e-6))
    assert solve_problem(plan_behind(proved).problem, Clock(600), patience=12).total_cost == approx(expected, rel=1e-6)


def test_a_tie_is_built_at_once_and_the_heads_are_reinforced_when_the_backups_need_it():
    assert works(expand(village(**FEEDERS))) == []
    result = expand(village(**FEEDERS), n_1=True)
    assert works(result) == [("later", "sa", "thick"), ("later", "sb", "thick"), ("now", "ab", "thin")]
    assert (result.status, result.works["work"][0]) == ("optimal", "reserve tie")
    backups = {row["line"]: row for row in result.to_dict()["stages"][1]["backups"]}
    assert (backups["sa"]["closed_lines"], backups["sa"]["close"], backups["sa"]["open"]) == (["sb", "ab"], ["ab"], [])
    assert backups["sa"]["highest_loading"] == approx(1400 / 11 / 3**0.5 / 80, rel=0.03)
    assert set(result.reasons["cause"]) == {"n_1"}
    assert "loss of line sb fails: line sa carries" in result.reasons.set_index("element")["reason"]["sa"]
    assert all(contingency(result.case_at(stage), strict=True, workers=1).n_1.is_met for stage in ("now", "later"))


def test_the_emergency_rating_applies_after_a_fault_and_the_loading_limit_before():
    case = village(**FEEDERS).with_settings(n_1="lines", emergency_rating=1.7)
    assert works(expand(case)) == [("now", "ab", "thin")]
    assert works(expand(case.with_settings(max_loading=0.8))) == [("later", "sa", "thick"), ("now", "ab", "thin")]


def test_the_loading_limit_holds_for_new_conductors_and_bought_capacity():
    offers = "bus,option,added_kva,cost; S,small,2000,1000; S,large,3000,2000"
    result = expand(
        village(substations="bus,capacity_kva; S,2000", substation_options=offers).with_settings(max_loading=0.5)
    )
    assert {("later", "ab", "thick"), ("later", "S", "large")} <= {("later", *work[1:]) for work in works(result)}
    assert result.stages["highest_loading"].max() <= 0.5 and result.substations["loading"].max() <= 0.5


def test_a_generator_that_trips_gives_no_backup():
    case = village(**FEEDERS, generators="generator,bus,p_kw; g,A,1200")
    assert works(expand(case, n_1=True)) == [("later", "sb", "thick"), ("now", "ab", "thin")]


def test_a_spur_is_named_and_can_be_exempted():
    with pytest.raises(NoAnswerError, match=r"stage 'later'.* 250 kW at C on the loss of line sc\. .*--exempt-spurs"):
        expand(village(**SPUR), n_1=True)
    result = expand(village(**SPUR), n_1=True, exempt_spurs=True)
    assert "250 kW at C on the loss of line sc" in result.warnings[0]
    assert result.backups.query("stage == 'later'").set_index("line")["exempt_kw"].to_dict() == {
        "sa": 0,
        "sb": 0,
        "sc": 250,
    }


def test_a_generator_on_a_spur_needs_no_backup():
    case = village(**SPUR | {"demand": FEEDERS["demand"], "generators": "generator,bus,p_kw; g,C,500"})
    result = expand(case, n_1=True)
    assert works(result) == [("later", "sa", "thick"), ("later", "sb", "thick"), ("now", "ab", "thin")]
    assert not any("Exempt" in warning for warning in result.warnings)


def test_the_loss_of_a_lone_transformer_asks_for_another():
    with pytest.raises(
        NoAnswerError, match=r"largest transformer of substation S\. Add a substation option.*largest_unit"
    ):
        expand(village(**FEEDERS, substations="bus,capacity_kva; S,9000"), n_1="lines_and_transformers")


def test_firm_capacity_counts_the_allowed_loading_and_each_voltage_level_alone():
    units = (
        "transformer,hv_bus,lv_bus,rating_kva,vk_percent,vkr_percent,max_loading_percent;"
        "T1,HV,S,4000,4,0.5,80; T2,HV,S,4000,4,0.5,80; T3,HV,M,3000,4,0.5,100"
    )
    case = village(**BANK | {"buses": f"{BANK['buses']}; M,20", "transformers": units})
    firm = solve_problem(define_problem(case.with_settings(n_1="lines_and_transformers")), Clock(600), patience=1)
    assert firm.firm_capacity[["capacity_kva", "firm_kva"]].iloc[-1].tolist() == approx([9400, 3200])


@pytest.mark.parametrize("tables", [FEEDERS, BANK])
def test_neither_study_asks_a_backup_of_a_local_transformer(tables):
    units = tables.get("transformers", BANK["transformers"].partition(";")[0]) + "; local,S,L,400,4,0.5"
    buses = "bus,kv,p_kw; S,11,0; A,11,9; B,11,9; L,0.4,100" + "; HV,33,0" * (tables is BANK)
    case = village(**tables | {"buses": buses, "transformers": units}).with_settings(n_1="lines_and_transformers")
    problem = define_problem(case)
    outages = {problem.network.line_ids[one.line] for one in problem.outages if one.line >= 0} - {"Third at HV"}
    assert outages == set(checked_security(case, False, Clock(0)).outages)
    assert outages == ({"sa", "sb", "T1", "T2"} if tables is BANK else {"sa", "sb"})


def test_a_fault_takes_out_the_section_up_to_the_next_switches():
    lines = FEEDERS["lines"].replace("1,yes; sb", "1,no; sb")
    with pytest.raises(NoAnswerError, match="600 kW at A on the loss of line sa"):
        expand(village(**FEEDERS | {"lines": lines}), n_1=True)


def test_where_no_secure_plan_exists_the_stage_the_outage_and_the_limit_are_named():
    conductors = "conductor,r_ohm_per_km,x_ohm_per_km,max_a,cost_per_km; thin,0.6,0.4,80,10000"
    with pytest.raises(
        NoAnswerError, match=r"^No radial plan keeps.* 'later' after the loss of line s.: line s. carries"
    ):
        expand(village(**FEEDERS, conductors=conductors), n_1=True)


def test_a_transformer_is_bought_for_the_firm_capacity():
    assert "Third" not in set(expand(village(**BANK), n_1="lines").works["choice"])
    result = expand(village(**BANK), n_1="lines_and_transformers")
    assert ("later", "HV", "Third") in works(result)
    assert list(result.firm_capacity["firm_kva"]) == approx([2000, 4000])
    assert list(result.backups.query("stage == 'later'")["line"]) == ["sa", "sb", "T1", "T2", "Third at HV"]


def test_a_substation_without_modelled_transformers_loses_its_largest_unit():
    tables = {"substations": "bus,capacity_kva,largest_unit_kva; S,4000,2000"}
    tables["substation_options"] = "bus,option,added_kva,cost; S,Third,3000,90000"
    result = expand(village(**FEEDERS | tables), n_1="lines_and_transformers")
    assert ("later", "S", "Third") in works(result)
    assert list(result.firm_capacity["firm_kva"]) == approx([2000, 4000])


def test_the_cost_of_security_is_the_difference_between_the_optima():
    case = village(**FEEDERS).with_settings(n_1="lines", max_loading=0.8)
    with mock.patch(
        "distcore.studies.expansion.security_cost.solve_problem", functools.partial(solve_problem, patience=2)
    ):
        found = security_cost(expand(case))
    assert list(found.plans) == [("none", 1), ("none", 0.8), ("lines", 1), ("lines", 0.8)]
    assert found.plans["none", 1].total_cost == approx(expand(village(**FEEDERS)).total_cost)
    assert [works(plan) for plan in found.plans.values()][1] == [("later", "sa", "thick")]
    assert 0 == found.extra_cost(("none", 1)) < found.extra_cost(("none", 0.8)) < found.extra_cost(("lines", 1))
    assert found.works.set_index("Line or substation").loc["ab"].tolist() == ["", "", "thin in now", "thin in now"]
    assert json.dumps(found.to_list()) and found.sentence.startswith("Planning for N-1 and loading up to 80 % adds")


def test_backups_are_saved_and_checked_again_on_opening():
    run = solved("expansion", village(**SPUR).with_settings(n_1="lines"), exempt_spurs=True)
    project = Project(run.request.case, pins={"pin": run})
    opened = read_study(write_study(project), "a.distcore").internals.pins["pin"]
    assert opened.result.backups.equals(run.result.backups)
    assert list(view_of(opened).tables["Backups"]["Close"][:2]) == ["ab", "ab"]
    with mock.patch("distcore.studies.expansion.backups.Backup.operated", run.result._plan.closed[0] & False):
        without_switching = write_study(Project(run.request.case, pins={"pin": type(run)(run.request, run.result)}))
    with pytest.raises(InputError, match="but it breaks a limit"):
        read_study(without_switching, "a.distcore")
