"""The states between a plan's steps, in the AC power flow."""

from collections.abc import Iterable, Sequence, Set
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from stochres.evaluate.ac_check import AcCheck, excess
from stochres.evaluate.evaluation import Evaluation, closest
from stochres.evaluate.fixed_plan import FixedPlan
from stochres.evaluate.levers import NOISE, Levers
from stochres.evaluate.mending import tangent_cut
from stochres.model.schedule import Topology
from stochres.network.forest import Forest
from stochres.plan.running import ordered_buses
from stochres.plan.types import EarlyDraw, Order, Plan
from stochres.plan.watch import Island

_ROUNDS, _OVERSHOOT = 10, 1.2
_SUN = (0.0, 0.5, 1.0, 2.0)  # weights of PV against load, by which the hardest points are chosen
_MANY_BUSES = 1_000  # by phase, each further topology then takes half a second
_NO_LIMIT = 1e-6  # kWh


class Interim:
    """The `Limits` of an evaluated plan."""

    def __init__(
        self,
        trial: FixedPlan,
        evaluation: Evaluation,
        plan: Plan,
        orders: Iterable[Order] | None = None,
    ) -> None:
        """With `orders`, only the units that they run are on line."""
        self._trial, self._evaluation, self._plan = trial, evaluation, plan
        self._ordered = None if orders is None else ordered_buses(trial.bench.problem.case, orders)
        self._problem, self._layout = trial.bench.problem, trial.bench.layout
        self._levers = Levers(trial, evaluation)
        self._scenarios = np.setdiff1d(np.arange(len(evaluation.cost)), evaluation.failed)
        self._verdicts = evaluation.between_steps
        self._helpers: dict[int, frozenset[str]] = {}
        self._booked: dict[tuple[int, int], float] = {}  # kWh, by stock and period

    def beyond(self, island: Island) -> str | None:
        if island not in self._verdicts:
            self._verdicts[island] = self._trouble(island, is_alone=False)
        return self._verdicts[island]

    def needs_units(self, island: Island) -> bool:
        """Whether a state fails with only its PV, and the most that the plan adds to its load."""
        return self._trouble(island, is_alone=True) is not None

    def helpers(self, period: int) -> Set[str]:
        if period not in self._helpers:
            layout, names = self._layout, self._problem.grid.names
            ends = (self._evaluation.low[:, period], self._evaluation.high[:, period])
            size = np.abs([end[rows] for end in ends for rows in (layout.p, layout.q)]).max(axis=0)
            found = {*self._plan.masters_in(period), *(self._plan.periods[period].running or ())}
            for unit, gives in zip(layout.units, size > NOISE, strict=True):
                is_on = not self._ordered or names[unit.bus] in self._ordered[period]
                if (
                    gives
                    and unit.listed
                    and unit.kind != "substation"
                    and (is_on or unit.kind == "pv")
                ):
                    found.add(names[unit.bus])
            self._helpers[period] = frozenset(found)
        return self._helpers[period]

    def can_rise(self, buses: Set[str]) -> bool:
        case = self._problem.case
        if case.phases is not None:
            return len(case.buses) <= _MANY_BUSES
        return not self._lifting.isdisjoint(buses)

    def spares(self, buses: Set[str], period: int, hours: float) -> bool:
        """By the most that any scenario takes in that period, and the least that any leaves."""
        problem, layout, result = self._problem, self._layout, self._evaluation
        if self._on_stocks.isdisjoint(buses & (self.helpers(period) | self.helpers(period - 1))):
            return True
        load = problem.factors[:, period - 1 : period + 1] @ problem.zone_load.sum(axis=0)
        heavier = max(load[:, 0].max() / max(load[:, 1].max(), NOISE), 1.0)
        most = -result.low[layout.stored][:, period] * heavier
        more = np.maximum(most + np.minimum(result.low[layout.stored][:, period - 1], 0), 0)
        more *= problem.stocks.size * hours / problem.case.period_h
        booked = dict(self._booked)
        for row, account in enumerate(problem.stocks.accounts):
            if more[row] > _NO_LIMIT and not (account.room or account.ramp):
                stock, booked[row, period] = (
                    account.stock,
                    max(booked.get((row, period), 0), more[row]),
                )
                stop = min([problem.periods, *(t for t in stock.refills if t >= period)])
                left = result.levels[1][row, period - 1 : stop].min() - stock.low
                if stop == problem.periods:
                    left = min(left, result.levels[1][row, -1] - (stock.final or 0.0))
                if sum(kwh for (own, _), kwh in booked.items() if own == row) > left:
                    return False
        self._booked = booked
        return True

    @property
    def early_draws(self) -> tuple[EarlyDraw, ...]:
        accounts = self._problem.stocks.accounts
        return tuple(
            EarlyDraw(
                period=t,
                component=accounts[row].owner,
                stock=str(accounts[row].stock.key),
                kwh=round(float(kwh), 3),
            )
            for (row, t), kwh in self._booked.items()
        )

    def _trouble(self, island: Island, *, is_alone: bool) -> str | None:
        problem, grid, levers, period = (
            self._problem,
            self._problem.grid,
            self._levers,
            island.period,
        )
        buses = np.array([grid.index[bus] for bus in island.buses])
        topology = Topology(
            served=tuple(np.isin(np.arange(len(grid.kept)), grid.zone[buses]).tolist()),
            live=frozenset(
                grid.positions.line[[grid.positions.index[n] for n in island.switches]].tolist()
            )
            - {-1},
            masters=frozenset(grid.index[bus] for bus in island.references) - set(grid.substations),
        )
        check = self._trial.bench.ac_check([topology])
        online = {grid.index[bus]: t for bus, t in island.online}
        is_radial = len(island.switches) < sum(topology.served) and len(island.references) == 1
        forest = Forest(grid, topology) if is_radial else None
        for scenario in self._hardest(topology, period):
            factors = problem.factors[scenario, period]
            values, moves = levers.loads(factors, period, online), [*levers.of_pv(factors, online)]
            if is_alone:
                values += levers.stress(period)
            else:
                moves += [*levers.of_units(online), *levers.of_loads(factors, period)]
            if limit := self._dispatch(check, forest, values, moves):
                return f"scenario {problem.scenarios.names[scenario]}: {limit}"
        return None

    def _dispatch(
        self, check: AcCheck, forest: Forest | None, base: np.ndarray, levers: Sequence[np.ndarray]
    ) -> str | None:
        """Move the levers along the limits' tangents until the power flow holds."""
        case, values = self._problem.case, base + sum(lever[:, 0] for lever in levers)
        if check.broken(values, 0) == [] or (levers and check.broken(base, 0) == []):
            return None
        if not levers or forest is None:
            return check.explain(values, 0)
        columns = np.hstack(levers)
        rows = list(sparse.block_diag([np.ones((1, each.shape[1])) for each in levers]).toarray())
        limits, staying = (
            [1.0] * len(rows),
            np.concatenate([np.eye(1, v.shape[1])[0] for v in levers]),
        )
        for _ in range(_ROUNDS):
            if (nearest := check.nearest(values, 0)) is None:
                break
            for limit in closest(nearest):
                share = _OVERSHOOT if excess(case, limit) > 0 else 1.0
                weights, most = tangent_cut(self._layout, forest, limit, values, share)
                rows.append(weights @ columns)
                limits.append(most - weights @ base)
            # The cuts are soft, as tangents far from the answer may leave none.
            slack = -(np.arange(len(rows)) >= len(levers))[:, None].astype(float)
            result = linprog([*-staying, 1e4], np.hstack([rows, slack]), limits)
            moved = base + columns @ result.x[:-1] if result.success else values
            if np.allclose(moved, values, rtol=0, atol=1e-7):
                break
            if check.broken(values := moved, 0) == []:
                return None
        return check.explain(values, 0)

    def _hardest(self, topology: Topology, period: int) -> list[int]:
        """The extremes of the island's load against its PV, and the peak of each profile."""
        problem, served = self._problem, np.array(topology.served)
        load, sun = problem.zone_load[served].sum(axis=0), problem.zone_supply[served].sum(axis=0)
        mixes = [*(load - weight * sun for weight in _SUN), *np.diag(load)[load > 0], -load]
        factors = problem.factors[self._scenarios, period]
        return list(
            dict.fromkeys(self._scenarios[(factors @ np.transpose(mixes)).argmax(axis=0)].tolist())
        )

    @cached_property
    def _lifting(self) -> frozenset[str]:
        case = self._problem.case
        return frozenset(
            [
                *(bus.name for bus in case.buses if bus.capacitor_kvar > 0 or bus.q_kvar < 0),
                *(b.end for b in case.branches if b.tap != 1 or b.x_ohm < 0),
            ]
        )

    @cached_property
    def _on_stocks(self) -> frozenset[str]:
        """The buses whose units may draw on a stock."""
        case, names = self._problem.case, self._problem.grid.names
        kinds = {account.owner for account in self._problem.stocks.accounts} - {"fleets"}
        limited = (f for f in case.all_fleets if f.fuel_kwh is not None or f.kwh is not None)
        return frozenset(
            [
                *(names[unit.bus] for unit in self._layout.units if unit.kind in kinds),
                *(unit.bus for unit in case.generators if unit.fuel_kwh is not None),
                *(site for fleet in limited for site in fleet.sites),
            ]
        )
