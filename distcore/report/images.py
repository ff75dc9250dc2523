"""A report's maps and charts as images for slides, each with its title."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterator

import plotly.graph_objects as go
import resvg_py

from distcore.io.archive import write_zip
from distcore.project.model import Project
from distcore.report import svg
from distcore.report.contents import contents_of
from distcore.report.svg_renderer import svg_of
from distcore.results.map_view import MapView
from distcore.words import unique_name

_WIDTH_PX, _HEIGHT_PX, _MARGIN_PX, _TOP_PX = 960, 540, 30, 96
_ROOM_PX = _WIDTH_PX - 2 * _MARGIN_PX, _HEIGHT_PX - _TOP_PX - _MARGIN_PX // 2
_FONTS = "Arial, Helvetica, 'Liberation Sans', 'DejaVu Sans', 'Noto Sans', sans-serif"


def report_images(project: Project) -> bytes:
    """A zip with each image at 16:9, as SVG and as PNG. A machine without any font can write only the first."""
    files, taken = {}, set[str]()
    has_fonts = _png(_slide("a", "", ""), 0.1) != _png(_slide("", "", ""), 0.1)
    for number, (title, caption, figure) in enumerate(_figures(project), 1):
        drawn = svg_of(figure, title, _ROOM_PX[0], _ROOM_PX[1] - 44, with_tips=False)
        slide = _slide(title, f"{project.case.name}. {caption}", drawn)
        name = unique_name(f"{number:02}-" + re.sub(r"\W+", "-", title.lower()).strip("-")[:70], taken)
        files[f"svg/{name}.svg"] = slide.encode()
        files |= {f"{name}.png": _png(slide, 2)} if has_fonts else {}
    return write_zip(files)


def _figures(project: Project) -> Iterator[tuple[str, str, go.Figure]]:
    def drawn(title: str, view: MapView, warning: str = "") -> tuple[str, str, go.Figure]:
        return title, warning + view.caption, view.figure(width_px=_ROOM_PX[0], room_px=_ROOM_PX[1] - 44)

    contents = contents_of(project)
    for chapter in contents.chapters:
        view, doubt = chapter.view, "is outdated" if chapter.origin else chapter.view.doubt
        warning = doubt and f"This study {doubt}. "
        yield drawn(f"{chapter.title}: map", view.map, warning)
        for title, figure in view.charts.items():
            yield f"{chapter.title}: {title}", warning + view.captions.get(title, ""), figure
    for title, difference in contents.differences:
        if difference.map:
            yield drawn(title, difference.map)


def _slide(title: str, caption: str, drawn: str) -> str:
    parts = [svg.box(0j, complex(_WIDTH_PX, _HEIGHT_PX), "white")]
    parts.append(svg.text(complex(_MARGIN_PX, 32), textwrap.shorten(title, 80), "start", 21, font_weight=700))
    for row, line in enumerate(textwrap.wrap(caption, 145, max_lines=2)):
        parts.append(svg.text(complex(_MARGIN_PX, 60 + 17 * row), line, "start"))
    parts.append(svg.element("svg", drawn, x=_MARGIN_PX, y=_TOP_PX, width=_ROOM_PX[0], height=_ROOM_PX[1]))
    size = {"width": _WIDTH_PX, "height": _HEIGHT_PX, "viewBox": f"0 0 {_WIDTH_PX} {_HEIGHT_PX}"}
    slide = svg.element("svg", "".join(parts), xmlns="http://www.w3.org/2000/svg", font_family=_FONTS, **size)
    return re.sub("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]", " ", slide)  # XML has no such characters


def _png(slide: str, zoom: float) -> bytes:
    return resvg_py.svg_to_bytes(svg_string=slide, zoom=zoom)
