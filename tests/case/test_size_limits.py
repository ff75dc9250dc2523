"""Past a limit, a clear refusal that has not used the memory."""

import io
import struct
import tracemalloc
import zipfile

import pandas as pd
import pytest

from distcore import Case, InputError, load_case
from distcore.case import size_limits
from distcore.io.archive import write_zip
from distcore.io.loading import load_files
from tests.io.workbooks import ods, xlsx
from tests.networks import files, folder


def rewritten(content, part, edit):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    return write_zip(parts | {part: edit(parts[part])})


def workbook(old, new):
    content = xlsx({"buses": [["bus", "kv"]]})
    return {"a.xlsx": rewritten(content, "xl/worksheets/sheet1.xml", lambda xml: xml.replace(old, new))}


def declaring(size_bytes, content):
    """A zip whose index gives this size for its one member."""
    packed = bytearray(write_zip({"buses.csv": content}))
    struct.pack_into("<I", packed, packed.rindex(b"PK\1\2") + 24, size_bytes)
    return {"a.zip": bytes(packed)}


def in_bzip2():
    with zipfile.ZipFile(saved := io.BytesIO(), "w", zipfile.ZIP_BZIP2) as archive:
        archive.writestr("buses.csv", b"bus,kv")
    return {"a.zip": saved.getvalue()}


def repeated_row():
    repeat = b'<t:table-row t:number-rows-repeated="999999"><t:table-cell t:number-columns-repeated="99" '
    content = ods({"buses": [["bus"]]})
    return {"a.ods": rewritten(content, "content.xml", lambda xml: xml.replace(b"<t:table-row><t:table-cell ", repeat))}


PAST_A_LIMIT = {
    "larger than 50 MB": lambda: {"buses.csv": bytes(30_000_000), "lines.csv": bytes(30_000_000)},
    "more than 250 MB": lambda: declaring(251_000_000, b"bus"),
    "is damaged": lambda: declaring(10, bytes(30_000_000)),
    "Deflate": in_bzip2,
    "zips one inside": lambda: {"a.zip": write_zip({"b.zip": write_zip({"c.zip": write_zip(files())})})},
    "levels of folders": lambda: {"a.zip": write_zip({"a/" * 40 + "buses.csv": b""})},
    "more than 2,000 files": lambda: {"a.zip": write_zip({f"{n}.csv": b"" for n in range(2001)})},
    "characters in a row": lambda: {"buses.csv": b"," * 20_000_000},
    "levels of XML": lambda: workbook(b"<sheetData>", b"<a>" * 100_000),
    "characters in one element": lambda: workbook(b"<sheetData>", b'<a b="' + b"x" * 20_000_000),
    "not a readable workbook": lambda: workbook(b"<worksheet", b'<!DOCTYPE a [<!ENTITY b "c">]><worksheet'),
    "16,384 columns": lambda: workbook(b'r="B1"', b'r="ZZZ1"'),
    "12,000,000 cells": repeated_row,
}


@pytest.mark.parametrize("message", PAST_A_LIMIT)
def test_a_refusal_comes_before_the_memory_is_used(message):
    upload = PAST_A_LIMIT[message]()
    load_files(files())  # the vocabulary is built on first use
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            load_files(upload)
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()


def test_zips_in_a_zip_share_one_limit(monkeypatch):
    monkeypatch.setattr(size_limits, "MAX_UNPACKED_MB", 1)
    inner = write_zip({"map.pdf": bytes(600_000)})
    with pytest.raises(InputError, match="more than 1 MB"):
        load_files({"a.zip": write_zip({"b.zip": inner, "c.zip": inner})})


def test_the_limit_on_buses_holds_for_every_way_in(monkeypatch):
    monkeypatch.setattr(size_limits, "MAX_BUSES", 3)
    with pytest.raises(InputError, match="more than 3 buses"):
        Case.from_tables(buses=pd.DataFrame({"bus": list("abcd"), "kv": 11}))
    # Reading stops long before the fault at the end.
    with pytest.raises(InputError, match="more than 3 buses"):
        load_files(files() | {"buses.csv": b"bus,kv\n" + b"a,11\n" * 5000 + b'"'})


def test_a_large_file_in_the_folder_matters_only_if_it_is_a_table(tmp_path):
    with (folder(tmp_path) / "meter readings.csv").open("wb") as file:
        file.truncate(60_000_000)
    assert "larger than 50 MB" in load_case(tmp_path).ignored[0]
    (tmp_path / "meter readings.csv").replace(tmp_path / "buses.csv")
    with pytest.raises(InputError, match=r"buses: 'buses\.csv' is larger than 50 MB"):
        load_case(tmp_path)
