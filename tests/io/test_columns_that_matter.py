"""A column or sheet that changes the result is applied, or else put to the user. None is dropped in silence."""

import math

import pytest
from pytest import approx

from distcore import InputError, power_flow
from distcore.case.notes import warnings_about
from distcore.io.loading import load_files
from distcore.io.options import ImportOptions
from tests.networks import RING, case, files

BARE = "bus,kv; S,11; A,11; B,11; C,11"
ENDS = "line,from_bus,to_bus"
HZ_50 = "setting,value; Frequency (Hz),50"
UNIT = "transformer,hv_bus,lv_bus,rating_kva,vk_percent"
WITH_HV = {"buses": RING["buses"] + "; H,33,0,0", "substations": "bus; H"}


def line(columns, cells):
    return {"buses": "bus,kv,p_kw; S,11,0; A,11,900", "lines": f"{ENDS},{columns}; a,S,A,{cells}"}


def loads(text):
    return {"buses": BARE, "loads": text}


def demand(*cells):
    return {"buses": "bus,kv,p_kw,q_kvar; S,11; " + "; ".join(cells)}


# The tables as a planner has them, and the same network in the case format.
APPLIED = {
    "scaling": (loads("bus,p_kw,q_kvar,scaling; A,900,300,0.5"), demand("A,11,450,150", "B,11", "C,11")),
    "scaling in per cent": (loads("bus,kW,Scale (%); A,900,50"), demand("A,11,450", "B,11", "C,11")),
    "load out of service": (loads("bus,kW,Active; A,900,1; B,500,0"), demand("A,11,900", "B,11", "C,11")),
    "load's status": (loads("bus,kW,Status; A,900,on; B,500,off"), demand("A,11,900", "B,11", "C,11")),
    "leading": (
        loads("bus,kW,pf,Lead/Lag; A,800,0.8,lead; B,800,0.8,lag"),
        demand("A,11,800,-600", "B,11,800,600", "C,11"),
    ),
    "leading in the cell": (
        loads("bus,kW,pf; A,800,0.8 lead; B,800,0.8 ind"),
        demand("A,11,800,-600", "B,11,800,600", "C,11"),
    ),
    "leading in other words": (
        loads("bus,kW,pf,Art; A,800,0.8,kap; B,800,0.8,ind"),
        demand("A,11,800,-600", "B,11,800,600", "C,11"),
    ),
    "a column of units": (line("R (ohm/km),Length,Units", "1,5000,ft"), line("r_ohm", "1.524")),
    "units after a slash": (line("R/Ω,X/mΩ", "1,500"), line("r_ohm,x_ohm", "1,0.5")),
    "conductors without a rating": (
        line("length_km,conductor", "2,c") | {"conductors": "conductor,R (ohm/km),X (ohm/km); c,1,0.5"},
        line("r_ohm,x_ohm", "2,1"),
    ),
    "by phase": (
        loads("bus,Phase A (kW),Phase B (kW),Phase C (kW); A,100,200,400"),
        demand("A,11,700", "B,11", "C,11"),
    ),
    "generator out of service": (
        {"generators": "bus,p_kw,Disabled; A,500,yes; B,300,no"},
        {"generators": "bus,p_kw; B,300"},
    ),
    "generation at a bus": (
        {"buses": "bus,kv,Pd (kW),Pg (kW),Qg (kvar),V (pu); S,11,0,999,9,1.03; A,11,900,0,0,1; B,11,0,400,50,1; C,11"},
        demand("A,11,900", "B,11", "C,11")
        | {"generators": "bus,p_kw,q_kvar; B,400,50", "substations": "bus,v_pu; S,1.03"},
    ),
    "parallel": (line("r_ohm,x_ohm,Circuits", "2,1,2"), line("r_ohm,x_ohm", "1,0.5")),
    "inductance and capacitance": (
        line("length_km,r_ohm,L (mH/km),C (µF/km)", "2,1,0.4,0.3") | {"settings": HZ_50},
        line("r_ohm,x_ohm,b_us", f"1,{0.08 * math.pi},{60 * math.pi}"),
    ),
    "a conductor's capacitance": (
        line("length_km,conductor", "2,c")
        | {"conductors": "conductor,R (ohm/km),X (ohm/km),max_a,B (µS/km); c,1,1,99,80"},
        line("r_ohm,x_ohm,b_us", "2,2,160"),
    ),
    "temperature": (line("r_ohm,Operating temperature", "1,70"), line("r_ohm", "1.2")),
    "per unit": (
        line("R (pu),X (p.u.),B (pu)", "0.1,0.2,0.0121") | {"settings": "setting,value; Sbase (MVA),10"},
        line("r_ohm,x_ohm,b_us", "1.21,2.42,1000"),
    ),
    "tap position": (
        WITH_HV | {"transformers": f"{UNIT},Tap position,Neutral tap,Tap step (%); T,H,S,9000,8,7,9,1.25"},
        WITH_HV | {"transformers": f"{UNIT},tap_percent; T,H,S,9000,8,-2.5"},
    ),
    "lengths by id": (
        line("R (ohm/km)", "0.5") | {"survey": "Line,Length (m); a,3000"},
        line("r_ohm", "1.5"),
    ),
    "lengths by both ends": (
        line("R (ohm/km)", "0.5") | {"survey": "From,To,Length (m); A,S,3000"},
        line("r_ohm", "1.5"),
    ),
}
STATES = {
    "Portuguese": ("De,Para,R (ohm),X (ohm),Estado", "NF", "NA"),
    "Spanish": ("Nodo origen,Nodo destino,Resistencia (ohm),Reactancia (ohm),Estado", "NC", "NA"),
    "French": ("Nœud départ,Nœud arrivée,Résistance (Ω),Réactance (Ω),État", "F", "O"),
    "German": ("Anfangsknoten,Endknoten,Widerstand (Ohm),Reaktanz (Ohm),In Betrieb", "J", "N"),
    "Italian": ("Nodo partenza,Nodo arrivo,Resistenza (ohm),Reattanza (ohm),Stato", "chiuso", "aperto"),
    "Dutch": ("Van knooppunt,Naar knooppunt,Weerstand (ohm),Reactantie (ohm),Schakelstand", "dicht", "open"),
    "Chinese": ("首端节点,末端节点,电阻(欧姆),电抗(Ω),开关状态", "闭合", "断开"),
}
QUESTIONED = {
    "years": (loads("Bus,Year,kW; A,2026,900; A,2027,950"), "'Year'"),
    "seasons in any language": (loads("Bus,Kausi,kW; A,talvi,9; B,talvi,8; A,kesä,5; B,kesä,4"), "'Kausi'"),
    "a second demand": (loads("Bus,kW,Heat pumps (kW); A,900,50"), "'Heat pumps .kW.'"),
    "an unknown multiplier": (loads("Bus,kW,Kerroin; A,900,0.7; B,800,0.65"), "'Kerroin'"),
    "an unknown flag": (loads("Bus,kW,Käytössä; A,900,1; B,800,0"), "'Käytössä'"),
    "a leading header": (loads("Bus,kW,PF (leading); A,900,0.9"), "'PF .leading.'"),
    "a tap on a line": (line("r_ohm,Tap", "1,0.975"), "'Tap'"),
    "single-phase lines": (line("r_ohm,Phasing", "1,B"), "'Phasing'"),
    "a temperature of unknown meaning": (line("r_ohm,Temp", "1,70"), "'Temp'"),
    "installed generation": (loads("Bus,kW,PV installed (kW); A,900,50"), "'PV installed .kW.'"),
    "generators among the loads": (loads("Bus,kW,Type; A,900,Load; B,500,PV"), "'Type'"),
    "seasons under a type": (loads("Bus,kW,Type; A,9,Winter; B,8,Winter; A,5,Summer; B,4,Summer"), "'Type'"),
    "a planned generator": ({"generators": "bus,p_kw,Status; A,500,Planned"}, "'Status'"),
    "a percentage": (loads("Bus,kW,Allocation %; A,900,60"), "'Allocation %'"),
    "a source's voltage": ({"substations": "bus,Operating kV; S,11.4"}, "'Operating kV'"),
    "work orders": ({"Jobs": "Job,line,Status; 502,ab,Open"}, "'Jobs.csv'"),
    "a sheet of batteries": ({"batteries": "Bus,Size; A,500"}, "'batteries.csv'"),
    "a sheet with more power": ({"Sheet9": "Bus,P (kW); A,500"}, "'Sheet9.csv'"),
    "a setting": ({"settings": "setting,value; Demand scaling,0.8"}, "'Demand scaling'"),
}
HARMLESS = "Owner,Feeder no,Year built,Remarks,R0 (ohm),Loading (%),Tap,Phasing,Asset"


