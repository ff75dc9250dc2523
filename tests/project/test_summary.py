"""The state, the ranked actions, the risks and the assumptions of a project."""

from dataclasses import replace

from distcore import power_flow, with_planning_defaults
from distcore.project.model import Project
from distcore.project.summary import summarise, summary_of
from distcore.results.findings import INVESTMENT, Action, Card, Findings, Need, Sketch
from distcore.results.network_view import network_view_of
from distcore.results.sentences import merged_assumptions
from distcore.studies.base import view_of
from tests.networks import RING, case
from tests.oracles import kirchhoff
from tests.results.runs import solved


def summary(network, *studies):
    return summary_of(Project(network, runs={study: solved(study, network) for study in studies}))


def test_switching_that_mends_a_limit_is_not_ranked_as_a_saving():
    within, broken = (summary(case().with_settings(vmin_pu=pu), "reconfiguration") for pu in (0.9, 0.975))
    assert [(found.needs_attention, found.actions[0].need) for found in (within, broken)] == [
        (False, Need.SAVING),
        (True, Need.LIMITS),
    ]
    assert broken.actions[0].gain.startswith("Keeps all limits") and "below the voltage limit" in broken.state_detail


def test_a_limit_that_no_switching_mends_asks_for_a_reinforcement_without_a_price():
    (action,) = summary(case().with_settings(vmin_pu=0.999), "reconfiguration").actions
    assert (action.what, action.is_checked, action.value) == ("Plan a reinforcement", False, 0)
    run = solved("reconfiguration", network := case().with_settings(vmin_pu=0.999), allow_existing=True)
    assert summary_of(Project(network, runs={"reconfiguration": run})).actions[0].what == action.what


def test_a_search_without_a_proof_does_not_call_for_a_reinforcement_alone():
    run = solved("reconfiguration", network := case().with_settings(vmin_pu=0.999), method="search")
    (action,) = summary_of(Project(network, runs={"reconfiguration": run})).actions
    assert action.what.startswith("Search longer") and "one may exist" in action.basis


def test_the_state_includes_limits_that_break_only_in_some_hours():
    buses = "bus,kv,p_kw,profile; S,11,0,; A,11,900,day; B,11,1200,day; C,11,400,day"
    found = summary(case(buses=buses, profiles="time,day; 0,1; 1,5; 2,1"), "timeseries")
    assert found.needs_attention and "not at all times" in found.state and "broken for 1 h" in found.state_detail


def test_a_result_of_an_earlier_state_recommends_nothing():
    runs = {"reconfiguration": solved("reconfiguration", case())}
    found = summary_of(Project(case().with_settings(vmin_pu=0.95), runs=runs))
    assert found.actions == [] and "reconfiguration" in found.unanswered
    for chosen, count in (({"locked": ["cb"]}, 0), ({"time_limit_s": 7}, 1)):
        assert len(summary_of(Project(case(), {"reconfiguration": chosen}, runs)).actions) == count


def test_needs_come_before_money_and_only_one_plan_of_a_kind_is_kept():
    def finding(need, value, kind=""):
        return Findings(Card("", ""), actions=(Action(need, "", "", "", "", kind=kind, value=value),))

    findings = {
        "reconfiguration": finding(Need.SAVING, 1e9),
        "reliability": finding(Need.CRITERION, 0),
        "feeders": finding(Need.GROWTH, 0, INVESTMENT),
        "expansion": finding(Need.GROWTH, 0, INVESTMENT)._replace(decides=INVESTMENT),
    }
    ranked = [action.study for action in summarise(case(), findings).actions]
    assert ranked == ["reliability", "expansion", "reconfiguration"]
    nothing_to_build = findings | {"expansion": Findings(Card("", ""), decides=INVESTMENT)}
    assert "feeders" not in [action.study for action in summarise(case(), nothing_to_build).actions]
    advice = Action(Need.LIMITS, "", "", "", "", kind=INVESTMENT, is_checked=False)
    findings["reconfiguration"] = Findings(Card("", ""), actions=(advice,))
    ranked = [action.study for action in summarise(case(), findings).actions]
    assert ranked == ["reconfiguration", "reliability", "expansion"]


