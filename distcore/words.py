"""Small helpers for messages."""

import re
from collections.abc import Collection, Iterable


def counted(count: int, noun: str) -> str:
    """'1 bus', '3 buses'."""
    ending = "" if count == 1 else "es" if noun.endswith(("s", "ch")) else "s"
    return f"{count:,} {noun}{ending}"


def listed(names: Iterable[object], most: int = 8) -> str:
    """'a, b and c', or 'a, b and 5 more'."""
    words = [str(name) for name in names]
    if len(words) > most + 1:
        words[most:] = [f"{len(words) - most:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def counted_names(names: Collection[str], noun: str, most: int = 4) -> str:
    """'3 buses (A, B and C)'."""
    return f"{counted(len(names), noun)} ({listed((name[:60] for name in names), most)})"


def named(noun: str, name: object) -> str:
    """'bus 7' for the id '7'. An id that already names its kind, such as 'Bus 7' or 'Switch 3', is left alone."""
    kinds = "line|switch|transformer|trafo" if noun.lower() in ("line", "transformer") else noun
    return str(name) if re.search(rf"\b({kinds})\b", str(name), re.IGNORECASE) else f"{noun} {name}"


def named_buses(names: Collection[str], most: int = 8) -> str:
    """'bus 7', or 'buses 7 and 9'. A bare id would read as a count."""
    if all(named("bus", name) == name for name in names):
        return listed(names, most)
    return f"{'bus' if len(names) == 1 else 'buses'} {listed(names, most)}"


def unique_name(name: str, taken: set[str]) -> str:
    """The name, with a number after it if it is taken. The result is added to `taken`."""
    free, number = name, 1
    while free in taken:
        number = number + 1 if number < 20 else max(number + 1, len(taken))  # counting on would take quadratic time
        free = f"{name} ({number})"
    taken.add(free)
    return free


def capitalized(text: str) -> str:
    """Only the first letter changes, so that ids and units keep their case."""
    return text[0].upper() + text[1:]


def uncapitalized(text: str) -> str:
    """For a label or sentence that goes on within another."""
    return text[:1].lower() + text[1:]


def shortened(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most - 3]}..."


def quoted(value: object) -> str:
    """A user's value in quotes, cut to a readable length."""
    return f"'{shortened(str(value), 60)}'"
