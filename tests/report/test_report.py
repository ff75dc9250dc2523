import base64
import io
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import openpyxl
import pytest

from distcore.io.loading import load_files
from distcore.project.model import Project
from distcore.report import report_html, report_workbook
from distcore.report.svg_renderer import svg_of
from distcore.results.case_changes import changes_sentence
from distcore.results.charts import xy_chart
from distcore.studies.base import view_of
from distcore.studies.registry import STUDIES
from tests.networks import RING, case
from tests.results.runs import solved, town, town_run


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.addresses, self.ids, self.text = set(), [], [], ""
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("href", "src")]
        self.ids += [value for name, value in attributes if name == "id"]

    def handle_data(self, text):
        self.text += text

    def cases(self):
        zips = (address.partition(",")[2] for address in self.addresses if address.startswith("data:application/zip"))
        return [load_files({"case.zip": base64.b64decode(content)}) for content in zips]


def sheets(content):
    return {sheet.title: list(sheet.values) for sheet in openpyxl.load_workbook(io.BytesIO(content))}


@pytest.fixture(scope="module")
def project():
    pins = {"Two": solved("reconfiguration", town(), max_operations=2, method="search", time_limit_s=1)}
    return Project(town(), runs={study: town_run(study) for study in STUDIES}, pins=pins)


def test_the_report_holds_every_study_and_needs_nothing_else(project):
    source = report_html(project)
    page = Page(source)
    assert page.ids == ["summary", "today", *STUDIES, "comparison-10", "glossary", "inputs"]
    for view in map(view_of, project.runs.values()):
        assert all(words in page.text for words in (view.headline, view.proof, view.card.figure))
    assert all(address.startswith("data:") or address[1:] in page.ids for address in page.addresses)
    assert not re.search(r"<script|https?:|url\(|@import", source)
    pictures = re.findall("<svg.*?</svg>", source, re.DOTALL)
    assert len([ElementTree.fromstring(picture) for picture in pictures]) > 2 * len(STUDIES)
    assert not re.search(r"\b(nan|inf|None)\b", "".join(pictures))
    (carried,) = page.cases()
    assert changes_sentence(town(), carried) == ""


def test_the_workbook_holds_every_table_whole(project):
    book = sheets(report_workbook(project))
    assert {row[0]: row[3] for row in book["Contents"][1:]} == {name: len(book[name]) - 1 for name in list(book)[2:]}
    listed = {(row[1], row[2]): row[3] for row in book["Contents"]}
    for run in project.runs.values():
        assert all(listed[run.request.study.title, t] == len(table) for t, table in view_of(run).tables.items())
    assert max(map(len, book)) <= 31


def test_a_result_of_an_earlier_case_says_so_and_carries_that_case():
    now = case(buses=RING["buses"].replace("1200", "1500"))
    page = Page(report_html(Project(now, runs={"hosting": solved("hosting", case()), "dg": solved("dg", now)})))
    said = "came from an earlier state of the case. It differs in this: Demand (kW) of bus B: 1,200 in place of 1,500."
    assert page.text.count(said) == 1
    assert [carried.table("buses")["p_kw"][2] for carried in page.cases()] == [1500, 1200]


def test_users_text_stays_text():
    name = "=<u>A</u>&lt{{1}}"
    network = case(**{table: text.replace("A", name) for table, text in RING.items()})
    network = network.with_settings(name=name, currency="<u>")
    runs = {study: solved(study, network) for study in ("reconfiguration", "hosting")}
    project = Project(network, runs=runs, pins={name: runs["hosting"], "</dt><u>": runs["reconfiguration"]})
    source = report_html(project, {"dg": name})
    assert "u" not in Page(source).tags
    assert name in [text.text for text in ElementTree.fromstring(re.search("<svg.*?</svg>", source, re.DOTALL)[0])]
    cells = [c for sheet in openpyxl.load_workbook(io.BytesIO(report_workbook(project))) for row in sheet for c in row]
    assert {cell.data_type for cell in cells if cell.value == name} == {"s"}


def test_many_pins_are_split_to_fit_the_page():
    pins = {f"{scale} of peak": solved("hosting", case(), demand_scale=scale) for scale in (1, 0.8, 0.6, 0.4, 0.2)}
    page = Page(report_html(Project(case(), pins=pins)))
    assert page.ids[2:4] == ["comparison-2", "comparison-3"]
    assert all(f"No. {n}: {scale} of peak" in page.text for n, scale in ((4, 0.4), (2, 0.2)))


def test_a_picture_puts_values_where_its_axis_says():
    trace = {"type": "scatter", "mode": "lines", "x": [0, 10], "y": [20, 60], "line": {"color": "red"}}
    picture = ElementTree.fromstring(svg_of(xy_chart([trace], "x", "y"), "", 600))
    labels = {text.text: (float(text.get("x")), float(text.get("y")) - 0.35 * 11) for text in picture.iter("text")}
    drawn = map(float, re.findall(r"[\d.]+", picture.find("path[@stroke='red']").get("d")))
    assert list(drawn) == pytest.approx([labels["0"][0], labels["20"][1], labels["10"][0], labels["60"][1]], abs=0.1)
