"""A user's component behind a wrapper that checks each answer, and names the line of a fault."""

import inspect
from collections.abc import Hashable, Iterable, Mapping, Set
from difflib import get_close_matches
from typing import Any

from stochres._base.errors import InputError
from stochres.case._types import Case
from stochres.model._component import Component, Stock
from stochres.model._guard import blaming, definition_of
from stochres.plan._types import Order, Plan

_METHODS = [n for n, member in vars(Component).items() if callable(member) and n[0] != "_"]


def guarded(component: Component) -> Component:
    return component if type(component).__module__.startswith("stochres.") else Guarded(component)


class Guarded(Component):
    def __init__(self, own: Component) -> None:
        self._own, self.name = own, own.name
        self.may_idle, self.idle_without_signals = own.may_idle, own.idle_without_signals
        if not (isinstance(own.name, str) and own.name):
            raise InputError(f"component {type(own).__name__}: `name` must be some text")
        unused = [method for method in _METHODS if not own._overrides(method)]
        for name, _ in inspect.getmembers(type(own), inspect.isfunction):
            if name not in _METHODS and (meant := get_close_matches(name, unused, 1, 0.88)):
                with blaming(own, definition_of(own, name)):
                    raise InputError(f"`{name}` would never be called; name it `{meant[0]}`")
        for name in sorted(set(_METHODS) - set(unused)):
            self._check_signature(name)

    def black_starts(self, case: Case) -> Mapping[str, float]:
        with self._asking("black_starts"):
            found = self._own.black_starts(case)
            if not isinstance(found, Mapping) or not all(0 < v < 2 for v in found.values()):
                raise InputError("`black_starts` must map each bus to its set voltage in p.u.")
            for bus in found.keys() - case.bus_by_name.keys():
                raise InputError(f"the case has no bus {bus!r}")
            return found

    def plan(self, first: Any) -> None:
        with self._asking("plan"):
            self._own.plan(first)

    def stocks(self, case: Case) -> Iterable[Stock]:
        return self._listed("stocks", Stock, case)

    def operate(self, point: Any) -> None:
        with self._asking("operate"):
            self._own.operate(point)

    def steps(self, case: Case, plan: Plan) -> Iterable[Order]:
        return self._listed("steps", Order, case, plan)

    def broken_rules(self, case: Case, plan: Plan) -> Iterable[str]:
        return self._listed("broken_rules", str, case, plan)

    def record(self, case: Case, plan: Plan, chosen: Set[Hashable]) -> Plan:
        with self._asking("record"):
            if not isinstance(plan := self._own.record(case, plan, chosen), Plan):
                raise InputError("`record` must return the plan")
        # Whatever it wrote, `check` must learn that the plan needs this component.
        return plan if self.name in plan.components else super().record(case, plan, set())

    def decisions_in(self, case: Case, plan: Plan) -> Set[Hashable]:
        return set(self._listed("decisions_in", Hashable, case, plan))

    def _overrides(self, method: str) -> bool:
        return self._own._overrides(method)

    def _asking(self, method: str) -> Any:
        return blaming(self._own, definition_of(self._own, method))

    def _listed(self, method: str, kind: Any, *arguments: Any) -> list[Any]:
        with self._asking(method):
            found = getattr(self._own, method)(*arguments)
            if isinstance(found, Iterable) and not isinstance(found, str):
                found = list(found)
                if all(isinstance(each, kind) for each in found):
                    return found
            raise InputError(f"`{method}` must return a list of {kind.__name__}, or yield them")

    def _check_signature(self, method: str) -> None:
        wanted = list(inspect.signature(getattr(Component, method)).parameters)
        with self._asking(method):
            try:
                inspect.signature(getattr(self._own, method)).bind(*wanted[1:])
            except (TypeError, ValueError):
                raise InputError(f"`{method}` takes ({', '.join(wanted)})") from None
