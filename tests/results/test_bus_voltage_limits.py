"""The shared views judge each bus by its own voltage limits, and say where the switches are."""

from distcore import power_flow
from distcore.report.svg_renderer import svg_of
from distcore.results.charts import voltage_profile
from distcore.results.colouring import colouring
from distcore.results.hover import bus_facts, line_facts
from distcore.results.network_view import network_view_of
from tests.networks import case

# The voltages are about 0.975, 0.959, 0.950 and 0.950 pu.
FEEDER = {
    "buses": "bus,kv,p_kw,vmin_pu,vmax_pu; S,11,0,,; A,11,1000,0.98,; B,11,900,,; C,11,1000,0.9,; D,11,0,0.9,0.94",
    "lines": "line,from_bus,to_bus,r_ohm,switch_at,switchable,protected; sa,S,A,1,,,; ab,A,B,1,to,,;"
    "bc,B,C,1,,no,yes; cd,C,D,1,from,,",
    "settings": "setting,value; vmin_pu,0.955",
}


def test_colours_follow_each_buss_limits():
    colours = colouring(power_flow(case(**FEEDER))._flow, "Voltage")
    labels = [colours.classes[number][0] for number in colours.bus_class]
    assert labels[1:] == ["Below the bus's limit", "Below 0.966 pu", "Below 0.966 pu", "Above the bus's limit"]


def test_the_profile_marks_them():
    feeder = case(**FEEDER)
    chart = voltage_profile(feeder, power_flow(feeder))
    marks = {trace.name: list(trace.y) for trace in chart.data if trace.mode == "markers"}
    assert marks == {"Lowest allowed at that bus": [0.98, 0.9, 0.9], "Highest allowed at that bus": [0.94]}
    assert "Lowest allowed at other buses" in svg_of(chart, "Profile", 800, 300)


def test_sentences_and_hover_labels():
    feeder = case(**FEEDER)
    health = network_view_of(feeder)
    assert health.headline == "Today the network breaks 2 limits."
    assert "At 3 buses, the table of buses gives voltage limits" in health.assumed
    assert bus_facts(feeder, None)[1][1] == "Its own limits: 0.98 to 1.1 pu"
    assert [facts[2] for facts in line_facts(feeder, None)] == [
        "Closed, a switch at each end",
        "Closed, switch at B",
        "Closed, no switch, breaker or fuse",
        "Closed, switch at C",
    ]
