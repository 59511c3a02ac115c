"""A user's component behind a wrapper that checks each answer, and names the line of a fault."""

import math
from collections.abc import Hashable, Iterable, Mapping, Set
from typing import Any

from stochres.base.errors import InputError
from stochres.case.types import Case
from stochres.model.component import Component, Ramp, Stock
from stochres.model.guard import blaming
from stochres.model.hooks import check_hooks
from stochres.model.operation import Operation, Unit
from stochres.model.planning import Planning
from stochres.model.tables import Tables
from stochres.plan.types import Order, Plan


def guarded(component: Component) -> Component:
    return Guarded(component) if component._needs_guard else component


class Guarded(Component):
    _needs_guard = False

    def __init__(self, own: Component) -> None:
        self._own, self.name, self.may_idle = own, own.name, own.may_idle
        if not (isinstance(own.name, str) and own.name):
            raise InputError(f"component {type(own).__name__}: `name` must be some text")
        check_hooks(own)

    def black_starts(self, case: Case) -> Mapping[str, float]:
        with self.asking("black_starts"):
            found = self._own.black_starts(case)
            if not isinstance(found, Mapping) or not all(0 < v < 2 for v in found.values()):
                raise InputError("`black_starts` must map each bus to its set voltage in p.u.")
            for bus in found.keys() - case.bus_by_name.keys():
                raise InputError(f"the case has no bus {bus!r}")
            return found

    def plan(self, first: Planning) -> None:
        self._write("plan", first)

    def stocks(self, case: Case) -> Iterable[Stock | Ramp]:
        stocks = self._listed("stocks", Stock, case, also=Ramp)
        with self.asking("stocks"):
            for count, stock in enumerate(stocks):
                _check_stock(stock, stocks[:count])
        return stocks

    def operate(self, point: Operation) -> None:
        self._write("operate", point)

    def tabulate(self, tables: Tables) -> None:
        with self.asking("tabulate"):
            self._own.tabulate(tables)

    def steps(self, case: Case, plan: Plan) -> Iterable[Order]:
        return self._listed("steps", Order, case, plan)

    def broken_rules(self, case: Case, plan: Plan) -> Iterable[str]:
        return self._listed("broken_rules", str, case, plan)

    def record(self, case: Case, plan: Plan, chosen: Set[Hashable]) -> Plan:
        with self.asking("record"):
            if not isinstance(plan := self._own.record(case, plan, chosen), Plan):
                raise InputError("`record` must return the plan")
        # Whatever it wrote, `check` must learn that the plan needs this component.
        return plan if self.name in plan.components else super().record(case, plan, set())

    def decisions_in(self, case: Case, plan: Plan) -> Set[Hashable]:
        return set(self._listed("decisions_in", Hashable, case, plan))

    def left_out_rules(self, chosen: Set[Hashable]) -> Iterable[str]:
        return self._listed("left_out_rules", str, chosen)

    def decision_count(self) -> int:
        with self.asking("decision_count"):
            return int(self._own.decision_count())

    def _overrides(self, method: str) -> bool:
        return self._own._overrides(method)

    def asking(self, method: str) -> Any:
        return blaming(self._own, method)

    def _write(self, method: str, view: Planning | Operation) -> None:
        with self.asking(method):
            if not _is_nothing(getattr(self._own, method)(view)):
                raise InputError(
                    f"what `{method}` yields or returns is not used; hand each row to `require` "
                    "and each cost to `pay`, with no `yield` or `return`"
                )
        view._linear.is_open = False

    def _listed(self, method: str, kind: Any, *arguments: Any, also: Any = ()) -> list[Any]:
        with self.asking(method):
            found = getattr(self._own, method)(*arguments)
            if isinstance(found, Iterable) and not isinstance(found, str):
                found = list(found)
                if all(isinstance(each, (kind, also)) for each in found):
                    return found
            raise InputError(f"`{method}` must return a list of {kind.__name__}, or yield them")


def _is_nothing(returned: object) -> bool:
    """Also what a call of `require` or `unit`, or a list of such calls, leaves."""
    if isinstance(returned, list | tuple):
        return all(map(_is_nothing, returned))
    return returned is None or isinstance(returned, Unit)


def _check_stock(stock: Stock | Ramp, earlier: list[Stock | Ramp]) -> None:
    if any(stock.key == other.key for other in earlier):
        raise InputError(f"stock {stock.key!r} is listed twice")
    if isinstance(stock, Ramp):
        if not (stock.up >= 0 and stock.down >= 0 and math.isfinite(stock.initial or 0)):
            raise InputError(f"ramp {stock.key!r} needs `up` and `down` of 0 or more")
        return
    initial = stock.initial.values() if isinstance(stock.initial, Mapping) else [stock.initial]
    if not (all(map(math.isfinite, [*initial, stock.final or 0])) and stock.low <= stock.high):
        raise InputError(f"stock {stock.key!r} needs finite levels, and `low` at most `high`")
