"""The recourse LP of a fixed plan.

The model's point is compiled once with its inputs as variables. A plan and a scenario then
only set bounds, so HiGHS solves one scenario after another from a warm basis.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import highspy
import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from stochres._base.errors import StochresError
from stochres.evaluate._forest import LineTable
from stochres.evaluate._layout import Layout
from stochres.model._linear import apparent
from stochres.model._matrix import Compiled, Matrix
from stochres.model._point import Term
from stochres.model._problem import LOSS_PER_CURTAIL, Problem
from stochres.model._schedule import Configuration
from stochres.model._second_stage import define_point, recourse_cost

_Status = highspy.HighsModelStatus
_INFEASIBLE = (_Status.kInfeasible, _Status.kUnboundedOrInfeasible)
# As loose as the MILP's, so that the LP does not reject what the MILP has just accepted.
_FEASIBILITY_TOLERANCE = 1e-6
_INVENTED = 1e-5  # p.u. of power lost beyond what the flows account for
# Weights on losses, tried in turn: a high one also throws PV away to save real losses.
_DETERRENTS = (2.0, 4.0, 8.0, 16.0, 100.0)
# The dual simplex can stall on a warm basis, and take minutes over an infeasible LP. So each of
# these gets a multiple of the patience, in turn: (solver, simplex strategy, multiple).
_ATTEMPTS = (("choose", 1, 1.0), ("ipm", 1, 20.0), ("choose", 4, 20.0), ("choose", 1, np.inf))
_SECONDS_PER_ROW, _LEAST_SECONDS = 6e-5, 0.25  # about three times what a cold solve takes
_LARGEST_COST = 1e3  # keeps the price of losses well above the dual tolerance


class _FreeInputs:
    """Makes a variable of each input that the point asks for."""

    def __init__(self, block: pyo.Block) -> None:
        self._variables = block.input = pyo.VarList()
        self.made: dict[tuple[str, int, int], Term] = {}

    def _variable(self, kind: str, index: int, profile: int = 0) -> Term:
        if (kind, index, profile) not in self.made:
            self.made[kind, index, profile] = self._variables.add()
        return self.made[kind, index, profile]

    def served(self, zone: int) -> Term:
        return self._variable("served", zone)

    def live(self, line: int) -> Term:
        return self._variable("live", line)

    def master(self, source: int) -> Term:
        return self._variable("master", source)

    def units(self, bus: int) -> Term:
        return self._variable("units", bus)

    def level(self, zone: int, profile: int) -> Term:
        return self._variable("level", zone, profile)


class Template:
    """One point of the second stage, for any plan and any scenario."""

    def __init__(self, problem: Problem, layout: Layout) -> None:
        self.problem, self.layout = problem, layout
        grid, model = problem.grid, pyo.ConcreteModel()
        inputs = _FreeInputs(model)
        point = define_point(model, problem, inputs)
        model.cost = pyo.Objective(expr=0)
        compiled = self._compiled = Compiled(model)
        self.keys = list(inputs.made)
        self.input_columns = compiled.columns(inputs.made.values())
        # Column -1 of a padded row of factors holds 1, for the inputs that are not levels.
        self._input_profile = [key[2] if key[0] == "level" else -1 for key in self.keys]
        self.carried = compiled.columns(point.carried.values())
        self.carried_buses = list(point.carried)
        self._priced = {
            name: compiled.linear(getattr(point, name))[0]
            for name in ("curtailed", "losses", "emergency")
        }
        self._table = LineTable(grid, list(grid.lines))
        self._current2 = compiled.columns(model.current2.values())
        self._picks = {
            name: self._picker(getattr(model, name), keys)
            for name, keys in {
                "shift": range(len(grid.names)),
                "cut": range(len(grid.names)),
                "v": range(len(grid.names)),
                "source_p": range(len(grid.sources)),
                "source_q": range(len(grid.sources)),
                "meg_p": layout.sites,
                "meg_q": layout.sites,
                "curtail": range(len(grid.pv)),
            }.items()
        }
        for part in "pq":
            ahead, back = (
                self._picker(model.flow, [(line, part, sign) for line in range(len(grid.lines))])
                for sign in (1, -1)
            )
            self._picks[part] = ahead - back
        self.matrix = replace(compiled.matrix, cost=self.cost(LOSS_PER_CURTAIL))

    def cost(self, loss_weight: float) -> np.ndarray:
        """The recourse cost in units of the curtailment price.

        At a price of zero the weights stay, so that the dispatch is still physical.
        """
        case = self.problem.case
        emergency = case.emergency_per_kwh or 0.0
        ratio = emergency / case.curtail_per_kwh if case.curtail_per_kwh else 1e4
        cost = self._priced["curtailed"] + ratio * self._priced["emergency"]
        z = self._table.impedance[:, 0]
        # Without a price on reactive losses, a line of no resistance would absorb Q for free.
        reactive = 1e-5 if loss_weight == LOSS_PER_CURTAIL else 1.0
        cost[self._current2] += loss_weight * (z.real + reactive * z.imag)
        return cost

    def objective(self) -> np.ndarray:
        """The recourse cost as the model states it."""
        return recourse_cost(self.problem, **self._priced)

    def plan_inputs(self, configuration: Configuration) -> np.ndarray:
        units = dict(configuration.units)
        value: dict[str, Callable[[int], int]] = {
            "served": configuration.served.__getitem__,
            "level": configuration.served.__getitem__,
            "live": configuration.live.__contains__,
            "master": configuration.masters.__contains__,
            "units": lambda bus: units.get(bus, 0),
        }
        return np.array([value[kind](index) for kind, index, _ in self.keys], dtype=float)

    def inputs(self, plan_inputs: np.ndarray, factors: np.ndarray) -> np.ndarray:
        padded = np.column_stack([factors, np.ones(len(factors))])
        return plan_inputs * padded[:, self._input_profile]

    def values(self, solution: np.ndarray, factors: np.ndarray) -> tuple[np.ndarray, float]:
        """Solutions [column, period] in `Layout` form, and the largest invented loss."""
        grid, layout = self.problem.grid, self.layout
        pick = {name: picker @ solution for name, picker in self._picks.items()}
        served = pick["v"] > grid.v_min**2 / 2
        values = np.zeros((layout.size, len(factors)))
        values[layout.level] = factors.T[grid.profile] * served + pick["shift"] - pick["cut"]
        values[layout.shift] = pick["shift"]
        for name in ("source_p", "source_q", "meg_p", "meg_q"):
            values[getattr(layout, name)] = pick[name]
        for index, unit in enumerate(grid.pv):
            available = unit.rating * factors[:, unit.profile] * served[unit.bus]
            values[layout.pv][index] = available - pick["curtail"][index]
        layout.add_up(values)
        for name, weights in self._priced.items():
            values[layout.total[name]] = np.maximum(weights @ solution, 0)
        size, v_start = (
            apparent(pick["p"] + 1j * pick["q"]),
            pick["v"][[x.start for x in grid.lines]],
        )
        v = np.sqrt(np.maximum(pick["v"], 0))
        values[layout.total["v_min"]] = v.min(axis=0, where=served, initial=grid.v_max)
        values[layout.total["v_max"]] = v.max(axis=0, initial=grid.v_min)
        values[layout.total["loading"]] = self._table.loading(size, v_start).max(axis=0, initial=0)
        invented = solution[self._current2] - self._table.current2(size, v_start)
        return values, float((invented * np.abs(self._table.impedance)).sum(axis=0).max())

    def _picker(self, family: pyo.Var, keys: Sequence[Term]) -> sparse.csr_array:
        """Takes a family's values out of a solution, with 0 where it has no member."""
        rows = [row for row, key in enumerate(keys) if key in family]
        columns = self._compiled.columns(family[keys[row]] for row in rows)
        shape = (len(keys), len(self._compiled.variables))
        return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)


