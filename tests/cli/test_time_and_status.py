import io
import json
import sys
import threading

import pytest

from distcore.cli import status
from distcore.cli.main import main
from distcore.optimization.progress import Progress
from distcore.studies import base
from distcore.studies.registry import STUDIES
from tests.networks import folder


class Terminal(io.StringIO):
    def isatty(self):
        return True

    def screen(self):
        lines = []
        for written in self.getvalue().split("\n"):
            line = ""
            for part in written.split("\r"):
                line = part + line[len(part) :]
            lines.append(line.rstrip())
        return lines


@pytest.mark.parametrize("study", STUDIES.values(), ids=STUDIES)
def test_every_study_takes_a_time_limit_above_zero(study, tmp_path, capsys):
    assert main([study.command, str(folder(tmp_path)), "--time-limit", "0.0"]) == 2
    assert "time limit" in capsys.readouterr().err


def test_the_limit_counts_from_the_first_report_and_never_stops_the_other_studies(monkeypatch):
    monkeypatch.setattr(base, "_GRACE_S", 0)
    context = base.Context(stop := threading.Event()).ending_after(0, True)
    assert not context.stop.is_set()
    context.on_progress(Progress())
    assert context.stop.is_set() and not stop.is_set()


def test_a_limit_that_is_given_ends_the_sweep_of_faults_and_the_answer_says_so(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(base, "_GRACE_S", -1000)
    for words, is_complete in ((["--time-limit", "50"], False), ([], True)):
        assert main(["contingency", str(folder(tmp_path)), "--json", *words]) == 0
        out, err = capsys.readouterr()
        assert json.loads(out)["is_complete"] == is_complete == ("incomplete" not in err)


def test_the_status_line_gives_way_to_output_and_leaves_nothing_behind(monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setattr(sys, "stdout", terminal)
    with status.status_line() as line:
        status.show("Reading a case\nwith a long name " + "x" * 200)
        line.draw()
        assert "s  Reading a case with a long" in terminal.screen()[0] and len(terminal.screen()[0]) < 80
        print("Half", end="")
        line.draw()
        print(" a line")
        line.draw()
    assert terminal.screen() == ["Half a line", ""]


def test_a_study_shows_its_progress_on_a_terminal_only(monkeypatch, tmp_path, capsys):
    said = []
    monkeypatch.setattr(status, "show", lambda words: said.append(words() if callable(words) else words))
    main(words := ["contingency", str(folder(tmp_path)), "--json"])
    assert not capsys.readouterr().err
    monkeypatch.setattr(sys, "stderr", Terminal())
    main(words)
    assert said[-1].startswith("Reliability (up to 50 s), 100% done.")
    assert json.loads(capsys.readouterr().out)["faults"]


def test_a_limit_too_short_for_the_studies_of_a_report_is_warned_of(tmp_path, capsys):
    words = ["report", str(folder(tmp_path)), str(tmp_path / "a.html"), "--studies", "hosting,restoration"]
    for seconds, is_short in (("1", True), ("2", False)):
        assert main([*words, "--time-limit", seconds]) == 0
        assert ("this may take 2 s" in capsys.readouterr().err) == is_short


def test_a_study_that_divides_its_time_takes_an_infinite_limit():
    assert main(["expand", "vaziri5", "--time-limit", "inf", "--gap", "0.5", "--json"]) == 0
