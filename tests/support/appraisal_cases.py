"""Books that are written out here, and terms to appraise them on."""

import numpy as np
from hypothesis import strategies as st
from scipy.sparse import csr_array

from districtsim.scenarios.build.district import AGENT
from districtsim.scenarios.schema.economics import Economics
from districtsim.simulation.economics.appraisal import Appraisal
from districtsim.simulation.economics.books import Books


def books(count=1, saving=200.0, to_80=np.inf, health=1.0):
    """Each owner has 10 kWh and 5 kW that give 2,000 kWh a year, and a bill of 1,000 for 4,000."""
    batteries, each = np.zeros(count, AGENT), np.ones(count)
    batteries["capacity_kwh"], batteries["power_kw"] = 10, 5
    batteries["max_soc"] = batteries["discharge_efficiency"] = 1
    stakes = csr_array((each, np.arange(count), np.arange(count + 1)))
    owners = (
        ["home"] * count,
        ["building"] * count,
        1000 * each,
        saving * each,
        0 * each,
        4000 * each,
    )
    energy = 2000 * each, 2000 * each
    return Books(*owners, stakes, batteries, *energy, to_80 * each, health * each, 1.0)


def appraise(kept=None, **terms):
    usual = {"capital_cost_per_kwh": 100, "years": 10, "battery_life_years": 10}
    return Appraisal(kept or books(), Economics(**usual | terms))


TERMS = st.fixed_dictionaries(
    {
        "years": st.integers(1, 30),
        "discount_rate": st.floats(0, 0.15),
        "inflation_rate": st.floats(0, 0.1),
        "tax_rate": st.floats(0, 0.5),
        "battery_life_years": st.floats(2, 25),
        "upkeep_share": st.floats(0, 0.05),
        "capital_cost_per_kw": st.floats(0, 20),
        "capital_cost_escalation": st.floats(-0.1, 0),
    }
)
