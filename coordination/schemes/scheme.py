"""The scheme contract: how each period's problem becomes a plan."""

from abc import ABC, abstractmethod
from typing import ClassVar, Protocol

from districtsim.agents.context import Inputs
from districtsim.agents.planning.problem import Problem
from districtsim.agents.planning.schedule import Agreement, SchemeTraits
from districtsim.coordination.admm.couplings import Coupling
from districtsim.coordination.admm.grid_constraints import GridConstraints
from districtsim.coordination.admm.rounds import Accept
from districtsim.coordination.admm.warm_start import WarmStart
from districtsim.grid.site import Site
from districtsim.scenarios.build.district import District
from districtsim.scenarios.schema.settings import Coordination


class Admm(Protocol):
    """A solver by ADMM: through a coordinator, or between neighbours under `[communication]`."""

    def __call__(
        self,
        problem: Problem,
        couplings: list[Coupling],
        rows: GridConstraints | None,
        max_rounds: int,
        *,
        accept: Accept | None = None,
        memory: WarmStart | None = None,
    ) -> Agreement:
        """The plan that minimises the accounts' and the couplings' costs, within any `rows`."""


class TertiaryScheme(ABC):
    """One instance serves a whole run. Pages name it by `title`, and in a sentence by `phrase`."""

    traits: ClassVar[SchemeTraits]
    title: ClassVar[str]
    phrase: ClassVar[str]
    description: ClassVar[str]
    district: District
    site: Site
    """A run sets these two before the first plan."""

    @classmethod  # noqa: B027
    def check(cls, inputs: Inputs) -> None:
        """Refuse a scenario that it cannot serve."""

    def __init__(self, settings: Coordination) -> None:
        self.settings = settings


class PlanningScheme(TertiaryScheme):
    """A scheme that plans on a receding horizon, as model predictive control."""

    @abstractmethod
    def plan(self, problem: Problem, rows: GridConstraints, admm: Admm) -> Agreement:
        """The plan for the agents in `problem`, who may be only one group of the district.

        `rows` has none yet; a scheme that holds limits revises it.
        """

    def verify(self, problem: Problem, rows: GridConstraints, agreement: Agreement) -> Agreement:
        """The whole district's agreement, with whatever the scheme can prove of it."""
        return agreement
