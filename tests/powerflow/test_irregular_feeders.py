"""Feeders whose equipment is not alike on all phases, and controls that depend on time, against OpenDSS on its own."""

import pytest
from pytest import approx

from distcore import InputError, compare_dg, hosting_capacity, power_flow, reconfigure, restore, time_series
from distcore.io.loading import load_files
from distcore.io.opendss_export import script_and_notes
from distcore.studies.base import view_of
from distcore.studies.timeseries import options
from tests.powerflow.test_unbalanced import ENGINE, edited, losses_kw, solved
from tests.project.examples import run

FEEDER = """
new circuit.t bus1=s basekv=12.47 pu=1.02 r1=0.05 x1=0.3 r0=0.05 x0=0.3
new loadshape.day npts=4 interval=1 mult=[0.3 1 0.5 1.2]
new loadshape.sun npts=4 interval=1 mult=[0 0.2 1 0.5]
new linecode.three units=km r1=0.3 x1=0.4 r0=0.9 x0=1.2 c1=0 c0=0
new linecode.one nphases=1 units=km r1=1 x1=0.8 r0=1 x0=0.8 c1=0 c0=0
new line.sb bus1=s bus2=b switch=yes linecode=three length=4 units=km
new line.sc bus1=s bus2=c switch=yes linecode=three length=1 units=km
new load.b bus1=b kv=12.47 kw=900 kvar=300 yearly=day
new load.c bus1=c kv=12.47 kw=300 kvar=100
{}
set voltagebases=[12.47 4.16 0.48 0.208] tolerance=1e-8 maxcontroliter=100
calcvoltagebases
"""
HOUSE = "new load.house bus1=l.1 phases=1 kv=7.2 kw=300 pf=0.95"
WORKS = "new load.works bus1=x kv=12.47 kw=600 pf=0.95"


def feeder(*more):
    script = FEEDER.format("\n".join(more))
    return load_files({"feeder.dss": script.encode()}), script


def lateral(name, start, end, more=""):
    return f"new line.{name} bus1={start} bus2={end} switch=yes linecode=one length=2 units=km {more}"


def unit(name, start, end, kv, kva):
    return f"new transformer.{name} phases=1 buses=[{start} {end}] kvs=[{kv}] kvas=[{kva} {kva}] xhl=1"


def yearly_kwh(script):
    ENGINE.Text.Commands(["clear", *script.splitlines(), "set mode=yearly stepsize=1h number=1"])
    return sum(ENGINE.ActiveCircuit.Solution.Solve() or ENGINE.ActiveCircuit.Losses[0] / 1000 for _ in range(4))


def test_a_lateral_moves_to_another_phase_with_the_opening_first():
    case, script = feeder(lateral("l", "b.1", "l.1"), HOUSE, lateral("tie", "c.2", "l.1"), "open line.tie 1")
    best = reconfigure(case)
    assert best.losses_kw == approx(losses_kw(f"{script}close line.tie 1\nopen line.l 1"), rel=1e-4)
    assert [(step.action, step.line, step.safe) for step in best.steps] == [("open", "l", True), ("close", "tie", True)]
    assert restore(case, ["l"]).unserved_kw == 0


def test_a_lateral_whose_nodes_are_renumbered_keeps_all_its_phases():
    two = "new line.l bus1=b.2.3 bus2=l.1.2 phases=2 switch=yes r1=2 x1=1 r0=2 x0=1 length=1"
    case, _ = feeder(two, HOUSE, "new load.m like=house bus1=l.2", lateral("tie", "c.2", "l.2"), "open line.tie 1")
    assert reconfigure(case).open_lines == ["tie"]
    assert restore(case, ["l"]).operations == ()


@pytest.mark.parametrize(
    "more",
    [
        [lateral("l", "b.2", "l"), HOUSE],
        ["new line.l bus1=b.1.0 bus2=l.1.4 phases=2 r1=2 x1=1 r0=2 x0=1", HOUSE, "load.house.bus1=l.1.4"],
        ["new line.l bus1=b bus2=l linecode=three", HOUSE, "load.house.model=2", "open line.l 1 1"],
    ],
    ids=["renumbered", "neutral", "open on one phase"],
)
def test_a_line_with_a_new_impedance_joins_the_same_nodes(more):
    case, _ = feeder(*more)
    before = power_flow(case)
    after = power_flow(edited(case, "lines", "l", r_ohm=1.0001 * case.table("lines")["r_ohm"].iloc[-1]))
    assert (after.losses_kw, after.unserved_kw) == approx((before.losses_kw, before.unserved_kw), rel=1e-3)


