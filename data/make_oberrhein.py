"""Write the bundled mv_oberrhein from pandapower's network of that name (pip install pandapower)."""

from __future__ import annotations

from pathlib import Path

import pandapower
import pandapower.networks

from distcore import save_case
from distcore.io.pandapower_json import read_pandapower


def main() -> None:
    case = read_pandapower(pandapower.to_json(pandapower.networks.mv_oberrhein()).encode(), "mv_oberrhein")
    rounded = {name: case.given(name).round(6) for name in ("buses", "lines", "transformers", "generators")}
    case = case.with_tables(**rounded).with_settings(name="Oberrhein, Germany, 20 kV")
    save_case(case, Path(__file__).parent / "cases" / "mv_oberrhein")


if __name__ == "__main__":
    main()
