"""A script is a program, and an upload is data."""

import contextlib
import os
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from distcore import InputError, load_case, save_case
from distcore.io.opendss.files import ScriptFiles
from distcore.io.opendss.reader import FileScript
from distcore.io.opendss.shapes import take_shapes
from distcore.io.opendss.switches import with_plain_states
from distcore.opendss import engine, script
from distcore.opendss.language import ALLOWED
from distcore.opendss.model import Element, commands
from distcore.opendss.stored import model_of
from distcore.opendss.syntax import parameters
from distcore.project.model import Project
from distcore.project.study_file import read_study, write_study
from tests.opendss.misbehaving import Misbehave
from tests.opendss.scripts import FEEDER, NEXT_LINE, read


@pytest.fixture(scope="module")
def case():
    return read()


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("red master", "never end"),
        ("DOScmd echo", "runs a program"),
        ("new generator.g bus1=a userm=model.so", "loads a library"),
        ("new generator.g bus1=a D=1 model.so", "loads a library"),
        ("new storage.s dynad=model.so", "loads a library"),
        ("batchedit pvsystem..* usermodel=model.so", "loads a library"),
        ("new line.l phases=2000000000", "whole number up to"),
        ("new load.l kw=[1 x=2] bus1=@lastfile", "cannot be"),
        ("new load.l kw=(1 0 /)", "cannot be calculated"),
        ("batchedit load.(a+)+$ kw=1", "pattern"),
        ("new load.l colour=red", "no property 'colour'"),
        ("edit load.missing kw=1", "not defined"),
        ("new vsource.v bus1=c basekv=12.47 pu=3", "vsource.v gives v_pu"),
        ("new line.l bus1=a.1 bus2=q.1 geometry=pole length=0", "OpenDSS does not accept line.l"),
        ("new line.l bus1=a bus2=q linecode=missing", "OpenDSS does not accept line.l"),
    ],
)
def test_a_refusal_names_the_file_and_line(command, cause):
    with pytest.raises(InputError, match=rf"Master\.dss, line {NEXT_LINE}: .*{cause}"):
        read(command)


@pytest.mark.parametrize(
    "command", ["redirect {}", "compile [{}]", "new loadshape.s csv='{}'", "new xycurve.c xarray=(file={})"]
)
def test_a_script_reads_nothing_outside_its_folder(command, tmp_path):
    (outside := tmp_path / "outside.dss").write_text("private-words")
    (folder := tmp_path / "model").mkdir()
    with contextlib.suppress(OSError):  # not every system lets a user make links
        (folder / "outside.dss").symlink_to(outside)
    for path in (outside, "../outside.dss", "outside.dss"):
        (folder / "a.dss").write_text(FEEDER + command.format(path))
        with pytest.raises(InputError, match=r"'outside\.dss' is not among the model's files"):
            load_case(folder / "a.dss")


def test_what_would_write_a_file_never_reaches_the_engine(case, tmp_path):
    more = f"expo v {tmp_path}/v\nsave circuit dir={tmp_path}\nset datapath={tmp_path} log=yes"
    more += "\nRegControl.RegA.debugt=y"
    assert commands(model_of(read(more))) == commands(model_of(case))
    assert not list(tmp_path.iterdir())


def test_scripts_that_multiply_each_other_are_stopped(monkeypatch):
    monkeypatch.setattr(script, "MAX_CHARACTERS", 1_000_000)
    files = {f"{level}.txt": f"redirect {level + 1}.txt\n" * 10 for level in range(20)} | {"20.txt": ""}
    with pytest.raises(InputError, match="expands to"):
        read("redirect 0.txt", files)


def test_a_saved_model_is_as_untrusted_as_an_upload(case, tmp_path):
    table = case.given("opendss")
    for command in ("redirect a.dss", "export voltages", "new loadshape.s csvfile=a.csv", "new generator.g userm=a.so"):
        table.loc[8, "command"] = command
        changed = case.with_tables(opendss=table)
        with pytest.raises(InputError, match="opendss, row 10, column command"):
            model_of(changed)
    save_case(changed, tmp_path)
    with pytest.raises(InputError, match="opendss, row 10, column command"):
        load_case(tmp_path)
    with pytest.raises(InputError, match="opendss, row 10, column command"):
        read_study(write_study(Project(changed)), "a.distcore")


@pytest.mark.parametrize("values", [{"usermodel": "a.so"}, {"kw": "1] usermodel=[a.so"}, {"kw": "1\nexport v"}])
def test_a_model_built_in_code_is_checked_too(case, values):
    with pytest.raises(InputError):
        commands(model_of(case).with_elements([Element.of("generator", "g", **values)]))


PIECES = [*"=[](){}\"',|!~@.\n\0\xa0", "//", "/*", " ", "-1", "1e999", "nan", "file=", "like=", "userm=", "*", "wdg=0"]
PIECES += ["\nopen ", "\nset ", "\nnew loadshape.s ", " daily=s ", "\nvar @a=", "\nsetkvbase ", "\nredirect "]


@given(
    st.lists(st.tuples(st.integers(0, len(FEEDER)), st.integers(0, 6), st.sampled_from(PIECES) | st.text(max_size=3)))
)
def test_any_text_is_refused_or_gives_only_allowed_commands(changes):
    text = FEEDER
    for place, cut, piece in changes[:3]:
        text = text[:place] + piece + text[place + cut :]
    reader = FileScript(ScriptFiles({"a.dss": text.encode}), [], [])
    with contextlib.suppress(InputError):
        reader.read("a.dss")
        for command in commands(take_shapes(with_plain_states(reader.model(), [], [])[0], [], [])[0]):
            verb, *words = parameters(command)
            assert verb.text in ("clear", "set", "new", "~", "calcvoltagebases", "setkvbase", "open")
            if verb.text == "new":
                kind = words.pop(0).text.partition(".")[0].replace("circuit", "vsource")
            if verb.text in ("new", "~"):
                assert all(word.name in ALLOWED[kind] and "=" not in word.text for word in words)


def test_the_engine_recovers_from_a_crash_and_a_time_limit(case):
    model = model_of(case)
    with pytest.raises(engine.EngineStopped, match="crashed"):
        engine.ask(model, Misbehave("crash"))
    with pytest.raises(engine.EngineStopped, match="did not finish"):
        engine.ask(model, Misbehave("hang"), 0.2)
    process, files = engine.ask(model, Misbehave(""))
    assert (process != os.getpid(), files) == (True, [])


def test_a_balanced_case_never_loads_the_engine():
    code = "import distcore, sys; distcore.load_case('town'); sys.exit(any('dss' in name for name in sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