@pytest.mark.parametrize(
    "more",
    [
        [*(unit(f"u{n}", f"b.{n}", f"x.{n}", "7.2 7.2", kva) for n, kva in enumerate((900, 900, 250), 1)), WORKS],
        [*(lateral(f"u{n}", f"b.{n}", f"x.{n}", f"normamps={a}") for n, a in enumerate((99, 99, 40), 1)), WORKS],
        [
            unit("u1", "b.1", "x.1.2", "7.2 4.16", 500),
            unit("u2", "b.2", "x.2.3", "7.2 4.16", 400),
            f"{WORKS} kv=4.16 conn=delta",
        ],
    ],
    ids=["unequal bank", "a line for each phase", "open delta"],
)
def test_each_unit_is_held_to_its_own_rating(more):
    case, script = feeder(*more)
    assert power_flow(case).highest_loading == approx(max(solved(script).PDElements.AllPctNorm()) / 100, rel=2e-3)
    kw = hosting_capacity(case, load=True).buses["kw"]["x"]
    more_load = f"new load.more like=works bus1=x kw={kw} pf=1 vminpu=0.5"
    assert kw > 0 and max(solved(script + more_load).PDElements.AllPctNorm()) < 100.2


def test_a_third_winding_has_its_own_rating():
    windings = "new transformer.t windings=3 buses=[b x y] kvs=[12.47 4.16 0.48] kvas=[1000 800 200] xhl=3 xht=3 xlt=3"
    case, _ = feeder(windings, "new load.y bus1=y kv=0.48 kw=300 pf=1")
    assert [(found.kind, found.element) for found in power_flow(case).violations] == [("transformer_rating", "t (2)")]


@pytest.mark.parametrize(
    ("more", "unserved_kw"),
    [
        ("buses=[b x]\nnew regcontrol.r transformer=r winding=2 vreg=120 ptratio=60", 900),
        ("buses=[x b]\nnew regcontrol.r transformer=r winding=1 vreg=120 ptratio=60", 900),
        ("buses=[b x]\nnew regcontrol.r transformer=r winding=2 maxtapchange=0", 0),
    ],
)
def test_a_regulator_is_fed_backwards_only_with_its_taps_fixed(more, unserved_kw):
    regulator = f"new transformer.r kvs=[12.47 12.47] kvas=[5000 5000] xhl=0.1 {more}"
    case, _ = feeder(regulator, "new line.tie bus1=c bus2=x linecode=three", "open line.tie 1")
    assert restore(case, ["sb"]).unserved_kw == approx(unserved_kw)


@pytest.mark.parametrize(
    "more",
    [
        "new generator.g bus1=b kv=12.47 kw=800 pf=0.9 yearly=sun",
        "new pvsystem.p bus1=b kv=12.47 pmpp=600 kva=800 kvar=300 yearly=sun",
        "new capacitor.k bus1=b kvar=900 states=[0]\nnew capcontrol.k capacitor=k element=line.sb type=time on=2 off=4",
        "new loadshape.k npts=4 mult=[0.1 0.3 1 0.5] qmult=[1 1 0 0.2]\nnew load.k like=c bus1=b daily=k",
        "new loadshape.k npts=4 mult=[100 300 200 50] useactual=yes\nnew load.k bus1=b kw=200 kvar=150 yearly=k",
    ],
    ids=["generator after no output", "kvar at night", "clock", "shape of kvar", "shape of actual kW"],
)
def test_a_time_series_is_that_of_the_yearly_mode(more):
    case, script = feeder(more)
    assert time_series(case).losses_kwh == approx(yearly_kwh(script), rel=1e-4)
    assert yearly_kwh(script_and_notes(case)[0].removesuffix("solve\n")) == approx(yearly_kwh(script), rel=1e-4)


@pytest.mark.parametrize("model", [1, 3])
def test_a_generator_that_was_cut_off_runs_again_in_the_next_flow(model):
    case, _ = feeder(f"new generator.g bus1=b kv=12.47 kw=500 model={model} maxkvar=300 minkvar=-300")
    before = power_flow(case).losses_kw
    power_flow(case, open_lines=["sb"])
    assert power_flow(case).losses_kw == approx(before, rel=1e-6)


