"""Synonyms for table and column names, and the extra tables and columns that the importer accepts."""

from __future__ import annotations

from dataclasses import replace

from distcore.case.schema import BUSES, LINE_ROUTES, LINES, TABLES, Column, Table


def _amount(name: str, label: str, low: float = 0) -> Column:
    return Column(name, label, "number", "", low=low)


_APPARENT = (
    _amount("s_kva", "Apparent power, with a power factor"),
    Column("pf", "Power factor", "number", "", positive=True, high=1),
)
_KV = replace(BUSES.column("kv"), required=False)
_LINE_EXTRAS = (
    _amount("r_ohm_per_km", "Resistance per length"),
    _amount("x_ohm_per_km", "Reactance per length", -1e12),
    _amount("b_us_per_km", "Charging per length"),
    Column("max_kva", "Rating as a power", "number", "", positive=True),
    Column("normally_open", "Normally open (yes or no)", "flag", "", choices=("yes", "no")),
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
    "buses": (*_APPARENT, Column("bus_type", "Type (slack or source marks a substation)", "text", ""), *LISTED_LIMITS),
    "lines": (*_LINE_EXTRAS, *FAR_END),
    "transformers": (_amount("copper_kw", "Load losses"), _amount("x_over_r", "X/R ratio")),
    "substations": (replace(_KV, label="Voltage (kV)"),),
    "generators": _APPARENT,
    "demand": _APPARENT,
}


def _of_buses(name: str, meaning: str, columns: str, *extras: Column) -> Table:
    bus = replace(BUSES.column("bus"), refers_to="buses")
    return Table(name, meaning, (), (bus, *map(BUSES.column, columns.split()), *extras))


