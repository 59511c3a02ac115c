"""One planning problem, and the parts of its objective that need no power flow."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from stochres.case.types import Case
from stochres.model.component import Component
from stochres.model.grid import Grid
from stochres.model.schedule import Schedule
from stochres.model.stocks import Stocks
from stochres.uncertainty.set import ScenarioSet

# Correction 2: losses cost just more than curtailment, so inventing them never pays.
LOSS_PER_CURTAIL = 1.01
# Beyond the paper's problem, and no component's: these allow plans that it does not.
FREE_MASTERS, DARK_AGAIN = RELAXING = "free masters", "buses that may go dark again"
MOST_DECISIONS = 200_000
_LEAST_FLOW_LIMIT = 1e-3  # p.u.; a smaller one on a binary is within the solver's tolerances


class PowerFlow(Protocol):
    """See `Physics`."""

    name: str

    def define(self, point: Any) -> None: ...

    def reader(self, point: Any, compiled: Any) -> Any: ...


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options that define a problem, and which shortcuts it may take."""

    static: bool = False
    dr: bool = True
    meg_units: int | None = None
    risk: float = 0.0  # the probability of the scenarios that may fail
    cvar: float | None = None
    cvar_weight: float = 0.5
    fast_paths: bool = True


@dataclass(frozen=True, eq=False)
class Floor:
    """A floor under a point's recourse cost: the sum of a term for each served zone, or else 0."""

    per_factor: np.ndarray  # [zone, profile]
    fixed: np.ndarray

    def by_zone(self, factors: np.ndarray) -> np.ndarray:
        return self.per_factor @ factors + self.fixed

    def at(self, factors: np.ndarray, served: np.ndarray) -> np.ndarray:
        """For each row of `factors`, and one period's served zones."""
        return np.maximum(factors @ (served @ self.per_factor) + served @ self.fixed, 0)


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    case: Case
    grid: Grid
    scenarios: ScenarioSet
    settings: Settings
    components: tuple[Component, ...]
    stocks: Stocks
    physics: PowerFlow
    floor: Floor
    # [zone, profile]: power that comes with the weather, and counts as curtailed in the dark.
    zone_supply: np.ndarray
    load_headroom: float  # the most that a load may draw, over its demand
    # What it has beyond the paper's problem, by name: true if that changes a point's equations.
    extras: dict[str, bool] = field(default_factory=dict)
    own: tuple[Component, ...] = ()  # those of `components` that the user gave, and not the case

    @property
    def static(self) -> bool:
        return self.settings.static

    @property
    def risk(self) -> float:
        return self.settings.risk

    @property
    def general(self) -> bool:
        """Then a reduced model keeps every period, with its own topology and all its rules."""
        return bool(self.extras) or not self.settings.fast_paths

    @property
    def balances(self) -> bool:
        """Whether a reduced model gives its periods with no power flow a zone balance."""
        return self.general and not self.risk

    @property
    def periods(self) -> int:
        return self.case.periods

    @property
    def kwh(self) -> float:
        """The energy of 1 p.u. over one period."""
        return self.grid.base_kva * self.case.period_h

    @cached_property
    def priced(self) -> bool:
        """Whether some load may be cut in an emergency."""
        own = any(bus.emergency_per_kwh for bus in self.case.buses)
        return own or self.case.emergency_per_kwh is not None

    @cached_property
    def passive(self) -> bool:
        """No line's losses can be negative."""
        return all(min(line.r, line.x) >= 0 for line in self.grid.lines)

    @property
    def firm_and_passive(self) -> bool:
        return self.passive and not (self.priced or self.risk)

    @cached_property
    def factors(self) -> np.ndarray:
        """[scenario, period, profile], with a column even if no bus follows any profile."""
        factors = self.scenarios.factors
        return factors if factors.shape[2] else np.zeros((*factors.shape[:2], 1))

    @cached_property
    def mean_factors(self) -> np.ndarray:
        return np.einsum("s,stk->tk", self.scenarios.probabilities, self.factors)

    @cached_property
    def flow_limits(self) -> np.ndarray:
        """By line: an apparent power that no physical flow exceeds, for switching it off."""
        grid, peak = self.grid, max(1.0, float(self.factors.max())) * self.load_headroom
        with_losses = 1.25 * grid.v_max / grid.v_min
        limits = [
            min(x.ampacity * grid.v_max, x.reach.most * peak * with_losses) for x in grid.lines
        ]
        return np.maximum(limits, _LEAST_FLOW_LIMIT)

    def by_zone_and_profile(self, per_bus: np.ndarray) -> np.ndarray:
        table = np.zeros_like(self.zone_supply)
        np.add.at(table, (self.grid.zone, self.grid.profile), per_bus)
        return table

    @cached_property
    def zone_load(self) -> np.ndarray:
        """[zone, profile]: nominal active load."""
        return self.by_zone_and_profile(self.grid.load.real)

    @cached_property
    def _zone_shed_price(self) -> np.ndarray:
        return self.kwh * self.by_zone_and_profile(self.grid.load.real * self.grid.shed_price)

    @cached_property
    def dark_price(self) -> np.ndarray:
        """[zone, profile]: shedding, plus supply lost in the dark as curtailment (correction 3)."""
        return self._zone_shed_price + self.kwh * self.case.curtail_per_kwh * self.zone_supply

    @cached_property
    def shed_cost(self) -> np.ndarray:
        """[period, zone]: the expected cost of the load that a dark zone misses."""
        return self.mean_factors @ self._zone_shed_price.T

    @cached_property
    def dark_cost(self) -> np.ndarray:
        """[period, zone]: the expected cost of a dark zone."""
        return self.mean_factors @ self.dark_price.T

    @cached_property
    def cost_of_nothing(self) -> float:
        """The shedding cost of restoring nothing."""
        return float(self.shed_cost[:, ~self.grid.kept].sum())

    @cached_property
    def ordinary_price(self) -> float:
        """The lower quartile of the shedding prices that are at stake."""
        grid = self.grid
        prices = np.where(grid.load.real > 0, grid.shed_price, 0)
        at_stake = prices[(grid.reachable & ~grid.kept)[grid.zone] & (prices > 0)]
        prices = at_stake if len(at_stake) else prices[prices > 0]
        return float(np.quantile(prices, 0.25, method="lower")) if len(prices) else 0.0

    @cached_property
    def premium(self) -> np.ndarray:
        """[period, zone]: the part of `shed_cost` that comes from prices above the ordinary one."""
        above = self.grid.load.real * np.maximum(self.grid.shed_price - self.ordinary_price, 0)
        return self.kwh * self.mean_factors @ self.by_zone_and_profile(above).T

    @cached_property
    def ordinary_cost_of_nothing(self) -> float:
        """`cost_of_nothing`, with no kWh dearer than the ordinary price."""
        return float((self.shed_cost - self.premium)[:, ~self.grid.kept].sum())

    def first_stage_cost(self, schedule: Schedule) -> float:
        """Of the dark zones alone, so no plan's objective is lower."""
        return float(self.dark_cost[~schedule.served].sum())

    def cost_by_period(self, schedule: Schedule) -> np.ndarray:
        """Of the dark zones."""
        return np.asarray((self.dark_cost * ~schedule.served).sum(axis=1))

    def dark_kwh(self, schedule: Schedule, by_zone: np.ndarray) -> float:
        """The expected energy of `by_zone[zone, profile]` in the dark zones."""
        return self.kwh * float((self.mean_factors @ by_zone.T)[~schedule.served].sum())

    def shed_kwh(self, schedule: Schedule) -> float:
        return self.dark_kwh(schedule, self.zone_load)

    def dark_costs(self, schedule: Schedule) -> np.ndarray:
        """By scenario: the cost of the dark zones at its own profiles."""
        return np.einsum("stk,tk->s", self.factors, ~schedule.served @ self.dark_price)

    @cached_property
    def is_too_wide(self) -> bool:
        """Then no model with all its decisions is built, unless the user asks for one."""
        return sum(component.decision_count() for component in self.components) > MOST_DECISIONS

    @property
    def may_probe(self) -> bool:
        return not any(component._misleads_probing for component in self.components)

    @cached_property
    def least_cost(self) -> float:
        """A first bound: serving a zone never raises the sum of the dark cost and the floor."""
        reachable = self.grid.reachable
        floors = self.floor.at(self.factors, reachable).sum(axis=1)
        return float(self.dark_cost[:, ~reachable].sum() + self.scenarios.probabilities @ floors)

    @cached_property
    def net_load(self) -> np.ndarray:
        """[scenario, period]: load less supply over the whole network, a first guess at stress."""
        return self.factors @ (self.zone_load - self.zone_supply)[self.grid.reachable].sum(axis=0)

    def holding_back(
        self, points: Iterable[tuple[int, int]], plan: Schedule
    ) -> set[tuple[int, int]]:
        """Those in periods where the plan leaves dark what could be served."""
        unfinished = (self.grid.reachable & ~plan.served).any(axis=1)
        return {point for point in points if unfinished[point[1]]}

    def tightened(self, margin: float, *, ceiling: bool = False) -> "Problem":
        return replace(self, grid=self.grid.tightened(margin, ceiling=ceiling))
