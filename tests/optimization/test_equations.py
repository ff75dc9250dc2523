"""The models and docs/equations.md refer to each other by label and by constraint name."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/equations.md").read_text(encoding="utf-8")
CODE = "\n".join(path.read_text(encoding="utf-8") for path in (ROOT / "distcore").rglob("*.py"))
LABEL = r"\(([ABCDEFLMPRS]\d+)\)"
ROWS = re.findall(rf"^\| {LABEL} \|[^|]*\|([^|]*)\|", PAGE, re.M)
LABELS = [label for label, _ in ROWS]


def test_every_cited_equation_is_defined_once():
    assert len(LABELS) == len(set(LABELS))
    assert set(re.findall(rf"(?<!\w){LABEL}", CODE + PAGE)) == set(LABELS)


def test_the_code_cites_every_equation():
    branch_flow = {"B1", "B2", "B3", "B4"}  # the physics, which the models state in their own variables
    assert set(LABELS) - branch_flow <= set(re.findall(LABEL, CODE))


def test_the_page_and_the_code_name_the_same_constraints():
    in_code = re.findall(r'\.(?:require|one_of)\(\s*"(\w+)"', CODE)
    assert set(in_code) == {name for _, names in ROWS for name in re.findall(r"`(\w+)`", names)}
