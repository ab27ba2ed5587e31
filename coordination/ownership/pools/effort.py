"""The computing budget of cost sharing.

Work is counted in planned steps of one store, and never in seconds, so that a result does not
depend on the machine.
"""

from districtsim.core.errors import InputError
from districtsim.scenarios.build.district import District
from districtsim.scenarios.build.shared_units import MOST_FOR_NUCLEOLUS, SharedUnit
from districtsim.scenarios.schema.scenario import origin

QUICK, USUAL, MOST = 6e5, 8e7, 4e8
FEWEST_ORDERS = 8
_ALWAYS_EXACT = 5
# How many times as long a plan takes with a charge on peaks, with steps in which selling pays more
# than buying, and with several stores in a pool.
_PEAK_ROUNDS, _SIDE_ROUNDS, _POOL_ROUNDS = 40, 10, 100
# The same for a linear program, which `demand_charges` and capacity fees need.
_PROGRAM_ROUNDS = 200


def plan_work(district: District) -> int:
    """The work of valuing one coalition."""
    tariffs, prices = district.tariffs, district.prices
    if any(tariff.lists_peak_charges for tariff in tariffs):
        return district.clock.steps * _PROGRAM_ROUNDS
    charged = any(tariff.charges_peaks for tariff in tariffs)
    inverted = bool((prices.exports_by_tariff > prices.imports_by_tariff).any())
    return district.clock.steps * max(_PEAK_ROUNDS * charged + _SIDE_ROUNDS * inverted, 1)


def affords_table(district: District, size: int, work: float) -> bool:
    """Whether to value every coalition of a pool."""
    cheap = size <= MOST_FOR_NUCLEOLUS and 2**size * plan_work(district) <= work
    return size <= _ALWAYS_EXACT or cheap


def affords_full_plans(district: District, size: int) -> bool:
    """Whether to plan each store of each coalition by itself."""
    return bool(2**size * (size / 2 + 1) * district.clock.steps * _POOL_ROUNDS <= USUAL / 5)


def refuse_endless(district: District, pool: SharedUnit) -> None:
    """Refuse a method that would take far longer than anyone waits."""
    size, method = len(pool.members), pool.settings.cost_sharing
    if method not in ("shapley", "nucleolus"):
        return
    plans = 2**size if method == "nucleolus" else size * (FEWEST_ORDERS + 4)
    if plans * plan_work(district) > MOST:
        index = district.scenario.storage.index(pool.settings)
        raise InputError(
            f'{origin(district.scenario).label}: storage[{index}].cost_sharing is "{method}", '
            f"which would take too long for {size:,} members over {district.clock.steps:,} steps. "
            'Set it to "marginal_price" or "proportional", or shorten the run.'
        )
