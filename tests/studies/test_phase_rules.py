"""Phase rotation, regulators with nothing behind them, and transformer windings that have no row."""

import pytest
from pytest import approx

from distcore import power_flow, reconfigure, restore
from distcore.io.loading import load_files
from distcore.results.phases import phase_warnings
from distcore.studies.base import view_of
from distcore.studies.restoration import by_phase
from tests.project.examples import run


def script(text):
    start = "New Circuit.test bus1=s basekv=11 r1=0 x1=0.001 r0=0 x0=0.001"
    return load_files({"Master.dss": f"{start}\n{text}\nSet voltagebases=[11 3.3 0.415]\nCalcvoltagebases".encode()})


@pytest.mark.parametrize(
    ("source", "nodes", "reverses"),
    [("", "2.3.1", False), ("", "1.3.2", True), ("sequence=neg", "1.2.3", True), ("sequence=neg", "2.1.3", False)],
)
def test_no_plan_reverses_the_phase_rotation(source, nodes, reverses):
    feeder = script(f"""New Vsource.other bus1=t basekv=11 r1=0 x1=0.001 r0=0 x0=0.001 {source}
    New Line.sa bus1=s bus2=a switch=yes r1=900 r0=900
    New Line.tie bus1=t.1.2.3 bus2=a.{nodes} switch=yes
    New Line.ab bus1=a bus2=b
    New Load.motor bus1=b kv=11 kw=500
    Open Line.tie""")
    assert [area.cause for area in restore(feeder, ["sa"]).dark_areas] == ["phase_rotation"] * reverses
    assert list(reconfigure(feeder).open_lines) == ["tie" if reverses else "sa"]


@pytest.mark.parametrize("lists_states", [True, False])
def test_a_regulator_with_nothing_behind_it_may_be_energised_backwards(lists_states, monkeypatch):
    if not lists_states:  # as on a large feeder, where the search alone must find the plan
        monkeypatch.setattr(by_phase, "few_states", lambda *_: ([], False))
    feeder = script("""New Line.su bus1=s bus2=u switch=yes
    New Line.ua bus1=u bus2=a switch=yes
    New Transformer.reg buses=[a b] kvs=[11 11] kvas=[5000 5000] xhl=0.01 %loadloss=0.001
    New RegControl.reg transformer=reg winding=2 vreg=123 band=2 ptratio=52.92
    New Line.tie bus1=s bus2=b switch=yes
    New Load.b bus1=b kv=11 kw=100
    Open Line.tie
    Set normvminpu=0.95 normvmaxpu=1.05""")
    found = run("restoration", feeder, lines=["ua"])
    assert (found.result.unserved_kw, found.result.after.violations) == (0, [])
    assert view_of(found).warnings[0].startswith("Lock the taps of reg")


def test_overloaded_windings_without_a_row_are_named():
    feeder = script("""New Transformer.main windings=3 buses=[s x y] kvs=[11 3.3 3.3] kvas=[1000 1000 1000]
    ~ normhkva=1000 xhl=1 xht=1 xlt=1 %rs=[0.01 0.01 0.01]
    New Load.x bus1=x kv=3.3 kw=700 pf=1
    New Line.sa bus1=s bus2=a
    New Transformer.own buses=[a b] kvs=[11 3.3] kvas=[1000 1000] xhl=1
    New Line.bc bus1=b bus2=c switch=yes
    New Line.tie bus1=y bus2=c switch=yes
    New Load.c bus1=c kv=3.3 kw=600 pf=1
    New Transformer.pole phases=1 buses=[a.1 h.1] kvs=[6.35 0.24] kvas=[10 10] normhkva=10 xhl=0.1 %loadloss=0.01
    New Load.h bus1=h.1 phases=1 kv=0.24 kw=15 pf=1
    Open Line.tie""")
    assert "1 transformer (pole at 150" in phase_warnings(power_flow(feeder))[-1]
    view = view_of(run("restoration", feeder, lines=["bc"]))
    assert view.result.unserved_kw == approx(0) and "1 transformer (main at 130" in view.warnings[-1]
    assert "1 service transformer and the primary of 1 three-winding transformer is not a limit" in view.notes[-1]
