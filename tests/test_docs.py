import json
import re
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest

import distcore
from distcore.cli.arguments import make_parser
from distcore.cli.main import main
from docs.make_case_format import PAGE, page_text
from docs.make_screenshot import PICTURES, tables_without_headers

ROOT = Path(__file__).parents[1]
README, USAGE = ROOT / "README.md", ROOT / "docs/usage.md"
PAGES = {page: page.read_text(encoding="utf-8") for page in [README, *sorted(ROOT.glob("docs/**/*.md"))]}
COMMANDS = next(action.choices for action in make_parser()._actions if action.dest == "command")
PYTHON_EXAMPLES = {
    f"{page.name} {number}": code
    for page, text in PAGES.items()
    for number, code in enumerate(re.findall(r"```python\n(.*?)```", text, re.S), 1)
}


def shell_examples(page):
    """What follows the program's name, in an indented block."""
    return re.findall(r"^    (?:[A-Z_]+=\S+ )*distcore (.+)", PAGES[page], re.M)


def quoted_commands(page):
    """In a sentence. A command's bare name is no example, and `test` is no command of distcore."""
    return re.findall(r"`(?:distcore|python start\.py) (?!test )([a-z]+ [^`]+)`", PAGES[page])


def is_quick(example):
    return not re.search(r"^app\b|--scheduler|# slow", example)


def links(page):
    for target in re.findall(r"\]\((?!http)([^)]+)\)", PAGES[page]):
        path, _, anchor = target.partition("#")
        yield (page.parent / path).resolve() if path else page, anchor


def anchors(page):
    headings = re.findall(r"^#+ (.+)", re.sub(r"```.*?```", "", PAGES[page], flags=re.S), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def flags_of(parser):
    return {flag for action in parser._actions for flag in action.option_strings if flag.startswith("--")}


def flags_in(text):
    return set(re.findall(r"(?<![\w-])--[a-z][a-z0-9-]*", text))


def named(page):
    return page.name


@pytest.fixture
def readers_folder(tmp_path, monkeypatch):
    """With the files that the examples take a reader to have."""
    shutil.copy(ROOT / "tests/io/fixtures/feeder.m", tmp_path)
    shutil.copy(ROOT / "tests/project/version1.distcore", tmp_path / "plan.distcore")
    (tmp_path / "shops.csv").write_text("shop,staff,rent,sales\nA,4,30,90\nB,6,20,95\nC,5,40,70\n")
    (tmp_path / "my_tables").mkdir()
    for name, content in tables_without_headers().items():
        (tmp_path / "my_tables" / name).write_bytes(content)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", PYTHON_EXAMPLES)
def test_each_python_example_runs_on_its_own(name, readers_folder):
    names = {}
    exec(PYTHON_EXAMPLES[name], names)
    assert any(type(value).__name__ in distcore.__all__ for value in names.values())


@pytest.mark.parametrize("page", [page for page in PAGES if shell_examples(page)], ids=named)
def test_the_commands_parse_and_the_quick_ones_answer(page, readers_folder, capsys):
    for example in shell_examples(page):
        words = shlex.split(example, comments=True)
        assert make_parser().parse_args(words).command in COMMANDS
        if is_quick(example):
            status, (printed, errors) = main(words), capsys.readouterr()
            assert status == 0, f"{example}: {errors}"
            assert json.loads(printed) if "--json" in words else printed


@pytest.mark.parametrize("example", [example for page in PAGES for example in quoted_commands(page)])
def test_the_commands_in_sentences_parse(example):
    assert make_parser().parse_args(shlex.split(example)).command in COMMANDS


@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_is_listed_and_its_flags_are_there_or_on_its_page(command):
    (row,) = re.findall(rf"^\|[^|]*`{command}`.*", PAGES[USAGE], re.M)
    own_pages = [PAGES[USAGE.with_name(name)] for name in re.findall(r"\]\(([^)#]+)", row)]
    assert flags_of(COMMANDS[command]) | flags_of(make_parser()) <= flags_in(" ".join([PAGES[USAGE], *own_pages]))


def test_no_page_names_a_flag_that_does_not_exist():
    known = set().union(*map(flags_of, [make_parser(), *COMMANDS.values()]))
    ours = re.sub(r"^    dask .*|python -m benchmarks.*", "", "\n".join(PAGES.values()), flags=re.M)
    assert flags_in(ours) <= known


@pytest.mark.parametrize("name", distcore.__all__)
def test_each_public_name_exists_and_is_documented(name):
    assert getattr(distcore, name).__name__ == name
    assert f"`{name}`" in PAGES[ROOT / "docs/python.md"]


def test_the_case_format_page_matches_the_schema_and_lists_the_bundled_cases():
    assert PAGES[PAGE] == page_text()
    assert set(re.findall(r"data/cases/(\w+)/SOURCE", PAGES[PAGE])) == set(distcore.bundled_cases())


def test_the_layers_are_listed_as_they_are_enforced():
    contracts = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["importlinter"]
    enforced = [layer.split()[0] for layer in contracts["contracts"][0]["layers"]]
    assert re.findall(r"^\| `distcore/(\w+)", PAGES[ROOT / "docs/architecture.md"], re.M) == enforced


@pytest.mark.parametrize("page", PAGES, ids=named)
def test_links_lead_to_a_file_and_a_heading_and_the_readme_leads_here(page):
    for target, anchor in links(page):
        assert target.exists()
        assert not anchor or anchor in anchors(target)
    assert page in {README, *(target for target, _ in links(README))}


def test_each_picture_is_shown_and_small():
    shown = {target for page in PAGES for target, _ in links(page) if target.suffix == ".png"}
    assert shown == set(PICTURES.resolve().iterdir())
    assert max(picture.stat().st_size for picture in shown) < 150_000


def test_the_labels_that_the_guide_names_are_in_the_source():
    """Bold text is a label on a page, unless it is a sentence that leads an item."""
    files = [ROOT / "app.py", *ROOT.glob("pages/*.py"), *ROOT.glob("distcore/**/*.py")]
    source = " ".join(file.read_text(encoding="utf-8") for file in files)
    guide = " ".join(text for page, text in PAGES.items() if page.parent.name == "guide" or page.name == "tour.md")
    labels = set(re.findall(r"\*\*(.+?)\*\*", " ".join(guide.split())))
    assert len(labels) > 50
    assert {label for label in labels if not label.endswith(".") and label not in source} == set()
