"""Reads OpenDSS scripts into a case: the three-phase model, and its balanced equivalent in the ordinary tables."""

from __future__ import annotations

from dataclasses import replace

import pandas as pd

from distcore.case.model import Case, case_of_frames
from distcore.case.phases import with_switches
from distcore.case.profiles import with_profiles
from distcore.case.schema import OPENDSS
from distcore.errors import InputError, NoAnswerError, ValidationIssue
from distcore.io.opendss.coordinates import positions_of
from distcore.io.opendss.equivalent import Equivalent
from distcore.io.opendss.files import ScriptFiles
from distcore.io.opendss.master import choose_master
from distcore.io.opendss.reader import FileScript
from distcore.io.opendss.shapes import coincidence_notes, take_shapes
from distcore.io.opendss.switches import with_plain_states
from distcore.io.upload import Upload
from distcore.opendss import engine
from distcore.opendss.model import Model
from distcore.opendss.stored import model_table
from distcore.opendss.survey import Survey
from distcore.words import counted_names, listed, quoted

_LIMIT_S = 60.0
# The engine's own limits are too low for large feeders. The tolerance is that of a result that one can compare.
_SOLUTION = {"maxiterations": "200", "maxcontroliter": "200", "tolerance": "1e-07"}


def read_scripts(upload: Upload) -> Case:
    """Raises InputError, which names the file and line where a script is at fault."""
    files, notes, ignored = ScriptFiles(upload.script_files), upload.converted, upload.ignored
    master = choose_master(files, upload.options, notes)
    engine.warm_up()
    script = FileScript(files, notes, ignored)
    script.read(master)
    if not script.name:
        raise InputError.of(f"{quoted(master)} defines no circuit.", "Give the script that has New Circuit.")
    model, switchgear = with_plain_states(script.model(), notes, ignored)
    model, profiles = take_shapes(_for_snapshots(model, script), notes, ignored)
    try:
        findings = engine.ask(replace(model, opened=()), Survey(model.opened), _LIMIT_S)
    except NoAnswerError as error:
        raise InputError.of(f"{quoted(master)} cannot be read. {error}", "Check that OpenDSS solves it.") from None
    if not findings.is_solved:
        ignored.append("OpenDSS finds no solution for the script, so the taps and outputs in the tables are rough.")

    equivalent = Equivalent(model, findings, switchgear, profiles, notes)
    tables = equivalent.tables()
    tables["lines"] = with_switches(tables["lines"], upload.options.switches)
    tables["buses"] = tables["buses"].join(positions_of(script, list(tables["buses"]["bus"]), notes), on="bus")
    ignored += [*_left_out(script), *coincidence_notes(tables["buses"], profiles)]
    if overloaded := [unit.name for unit in equivalent.overloaded_services()]:
        ignored.append(
            f"Overloaded as imported, and not checked by any study: {counted_names(overloaded, 'service transformer')}."
        )
    if others := [*(source.name for source in upload.sources), *upload.networks, *upload.others]:
        ignored.append(f"Files outside the model were ignored: {listed(map(quoted, others))}.")
    model = equivalent.model()
    frames = tables | {OPENDSS.name: model_table(model, tables), "settings": equivalent.settings()}
    try:
        return with_profiles(case_of_frames(frames, model.name, ignored, notes), profiles)
    except InputError as error:
        raise InputError(_in_the_script(issue, model, tables) for issue in error.faults[:20]) from None


def _in_the_script(issue: ValidationIssue, model: Model, tables: dict[str, pd.DataFrame]) -> ValidationIssue:
    """The user has no tables yet, so name the element from which the row was made."""
    if issue.table in tables and issue.row:
        for element in model.elements_of(issue.table, tables[issue.table].iloc[issue.row - 2, 0])[:1]:
            problem = f"{element.origin}: {element.label} gives {issue.column} in {issue.table}: {issue.problem}"
            return ValidationIssue(problem, "Check its values and their units.")
    return issue


def _for_snapshots(model: Model, script: FileScript) -> Model:
    """Every study solves snapshots in which the controls come to rest, unless the script turns them off."""
    options = {**model.options, **_SOLUTION}
    if options.pop("controlmode", "").startswith("o"):
        options["controlmode"] = "off"
    if options.pop("loadmodel", "").startswith("a"):  # then the engine does not notice a change of demand or output
        script.ignored.append("LoadModel=Admittance is not used: each load keeps its own model.")
    controls = {control.label: model.acts(control) for control in model.of_kind("regcontrol", "capcontrol")}
    if frozen := [label for label in script.solved_with if controls.get(label) is False]:
        script.ignored.append(
            f"The script solves and then stops {counted_names(frozen, 'control')}. Here those taps and capacitors stay "
            "as the script defines them, not as that solution left them. State their positions in the script."
        )
    if not options.keys() & {"normvminpu", "normvmaxpu"}:
        script.notes.append(
            "The script sets no voltage limits, so distcore's defaults apply, not OpenDSS's 0.95 and 1.05 pu."
        )
    return replace(model, options=options)


def _left_out(script: FileScript) -> list[str]:
    notes = []
    if found := [f"{what} ({origin})" for what, origin in script.not_modelled.items()]:
        notes.append(f"Not modelled, so results may differ from those of the script: {listed(found, 30)}.")
    if script.skipped:
        script.notes.append(f"Skipped, with no effect on the circuit: {listed(script.skipped, 30)}.")
    return notes
