"""Rewrite the standard types that the importer knows. Needs pandapower and PyPSA: python -m data.make_standard_types"""

import json
import re
from pathlib import Path

import pandapower
import pandas as pd
import pypsa

TARGET = Path(__file__).parents[1] / "distcore/io/tools/standard_types.json"
UNUSED = ["type", "q_mm2", "voltage_rating", "vector_group", "trafo_characteristic_table", "mounting", "cross_section"]


def main() -> None:
    own, other = pandapower.create_empty_network().std_types, pypsa.Network()
    tables = {f"pandapower {kind}": pd.DataFrame(own[kind]).T for kind in ("line", "trafo", "trafo3w")}
    tables |= {"pypsa line": other.line_types, "pypsa transformer": other.transformer_types}
    content: dict[str, object] = {
        "source": f"The standard types of pandapower {pandapower.__version__} (BSD 3-clause; University of Kassel and "
        f"Fraunhofer IEE) and PyPSA {pypsa.__version__} (MIT; PyPSA Contributors)"
    }
    for name, table in tables.items():
        table = table.drop(columns=[*UNUSED, "references"], errors="ignore")
        rows = json.loads(table.to_json(orient="values"))
        content[name] = {"columns": list(table.columns), "types": dict(zip(table.index, rows, strict=True))}
    text = re.sub(r"\[[^]]*\]", lambda row: json.dumps(json.loads(row[0])), json.dumps(content, indent=1))
    TARGET.write_text(text + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
