"""What the DG and hosting studies say must be true of the states that they name."""

from pytest import approx

from distcore import compare_dg, hosting_capacity, power_flow
from distcore.studies.base import view_of
from distcore.studies.dg.effects import case_at
from tests.networks import case
from tests.project.examples import run
from tests.studies.dg.test_dg import with_dg
from tests.studies.dg.test_dg_safety import TIE_NEEDS_THE_SUN

LINES = "line,from_bus,to_bus,r_ohm,x_ohm,max_a"
ONE = {
    "buses": "bus,kv,p_kw; S,10,0; A,10,2000",
    "lines": f"{LINES}; a,S,A,2,1,400",
    "settings": "setting,value; vmax_pu,1.05",
}
STRONG_TIE = TIE_NEEDS_THE_SUN | {"lines": TIE_NEEDS_THE_SUN["lines"].replace(",150,", ",400,")}


def views(network):
    return view_of(run("hosting", network)), view_of(run("dg", network, levels=[0, 100], reconfigure=False))


def test_a_bus_keeps_its_export_at_light_demand():
    network = case(**ONE | {"buses": f"{ONE['buses']}; H,10,-2000", "lines": f"{ONE['lines']}; h,A,H,0.01,0.01,400"})
    assert hosting_capacity(network, demand_scale=0.3).buses["kw"]["A"] == approx(1231, rel=3e-3)
    assert compare_dg(network, [200], reconfigure=False).first_breach.penetration == approx(1231 / 20, rel=3e-3)


def test_a_collapse_without_the_existing_generators_is_warned_of():
    network = case(
        buses="bus,kv,p_kw; S,10,0; A,10,3000",
        lines=f"{LINES}; a,S,A,8,6,400",
        generators="generator,bus,p_kw; g,A,2200",
        settings="setting,value; vmax_pu,1.15",
    )
    for view in views(network):
        assert "At peak demand the voltage collapses with the existing generators off" in view.warnings[0]
        assert not any("all off" in note for note in view.notes)


def test_counting_on_a_generator_that_absorbs_is_warned_of():
    generators = "generator,bus,p_kw,q_kvar,p_max_kw; pv,A,0,0,1000; wind,A,200,-900,200"
    for view in views(case(**ONE, generators=generators)):
        assert "reactive power absorbed by wind" in view.warnings[0]
        assert any("all at full output or all off" in note for note in view.notes)


def test_a_rated_tie_does_not_hide_the_lines_without_a_rating():
    lines = f"{LINES},status; a,S,A,0.3,0.2,,closed; b,A,B,0.3,0.2,,closed; tie,S,B,1,1,100,open"
    for view in views(case(buses="bus,kv,p_kw; S,20,0; A,20,500; B,20,100", lines=lines)):
        assert "2 closed lines without a rating: a and b" in view.card.sentence


def test_the_broken_limit_that_leaves_no_room_is_the_one_named():
    hosting, levels = views(
        case(
            buses="bus,kv,p_kw; S,10,0; A,10,3000; B,10,100",
            lines=f"{LINES}; a,S,A,4,1,400; b,S,B,4,1,400",
            generators="generator,bus,p_kw,p_max_kw; pv,B,0,2000",
            settings=ONE["settings"],
        )
    )
    for view in (hosting, levels):
        assert any("bus B is at 1.07" in note for note in view.notes)
    assert ", 0 kW, limited by high voltage" in hosting.headline
    assert (levels.card.figure, levels.card.needs_attention) == ("0 kW", True)


def test_scaling_the_existing_units_includes_the_idle_ones():
    tables = {"buses": f"{ONE['buses']}; N,10,1000", "lines": f"{ONE['lines']}; n,S,N,0.1,0.1,400"}
    network = case(**ONE | tables, generators="generator,bus,p_kw,p_max_kw; chp,N,100,100; pv,A,0,4000")
    breach = compare_dg(network, [0, 200], placement="existing", reconfigure=False).first_breach
    assert (breach.limit, breach.element) == ("high_voltage", "A")
    assert 3000 * breach.penetration / 100 < 4100


def test_scaling_the_existing_units_keeps_their_reactive_output():
    network = case(**ONE, generators="generator,bus,p_kw,q_kvar; g,A,1000,750")
    result = compare_dg(network, [0, 200], placement="existing", reconfigure=False)
    light = with_dg(network, {"A": 20 * result.first_breach.penetration - 1000}, 0.3)
    assert power_flow(light).buses["voltage_pu"]["A"] == approx(1.05, abs=1e-4)
    assert list(case_at(result, 200).table("generators")[["p_kw", "q_kvar"]].sum()) == approx([4000, 750])


def test_a_ring_without_switches_is_given_as_the_reason_for_no_search():
    header, *rows = STRONG_TIE["lines"].split(";")
    ring = [f"{ends},{ends[0]},{ends[1]},1,1,400,closed,no" for ends in ("SD", "DE", "ES")]
    lines = ";".join([f"{header},switchable", *(f"{row},yes" for row in rows), *ring])
    network = case(**STRONG_TIE | {"buses": f"{STRONG_TIE['buses']}; D,10,10; E,10,10", "lines": lines})
    levels, hosting = view_of(run("dg", network, levels=[0, 100])), view_of(run("hosting", network, search=True))
    assert levels.result.table["converged"].all()
    assert "no switching was found" not in levels.headline
    for view in (levels, hosting):
        assert any("Switchings were not searched" in note and "DE" in note for note in view.notes)
