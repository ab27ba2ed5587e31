"""The keys of output."""

from typing import Literal

from districtsim.scenarios.schema.fields import Section


class Output(Section):
    """How much of a run is kept. The summary and the accounts always are, and never differ."""

    detail: Literal["full", "district", "summary"] = "full"
    """With "district", the tables of agents, buses and branches go; with "summary", all steps."""
