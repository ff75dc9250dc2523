"""XML as a stream of events, within the limits. No tree is built, and no entity is expanded."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from xml.parsers import expat

from distcore.case.size_limits import MAX_NESTING, require_at_most

Attributes = dict[str, str]
_LONGEST_TEXT = 1_000_000


def scan(
    chunks: Iterable[bytes], opened: Callable[[str, Attributes, str], None], closed: Callable[[str, str], None]
) -> Iterator[None]:
    """Parse XML, calling back with each tag (without its prefix) and the text before it. Yields after each chunk."""
    depth, text, since_tag = 0, "", 0

    def start(tag: str, attributes: Attributes) -> None:
        nonlocal depth, text, since_tag
        depth, since_tag = depth + 1, 0
        if depth > MAX_NESTING:
            require_at_most(depth, MAX_NESTING, "The workbook", "levels of XML")
        opened(tag.rpartition(":")[2], attributes, text)
        text = ""

    def end(tag: str) -> None:
        nonlocal depth, text
        depth -= 1
        closed(tag.rpartition(":")[2], text)
        text = ""

    def characters(more: str) -> None:
        nonlocal text
        text += more

    def reject(*_: object) -> None:
        raise ValueError("A workbook declares no document type.")

    parser = expat.ParserCreate(intern=None)  # or it would keep every name that it meets
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler, parser.CharacterDataHandler = start, end, characters
    parser.StartDoctypeDeclHandler = reject
    for chunk in chunks:
        since_tag += len(chunk)
        require_at_most(since_tag, _LONGEST_TEXT, "The workbook", "characters in one element")
        parser.Parse(chunk)
        yield
    parser.Parse(b"", True)
    yield


def attribute(attributes: Attributes, name: str, default: str = "") -> str:
    """The value of an attribute, whatever its namespace prefix."""
    return next((value for key, value in attributes.items() if key.rpartition(":")[2] == name), default)
