"""The smallest case that runs every kernel, which is how a study compiles them before its clock starts."""

import pandas as pd

from distcore.case.model import Case


def warm_up_case() -> Case:
    return Case.from_tables(
        buses=pd.DataFrame({"bus": list("abc"), "kv": 10, "p_kw": [0, 100, 200]}),
        lines=pd.DataFrame(
            {
                "line": list("xyz"),
                "from_bus": list("abc"),
                "to_bus": list("bca"),
                "r_ohm": 1,
                "status": ["closed", "open", "closed"],
            }
        ),
        substations=pd.DataFrame({"bus": ["a"]}),
    )
