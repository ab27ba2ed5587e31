"""The keys of a community's auction."""

from typing import Literal

from districtsim.scenarios.schema.fields import ClassName, Section


class Auction(Section):
    """A sealed-bid double auction among a community's members, in each step."""

    clearing: ClassName = "uniform"
    """The clearing rule: "uniform", "pay_as_bid", or a `ClearingRule` as "file.py:ClassName"."""
    bidder: ClassName = "truthful"
    """How members bid: "truthful", "zero_intelligence", or a `Bidder` as "file.py:ClassName"."""
    spread_to: Literal["members", "operator"] = "members"
    """Who gets what buyers pay above what sellers earn: all members equally, or an outsider."""
    within_limits: bool = False
    """Whether members shift and curtail what the feeder cannot carry, before they trade."""