def test_the_state_names_the_load_level_the_light_demand_and_the_criterion_that_fail():
    sunny = {"generators": "generator,bus,p_kw; pv,B,4500", "settings": "setting,value; vmax_pu,1.05"}
    levels = "level,hours,demand_scale,dg_scale; peak,4000,1,0; noon,4760,0.2,1"
    radial = RING["lines"].rpartition(";")[0]
    for found, exception, risk in (
        (summary(case(**sunny, levels=levels)), "not at every load level", "At load level noon, bus B"),
        (summary(case(**sunny), "dg"), "not at light demand", "At light demand, bus B"),
        (
            summary(case(lines=radial).with_settings(n_1="lines"), "reliability"),
            "does not meet its N-1 criterion",
            "Today",
        ),
    ):
        assert found.needs_attention and found.state.endswith(f"but {exception}.")
        assert found.risks[0].what.startswith(risk)


def test_the_state_says_what_was_not_checked():
    network = case(buses="bus,kv,p_kw,profile; S,11,0,; A,11,900,day; B,11,9,; C,11,4,", profiles="time,day; 0,1; 1,1")
    assert "Not all other hours" in summary(network).state and "No line has a rating" in summary(network).state_detail
    assert summary(network, "timeseries").state.startswith("Today the network supplies all")
    whole = solved("reliability", network)
    part = replace(whole, result=replace(whole.result, _solved=whole.result._solved[:1]))
    assert "Reliability was cut short" in summary_of(Project(network, runs={"reliability": part})).state_detail
    assert view_of(part).headline.startswith("Incomplete.")


def test_a_saving_at_the_peak_that_breaks_a_limit_at_light_demand_is_not_recommended():
    tables = {
        "buses": "bus,kv,p_kw; S,11,0; A,11,2000; B,11,0; C,11,0",
        "lines": "line,from_bus,to_bus,r_ohm,status; sa,S,A,3,closed; ab,A,B,0.5,open;"
        "sc,S,C,0.5,closed; cb,C,B,0.5,closed",
        "generators": "generator,bus,p_kw; pv,B,2000",
    }
    for vmax_pu, is_safe in ((1.03, False), (1.1, True)):
        network = case(**tables).with_settings(vmin_pu=0.94, vmax_pu=vmax_pu)
        run = solved("reconfiguration", network, locked=["sa"])
        assert run.result.operations == 2 and ("At 30 % of the demand" not in view_of(run).card.sentence) == is_safe
        assert bool(summary_of(Project(network, runs={"reconfiguration": run})).actions) == is_safe


def test_a_saving_without_a_price_is_given_as_energy():
    (action,) = summary(case().with_settings(energy_price_per_kwh=0), "reconfiguration").actions
    assert "MWh a year" in action.gain and "$" not in action.gain


def test_each_assumption_is_stated_once():
    lead = "Assumed, since the case does not say: "
    merged = merged_assumptions([f"{lead}price 0.1; limit 0.9. No ratings.", f"No ratings. {lead}limit 0.9; time 1."])
    assert merged == [f"{lead}price 0.1; limit 0.9; time 1.", "No ratings."]


def test_a_sketch_of_many_values_keeps_the_peak_and_its_mark():
    sketch = Sketch.of("", [1] * 999 + [4], [False] * 999 + [True])
    assert (sketch.heights[-2:], sketch.marked[-2:]) == ((0.25, 1), (False, True))


def rated_ring(sa_a, **tables):
    lines = (
        f"line,from_bus,to_bus,r_ohm,status,max_a,length_km; sa,S,A,1,closed,{sa_a},1; ab,A,B,1.5,closed,300,1;"
        "sc,S,C,0.8,closed,300,1; cb,C,B,0.6,open,300,1"
    )
    return case(lines=lines, **tables)


def test_a_bus_that_no_line_reaches_does_not_hide_the_switching_that_ends_an_overload():
    network = rated_ring(100, buses=f"{RING['buses']}; D,11,300,0")
    switching, advice = summary(network, "reconfiguration").actions
    assert switching.what == "Switch in this order: close cb, open ab" and advice.what.startswith("Plan a connection")
    before, after = power_flow(network), power_flow(network, open_lines=["ab"])
    assert before.violations and not after.violations
    saving = round((before.losses_kw - after.losses_kw) * 0.35 * 8760 * 0.1, -1)
    assert switching.gain.startswith(f"Keeps all limits; ${saving:,.0f} a year")


