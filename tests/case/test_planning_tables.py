import pytest

from distcore import InputError
from distcore.case.notes import warnings_about
from tests.planning import village

SITES = "bus,status,capacity_kva; S,existing,5000; B,candidate,0"
OFFERS = "bus,option,added_kva,cost,requires; S,fans,500,10,; B,site,1000,900,{}; B,second,1000,100,{}"


@pytest.mark.parametrize(
    ("requires", "message"),
    [
        (("", "fans"), r"row 4, column requires.*'B' has no option 'fans'.*other options \('site'\)"),
        (("", "second"), r"row 4, column requires.*'second' requires itself.*leave the cell empty"),
        (("second", "site"), r"row 3, column requires.*'site' and 'second' require each other"),
    ],
)
def test_a_requirement_that_cannot_be_met_is_named(requires, message):
    with pytest.raises(InputError, match=f"substation_options, {message}"):
        village(substations=SITES, substation_options=OFFERS.format(*requires))


def test_a_site_that_any_option_builds_is_warned_of():
    (warning,) = warnings_about(village(substations=SITES, substation_options=OFFERS.format("", "")))
    assert "site B has the options site and second, and none requires another" in warning
    assert not warnings_about(village(substations=SITES, substation_options=OFFERS.format("", "site")))


@pytest.mark.parametrize(("rows", "when"), [("B,later,9", "every stage"), ("A,now,9", "stage later")])
def test_demand_that_the_table_leaves_out_is_warned_of(rows, when):
    (warning,) = warnings_about(village(demand=f"bus,stage,p_kw; {rows}"))
    assert warning.startswith(f"In {when}, the table demand leaves out 1 bus with 1,000 kW of demand today: A.")


def test_demand_that_ends_on_purpose_is_not_warned_of():
    assert not warnings_about(village(demand="bus,stage,p_kw; A,now,1000; A,later,0"))
