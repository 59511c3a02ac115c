"""What a job must bring: its yes-or-no variables, the case that they give, and its moves."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from stochres.case.types import Case
from stochres.model.component import Component
from stochres.model.first_stage import FirstStage
from stochres.model.problem import Problem, Settings
from stochres.model.rows import Term
from stochres.plan.types import Plan
from stochres.uncertainty.damage import Storm
from stochres.uncertainty.set import ScenarioSet

Choice = frozenset[int]  # the variables that are 1
Cost = Callable[[Choice], float]
Rule = tuple[dict[int, float], float, float]  # factors by variable, and the least and most sum


class Region(NamedTuple):
    """All the choices that have these variables at 1 and at 0."""

    ones: frozenset[int] = frozenset()
    zeros: frozenset[int] = frozenset()

    def holds(self, choice: Choice) -> bool:
        return self.ones <= choice and self.zeros.isdisjoint(choice)


class Space(ABC):
    noun: str  # for a choice, in messages
    variable: str  # the name of the variables in a Pyomo model
    rule_name: str  # of the simple rule that a planner would follow
    baseline_name: str
    proves_regions = True  # else they are too loose to be worth more than their first bound
    is_main = True  # else it is a what-if, whose results say nothing of the choices

    def __init__(
        self, case: Case, names: Sequence[Hashable], baseline: Choice, prices: np.ndarray
    ) -> None:
        """`names` are the variables', in the user's words. `prices` add to the objective."""
        self.case, self.names, self.baseline, self.prices = case, names, baseline, prices
        self.label = ""  # tells the spaces of one job apart

    @abstractmethod
    def storm_key(self, storm: Storm) -> str:
        """Storms with the same one share their results."""

    @abstractmethod
    def seen_by(self, storm: Storm) -> frozenset[int]:
        """The variables on which this storm's cost can depend."""

    @abstractmethod
    def case_of(self, region: Region, storm: Storm) -> Case:
        """Unless the region is whole, a relaxation of the cases of all its choices."""

    @abstractmethod
    def key(self, region: Region, storm: Storm) -> str:
        """It differs wherever that case does."""

    @abstractmethod
    def is_whole(self, region: Region, storm: Storm) -> bool:
        """Whether all its choices are the same to this storm."""

    @abstractmethod
    def split(self, region: Region, storm: Storm, towards: Choice, cost: Cost) -> list[Region]:
        """Smaller regions that cover it. The one that holds `towards` should cost more."""

    @abstractmethod
    def rules(self) -> Iterable[Rule]:
        """All that a choice must keep."""

    @abstractmethod
    def cheapest(self, prices: np.ndarray, region: Region) -> tuple[float, Choice]:
        """A bound on the price of the region's choices, and a cheap one if it has any."""

    @abstractmethod
    def moves(self, choice: Choice, cost: Cost) -> Iterable[Choice]:
        """Choices nearby. Where there are many, those that promise most."""

    @abstractmethod
    def prior(self, storm: Storm, choice: Choice, plan: Plan | None, cost: float) -> Cost:
        """A rough cost of any choice, given the plan and the cost of one."""

    @abstractmethod
    def effort(self, choice: Choice) -> float:
        """Among choices that cost the same, the least wins."""

    @abstractmethod
    def text(self, choice: Choice) -> str:
        """For a checkpoint."""

    @abstractmethod
    def named(self, text: str) -> Choice | None:
        """The reverse, if that is a choice here."""

    @abstractmethod
    def free_problem(
        self, storm: Storm, scenarios: ScenarioSet, settings: Settings, own: Sequence[Component]
    ) -> Problem:
        """One that `links` turns into a relaxation of the storm under any choice."""

    @abstractmethod
    def links(self, first: FirstStage, variables: Sequence[Term]) -> Iterator[Term]:
        """The rows between that problem's model and the variables."""

    def adapted(self, plan: Plan, case: Case) -> Plan:
        """A plan for another choice, as a start for this case."""
        return plan

    def whole(self, choice: Choice, storm: Storm) -> Region:
        seen = self.seen_by(storm)
        return Region(choice & seen, seen - choice)

    def votes(self, choices: Sequence[Choice]) -> np.ndarray:
        """[choice, variable]: 1 or 0."""
        table = np.zeros((len(choices), len(self.names)))
        for row, choice in zip(table, choices, strict=True):
            row[list(choice)] = 1
        return table

    def price(self, choice: Choice) -> float:
        return float(self.prices[list(choice)].sum())

    def allows(self, choice: Choice) -> bool:
        sums = ((sum(own.get(j, 0) for j in choice), low, high) for own, low, high in self.rules())
        return all(low - 1e-9 * abs(low) <= x <= high + 1e-9 * abs(high) for x, low, high in sums)

    def descend(self, start: Choice, cost: Cost) -> Choice:
        """Take the best move, while that lowers the cost."""
        best, lowest = start, cost(start)
        while True:
            near = min(self.moves(best, cost), key=cost, default=best)
            if not (value := cost(near)) < lowest - 1e-9 * abs(value):
                return best
            best, lowest = near, value
