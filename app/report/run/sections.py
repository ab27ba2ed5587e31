"""The sections of a run's page."""

from districtsim.report.content import PageSection
from districtsim.report.economics_figures import investment_section
from districtsim.report.run.auction import auction_section, congestion_section
from districtsim.report.run.communities import community_section
from districtsim.report.run.devices import device_section
from districtsim.report.run.grid import grid_section
from districtsim.report.run.money import money_section
from districtsim.report.run.operator import operator_section
from districtsim.report.run.outcomes import ageing_section, emission_section, forecast_section
from districtsim.report.run.planning import planning_section
from districtsim.report.run.power import power_section
from districtsim.report.run.services import service_section
from districtsim.simulation.results.result import Result

_SECTIONS = (
    *(investment_section, community_section, auction_section, money_section),
    *(power_section, device_section, grid_section, operator_section, congestion_section),
    *(service_section, emission_section, ageing_section, forecast_section, planning_section),
)


def sections(result: Result) -> list[PageSection]:
    """Those that the run's tables allow, in the order in which a board would ask."""
    return [section(result) for section in _SECTIONS]
