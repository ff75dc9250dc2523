"""The case format, declared once. Reading, checks, the template and the help all derive from it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

Kind = Literal["text", "number", "choice", "flag"]


@dataclass(frozen=True)
class Column:
    name: str
    label: str
    kind: Kind
    meaning: str
    required: bool = False
    default: float | str | None = None
    if_blank: str = ""  # what a blank means, where no single default says it
    low: float = -1e12
    high: float = 1e12
    positive: bool = False
    choices: tuple[str, ...] = ()
    refers_to: str = ""

    @property
    def allowed(self) -> str:
        """The values that fit, in words."""
        if self.kind == "number":
            if self.high < 1e12:
                return f"a number {'above 0, up' if self.positive else f'from {self.low:g}'} to {self.high:g}"
            return "a number above 0" if self.positive else "a number, 0 or more" if self.low == 0 else "a number"
        if self.choices:
            return f"{', '.join(self.choices[:-1])} or {self.choices[-1]}"
        return f"an id from {self.refers_to}" if self.refers_to else "text"

    @property
    def blank_means(self) -> str:
        if self.required:
            return "required"
        if self.default == math.inf:
            return "no limit"
        return self.if_blank or (f"{self.default:g}" if isinstance(self.default, float | int) else self.default or "")


@dataclass(frozen=True)
class Table:
    name: str
    meaning: str
    key: tuple[str, ...]
    columns: tuple[Column, ...]
    required: bool = False

    def column(self, name: str) -> Column:
        return next(column for column in self.columns if column.name == name)


def _id(name: str, label: str, meaning: str, refers_to: str = "") -> Column:
    return Column(name, label, "text", meaning, required=True, refers_to=refers_to)


def _flag(name: str, label: str, meaning: str, default: str) -> Column:
    return Column(name, label, "flag", meaning, default=default, choices=("yes", "no"))


def _choice(name: str, label: str, meaning: str, *choices: str) -> Column:
    return Column(name, label, "choice", meaning, default=choices[0], choices=choices)


def _phases(meaning: str) -> Column:
    choices = ("abc", "a", "b", "c", "ab", "ac", "bc")
    return Column("phases", "Phases", "choice", meaning, if_blank="all three", choices=choices)


# One row a column reads better than the formatter's one argument a line.
# fmt: off
_P_KW = Column("p_kw", "Demand (kW)", "number", "Active demand of all three phases; negative exports.", default=0)
_Q_KVAR = Column("q_kvar", "Demand (kvar)", "number", "Reactive demand of all three phases.", default=0)
BY_PHASE = {
    total: tuple(Column(f"{total[0]}_{phase}_{unit.lower()}", f"Demand of phase {phase.upper()} ({unit})", "number",
                        f"In a three-phase case, {total} is divided in proportion to the three phases' values.")
                 for phase in "abc")
    for total, unit in (("p_kw", "kW"), ("q_kvar", "kvar"))
}
_PROFILES = (
    Column("profile", "Profile", "text", "It multiplies p_kw and q_kvar in each step. Write several with their shares: "
           "homes=0.7|shops=0.3.", if_blank="constant"),
    Column("q_profile", "Profile of kvar", "text", "It multiplies q_kvar in place of profile.", if_blank="as profile"),
)

BUSES = Table("buses", "The points of the network, with their peak demand.", ("bus",), required=True, columns=(
    _id("bus", "Bus", "Name of the bus."),
    Column("kv", "Nominal voltage (kV)", "number", "Line-to-line voltage.", required=True, positive=True, high=1200),
    _P_KW,
    _Q_KVAR,
    Column("x", "x", "number", "Position on a plan, eastwards, in any unit."),
    Column("y", "y", "number", "Position on a plan, northwards, in the unit of x."),
    Column("lon", "Longitude (°)", "number", "WGS 84 longitude; used in place of x.", low=-180, high=180),
    Column("lat", "Latitude (°)", "number", "WGS 84 latitude; used in place of y.", low=-90, high=90),
    Column("customers", "Customers", "number", "Customers supplied here.", low=0),
    Column("area", "Area", "text", "Its planning area, for a growth rate in the table area_growth."),
    Column("priority", "Priority", "number", "Weight of a kW that goes unserved here.", default=1, low=0),
    Column("z_share", "Constant-impedance share", "number", "Part of the demand that varies with voltage squared.",
           default=0, low=0, high=1),
    Column("i_share", "Constant-current share", "number", "Part of the demand that varies with voltage.",
           default=0, low=0, high=1),
    Column("shunt_kvar", "Shunt (kvar)", "number", "Capacitor bank at nominal voltage; negative for a reactor.",
           default=0),
    Column("switched_kvar", "Switched shunt (kvar)", "number",
           "A bank that the voltage switches, with all its steps on; negative for a reactor."),
    Column("switched_steps", "Switched steps", "number", "The number of equal steps of that bank.", default=1, low=1,
           high=100),
    Column("switched_steps_on", "Switched steps on", "number", "How many are on before the control acts.", default=0,
           low=0, high=100),
    Column("v_on_pu", "Switch-on voltage (pu)", "number", "A step comes on below this; for a reactor, above.",
           low=0.5, high=1.5),
    Column("v_off_pu", "Switch-off voltage (pu)", "number", "A step goes off above this; for a reactor, below.",
           low=0.5, high=1.5),
    Column("vmin_pu", "Lowest voltage allowed (pu)", "number", "This bus's own limit.", low=0.1, high=1.5,
           if_blank="the case's"),
    Column("vmax_pu", "Highest voltage allowed (pu)", "number", "This bus's own limit.", low=0.5, high=2,
           if_blank="the case's"),
    *_PROFILES,
    _phases("The phases that share its demand equally. Any such cell makes the case a three-phase case."),
    *BY_PHASE["p_kw"],
    *BY_PHASE["q_kvar"],
))

LINES = Table("lines", "Lines, cables, switches and candidate corridors.", ("line",), required=True, columns=(
    _id("line", "Line", "Name of the line."),
    _id("from_bus", "From bus", "One end.", "buses"),
    _id("to_bus", "To bus", "The other end.", "buses"),
    _choice("status", "Status", "Today's state; a candidate is not built yet.", "closed", "open", "candidate"),
    Column("r_ohm", "Resistance (Ω)", "number", "Per phase, whole length; 0 for an ideal link.", low=0,
           if_blank="from conductor and length_km"),
    Column("x_ohm", "Reactance (Ω)", "number", "Per phase, whole length.",
           if_blank="from conductor and length_km, else 0"),
    Column("conductor", "Conductor", "text", "What the line is built with.", refers_to="conductors"),
    Column("length_km", "Length (km)", "number", "Route length.", low=0),
    Column("b_us", "Charging (µS)", "number", "Shunt susceptance per phase, whole length.", default=0, low=0),
    Column("max_a", "Rating (A)", "number", "Highest current allowed.", positive=True,
           if_blank="the conductor's, else no limit"),
    _flag("switchable", "Switchable", "Whether a study may open or close it.", "yes"),
    _choice("switch_at", "Switch at", "The ends of a switchable line that have a switch.", "both", "from", "to"),
    _flag("protected", "Protected",
          "A breaker or fuse at its supply end, which also isolates. A line out of a substation has one.", "no"),
    _flag("remote", "Remote control", "Whether the control room can operate its switches and its breaker.", "no"),
    Column("failures_per_year", "Failures a year", "number", "Sustained faults on the whole line.", low=0),
    Column("repair_h", "Repair time (h)", "number", "Mean time to repair a fault.", low=0),
    Column("options", "Conductor options", "text",
           "Conductors it may be built with or changed to, separated by |; none keeps it as it is.",
           if_blank="any priced conductor"),
    _phases("The phases that it carries."),
))

TRANSFORMERS = Table("transformers", "Two-winding transformers, by their nameplates.", ("transformer",), columns=(
    _id("transformer", "Transformer", "Name of the transformer. No line may have the same."),
    _id("hv_bus", "High-voltage bus", "The bus at its high-voltage winding.", "buses"),
    _id("lv_bus", "Low-voltage bus", "The bus at its low-voltage winding.", "buses"),
    _choice("status", "Status", "Today's state.", "closed", "open"),
    Column("rating_kva", "Rating (kVA)", "number", "Rated power.", required=True, positive=True),
    Column("vk_percent", "Impedance (%)", "number", "Short-circuit voltage, on its rating.", required=True,
           positive=True),
    Column("vkr_percent", "Resistance (%)", "number", "The resistive part: copper losses at rated load.",
           default=0, low=0),
    Column("iron_kw", "Iron losses (kW)", "number", "No-load losses at rated voltage.", default=0, low=0),
    Column("i0_percent", "No-load current (%)", "number", "Share of the rated current.", default=0, low=0, high=100),
    Column("hv_kv", "Rated high voltage (kV)", "number", "At the neutral tap.", positive=True,
           high=1200, if_blank="kv of hv_bus"),
    Column("lv_kv", "Rated low voltage (kV)", "number", "At the neutral tap.", positive=True,
           high=1200, if_blank="kv of lv_bus"),
    Column("tap_percent", "Tap (%)", "number",
           "By how much the tap raises its winding's voltage. A tap changer starts here.", default=0, low=-50, high=50),
    _choice("tap_side", "Tap side", "The winding that has the tap.", "hv", "lv"),
    Column("v_set_pu", "Regulated voltage (pu)", "number", "The voltage at which a tap changer holds lv_bus.",
           low=0.5, high=1.5, if_blank="the tap stays fixed"),
    Column("band_pu", "Regulator band (pu)", "number", "The whole width of the band around v_set_pu.", low=0, high=0.5,
           if_blank="two steps"),
    Column("tap_step_percent", "Tap step (%)", "number", "One step of the tap changer."),
    Column("tap_min_percent", "Lowest tap (%)", "number", "The lower end of its range."),
    Column("tap_max_percent", "Highest tap (%)", "number", "The upper end of its range."),
    _flag("bidirectional", "Bidirectional regulator",
          "Whether it holds hv_bus while it is fed from lv_bus. If not, its tap then stays fixed.", "no"),
    Column("shift_deg", "Phase shift (°)", "number", "Lag of the low-voltage side: 150 for Dyn5.", default=0,
           low=-360, high=360),
    Column("max_loading_percent", "Max. loading (%)", "number", "Highest current allowed, as a share of the rated.",
           default=100, positive=True),
    _flag("switchable", "Switchable", "Whether a study may switch it in or out.", "no"),
    _choice("switch_at", "Switch at", "The sides of a switchable transformer that have a switch.", "both", "hv", "lv"),
    _flag("protected", "Protected", "A breaker or fuse at its supply end. One in a substation has it.", "no"),
    _flag("remote", "Remote control", "Whether the control room can operate its switches and its breaker.", "no"),
    Column("failures_per_year", "Failures a year", "number", "Sustained faults.", low=0),
    Column("repair_h", "Repair time (h)", "number", "Mean time to repair or replace it.", low=0),
    _phases("The phases that it carries."),
))

SUBSTATIONS = Table("substations", "The points of supply.", ("bus",), required=True, columns=(
    _id("bus", "Bus", "The substation's busbar.", "buses"),
    Column("v_pu", "Voltage (pu)", "number", "Voltage held at the busbar.", default=1, low=0.5, high=1.5),
    Column("angle_deg", "Angle (°)", "number", "Voltage angle. Only differences between substations matter.",
           default=0, low=-360, high=360),
    Column("capacity_kva", "Capacity (kVA)", "number", "Maximum power, in either direction.", default=math.inf, low=0),
    Column("largest_unit_kva", "Largest transformer (kVA)", "number",
           "What N-1 takes from capacity_kva where no transformers are modelled. Empty: all of it.", low=0),
    _choice("status", "Status", "A candidate is a site that is not built yet.", "existing", "candidate"),
    Column("cost_per_kva2_h", "Running cost (per kVA² h)", "number", "Cost per hour of the squared load.",
           default=0, low=0),
))

GENERATORS = Table("generators", "Distributed generation.", ("generator",), columns=(
    _id("generator", "Generator", "Name of the unit."),
    _id("bus", "Bus", "Where it is connected.", "buses"),
    Column("p_kw", "Output (kW)", "number", "Present active output.", default=0),
    Column("q_kvar", "Output (kvar)", "number", "Present reactive output.", default=0),
    _flag("dispatchable", "Dispatchable", "Whether a study may change its output.", "no"),
    Column("p_max_kw", "Max. output (kW)", "number", "Upper limit of dispatch; the lower is 0.", low=0,
           if_blank="p_kw"),
    Column("q_min_kvar", "Min. output (kvar)", "number", "Lower limit of reactive dispatch.",
           if_blank="what min_pf allows, else q_kvar"),
    Column("q_max_kvar", "Max. output (kvar)", "number", "Upper limit of reactive dispatch.",
           if_blank="what min_pf allows, else q_kvar"),
    Column("min_pf", "Min. power factor", "number", "Leading or lagging.", positive=True, high=1,
           if_blank="no limit"),
    Column("v_set_pu", "Held voltage (pu)", "number", "The voltage that it holds, within its reactive limits.",
           low=0.5, high=1.5),
    Column("volt_var", "Volt-var curve", "text",
           "Reactive output by voltage: standard, or points of pu:share of p_max_kw, separated by |."),
    Column("volt_watt", "Volt-watt curve", "text", "The most active output by voltage, written as volt_var is."),
    *_PROFILES,
    _phases("The phases that share its output equally."),
))

_LIFE = Column("life_years", "Life (years)", "number",
               "A plan is credited with what is left of it at the end, and pays for renewal beyond it.",
               positive=True, high=1000, if_blank="no credit and no renewal")
_UPKEEP = Column("upkeep_per_year", "Upkeep (per year)", "number", "What it costs to maintain.", default=0, low=0)

CONDUCTORS = Table("conductors", "The catalogue of conductors.", ("conductor",), columns=(
    _id("conductor", "Conductor", "Name of the conductor."),
    Column("r_ohm_per_km", "Resistance (Ω/km)", "number", "Per phase.", required=True, low=0),
    Column("x_ohm_per_km", "Reactance (Ω/km)", "number", "Per phase.", required=True, low=0),
    Column("max_a", "Rating (A)", "number", "Highest current allowed.", required=True, positive=True),
    Column("cost_per_km", "New line (per km)", "number", "Price of a new line.", low=0, if_blank="not for sale"),
    Column("replace_cost_per_km", "Reconductoring (per km)", "number", "Price on an existing line.", low=0,
           if_blank="cost_per_km"),
    _LIFE,
    Column("upkeep_per_km_year", "Upkeep (per km and year)", "number",
           "A plan pays what this adds to the upkeep of a line's present conductor.", default=0, low=0),
    Column("for_kv", "For lines of (kV)", "number", "Only lines of this nominal voltage may take it.", positive=True,
           high=1200, if_blank="any voltage"),
))

SUBSTATION_OPTIONS = Table("substation_options", "Capacity that can be bought, each option once.", ("bus", "option"), (
    _id("bus", "Bus", "The substation.", "substations"),
    _id("option", "Option", "Name of the option. The first one bought builds a candidate site."),
    Column("added_kva", "Added capacity (kVA)", "number", "Capacity that it adds.", required=True, low=0),
    Column("cost", "Cost", "number", "Its price.", required=True, low=0),
    Column("requires", "Requires", "text", "Another option at this substation, which must be bought no later.",
           if_blank="none"),
    Column("beside", "In parallel with", "text", "Where the substation has transformers, the option adds one like "
           "this.", refers_to="transformers", if_blank="the most heavily loaded"),
    _LIFE,
    _UPKEEP,
))

VOLTAGE_OPTIONS = Table("voltage_options", "Voltage regulators and capacitor banks that can be bought.", ("option",), (
    _id("option", "Option", "Name of the option."),
    Column("kind", "Kind", "choice", "What it is.", required=True, choices=("regulator", "capacitor")),
    _id("bus", "Bus", "Where it stands. A regulator holds the voltage of this bus.", "buses"),
    Column("cost", "Cost", "number", "Its price.", required=True, low=0),
    Column("line", "Line", "text", "For a regulator: the line that feeds the bus through it.", refers_to="lines"),
    Column("rating_kva", "Rating (kVA)", "number", "For a regulator: the power that may pass through it.",
           positive=True),
    Column("v_set_pu", "Regulated voltage (pu)", "number", "For a regulator: the voltage that it holds.", default=1,
           low=0.5, high=1.5),
    Column("size_kvar", "Size (kvar)", "number", "For a bank: its output at nominal voltage.", positive=True),
    Column("v_off_pu", "Switch-off voltage (pu)", "number", "For a bank: it is on unless the voltage is above this.",
           low=0.6, high=1.5, if_blank="always on"),
    _LIFE,
    _UPKEEP,
))

STAGES = Table("stages", "The periods of a plan, in order.", ("stage",), columns=(
    _id("stage", "Stage", "Name of the stage."),
    Column("years", "Length (years)", "number", "How long it lasts.", required=True, positive=True),
    Column("budget", "Budget", "number", "Maximum investment at its start.", default=math.inf, low=0),
))

DEMAND = Table("demand", "Peak demand by stage. A bus without a row has none in that stage.", ("bus", "stage"), (
    _id("bus", "Bus", "The bus.", "buses"),
    _id("stage", "Stage", "The stage.", "stages"),
    _P_KW,
    _Q_KVAR,
))

AREA_GROWTH = Table("area_growth", "Growth rates by area. Other buses grow at the study's rate.", ("area",), (
    _id("area", "Area", "An area from the column area of buses."),
    Column("growth_percent", "Growth (% a year)", "number", "Of today's demand in that area.", required=True, low=-50,
           high=50),
))

NEW_CONNECTIONS = Table("new_connections", "Known new demand. It adds to the forecast from its year on, and does not "
                        "grow.", ("connection",), (
    _id("connection", "Connection", "Name of the connection."),
    _id("bus", "Bus", "Where it is connected. It may be a new bus that no line reaches yet.", "buses"),
    Column("year", "Year", "number", "Its first year: 1 for the plan's first, or a calendar year with the setting "
           "start_year.", required=True, low=0, high=2300),
    Column("p_kw", "Demand (kW)", "number", "What it adds to the peak; negative exports.", required=True),
    Column("q_kvar", "Demand (kvar)", "number", "Its reactive demand.", if_blank="a power factor of 0.95 for demand"),
))

ASSUMED_VALUES = Table("assumed_values", "The defaults that were filled in for planning. A value counts as assumed "
                       "until you change it, or remove its row here.", ("table", "id", "column"), (
    _id("table", "Table", "The table that has the value."),
    _id("id", "Id", "Its row. For a substation option, the bus and the option with / between them."),
    _id("column", "Column", "Its column."),
    Column("value", "Assumed value", "number", "The number that was filled in. A proposed corridor has none."),
))

LEVELS = Table("levels", "The year as a few load levels.", ("level",), columns=(
    _id("level", "Level", "Name of the level."),
    Column("hours", "Hours a year", "number", "0 checks the limits at this level without counting its losses.",
           required=True, low=0, high=8784),
    Column("demand_scale", "Demand scale", "number", "Multiplies every bus's p_kw and q_kvar.", default=1, low=0),
    Column("dg_scale", "DG scale", "number", "Multiplies the output of the units that are not dispatchable.",
           default=1, low=0),
))

LINE_ROUTES = Table("line_routes", "Where lines run, for the map. A line without a row is straight.", ("line",), (
    _id("line", "Line", "The line."),
    Column("route", "Route", "text", "WGS 84 longitudes and latitudes as WKT: LINESTRING (7.81 48.4, 7.82 48.41).",
           required=True),
))

OPENDSS = Table("opendss", "The three-phase model of a case from an OpenDSS script. The import writes it.", ("step",), (
    _id("step", "Step", "Number of the row."),
    Column("command", "Command", "text", "A rebuilt command. It is checked against the allow-list on each reading."),
    Column("table", "Table", "text", "The table that has the row which stands for the command's element."),
    Column("id", "Id", "text", "The id of that row."),
    Column("imported", "As imported", "text", "That row's cells at the import, by which later edits are known."),
))

# It is not one of TABLES, since its columns are the user's own. `profile_table` holds it.
PROFILE_TABLE = Table("profiles", "Multipliers over time, with a column for each profile.", ("time",), columns=(
    Column("time", "Time", "text", "Date and time, or hours from 0, in equal steps. Then a column for each profile, "
           "headed by its name.", required=True),
))

SETTINGS = Table("settings", "Values for the whole case, one a row.", ("setting",), columns=(
    _id("setting", "Setting", "Name of the setting."),
    Column("value", "Value", "text", "Its value.", if_blank="the setting's default"),
))

SETTING_VALUES = Table("settings", "The settings.", (), columns=(
    Column("name", "Name", "text", "Name of the case.", if_blank="the file's name"),
    Column("vmin_pu", "Lowest voltage allowed (pu)", "number", "Unless a bus has its own.",
           default=0.9, low=0.1, high=1.5),
    Column("vmax_pu", "Highest voltage allowed (pu)", "number", "Unless a bus has its own.",
           default=1.1, low=0.5, high=2),
    Column("max_loading", "Loading limit", "number",
           "The share of each rating of lines, transformers and substations that normal operation may use.",
           default=1, low=0.1, high=1),
    Column("emergency_rating", "Emergency rating", "number",
           "It multiplies the full ratings after a fault, when the loading limit does not apply.",
           default=1, low=0.5, high=3),
    _choice("n_1", "N-1 criterion",
            "Switching must supply all demand after the loss of any line out of a substation, or also of any "
            "substation's transformer.", "none", "lines", "lines_and_transformers"),
    Column("interest_rate", "Interest rate", "number", "Per year, as a fraction.", default=0.08, low=0, high=1),
    Column("energy_price_per_kwh", "Energy price (per kWh)", "number", "What a lost kWh costs.", default=0.1, low=0),
    Column("loss_factor", "Loss factor", "number", "Mean losses over peak losses.", default=0.35, low=0, high=1),
    Column("load_factor", "Load factor", "number", "Mean demand over peak demand.", default=1, low=0, high=1),
    Column("switching_h", "Switching time (h)", "number", "Time for crews to restore by switching.", default=1, low=0),
    Column("remote_switching_h", "Remote switching time (h)", "number",
           "Time to restore with remote switches alone.", default=0.05, low=0),
    Column("interruption_cost_per_kwh", "Interruption cost (per kWh)", "number",
           "What a kWh that is not supplied costs. It gives the reliability of a plan a value.", low=0,
           if_blank="not valued"),
    Column("start_year", "First year of the plan", "number", "As a calendar year.", low=1900, high=2200,
           if_blank="years count from 1"),
    Column("currency", "Currency", "text", "Symbol or code shown with money.", default="$"),
))
# fmt: on
CRITERIA = ("max_loading", "emergency_rating", "n_1")  # the settings that are the case's planning criteria
N_1_WORDS = {"none": "None", "lines": "Lines", "lines_and_transformers": "Lines and transformers"}

TABLES = {
    table.name: table
    for table in (
        BUSES,
        LINES,
        TRANSFORMERS,
        SUBSTATIONS,
        GENERATORS,
        CONDUCTORS,
        SUBSTATION_OPTIONS,
        VOLTAGE_OPTIONS,
        STAGES,
        DEMAND,
        AREA_GROWTH,
        NEW_CONNECTIONS,
        LEVELS,
        LINE_ROUTES,
        ASSUMED_VALUES,
        OPENDSS,
        SETTINGS,
    )
}
USER_TABLES = {name: table for name, table in TABLES.items() if table is not OPENDSS}  # those that a user fills in
