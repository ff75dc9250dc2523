"""Voltage control in the single flow and in the batch, against Kirchhoff's laws and the settings themselves."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from distcore import InputError, NoAnswerError, power_flow, power_flow_batch
from distcore.case.controls import curve_points
from distcore.cli.main import main
from distcore.io.loading import load_files
from distcore.io.pandapower_export import pandapower_notes, write_pandapower
from distcore.io.saving import save_case
from distcore.network.banks import unfold
from distcore.network.building import network_of, rated_output
from distcore.network.regulation import control_range, with_curve
from distcore.network.snapshots import Snapshots
from distcore.powerflow.evaluator import Evaluator
from distcore.powerflow.flow import solve_flow, try_flow
from distcore.powerflow.limits import margins
from distcore.powerflow.result import flow_of
from distcore.results.hover import bus_facts, line_facts
from distcore.results.network_view import network_view_of
from tests.conftest import fewer_examples
from tests.controls import TAP_CHANGER, feeder, fixed, random_controlled_case, rows, taps_step_by_step, with_taps
from tests.networks import case as plain_case
from tests.oracles import kirchhoff

BANK = {"switched_kvar": 2400, "switched_steps": 4, "v_on_pu": 0.93, "v_off_pu": 1.0}
SOLAR = {"generator": "pv", "bus": "D", "p_kw": 7000}


def states(flow):
    return dict(zip(flow.controls["element"], flow.controls["state"], strict=True))


@pytest.mark.parametrize(("demand", "side"), [(-1.2, "hv"), (0.1, "lv"), (1, "hv")])
def test_a_cascade_ends_where_single_steps_from_the_source_down_end(demand, side):
    regulator = TAP_CHANGER | {"v_set_pu": 1.01, "band_pu": 0.015, "tap_step_percent": 0.625, "tap_percent": 1.25}
    case = feeder(demand, TAP_CHANGER | {"tap_side": side}, regulator | {"tap_side": "lv" if side == "hv" else "hv"})
    flow, taps = power_flow(case), taps_step_by_step(case)
    voltages, losses_kw = kirchhoff(with_taps(case, taps), ["tie"])
    assert flow.to_dict()["taps"] == taps != {"T": 0, "R": 1.25}
    assert flow.to_dict()["voltages_pu"] == approx(voltages, abs=1e-8)
    assert flow.losses_kw == approx(losses_kw)
    assert flow.lines["loading"].dropna().tolist() == approx(
        power_flow(fixed(case, taps)).lines["loading"].dropna().tolist()
    )


def test_settings_without_a_set_point_change_nothing():
    flow = power_flow(feeder(station=TAP_CHANGER | {"v_set_pu": np.nan, "tap_percent": -2}))
    assert flow.taps == {"T": -2, "R": 0} and flow.controls.empty


def test_the_end_of_the_range_is_reported():
    flow = power_flow(feeder(station=TAP_CHANGER | {"tap_min_percent": -3}))
    assert flow.taps["T"] == -2.5 and states(flow) == {"T": "at the end of its range"}


def test_a_band_narrower_than_a_step_hunts_and_stops_on_the_nearer_side():
    case = feeder(station=TAP_CHANGER | {"v_set_pu": 1.03, "band_pu": 0.001, "tap_step_percent": 2.5})
    flow = power_flow(case)
    distance = {tap: abs(kirchhoff(with_taps(case, {"T": tap}), ["tie"])[0]["MV"] - 1.03) for tap in (-2.5, -5, -7.5)}
    assert states(flow) == {"T": "hunting"} and flow.taps["T"] == min(distance, key=distance.get)


@pytest.mark.parametrize("side", ["hv", "lv"])
def test_a_regulator_fed_from_its_other_side(side):
    regulator = TAP_CHANGER | {"tap_side": side, "v_set_pu": 0.97}
    held = power_flow(feeder(0.6, regulator=regulator), open_lines=["a"])
    assert held.taps["R"] == 0 and states(held) == {"R": "fed from its other side"}
    case = feeder(0.6, regulator=regulator | {"bidirectional": "yes"})
    turned = power_flow(case, open_lines=["a"])
    assert turned.buses["voltage_pu"]["B"] == approx(0.97, abs=0.01) and turned.taps["R"] != 0
    assert turned.to_dict()["voltages_pu"] == approx(kirchhoff(with_taps(case, turned.taps), ["a"])[0])


def test_a_regulator_without_supply_stays():
    flow = power_flow(feeder(regulator=TAP_CHANGER | {"tap_percent": 2.5}), open_lines=["b", "tie"])
    assert flow.taps["R"] == 2.5 and states(flow) == {"R": "out of service"}


def test_transformers_in_parallel_follow_the_first():
    case = feeder(station=TAP_CHANGER)
    first, regulator = case.given("transformers").to_dict("records")
    case = case.with_tables(transformers=rows(first, first | {"transformer": "U", "v_set_pu": 0.95}, regulator))
    flow = power_flow(case)
    assert flow.taps["T"] == flow.taps["U"] < 0 and flow.radial
    assert flow.buses["voltage_pu"]["MV"] == approx(1.02, abs=0.01)
    assert power_flow(case, open_lines=["T", "tie"]).buses["voltage_pu"]["MV"] == approx(0.95, abs=0.01)


@pytest.mark.parametrize(("demand", "start"), [(0.1, 4), (0.8, 0), (2, 0)])
def test_a_capacitor_switches_as_few_steps_as_bring_it_into_its_band(demand, start):
    case = feeder(demand, bank=BANK | {"switched_steps_on": start})
    voltage = [kirchhoff(fixed(case, steps_on={"D": on}), ["tie"])[0]["D"] for on in range(5)]
    on = min((on for on in range(5) if 0.93 <= voltage[on] <= 1), key=lambda on: abs(on - start), default=4)
    flow = power_flow(case)
    assert on != start and flow.controls["steps_on"].tolist() == [on]
    assert flow.buses["voltage_pu"]["D"] == approx(voltage[on])


def test_a_reactor_comes_on_at_a_high_voltage():
    flow = power_flow(feeder(-1, bank={"switched_kvar": -1500, "v_on_pu": 1.05, "v_off_pu": 0.98}))
    assert flow.controls["steps_on"].tolist() == [1]


def test_a_held_voltage_gives_way_at_the_reactive_limit():
    unit = SOLAR | {"p_kw": 1000, "v_set_pu": 0.98, "q_min_kvar": -500}
    holding, limited = (power_flow(feeder(generators=[unit | {"q_max_kvar": kvar}])) for kvar in (5000, 300))
    assert holding.buses["voltage_pu"]["D"] == approx(0.98, abs=1e-7) and states(holding) == {"pv": "regulating"}
    assert limited.generators["output_kvar"]["pv"] == approx(300) and states(limited) == {
        "pv": "at the end of its range"
    }


def test_a_held_voltage_keeps_a_state_that_fixed_outputs_would_leave():
    flow = power_flow(
        plain_case(
            buses="bus,kv; S,10; A,10",
            lines="line,from_bus,to_bus,r_ohm,x_ohm; a,S,A,0,100",
            generators="generator,bus,v_set_pu,q_min_kvar,q_max_kvar; g,A,0.6,-900,900",
        )
    )
    assert flow.buses["voltage_pu"]["A"] == approx(0.6) and flow.generators["output_kvar"]["g"] == approx(-240)


def test_a_control_that_pulls_the_voltage_into_collapse_is_named_as_the_cause():
    with pytest.raises(NoAnswerError, match="controls settle"):
        power_flow(feeder(2, TAP_CHANGER | {"v_set_pu": 0.6, "tap_max_percent": 50}))


def test_a_generator_that_is_off_gives_no_reactive_power_but_a_compensator_does():
    compensator = {"generator": "svc", "bus": "A", "p_max_kw": 50, "v_set_pu": 1, "q_min_kvar": -200, "q_max_kvar": 200}
    network = network_of(feeder(generators=[SOLAR | {"volt_var": "standard"}, compensator]))
    assert solve_flow(network.with_output(0 * network.unit_output), network.closed).network.unit_output == approx(
        [0, 0.2j]
    )
    assert not solve_flow(network.without_generation(), network.closed).network.unit_output.any()


@fewer_examples
@given(st.integers(0, 10**6))
def test_the_settled_state_obeys_kirchhoff_and_every_setting(seed):
    case = random_controlled_case(seed)
    flow = power_flow(case)
    banks = flow.controls.dropna(subset="steps_on").set_index("element")["steps_on"].to_dict()
    voltage = power_flow(fixed(case, flow.taps, banks, flow.generators)).to_dict()["voltages_pu"]
    assert flow.to_dict()["voltages_pu"] == approx(voltage, abs=1e-8)
    for unit, output in zip(case.table("generators").itertuples(), flow.generators.itertuples(), strict=True):
        curves = {kind: np.transpose(curve_points(getattr(unit, kind), kind)) for kind in ("volt_var", "volt_watt")}
        kw = unit.p_kw * (np.interp(voltage[unit.bus], *curves["volt_watt"]) if unit.volt_watt else 1)
        assert output.output_kw == approx(kw, abs=0.02)
        if unit.volt_var:
            most_kvar = kw * np.tan(np.arccos(unit.min_pf)) if unit.min_pf > 0 else np.inf
            kvar = np.clip(unit.p_kw * np.interp(voltage[unit.bus], *curves["volt_var"]), -most_kvar, most_kvar)
            assert output.output_kvar == approx(kvar, abs=0.02)
        elif abs(error := voltage[unit.bus] - unit.v_set_pu) > 1e-6:
            assert output.output_kvar == approx(unit.q_min_kvar if error > 0 else unit.q_max_kvar)
    settled, (low, high) = flow_of(flow).network, control_range(network_of(case))
    for values in (lambda n: unfold(n).sqrt_ratio, lambda n: n.shunt, lambda n: n.unit_output.view(float)):
        assert (values(low) - 1e-9 <= values(settled)).all() and (values(settled) <= values(high) + 1e-9).all()


@fewer_examples
@given(st.integers(0, 10**6))
def test_each_snapshot_of_a_batch_settles_as_it_does_alone(seed):
    network, draw = network_of(random_controlled_case(seed)), np.random.default_rng(seed)
    snapshots = Snapshots(*(np.outer(draw.uniform(0, 1.2, 11), each) for each in (network.load, network.unit_output)))
    evaluator = Evaluator(network, network.closed)
    summary, found = evaluator.summary(snapshots), evaluator.margins(snapshots)
    for index, snapshot in enumerate(snapshots.on(network)):
        flow = try_flow(snapshot.network, network.closed)
        low, high, rating, _ = margins(flow).values()
        assert summary.losses[index] == approx(flow.line_losses.sum(), rel=1e-4)
        assert summary.supplied[index] == approx(flow.source_power.real.sum(), abs=1e-5)
        assert summary.generated[index] == approx(flow.network.unit_output.real.sum(), abs=1e-5)
        assert summary.curtailed[index] + summary.generated[index] == approx(snapshot.network.unit_output.real.sum())
        assert np.delete(found[index], range(2 * len(low), 3 * len(low))) == approx(np.r_[low, high, rating], abs=1e-5)


def test_the_public_batch_has_the_controls():
    case = feeder(station=TAP_CHANGER)
    p_kw, q_kvar = (np.outer([0.2, 1], case.table("buses")[name]) for name in ("p_kw", "q_kvar"))
    alone = [power_flow(feeder(demand, TAP_CHANGER)).losses_kw for demand in (0.2, 1)]
    assert power_flow_batch(case, p_kw, q_kvar).losses_kw == approx(alone)


def test_added_curves_equal_those_of_a_case():
    plain = feeder(0.3, generators=[SOLAR])
    network = network_of(feeder(0.3, TAP_CHANGER, generators=[SOLAR]))
    for kind in ("volt_var", "volt_watt", "volt_var"):
        network = with_curve(network, kind, [0], rated_output(plain))
    stated = power_flow(
        feeder(0.3, TAP_CHANGER, generators=[SOLAR | {"volt_var": "standard", "volt_watt": "standard"}])
    )
    assert solve_flow(network, network.closed).losses_kw == approx(stated.losses_kw)
    assert solve_flow(network.rebased(10), network.closed).losses_kw == approx(10 * stated.losses_kw)
    assert solve_flow(network.without_controls(), network.closed).losses_kw == approx(power_flow(plain).losses_kw)


def test_snapshots_of_another_network_are_refused():
    network = network_of(feeder())
    with pytest.raises(ValueError, match="another network"):
        Evaluator(network, network.closed).summary(replace(Snapshots.of(network), load=network.load[None, 1:]))


@pytest.mark.parametrize(
    ("part", "cells", "column", "words"),
    [
        ("station", {"v_set_pu": 1.0, "tap_min_percent": -5, "tap_max_percent": 5}, "tap_step_percent", "needs"),
        ("station", TAP_CHANGER | {"tap_min_percent": 12}, "tap_min_percent", "empty"),
        ("station", TAP_CHANGER | {"tap_step_percent": 0}, "tap_step_percent", "does not fit"),
        ("station", TAP_CHANGER | {"tap_percent": 11}, "tap_percent", "outside"),
        ("bank", {"switched_kvar": 100, "v_on_pu": 0.95}, "v_off_pu", "needs"),
        ("bank", BANK | {"v_on_pu": 1.05}, "v_on_pu", "below v_off_pu"),
        ("bank", BANK | {"switched_steps": 2.5}, "switched_steps", "whole"),
        ("bank", BANK | {"switched_steps_on": 5}, "switched_steps_on", "above"),
        ("generators", [SOLAR | {"volt_var": "steep"}], "volt_var", "not a curve"),
        ("generators", [SOLAR | {"volt_var": "0.95:-0.4|1.05:0.4"}], "volt_var", "must not"),
        ("generators", [SOLAR | {"volt_watt": "106:100|110:0"}], "volt_watt", "from 0.5 to 1.5"),
        ("generators", [SOLAR | {"p_kw": 0, "volt_var": "standard"}], "p_max_kw", "shares"),
        ("generators", [SOLAR | {"v_set_pu": 1, "q_max_kvar": 10}], "q_min_kvar", "reactive limits"),
        ("generators", [SOLAR | {"v_set_pu": 1, "min_pf": 0.9, "volt_var": "yes"}], "volt_var", "also holds"),
    ],
)
def test_a_wrong_setting_is_named(part, cells, column, words):
    with pytest.raises(InputError) as error:
        feeder(**{part: cells})
    [issue] = error.value.faults
    assert issue.column == column and issue.row and words in issue.problem


def test_the_export_to_pandapower_keeps_the_settled_state():
    case = feeder(
        1.5,
        TAP_CHANGER,
        TAP_CHANGER,
        BANK | {"v_on_pu": 1.01, "v_off_pu": 1.1},
        [SOLAR | {"p_kw": 900, "volt_var": "1:0.2|1.1:0"}],
    )
    again = load_files({"net.json": write_pandapower(case)})
    assert power_flow(again).to_dict()["voltages_pu"] == approx(power_flow(case).to_dict()["voltages_pu"], abs=1e-7)
    assert power_flow(again).controls.empty and "as they settle" in " ".join(pandapower_notes(case))


def test_the_network_view_and_the_command_name_the_controls_in_trouble(tmp_path, capsys):
    narrow = TAP_CHANGER | {"v_set_pu": 0.99, "band_pu": 0}
    case = feeder(
        1, TAP_CHANGER | {"tap_min_percent": -2.5, "v_set_pu": 1.06}, narrow, BANK | {"v_on_pu": 1.2, "v_off_pu": 1.3}
    )
    view = network_view_of(case)
    [warning] = view.warnings
    assert "transformer R hunts" in warning and "transformer T is at the end" in warning and "capacitor" not in warning
    assert view.long_tables["Voltage controls"]["Element"].tolist() == ["T", "R", "D"]
    assert "Tap at -2.5 %" in line_facts(case, view.flow)[-2][-1] and "4 steps on" in bus_facts(case, view.flow)[-1][-1]
    save_case(case, tmp_path / "case.zip")
    main(["powerflow", str(tmp_path / "case.zip")])
    assert warning in capsys.readouterr().out
