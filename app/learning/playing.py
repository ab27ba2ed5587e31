"""A run of the model that writes no files, and gives the summary that a run would."""

from typing import Any

from districtsim.agents.plugin import Period
from districtsim.core.communicator import Communicator
from districtsim.simulation.model import DistrictModel
from districtsim.simulation.prepare import Prepared, Warnings
from districtsim.simulation.results.closing import close_books
from districtsim.simulation.results.record import take_record
from districtsim.simulation.results.summary import conclude
from districtsim.simulation.results.totals import Totals


class Play:
    """A model, and the totals of the periods that it has closed."""

    def __init__(self, prepared: Prepared) -> None:
        district, site, earlier = prepared
        self._warn = Warnings()
        self._warn.messages |= earlier.messages
        self.model = DistrictModel(district, site, self._warn)
        # No agent is added later, so Mesa can forget the model at once.
        self._totals = Totals(district.clock)
        self._summary: dict[str, Any] | None = None

    def note_period(self, period: Period) -> None:
        """Take in a period that the model has just closed."""
        model = self.model
        self._totals.add(take_record(period, {}, model.site, Communicator(), model.fleet))

    def settle(self) -> None:
        """Book the last payments between accounts. Splitting a pool's bill is slow, and waits."""
        self.model.pipeline.settle(within_accounts=False)

    def summary(self) -> dict[str, Any]:
        """The figures of `summary.json`, without the timing."""
        if self._summary is None:
            closing = close_books(self.model)
            summary, _ = conclude(self.model.district, self._totals, closing, self._warn)
            warnings = [*self._totals.warnings(), *self._warn.messages]
            self._summary = summary | {"warnings": warnings}
        return self._summary