def test_an_investment_ranks_by_the_need_that_is_left_and_replaces_the_advice_for_it():
    network = with_planning_defaults(rated_ring(125)).with_settings(n_1="lines", max_loading=0.8)
    found = summary(network, "reconfiguration", "reliability", "expansion")
    assert found.state == "Today the network breaks 1 limit. It does not meet its N-1 criterion."
    ranked = [(action.study, action.need) for action in found.actions]
    assert ranked == [("reconfiguration", Need.LIMITS), ("expansion", Need.CRITERION)]
    assert "study it again after action 1" in found.actions[1].caution
    # Without an overload, the switching only saves, and would undo what the investment achieves.
    found = summary(network.with_settings(max_loading=1), "reconfiguration", "reliability", "expansion")
    assert [(action.study, action.need) for action in found.actions] == [("expansion", Need.CRITERION)]


def test_a_saving_that_fails_n_1_is_recommended_only_if_the_network_fails_it_today():
    network = rated_ring(125).with_settings(n_1="lines")
    alone = summary(network, "reconfiguration")
    assert alone.actions == [] and alone.state.endswith("Its N-1 criterion is not checked.")
    assert "reconfiguration" in [action.study for action in summary(network, "reconfiguration", "reliability").actions]


def test_growth_that_only_needs_switching_has_an_action():
    (action,) = summary(with_planning_defaults(rated_ring(125)), "expansion").actions
    assert (action.need, action.cost) == (Need.GROWTH, "2 operations; no investment")


def test_the_state_names_what_has_no_remedy_or_no_connection_and_does_not_misname_the_peak():
    sunny = case(generators="generator,bus,p_kw; pv,B,4500").with_settings(vmax_pu=1.05)
    assert "No study so far offers a remedy." in summary(sunny, "dg").state_detail
    idle = case(buses=f"{RING['buses']}; D,11,-200,0", generators="generator,bus,p_kw; pv,D,500")
    assert "No closed path reaches 1 generator (pv)." in summary(idle).state_detail
    figures = {figure.label: figure.after for figure in network_view_of(idle).figures}
    assert (figures["Peak demand"], figures["Generation"]) == (2500, 700)
    cold = summary(rated_ring(130, levels="level,hours,demand_scale; cold,100,1.3; usual,8660,0.6"))
    assert cold.needs_attention and "peak" not in cold.state


def test_no_connection_is_advised_for_a_bus_without_demand():
    lines = RING["lines"].replace("0.8,closed;sc", "0.8,open;sc")
    tables = {"buses": f"{RING['buses']}; D,11,0,0", "generators": "generator,bus,p_kw; pv,D,500"}
    (action,) = summary(case(lines=lines, **tables), "reconfiguration").actions
    assert action.gain == "Feeds 1,200 kW more"


def test_a_switching_that_fails_only_with_the_generators_off_is_not_recommended_against_that_option():
    network = case(generators="generator,bus,p_kw; pv,B,600").with_settings(vmin_pu=0.987)
    run = solved("reconfiguration", network, without_dg=True)
    assert run.result.status == "infeasible" and run.result.steps and not run.result.violations
    (action,) = summary_of(Project(network, runs={"reconfiguration": run})).actions
    assert action.what == "Plan a reinforcement"


def test_a_saving_that_turns_into_a_loss_while_the_generators_are_off_says_so():
    (action,) = summary(rated_ring(300, generators="generator,bus,p_kw; pv,B,3000"), "reconfiguration").actions
    assert action.what.endswith("close cb, open sa")
    today, switched = (kirchhoff(rated_ring(300), [line])[1] for line in ("cb", "sa"))
    assert f"With the generators off it adds {switched - today:.1f} kW of losses" in action.caution


def test_an_unproved_outage_is_given_as_an_upper_limit():
    """Restoration and Reliability search apart, so their unproved figures for one fault can differ."""
    network = case().with_settings(vmin_pu=0.975)
    every = solved("reliability", network, strict=True)
    one = solved("restoration", network, faults=[every.result.faults["left_dark_kw"].idxmax()], strict=True)
    assert "up to" not in f"{view_of(every).headline} {view_of(one).findings.card.figure}".lower()
    tasks = tuple(task._replace(known=task.known._replace(proved=False)) for task in every.result._solved)
    headline = view_of(replace(every, result=replace(every.result, _solved=tasks))).headline
    assert "after at least" in headline and "leaves up to" in headline and "at least" not in view_of(every).headline
    unproved = replace(one, result=replace(one.result, status="feasible", bound_kw=0))
    assert view_of(unproved).findings.card.figure.startswith("Up to")
