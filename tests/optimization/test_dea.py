import json
import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import linprog

from distcore import InputError, score_units
from distcore.cli.main import main
from distcore.io.workbook import write_workbook


def scores(inputs, outputs=()):
    amounts = np.c_[inputs, outputs] if len(outputs) else np.array(inputs)
    table = pd.DataFrame(amounts).rename(columns=str).rename_axis("unit").reset_index()
    columns, count = list(table.columns[1:]), len(inputs[0])
    return sorted(score_units(table, columns[:count], columns[count:]), key=lambda score: int(score.unit))


def by_multipliers(inputs, outputs, unit, others):
    """The dual of the product's program: the best prices for the unit, at which no other makes a profit."""
    rows, spent = np.c_[outputs[others], -inputs[others]], np.r_[0 * outputs[unit], inputs[unit]]
    best = linprog(np.r_[-outputs[unit], 0 * inputs[unit]], rows, np.zeros(len(rows)), [spent], [1])
    return -best.fun if best.status == 0 else math.inf


def test_a_case_small_enough_to_draw():
    a, b, c, inside, weak = scores([[2, 8], [4, 4], [8, 2], [6, 9], [12, 2]])
    assert [score.efficient for score in (a, b, c, inside, weak)] == [True, True, True, False, False]
    assert (a.super_efficiency, b.super_efficiency) == approx((2, 1.25))
    assert (inside.ccr, inside.peers) == (approx(4 / 7), approx({"1": 5 / 7, "0": 2 / 7}))
    assert (weak.ccr, weak.peers, weak.slacks, weak.targets) == (1, {"2": 1}, {"0": 4, "1": 0}, {"0": 8, "1": 2})


@pytest.mark.parametrize("seed", range(15))
def test_scores_equal_the_duals_at_any_scale_and_peers_reach_the_targets(seed):
    draw = np.random.default_rng(seed)
    count = draw.integers(2, 10)
    inputs, outputs = (draw.integers(0, 5, (count, draw.integers(1, 4))).astype(float) for _ in range(2))
    inputs[~inputs.any(axis=1), 0] = 1
    sizes = 10.0 ** draw.integers(-5, 6, (count, 1))
    scaled = [part * sizes * 10.0 ** draw.integers(-9, 10, part.shape[1]) for part in (inputs, outputs)]
    for unit, score in enumerate(scores(*scaled)):
        assert score.ccr == approx(by_multipliers(inputs, outputs, unit, np.arange(count)), abs=1e-7)
        assert score.super_efficiency == approx(by_multipliers(inputs, outputs, unit, np.arange(count) != unit))
        mix = sum(
            (weight * np.hstack(scaled)[int(peer)] for peer, weight in score.peers.items()), 0 * np.hstack(scaled)[0]
        )
        assert list(score.targets.values()) == approx(list(mix), rel=1e-4, abs=0)


def test_one_unit_twins_and_a_unit_that_uses_nothing():
    (alone,) = scores([[3, 4]])
    assert (alone.ccr, alone.super_efficiency, alone.to_dict()["super_efficiency"]) == (1, math.inf, None)
    assert [(s.super_efficiency, s.efficient) for s in scores([[3, 4], [3, 4]])] == [(1, True)] * 2
    assert [score.ccr for score in scores([[0, 0], [1, 1], [2, 2]])] == [1, 1, 0.5]


def test_faults_name_row_and_column():
    table = pd.DataFrame({"shop": ["a", "b", "a"], "staff": [1, -2, None], "sales": [1, "tbd", 3]})
    with pytest.raises(InputError) as caught:
        score_units(table, ["staff"], ["sales"])
    places = [(fault.row, fault.column) for fault in caught.value.faults]
    assert places == [(3, "staff"), (3, "sales"), (4, "shop"), (4, "staff")]
    with pytest.raises(InputError, match=r"column rent: There is no such column.*'staff' and 'sales'"):
        score_units(table, ["rent"])


def test_the_command_reads_csv_and_workbooks(tmp_path, capsys):
    (tmp_path / "shops.csv").write_text("shop;Staff (FTE);sales\n007;1,5;3\nNA;2;2\n")
    table = pd.DataFrame({"shop": ["007", "NA"], "Staff (FTE)": [1.5, 2], "sales": [3, 2]})
    (tmp_path / "shops.xlsx").write_bytes(write_workbook({"any": table}))
    words = ["--inputs", "Staff (FTE)", "--outputs", "sales"]
    for name in ("shops.csv", "shops.xlsx"):
        assert main(["dea", str(tmp_path / name), *words, "--json"]) == 0
        units = json.loads(capsys.readouterr().out)["units"]
        assert [(unit["unit"], unit["ccr"], unit["super_efficiency"]) for unit in units] == [
            ("007", 1, 2),
            ("NA", 0.5, 0.5),
        ]
    assert main(["dea", str(tmp_path / "shops.csv"), *words]) == 0
    assert "0.667 x 007" in capsys.readouterr().out
    assert main(["dea", str(tmp_path / "absent.csv"), *words]) == 2