def test_a_copy_keeps_its_own_buses():
    case, script = feeder("new line.bx bus1=b bus2=x like=sb", "new load.x bus1=x like=c")
    assert power_flow(case).losses_kw == approx(losses_kw(script), rel=1e-5)


def test_a_blown_fuse_and_a_locked_switch():
    fuse = "new fuse.f monitoredobj=line.l state=[open closed closed]\nnew swtcontrol.k switchedobj=line.sc lock=yes"
    case, _ = feeder("new line.l bus1=b bus2=l linecode=three", HOUSE, fuse)
    assert power_flow(case).unserved_kw == approx(300)
    assert list(case.table("lines")["switchable"][:2]) == [True, False]


def test_dead_lines_with_nothing_to_ground_fail_no_study_and_no_export():
    stub = "new line.lm bus1=l.3 bus2=m.3 phases=1 r1=0.001 x1=0 r0=0.001 x0=0 c1=0 c0=0 length=0.001"
    case, _ = feeder(lateral("l", "b.3", "l.3"), stub, "open line.l 1", "open line.l 2")
    plain, script = feeder()
    assert losses_kw(script_and_notes(case)[0]) == approx(losses_kw(script), rel=1e-5)
    assert time_series(case).losses_kwh == approx(yearly_kwh(script), rel=1e-4)
    assert hosting_capacity(case).buses["kw"]["b"] == approx(hosting_capacity(plain).buses["kw"]["b"], rel=0.01)


def test_dg_levels_follow_the_phases_of_a_scripts_loads():
    case, script = feeder("new line.l bus1=b bus2=l linecode=three length=3", f"{HOUSE} pf=1 vminpu=0.5")
    level = compare_dg(case, [100], time_limit_s=1).to_dict()["levels"][0]
    without_kw = "load.house.kw=0\nedit load.b kw=0 kvar=300\nedit load.c kw=0 kvar=100"
    assert level["losses_kw"] == approx(losses_kw(script + without_kw), rel=0.02)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("set loadmodel=admittance", "LoadModel=Admittance is not used"),
        ("new capacitor.k bus1=b\nnew capcontrol.k capacitor=k element=line.sb\nsolve\nset controlmode=off", "stops"),
        (f"{unit('t', 'b.1', 'x.1', '7.2 0.12', 25)}\nnew load.x bus1=x.1 phases=1 kv=0.12 kw=35", "Overloaded"),
        ("new capacitor.k bus1=b\nnew capcontrol.k capacitor=k element=line.sb\ndisable capacitor.k", "capcontrol.k"),
    ],
)
def test_the_import_warns(more, words):
    case, _ = feeder(more)
    assert words in " ".join(case.ignored)
    assert 0 < hosting_capacity(case).buses["kw"]["b"] < 1e5


@pytest.mark.parametrize(
    ("more", "line"),
    [
        ("new line.x" + " like=x" * 60, 11),
        ("new load.x kw=5", 11),
        ("new load.x bus1=b kw=nan", 11),
        ("new load.x bus1=b pf=0", 11),
        ("new transformer.x windings=1", 11),
        ("open line.sb 3", 11),
        ("set loadmult=high", 11),
        ("disable vsource.source", 2),
    ],
)
def test_an_unusable_value_is_refused_by_its_line(more, line):
    with pytest.raises(InputError, match=f"feeder.dss, line {line}:"):
        feeder(more)


def test_a_long_series_starts_with_the_days_around_the_peak(monkeypatch):
    shape = " ".join(str(1.5 if step == 9 else 0.5) for step in range(16))
    case, _ = feeder(f"edit loadshape.day npts=16 interval=6 mult=[{shape}]")
    monkeypatch.setattr(options, "_QUICK_BUS_STEPS", 500)
    found, whole = run("timeseries", case), time_series(case)
    assert found.result.by_step["losses_kw"].to_dict() == approx(whole.by_step["losses_kw"].iloc[8:12].to_dict())
    assert found.result.flow_at(1).losses_kw == approx(whole.by_step["losses_kw"].max())
    assert "In 1 day around the peak" in view_of(found).headline and "from hour 48" in view_of(found).proof
