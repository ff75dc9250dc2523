"""distcore report"""

from __future__ import annotations

import argparse
from typing import Any

from distcore.cli.shared import print_json
from distcore.cli.whole_project import check_targets, is_saved, saved_project, solved_project, write_files
from distcore.report.contents import contents_of
from distcore.results.findings import Action


def run(options: argparse.Namespace) -> None:
    check_targets(options)
    project = saved_project(options) if is_saved(options) else solved_project(options)
    written, contents = write_files(options, project), contents_of(project)
    summary = contents.summary
    if options.json:
        fields = ("headline", "proof", "has_answer", "is_complete", "warnings", "outdated")
        studies = {c.key: {name: getattr(c.view, name) for name in fields} for c in contents.chapters}
        left_out = {omission.study.name: omission.reason for omission in contents.omissions}
        brief: dict[str, Any] = {"state": summary.state, "state_detail": summary.state_detail}
        brief |= {"actions": [_as_json(a) for a in summary.actions], "risks": [risk.what for risk in summary.risks]}
        files = {"path": options.out, "workbook": options.workbook}
        return print_json(files | {"name": project.case.name, "findings": studies, "left_out": left_out} | brief)
    print(project.case.name)
    for chapter in contents.chapters:
        print(f"  {chapter.title}:", *filter(None, [chapter.view.headline, chapter.view.why_outdated, chapter.origin]))
    for omission in contents.omissions:
        print(f"  {omission.study.title}: {'no answer' if omission.was_tried else 'left out'}. {omission.reason}")
    print(summary.state)
    for number, action in enumerate(summary.actions, 1):
        print(f"  {number}. {action.what}. Gain: {action.gain}. Cost: {action.cost}. {action.caution}".rstrip())
    return print(written)


def _as_json(action: Action) -> dict[str, Any]:
    return {name: getattr(action, name) for name in ("study", "what", "gain", "cost", "basis", "caution", "is_checked")}
