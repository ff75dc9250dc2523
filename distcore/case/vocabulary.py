"""The tables and columns that the importer accepts besides the schema's. `lexicon` has the words for them."""

from __future__ import annotations

from dataclasses import replace

from distcore.case.schema import BUSES, BY_PHASE, LINE_ROUTES, LINES, TABLES, Column, Table


def _amount(name: str, label: str, low: float = 0) -> Column:
    return Column(name, label, "number", "", low=low)


def _flag(name: str, label: str) -> Column:
    return Column(name, f"{label} (yes or no)", "flag", "", choices=("yes", "no"))


STATE_COLUMNS = frozenset({"status", "normally_open", "in_service", "out_of_service"})
_SERVICE = _flag("in_service", "In service"), _flag("out_of_service", "Out of service")
_SCALE = Column("power_scale", "Multiplier of the power", "number", "", low=0, high=1e6)
_PARALLEL = Column("parallel", "Number in parallel", "number", "", low=1, high=20)
_SENSES = "lagging", "leading", "inductive", "capacitive"
_PF = Column("pf", "Power factor", "number", "", positive=True, high=1, choices=_SENSES)
_APPARENT = (
    _amount("s_kva", "Apparent power, with a power factor"),
    _PF,
    Column("pf_sense", "Lagging or leading", "choice", "", choices=_SENSES),
)
_LOAD_EXTRAS = (*_APPARENT, _SCALE, *_SERVICE)
_KV = replace(BUSES.column("kv"), required=False)
_CHARGING_PER_KM = _amount("b_us_per_km", "Charging per length"), _amount("c_nf_per_km", "Capacitance per length")
_LINE_EXTRAS = (
    _amount("r_ohm_per_km", "Resistance per length"),
    _amount("x_ohm_per_km", "Reactance per length", -1e12),
    *_CHARGING_PER_KM,
    _amount("c_nf", "Capacitance"),
    _amount("l_mh", "Inductance"),
    _amount("l_mh_per_km", "Inductance per length"),
    Column("max_kva", "Rating as a power", "number", "", positive=True),
    Column("temperature_c", "Temperature in °C, for a resistance given at 20 °C", "number", "", low=-50, high=250),
    _flag("normally_open", "Normally open"),
    _PARALLEL,
    *_SERVICE,
)
# Bus data in the table of lines, for the to bus. Many papers give a network as that one table.
FAR_END = (
    _KV,
    replace(BUSES.column("p_kw"), label="Demand at the to bus (kW)"),
    replace(BUSES.column("q_kvar"), label="Demand at the to bus (kvar)"),
    *_APPARENT,
)
# Voltage limits as other tools list them: for every bus, with values such as 0 and 2 for no limit.
LISTED_LIMITS = (
    _amount("listed_low_pu", "Lower voltage limit, for the case where most buses share it"),
    _amount("listed_high_pu", "Upper voltage limit, for the case where most buses share it"),
)
# Columns from which `derived` works out the schema's.
_EXTRAS = {
    "buses": (
        *_LOAD_EXTRAS,
        Column("bus_type", "Type (slack or source marks a substation)", "text", ""),
        _amount("bus_v_pu", "Voltage, which counts at substations"),
        _amount("generation_kw", "Generation (kW)", -1e12),
        _amount("generation_kvar", "Generation (kvar)", -1e12),
        *LISTED_LIMITS,
    ),
    "lines": (*_LINE_EXTRAS, *FAR_END),
    "transformers": (
        _amount("copper_kw", "Load losses"),
        _amount("x_over_r", "X/R ratio"),
        _amount("tap_position", "Tap position, in steps", -1000),
        _amount("tap_neutral", "Neutral tap position", -1000),
        _PARALLEL,
        *_SERVICE,
    ),
    "substations": (replace(_KV, label="Voltage (kV)"), *_SERVICE),
    "generators": (_APPARENT[0], replace(_PF, choices=_SENSES[:2]), _APPARENT[2], _SCALE, *_SERVICE),
    "conductors": _CHARGING_PER_KM,
    "demand": _APPARENT,
    "new_connections": _APPARENT,
}


def _of_buses(name: str, meaning: str, columns: str, *extras: Column) -> Table:
    bus = replace(BUSES.column("bus"), refers_to="buses")
    return Table(name, meaning, (), (bus, *map(BUSES.column, columns.split()), *extras))


# Tables that `joining` folds into buses or lines.
BUS_PARTS = (
    _of_buses(
        "loads",
        "Demand by bus; the rows of one bus add up.",
        "p_kw q_kvar customers z_share i_share profile phases",
        *BY_PHASE["p_kw"],
        *BY_PHASE["q_kvar"],
        *_LOAD_EXTRAS,
    ),
    _of_buses("capacitors", "Capacitor banks by bus.", "shunt_kvar", *_SERVICE),
    _of_buses("coordinates", "Positions of the buses.", "x y lon lat"),
)
LINE_PARTS = (
    Table("ties", "More lines, open unless they say otherwise.", (), (*LINES.columns, *_LINE_EXTRAS)),
    Table("switches", "Switches between two buses, with their state.", (), (*LINES.columns, *_LINE_EXTRAS)),
)


def _more_columns(name: str, meaning: str, *columns: Column) -> Table:
    return Table(name, meaning, (), tuple(replace(column, required=False) for column in columns))


# Tables that `details` joins to the rows of another: by id, by both ends, or else by row.
_SWITCH_COLUMNS = (
    *LINES.columns[:4],
    *map(LINES.column, ("protected", "remote")),
    _flag("normally_open", "Normally open"),
)
DETAILS = (
    _more_columns("bus_details", "More columns of the buses.", *BUSES.columns, *_EXTRAS["buses"]),
    _more_columns("line_details", "More columns of the lines.", *LINES.columns, *_LINE_EXTRAS),
    _more_columns("switchgear", "The switches on the lines. Lines without a row have none.", *_SWITCH_COLUMNS),
)
# Settings that only the import needs.
BASES = Table(
    "bases",
    "",
    (),
    (
        Column("base_kva", "Base power", "number", "", positive=True),
        _KV,
        Column("frequency_hz", "Frequency", "number", "", low=1, high=1000),
        Column("source", "Source bus", "text", ""),
        Column("v_pu", "Source voltage", "number", "", low=0.5, high=1.5),
    ),
)
# The reader of GIS layers makes this table, and `sections` applies it to the lines.
DRAWN_SECTIONS = Table(
    "drawn_sections",
    "The sections of drawn lines, between tees.",
    (),
    (
        *LINES.columns[:3],
        Column("drawn_km", "Drawn length", "number", "", required=True, low=0),
        replace(LINE_ROUTES.column("route"), required=False),
    ),
)
READABLE = {name: replace(table, columns=(*table.columns, *_EXTRAS.get(name, ()))) for name, table in TABLES.items()}
READABLE |= {table.name: table for table in (*BUS_PARTS, *LINE_PARTS, *DETAILS, DRAWN_SECTIONS)}
# Required columns that may be missing: ids can be made up, the voltage can come from another table, and
# conductors without a rating are written into the lines.
SUPPLIED = ("line", "transformer", "generator", "connection", "kv", "max_a")
