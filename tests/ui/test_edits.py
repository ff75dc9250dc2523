import pandas as pd
import pytest

from distcore import load_case
from distcore.case.schema import TABLES
from distcore.results.network import issues_as_edited
from distcore.studies.expansion.options import EXPANSION
from distcore.studies.restoration.options import RESTORATION
from distcore.ui.editor import with_changes
from distcore.ui.state.edits import Edits
from tests.networks import case


def type_in(edits, name, cells=None, added=(), deleted=()):
    table = edits.table(name)
    edits.change(**{name: with_changes(table, table.index, cells or {}, added, deleted)})


def test_a_valid_edit_is_applied_and_blanks_stay_blank():
    edits = Edits(case())
    type_in(edits, "buses", {1: {"p_kw": "950", "priority": "3"}, 2: {"q_kvar": None}})
    buses = edits.now.case.given("buses")
    assert list(buses["p_kw"]) == [0, 950, 1200, 400]
    assert list(buses["priority"].isna()) == [True, False, True, True]
    assert list(buses["q_kvar"].isna()) == [False, False, True, False]
    assert "z_share" not in buses


def test_an_error_leaves_the_case_unchanged_and_is_named_by_id_and_header():
    edits = Edits(case())
    type_in(edits, "buses", {2: {"p_kw": "tbd"}}, added=[{}, {"kv": "11"}])
    assert edits.now.case is edits.original
    assert edits.table("buses")["p_kw"][2] == "tbd"
    issues, rows = issues_as_edited(edits.now.issues, {"buses": edits.table("buses")})
    assert [(row, issue.column) for row, issue in zip(rows, issues, strict=True)] == [
        ("bus 'B'", "Demand (kW)"),
        ("a row without an id", "Bus"),
    ]


def test_a_line_may_be_typed_before_its_bus():
    edits = Edits(case())
    type_in(edits, "lines", added=[{"line": "cd", "from_bus": "C", "to_bus": "007", "r_ohm": "1"}])
    type_in(edits, "settings", {1: {"value": "0.95"}})
    assert (edits.now.case.settings.vmin_pu, list(edits.now.draft)) == (0.95, ["lines"])
    type_in(edits, "buses", added=[{"bus": "007", "kv": "11"}])
    assert not edits.now.issues
    assert edits.now.case.given("lines")["to_bus"].iloc[-1] == "007"


@pytest.mark.parametrize("name", ["buses", "conductors", "stages"])
def test_a_rename_is_carried_to_all_that_refer_to_it(name):
    town = load_case("town")
    first = town.given("conductors")["conductor"][0]
    edits = Edits(town.with_tables(lines=town.given("lines").assign(options=first)))
    key = TABLES[name].key[0]
    old = edits.table(name)[key][0]
    type_in(edits, name, {0: {key: "=new"}})
    assert edits.unfinished_rename() == (name, old, "=new")
    edits.finish_rename(name, old, "=new")
    assert not edits.now.issues
    assert edits.now.case.given(name)[key][0] == "=new"


def test_undo_and_redo_pass_through_drafts():
    edits = Edits(case())
    type_in(edits, "lines", deleted=[3])
    type_in(edits, "buses", deleted=[1])
    type_in(edits, "buses", added=[{}])  # an empty row is no step
    assert (edits.undo(), edits.now.issues, len(edits.now.case.given("lines"))) == ("buses", (), 3)
    assert (edits.undo(), edits.is_changed) == ("lines", False)
    assert (edits.redo(), edits.redo(), len(edits.now.issues)) == ("lines", "buses", 2)
    edits.start_over()
    assert not edits.is_changed
    edits.undo()
    assert len(edits.table("buses")) == 3


def test_changes_among_the_rows_found_reach_those_rows():
    table = Edits(case()).table("buses")
    changed = with_changes(table, pd.Index([2, 3]), {0: {"p_kw": "5"}}, [], [1])
    assert changed[["bus", "p_kw"]].to_numpy().tolist() == [["S", 0], ["A", 900], ["B", "5"]]


def test_a_request_notices_a_change_in_any_table_that_its_study_reads():
    levels = pd.DataFrame({"level": ["all"], "hours": [8760]})
    town = load_case("town").with_tables(levels=levels)
    numbers = {"buses": "p_kw", "lines": "length_km", "substations": "capacity_kva", "generators": "p_kw"}
    numbers |= {"conductors": "max_a", "levels": "hours", "stages": "years", "substation_options": "cost"}
    for name, column in (numbers | {"demand": "p_kw"}).items():
        table = town.given(name)
        changed = town.with_tables(**{name: table.assign(**{column: table[column] * 0.99})})
        assert EXPANSION.request(changed) != EXPANSION.request(town)
        assert (RESTORATION.request(changed) == RESTORATION.request(town)) == (
            name in ("stages", "substation_options", "demand")
        )
    assert RESTORATION.request(town.with_tables(buses=town.given("buses"))) == RESTORATION.request(town)
    assert RESTORATION.request(town.with_settings(energy_price_per_kwh=9)) == RESTORATION.request(town)
