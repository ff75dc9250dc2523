"""pandapower's tables as sheets or CSV files: written by `to_excel`, or by hand with its names."""

from __future__ import annotations

import re
from dataclasses import replace

from distcore.case.cells import as_text
from distcore.case.model import Case
from distcore.case.parsing import cell_at
from distcore.case.vocabulary import READABLE
from distcore.io.elements import ElementTable
from distcore.io.pandapower_json.document import OWN_NAMES, Net
from distcore.io.pandapower_json.network import COMPENSATORS, UNSUPPORTED, case_of_net
from distcore.io.tools.sheets import Sheets, has_own_columns, header_row, headers_of, title_of
from distcore.io.tools.standard_types import standard_types
from distcore.io.upload import Source

_INDEX = "|idx|index|id|unnamed: 0"
_ANY_TABLE = "column 1|idx|index|id|unnamed: 0|name|type|zone|geo|subnet|voltlvl"
_UNIT = "bus|in_service|p_mw|q_mvar|sn_mva|scaling|controllable|(min|max)_(p_mw|q_mvar)|profile"
_BRANCH = "std_type|in_service|parallel|df|max_loading_percent"
_WINDINGS = (
    f"{_BRANCH}|[hml]v_bus|sn_(.v_)?mva|vn_.v_kv|vkr?0?_(.v_)?percent|pfe_kw|i0_percent|shift_(.v_)?degree|vector_group|"
    "tap2?_(side|neutral|min|max|step_percent|step_degree|pos|phase_shifter|changer_type|at_star_point)|mag0_.*|"
    "si0_hv_partial|tap_dependency_table|id_characteristic_table|oltc|xn_ohm|pt_percent"
)
# The columns that are read, or that serve only short circuits and unbalanced flows. A sheet written by hand is asked
# about any other. In a file that pandapower wrote, any other is the user's own and has no effect there either.
_COLUMNS = {
    "bus": "vn_kv|in_service|(min|max)_vm_pu|x|y",
    "line": f"{_BRANCH}|(from|to)_bus|length_km|[rx]0?_ohm_per_km|c0?_nf_per_km|g0?_us_per_km|max_i_ka|alpha|"
    "temperature_degree_celsius|endtemp_degree|q_mm2",
    "trafo": _WINDINGS,
    "trafo3w": _WINDINGS,
    "load": f"{_UNIT}|const_[iz]_([pq]_)?percent",
    "sgen": f"{_UNIT}|k|rx|current_source|generator_type|reactive_capability_curve",
    "gen": f"{_UNIT}|vm_pu|slack|slack_weight|(min|max)_vm_pu|vn_kv|xdss_pu|rdss_ohm|cos_phi|reactive_capability_curve",
    "storage": f"{_UNIT}|soc_percent|(min|max)_e_mwh",
    "ext_grid": "bus|in_service|vm_pu|va_degree|slack_weight|controllable|(min|max)_(p_mw|q_mvar)|"
    "s_sc_.*|(rx|r0x0|x0x)_.*",
    "switch": "bus|element|et|closed|z_ohm|in_ka",
    "shunt": "bus|in_service|p_mw|q_mvar|vn_kv|step|max_step|step_dependency_table|id_characteristic_table",
}
_AS_THEY_ARE = (
    *("impedance", "motor", "ward", "xward", "asymmetric_load", "asymmetric_sgen", "bus_geodata", "controller"),
    *("trafo_characteristic_table", "shunt_characteristic_table", "res_gen", *UNSUPPORTED, *COMPENSATORS),
)
_SHORT_NAMES = {"p": "p_mw", "q": "q_mvar"}
_SUPPLY = ("ext_grid", "slack", "extgrid", "external_grid")
_IMPLAUSIBLE_LOADING = 3


def read_pandapower_tables(sheets: Sheets) -> Case | None:
    titles = (title_of(source) for source in sheets.sources if "vn_kv" in headers_of(source))
    prefix = next((title.removesuffix("bus") for title in titles if re.fullmatch("(.*_)?bus", title)), None)
    if prefix is None:
        return None
    sources = {name: sheets.find(prefix + name) for name in (*_COLUMNS, *_AS_THEY_ARE)}
    sources["ext_grid"] = sheets.find(*(prefix + name for name in _SUPPLY))
    is_export = {"element", "column", "dtype"} <= set(headers_of(sheets.find("dtypes")))
    if not (is_export or _follows_pandapower(sheets, sources)):
        return None
    settings = {name: _first_row(sheets, name) if is_export else {} for name in ("parameters", "user_pf_options")}
    net = Net(settings["parameters"] | {"user_pf_options": settings["user_pf_options"]}, sheets.builder)
    for name, source in sources.items():
        key = 0 if re.fullmatch(_INDEX, next(iter(headers_of(source)), "?")) else None
        net.tables[name] = table = sheets.table(source, name, key=key, has_text_keys=False)
        for row in table:
            row.origin = replace(row.origin, columns=OWN_NAMES)
    if not is_export:
        _complete(sheets, net, prefix)
    named = {row.text("profile") for name in ("load", "sgen", "gen", "storage") for row in net[name]} - {""}
    wanted = [name + ending for name in named for ending in ("", "_pload", "_qload")]
    for kind in ("load", "renewables", "powerplants", "storage"):
        if source := sheets.find(f"{kind}_profiles"):
            net.series[kind] = sheets.series(source, wanted)
    sheets.pass_over(f"dtypes|({re.escape(prefix)})?(res_.*|.*_std_types)")
    # An export lists its tables in dtypes. Those that are left have no part in its power flow.
    written = {row.text("element") for row in sheets.table(sheets.find("dtypes") if is_export else None)}
    sheets.pass_over("|".join(map(re.escape, [*written, f"{prefix}line_geodata"])), "Not read: {}.")
    return case_of_net(net)


