"""Everything that can be read and checked before a run starts."""

from collections.abc import Callable
from datetime import timedelta
from typing import NamedTuple

from districtsim.agents.context import Inputs
from districtsim.agents.forecasting.user import check_forecast_names
from districtsim.agents.strategies.registry import find_strategies
from districtsim.agents.tariffs.finer_peaks import note_finer_peaks
from districtsim.coordination.hybrid.checks import check_schemes
from districtsim.coordination.schemes.registry import traits_of
from districtsim.grid.network.feeder import Feeder
from districtsim.grid.site import SITE, Site, build_site
from districtsim.scenarios.build.district import District, read_district
from districtsim.scenarios.build.simbench_data import SIMBENCH
from districtsim.scenarios.schema.scenario import Scenario
from districtsim.simulation.checks.limits import check_limits
from districtsim.simulation.checks.unused_keys.community_rules import COMMUNITY_RULES
from districtsim.simulation.checks.unused_keys.rule import apply_rules
from districtsim.simulation.checks.unused_keys.run_rules import RUN_RULES
from districtsim.simulation.checks.unused_keys.table_rules import TABLE_RULES
from districtsim.simulation.checks.unused_keys.usage import Purpose, Usage
from districtsim.simulation.parallel.memory_estimate import Size, refuse_too_large
from districtsim.simulation.pipeline import declared
from districtsim.simulation.plugins import PLUGINS


class Warnings:
    """Collects a run's warnings, each once."""

    def __init__(self) -> None:
        self.messages: dict[str, None] = {}

    def __call__(self, message: str) -> None:
        self.messages[message] = None


class Prepared(NamedTuple):
    """A scenario that is ready to run."""

    district: District
    site: Site
    warn: Warnings


def prepare(
    scenario: Scenario,
    workers: int | None = None,
    on_cluster: bool = False,
    purpose: Purpose = "run",
    recast: Callable[[District, Warnings], District] | None = None,
    feeder: Feeder | None = None,
) -> Prepared:
    """Read the scenario's files and check them against each other, and against the machine.

    `recast` gives the district the devices that a study will try, which need not fit its limits.
    `feeder` stands in for the scenario's network.
    """
    warn = Warnings()

    def check_size(size: Size) -> None:
        refuse_too_large(scenario, size, workers, on_cluster)

    check_size(Size.written(scenario))
    reading = read_district(scenario, warn)
    district = reading.district
    check_size(Size.of(district))
    note_finer_peaks(reading, warn)
    del reading
    if recast is not None:
        district = recast(district, warn)
        scenario = district.scenario
    site = build_site(district, warn, lambda buses: check_size(Size.of(district, buses)), feeder)
    find_strategies(district)
    check_forecast_names(scenario)
    check_schemes(Inputs(district, traits_of(scenario), warn, "schemes", {SITE: site}))
    _check_plugins(district, site, warn)
    if scenario.event is not None:
        from districtsim.simulation.events.setup import set_up_event
        from districtsim.simulation.events.tuning import tune

        tune(set_up_event(district, site, warn), warn)
    rules = [*RUN_RULES, *TABLE_RULES, *COMMUNITY_RULES]
    for message in apply_rules(rules, scenario, Usage(district, purpose)):
        warn(message)
    _note_surprises(district, warn)
    if recast is None:
        check_limits(district, site, warn)
    return Prepared(district, site, warn)


def _check_plugins(district: District, site: Site, warn: Warnings) -> None:
    for name, plugin in PLUGINS.wanted_by(district.scenario).items():
        provided = declared(plugin, {SITE: site})
        plugin.check(Inputs(district, traits_of(district.scenario), warn, name, provided))


def note_short_months(district: District, warn: Warnings) -> None:
    """Warn if a demand charge is paid in full for part of a month."""
    paid = [district.tariffs[number] for number in set(district.agents["tariff"].tolist())]
    if any(own.charges_monthly_peaks for own in paid) and district.clock.month_share.min() < 0.99:
        fee = " and capacity fee" if any(own.capacity_fee for own in paid) else ""
        warn(
            "The run covers only part of a calendar month, and pays that month's whole demand "
            f"charge{fee}. Do not scale its cost up by days."
        )


def _note_surprises(district: District, warn: Warnings) -> None:
    note_short_months(district, warn)
    scenario, clock = district.scenario, district.clock
    if timedelta(hours=1) % clock.step and len(set(clock.local.strftime("%z"))) > 1:
        warn(
            "The clocks change during the run, and its steps keep their length. So they move "
            "against local time, and the run ends with the step nearest to its last day's end."
        )
    network = scenario.feeder.network if scenario.feeder else None
    if isinstance(network, str) and network.startswith(SIMBENCH) and not scenario.buildings:
        warn("The net's profiles are not used; [[buildings]] with from_simbench = true adds them.")
    if scenario.feeder is None and district.listed_buses:
        warn("The scenario has no [feeder], so the buses in its table of buildings play no part.")
