"""Lists what programs can rely on: public names, arguments, attributes, flags, JSON fields and page addresses.

    python -m tests.surface > tests/released_surface.txt

wrote the list of the first release. Add the lines of a later release to that file, and never take one out.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import tempfile
from pathlib import Path

import pandas as pd

import distcore
from distcore.cli.arguments import make_parser
from distcore.cli.main import main

TABLES = {
    "buses": "bus,kv,p_kw,q_kvar,customers; S,11,0,0,0; T,11,0,0,0; A,11,900,300,9; B,11,1200,400,12; C,11,400,100,4",
    "lines": "line,from_bus,to_bus,status,conductor,length_km,failures_per_year; sa,S,A,closed,thin,2,0.1;"
    "ab,A,B,closed,thin,2,0.1; tc,T,C,closed,thin,1,0.1; cb,C,B,open,thin,1,0.1; ac,A,C,candidate,,3,",
    "substations": "bus,capacity_kva; S,5000; T,5000",
    "substation_options": "bus,option,added_kva,cost; T,second,2000,5000",
    "generators": "generator,bus,p_kw,dispatchable,p_max_kw; g,B,100,yes,200",
    "conductors": "conductor,r_ohm_per_km,x_ohm_per_km,max_a,cost_per_km;"
    "thin,0.6,0.4,110,10000; thick,0.2,0.3,300,20000",
    "stages": "stage,years; 1,5",
}
COMMANDS = {
    "powerflow": [],
    "reconfigure": ["--curve"],
    "restore": ["--fault", "sa"],
    "contingency": ["--workers", "1"],
    "feeders": ["--samples", "5", "--seeds", "2"],
    "dg": ["--levels", "0,500"],
    "hosting": ["--search"],
    "expand": ["--growth", "9", "--compare", "--reliability"],
}
_KEYED_BY_ID = ("voltages_pu", "generators", "buses", "failures")


def surface():
    with tempfile.TemporaryDirectory() as folder:
        for name, text in TABLES.items():
            Path(folder, f"{name}.csv").write_text("\n".join(row.strip() for row in text.split(";")))
        return {*_signatures(), *_flags(), *_pages(), *_json_fields(folder), *_attributes(distcore.load_case(folder))}


def _signatures():
    for name in distcore.__all__:
        value = getattr(distcore, name)
        yield f"name {name}"
        members = inspect.getmembers(value, callable) if inspect.isclass(value) else [("", value)]
        for member, function in members:
            if not member.startswith("_") and (inspect.isfunction(function) or inspect.ismethod(function)):
                for place, argument in enumerate(inspect.signature(function).parameters.values()):
                    position = f" at {place}" if argument.kind == argument.POSITIONAL_OR_KEYWORD else ""
                    default = "" if argument.default is argument.empty else f" = {argument.default!r}"
                    yield f"argument {name} {member} {argument.name}{position}{default}"


def _flags():
    commands = next(action.choices for action in make_parser()._actions if action.dest == "command")
    for command, parser in commands.items():
        for action in parser._actions:
            for flag in action.option_strings:
                yield f"flag {command} {flag} {'takes no value' if action.nargs == 0 else 'takes a value'}"
                yield from (f"flag {command} {flag} {choice}" for choice in action.choices or ())


def _pages():
    return (f"page {path.stem}" for path in (Path(distcore.__file__).parents[1] / "pages").glob("*.py"))


def _json_fields(folder):
    def fields(value, path):
        if isinstance(value, dict):
            for key, item in value.items():
                inner = f"{path} {'ID' if path.endswith(_KEYED_BY_ID) else key}"
                yield from (inner, *fields(item, inner))
        elif isinstance(value, list):
            yield from (field for item in value for field in fields(item, f"{path}[]"))

    for command, words in COMMANDS.items():
        with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.redirect_stderr(io.StringIO()):
            assert main([command, folder, *words, "--json"]) == 0, command
        yield from fields(json.loads(printed.getvalue()), f"json {command}")


def _attributes(case):
    """Of each result, and of the objects and tables within it."""
    reports = {"reconfigure": [], "expand": []}
    plan = distcore.expand(case, growth=0.09, on_progress=reports["expand"].append)
    results = {
        "case": case,
        "power_flow": distcore.power_flow(case),
        "reconfigure": distcore.reconfigure(case, on_progress=reports["reconfigure"].append),
        "saving_curve": distcore.saving_curve(case),
        "restore": distcore.restore(case, ["sa"]),
        "contingency": distcore.contingency(case, workers=1),
        "compare_dg": distcore.compare_dg(case, [0, 500]),
        "hosting_capacity": distcore.hosting_capacity(case),
        "hosting_switching": distcore.hosting_switching(case),
        "plan_feeders": distcore.plan_feeders(case, samples=5, seeds=2),
        "expand": plan,
        "compare_expansion": distcore.compare_expansion(plan),
        "reliability_curve": distcore.reliability_curve(plan),
    }
    for name, result in (results | {f"{name} progress": found[-1] for name, found in reports.items()}).items():
        yield from _within(result, f"attribute {name}", depth=3)


def _within(value, path, depth):
    if isinstance(value, pd.DataFrame):
        yield from (f"{path}[{column}]" for column in value)
    elif isinstance(value, list | tuple) and not hasattr(value, "_fields"):
        yield from (found for item in value[:1] for found in _within(item, path, depth))
    elif depth and type(value).__module__.startswith("distcore"):
        fields = [field.name for field in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
        for name in {*dir(value), *fields} - set(dir(tuple)):
            if not name.startswith("_"):
                inner = getattr(value, name)
                is_listed_apart = isinstance(inner, distcore.Case | distcore.PowerFlow | distcore.Expansion)
                yield from (f"{path}.{name}", *(() if is_listed_apart else _within(inner, f"{path}.{name}", depth - 1)))


if __name__ == "__main__":
    print(*sorted(surface()), sep="\n")