@pytest.mark.parametrize("kind", APPLIED)
def test_it_is_applied(kind):
    theirs, ours = (power_flow(case(**tables)) for tables in APPLIED[kind])
    assert theirs.losses_kw == approx(ours.losses_kw, rel=1e-9)
    assert theirs.lowest_voltage_pu == approx(ours.lowest_voltage_pu, rel=1e-9)


@pytest.mark.parametrize("language", STATES)
def test_headers_and_states_in_each_language(language):
    header, closed, opened = STATES[language]
    lines = f"{header}; S,A,1,0.8,{closed}; A,B,1,0.8,{closed}; S,C,0.6,0.5,{closed}; C,B,0.7,0.5,{opened}"
    columns = ["from_bus", "to_bus", "r_ohm", "x_ohm", "status"]
    assert case(lines=lines).table("lines")[columns].equals(case().table("lines")[columns])


@pytest.mark.parametrize("kind", QUESTIONED)
def test_it_blocks_the_load_until_it_is_dismissed(kind):
    tables, name = QUESTIONED[kind]
    with pytest.raises(InputError, match=f"{name}.* may change the result") as raised:
        load_files(files(**tables), ImportOptions(guess=True))
    dismissed = str(raised.value).split("'")[3 if "In '" in str(raised.value) else 1]
    assert dismissed in " ".join(load_files(files(**tables), ImportOptions(ignore=(dismissed,))).ignored)


