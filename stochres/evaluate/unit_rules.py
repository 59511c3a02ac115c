"""The LP of one point with no network: what its units may give, and what that takes and costs."""

from dataclasses import replace

import highspy
import numpy as np
from scipy import sparse

from stochres.evaluate.template import Template

_MISS = 1e4  # the price of missing a wish, over the largest other one


class UnitRules:
    """Not for sharing between threads."""

    def __init__(self, template: Template, period: int, units: list[int]) -> None:
        self._template, self._part = template, template.part(period)
        layout, part, whole = template.layout, self._part, self._part.matrix
        self.rows = np.array([each.start + unit for each in (layout.p, layout.q) for unit in units])
        wishes = part.outputs[self.rows]
        rows = sparse.vstack([sparse.csr_array(whole.rows)[part.unit_rows], wishes], format="csc")
        self._columns = np.flatnonzero(np.diff(rows.indptr))
        self._is_used = np.isin(part.input_columns, self._columns)
        self._inputs = np.searchsorted(self._columns, part.input_columns[self._is_used])
        count, cost = len(self.rows), whole.cost[self._columns]
        self._wishes = np.arange(count, dtype=np.int32) + len(part.unit_rows)
        miss = sparse.eye_array(rows.shape[0], count, k=-len(part.unit_rows))
        self._highs = replace(
            whole,
            rows=sparse.hstack([rows[:, self._columns], miss, -miss], format="csc"),
            row_low=np.append(whole.row_low[part.unit_rows], np.zeros(count)),
            row_high=np.append(whole.row_high[part.unit_rows], np.zeros(count)),
            low=np.append(whole.low[self._columns], np.zeros(2 * count)),
            high=np.append(whole.high[self._columns], np.full(2 * count, np.inf)),
            integer=np.zeros(len(cost) + 2 * count, bool),
            cost=np.append(cost / np.abs(cost).max(initial=1), np.full(2 * count, _MISS)),
        ).load()

    def nearest(
        self, values: np.ndarray, plan_inputs: np.ndarray, factors: np.ndarray
    ) -> np.ndarray | None:
        """The values of the units alone, whose outputs come as close to these as they may."""
        highs, part = self._highs, self._part
        inputs = self._template.inputs(plan_inputs, factors[None])[0]
        fixed, wanted = inputs[self._is_used], values[self.rows] - part.constants[self.rows]
        highs.changeColsBounds(len(fixed), self._inputs.astype(np.int32), fixed, fixed)
        highs.changeRowsBounds(len(wanted), self._wishes, wanted, wanted)  # type: ignore[attr-defined]
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        solution = np.zeros(part.outputs.shape[1])
        solution[self._columns] = highs.getSolution().col_value[: len(self._columns)]
        solution[part.input_columns] = inputs
        found = part.outputs @ solution + part.constants
        found[self._template.layout.total["losses"]] = part.lost[0] @ solution + part.lost[1]
        return np.asarray(found)
