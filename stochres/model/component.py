"""The one interface of every resource and rule, built in or the user's own."""

import math
import re
from collections.abc import Hashable, Iterable, Mapping, Set
from dataclasses import dataclass, replace
from typing import Any, ClassVar, TypeVar

from stochres.case.toml import component_keys
from stochres.case.types import Case
from stochres.plan.types import Order, Plan

T = TypeVar("T")


@dataclass(frozen=True)
class Ramp:
    """How far a power may rise and fall from one period to the next, in kW."""

    key: Hashable
    up: float = math.inf
    down: float = math.inf
    initial: float | None = None  # just before the horizon; None leaves the first period free


@dataclass(frozen=True)
class Stock:
    """Energy that ties the periods together, in kWh: low ≤ level ≤ high after each of them."""

    key: Hashable
    initial: float | Mapping[str, float] = 0.0  # one level, or one for each scenario's name
    low: float = 0.0
    high: float = math.inf
    final: float | None = None  # the least that must be left at the end
    refills: tuple[int, ...] = ()  # periods at whose start the level is `high` again
    title: str | None = None  # of its chart on the page


class Component:
    """A resource or a rule. It needs one or more of these methods; see docs/extending.md."""

    # The screen may try it with all its variables at 0. `Idling` finds the periods that allow it.
    may_idle = False
    changes_network = False  # it repairs branches, or brings its own power flow

    _built_in: ClassVar[bool] = False
    _needs_guard: ClassVar[bool] = True
    _misleads_probing = False  # on its rows, the presolve of HiGHS may cut off the optimum

    name: str  # its key in the plan, and the label of its costs and outputs
    _default_name: str | None = None

    def __init_subclass__(cls) -> None:
        if "name" not in vars(cls) and getattr(cls, "name", None) in (None, cls._default_name):
            cls.name = cls._default_name = re.sub(
                r"(?<=[a-z0-9])(?=[A-Z])", "_", cls.__name__
            ).lower()

    def black_starts(self, case: Case) -> Mapping[str, float]:
        """The buses at which it can be a master, each with its set voltage in p.u."""
        return {}

    def plan(self, first: Any) -> None:
        """Its decisions, rules and costs in the first stage, written to a `Planning`."""

    def stocks(self, case: Case) -> Iterable[Stock | Ramp]:
        return ()

    def operate(self, point: Any) -> None:
        """What it does in one period of one scenario, written to an `Operation`."""

    def tabulate(self, tables: Any) -> None:
        """Tell `Tables` what the search for plans may count on. This need not be exact."""

    def steps(self, case: Case, plan: Plan) -> Iterable[Order]:
        """What people must do to carry its decisions out."""
        return ()

    def broken_rules(self, case: Case, plan: Plan) -> Iterable[str]:
        """A check of the plan's own words, with no solver."""
        return ()

    def record(self, case: Case, plan: Plan, chosen: Set[Hashable]) -> Plan:
        """Write the keys of its decisions that are 1 into the plan."""
        if self._built_in:
            return plan  # the case says that it is there
        own = tuple(sorted(map(str, chosen)))
        return replace(plan, components={**plan.components, self.name: own})

    def decisions_in(self, case: Case, plan: Plan) -> Set[Hashable]:
        """The reverse of `record`."""
        return set(plan.components.get(self.name, ()))

    def read_keys(self, case: Case, kind: type[T]) -> T:
        """Its own table `[component.NAME]` of the case file, as the dataclass `kind`."""
        return component_keys(case, self.name, kind)

    def left_out_rules(self, chosen: Set[Hashable]) -> Iterable[str]:
        """Those that its decisions break, among the rules that it leaves out of a relaxed model."""
        return ()

    def decision_count(self) -> int:
        """About how many it makes, if they can be very many."""
        return 0

    def _overrides(self, method: str) -> bool:
        return getattr(getattr(self, method), "__func__", None) is not getattr(Component, method)

    def _key(self, key: Hashable) -> tuple[str, Hashable]:
        """A plan's file holds keys as text, unless the component writes them itself."""
        return self.name, key if self._built_in or self._overrides("record") else str(key)


class BuiltIn(Component):
    """The case says that it is there, so no plan records its name. Its terms are not checked."""

    _built_in, _needs_guard = True, False
