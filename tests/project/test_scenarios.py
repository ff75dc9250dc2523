import json
from dataclasses import replace

import pandas as pd
import pytest
from pytest import approx

import distcore
from distcore import InputError, compare_variants, make_variant, power_flow, run_studies
from distcore.cli.main import main
from distcore.project import scenarios
from distcore.project.model import Project
from distcore.report import report_html
from tests.networks import RING, case, folder
from tests.opendss import scripts


@pytest.fixture(scope="module")
def project():
    variant = make_variant(case(), more_demand_percent=50, vmin_pu=0.95)
    return run_studies(case(), ["restoration", "hosting", "expand"], variants=[variant])


def test_a_variant_scales_demand_in_every_stage_and_adds_units_beside_the_existing_ones():
    base = case(
        buses=RING["buses"].replace("400,100", "-400,100"),
        generators="generator,bus,p_kw; New DG A,C,70",
        stages="stage,years; 1,5",
        demand="bus,stage,p_kw,q_kvar; A,1,1000,200",
    )
    variant = make_variant(base, more_demand_percent=10, more_dg_percent=50, n_1="lines")
    assert variant.table("buses")[["p_kw", "q_kvar"]].values.tolist() == [[0, 0], [990, 330], [1320, 440], [-400, 100]]
    assert variant.table("demand")[["p_kw", "q_kvar"]].values.tolist() == [[1100, 220]]
    units = variant.table("generators")[["generator", "bus", "p_kw"]].values.tolist()
    assert units == [["New DG A", "C", 70], ["New DG A (2)", "A", 495], ["New DG B", "B", 660]]
    assert variant.name == f"{base.name}, +10 % demand, +50 % DG, N-1: lines"


def test_new_dg_is_that_of_the_dg_study_and_follows_the_sun_where_there_are_profiles():
    level = distcore.compare_dg(case(), [30], reconfigure=False).to_dict()["levels"][0]
    assert power_flow(make_variant(case(), more_dg_percent=30)).losses_kw == approx(level["losses_kw"])
    profiles = pd.DataFrame({"time": [0, 1], "homes": [1, 1], "roof pv": [0, 1]})
    timed = case().with_tables(profiles=profiles, buses=case().given("buses").assign(profile="homes"))
    assert set(make_variant(timed, more_dg_percent=30).table("generators")["profile"]) == {"roof pv"}


def test_a_variant_of_an_opendss_feeder_changes_its_unbalanced_flow():
    base = scripts.read()
    demand_kw = base.table("buses")["p_kw"].sum()
    before, after = (
        power_flow(each) for each in (base, make_variant(base, more_demand_percent=20, more_dg_percent=50))
    )
    net_kw = [flow.substations["supply_kw"].sum() - flow.losses_kw for flow in (before, after)]
    assert after.flow_model == "unbalanced"
    assert net_kw[1] - net_kw[0] == approx((0.2 - 0.6) * demand_kw, rel=0.1)  # some loads follow the voltage


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"vmin_pu": 0.9},
        {"more_dg_percent": -1},
        {"more_demand_percent": float("nan")},
        {"vmin": 1},
        {"vmin_pu": 0.95, "new_profile": "solar"},
    ],
)
def test_a_variant_needs_a_valid_change(changes):
    with pytest.raises(InputError):
        make_variant(case(), **changes)


@pytest.mark.parametrize("options", [{"nothing": {}}, {"dg": {"level": 1}}, {"restoration": {"lines": ["nowhere"]}}])
def test_an_unknown_study_option_or_id_is_refused(options):
    with pytest.raises(InputError):
        run_studies(case(), options=options)


def test_one_table_has_every_study_of_both_and_the_map_shows_where_they_differ(project):
    table, (name,) = compare_variants(project).set_index(["Study", "Figure"]), dict(scenarios.inputs_of(project))
    assert name == "+50 % demand, min. 0.95 pu"
    assert list(table.loc["Power flow", "Peak demand"]) == ["2,500 kW", "3,750 kW (+1,250 kW)"]
    assert list(table.loc["Expansion", "Result"]) == ["No answer", "No answer"]
    assert list(table.index.unique("Study")) == ["Power flow", "Restoration", "Hosting capacity", "Expansion"]
    assert "lower at 3 buses (most at B" in scenarios.difference_in(project, name, "today").sentence
    assert scenarios.difference_in(project, name, "expansion").map is None


