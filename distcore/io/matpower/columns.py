"""MATPOWER's names for its columns, which count from 1."""

from __future__ import annotations


def _numbered(names: str) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), 1)}


def _moved(numbers: dict[str, int], moved: str, after: str) -> dict[str, int]:
    names = [name for name in numbers if name not in moved.split()]
    place = names.index(after) + 1
    return {name: numbers[name] for name in (*names[:place], *moved.split(), *names[place:])}


BUS = _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN")
BRANCH = _numbered(
    "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX "
    "PF QF PT QT MU_SF MU_ST MU_ANGMIN MU_ANGMAX"
)
GEN = _numbered(
    "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX "
    "RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF MU_PMAX MU_PMIN MU_QMAX MU_QMIN"
)
BUS_TYPES = _numbered("PQ PV REF NONE")
# Fields in which extensions of MATPOWER, and pandapower's export, hold equipment that carries power.
# fmt: off
EXTENSIONS = (
    "dcline", "busdc", "convdc", "branchdc", "bus3p", "line3p", "load3p", "gen3p", "xfmr3p", "svc", "tcsc", "ssc",
    "vsc", "branch_g", "branch_r_asym", "branch_x_asym", "branch_g_asym", "branch_b_asym", "storage", "switch",
)
# fmt: on

# What each function returns, in its order, which is not always that of the columns.
INDEX_FUNCTIONS = {
    "idx_bus": BUS_TYPES | BUS,
    "idx_brch": _moved(BRANCH, "ANGMIN ANGMAX", after="MU_ST"),
    "idx_gen": _moved(GEN, "MU_PMAX MU_PMIN MU_QMAX MU_QMIN", after="PMIN"),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
}