class Recourse:
    """An LP over `periods` points. With `tied`, DR must return its energy within them."""

    def __init__(self, template: Template, periods: int, *, tied: bool) -> None:
        self._template, self._periods = template, periods
        point = template.matrix
        width, count = len(point.cost), len(template.carried) if tied else 0
        entries = (np.ones(count), (range(count), template.carried[:count]))
        sums = sparse.csr_array(entries, shape=(count, width))
        rows = [sparse.block_diag([point.rows] * periods), sparse.hstack([sums] * periods)]
        self._highs = Matrix(
            rows=sparse.csc_array(sparse.vstack(rows)),
            row_low=np.append(np.tile(point.row_low, periods), np.zeros(count)),
            row_high=np.append(np.tile(point.row_high, periods), np.full(count, np.inf)),
            low=np.tile(point.low, periods),
            high=np.tile(point.high, periods),
            integer=np.tile(point.integer, periods),
            cost=np.tile(point.cost, periods),
        ).load()
        self._highs.setOptionValue("primal_feasibility_tolerance", _FEASIBILITY_TOLERANCE)
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)  # Devex: measured best
        self._sums = np.arange(count, dtype=np.int32) + periods * len(point.row_low)
        offsets = width * np.arange(periods)[:, None]
        self._inputs = (offsets + template.input_columns).ravel().astype(np.int32)

    def lend(self, credit: np.ndarray) -> None:
        """Let DR leave this much of its debt, by bus, to periods outside the LP."""
        count = len(self._sums)
        low = -credit[self._template.carried_buses]
        self._highs.changeRowsBounds(count, self._sums, low, np.full(count, np.inf))  # type: ignore[attr-defined]

    def start_from(self, point: "Recourse", plan_inputs: np.ndarray, factors: np.ndarray) -> bool:
        """Take each period's basis from an LP of one point; False if one fails even alone.

        Then only DR's sums need pivots, and a large network's LP takes a hundredth of the time.
        """
        columns, rows = [], []
        for inputs, row in zip(plan_inputs, factors, strict=True):
            if not point.operable(inputs, row[None]):
                return False
            basis = point._highs.getBasis()
            columns += basis.col_status
            rows += basis.row_status
        basis.col_status = columns
        basis.row_status = rows + [highspy.HighsBasisStatus.kBasic] * len(self._sums)
        self._highs.setBasis(basis)
        return True

    def worth(self, credit: np.ndarray) -> float:
        """The most that further credit could save, as a share of the last solution's cost."""
        cost, _, by_credit = self.sensitivity()
        return float(np.abs(by_credit) @ credit / max(cost, 1e-12))

    def price_as_objective(self) -> float:
        """Minimise the model's own cost, whose duals give valid bounds. Returns its unit."""
        cost = self._template.objective()
        unit = float(np.abs(cost).max(initial=0)) / _LARGEST_COST or 1.0
        self._set_cost(cost / unit)
        return unit

    def sensitivity(self) -> tuple[float, np.ndarray, np.ndarray]:
        """The last solution's cost, and its slopes by [period, input] and by each bus's credit."""
        solution = self._highs.getSolution()
        by_input = np.array(solution.col_dual)[self._inputs].reshape(self._periods, -1)
        by_credit = np.zeros(len(self._template.problem.grid.names))
        by_credit[self._template.carried_buses] = -np.array(solution.row_dual)[self._sums]
        return self._highs.getObjectiveValue(), by_input, by_credit

    def operable(self, plan_inputs: np.ndarray, factors: np.ndarray) -> bool:
        fixed = self._template.inputs(plan_inputs, factors).ravel()
        self._highs.changeColsBounds(len(fixed), self._inputs, fixed, fixed)
        return self._run()

    def solve(self, plan_inputs: np.ndarray, factors: np.ndarray) -> np.ndarray | None:
        """The least-cost physical dispatch [quantity, period], or None if there is none."""
        if not self.operable(plan_inputs, factors):
            return None
        values, invented = self._read(factors)
        if invented > _INVENTED:
            # Against an overvoltage, burning power can beat curtailing it. Real lines cannot.
            for weight in _DETERRENTS:
                self._set_cost(self._template.cost(weight))
                if self._run():
                    values, invented = self._read(factors)
                if invented <= _INVENTED:
                    break
            self._set_cost(self._template.matrix.cost)
        return values

    def _read(self, factors: np.ndarray) -> tuple[np.ndarray, float]:
        solution = np.array(self._highs.getSolution().col_value).reshape(self._periods, -1).T
        return self._template.values(solution, factors)

    def _set_cost(self, by_point: np.ndarray) -> None:
        cost = np.tile(by_point, self._periods)
        self._highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)

    def _run(self) -> bool:
        patience = _SECONDS_PER_ROW * self._highs.getNumRow() + _LEAST_SECONDS
        for method, strategy, times in _ATTEMPTS:
            self._highs.setOptionValue("solver", method)
            self._highs.setOptionValue("simplex_strategy", strategy)
            self._highs.setOptionValue("time_limit", self._highs.getRunTime() + times * patience)
            self._highs.run()
            status = self._highs.getModelStatus()
            if status in (_Status.kOptimal, _Status.kModelEmpty):
                return True
            if status in _INFEASIBLE:
                return False
            self._highs.clearSolver()
        raise StochresError(f"HiGHS could not solve a recourse LP: {status.name}")
