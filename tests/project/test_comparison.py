import pytest

from distcore import load_case
from distcore.project.comparison import difference_map, difference_sentence, figure_table, input_table
from distcore.results.case_changes import are_related, data_changes
from distcore.results.tables import readable
from distcore.studies.registry import STUDIES
from tests.networks import RING, case
from tests.results.runs import solved, town_run

HEAVIER = RING["buses"].replace("1200", "1500")


def rows(table):
    return {label: cells for label, *cells in table.to_numpy().tolist()}


def test_only_the_inputs_that_differ_are_listed():
    runs = {
        "cost": solved("reconfiguration", case()),
        "Input": solved("reconfiguration", case(buses=HEAVIER).with_settings(vmin_pu=0.95), max_operations=0),
    }
    assert rows(readable(input_table(runs))) == {
        "Lowest voltage allowed (pu)": ["0.9", "0.95"],
        "Max. switching operations": ["No limit", "0"],
        "Data: buses": ["", "Demand (kW) of bus B: 1,500 in place of 1,200"],
    }
    assert input_table({"a": runs["cost"], "b": solved("reconfiguration", case())}).empty


def test_an_option_of_one_study_alone_is_no_difference():
    runs = {"a": solved("reconfiguration", case()), "b": solved("hosting", case())}
    assert list(rows(input_table(runs))) == ["Study"]


def test_rows_that_come_and_go_are_named_and_their_order_is_no_change():
    edited = case(
        buses="bus,kv,p_kw,q_kvar; S,11,0,0; A,11,1,300; B,11,2,400; C,11,400,100; D,11,5,0",
        lines=RING["lines"].replace("cb,C,B,0.7,0.5,open", "cd,C,D,1,1,closed"),
    )
    assert data_changes(case(), edited) == {
        "buses": "With bus D; Demand (kW) of 2 buses (A and B)",
        "lines": "With line cd; Without line cb",
    }
    assert data_changes(case(), case().with_tables(buses=case().given("buses")[::-1])) == {}


def test_figures_carry_their_change_and_the_map_the_switches_that_differ():
    network = load_case("baran33")
    runs = {"Two": solved("reconfiguration", network, max_operations=2), "Free": solved("reconfiguration", network)}
    figures = rows(figure_table(runs))
    assert figures["Losses"] == ["153.5 kW", "139.6 kW (−13.9 kW)"]
    assert figures["Switching operations"] == ["2", "8 (+6)"]
    marks = {mark.label: set(mark.ids) for mark in difference_map(runs, "Two", "Free").marks}
    assert marks == {"Open only in “Two”": {"8", "33", "34", "36"}, "Open only in “Free”": {"7", "9", "14", "32"}}


def test_money_in_two_currencies_has_no_change():
    runs = {name: solved("reconfiguration", case().with_settings(currency=name)) for name in "$€"}
    assert "(" not in rows(figure_table(runs))["Yearly cost of losses"][1]


def test_hosting_and_dark_load_are_compared_by_bus_and_line():
    runs = {"a": solved("hosting", case()), "b": solved("hosting", case().with_settings(vmax_pu=1.05))}
    labels, _, buses = zip(*difference_map(runs, "a", "b").shading.classes, strict=True)
    assert all(label.startswith("Lower by") for label in labels) and set().union(*buses) == {"A", "B", "C"}
    untied = case(lines=RING["lines"].rpartition(";")[0])
    runs = {"tied": solved("reliability", case()), "untied": solved("reliability", untied)}
    assert "higher on 3 lines (most at sa, by 2,100 kW)" in difference_sentence(runs, "tied", "untied")


def test_works_in_one_plan_only_are_marked():
    network = load_case("vaziri5")
    demand = network.given("demand")
    lighter = network.with_tables(demand=demand.assign(p_kw=demand["p_kw"] / 4))
    runs = {"a": solved("expansion", network, method="search"), "b": solved("expansion", lighter, method="search")}
    built = [set(run.result.works["element"]) for run in runs.values()]
    marks = difference_map(runs, "a", "b").marks
    assert {name for mark in marks if "only in “a”" in mark.label for name in mark.ids} == built[0] - built[1] != set()


def test_networks_that_share_only_their_numbering_get_no_map():
    one, other = load_case("baran33"), load_case("mantovani136")
    runs = {"a": solved("hosting", one), "b": solved("hosting", other)}
    assert (are_related(one, other), difference_map(runs, "a", "b")) == (False, None)
    assert "different networks" in difference_sentence(runs, "a", "b")
    assert rows(input_table(runs))["Network"] == ["", "Another network"]


@pytest.mark.parametrize("base", STUDIES)
def test_any_two_studies_can_be_compared(base):
    runs = {study: town_run(study) for study in (base, *STUDIES)}
    for other in runs:
        view = difference_map(runs, base, other)
        assert view.caption == difference_sentence(runs, base, other) != ""
        assert other != base or not any(mark.ids for mark in view.marks if "same" not in mark.label)
    assert view.figure().data
    assert figure_table(runs).shape[1] == input_table(runs).shape[1] == 1 + len(STUDIES)