def test_harmless_columns_are_listed_and_ask_nothing():
    loaded = case(**line(f"r_ohm,x_ohm,{HARMLESS}", "1,1,Us,2,1987,open air,0.9,1.5,1,ABC,40711"))
    assert all(f"'{header}'" in loaded.ignored[0] for header in HARMLESS.split(","))


def test_a_line_that_is_out_of_service_is_no_tie():
    lines = f"{ENDS},r_ohm,status,in_service; a,S,A,1,closed,no; b,S,B,1,open,yes; c,S,C,1,closed,yes"
    assert case(lines=lines).table("lines")[["status", "switchable"]].to_numpy().tolist() == [
        ["open", False],
        ["open", True],
        ["closed", True],
    ]


def test_loads_on_one_bus_keep_their_profiles():
    buses = case(**loads("bus,kW,kvar,profile; A,300,0,homes; A,100,50,shops")).table("buses")
    assert list(buses.loc[1, ["profile", "q_profile"]]) == ["homes=0.75|shops=0.25", "shops"]


def test_negative_generation_is_questioned():
    assert "negative throughout" in " ".join(warnings_about(case(generators="bus,p_kw; A,-500; B,0")))
    assert "negative" not in " ".join(warnings_about(case(generators="bus,p_kw; A,-500; B,20")))


def test_one_fault_is_reported_once():
    rows = "; ".join(f"l{number},S,A,1,perhaps" for number in range(98))
    with pytest.raises(InputError, match="The same fault is in 97 more rows") as raised:
        case(lines=f"{ENDS},r_ohm,status; {rows}")
    assert len(raised.value.faults) == 1
