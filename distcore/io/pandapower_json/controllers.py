"""pandapower's controllers, read from their saved attributes."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

from distcore.case.cells import as_text
from distcore.case.size_limits import TooLarge
from distcore.errors import InputError
from distcore.io.elements import ElementTable, Row
from distcore.io.pandapower_json.document import Net, parsed, plain
from distcore.io.pandapower_json.profiles import follow_powers, series_of

_LEAST_BAND_STEPS = 1.2  # a band of one step or less would make the tap hunt


def apply_controllers(net: Net) -> None:
    for unit in (unit for unit in net["trafo"] if unit.cell("autoTap") or unit.cell("autotap")):
        sentence = "autoTap is set for {}, but it is no controller in pandapower, so the tap stays where it stands."
        net.builder.leave_out("transformer", unit.name, sentence)
    attributes = ElementTable("controller", net["controller"].label, net.builder.issues)
    for row in (row for row in net["controller"] if row.in_service):
        kind, is_read = "", False
        try:
            saved = parsed(text) if isinstance(text := row.cells.get("object"), str) else text
            kind = as_text(saved.get("_class"))[:60] if isinstance(saved, dict) else ""
            if kind in _READERS and isinstance(given := plain(saved), dict):
                cells = {key: plain(value) for key, value in given.items()}
                is_read = _READERS[kind](net, Row(attributes, row.index, cells, row.origin))
        except TooLarge:
            raise
        except InputError:  # such as a controller that was too long for a workbook's cell
            pass
        name = f"{kind} {as_text(row.index)}".strip()
        if not is_read and kind == "ConstControl":
            sentence = "The time series of {} cannot be imported, so the values in the tables hold at all times."
            net.builder.leave_out("controller", name, sentence)
        elif not is_read:
            proposal = "Leave the equipment as it stands in the file."
            net.builder.ask("controller", name, "The settings of {} cannot be imported.", proposal)


def _as_list(value: Any) -> list[Any]:
    if isinstance(value, dict):  # a pandas Series
        value = value.get("data")
    return [plain(part) for part in value] if isinstance(value, list) else [value]


def _elements(net: Net, controller: Row, table: str, *columns: str) -> Iterator[Row]:
    """The rows that a controller acts on. The name of their attribute differs between versions."""
    column = next((column for column in columns if column in controller.cells), columns[0])
    for index in _as_list(controller.cells.get(column)):
        pointer = Row(controller.table, controller.index, {column: index}, controller.origin)
        if row := pointer.refers_to(column, net[table]):
            yield row


def _read_series(net: Net, controller: Row) -> bool:
    source, table, column = controller.cell("data_source"), controller.text("element"), controller.text("variable")
    if source is None:
        return controller.cell("values") is None
    is_power = table in ("load", "sgen", "gen", "storage") and column in ("p_mw", "q_mvar", "scaling")
    if not (is_power and isinstance(source, dict) and "df" in source):
        return False
    series, rows = series_of("controller", source["df"]), list(_elements(net, controller, table, "element_index"))
    names = _as_list(controller.cell("profile_name"))
    found = [series.values(as_text(name)) for name in (names * len(rows) if len(names) == 1 else names)]
    if len(found) != len(rows):
        return False
    for row, values in zip(rows, found, strict=True):
        if values is None:
            return False
        follow_powers(net, row, column, values * controller.number("scale_factor", 1), series.times, keeps_value=True)
    return True


def _read_tap_control(net: Net, controller: Row) -> bool:
    if "vm_lower_pu" in controller.cells:
        low, high = controller.number("vm_lower_pu"), controller.number("vm_upper_pu")
        v_set_pu, band_pu = (low + high) / 2, high - low
    else:
        v_set_pu, band_pu = controller.number("vm_set_pu"), None
    is_three_winding = controller.text("element") == "trafo3w" or controller.text("trafotype") == "3W"
    for unit in _elements(net, controller, "trafo3w" if is_three_winding else "trafo", "element_index", "tid"):
        regulate(net, unit, controller.text("side"), v_set_pu, band_pu)
    return True


def regulate(net: Net, unit: Row, side: str, v_set_pu: float, band_pu: float | None) -> None:
    """Let a transformer's tap hold the voltage on one side. Without a band, it comes as near as whole steps allow."""
    step, neutral = unit.number("tap_step_percent", 0), unit.number("tap_neutral", 0)
    low, high = sorted(step * (unit.number(column, neutral) - neutral) for column in ("tap_min", "tap_max"))
    changes_ratio = unit.text("tap_changer_type") in ("Ratio", "Symmetrical") or "tap_changer_type" not in unit.cells
    has_more = any(map(unit.cell, ("tap_step_degree", "tap_phase_shifter", "tap_dependency_table", "tap2_side")))
    is_plain = changes_ratio and not has_more and low < high and unit.text("tap_side") in ("hv", "lv")
    if not (is_plain and unit.table.name == "trafo" and side == "lv"):
        problem = "Only a plain tap that holds the low side of two windings is modelled, which is not so for {}."
        net.builder.ask("regulated transformer", unit.name, problem, "Keep the tap where it stands.")
        return
    if band_pu is None:
        band_pu = _LEAST_BAND_STEPS * abs(step) / 100
        sentence = f"No band is given for the tap control of {{}}, so it is {_LEAST_BAND_STEPS} steps wide."
        net.builder.convert("transformer", unit.name, sentence)
    unit.extra |= {"v_set_pu": v_set_pu, "band_pu": band_pu, "tap_side": unit.text("tap_side")}
    unit.extra |= {"tap_step_percent": abs(step), "tap_min_percent": low, "tap_max_percent": high}
    net.builder.convert(
        "transformer", unit.name, "The tap of {} holds a voltage, and so may leave the file's position."
    )


