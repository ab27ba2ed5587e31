"""Keys that another key of their own table switches off. These rules need no facts."""

from collections.abc import Callable, Sequence
from typing import Any

from districtsim.scenarios.schema.buildings import Building
from districtsim.simulation.checks.unused_keys.rule import KeyRule

_SECONDARY = "secondary_kp", "secondary_ki", "secondary_cycles", "secondary_follows_plan"
_MATERIAL = "latent_heat_kj_per_kg", "density_kg_per_litre", "specific_heat_kj_per_kg_k"
_CLIMATE = "mean_temperature_c", "seasonal_swing_k", "daily_swing_k", "spell_k"
_ISLAND = (
    *("voltage_pu", "priorities", "shed_deviation_hz", "shed_delay_s", "reserve_soc"),
    *("reconnect_after", "restore_interval", "sections", "cold_load_factor", "cold_load_decay"),
)


def unused(
    table: str, keys: Sequence[str], applies: Callable[[Any], object], reason: str
) -> KeyRule[Any]:
    """A rule that looks at its own table alone."""
    return KeyRule(table, keys, lambda _, found: applies(found), reason)


def _lacks(building: Building, key: str) -> bool:
    return getattr(building, key) == 0 and not (building.table or building.from_simbench)


def _all_faces_have(building: Building, key: str) -> bool:
    faces = getattr(building.pv, "faces", None)
    return bool(faces and not building.table and all(getattr(f, key) is not None for f in faces))


APPRAISAL_RULES = [
    unused("economics", ["depreciation_years"], lambda terms: not terms.tax_rate, "tax_rate is 0"),
    unused(
        "economics",
        ["converter_life_years"],
        lambda terms: not terms.capital_cost_per_kw,
        "capital_cost_per_kw is 0",
    ),
]

_CONTROL = [
    unused(
        "control",
        ["inverters", "pv_inverter_kva"],
        lambda control: not control.follows_voltage,
        'volt_var and volt_watt are both "off"',
    ),
    unused(
        "control",
        ["pv_inverter_kva"],
        lambda control: control.inverters == "storage",
        'inverters is "storage"',
    ),
    unused(
        "control",
        [*_SECONDARY, "soc_balance"],
        lambda control: control.secondary == "off",
        'control.secondary is "off"',
    ),
    unused(
        "control",
        ["soc_balance"],
        lambda control: not control.secondary_follows_plan,
        "secondary_follows_plan is false",
    ),
    unused(
        "control.pairing",
        ["threshold_kw", "margin_kw"],
        lambda pairing: not pairing.load_limits,
        "load_limits is false",
    ),
    unused(
        "control.pairing",
        ["margin_kw"],
        lambda pairing: pairing.threshold_kw is not None,
        "threshold_kw is given",
    ),
    unused(
        "control.ranked",
        ["import_cap_kw"],
        lambda ranked: "import_cap" not in ranked.rounds,
        'rounds has no "import_cap"',
    ),
    unused(
        "control.ranked",
        ["peak_shaving_passes"],
        lambda ranked: "peak_shaving" not in ranked.rounds,
        'rounds has no "peak_shaving"',
    ),
    unused(
        "communication",
        ["neighbours", "rewiring"],
        lambda network: network.graph != "small_world",
        'the graph is not "small_world"',
    ),
    unused(
        "communication",
        ["link_failure_spell"],
        lambda network: not network.link_failure,
        "link_failure is 0",
    ),
    unused(
        "services",
        ["price_per_kwh", "penalty_per_kwh", "response_time"],
        lambda service: (
            service.kind in ("reserve", "capacity")
            and not (service.activations or service.activation)
        ),
        "the service has no activations, and so is never called",
    ),
]

