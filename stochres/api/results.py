"""A plan's results as pandas DataFrames."""

from collections.abc import Sequence
from dataclasses import asdict, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stochres.api.inputs import scenarios_for
from stochres.base.errors import InputError
from stochres.case.types import Case
from stochres.evaluate.check import plan_rules, planned_problem
from stochres.evaluate.evaluation import Evaluation
from stochres.evaluate.evaluator import Evaluator
from stochres.evaluate.outputs import stock_levels
from stochres.model.component import Component
from stochres.plan.file import read_plan
from stochres.plan.types import TRACE, Order, Plan, Step
from stochres.report import plots
from stochres.resources.convert import to_schedule
from stochres.uncertainty.set import ScenarioSet


class Results:
    """A plan on any scenarios. Each table is made when it is first read.

    A scenario that the plan cannot operate has NaN for all that follows from the dispatch.
    """

    def __init__(
        self,
        case: Case,
        plan: Plan | str | Path,
        scenarios: ScenarioSet | None = None,
        *,
        components: Sequence[Component] = (),
    ) -> None:
        source = "plan" if isinstance(plan, Plan) else str(plan)
        plan = plan if isinstance(plan, Plan) else read_plan(Path(plan))
        problem, plan = planned_problem(
            case, plan, scenarios_for(case, scenarios), components, source
        )
        self._problem, self._plan, self._evaluator = problem, plan, Evaluator(problem, gap=0.0)
        if not (broken := plan_rules(problem, plan)):
            self._schedule = to_schedule(problem, plan)
            broken = list(self._evaluator.trial(self._schedule).reading.broken)
        if broken:
            raise InputError(f"{source}: it breaks a rule, so it has no results: {broken[0]}")

    @cached_property
    def states(self) -> pd.DataFrame:
        """By period: `served` and `master` for each bus, and `closed` for each branch."""
        case, plan = self._problem.case, self._plan
        columns = [(state, bus.name) for state in ("served", "master") for bus in case.buses]
        columns += [("closed", branch.name) for branch in case.branches]
        rows = []
        for t, period in enumerate(plan.periods):
            on = {"served": period.served, "master": plan.masters_in(t), "closed": period.closed}
            true = {(state, name) for state, names in on.items() for name in names}
            rows.append([column in true for column in columns])
        header = pd.MultiIndex.from_tuples(columns, names=["state", "name"])
        return pd.DataFrame(rows, pd.RangeIndex(case.periods, name="period"), header)

    @cached_property
    def steps(self) -> pd.DataFrame:
        """The switching sequence."""
        return _numbered(self._plan.switching, Step, "step")

    @cached_property
    def orders(self) -> pd.DataFrame:
        """All that people must do."""
        return _numbered(self._plan.orders, Order, "order")

    @cached_property
    def dispatch(self) -> pd.DataFrame:
        """By scenario, period, kind and bus: `kw` and `kvar`. Loads are negative."""
        layout, grid, values = self._evaluator.layout, self._problem.grid, self._values
        power = {
            ("load", grid.names[bus]): -grid.load[bus] * values[layout.level][bus]
            for bus in np.flatnonzero(grid.load)
        }
        for unit, p, q in zip(layout.units, values[layout.p], values[layout.q], strict=True):
            key = unit.kind, grid.names[unit.bus]
            power[key] = power.get(key, 0) + p + 1j * q
        flat = grid.base_kva * np.stack(list(power.values()), axis=2).ravel()
        points, units = self._points, pd.MultiIndex.from_tuples(list(power))
        codes = [np.repeat(each, len(units)) for each in points.codes]
        codes += [np.tile(each, len(points)) for each in units.codes]
        levels, names = [*points.levels, *units.levels], [*points.names, "kind", "bus"]
        index = pd.MultiIndex(levels, codes, names=names)
        return pd.DataFrame({"kw": flat.real, "kvar": flat.imag}, index)

    @cached_property
    def voltages(self) -> pd.DataFrame:
        """By scenario and period: each bus's voltage in the AC power flow, in p.u."""
        names, values = self._problem.grid.names, self._values
        table, operable = np.full((len(names), *values.shape[1:]), np.nan), self._operable
        if operable.any():
            check = self._evaluator.trial(self._schedule).ac_check()
            table[:, operable] = check.voltages(values[:, operable])
        columns = pd.Index(names, name="bus")
        return pd.DataFrame(table.reshape(len(names), -1).T, self._points, columns)

    @cached_property
    def flows(self) -> pd.DataFrame:
        """By scenario and period: each branch's current in the AC power flow, in amperes."""
        names, values = [branch.name for branch in self._problem.case.branches], self._values
        table, operable = np.full((len(names), *values.shape[1:]), np.nan), self._operable
        if operable.any():
            check = self._evaluator.trial(self._schedule).ac_check()
            table[:, operable] = check.currents(values[:, operable])
        columns = pd.Index(names, name="branch")
        return pd.DataFrame(table.reshape(len(names), len(self._points)).T, self._points, columns)

    @cached_property
    def trace(self) -> pd.DataFrame:
        """The best plan's cost and the bound, as the search that made the plan went on."""
        return pd.DataFrame(self._plan.run.get("trace", []), columns=list(TRACE), dtype=float)

    def plot_network(self, period: int = 0, ax: Any = None) -> Any:
        """What is served, open and faulted in one period. Each plot returns matplotlib's axes."""
        return plots.plot_network(self._problem.case, self._plan, period, ax)

    def plot_outage(self, ax: Any = None) -> Any:
        return plots.plot_outage(self._problem.case, self._plan, ax)

    def plot_convergence(self, ax: Any = None) -> Any:
        return plots.plot_convergence(self.trace, ax)

    @cached_property
    def stocks(self) -> pd.DataFrame:
        """By scenario and period: the kWh in each stock at the period's end."""
        levels = stock_levels(self._evaluator.layout, self._evaluation)
        table = np.reshape(list(levels.values()), (len(levels), len(self._points))).T
        table[~np.repeat(self._operable, self._problem.periods)] = np.nan
        columns = pd.MultiIndex.from_tuples(list(levels), names=["component", "stock"])
        return pd.DataFrame(table, self._points, columns)

    @cached_property
    def costs(self) -> pd.DataFrame:
        """By scenario: its `probability`, each term of its cost, and their `total`."""
        problem, evaluation, dark = self._problem, self._evaluation, ~self._schedule.served
        price = problem.kwh * problem.case.curtail_per_kwh
        lost_sun = price * np.einsum("stk,tk->s", problem.factors, dark @ problem.zone_supply)
        terms = {"shedding": evaluation.dark_cost - lost_sun}
        terms |= {
            n: c.sum(axis=1) for n, c in self._evaluator.layout.costs_in(self._values).items()
        }
        terms["curtailment"] += lost_sun
        for name, cost in evaluation.decision_costs.items():
            terms[name] = terms.get(name, 0.0) + cost
        columns = {"probability": evaluation.probabilities, **terms, "total": sum(terms.values())}
        return pd.DataFrame(columns, pd.Index(problem.scenarios.names, name="scenario"))

    @cached_property
    def _evaluation(self) -> Evaluation:
        return self._evaluator.evaluate(self._schedule, keep=True)

    @cached_property
    def _operable(self) -> np.ndarray:
        return ~np.isin(np.arange(len(self._problem.scenarios)), self._evaluation.failed)

    @cached_property
    def _values(self) -> np.ndarray:
        assert self._evaluation.values is not None
        return np.where(self._operable[:, None], self._evaluation.values, np.nan)

    @cached_property
    def _points(self) -> pd.MultiIndex:
        """With its levels in the set's own order, so that pandas takes it as sorted."""
        levels = [self._problem.scenarios.names, range(self._problem.periods)]
        codes = np.indices([len(level) for level in levels]).reshape(2, -1)
        return pd.MultiIndex(levels, list(codes), names=["scenario", "period"])


def _numbered(records: Sequence[Any], kind: type, name: str) -> pd.DataFrame:
    index = pd.RangeIndex(1, len(records) + 1, name=name)
    return pd.DataFrame(map(asdict, records), index, [field.name for field in fields(kind)])
