"""distcore convert"""

from __future__ import annotations

import argparse

from distcore.case.profile_table import PROFILES
from distcore.case.schema import TABLES
from distcore.cli import status
from distcore.cli.shared import print_json, read_case
from distcore.io.saving import export_format, save_case


def run(options: argparse.Namespace) -> None:
    form = export_format(options.out)
    case = read_case(options)
    status.show(f"Writing {options.out}")
    notes = save_case(case, options.out)
    rows = {name: count for name in TABLES if name != "settings" and (count := len(case.given(name)))}
    rows |= {PROFILES: len(case._profiles)} if case._profiles else {}
    if options.json:
        read = {"converted": case.converted, "ignored": case.ignored}
        return print_json({"path": options.out, "name": case.name, "rows": rows, **read, "notes": notes})
    print(case.name)
    print("Rows: " + ", ".join(f"{name} {count:,}" for name, count in rows.items()) + ".")
    print(f"Wrote {options.out} ({form.label if form else 'Folder of CSV tables'}).", *notes, sep="\n")
    return None