# Tables that `joining` folds into buses or lines.
BUS_PARTS = (
    _of_buses("loads", "Demand by bus; the rows of one bus add up.", "p_kw q_kvar customers", *_APPARENT),
    _of_buses("capacitors", "Capacitor banks by bus.", "shunt_kvar"),
    _of_buses("coordinates", "Positions of the buses.", "x y lon lat"),
)
LINE_PARTS = (
    Table("ties", "More lines, open unless they say otherwise.", (), (*LINES.columns, *_LINE_EXTRAS)),
    Table("switches", "Switches between two buses, with their state.", (), (*LINES.columns, *_LINE_EXTRAS)),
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
READABLE |= {table.name: table for table in (*BUS_PARTS, *LINE_PARTS, DRAWN_SECTIONS)}
# Required columns that may be missing: ids can be made up, and the voltage can come from another table.
SUPPLIED = ("line", "transformer", "generator", "kv")

# Words are written without spaces, accents or capitals.
TABLE_WORDS = {
    "buses": "bus busses busbar busbars node nodes knoten barras nodos nudos noeuds",
    "lines": "line branch branches section sections segment segments edges cables feeders leitungen lineas linhas "
    "ramas ramos lignes",
    "transformers": "transformer trafo trafos xfmr xfmrs transformatoren transformadores transformateurs",
    "substations": "substation source sources supply supplies slack infeed infeeds extgrid externalgrid "
    "subestaciones subestacoes",
    "generators": "generator generation gen gens dg dgs der ders pv sgen generadores geradores",
    "conductors": "conductor cables cabletypes linetypes linecodes wires catalogue catalog conductores condutores",
    "substation_options": "substationoption",
    "stages": "stage periods",
    "demand": "demands loads forecast",
    "levels": "level loadlevels",
    "settings": "setting parameters",
    "loads": "load demand demands spotloads lasten cargas",
    "capacitors": "capacitor caps capbanks capacitorbanks",
    "coordinates": "coords buscoords buscoordinates nodecoordinates locations positions",
    "ties": "tie tielines tieline tieswitches tieswitch openpoints",
    "switches": "switch",
    "line_routes": "",
    "drawn_sections": "",
}
# A sheet with one of these words in its name holds results or notes, not network data.
NON_DATA_WORDS = {"result", "results", "flow", "flows", "profile", "profiles", "summary", "old", "backup", "notes"}

_BUS = "bus node busbar barra nodo nudo knoten noeud"
_ID = "id name no number nr num code label"


def _each(firsts: str, seconds: str) -> str:
    """Every first word joined to every second word."""
    return " ".join(first + second for first in firsts.split() for second in seconds.split())


def _named(nouns: str) -> str:
    return f"{nouns} {_each(nouns, _ID)}"


def _end(sides: str, number: int) -> str:
    at = _each(sides, "bus node end endbus endnode busbar")
    return f"{_named(f'{sides} {at}')} {_each('bus node', f'{sides} {number}')}"


_LOAD = "load demand power peak pload loadp pd pl p last carga demanda"
_R, _X = "r r1 resistance rac widerstand resistencia", "x x1 reactance xl reaktanz reactancia reatancia"
_RATING = "rating rated max limit capacity thermalrating thermallimit normalrating ratea"
_OUTPUT = "output generation power p pg pgen"
# The earlier word wins where two headers fit a column. _ stands for no word at all, as in the header "MW".
_COLUMN_WORDS = {
    "bus": f"{_named(_BUS)} busi loadbus connectedbus atbus connectionbus connectionpoint {_ID}",
    "kv": "_ voltage v u vn un vnom unom base vbase basevoltage voltagelevel level spannung tension tensao",
    "p_kw": f"_ {_LOAD} active real activepower realpower activeload realload activedemand wirkleistung",
    "q_kvar": f"_ q qd ql qload loadq reactive reactivepower reactiveload reactivedemand blindleistung {_LOAD}",
    "s_kva": f"_ s sload apparent apparentpower {_LOAD}",
    "pf": "pf powerfactor cosphi cosfi cos loadpf fp",
    "x": "xcoord xcoordinate coordx xpos easting east",
    "y": "ycoord ycoordinate coordy ypos northing north",
    "lon": "long lng",
    "customers": "customercount consumers ncustomers numcustomers nocustomers numbercustomers",
    "shunt_kvar": "capacitor capacitors cap capacitorbank qc qcap",
    "listed_low_pu": "vmin umin minv minvm vmmin minvoltage minimumvoltage voltagemin lowervoltagelimit",
    "listed_high_pu": "vmax umax maxv maxvm vmmax maxvoltage maximumvoltage voltagemax uppervoltagelimit",
    "bus_type": "bustype nodetype type",
    "line": f"{_named('line branch section segment edge tie switch leitung linea linha')} {_ID}",
    "from_bus": f"{_end('from start sending send source upstream', 1)} fbus frombusi busi busa nodea von de desde",
    "to_bus": f"{_end('to end receiving recv target downstream', 2)} tbus busj busb nodeb nach bis para hasta",
    "status": "state normalstate normalstatus switchstate switchstatus linestatus closed normallyclosed inservice "
    "noncstatus nopernc ncperno openperclosed brstatus zustand estado",
    "normally_open": "normallyopen open isopen tieline istie openpoint nop",
    "r_ohm": f"{_R} brr",
    "x_ohm": f"{_X} brx",
    "r_ohm_per_km": _R,
    "x_ohm_per_km": _X,
    "b_us": "b b1 susceptance",
    "b_us_per_km": "b b1 susceptance charging",
    "conductor": "conductortype conductorname conductorid cabletype linecode linetype stdtype wiretype wire cable",
    "length_km": "_ len l distance linelength sectionlength lange laenge longitud comprimento longueur",
    "max_a": f"_ ampacity imax maxi maxcurrent currentrating ratedcurrent currentlimit irated inom {_RATING}",
    "max_kva": f"smax {_RATING}",
    "switchable": "hasswitch",
    "switch_at": "switchend switchends switchedend switchside",
    "failures_per_year": "failuresperyr faultsperyear faultsperyr failurerateperyear failurerate1peryr",
    "repair_h": "repair mttr",
    "transformer": f"{_named('transformer trafo xfmr')} {_ID}",
    "hv_bus": _end("hv primary high from", 1) + " hvside",
    "lv_bus": _end("lv secondary low to", 2) + " lvside",
    "rating_kva": f"_ s sn sr power size {_RATING}",
    "vk_percent": "uk vk z zk ucc usc vsc ek shortcircuitvoltage impedancevoltage",
    "vkr_percent": "ukr vkr ur r",
    "iron_kw": "iron ironloss pfe p0 noloadloss noloadlosses coreloss corelosses",
    "copper_kw": "pk pcu copperloss copperlosses loadloss",
    "x_over_r": "xperr xr",
    "i0_percent": "i0 io magnetizingcurrent magnetisingcurrent",
    "hv_kv": "hv vnhv vhv primary hvvoltage primaryvoltage highvoltage u1 v1",
    "lv_kv": "lv vnlv vlv secondary lvvoltage secondaryvoltage lowvoltage u2 v2",
    "max_loading_percent": "mostloading",
    "shift_deg": "shift shiftdegree",
    "v_pu": "v vm u vset setpoint voltagesetpoint sourcevoltage",
    "angle_deg": "va vadegree phaseangle voltageangle sourceangle",
    "capacity_kva": f"_ s smax firmcapacity size {_RATING}",
    "generator": f"{_named('generator gen unit dg der plant')} {_ID}",
    "p_max_kw": f"mostoutput pmax maxp maxoutput size installed installedcapacity ratedpower {_RATING}",
    "q_min_kvar": "leastoutput qmin minq",
    "q_max_kvar": "mostoutput qmax maxq",
    "min_pf": "leastpowerfactor pfmin minpowerfactor minimumpowerfactor",
    "cost_per_km": "cost price",
    "replace_cost_per_km": "replacecost replacementcost reconductoringcost",
    "cost": "price",
    "requires": "prerequisite dependson",
    "stage": "period",
    "years": "duration durationyears",
    "hours": "hoursperyear durationh",
    "setting": "parameter key name",
}
_IN_TABLE = {
    ("substations", "bus"): f"{_named(_BUS)} {_named('sourcebus slackbus sourcenode substationbus substation source')} "
    f"connectedbus {_ID}",
    ("generators", "bus"): f"{_named(_BUS)} genbus generatorbus dgbus connectedbus atbus connectionbus location",
    ("generators", "p_kw"): f"_ {_OUTPUT} activepower",
    ("generators", "q_kvar"): f"_ q qg qgen reactivepower {_OUTPUT}",
    ("generators", "s_kva"): f"s apparentpower {_OUTPUT}",
    ("capacitors", "shunt_kvar"): f"_ q size reactivepower {_RATING} {_COLUMN_WORDS['shunt_kvar']}",
    ("conductors", "conductor"): f"{_COLUMN_WORDS['conductor']} type {_ID}",
}
# Words that may stand in a header without changing what it means.
FILLER_WORDS = {"in", "of", "the", "at", "total", "peak", "nominal", "nom", "rated", "value", "ll", "3ph"}
FILLER_WORDS |= {"bus", "line", "node", "branch", "deg", "degrees", "usd", "eur", "gbp"}


def words_for(table: str, column: Column) -> list[str]:
    return _IN_TABLE.get((table, column.name), _COLUMN_WORDS.get(column.name, "")).split()
