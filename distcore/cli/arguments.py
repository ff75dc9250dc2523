"""The commands and their options. Imports nothing heavy, so that help comes at once."""

from __future__ import annotations

import argparse

from distcore import __version__


def _ids(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _numbers(text: str) -> list[float]:
    try:
        return [float(word) for word in _ids(text)]
    except ValueError:
        raise argparse.ArgumentTypeError(f"'{text}' is not a list of numbers such as 0,15,30") from None


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="distcore", description="Planning studies for distribution networks. Without a command, the dashboard."
    )
    parser.add_argument("--version", action="version", version=f"distcore {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)

    def study(name: str, purpose: str) -> argparse.ArgumentParser:
        sub = command(name, purpose)
        about = "a folder or .zip of CSV tables, a .xlsx, MATPOWER .m, pandapower .json, .distcore, or a bundled case"
        sub.add_argument("case", metavar="CASE", help=about)
        sub.add_argument("--json", action="store_true", help="print one JSON object")
        sub.add_argument("--vmin", type=float, metavar="PU", help="lowest voltage allowed, in place of the case's")
        sub.add_argument("--vmax", type=float, metavar="PU", help="highest voltage allowed, in place of the case's")
        return sub

    def optimiser(name: str, purpose: str, seconds: float = 60) -> argparse.ArgumentParser:
        sub = study(name, purpose)
        about = f"for the whole study (default {seconds:g})"
        sub.add_argument("--time-limit", type=float, default=seconds, metavar="SECONDS", help=about)
        sub.add_argument("--gap", type=float, default=0.001, help="stop when proved within this share (default 0.001)")
        return sub

    add = command("app", "start the dashboard").add_argument
    add("--port", type=int, help="default: 8501, or the next free port")
    add("--no-browser", action="store_true", help="do not open a browser")

    add = study("powerflow", "solve the AC power flow").add_argument
    add("--open", type=_ids, metavar="IDS", help='exactly these lines are open; "" for none')

    add = optimiser("reconfigure", "find the radial switching with the least losses").add_argument
    add("--max-operations", type=int, metavar="K", help="open or close at most K lines")
    add("--lock", type=_ids, default=[], metavar="IDS", help="leave these lines as they are")
    add("--no-dispatch", action="store_true", help="keep every generator at its present output")
    add("--keep-active-output", action="store_true", help="dispatch only the generators' reactive output")
    add("--without-dg", action="store_true", help="the limits must also hold with every generator off")
    add("--allow-existing", action="store_true", help="a limit that is broken today may stay as bad")
    add("--allow-dark", action="store_true", help="buses without load or generation may be left dark")
    add("--method", choices=("exact", "search", "linearized"), default="exact", help="default: exact")
    add("--curve", action="store_true", help="also list the least losses found for each number of operations")

    def restoring(name: str, purpose: str, seconds: float) -> argparse.ArgumentParser:
        sub = optimiser(name, purpose, seconds)
        sub.add_argument("--strict", action="store_true", help="enforce also the limits that were broken before")
        sub.add_argument("--lock", type=_ids, default=[], metavar="IDS", help="leave these lines as they are")
        sub.add_argument("--keep-supplied", action="store_true", help="interrupt nobody whom the fault left supplied")
        sub.add_argument("--ride-through", action="store_true", help="generators stay on when they lose supply")
        return sub

    add = restoring("restore", "isolate a fault and restore supply", 10).add_argument
    add("--fault", type=_ids, default=[], metavar="IDS", help="the faulted lines")
    add("--substation", type=_ids, default=[], metavar="IDS", help="the failed substations, by their buses")

    add = restoring("contingency", "restore every fault in turn (N-1), and give reliability indices", 50).add_argument
    add("--typical-rates", action="store_true", help="assume typical failure rates where the case has none")
    add("--workers", type=int, metavar="N", help="local processes (default: one a core, at most 8)")
    add("--scheduler", metavar="ADDRESS", help="send the work to this Dask scheduler")

    add = optimiser("feeders", "route primary feeders between substations and rank them").add_argument
    add("--pair", type=_ids, action="append", metavar="A,B", help="two substations; may be repeated (default: all)")
    add("--design-kw", type=float, metavar="KW", help="default: the most at which no conductor loses a route")
    add("--power-factor", type=float, metavar="PF", help="of the design flow (default 0.9)")
    add("--voltage-drop", type=float, metavar="PU", help="allowed over one corridor (default 0.05)")
    add("--penetration", type=float, metavar="PERCENT", help="DG in the ranking (default 30)")
    add("--levels", type=_numbers, metavar="PERCENTS", help="DG levels for the open points (default 0,10,20,30,50)")
    add("--loads", choices=("route", "nearest"), help="the loads that a feeder carries (default: route)")
    add("--demand-spread", type=float, metavar="SHARE", help="round the peak, in a case without stages (default 0.2)")
    add("--voltage-difference", type=float, metavar="PU", help="lowers the second substation of a pair (default 0)")
    add("--angle-difference", type=float, metavar="DEGREES", help="by which the second one lags (default 0)")
    add("--samples", type=int, metavar="N", help="of demand and DG (default 100)")
    add("--seed", type=int, help="default 1")
    add("--seeds", type=int, metavar="N", help="rank with this many seeds, to see if the winner stays (default 10)")
    add("--catalogue", action="store_true", help="add the bundled conductors, whose prices are invented")
    add("--save-case", metavar="OUT", help="write the network with the plan built, in any form of convert")

    add = command("dea", "rank the rows of a table by data envelopment analysis").add_argument
    add("table", metavar="TABLE", help="a .csv or .xlsx file whose first column holds the names")
    add("--inputs", type=_ids, required=True, metavar="COLS", help="the columns in which less is better")
    add("--outputs", type=_ids, default=[], metavar="COLS", help="those in which more is better (default: 1 for all)")
    add("--json", action="store_true", help="print one JSON object")

    def adding_dg(name: str, purpose: str, seconds: float) -> argparse.ArgumentParser:
        sub = study(name, purpose)
        sub.add_argument("--power-factor", type=float, default=1, help="of the added DG; negative absorbs kvar")
        about = f"for the search of switchings (default {seconds:g})"
        sub.add_argument("--time-limit", type=float, default=seconds, metavar="SECONDS", help=about)
        return sub

    add = adding_dg("dg", "compare levels of distributed generation", 60).add_argument
    add("--levels", type=_numbers, default="0,15,30,50,100", metavar="PERCENTS", help="of peak demand")
    add("--placement", choices=("proportional", "existing", "buses", "ends", "random"), help="default: proportional")
    add("--buses", type=_ids, default=[], metavar="IDS", help="the sites, for the placement buses")
    add("--light-demand", type=float, default=0.3, metavar="SHARE", help="of peak demand (default 0.3)")
    add("--samples", type=int, default=200, help="random placements (default 200)")
    add("--seed", type=int, default=0, help="of the random placements")
    add("--effects", action="store_true", help="also run the other studies at each level")
    add("--no-reconfigure", action="store_true", help="do not search for each level's best switching")

    add = adding_dg("hosting", "the most that one more generator can inject at each bus", 10).add_argument
    add(
        "--demand-scale",
        type=float,
        default=1,
        metavar="SHARE",
        help="of the case's demand, checked beside its load levels (default 1)",
    )
    add("--no-reverse-flow", action="store_true", help="no power may flow back through a substation")
    add("--max-step", type=float, metavar="PU", help="the most that the generator may change any voltage")
    add("--search", action="store_true", help="also search for the switching that hosts the most")

    add = optimiser("expand", "plan what to build, where and when, within the budgets").add_argument
    add("--growth", type=float, metavar="PERCENT", help="yearly growth of demand, for a case without the table demand")
    add("--without-dg", action="store_true", help="the limits must also hold with every generator off")
    add("--method", choices=("exact", "search"), default="exact", help="default: exact; search gives no bound")
    add("--compare", action="store_true", help="also plan stage by stage, and for lower and higher growth")
    about = "also list cost against energy not supplied, from reserve ties built in STAGE (default: the last)"
    add("--reliability", nargs="?", const="", metavar="STAGE", help=about)

    add = study(
        "report", "run the quick studies, or take a saved study's results, and write one HTML file"
    ).add_argument
    add("out", metavar="OUT.html", help="it works offline, and prints to PDF")
    add("--workbook", metavar="OUT.xlsx", help="also write all the tables")
    add("--all", action="store_true", help="also run the slow studies: feeders and expansion")
    add("--time-limit", type=float, metavar="SECONDS", help="shared by the studies (default: each has its own)")

    add = study("convert", "save a case in another form").add_argument
    add("out", metavar="OUT", help="a folder, or a file ending in .xlsx, .zip, .json (pandapower) or .geojson")
    return parser
