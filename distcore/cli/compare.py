"""distcore compare"""

from __future__ import annotations

import argparse
import sys
from typing import Any

from distcore.case.model import Case
from distcore.case.schema import SETTING_VALUES
from distcore.case.variants import make_variant
from distcore.cli.shared import print_json, print_paragraph, print_table, read_case
from distcore.cli.whole_project import check_targets, is_saved, saved_project, solved_project, write_files
from distcore.errors import InputError
from distcore.io.saving import export_format, save_case
from distcore.project import scenarios
from distcore.project.model import Project, current_runs
from distcore.project.study_file import load_study
from distcore.studies.base import view_of
from distcore.words import listed, quoted

_HOW = "Give --more-demand, --more-dg or --set, or name another case after the first."


def run(options: argparse.Namespace) -> None:
    check_targets(options, options.others)
    is_made = options.more_demand or options.more_dg or options.set or options.new_profile
    if options.save_case and not is_made:
        raise InputError.of("No variant is made, so --save-case has nothing to save.", "Leave it out.")
    if is_made or options.others:
        project = _solved(options, bool(is_made))
    elif not is_saved(options) or not (project := saved_project(options)).variants:
        raise InputError.of("There is no variant to compare the case with.", _HOW)
    written, table = write_files(options, project), scenarios.compare_variants(project)
    named = scenarios.scenarios_of(project)
    if options.json:
        listing = [_as_json(name, scenario) for name, scenario in named.items()]
        figures = [{"study": study, "figure": label, "values": cells} for study, label, *cells in table.to_numpy()]
        return print_json({"scenarios": listing, "figures": figures})
    print(project.case.name, *(f"{name}: {inputs}" for name, inputs in scenarios.inputs_of(project)), sep="\n")
    print_table(scenarios.GAP_NOTE, table.assign(Study=table["Study"].mask(table["Study"].duplicated(), "")), 500)
    for key, title in scenarios.studies_of(project).items():
        lines = [scenarios.difference_in(project, name, key).sentence for name in list(named)[1:]]
        for name, scenario in named.items():
            run = current_runs(scenario).get(key)
            proof = view_of(run).proof if run else scenario.unanswered.get(key)
            lines += [f"{name}: {proof}"] if proof else []
        print_paragraph("\n  ".join([title, *lines]))
    return print_paragraph(written)


def _solved(options: argparse.Namespace, is_made: bool) -> Project:
    if len(options.others) + is_made > scenarios.MAX_VARIANTS:
        raise InputError.of("There are too many variants.", f"Compare up to {scenarios.MAX_VARIANTS} at a time.")
    if options.save_case:
        export_format(options.save_case)
    case = read_case(options)
    variants = [read_case(options, path) for path in options.others]
    if is_made:
        variants.append(_variant(case, options))
    if options.save_case:
        for note in save_case(variants[-1], options.save_case):
            print(note, file=sys.stderr)
    runs = load_study(options.case).internals.runs if is_saved(options) else {}
    saved_options = {name: run.request.study.request(case, run.request.options).options for name, run in runs.items()}
    return solved_project(options, case, variants, saved_options)


def _variant(case: Case, options: argparse.Namespace) -> Case:
    settings, known = {}, [column.name for column in SETTING_VALUES.columns]
    for text in options.set or ():
        name, _, value = (part.strip() for part in text.partition("="))
        if name not in known or not value:
            remedy = f"Give NAME=VALUE, such as vmin_pu=0.95. The settings are {listed(known, 30)}."
            raise InputError.of(f"{quoted(text)} is no setting with a value.", remedy)
        settings[name] = value
    added = {"more_demand_percent": options.more_demand, "more_dg_percent": options.more_dg}
    return make_variant(case, **added, new_profile=options.new_profile, **settings)


def _as_json(name: str, scenario: Project) -> dict[str, Any]:
    results = {study: result.to_dict() for study, result in scenario.results.items()}
    return {"name": name, "case": scenario.case.name, "results": results, "unanswered": scenario.unanswered}
