"""Named families of constraints."""

from typing import Any, TypeAlias

import pyomo.environ as pyo

Term: TypeAlias = Any  # a number, a Pyomo variable or a linear expression


class Rows:
    """A named family of constraints on a block."""

    def __init__(self, block: pyo.Block, name: str) -> None:
        self._list = pyo.ConstraintList()
        block.add_component(name, self._list)

    def add(self, relation: Term) -> Term:
        """Returns the row, if there is one: fixed inputs can leave a relation with no variable."""
        if hasattr(relation, "is_expression_type"):
            return self._list.add(relation)
        if relation:
            return None
        block = self._list.parent_block()
        if block.component("zero") is None:
            block.zero = pyo.Var(bounds=(0, 0))
        return self._list.add(block.zero >= 1)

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
