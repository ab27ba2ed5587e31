"""A run of the model that writes no files, and gives the summary that a run would."""

from dataclasses import replace
from typing import Any

from districtsim.agents.plugin import Period
from districtsim.core.communicator import Communicator
from districtsim.scenarios.schema.scenario import Scenario
from districtsim.simulation.model import DistrictModel
from districtsim.simulation.prepare import Prepared, Warnings
from districtsim.simulation.results.closing import close_books
from districtsim.simulation.results.record import take_record
from districtsim.simulation.results.summary import conclude
from districtsim.simulation.results.totals import Totals

Summary = dict[str, Any]


def with_keys(prepared: Prepared, **tables: Any) -> Prepared:
    """The same buildings and feeder, with other values for some of the scenario's keys."""
    return with_scenario(prepared, prepared.district.scenario.model_copy(update=tables))


def with_scenario(prepared: Prepared, scenario: Scenario) -> Prepared:
    """The same buildings and feeder, under other settings."""
    return prepared._replace(district=replace(prepared.district, scenario=scenario))


class Play:
    """A model, and the totals of the periods that it has closed."""

    def __init__(self, prepared: Prepared) -> None:
        district, site, earlier = prepared
        self._warn = Warnings()
        self._warn.messages |= earlier.messages
        self.model = DistrictModel(district, site, self._warn)
        self._totals = Totals(district.clock)
        self._summary: Summary | None = None

    def note_period(self, period: Period) -> None:
        """Take in a period that the model has just closed."""
        model = self.model
        self._totals.add(take_record(period, {}, model.site, Communicator(), model.fleet))

    def run(self) -> None:
        """Run to the end under the scenario's own scheme."""
        while self.model.running:
            self.note_period(self.model.run_period())

    def settle(self) -> None:
        """Book the last payments between accounts. Splitting a pool's bill is slow, and waits."""
        self.model.pipeline.settle(within_accounts=False)

    def summary(self) -> Summary:
        """The figures of `summary.json`, without the timing."""
        if self._summary is None:
            closing = close_books(self.model)
            summary, _ = conclude(self.model.district, self._totals, closing, self._warn)
            warnings = [*self._totals.warnings(), *self._warn.messages]
            self._summary = summary | {"warnings": warnings}
        return self._summary