def _read_shunt_control(net: Net, controller: Row) -> bool:
    v_set_pu, tolerance_pu = controller.number("vm_set_pu"), controller.number("tol", 1e-3)
    for shunt in _elements(net, controller, "shunt", "shunt_index"):
        is_plain = not (shunt.cell("p_mw") or shunt.flag("step_dependency_table")) and controller.cell("increment") == 1
        if not is_plain or controller.cell("controlled_bus") != shunt.cell("bus"):
            return False
        offset_pu = tolerance_pu if shunt.number("q_mvar") < 0 else -tolerance_pu
        shunt.extra = {"v_on_pu": v_set_pu - offset_pu, "v_off_pu": v_set_pu + offset_pu}
    return True


def _read_inverter_control(net: Net, controller: Row) -> bool:
    """A Q(V) curve. pandapower 3.5 saves only the name of the model, and then there is nothing to import."""
    model = controller.cell("q_model")
    curve = plain(model.get("qv_curve")) if isinstance(model, dict) else None
    if not isinstance(curve, dict) or controller.cell("pqv_area") or controller.text("element") != "sgen":
        return False
    voltages, shares = (_as_list(plain(curve.get(name))) for name in ("vm_points_pu", "q_points_pu"))
    if len(voltages) != len(shares) or not all(isinstance(number, float) for number in (*voltages, *shares)):
        return False
    for unit in _elements(net, controller, "sgen", "element_index"):
        points = (f"{pu:.12g}:{share:.12g}" for pu, share in zip(voltages, shares, strict=True) if 0.5 <= pu <= 1.5)
        unit.extra |= {"volt_var": "|".join(points), "p_max_kw": 1e3 * unit.number("sn_mva", positive=True)}
    return controller.cell("data_source") is None


_READERS: dict[str, Callable[[Net, Row], bool]] = {
    "ConstControl": _read_series,
    "DiscreteTapControl": _read_tap_control,
    "ContinuousTapControl": _read_tap_control,
    "DiscreteShuntController": _read_shunt_control,
    "DERController": _read_inverter_control,
}