_BUILDINGS = [
    unused(
        "buildings",
        ["variety.load", "variety.shift"],
        lambda building: _lacks(building, "load"),
        "there is no load",
    ),
    unused(
        "buildings",
        ["variety.shift"],
        lambda building: isinstance(building.load, float) and not building.from_simbench,
        "the load is constant",
    ),
    unused(
        "buildings",
        ["variety.pv", "variety.pv_share"],
        lambda building: _lacks(building, "pv"),
        "there is no PV",
    ),
    unused(
        "buildings",
        ["variety.battery", "variety.battery_share", "variety.battery_kwh"],
        lambda building: building.battery is None,
        "there is no battery",
    ),
    unused(
        "buildings",
        ["pv.tilt_deg"],
        lambda building: _all_faces_have(building, "tilt_deg"),
        "every face has its own tilt",
    ),
    unused(
        "buildings",
        ["pv.azimuth_deg"],
        lambda building: _all_faces_have(building, "azimuth_deg"),
        "every face has its own azimuth",
    ),
    unused(
        "buildings.ev",
        ["v2g_kwh", "charge_efficiency", "discharge_efficiency", "wear_cost_per_kwh"],
        lambda car: not car.v2g_kw,
        "v2g_kw is 0, and a stay's energy is counted at the charger",
    ),
    unused(
        "buildings.heat_pump",
        ["carnot_share", "supply_c", "cooling_supply_c"],
        lambda pump: pump.cop is not None,
        "cop is fixed",
    ),
    unused(
        "buildings.heat_pump",
        ["supply_c"],
        lambda pump: pump.mode == "cooling",
        'mode is "cooling"',
    ),
    unused(
        "buildings.heat_pump",
        ["cooling_supply_c"],
        lambda pump: pump.mode == "heating",
        'mode is "heating"',
    ),
    unused(
        "buildings.tanks",
        ["melting_c", *_MATERIAL],
        lambda tank: tank.kind == "water",
        'kind is "water"',
    ),
    unused(
        "buildings.tanks",
        _MATERIAL,
        lambda tank: tank.capacity_kwh is not None,
        "capacity_kwh is given",
    ),
    unused(
        "buildings.tanks",
        ["carnot_share"],
        lambda tank: tank.cop != "weather",
        'cop is not "weather"',
    ),
    unused(
        "buildings.tanks", ["ambient_c"], lambda tank: not tank.loss_w_per_k, "loss_w_per_k is 0"
    ),
]

_UNITS = [
    unused(
        "storage",
        ["sharing", "members", "sharing_fee_per_kwh", "cost_sharing"],
        lambda unit: unit.model == "private",
        'a unit whose ownership is "private" is shared with nobody',
    ),
    unused(
        "storage",
        ["sharing", "cost_sharing"],
        lambda unit: unit.model == "market",
        'a unit whose ownership is "market" is rented, and has no joint bill',
    ),
    unused(
        "storage",
        ["strategy", "cost_sharing"],
        lambda unit: unit.model == "sliced",
        "each member of a sliced unit runs its own slice and pays its own bill",
    ),
]

_WEATHER = [
    unused(
        "weather",
        [f"synthetic.{key}" for key in _CLIMATE],
        lambda weather: weather.temperature is not None,
        "weather.temperature is given",
    ),
    unused(
        "weather",
        ["synthetic.clear_sky_share"],
        lambda weather: weather.temperature is not None and weather.irradiance is not None,
        "weather.temperature and weather.irradiance are given",
    ),
    unused(
        "weather",
        ["synthetic.mean_wind_m_s"],
        lambda weather: weather.wind_speed is not None,
        "weather.wind_speed is given",
    ),
]

_EVENT = [
    unused("event", _ISLAND, lambda event: not event.is_island, "the event makes no island"),
    unused("event", ["system"], lambda event: event.is_island, "an island has no wider system"),
    unused(
        "event",
        ["sections"],
        lambda event: event.kind != "black_start",
        "only a black start energises sections",
    ),
    unused(
        "event",
        ["forming_inertia_s"],
        lambda event: not (event.is_island or event.grid_forming),
        "no battery is grid_forming",
    ),
    unused(
        "event",
        ["proportional_per_hz", "integral_per_hz_s", "derivative_s_per_hz"],
        lambda event: event.chosen_controller != "pid",
        'the controller is not "pid"',
    ),
    unused(
        "event",
        ["hysteresis_band_hz"],
        lambda event: event.chosen_controller != "hysteresis",
        'the controller is not "hysteresis"',
    ),
    unused(
        "event",
        ["restoration_s"],
        lambda event: event.chosen_controller == "off",
        'the controller is "off"',
    ),
]

TABLE_RULES = [*APPRAISAL_RULES, *_CONTROL, *_BUILDINGS, *_UNITS, *_WEATHER, *_EVENT]
