"""A Pyomo model as matrices, which HiGHS can solve many times over without Pyomo."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

import highspy
import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat
from scipy import sparse

from stochres.base.cancellation import check_cancelled
from stochres.base.errors import SolverError
from stochres.model.rows import Term

# The dual simplex can stall on a warm basis, and take minutes over an infeasible LP. So each of
# these gets some iterations for each row, in turn: (solver, simplex strategy, perturbation of the
# costs, iterations). With no perturbation the first takes a fifth less time.
_ATTEMPTS = (
    ("choose", 1, 0.0, 1.5),
    ("ipm", 1, 1.0, 20.0),
    ("choose", 4, 1.0, 20.0),
    ("choose", 1, 1.0, 1e3),
)


@dataclass(frozen=True, eq=False)
class Matrix:
    """Minimise cost·x + offset, with row_low ≤ rows·x ≤ row_high and low ≤ x ≤ high."""

    rows: sparse.csc_array
    row_low: np.ndarray
    row_high: np.ndarray
    low: np.ndarray
    high: np.ndarray
    integer: np.ndarray
    cost: np.ndarray
    offset: float = 0.0

    def load(self) -> highspy.Highs:
        """A silent HiGHS instance that holds this model."""
        highs = highspy.Highs()
        highs.silent()
        height, width = self.rows.shape
        status = highs.passModel(
            width, height, self.rows.nnz, 1, 1, self.offset,
            self.cost, self.low, self.high, self.row_low, self.row_high,
            self.rows.indptr, self.rows.indices, self.rows.data, self.integer.astype(np.int32),
        )  # fmt: skip
        if status == highspy.HighsStatus.kError:
            largest = np.abs(self.rows.data).max(initial=0)
            raise SolverError(f"HiGHS refused the model, whose largest number is {largest:.3g}")
        return highs


def run_lp(
    highs: highspy.Highs, answers: Collection[highspy.HighsModelStatus], patience: float = 1.0
) -> highspy.HighsModelStatus:
    """By each method in turn, until one gives one of these answers.

    `patience` scales the iterations of each.
    """
    for method, strategy, perturbs, per_row in _ATTEMPTS:
        most = int(min(patience * per_row * (highs.getNumRow() + 1000), 2**31 - 1))
        highs.setOptionValue("solver", method)
        highs.setOptionValue("simplex_strategy", strategy)
        highs.setOptionValue("dual_simplex_cost_perturbation_multiplier", perturbs)
        highs.setOptionValue("simplex_iteration_limit", most)
        highs.setOptionValue("ipm_iteration_limit", min(most, 300))
        highs.run()
        if (status := highs.getModelStatus()) in answers:
            break
        highs.clearSolver()
    return status


class Compiled:
    """The matrix of a model, with a column for every one of its variables."""

    def __init__(self, model: pyo.Block) -> None:
        form = LinearStandardFormCompiler().write(
            model, format=StandardFormFormat.MIXED_STANDARD_FORM
        )
        check_cancelled()
        self.constraints: list[Term] = [row.constraint for row in form.rows]
        used = {id(variable) for variable in form.columns}
        idle = [v for v in model.component_data_objects(pyo.Var) if id(v) not in used]
        self.variables: list[Term] = [*form.columns, *idle]
        self._column = {id(variable): index for index, variable in enumerate(self.variables)}
        rows = sparse.csc_array(form.A)
        rows.resize((len(form.rows), len(self.variables)))
        sense, limit = np.array([row.bound_type for row in form.rows]), np.array(form.rhs, float)
        bounds = np.array([v.bounds for v in self.variables], dtype=float).reshape(-1, 2)
        objective = next(model.component_data_objects(pyo.Objective, active=True), None)
        cost, offset = self.linear(0 if objective is None else objective.expr)
        self.matrix = Matrix(
            rows=rows,
            row_low=np.where(sense <= 0, limit, -np.inf),
            row_high=np.where(sense >= 0, limit, np.inf),
            low=np.where(np.isnan(bounds[:, 0]), -np.inf, bounds[:, 0]),
            high=np.where(np.isnan(bounds[:, 1]), np.inf, bounds[:, 1]),
            integer=np.array([variable.is_integer() for variable in self.variables], dtype=bool),
            cost=cost,
            offset=offset,
        )

    def columns(self, variables: Iterable[Term]) -> np.ndarray:
        return np.array([self._column[id(variable)] for variable in variables], dtype=np.int32)

    def linear(self, expression: Term) -> tuple[np.ndarray, float]:
        """The coefficients and the constant of a linear expression."""
        form = generate_standard_repn(expression, quadratic=False)
        if not form.is_linear():
            raise ValueError("the expression is not linear")
        coefficients = np.zeros(len(self.variables))
        coefficients[self.columns(form.linear_vars)] = form.linear_coefs
        return coefficients, float(form.constant)

    def stack(self, expressions: Iterable[Term]) -> tuple[sparse.csr_array, np.ndarray]:
        """`linear` for many expressions: a row of coefficients and a constant for each."""
        forms = [generate_standard_repn(each, quadratic=False) for each in expressions]
        if not all(form.is_linear() for form in forms):
            raise ValueError("the expression is not linear")
        columns = self.columns(variable for form in forms for variable in form.linear_vars)
        entries = np.array([c for form in forms for c in form.linear_coefs], dtype=float)
        starts = np.cumsum([0, *(len(form.linear_vars) for form in forms)])
        rows = sparse.csr_array((entries, columns, starts), (len(forms), len(self.variables)))
        return rows, np.array([form.constant for form in forms], dtype=float)
