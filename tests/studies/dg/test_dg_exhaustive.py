"""Hosting capacity and the DG that fits, against the public power flow of the case with that generation typed in."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from pytest import approx

from distcore import compare_dg, hosting_capacity, hosting_switching, power_flow
from distcore.network.banks import unfold
from distcore.network.building import network_of
from distcore.powerflow.flow import try_flow
from distcore.powerflow.result import PowerFlow
from tests.equipment import random_utility_case

seeds = st.integers(0, 10**9)
few_examples = settings(max_examples=max(settings().max_examples // 6, 1))  # each takes hundreds of flows
SHARES = (1, 0.8, 0.6, 0.35, 0.05)  # of a stated figure, all of which must fit


class Referee:
    """One demand and one output of the existing generators, with the limits that the contract sets there."""

    def __init__(self, case, demand_scale, output_kw, dg_scale=1):
        self.case, self.demand_scale, self.output_kw, self.dg_scale = case, demand_scale, output_kw, dg_scale
        self.network = unfold(network_of(case)).scaled(demand_scale, 1).with_output(output_kw / 1000 + 0j)
        self.today = self.flow({})

    def flow(self, kva_by_bus, open_lines=None):
        """Building a case takes far longer than its flow, so `typed_flow` only confirms that the two agree."""
        network, kva = self.network, np.array(list(kva_by_bus.values()), complex) * self.dg_scale
        buses = np.array([network.bus_ids.get_loc(bus) for bus in kva_by_bus], int)
        units = {"unit_bus": np.r_[network.unit_bus, buses], "unit_output": np.r_[network.unit_output, kva / 1000]}
        closed = network.closed if open_lines is None else ~network.line_ids.isin(open_lines)
        flow = try_flow(replace(network, **units), closed)
        return flow and PowerFlow(flow)

    def typed_flow(self, kva_by_bus, open_lines):
        kva, buses = np.array(list(kva_by_bus.values())) * self.dg_scale, self.case.table("buses")
        own = self.case.table("generators")[["generator", "bus"]].assign(p_kw=self.output_kw, q_kvar=0.0)
        added = {"generator": [f"+{bus}" for bus in kva_by_bus], "bus": list(kva_by_bus)}
        units = pd.concat([own, pd.DataFrame(added | {"p_kw": kva.real, "q_kvar": kva.imag})])
        buses[["p_kw", "q_kvar"]] *= self.demand_scale[:, None]
        return power_flow(self.case.with_tables(buses=buses, generators=units), open_lines=open_lines)

    def broken(self, kva_by_bus, open_lines=None, tolerance=1e-6):
        """The limits that are newly broken, broken worse, or broken in the other direction."""
        if not (flow := self.flow(kva_by_bus, open_lines)):
            return {("collapse", None)}
        before, found = {(old.kind, old.element): old.value for old in self.today.violations}, set()
        for new in flow.violations:
            key = new.kind, new.element
            worse = (new.value - before.get(key, 0)) / (1 if "voltage" in new.kind else new.value)
            is_worse = key not in before or (-worse if new.kind == "low_voltage" else worse) > tolerance
            if is_worse or ("voltage" not in new.kind and active_kw(flow, *key) * active_kw(self.today, *key) < -1e-3):
                found.add(key)
        return found


def active_kw(flow, kind, element):
    """Out of a substation, or half way along a line."""
    state, network = flow._flow, flow._flow.network
    if kind == "substation_capacity":
        return 1000 * state.source_power[list(network.bus_ids[network.source_bus]).index(element)].real
    line = network.line_ids.get_loc(element)
    return (
        1000
        * (state.end_voltages[0] * state.current.conj() - network.impedance * abs(state.current) ** 2 / 2)[line].real
    )


def referees(case, demands, scales_new):
    """By the name of the demand and the state of the existing generators."""
    present, full = case.table("generators")[["p_kw", "p_max_kw"]].to_numpy(float).T
    found, exports = {}, case.table("buses")["p_kw"].to_numpy() < 0
    levels = {f"Level {row.level}": (row.demand_scale, row.dg_scale) for row in case.table("levels").itertuples()}
    for name, (demand, dg) in (demands | levels).items():
        outputs = {"present": present * dg, "full": full, "off": 0 * present}
        for state, output in outputs.items():
            scale = np.where(exports & (state == "full"), 1, demand)  # at full output, so is what a bus exports
            if state == "present" or (output != outputs["present"]).any() or (scale != demand).any():
                found[name, state] = Referee(case, scale, output, dg if scales_new else 1)
    assume(all(referee.today for referee in found.values()))
    return found


def drawn(seed):
    """A case, a power factor, and the kVA of one kW at it."""
    random = np.random.default_rng(seed)
    factor = random.choice([1, 1, 0.9, -0.95, -0.8])
    case = random_utility_case(seed, loops=random.random() < 0.3, levels=random.random() < 0.4)
    return case, factor, complex(1, math.copysign(math.tan(math.acos(abs(factor))), factor))


def assert_first_limit(checks, kva_by_bus, figure, limit, state, open_lines=None):
    """That many times the generation fits everywhere, so does less, and a little more breaks the limit named."""

    def times(multiple):
        return {bus: kva * multiple for bus, kva in kva_by_bus.items()}

    for share in SHARES:
        assert not {key: found for key, it in checks.items() if (found := it.broken(times(share * figure), open_lines))}
    if limit and limit[0] != "collapse":
        # The study stops at half of the tolerance of a violation, which a slowly rising margin takes long to use up.
        more = (
            checks[state].broken(times(multiple), open_lines, 4e-7)
            for multiple in (1.002 * figure + 1e-4, 1.02 * figure + 0.1)
        )
        assert any(limit in found or ("collapse", None) in found for found in more)


def assert_typed_flow_agrees(referee, kva_by_bus, open_lines=None):
    quick, typed = referee.flow(kva_by_bus, open_lines), referee.typed_flow(kva_by_bus, open_lines)
    assert list(typed.buses["voltage_pu"]) == approx(list(quick.buses["voltage_pu"]), abs=1e-8)
    assert typed.highest_loading == approx(quick.highest_loading)


def hosting_referees(case):
    peak = {"Peak demand": (1, 1)} if (case.table("levels")["demand_scale"] < 1).all() else {}
    return referees(case, {"30 % of peak demand": (0.3, 1)} | peak, scales_new=False)


def spread(case, shape):
    """The generation of one per cent."""
    demand = case.table("buses").set_index("bus")["p_kw"]
    assume((demand > 0).any())
    return (demand[demand > 0] * shape / 100).to_dict()


def assert_breach(checks, generation, breach, highest, open_lines=None):
    if breach is None:
        assert_first_limit(checks, generation, highest, None, None, open_lines)
    else:
        limit, state = (breach.limit, breach.element), (breach.condition, breach.generators)
        assert_first_limit(checks, generation, breach.penetration, limit, state, open_lines)


def assert_may_operate(case, open_lines):
    flow = power_flow(case, open_lines=open_lines)
    assert flow.radial and flow.buses["voltage_pu"].notna().all() and not flow._flow.backfed.any()


@given(seeds)
@few_examples
def test_hosting_capacity_is_the_first_limit_in_any_condition(seed):
    case, factor, shape = drawn(seed)
    checks, result = hosting_referees(case), hosting_capacity(case, demand_scale=0.3, power_factor=factor)
    rows = list(result.buses.join(result.limiting).itertuples())
    for row in rows:
        limit = None if row.limit == "none" else (row.limit, row.element)
        assert_first_limit(checks, {row.Index: shape}, min(row.kw, 1e7), limit, (row.condition, row.generators))
    if (row := rows[seed % len(rows)]).limit not in ("none", "collapse"):
        assert_typed_flow_agrees(checks[row.condition, row.generators], {row.Index: row.kw * shape})


@given(seeds)
@few_examples
def test_the_dg_that_fits_holds_in_every_condition_with_one_switching(seed):
    case, factor, shape = drawn(seed)
    checks = referees(case, {"Peak demand": (1, 1), "Light demand": (0.3, 1)}, scales_new=True)
    generation, result = spread(case, shape), compare_dg(case, [300], power_factor=factor, time_limit_s=60)
    assert_breach(checks, generation, result.first_breach, 300)
    if (open_lines := result.reconfigured_open_lines) is None:
        assert result.reconfigured_breach == result.first_breach
    else:
        assert_may_operate(case, open_lines)
        assert_breach(checks, generation, result.reconfigured_breach, 300, open_lines)


@given(seeds)
@few_examples
def test_the_switching_that_hosts_more_holds_in_every_condition(seed):
    case, factor, shape = drawn(seed)
    generation, checks = spread(case, shape), hosting_referees(case)
    best = hosting_switching(case, demand_scale=0.3, power_factor=factor, time_limit_s=60)
    if best.operations:
        assert_may_operate(case, best.open_lines)
        assert not best.after or best.after.penetration > best.before.penetration
    assert_breach(checks, generation, best.after, 10_240, best.open_lines)
