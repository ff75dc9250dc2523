"""distcore projects"""

from __future__ import annotations

import argparse
import datetime
import json
import re
from pathlib import Path
from typing import Any

from distcore.errors import DistcoreError, InputError, ValidationIssue
from distcore.project.export import files_of
from distcore.project.store import Item, StoreError, home_store
from distcore.project.stored import MATCHING, PIN, PROJECT, RESULT, UPLOAD, UserStore
from distcore.words import counted, listed, quoted


def run(options: argparse.Namespace) -> None:
    store = home_store()
    try:
        items = store.items()
    except StoreError as error:
        raise InputError.of(str(error), "") from None
    entries, issues = [], []
    for item in sorted(items, key=lambda item: item.owner):
        if item.part in (PROJECT, PIN, UPLOAD, MATCHING):
            results = [each for each in items if each[:2] == item[:2] and each.part.startswith(RESULT)]
            entries.append(entry := _entry(item, results))
            if options.export:
                stem = Path(options.export, _safe(entry["owner"]), _safe(f"{item.part} {item.name[:60]}").strip("-"))
                issues += _export(UserStore(store, item.owner), item, results, stem, entry["files"])
    if not options.json:
        print(f"{store.path} holds {counted(sum(entry['kind'] == PROJECT for entry in entries), 'project')}.")
        _print(entries)
    if issues:
        raise InputError(issues)
    if options.json:
        print(json.dumps({"file": str(store.path), "items": entries}))


def _entry(item: Item, results: list[Item]) -> dict[str, Any]:
    changed = datetime.datetime.fromtimestamp(max(each.changed for each in (item, *results))).astimezone()
    return {
        "owner": re.sub(r"^(browser \w{12})\w+", r"\1", item.owner),
        "kind": item.part,
        "name": item.name,
        "changed": changed.isoformat(timespec="seconds"),
        "deleted": bool(item.deleted),
        "results": [result.part.removeprefix(RESULT) for result in results],
        "files": [],
    }


def _export(store: UserStore, item: Item, results: list[Item], stem: Path, written: list[str]) -> list[ValidationIssue]:
    """No file is overwritten, and what cannot be exported does not hold up the rest."""
    try:
        stem.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        for ending, content in files_of(store, item, results):
            path, number = stem.with_name(stem.name + _safe(ending)), 1
            while path.exists():
                path = stem.with_name(f"{stem.name}-{(number := number + 1)}{_safe(ending)}")
            path.write_bytes(content)
            written.append(str(path))
    except (DistcoreError, OSError) as error:
        if results and not written:
            _export(store, item, [], stem, written)  # the case, at least, if the study is too large
        return [ValidationIssue(f"The {item.part} {quoted(item.name)} was not exported whole.", str(error))]
    return []


def _safe(name: str) -> str:
    """A user's text as a part of a file's name, on any system."""
    return re.sub(r"[^\w.@-]+", "-", name)[-70:].rstrip(".")


def _print(entries: list[dict[str, Any]]) -> None:
    owner = ""
    for entry in entries:
        if entry["owner"] != owner:
            print(f"\n{(owner := entry['owner'])}")
        facts = [entry["name"] and quoted(entry["name"]), "(deleted)" if entry["deleted"] else ""]
        facts.append(f"with results of {listed(entry['results'])}" if entry["results"] else "")
        print(f"  {entry['changed'][:16].replace('T', ' ')}  {entry['kind']:8}", *filter(None, facts))
        for path in entry["files"]:
            print(f"      {path}")
