"""Write the built-in profile library from the simbench package: python scripts/extract_profiles.py

SimBench is made available under the Open Database License; see scenarios/library/NOTICE.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import simbench

SOURCE = Path(simbench.__file__).parent / "networks" / "1-complete_data-mixed-all-0-sw"
TARGET = Path(__file__).parents[1] / "scenarios" / "library" / "profiles.parquet"
HOMES = ["H0-A", "H0-B", "H0-C", "H0-G", "H0-L"]
BUSINESSES = ["G0-A", "G1-A", "G1-B", "G2-A", "G3-A", "G4-A", "G4-B", "G5-A", "G6-A"]
PV = [f"PV{number}" for number in range(1, 9)]

loads = pd.read_csv(SOURCE / "LoadProfile.csv", sep=";")
plants = pd.read_csv(SOURCE / "RESProfile.csv", sep=";")
table = pd.DataFrame({name: loads[f"{name}_pload"] for name in HOMES + BUSINESSES}).join(plants[PV])
# Quarter hours of 2016 in Central European standard time, in ten-thousandths of each peak.
table = (10_000 * table.clip(lower=0) / table.max()).round().astype(np.int32)
table.to_parquet(
    TARGET,
    compression="zstd",
    compression_level=19,
    use_dictionary=False,
    column_encoding="BYTE_STREAM_SPLIT",
    index=False,
)
print(f"{table.shape[1]} profiles, {TARGET.stat().st_size / 1e6:.2f} MB")
