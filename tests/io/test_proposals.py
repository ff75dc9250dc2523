"""Tables that leave something open get a proposal, which is used only if it is accepted."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from distcore import InputError, load_case, power_flow
from distcore.cli.main import main
from distcore.io.loading import load_files
from distcore.io.matching import read_matching, write_matching
from distcore.io.options import ImportOptions
from distcore.ui.state.upload import PendingUpload
from distcore.ui.state.user_session import UserSession
from tests.conftest import fewer_examples
from tests.networks import RING, files

BARAN = load_case("baran33")
KV, LOSSES_KW = 12.66, power_flow(BARAN).losses_kw
BUSES = BARAN.table("buses")[["bus", "p_kw", "q_kvar"]]
ALL_LINES = BARAN.table("lines")[["line", "from_bus", "to_bus", "r_ohm", "x_ohm", "status"]]
LINES = ALL_LINES.query("status == 'closed'").drop(columns=["line", "status"])
VERSION_1 = b"""{"format": "distcore matching", "version": 1, "saved": "2026-12-24", "source": ["1"], "kv": 12.66,
"sheets": [{"name": "a.csv", "table": "buses", "has_header": false, "columns": [{"header": "Column 1", "column": "bus"},
{"header": "Column 2", "column": "p_kw", "unit": "kW"}, {"header": "Column 3", "column": "q_kvar", "unit": "kvar"}]},
{"name": "b.csv", "table": "lines", "has_header": false, "columns": [{"header": "Column 1", "column": "from_bus"},
{"header": "Column 2", "column": "to_bus"}, {"header": "Column 3", "column": "r_ohm", "unit": "\\u03a9"},
{"header": "Column 4", "column": "x_ohm", "unit": "\\u03a9"}]}]}"""


def text(table, header=False, **options):
    return table.to_csv(index=False, header=header, **options).encode()


def bare(buses=BUSES, lines=LINES, **options):
    return {"a.csv": text(buses, **options), "b.csv": text(lines, **options)}


def scaled(table, factor):
    return table.assign(**{name: table[name] * factor for name in table.select_dtypes("number")})


def losses(upload, **options):
    return power_flow(load_files(upload, ImportOptions(guess=True, **options))).losses_kw


def refusal(upload, **options):
    with pytest.raises(InputError) as raised:
        load_files(upload, ImportOptions(**options))
    return str(raised.value)


ONE_TABLE = LINES.merge(BUSES, left_on="to_bus", right_on="bus").drop(columns="bus")
LAYOUTS = {
    "no headers": bare(),
    "semicolons and decimal commas": bare(sep=";", decimal=","),
    "spaces": {"a.txt": BUSES.to_string(header=False, index=False).encode(), "b.txt": text(LINES, sep=" ")},
    "numbered lines with states": bare(lines=ALL_LINES.assign(status=1 * (ALL_LINES["status"] == "closed"))),
    "1 marks a tie": bare(lines=ALL_LINES.assign(status=1 * (ALL_LINES["status"] == "open"))),
    "ties last": bare(lines=ALL_LINES[LINES.columns]),
    "a word marks a tie": bare(lines=ALL_LINES.assign(status=ALL_LINES["status"].map({"open": "x", "closed": ""}))),
    "two tables on a sheet": {"a.csv": text(BUSES, ["Bus", "P", "Q"]) + b"\n" + text(LINES, ["From", "To", "R", "X"])},
    "ties apart": bare() | {"c.csv": text(ALL_LINES.query("status == 'open'")[LINES.columns])},
    "only the loaded buses": bare(buses=BUSES[1:]),
    "one table": {"a.csv": text(ONE_TABLE)},
    "unknown words": {
        "a.csv": text(BUSES, ["solmu", "teho", "lois"]),
        "b.csv": text(LINES, ["alku", "loppu", "rr", "xx"]),
    },
    "unnamed index": {"buses.csv": text(BUSES, ["", "P", "Q"]), "lines.csv": text(LINES, ["From", "To", "R", "X"])},
    "prenumbered rows": {"a.csv": text(BUSES) + b"34,,\n35,,\n", "b.csv": text(LINES)},
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_proposal_is_the_network(layout):
    assert losses(LAYOUTS[layout], kv=KV) == approx(LOSSES_KW)
    message = refusal(LAYOUTS[layout], kv=KV)
    assert "--guess" in message and "because" in message and "missing" not in message


@fewer_examples
@given(st.sampled_from([1, 1e-3, 1e3]), st.sampled_from([None, 1000, 100_000]), st.integers(0, 99))
def test_units_and_source_are_found_in_any_order_of_rows(power_factor, base_kva, seed):
    lines = scaled(LINES, base_kva / (1000 * KV**2) if base_kva else 1).sample(frac=1, random_state=seed)
    upload = bare(scaled(BUSES, power_factor).sample(frac=1, random_state=seed), lines)
    assert losses(upload, kv=KV, base_kva=base_kva) == approx(LOSSES_KW)


ASKED = {
    "the voltage": (bare(), {}, "--kv"),
    "the base": (bare(scaled(BUSES, 1e-3), scaled(LINES, 1 / KV**2)), {}, "--base-kva"),
    "three likely impedances": (bare(lines=LINES.assign(more=LINES["r_ohm"] * 1.7)), {"kv": KV}, "It may be column"),
    "a column of anything": (
        bare(buses=BUSES.assign(more=[0] * 32 + [250.5])),
        {"kv": KV},
        "column 4 is not understood",
    ),
    "two versions": (
        {"a.csv": text(BUSES)} | {name: text(LINES, True) for name in ("summer.csv", "winter.csv")},
        {"kv": KV},
        "given twice",
    ),
    "either end": (
        files(buses="bus,kv,p_kw; A,11,9; S,11,0; T,11,0", lines="from,to,r_ohm; T,A,1; S,A,1", substations=None),
        {},
        "It may be '[ST]', or '[ST]'",
    ),
}


@pytest.mark.parametrize("what", ASKED)
def test_what_cannot_be_told_apart_is_asked(what):
    upload, options, message = ASKED[what]
    with pytest.raises(InputError, match=message):
        load_files(upload, ImportOptions(guess=True, **options))


def test_the_options_need_no_guess():
    upload = files(buses="bus,R (ohm),p_kw,q_kvar; S; A,,900,300; B,,1200,400; C,,400,100", substations=None)
    loaded = load_files(upload, ImportOptions(source=("S",), kv=11))
    assert power_flow(loaded).losses_kw == power_flow(load_files(files())).losses_kw
    assert "'Z' is not a bus" in refusal(upload, source=("Z",), kv=11)
    assert "No bus has the 20 kV" in refusal(files(), kv=20)


def test_two_sheets_of_lines_continue_each_other_and_errors_name_theirs():
    header, *rows = RING["lines"].split(";")
    parts = {"lines": None, "north lines": ";".join([header, *rows[:2]]), "south lines": ";".join([header, *rows[2:]])}
    assert losses(files(**parts)) == power_flow(load_files(files())).losses_kw
    parts["south lines"] = parts["south lines"].replace("0.7", "tbd")
    assert "row 3, column r_ohm: In 'south lines.csv': 'tbd'" in refusal(files(**parts), guess=True)


def test_further_tables_join_by_row_and_by_both_ends():
    more = {
        "survey": "Length (km); 1; 2; 3; 4; Length (km); 1; 2; 3; 4",
        "reliability": "From,To,Failures per year; B,A,0.2",
        "switchgear": "From,To,Circuit breaker,Closed; S,A,yes,yes; B,C,no,no; B,A,no,yes; A,B,no,yes",
    }
    lines = load_files(files(**more), ImportOptions(guess=True)).table("lines")
    assert list(lines["length_km"]) == [1, 2, 3, 4]
    assert list(lines["failures_per_year"].fillna(0)) == [0, 0.2, 0, 0]
    assert lines[["switchable", "switch_at", "protected"]].to_numpy().tolist() == [
        [True, "from", True],
        [True, "both", False],
        [False, "both", False],
        [True, "to", False],
    ]


def confirmed(upload):
    pending = PendingUpload(upload)
    pending.answer("kv", KV)
    return pending.matching()


def test_a_remembered_matching_loads_only_the_same_network_at_once_and_only_for_its_user():
    def recalled(upload):
        pending = PendingUpload(upload)
        pending.recall(user.matchings())
        return pending

    user = UserSession()
    headers = {"a": ["solmu", "teho", "lois"], "b": ["alku", "loppu", "rr", "xx"]}

    def export(month, buses, lines):
        return {f"a {month}.csv": text(buses, headers["a"]), f"b {month}.csv": text(lines, headers["b"])}

    user.store.remember(confirmed(export("2026-01", BUSES, LINES)))
    assert UserSession().matchings() == []
    later = recalled(export("2026-02", scaled(BUSES, 0.5), LINES))
    assert not later.needs_the_user and later.outcome.case.table("buses")["p_kw"].sum() == BUSES["p_kw"].sum() / 2
    other = recalled(export("2026-02", BUSES, scaled(LINES, 2)))
    assert other.needs_the_user and other.recalled and other.options.kv is None
    grown = recalled(
        export("2026-03", BUSES, LINES)
        | {"a 2026-03.csv": text(BUSES.assign(scaled_by=0.5), [*headers["a"], "kerroin"])}
    )
    assert grown.needs_the_user


def test_a_command_takes_a_matching_or_lists_its_guesses(tmp_path, capsys):
    (folder := tmp_path / "case").mkdir()
    for name, content in bare().items():
        (folder / name).write_bytes(content)
    for content in (VERSION_1, write_matching(confirmed(bare()))):
        (tmp_path / "matching.json").write_bytes(content)
        assert main(["powerflow", str(folder), "--json", "--matching", str(tmp_path / "matching.json")]) == 0
        assert json.loads(capsys.readouterr().out)["losses_kw"] == approx(LOSSES_KW)
    assert main(["powerflow", str(folder), "--guess", "--kv", str(KV)]) == 0
    assert capsys.readouterr().err.count("Guessed: ") == 9
    with pytest.raises(InputError, match="for other sheets"):
        load_files(files(), matching=read_matching(VERSION_1, "m"))


@pytest.mark.parametrize(
    "edit", [(b'"version": 1', b'"version": 2'), (b"p_kw", b"__class__"), (b"12.66", b"-1"), (b"{", b"")]
)
def test_a_damaged_matching_is_refused(edit):
    with pytest.raises(InputError, match="'m'"):
        read_matching(VERSION_1.replace(*edit), "m")


@given(
    st.lists(st.lists(st.sampled_from(["", "0", "1", "2", "3", "0.5", "-4", "A", "1e300"]), max_size=5), max_size=6),
    st.booleans(),
)
def test_any_small_tables_give_a_case_or_a_clear_error(rows, is_beside_lines):
    upload = {"a.csv": "\n".join(map(",".join, rows)).encode()} | (
        {"b.csv": b"1,2,0.5,0.4\n2,3,0.4,0.3"} if is_beside_lines else {}
    )
    try:
        assert len(load_files(upload, ImportOptions(guess=True, kv=11)).table("substations"))
    except InputError as error:
        assert all(fault.problem and fault.remedy for fault in error.faults)
