import math
import random
import re
from pathlib import Path

import pytest
from pytest import approx

from distcore import InputError, load_case, power_flow
from distcore.io.loading import load_files
from distcore.io.matpower import read_matpower
from distcore.io.matpower.script import assigned_values

FEEDER = Path(__file__).parent / "fixtures" / "feeder.m"
TEXT = FEEDER.read_text()
LAST_LINE = TEXT.count("\n")
# From the feeder's admittance matrix, by a general root finder.
LOSSES_KW, VOLTAGES_PU = 40.14014, {"20": 1.0363305, "30": 1.0181277, "40": 1.01, "50": 1.0334262}


def read(text):
    return read_matpower(text.encode(), "feeder")


def refusal(text):
    with pytest.raises(InputError) as raised:
        read(text)
    return str(raised.value)


def test_taps_shunts_charging_and_a_held_voltage_give_matpowers_equations():
    flow = power_flow(load_case(FEEDER))
    assert flow.losses_kw == approx(LOSSES_KW, abs=1e-4)
    assert flow.buses["voltage_pu"][list(VOLTAGES_PU)].to_dict() == approx(VOLTAGES_PU, abs=1e-7)
    assert flow.open_lines == ["5"]


def test_ratings_and_limits_are_read_and_the_rest_is_named():
    case = read(TEXT)
    assert case.table("lines")["max_a"][0] == approx(5000 / (math.sqrt(3) * 11))
    assert case.table("transformers").loc[0, ["hv_bus", "rating_kva", "shift_deg"]].tolist() == ["10", 8000, 30]
    assert (case.settings.vmin_pu, case.settings.vmax_pu) == (0.94, 1.06)
    assert case.table("buses").set_index("bus").loc["50", ["vmin_pu", "vmax_pu"]].tolist() == [0.9, 1.1]
    for named in ("mpc.gencost", "isolated bus (60)", "(G4)", "branch (6)"):
        assert named in " ".join(case.ignored)


@pytest.mark.parametrize(
    "content",
    [
        TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
        TEXT.replace("\n", "\r").encode("utf-16"),
        TEXT.replace("synthetic", "synthétique").encode("cp1252"),
        (TEXT.replace("mpc", "net") + "end").encode(),
        TEXT.replace("function mpc", "function [baseMVA, bus, gen, branch]").replace("mpc.", "").encode(),
        TEXT.split("\n", 1)[1].encode(),
    ],
    ids=["windows", "utf-16", "code page", "other name", "format 1", "script"],
)
def test_other_spellings_of_the_file(content):
    assert power_flow(read_matpower(content, "feeder")).losses_kw == approx(LOSSES_KW, abs=1e-4)


def test_bus_names_are_used_if_each_is_different():
    assert read(TEXT + "mpc.bus_name = {'A';'B';'O''Neil';'50%';'E';'F'};").table("buses")["bus"][2] == "O'Neil"
    assert read(TEXT + "mpc.bus_name = {'A';'A';'C';'D';'E';'F'};").table("buses")["bus"][2] == "30"


@pytest.mark.parametrize(
    ("statements", "value"),
    [
        ("a = [1 -2, 3 - 4, 5-6 +7]", [[1, -2, -1, -1, 7]]),
        ("b = 2; a = [b (3) b*(3) (1 -2)]", [[2, 3, 6, -1]]),
        ("a = [-2^2, 2^-1, 2^3^2, 8/2/2, --1, 1d1, 1./4]", [[-4, 0.5, 64, 2, 1, 10, 0.25]]),
        ("a = [1 2; 3 4]'", [[1, 3], [2, 4]]),
        ("a = [1 2; 3 4]; b = a; b(1, 1) = 9; a(end, :) = a(1, [2 1])", [[1, 2], [2, 1]]),
        ("a = [(1:2:5)' [2; 4; 6]]; a(2, :) = []", [[1, 2], [5, 6]]),
        ("[~, ~, c, d, e, f, g, h, i, j, k, PF] = idx_brch; a = [c PF]", [[3, 14]]),
        ("a = [\n1 2 % x\n\n3 ...\n4;\n]", [[1, 2], [3, 4]]),
    ],
)
def test_arithmetic_follows_matlab(statements, value):
    assert assigned_values(f"{statements}; mpc.a = a")["a"].tolist() == value


