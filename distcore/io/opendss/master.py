"""Finds the script that defines the whole circuit."""

from __future__ import annotations

import posixpath
import re

import networkx as nx

from distcore.errors import InputError
from distcore.io.opendss.files import ScriptFiles
from distcore.io.options import GUESSED, ImportOptions
from distcore.io.upload import SCRIPT_ENDING
from distcore.opendss.language import MODELLED, full_word
from distcore.opendss.syntax import numbered_lines, parameters
from distcore.words import listed, quoted

_NEW = re.compile(r"""new\s+(?:object\s*=\s*)?["']?(\w+)\.""", re.IGNORECASE)


def choose_master(files: ScriptFiles, options: ImportOptions, notes: list[str]) -> str:
    if options.master and (name := files.find(options.master, "")):
        files.moved.clear()
        return name
    scripts = [name for name in files.names if name.lower().endswith(SCRIPT_ENDING)]
    if not (found := scripts if len(scripts) == 1 else master_scripts(files)):
        raise InputError.of("No script defines a circuit.", "Add the master script, which has New Circuit.")
    names = listed(map(quoted, found), 30)
    if options.master:
        raise InputError.of(f"There is no script {quoted(options.master)}.", f"Choose with --master from {names}.")
    if len(found) > 1 and not options.guess:
        problem = f"Several scripts define a circuit: {names}."
        raise InputError.of(problem, "Choose one; on the command line, with --master.")
    notes.append(f"{GUESSED * (len(found) > 1)}{quoted(found[0])} was read as the master script.")
    return found[0]


def master_scripts(files: ScriptFiles) -> list[str]:
    """The scripts that lead to a circuit and are no part of another, the likeliest first.

    One that compiles a circuit and adds no equipment only runs a study on it, and is not among them.
    """
    calls, kinds, compiling = nx.DiGraph(), dict[str, set[str]](), set[str]()
    for name in (name for name in files.names if name.lower().endswith(SCRIPT_ENDING)):
        calls.add_node(name)
        kinds[name] = set()
        for _, line in numbered_lines(files.text(name)):
            if new := _NEW.match(line):
                kinds[name].add(new[1].lower())
            elif line[0] in "rRcC" and len(words := parameters(line)) > 1:
                command = full_word("commands", words[0].text)
                if command in ("redirect", "compile") and (other := files.find(words[1].text, posixpath.dirname(name))):
                    calls.add_edge(name, other, compiles=command == "compile")
    files.moved.clear()
    circuits = [name for name, own in kinds.items() if "circuit" in own]
    leading = {*circuits, *(caller for name in circuits for caller in nx.ancestors(calls, name))}
    for name in leading:
        if any(call["compiles"] and other in leading - {name} for other, call in calls[name].items()):
            added = [name, *(other for other in calls[name] if other not in leading)]
            if all(kinds.get(other, set()).isdisjoint(MODELLED) for other in added):
                compiling.add(name)
    whole = leading - compiling or leading
    outermost = [name for name in whole if not (nx.ancestors(calls, name) - nx.descendants(calls, name)) & whole]
    return sorted(outermost, key=lambda name: ("master" not in name.lower(), len(name), name))
