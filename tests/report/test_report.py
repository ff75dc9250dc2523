import base64
import io
import re
import struct
import zipfile
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pytest

from distcore.io.loading import load_files
from distcore.project.model import Project
from distcore.project.summary import summary_of
from distcore.report import report_html, report_images, report_workbook
from distcore.report.contents import contents_of
from distcore.report.first_page import first_page_of
from distcore.report.svg import path_through, thinned
from distcore.report.svg_renderer import svg_of
from distcore.results.case_changes import changes_sentence
from distcore.results.charts import xy_chart
from distcore.studies.base import view_of
from distcore.studies.registry import STUDIES
from tests.networks import RING, case
from tests.results.runs import solved, town, town_run

PICTURE = re.compile(r"<svg viewBox.*?</svg>(?=\s|<figcaption)", re.DOTALL)  # a map has another svg inside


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


@pytest.fixture(scope="module")
def source(project):
    return report_html(project)


def test_the_report_holds_every_study_and_needs_nothing_else(project, source):
    page = Page(source)
    assert page.ids == ["summary", "findings", "today", *STUDIES, "comparison-10", "glossary", "inputs"]
    for view in map(view_of, project.internals.runs.values()):
        assert all(words in page.text for words in (view.headline, view.proof, view.card.figure))
    assert all(address.startswith("data:") or address[1:] in page.ids for address in page.addresses)
    assert not re.search(r"<script|https?:|url\(|@import", source)
    pictures = PICTURE.findall(source)
    assert len([ElementTree.fromstring(picture) for picture in pictures]) > 2 * len(STUDIES)
    assert not re.search(r"\b(nan|inf|None)\b", "".join(pictures))
    (carried,) = page.cases()
    assert changes_sentence(town(), carried) == ""


def test_the_first_two_pages_hold_the_overviews_summary_and_money_has_its_currency(project, source):
    summary = summary_of(project)
    first, second = (Page(part).text for part in source.split("<section")[1:3])
    assert all(words in first for words in (summary.state, "Money is in $.", "Approved by", summary.risks[0].what))
    assert all(words in first for action in summary.actions[:3] for words in (action.what, action.gain, action.cost))
    rest = [*(a.what for a in summary.actions[3:]), *(risk.what for risk in summary.risks), *summary.assumptions]
    assert all(words in first + second for words in rest)
    assert "Present value ($)" in source


def test_what_would_overflow_the_first_page_goes_on_the_second(project):
    contents = contents_of(project)
    shown = first_page_of(replace(contents, summary=replace(contents.summary, risks=contents.summary.risks * 40))).shown
    assert shown["actions"] == 3 and 0 < shown["risks"] < 15 and shown["assumptions"]


def test_the_first_page_tells_each_risk_once_and_names_a_study_without_an_answer():
    network = case().with_settings(vmin_pu=0.97)
    first = Page(report_html(Project(network, unanswered={"expansion": "No plan."})).split("<section")[1]).text
    assert first.count("below the voltage limit") == 1 and "Expansion had no answer" in first


def test_each_map_and_chart_is_an_image_for_a_slide():
    network = case().with_settings(name="<u> & co")
    with zipfile.ZipFile(io.BytesIO(report_images(Project(network)))) as archive:
        names = ["svg/01-the-network-today-map.svg", "svg/02-the-network-today-voltage-profile.svg"]
        assert [name for name in archive.namelist() if name.endswith("svg")] == names
        assert "& co" in "".join(ElementTree.fromstring(archive.read(names[0])).itertext())
        for name in (name for name in archive.namelist() if name.endswith("png")):  # none without fonts
            assert struct.unpack(">II", archive.read(name)[16:24]) == (1920, 1080)


def test_a_thinned_line_draws_each_segment_once_and_bridges_no_gap():
    points = thinned(np.tile([0, 0.1, 10, 10 + 5j, np.nan, 20, 30.4, np.nan], 300))
    assert path_through(points) == "M0 0L10 0L10 5M20 0L30.5 0"


def test_the_workbook_holds_every_table_whole(project):
    book = sheets(report_workbook(project))
    assert {row[0]: row[3] for row in book["Contents"][1:]} == {name: len(book[name]) - 1 for name in list(book)[2:]}
    listed = {(row[1], row[2]): row[3] for row in book["Contents"]}
    for run in project.internals.runs.values():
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
    project = Project(
        network, runs=runs, unanswered={"dg": name}, pins={name: runs["hosting"], "</dt><u>": runs["reconfiguration"]}
    )
    source = report_html(project)
    assert "u" not in Page(source).tags
    assert name in [text.text for text in ElementTree.fromstring(PICTURE.search(source)[0]).iter()]
    cells = [c for sheet in openpyxl.load_workbook(io.BytesIO(report_workbook(project))) for row in sheet for c in row]
    assert {cell.data_type for cell in cells if cell.value == name} == {"s"}


def test_many_pins_are_split_to_fit_the_page():
    pins = {f"{scale} of peak": solved("hosting", case(), demand_scale=scale) for scale in (1, 0.8, 0.6, 0.4, 0.2)}
    page = Page(report_html(Project(case(), pins=pins)))
    assert page.ids[3:5] == ["comparison-2", "comparison-3"]
    assert all(f"No. {n}: {scale} of peak" in page.text for n, scale in ((4, 0.4), (2, 0.2)))


def test_a_picture_puts_values_where_its_axis_says():
    trace = {"type": "scatter", "mode": "lines", "x": [0, 10], "y": [20, 60], "line": {"color": "red"}}
    picture = ElementTree.fromstring(svg_of(xy_chart([trace], "x", "y"), "", 600))
    labels = {text.text: (float(text.get("x")), float(text.get("y")) - 0.35 * 11) for text in picture.iter("text")}
    drawn = map(float, re.findall(r"[\d.]+", picture.find("path[@stroke='red']").get("d")))
    assert list(drawn) == pytest.approx([labels["0"][0], labels["20"][1], labels["10"][0], labels["60"][1]], abs=0.1)
