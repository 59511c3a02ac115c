"""The paper's resources, which the fast paths know. They write their rows in per unit."""

from collections.abc import Iterable

from stochres.case.types import Case
from stochres.model.component import BuiltIn
from stochres.model.operation import Operation
from stochres.model.point import Point


class Resource(BuiltIn):
    def supply(self, case: Case) -> Iterable[tuple[str, float]]:
        """The kVA that it can give, by bus. For other components, their units tell."""
        return ()

    def operate(self, point: Operation) -> None:
        self.define(point._point)

    def define(self, point: Point) -> None:
        raise NotImplementedError
