"""The columns of MATPOWER's tables."""

BUS = (
    *("BUS_I", "BUS_TYPE", "PD", "QD", "GS", "BS", "BUS_AREA", "VM", "VA", "BASE_KV", "ZONE"),
    *("VMAX", "VMIN", "LAM_P", "LAM_Q", "MU_VMAX", "MU_VMIN"),
)
BRANCH = (
    *("F_BUS", "T_BUS", "BR_R", "BR_X", "BR_B", "RATE_A", "RATE_B", "RATE_C", "TAP", "SHIFT"),
    *("BR_STATUS", "ANGMIN", "ANGMAX", "PF", "QF", "PT", "QT", "MU_SF", "MU_ST"),
    *("MU_ANGMIN", "MU_ANGMAX"),
)
GEN = (
    *("GEN_BUS", "PG", "QG", "QMAX", "QMIN", "VG", "MBASE", "GEN_STATUS", "PMAX", "PMIN", "PC1"),
    *("PC2", "QC1MIN", "QC1MAX", "QC2MIN", "QC2MAX", "RAMP_AGC", "RAMP_10", "RAMP_30", "RAMP_Q"),
    *("APF", "MU_PMAX", "MU_PMIN", "MU_QMAX", "MU_QMIN"),
)
PQ, PV, REF, NONE = 1, 2, 3, 4

CONSTANTS = {"PQ": PQ, "PV": PV, "REF": REF, "NONE": NONE} | {
    name: number for table in (BUS, BRANCH, GEN) for number, name in enumerate(table, 1)
}
"""What `define_constants` defines."""
INDEX_FUNCTIONS = {
    "idx_bus": ("PQ", "PV", "REF", "NONE", *BUS),
    "idx_brch": (*BRANCH[:11], *BRANCH[13:19], *BRANCH[11:13], *BRANCH[19:]),
    "idx_gen": (*GEN[:10], *GEN[21:], *GEN[10:21]),
}
"""The constants that each returns, in an order that is not that of the columns."""
