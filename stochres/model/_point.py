"""One operating point (a scenario in a period) while its equations are being written."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeAlias

import pyomo.environ as pyo

from stochres.model._grid import Grid
from stochres.model._problem import Problem

Term: TypeAlias = Any  # a number, a Pyomo variable or a linear expression


class Inputs(Protocol):
    """What a point takes from the first stage and from its scenario."""

    def served(self, zone: int) -> Term: ...

    def live(self, line: int) -> Term: ...

    def master(self, source: int) -> Term: ...

    def units(self, bus: int) -> Term:
        """The MEG units that have arrived at a site."""

    def level(self, zone: int, profile: int) -> Term:
        """A profile's factor where the zone is served, and 0 where it is dark."""


@dataclass
class Point:
    problem: Problem
    block: pyo.Block
    inputs: Inputs
    # Net injections by bus, which the power flow balances.
    p: dict[int, list[Term]] = field(default_factory=lambda: defaultdict(list))
    q: dict[int, list[Term]] = field(default_factory=lambda: defaultdict(list))
    # Power that the objective prices.
    curtailed: Term = 0.0
    losses: Term = 0.0
    emergency: Term = 0.0
    # By bus: a quantity whose sum over the horizon may not be negative.
    carried: dict[int, Term] = field(default_factory=dict)

    @property
    def grid(self) -> Grid:
        return self.problem.grid

    def served(self, bus: int) -> Term:
        return self.inputs.served(int(self.grid.zone[bus]))

    def level(self, bus: int, profile: int) -> Term:
        return self.inputs.level(int(self.grid.zone[bus]), int(profile))


class Rows:
    """A named family of constraints on a block."""

    def __init__(self, block: pyo.Block, name: str) -> None:
        self._list = pyo.ConstraintList()
        block.add_component(name, self._list)

    def add(self, relation: Term) -> None:
        # Fixed inputs can leave a relation with no variable in it.
        if relation is not True:
            self._list.add(relation)

    def between(self, low: Term, variable: Term, high: Term) -> None:
        """Numbers become bounds on the variable, which cost the solver nothing."""
        if isinstance(low, int | float):
            variable.setlb(low)
        else:
            self.add(variable >= low)
        if isinstance(high, int | float):
            variable.setub(high)
        else:
            self.add(variable <= high)