@pytest.mark.parametrize(
    "statement",
    [
        "system('touch x')",
        "mpc = scale_load(2, mpc);",
        "for k = 1:3",
        "if pf > 1",
        "mpc.bus(mpc.bus(:, 2) == 1, PD) = 0;",
        "mpc.bus(9, PD) = 1;",
        "mpc.bus(3) = 1;",
        "mpc.bus(:, PD) = [1 2];",
        "mpc.bus = mpc.bus * mpc.bus;",
        "x = rand(1); mpc.bus(:, PD) = x;",
        "pi = rand(1); mpc.baseMVA = pi;",
        "for k = 1:2, mpc.bus(k, PD) = 0; end",
        "if (pf > 1) mpc.bus(1, PD) = 0; end",
        "if pf > 1, return; end",
        "for k = 1:2, Vbase = k; end; mpc.baseMVA = Vbase;",
        "[x, mpc] = deal(1, 2);",
        "mpc.('bus') = 1;",
        "x = eval('mpc.bus = 1');",
        "convert_units",
        "clear mpc",
        "load other.mat",
        "x = 1:1e15;",
        "x = 1:9000; y = x' + x;",
        "x = [1 1];" + "x = [x x];" * 60,
        "x = " + "(" * 5000,
        "x = [1 2",
        "mpc.baseMVA = 1.2.3;",
        "x = 'open",
    ],
    ids=lambda statement: statement[:25],
)
def test_a_statement_that_is_not_understood_is_refused_by_its_line(statement):
    assert refusal(f"{TEXT}{statement}\n").startswith(f"Line {LAST_LINE + 1}, ")


@pytest.mark.parametrize(
    "statement",
    [
        "nb = size(mpc.bus, 1); mpc.priority = zeros(nb, 1);",
        "[nb, ~] = size(mpc.bus); fprintf('%d buses; end\\n', nb)",
        "for k = 1:6\n if mpc.bus(k, PD) >= 0 && k ~= 2, mpc.zone(end + 1) = k; else x = mpc.bus.'; end\nend",
        "f = @(x) x.^2; mpc.gencost(9, :) = f(2);",
        "end\nfunction y = helper(mpc)\nmpc.bus = 1;\nend",
    ],
    ids=range(5),
)
def test_a_statement_that_cannot_touch_the_network_is_passed_over(statement):
    assert read(f"{TEXT}{statement}\n").table("buses").equals(read(TEXT).table("buses"))


def test_a_generator_stops_at_its_reactive_limit():
    case = read(TEXT + "mpc.gen(2, [4 5]) = [0.01 -0.01];")
    assert abs(power_flow(case).generators["output_kvar"]["G2"]) == approx(10)


def test_the_last_generator_sets_the_voltage_and_a_pv_bus_stands_in_for_the_reference():
    second = read(TEXT + "g = mpc.gen(1, :); g(1, 6) = 1.05; mpc.gen = [mpc.gen; g];")
    assert second.table("substations")["v_pu"].tolist() == [1.05]
    assert read(TEXT + "mpc.gen(1, 8) = 0;").table("substations")["bus"].tolist() == ["40"]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("30\t40\t1.1", "30\t41\t1.1", "mpc.branch, row 3, column T_BUS: Bus 41 is not"),
        ("30\t40\t1.1", "30\t40\t-1.1", "mpc.branch, row 3, column BR_R"),
        ("30\t40\t1.1", "30\t40\tNaN", "mpc.branch, row 3, column BR_R"),
        ("30\t40\t1.1", "30\t40", "Line 26, "),
        ("60\t4\t70", "50\t4\t70", "mpc.bus, row 6, column BUS_I"),
        ("10\t3\t0", "10\t1\t0", "no reference bus"),
        ("1.03\t10", "103\t10", "mpc.gen, row 1, column VG"),
        ("mpc.bus", "mpc.node", "does not set mpc.bus"),
    ],
)
def test_issues_point_at_the_file(old, new, words):
    assert words in refusal(TEXT.replace(old, new))


def test_any_bytes_give_a_case_or_an_input_error():
    draw, outcomes = random.Random(1), set()
    words = re.findall(r"[\w.]+|.", TEXT.replace("40\t2\t", "40\t1\t"), re.S)
    odd = [*words, "0", "-1", "1e-320", "1e308", "Inf", "NaN", "[]", "'a'", "{", "}", "end", "\0", "é", "'"]
    for _ in range(250):
        changed = list(words)
        for _ in range(draw.randint(1, 3)):
            place = draw.randrange(len(changed))
            changed[place : place + draw.choice([0, 1, 1, 1, 9])] = [
                draw.choice(odd[-15:] if draw.random() < 0.5 else odd)
            ]
        content = "".join(changed).encode() if draw.random() < 0.95 else draw.randbytes(draw.randrange(40))
        try:
            outcomes.add(read_matpower(content, "fuzzed").name)
        except InputError:
            outcomes.add("refused")
    assert outcomes == {"fuzzed", "refused"}


@pytest.mark.parametrize(
    "text",
    [
        TEXT.replace("\n", "\nmpc = struct();\n", 1),
        TEXT + "n = size(mpc.bus, 1); if n < 2, error('empty'); end\nsum(mpc.bus(:, 3))\nclear n k\n",
        TEXT + "mpc.dcline = [10 20 0 1 1];\n",
    ],
    ids=["empty start", "checks", "dcline out of service"],
)
def test_what_cannot_change_the_flow_needs_no_guess(text):
    assert power_flow(load_files({"feeder.m": text.encode()})).losses_kw == approx(LOSSES_KW, abs=1e-4)
