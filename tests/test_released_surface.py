"""A program that was written against a release keeps working."""

from pathlib import Path

from tests.surface import surface


def test_nothing_that_was_released_is_gone():
    released = set(Path(__file__).with_name("released_surface.txt").read_text(encoding="utf-8").splitlines())
    assert sorted(released - surface()) == []
