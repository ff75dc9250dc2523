"""The same feeder with pandapower's and OpenDSS's own controllers. Each test skips without its peer."""

import numpy as np
import pytest
from pytest import approx

from distcore import power_flow
from distcore.io.pandapower_export import write_pandapower
from tests.controls import TAP_CHANGER, feeder

REGULATOR = TAP_CHANGER | {"v_set_pu": 1.01, "band_pu": 0.015, "tap_step_percent": 0.625}
SOLAR = {"generator": "pv", "bus": "D", "p_kw": 7000, "volt_var": "standard"}


@pytest.mark.parametrize("demand", [-1, 0.2, 0.7, 1.3])
def test_taps_and_a_held_voltage_agree_with_pandapower(demand):
    pandapower, control = pytest.importorskip("pandapower"), pytest.importorskip("pandapower.control")
    net = pandapower.from_json_string(write_pandapower(feeder(demand)).decode(), convert=True)
    net.trafo[["tap_step_percent", "tap_min", "tap_max", "tap_pos"]] = [[1.25, -8, 8, 0], [0.625, -16, 16, 0]]
    net.trafo["tap_changer_type"] = "Ratio"
    pandapower.create_gen(net, 2, 1, 1.0, min_q_mvar=-1.5, max_q_mvar=1.5)
    control.DiscreteTapControl(net, 0, 1.01, 1.03, level=0)
    control.DiscreteTapControl(net, 1, 1.0025, 1.0175, level=1)
    pandapower.runpp(net, run_control=True, enforce_q_lims=True, numba=False)
    held = {"generator": "g", "bus": "A", "p_kw": 1000, "v_set_pu": 1, "q_min_kvar": -1500, "q_max_kvar": 1500}
    flow = power_flow(feeder(demand, TAP_CHANGER, REGULATOR, generators=[held]))
    assert list(flow.taps.values()) == approx((net.trafo["tap_pos"] * net.trafo["tap_step_percent"]).tolist())
    assert flow.buses["voltage_pu"].tolist() == approx(net.res_bus["vm_pu"].tolist(), abs=1e-6)


def test_the_export_gives_pandapower_the_settled_state():
    pandapower = pytest.importorskip("pandapower")
    bank = {"switched_kvar": 900, "switched_steps": 3, "v_on_pu": 1.08, "v_off_pu": 1.2}
    case = feeder(0.5, TAP_CHANGER, REGULATOR, bank, [SOLAR | {"volt_watt": "1:1|1.1:0"}])
    net = pandapower.from_json_string(write_pandapower(case).decode(), convert=True)
    pandapower.runpp(net, numba=False)
    assert power_flow(case).buses["voltage_pu"].tolist() == approx(net.res_bus["vm_pu"].tolist(), abs=1e-6)


@pytest.mark.parametrize("demand", [0.1, 0.6, 1.4])
def test_a_regulator_and_volt_var_agree_with_opendss(demand):
    dss = pytest.importorskip("dss").DSS
    load = "kv=20 vminpu=0.5 vmaxpu=1.5"
    dss.Text.Commands(f"""clear
        new circuit.feeder bus1=HV basekv=110 pu=1 r1=0 x1=1e-6 r0=0 x0=1e-6
        new transformer.T buses=[HV MV] kvs=[110 20] kvas=[12000 12000] xhl={np.sqrt(144 - 0.25)} %loadloss=0.5
        new transformer.R buses=[B C] kvs=[20 20] kvas=[8000 8000] xhl={np.sqrt(1 - 0.04)} %loadloss=0.2
        new regcontrol.R transformer=R winding=2 ptratio={20000 / np.sqrt(3) / 100} vreg=101 band=1.5 maxtapchange=1
        new line.a bus1=MV bus2=A r1=1.5 x1=2 c1=0 c0=0
        new line.b bus1=A bus2=B r1=2 x1=2 c1=0 c0=0
        new line.d bus1=C bus2=D r1=2 x1=3 c1=0 c0=0
        new load.A bus1=A kw={4000 * demand} kvar={1500 * demand} {load}
        new load.D bus1=D kw={2500 * demand} kvar={900 * demand} {load}
        new pvsystem.pv bus1=D pmpp=7000 kva=10000 kvarmax=7000 kvarmaxabs=7000 {load}
        new xycurve.standard npts=6 xarray=[0.5 0.92 0.98 1.02 1.08 1.5] yarray=[0.44 0.44 0 0 -0.44 -0.44]
        new invcontrol.pv mode=voltvar vvc_curve1=standard refreactivepower=varmax varchangetolerance=1e-4
        set voltagebases=[110 20] maxcontroliter=500 tolerance=1e-7 maxiterations=100
        calcvoltagebases
        solve""")
    circuit, flow = (
        dss.ActiveCircuit,
        power_flow(feeder(demand, regulator=REGULATOR, generators=[SOLAR | {"p_kw": 7000}])),
    )
    circuit.RegControls.Name, circuit.PVSystems.Name = "R", "pv"
    assert flow.taps["R"] == approx(0.625 * circuit.RegControls.TapNumber, abs=0.626)
    tap = {"tap_percent": 0.625 * circuit.RegControls.TapNumber}
    at_its_tap = power_flow(feeder(demand, regulator=tap, generators=[SOLAR]))
    assert at_its_tap.generators["output_kvar"]["pv"] == approx(circuit.PVSystems.kvar, abs=30)
