import pandas as pd
import pytest
from small_cases import small

import districtsim
from districtsim.scenarios.saving import save_scenario
from districtsim.simulation.prepare import prepare

VALUES = [1.0, 2, 3, 4]


@pytest.mark.parametrize(
    "data",
    [
        pd.Series(VALUES, [7, 9, 11, 20]),
        pd.Series(VALUES, pd.period_range("2024-01-10", periods=4, freq="h")),
        pd.Series(VALUES, pd.timedelta_range(0, periods=4, freq="h")),
        pd.Series(VALUES, pd.date_range("2024-01-10 01:00", periods=4, freq="h", tz="CET")),
        pd.Series([1, "2", 3.0, 4]),
        pd.DataFrame({("home", "kW"): VALUES}),
    ],
)
def test_data_given_in_memory_reads_the_same_once_saved(tmp_path, data):
    scenario = small(buildings=[{"name": "a", "load": {"file": data, "unit": "kW"}}])
    save_scenario(scenario, tmp_path, tmp_path)
    for source in (scenario, districtsim.load(tmp_path / "scenario.toml")):
        assert prepare(source).district.load.window(0, 4).ravel().tolist() == VALUES
