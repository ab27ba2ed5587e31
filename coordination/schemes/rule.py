"""No coordination: each store follows its holder's strategy."""

from districtsim.agents.planning.schedule import SchemeTraits
from districtsim.coordination.schemes.scheme import TertiaryScheme


class RuleBased(TertiaryScheme):
    """It makes no plan. The strategies are in `agents.strategies`."""

    traits = SchemeTraits(plans=False, in_shards=True)
    title, phrase = "Simple rule", "a simple rule"
    description = "Each battery follows a fixed rule, with no plan."
