"""A record that is not valid is refused with its place, which includes the keys of dictionaries."""

import copy

import pytest

from distcore import InputError
from distcore.io.records import Location, NonNegative, Record


class Load(Record):
    kw: NonNegative


class Loads(Record):
    stages: list[dict[str, dict[str, Load]]]


@pytest.mark.parametrize(
    ("load", "message"),
    [
        ({"kw": -1}, "b > peak > kw: '-1' is not valid here. Expected 'float' >= 0.0."),
        ({"kw": "much"}, "b > peak > kw: 'much' is not valid here. Expected 'float', got 'str'."),
        ({"kw": float("nan")}, "b > peak > kw: 'nan' is not valid here."),
        ({}, "b > peak: Object missing required field 'kw'."),
        ([], "b > peak: Expected 'object', got 'array'."),
    ],
)
def test_the_first_error_is_named_and_the_value_is_left_whole(load, message):
    sound = {"kw": 1}
    value = {"stages": [{}, {"a": {"x": sound}, "b": {"light": sound, "peak": load, "z": load}, "c": {"y": load}}]}
    before = copy.deepcopy(value)
    with pytest.raises(InputError) as raised:
        Location("a.distcore")["result"].read(value, Loads)
    assert str(raised.value).startswith(f"'a.distcore', at result > stages > 2 > {message}")
    assert repr(value) == repr(before)
