"""What a component sees of the first stage: the user's names, and a topology for each period."""

import math
from collections.abc import Hashable, Sequence
from functools import cached_property

import pyomo.environ as pyo
from pyomo.core.expr import identify_variables

from stochres.base.errors import InputError
from stochres.case.types import Case
from stochres.model.component import Component
from stochres.model.decisions import Decisions
from stochres.model.guard import Terms, bus_index
from stochres.model.rows import Rows, Term


class Planning:
    def __init__(self, first: Decisions, component: Component) -> None:
        self._first, self._owner, self._grid = first, component.name, first.problem.grid
        self._key, self._linear = component._key, Terms(component, first.model)
        self.case: Case = first.problem.case
        self.options = first.problem.settings
        self.periods = range(self.case.periods)
        self.switches = self._grid.positions.names  # those that can move
        self.relaxed = first.relaxed  # the model serves only as a bound
        if not (first.has_topology or component._overrides("left_out_rules")):
            self.relaxed = False  # the gate reads all its rows
        # If not None, its other decisions are 0, and it may leave them out.
        self.only = None if first.only is None else first.only.decided(component.name)
        self._helpers: set[int] = set()

    def served(self, bus: str, period: int) -> Term:
        return self._first.served(int(self._grid.zone[self._bus(bus)]), self._period(period))

    def master(self, bus: str, period: int) -> Term:
        index = self._bus(bus)
        return self._first.master(index, self._period(period)) if index in self._grid.masters else 0

    def live(self, branch: str, period: int) -> Term:
        """Whether a switch is closed between served buses."""
        switch = self._switch(branch)
        line = -1 if switch is None else int(self._grid.positions.line[switch])
        return 0 if line < 0 else self._first.live(line, self._period(period))

    def closed(self, branch: str, period: int) -> Term:
        """A switch's position, in the dark too. Period -1 is the state before the first step."""
        if (switch := self._switch(branch)) is None:
            return 0
        return self._first.closed(switch, period if period == -1 else self._period(period))

    def operated(self, branch: str, period: int) -> Term:
        """Whether a switch is opened or closed when this period starts."""
        switch = self._switch(branch)
        return 0 if switch is None else self._first.operated(switch, self._period(period))

    def keep_open(self, branch: str, period: int, unless: Term = 0) -> None:
        if (switch := self._switch(branch)) is not None:
            self._first.kept_open.append((switch, self._period(period), self._linear(unless)))

    def decision(self, key: Hashable) -> Term:
        """A yes-or-no decision of this component. The same key gives the same variable."""
        return self._first.decision(self._key(key))

    def size(self, key: str, low: float, high: float) -> Term:
        """A continuous decision of this component. The same key gives the same variable."""
        if not (isinstance(key, str) and -math.inf < low <= high < math.inf):
            raise InputError(f"component {self._owner}: `size` takes a name and two finite limits")
        size = self._first.size((self._owner, key), float(low), float(high))
        for relation in (size >= low, size <= high):  # a plan may have been edited by hand
            self.require(relation, f"{key} is between {low:g} and {high:g}")
        return size

    def variable(self, low: float = 0.0, high: float = math.inf) -> Term:
        """A continuous helper. It is no part of the plan, so `operate` cannot read it."""
        variable = self._variables.add()
        variable.bounds = low, high
        self._helpers.add(id(variable))
        return variable

    def define(self, term: Term) -> Term:
        """A variable that stands for a long expression."""
        if isinstance(term, int | float):
            return term
        variable = self._variables.add()
        self._rows.add(variable == self._linear(term))
        if self._has_helper(term):
            self._helpers.add(id(variable))
        return variable

    def require(self, relation: Term, rule: str | None = None) -> None:
        """`rule` says in words what a plan that breaks the relation has to keep."""
        if (row := self._rows.add(self._linear(relation))) is not None:
            self._first.rules[id(row)] = f"{self._owner}: {rule or 'one of its rules is broken'}"

    def pay(self, cost: Term) -> None:
        """Add to the plan's cost. The sum may never be negative."""
        costs = self._first.costs
        costs[self._owner] = costs.get(self._owner, 0.0) + self._linear(cost)

    def signal(self, key: Hashable, terms: Sequence[Term]) -> None:
        """A term for each period, which `operate` may read."""
        terms = self._first.signals[self._key(key)] = self._series(f"signal {key!r}", terms)
        if any(map(self._has_helper, terms)):
            raise InputError(
                f"component {self._owner}: signal {key!r} must be made of decisions and the "
                "topology alone"
            )

    def can_lead(self, bus: str, terms: Sequence[Term]) -> None:
        """Its black start at this bus works only in the periods whose term is 1 or more."""
        self._first.ability[self._owner, self._bus(bus)] = self._series("`can_lead`", terms)

    def _series(self, what: str, terms: Sequence[Term]) -> list[Term]:
        terms = [self._linear(term) for term in terms]
        if len(terms) != len(self.periods):
            raise InputError(f"component {self._owner}: {what} needs one term for each period")
        return terms

    def _has_helper(self, term: Term) -> bool:
        if not self._helpers or isinstance(term, int | float):
            return False
        return any(id(variable) in self._helpers for variable in identify_variables(term))

    def _bus(self, name: str) -> int:
        return bus_index(self._grid, self._owner, name)

    def _period(self, period: int) -> int:
        if period not in self.periods:
            raise InputError(f"component {self._owner}: the case has no period {period!r}")
        return period

    def _switch(self, name: str) -> int | None:
        """None for one that a fault keeps open."""
        if (switch := self._grid.positions.index.get(name)) is None and name not in self._locked:
            raise InputError(f"component {self._owner}: the case has no switch {name!r}")
        return switch

    @cached_property
    def _locked(self) -> set[str]:
        return {branch.name for branch in self.case.branches if branch.switchable}

    @cached_property
    def _variables(self) -> pyo.VarList:
        self._first.model.add_component(f"{self._owner} variable", variables := pyo.VarList())
        return variables

    @cached_property
    def _rows(self) -> Rows:
        return Rows(self._first.model, f"{self._owner} rule")
