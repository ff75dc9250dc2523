"""One palette for light and dark. The hues follow Okabe and Ito, and no meaning rests on colour alone."""

FEEDERS = ("#2F86D0", "#E69F00", "#CC79A7", "#2FB3A0", "#8E6FDB", "#A9A636", "#6CC3F0", "#A9744F")
NEUTRAL = "#76849A"
FAINT = "rgba(128, 140, 160, 0.45)"
HOLLOW = "#F7F9FC"
ACCENT = "#2F86D0"
OPENED = "#D55E00"
CLOSED = "#009E73"
BROKEN = "#E0245E"
GENERATOR = "#F0C929"
PHASES = dict(
    zip(("abc", "a", "b", "c", "ab", "ac", "bc"), (NEUTRAL, *(FEEDERS[n] for n in (1, 0, 3, 2, 5, 4))), strict=True)
)
# The one scale for ordered quantities, from comfortable to critical. Each step is darker, so the order survives grey
# print and colour blindness, and both ends show on white and on black. Red is left for a broken limit.
SEVERITY = ("#B7CC45", "#55BA82", "#259FB3", "#447CD4", "#8546CC")


def translucent(colour: str) -> str:
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red}, {green}, {blue}, 0.16)"
