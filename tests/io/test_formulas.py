"""Workbooks from programs that cannot calculate, and other oddities of the formats."""

import io
import re
import struct
import zipfile
from types import SimpleNamespace

import pytest

from distcore import InputError
from distcore.io.archive import write_zip
from distcore.io.loading import load_files
from distcore.io.other_workbooks import _xls_placeholders
from tests.io.workbooks import ods, xlsx

LINES = {"lines": [["line", "from_bus", "to_bus", "r_ohm"], ["L", "A", "B", "1"]], "substations": [["bus"], ["A"]]}


def sheets(demand, voltage="11"):
    return {"buses": [["bus", "kv", "p_kw"], ["A", "11", "5"], ["B", voltage, demand]]} | LINES


def edited(content, *replacements):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    for old, new in replacements:
        assert any(re.search(old, text) for text in parts.values())
        parts = {name: re.sub(old, new, text) for name, text in parts.items()}
    return write_zip({name: text.encode() for name, text in parts.items()})


def demand_kw(name, content):
    return load_files({name: content}).table("buses")["p_kw"][1]


def test_a_result_of_zero_counts_only_if_something_has_calculated():
    zero = (r"(C2</f>)<v ?(/>|></v>)", r"\1<v>0</v>")
    with pytest.raises(InputError, match="formula"):
        demand_kw("a.xlsx", edited(xlsx(sheets("=2*C2")), zero))
    assert demand_kw("a.xlsx", edited(xlsx(sheets("=0*C2")), zero, (' fullCalcOnLoad="1"', ""))) == 0
    other = (r"(B2</f>)<v ?(/>|></v>)", r"\1<v>11</v>")
    assert demand_kw("a.xlsx", edited(xlsx(sheets("=0*C2", "=B2")), zero, other)) == 0


def test_the_same_in_an_open_document():
    zero, other = ('o:value="0"', 't:formula="of:=C2" o:value="0"'), ('o:value="11"', 't:formula="of:=11" o:value="11"')
    with pytest.raises(InputError, match="formula"):
        demand_kw("a.ods", edited(ods(sheets("0")), zero))
    assert demand_kw("a.ods", edited(ods(sheets("0")), zero, other)) == demand_kw("a.ods", ods(sheets("0"))) == 0


@pytest.mark.parametrize(
    ("result", "mark", "found"),
    [(bytes(8), 0, 1), (b"\3\0\0\0\0\0\xff\xff", 0, 1), (struct.pack("<d", 2), 0, 0), (bytes(8), 0x01C1, 0)],
    ids=["zero", "empty text", "a result", "calculated by Excel"],
)
def test_the_same_in_excel_97(result, mark, found):
    records = struct.pack("<6H3H8s", mark, 0, 0x0809, 0, 6, 14, 3, 2, 0, result)
    book = SimpleNamespace(mem=records, base=0, stream_len=len(records), _sh_abs_posn=[4])
    assert _xls_placeholders(book) == ({(4, 3, 2)} if found else set())


def test_a_macro_module_a_part_in_other_letters_and_an_asian_date():
    module = ("</sheets>", '<sheet xmlns:r="r" name="Module1" sheetId="9" r:id=""/></sheets>')
    assert demand_kw("a.xlsx", edited(xlsx(sheets(7)), module, ('Target="styles', 'Target="Styles'))) == 7
    with pytest.raises(InputError, match="date"):
        demand_kw("a.xlsx", edited(xlsx(sheets(7)), ('<xf numFmtId="0"', '<xf numFmtId="56"')))
