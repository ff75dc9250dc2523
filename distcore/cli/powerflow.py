"""distcore powerflow"""

from __future__ import annotations

import argparse

from distcore.case.phases import as_ids
from distcore.cli import status
from distcore.cli.shared import print_json, print_paragraph, print_table, read_case
from distcore.powerflow.result import power_flow
from distcore.results.phases import flow_source, phase_notes, phase_table, phase_warnings
from distcore.results.sentences import assumptions, controls_sentence, flow_sentence, limits_sentence, margin_sentence
from distcore.results.tables import violation_table


def run(options: argparse.Namespace) -> None:
    case = read_case(options)
    status.show("Solving the power flow")
    flow = power_flow(case, open_lines=options.open and as_ids(case, options.open))
    if options.json:
        return print_json(flow.to_dict())
    print(case.name, flow_sentence(flow), limits_sentence(flow), sep="\n")
    if flow.flow_model == "unbalanced":
        print(flow_source(flow), *phase_warnings(flow), sep="\n")
    print_paragraph(margin_sentence(case))
    print_paragraph(controls_sentence(flow))
    print_table("Phases", phase_table(flow))
    print_table("Substations", flow.substations.reset_index())
    print_table("Voltage controls", flow.controls, 30)
    print_table("Broken limits", violation_table(flow.violations), 15)
    print_paragraph(" ".join([assumptions(case, "vmin_pu", "vmax_pu"), *phase_notes(case, flow)]).strip())
    return None
