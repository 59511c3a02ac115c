"""One planning problem, and the parts of its objective that need no power flow."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stochres.case._types import Case
from stochres.model._grid import Grid
from stochres.model._schedule import Schedule
from stochres.uncertainty._set import ScenarioSet

# Correction 2: losses cost just more than curtailment, so inventing them never pays.
LOSS_PER_CURTAIL = 1.01


@dataclass(frozen=True, eq=False)
class Problem:
    case: Case
    grid: Grid
    scenarios: ScenarioSet
    static: bool = False
    risk: float = 0.0  # the probability of the scenarios that may fail

    @property
    def periods(self) -> int:
        return self.case.periods

    @property
    def kwh(self) -> float:
        """The energy of 1 p.u. over one period."""
        return self.grid.base_kva * self.case.period_h

    @property
    def priced(self) -> bool:
        return self.case.emergency_per_kwh is not None

    @property
    def firm_and_passive(self) -> bool:
        """Every point must be operable with no cut, and no line's losses can be negative."""
        passive = all(min(line.r, line.x) >= 0 for line in self.grid.lines)
        return passive and not (self.priced or self.risk)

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
        grid = self.grid
        peak = max(1.0, float(self.factors.max())) * (1 + grid.dr_share.max())
        with_losses = 1.25 * grid.v_max / grid.v_min
        return np.array(
            [min(ln.ampacity * grid.v_max, ln.reach.most * peak * with_losses) for ln in grid.lines]
        )

    def by_zone_and_profile(self, per_bus: np.ndarray) -> np.ndarray:
        table = np.zeros((len(self.grid.kept), self.factors.shape[2]))
        np.add.at(table, (self.grid.zone, self.grid.profile), per_bus)
        return table

    @cached_property
    def zone_load(self) -> np.ndarray:
        """[zone, profile]: nominal active load."""
        return self.by_zone_and_profile(self.grid.load.real)

    @cached_property
    def zone_pv(self) -> np.ndarray:
        """[zone, profile]: PV rating."""
        table = np.zeros_like(self.zone_load)
        for unit in self.grid.pv:
            table[self.grid.zone[unit.bus], unit.profile] += unit.rating
        return table

    @cached_property
    def shed_cost(self) -> np.ndarray:
        """[period, zone]: the expected cost of the load that a dark zone misses."""
        return self.kwh * self.mean_factors @ self._zone_shed_price.T

    @cached_property
    def _zone_shed_price(self) -> np.ndarray:
        return self.by_zone_and_profile(self.grid.load.real * self.grid.shed_price)

    @cached_property
    def dark_cost(self) -> np.ndarray:
        """[period, zone]: shedding, plus PV lost in the dark as curtailment (correction 3)."""
        lost_pv = self.kwh * self.mean_factors @ self.zone_pv.T
        return self.shed_cost + self.case.curtail_per_kwh * lost_pv

    @cached_property
    def cost_of_nothing(self) -> float:
        """The shedding cost of restoring nothing: the scale for absolute tolerances."""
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
        above = np.maximum(self.grid.shed_price - self.ordinary_price, 0)
        return (
            self.kwh * self.mean_factors @ self.by_zone_and_profile(self.grid.load.real * above).T
        )

    def first_stage_cost(self, schedule: Schedule) -> float:
        return float(self.dark_cost[~schedule.served].sum())

    def cost_by_period(self, schedule: Schedule) -> np.ndarray:
        """Of the first stage."""
        return np.asarray((self.dark_cost * ~schedule.served).sum(axis=1))

    def dark_kwh(self, schedule: Schedule, by_zone: np.ndarray) -> float:
        """The expected energy of `by_zone[zone, profile]` in the dark zones."""
        return self.kwh * float((self.mean_factors @ by_zone.T)[~schedule.served].sum())

    def shed_kwh(self, schedule: Schedule) -> float:
        return self.dark_kwh(schedule, self.zone_load)

    def dark_costs(self, schedule: Schedule) -> np.ndarray:
        """By scenario: the first-stage cost at its own profiles."""
        prices = self._zone_shed_price + self.case.curtail_per_kwh * self.zone_pv
        return self.kwh * np.einsum("stk,tk->s", self.factors, ~schedule.served @ prices)

    def tolerance(self, objective: float, gap: float) -> float:
        """How far a bound may lie below `objective` when the search stops."""
        return max(gap * objective, min(gap / 10, 0.001) * self.cost_of_nothing, 1e-6)

    @cached_property
    def net_load(self) -> np.ndarray:
        """[scenario, period]: load less PV over the whole network, a first guess at stress."""
        return self.factors @ (self.zone_load - self.zone_pv)[self.grid.reachable].sum(axis=0)

    def holding_back(
        self, points: Iterable[tuple[int, int]], plan: Schedule
    ) -> set[tuple[int, int]]:
        """Those in periods where the plan leaves dark what could be served."""
        unfinished = (self.grid.reachable & ~plan.served).any(axis=1)
        return {point for point in points if unfinished[point[1]]}

    def least_draw(self, point: tuple[int, int]) -> np.ndarray:
        """By bus: the least P and the least Q that its load, shunt and PV draw together."""
        grid, factors = self.grid, self.factors[point]

        def lower(one: np.ndarray, other: np.ndarray) -> np.ndarray:
            return np.minimum(one.real, other.real) + 1j * np.minimum(one.imag, other.imag)

        demand = grid.load * factors[grid.profile]
        draw = lower(demand * (1 - grid.dr_share), demand * (1 + grid.dr_share))
        draw += lower(grid.shunt * grid.v_min**2, grid.shunt * grid.v_max**2)
        for unit in grid.pv:
            draw[unit.bus] -= unit.rating * factors[unit.profile]
        return draw

    def tightened(self, margin: float) -> "Problem":
        return replace(self, grid=self.grid.tightened(margin))
