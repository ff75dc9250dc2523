"""Any bytes give a case or an InputError, and any name comes back as it was typed."""

import io
import zipfile
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import assume, example, given
from hypothesis import strategies as st

from distcore import Case, InputError
from distcore.case.notes import warnings_about
from distcore.case.vocabulary import READABLE
from distcore.io.archive import write_zip
from distcore.io.loading import load_files
from distcore.io.options import ImportOptions
from distcore.io.saving import case_workbook, case_zip
from distcore.io.summary import import_summary
from tests.conftest import fewer_examples
from tests.io.test_spreadsheets import READ, grid
from tests.io.workbooks import ods, xlsx
from tests.networks import RING, files

SHEETS = {name: grid(text) for name, text in RING.items()}
WHOLE = {"a.zip": write_zip(files()), "a.xlsx": xlsx(SHEETS), "a.ods": ods(SHEETS), **files()}
WHOLE["a.xls"] = Path(__file__).with_name("ring.xls").read_bytes()
NOISE = st.binary(max_size=12) | st.sampled_from(
    [b'"', b"\0", b"\r", b"\xff\xfe", b'sep="\n', b"-1", b"1e999", b"nan", b"9" * 30, b"</row>", b' t="s"', b' t="d"']
)
CUTS = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 12), NOISE), min_size=1, max_size=3)
COLUMNS = sorted({column.name for table in READABLE.values() for column in table.columns})
WORDS = ["", "S", "A", "0", "1", "-1", "1e-9", "1e12", "1,200", "5 MW", "kV", "Total", "Note: x", "open", "-", "slack"]
CELLS = st.sampled_from(WORDS) | st.sampled_from(COLUMNS) | st.text(max_size=4)


def damaged(content, cuts):
    for where, length, noise in cuts:
        start = int(where * len(content))
        content = content[:start] + noise + content[start + length :]
    return content


def assert_case_or_clear_error(upload):
    for options in (ImportOptions(), ImportOptions(guess=True, kv=11, base_kva=1000)):
        try:
            loaded = load_files(upload, options)
            assert len(loaded.table("substations")) and import_summary(loaded).totals
            assert all(warnings_about(loaded))
            return
        except InputError as error:
            assert error.faults and all(fault.problem and fault.remedy for fault in error.faults)


@given(st.sampled_from(list(WHOLE)), st.sampled_from([b"", b"PK\3\4", b"\xff\xfe"]), st.binary())
def test_any_bytes(name, start, content):
    assert_case_or_clear_error({name: start + content})


@pytest.mark.parametrize("name", ["buses.csv", "lines.csv", "a.zip", "a.xlsx", "a.xls"])
@given(CUTS)
def test_damaged_files(name, cuts):
    assert_case_or_clear_error((files() if name.endswith("csv") else {}) | {name: damaged(WHOLE[name], cuts)})


@pytest.mark.parametrize("name", ["a.xlsx", "a.ods"])
@given(st.integers(0, 99), CUTS)
def test_damage_inside_a_sound_zip(name, number, cuts):
    with zipfile.ZipFile(io.BytesIO(WHOLE[name])) as archive:
        parts = {part: archive.read(part) for part in archive.namelist() if part.startswith(("xl", "content"))}
    part = list(parts)[number % len(parts)]
    assert_case_or_clear_error({name: write_zip(parts | {part: damaged(parts[part], cuts)})})


@given(
    st.sampled_from(list(READ.values())),
    st.none() | st.sampled_from(list(READABLE)),
    st.sampled_from([None, *RING]),
    st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5), CELLS), max_size=4),
)
def test_tables_with_any_cells(sample, other_name, missing, edits):
    table, text, *_ = sample
    cells = pd.DataFrame([(row + [""] * 7)[:7] for row in grid(text + ";" * 6)], dtype=object)
    for row, column, cell in edits:
        cells.iloc[row, column] = cell
    content = cells.to_csv(index=False, header=False).encode()
    upload = files() | {f"{other_name or table}.csv": content}
    assert_case_or_clear_error({name: content for name, content in upload.items() if name != f"{missing}.csv"})


def network_of(names):
    return Case.from_tables(
        buses=pd.DataFrame({"bus": names, "kv": 0.1 + 0.2}),
        lines=pd.DataFrame({"line": names[1:], "from_bus": names[0], "to_bus": names[1:], "r_ohm": 1.125}),
        substations=pd.DataFrame({"bus": names[:1]}),
        generators=pd.DataFrame({"generator": names, "bus": names}),
    ).with_settings(name=names[0], switching_h=1.125)


@pytest.mark.parametrize(("file", "write"), [("a.zip", case_zip), ("a.xlsx", case_workbook)])
@given(st.lists(st.text("'\"=+-@,; \t\r\n_x01#", min_size=1) | st.text(min_size=1), min_size=2, max_size=4))
@example(["=1+1", "'=1+1", "''@x", "'x", "'", "-5", "+", "007", "7", "7.0", "NA", "1e5", "TRUE", "1,200", "#N/A", "-"])
@example(["0,5", "1"])
@example(["a;b\tc|d", "1"])
@example(["kV", "bus", "Total", "Note: x", "# 1", "_x0041_", "a\rb", '"a" ,b', "<b>x</b>", "[a](b)", "sep=;"])
@fewer_examples
def test_names_and_numbers_survive_a_round_trip(file, write, names):
    try:
        original = network_of(names)
    except InputError:  # the same name twice, or a control character
        assume(False)
    again = load_files({file: write(original)})
    assert (again.settings, again.ignored) == (original.settings, ())
    for table in ("buses", "lines", "substations", "generators"):
        assert again.table(table).equals(original.table(table))