def test_a_variant_gets_the_fault_that_the_case_has_by_default():
    shifted = case(buses=RING["buses"].replace("1200,400", "100,40").replace("400,100", "4000,100"))
    project = run_studies(case(), ["restoration"], variants=[shifted])
    own = run_studies(shifted, ["restoration"])
    faults = [each.internals.runs["restoration"].request.options["lines"] for each in (project, *project.variants, own)]
    assert faults[0] == faults[1] != faults[2]


def test_a_result_of_an_earlier_state_is_not_compared(project):
    edited = Project(make_variant(case(), more_demand_percent=1), runs=project.variants[0].internals.runs)
    table = compare_variants(Project(project.case, runs=project.internals.runs, variants=(edited,)))
    assert table.query("Study == 'Restoration'").iloc[0, 1:].tolist() == ["Result", "Solved", "Not solved"]


def test_a_change_within_the_gap_or_of_a_partial_result_is_marked():
    project = run_studies(
        case(), ["reconfiguration", "reliability"], variants=[make_variant(case(), more_demand_percent=2)]
    )

    def cell(study, figure, **changes):
        run = project.variants[0].internals.runs[study]
        variant = Project(project.variants[0].case, runs={study: replace(run, result=replace(run.result, **changes))})
        table = compare_variants(Project(project.case, *project.internals, variants=(variant,)))
        return table[(table["Study"] == study.capitalize()) & (table["Figure"] == figure)].iloc[0, -1]

    base_kw = project.results["reconfiguration"].losses_kw
    for bound_kw, is_proved in ((1.01 * base_kw, True), (0.99 * base_kw, False), (None, False)):
        assert cell("reconfiguration", "Losses", bound_kw=bound_kw).endswith("kW)" if is_proved else "not proved)")
    assert cell("reliability", "Cut short", _solved=project.variants[0].results["reliability"]._solved[:1]) != "No"


def test_a_power_flow_that_breaks_limits_is_not_said_to_keep_them():
    base = case().with_settings(vmin_pu=0.99)
    table = compare_variants(run_studies(base, [], variants=[make_variant(base, more_demand_percent=2000)]))
    assert table.iloc[:2, 1:3].values.tolist() == [["State", "2 limits broken"], ["Buses", "4"]]


def test_a_result_of_a_shared_time_limit_is_current_in_the_dashboard():
    project = run_studies(case(), "restoration", time_limit_s=3.5)
    asked = project.internals.runs["restoration"].request
    assert asked == asked.study.request(project.case, project.internals.chosen["restoration"])


def test_a_study_file_and_the_report_keep_the_variants(project, tmp_path):
    distcore.save_study(project, tmp_path / "ring.distcore")
    again = distcore.load_study(tmp_path / "ring.distcore")
    assert compare_variants(again).equals(compare_variants(project))
    assert "3,750 kW (+1,250 kW)" in report_html(again)


def test_the_command_saves_a_variant_that_can_be_compared_again(tmp_path, capsys):
    (tmp_path / "ring").mkdir()
    ring, saved = str(folder(tmp_path / "ring")), str(tmp_path / "variant.zip")
    answers = []
    for words in (["--more-dg", "40", "--set", "vmax_pu=1.02", "--save-case", saved], [saved]):
        assert main(["compare", ring, *words, "--studies", "hosting", "--json"]) == 0
        answers.append(json.loads(capsys.readouterr().out))
    assert answers[0]["figures"] == answers[1]["figures"]
    base, variant = (each["results"]["hosting"]["buses"]["B"]["kw"] for each in answers[0]["scenarios"])
    assert variant < base
    for words in ([], ["--set", "vmin=1"], ["--more-dg", "1", "--save-case", ring]):
        assert main(["compare", ring, *words]) == 2


def rows_of(base, variant, study):
    table = compare_variants(run_studies(base, [study], variants=[variant]))
    return {label: cells for _, label, *cells in table.to_numpy()}


def test_the_table_shows_what_a_criterion_or_light_demand_changes():
    radial = case(lines=RING["lines"].rpartition(";")[0])
    rows = rows_of(radial, make_variant(radial, n_1="lines"), "reliability")
    assert rows["N-1 criterion"] == ["Not checked", "Not met"]
    base = case().with_settings(vmax_pu=1.04)
    rows = rows_of(base, make_variant(base, more_dg_percent=220), "dg")
    assert rows["State"] == ["Within limits", "Within limits, but not at light demand"]


def test_a_cost_over_the_profiles_is_not_set_against_one_from_the_peak():
    variant = make_variant(case(), more_dg_percent=10, new_profile="solar")
    rows = rows_of(case(), variant, "reconfiguration")
    assert rows["Over the profiles"] == ["No", "Yes"] and "(" not in rows["Yearly cost of losses"][1]