def _follows_pandapower(sheets: Sheets, sources: dict[str, Source | None]) -> bool:
    """Whether tables written by hand have only pandapower's columns, and refer to buses by index as it does."""
    bus, line = sources["bus"], sources["line"]
    columns = set(headers_of(line))
    if not (bus and line and {"from_bus", "to_bus", "length_km"} <= columns and {"r_ohm_per_km", "std_type"} & columns):
        return False
    if any(title_of(source) in READABLE for source in sheets.sources) or not (sources["ext_grid"] or sources["gen"]):
        return False
    ours = {"bus": "buses", "line": "lines", "trafo": "transformers", "load": "loads", "sgen": "generators"}
    if any(has_own_columns(sources[name], own, f"{_ANY_TABLE}|{_COLUMNS[name]}|p|q") for name, own in ours.items()):
        return False
    ends = {text for column in ("from_bus", "to_bus") for text in _column(sheets, line, column)}
    has_index = re.fullmatch(_INDEX, headers_of(bus)[0])
    indices = _column(sheets, bus, headers_of(bus)[0]) if has_index else set()
    if not all(re.fullmatch(r"[0-9]+(\.0)?", text) for text in ends | indices):
        return False
    return ends <= indices or not ends <= _column(sheets, bus, "name")


def _column(sheets: Sheets, source: Source, header: str) -> set[str]:
    if header not in (headers := headers_of(source)):
        return set()
    rows = sheets.upload.read(source)[header_row(source) + 1 :]
    return {as_text(cell_at(row, headers.index(header))) for row in rows} - {""}


def _first_row(sheets: Sheets, title: str) -> dict[str, object]:
    row = next(iter(sheets.table(sheets.find(title), title)), None)
    return (
        {name: row.text(name) if name in ("name", "version") else row.cell(name) for name in row.cells} if row else {}
    )


def _complete(sheets: Sheets, net: Net, prefix: str) -> None:
    """Fill in what pandapower's create functions would, and ask about what a sheet written by hand leaves open."""
    builder = net.builder
    if not re.fullmatch(_INDEX, next(iter(net["bus"].headers)).replace("column 1", "")):
        builder.ask("table", net["bus"].label, "The buses in {} have no index.", "Count the rows from 0.")
    for name in ("line", "trafo", "trafo3w"):
        _fill_from_types(net[name], sheets.table(sheets.find(f"{prefix}{name}_std_types"), key=0))
    for table in (net[name] for name in ("load", "sgen", "gen", "storage")):
        for short, full in _SHORT_NAMES.items():
            if short in table.headers and full not in table.headers:
                table.headers = {
                    full if column == short else column: header for column, header in table.headers.items()
                }
                proposal = f"Read it as {full}, in pandapower's unit."
                builder.ask("column", table.headers[full], f"{table.label} has {{}} without a unit.", proposal)
                for row in table:
                    row.cells[full] = row.cells.pop(short, None)
        for row in (row for row in table if row.cell("p_mw") is None):
            row.cells["p_mw"] = 0.0
            builder.ask("element", row.name, f"{table.label} gives no p_mw for {{}}.", "Take it as 0.")
    for bus in (bus for bus in net["bus"] if "x" in bus.cells and "y" in bus.cells):
        net["bus_geodata"].rows.setdefault(bus.index, bus)
    for line in (line for line in net["line"] if line.number("temperature_degree_celsius", 20) != 20):
        net.options["consider_line_temperature"] = True
        builder.ask("line", line.name, "A temperature is given for {}.", "Correct the resistance for it, from 20 °C.")
    net.options["enforce_q_lims"] = True
    _question_scaling(net)
    for name, known in _COLUMNS.items():
        sheets.question_columns(net[name], f"{_ANY_TABLE}|{known}")


def _fill_from_types(table: ElementTable, own_types: ElementTable) -> None:
    types = standard_types(f"pandapower {table.name}") | {str(row.index): row.cells for row in own_types}
    for row in table:
        kind = types.get(row.text("std_type"))
        if kind:
            row.cells = kind | row.cells
        elif "std_type" in row.cells and not {"r_ohm_per_km", "vk_percent", "vk_hv_percent"} & row.cells.keys():
            row.reject("std_type", "This is not a standard type of pandapower.", "Correct it, or give its values.")


def _question_scaling(net: Net) -> None:
    """Some templates use scaling for the size of a profile. The demand is then far beyond the transformers."""
    rating_mva = sum(unit.number("sn_mva") * unit.number("parallel", 1) for unit in net["trafo"])
    plain_mw = sum(load.number("p_mw") for load in net["load"])
    scaled_mw = sum(load.number("p_mw") * load.number("scaling", 1) for load in net["load"])
    if 0 < plain_mw <= rating_mva < scaled_mw / _IMPLAUSIBLE_LOADING:
        problem = (
            f"With the scaling of {{}}, {1e3 * scaled_mw:,.0f} kW meet transformers of {1e3 * rating_mva:,.0f} kVA."
        )
        for load in net["load"]:
            load.cells["scaling"] = 1.0
            net.builder.ask("load", load.name, problem, f"Leave the scaling out, which gives {1e3 * plain_mw:,.0f} kW.")
