import re
from pathlib import Path

import pytest

import distcore
from docs.make_case_format import PAGE, page_text

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def test_the_case_format_page_matches_the_schema():
    assert PAGE.read_text(encoding="utf-8") == page_text()


def test_the_python_example_runs(capsys):
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/usage.md").read_text(encoding="utf-8"), re.S)
    exec(example, {})
    assert capsys.readouterr().out.splitlines()[1].startswith("optimal")


@pytest.mark.parametrize("name", distcore.__all__)
def test_each_public_name_exists_and_is_documented(name):
    assert getattr(distcore, name).__name__ == name
    assert any(name in page.read_text(encoding="utf-8") for page in PAGES)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
