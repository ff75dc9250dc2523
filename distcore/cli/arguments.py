"""The commands and their options. A study's flags follow from its options."""

from __future__ import annotations

import argparse
import re
from typing import TYPE_CHECKING, Any

from distcore import __version__
from distcore.io.options import DEFAULT_SNAP_M

if TYPE_CHECKING:
    from distcore.studies.options import Option


def _ids(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _numbers(text: str) -> list[float]:
    try:
        return [float(word) for word in _ids(text)]
    except ValueError:
        raise argparse.ArgumentTypeError(f"'{text}' is not a list of numbers such as 0,15,30") from None


_PARSERS = {"whole": int, "choice": str, "name": str, "text": str, "numbers": _numbers, "ids": _ids, "pairs": _ids}
OTHER_COMMANDS = ("app", "powerflow", "dea", "report", "compare", "convert", "projects", "--version")


def _add_flag(parser: argparse.ArgumentParser, option: Option) -> None:
    if not (flag := option.flag):
        return
    default = option.default if flag.default is ... else flag.default
    turns_off = flag.name.startswith("--no-")
    label = re.sub(r" \(%[^)]*\)", "", option.label) if flag.metavar in ("SHARE", "PU", None) else option.label
    about = flag.about if turns_off else f"{label}. {flag.about or option.about}"
    settings: dict[str, Any] = {"action": "store_false" if turns_off else "store_true"}
    if option.kind != "flag":
        is_decimal = option.kind == "number" or isinstance(default, float) or flag.name == "--time-limit"
        settings = {"type": float if is_decimal else _PARSERS[option.kind], "metavar": flag.metavar}
        settings |= {"choices": list(option.words)} if option.kind == "choice" else {}
        settings |= {"action": "append"} if option.kind == "pairs" else {}
        settings |= {} if flag.bare is None else {"nargs": "?", "const": flag.bare}
        about += "" if default in (None, []) else f" Default: {_as_typed(default)}."
    default = None if flag.name == "--time-limit" else default  # the command must know whether it was given
    parser.add_argument(flag.name, dest=option.name, default=default, help=about.replace("%", "%%"), **settings)


def _add_import_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("for files that leave something open")

    def add(flag: str, name: str, about: str, **settings: Any) -> None:
        group.add_argument(flag, dest=f"import_{name}", help=about, **settings)

    add("--guess", "guess", "accept the importer's proposals, and list each", action="store_true")
    add("--source", "source_buses", "the buses that supply the network", type=_ids, default=[], metavar="IDS")
    add("--kv", "kv", "the nominal voltage, line to line", type=float, metavar="KV")
    add("--base-kva", "base_kva", "the base power of values in per unit", type=float, metavar="KVA")
    about = f"how near two drawn objects must be to connect (default: {DEFAULT_SNAP_M:g})"
    add("--snap", "snap_m", about, type=float, default=DEFAULT_SNAP_M, metavar="METRES")
    add("--ignore", "ignore", "leave out these headers and sheets", type=_ids, default=[], metavar="NAMES")
    add("--matching", "matching", "read the files as this matching from the dashboard says", metavar="FILE")
    add("--master", "master", "the OpenDSS script to read, among several", default="", metavar="FILE")
    about = "more lines of an OpenDSS model that have a switch: names, patterns such as sw*, or all"
    add("--switches", "switches", about, type=_ids, default=[], metavar="IDS")


def _add_criteria_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("planning criteria, in place of the case's").add_argument
    add("--max-loading", type=float, metavar="SHARE", help="the share of each rating that normal operation may use")
    add("--emergency-rating", type=float, metavar="FACTOR", help="it multiplies the full ratings after a fault")
    for flag, value, about in (
        ("--n-1", "lines", "all demand must have a backup for the loss of any line out of a substation"),
        ("--n-1-transformers", "lines_and_transformers", "and for the loss of any substation's transformer"),
        ("--no-n-1", "none", "no backup is required"),
    ):
        add(flag, dest="n_1", action="append_const", const=value, help=about)


def _add_defaults_flag(parser: argparse.ArgumentParser) -> None:
    about = "assume the stages, growth, lengths, ratings, prices and corridors that the case lacks for planning"
    parser.add_argument("--defaults", action="store_true", help=about)


def _add_project_flags(parser: argparse.ArgumentParser) -> None:
    _add_defaults_flag(parser)
    add = parser.add_argument
    add("--all", action="store_true", help="also run the slow studies: feeders and expansion")
    add("--studies", type=_ids, metavar="NAMES", help="run only these, such as reconfiguration,hosting")
    add("--time-limit", type=float, metavar="SECONDS", help="for all the studies together (default: each has its own)")
    add("--workbook", metavar="OUT.xlsx", help="also write all the tables")
    add("--images", metavar="OUT.zip", help="also write the maps and charts, for slides")
    add("--save-study", metavar="OUT.distcore", help="also write a study file, which the dashboard opens")


def _as_typed(value: Any) -> str:
    if isinstance(value, list):
        return ",".join(map(_as_typed, value))
    return f"{value:g}" if isinstance(value, float) else str(value)


def make_parser(with_studies: bool = True) -> argparse.ArgumentParser:
    """The parser of all commands. Importing the studies takes a moment, so other commands can leave them out."""
    parser = argparse.ArgumentParser(
        prog="distcore", description="Planning studies for distribution networks. Without a command, the dashboard."
    )
    parser.add_argument("--version", action="version", version=f"distcore {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)

    def on_case(name: str, purpose: str) -> argparse.ArgumentParser:
        sub = command(name, purpose)
        about = "a folder or .zip of CSV tables, a .xlsx, MATPOWER .m, pandapower .json, .distcore, or a bundled case"
        sub.add_argument("case", metavar="CASE", help=about)
        sub.add_argument("--json", action="store_true", help="print one JSON object")
        sub.add_argument("--vmin", type=float, metavar="PU", help="lowest voltage allowed, in place of the case's")
        sub.add_argument("--vmax", type=float, metavar="PU", help="highest voltage allowed, in place of the case's")
        _add_criteria_flags(sub)
        _add_import_flags(sub)
        about = "give assumed profiles to the buses and generators that follow none"
        sub.add_argument("--synthetic-profiles", action="store_true", help=about)
        return sub

    add = command("app", "start the dashboard").add_argument
    add("--port", type=int, help="default: 8501, or the next free port")
    add("--no-browser", action="store_true", help="do not open a browser")

    add = on_case("powerflow", "solve the AC power flow").add_argument
    add("--open", type=_ids, metavar="IDS", help='exactly these lines are open; "" for none')

    if with_studies:
        from distcore.studies.registry import STUDIES

        for study in STUDIES.values():
            sub = on_case(study.command, study.purpose)
            sub.set_defaults(study=study)
            for option in study.options:
                _add_flag(sub, option)
            if study.reads_stages:
                _add_defaults_flag(sub)
            if study.has_plan:
                about = "also save the case with the plan applied, in any form of convert, such as OUT.dss"
                sub.add_argument("--save-case", metavar="OUT", help=about)

    add = command("dea", "rank the rows of a table by data envelopment analysis").add_argument
    add("table", metavar="TABLE", help="a .csv or .xlsx file whose first column holds the names")
    add("--inputs", type=_ids, required=True, metavar="COLS", help="the columns in which less is better")
    add("--outputs", type=_ids, default=[], metavar="COLS", help="those in which more is better (default: 1 for all)")
    add("--json", action="store_true", help="print one JSON object")

    report = on_case("report", "run the quick studies, or take a saved study's results, and write one HTML file")
    report.add_argument("out", metavar="OUT.html", help="it works offline, and prints to PDF")
    _add_project_flags(report)

    compare = on_case("compare", "run the same studies on a case and its variants, and show the differences")
    add = compare.add_argument
    add("others", nargs="*", metavar="VARIANT", help="other versions of the network, in any form of CASE")
    add("--report", dest="out", metavar="OUT.html", help="also write the report, with the maps of the differences")
    _add_project_flags(compare)
    add = compare.add_argument_group("to make a variant").add_argument
    add("--more-demand", type=float, default=0, metavar="PERCENT", help="added to the demand of each bus")
    add("--more-dg", type=float, default=0, metavar="PERCENT", help="new generation, in per cent of each bus's demand")
    add("--new-profile", metavar="NAME", help="of the new generation (default: solar, if the case has profiles)")
    add("--set", action="append", metavar="NAME=VALUE", help="another setting, such as vmin_pu=0.95 or n_1=lines")
    add("--save-case", metavar="OUT", help="also save the variant, in any form of convert")

    add = on_case("convert", "save a case in another form").add_argument
    add("out", metavar="OUT", help="a folder, or a file ending in .xlsx, .zip, .json (pandapower), .geojson or .dss")

    add = command("projects", "list all that the dashboard has stored, for every user").add_argument
    add("--export", metavar="FOLDER", help="also write it all there, as study files")
    add("--json", action="store_true", help="print one JSON object")
    return parser
