"""Rewrite the tables at the end of case-format.md from the schema: python -m docs.make_case_format"""

import itertools
from pathlib import Path

from distcore.case.schema import PROFILE_TABLE, SETTING_VALUES, TABLES
from distcore.io.template import column_help

PAGE = Path(__file__).with_name("case-format.md")
MARKER = "<!-- Below this line, docs/make_case_format.py writes the page from the schema. -->\n"


def page_text() -> str:
    parts = [PAGE.read_text(encoding="utf-8").split(MARKER)[0] + MARKER]
    for table in (*TABLES.values(), PROFILE_TABLE):
        columns = column_help(SETTING_VALUES if table.name == "settings" else table)
        header = ["Setting" if table.name == "settings" else "Column", *columns.columns[1:]]
        rows = [header, ["---"] * 4]
        for cells, alike in itertools.groupby(columns.to_numpy().tolist(), lambda row: row[1:]):
            rows.append([", ".join(f"`{row[0]}`" for row in alike), *cells])
        lines = ("| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |\n" for row in rows)
        about = table.meaning + (" Required." if table.required else "")
        about += " Its columns are `setting` and `value`." if table.name == "settings" else ""
        parts.append(f"## {table.name}\n\n{about}\n\n{''.join(lines)}")
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page_text(), encoding="utf-8")
