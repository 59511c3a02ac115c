"""Adaptive partitions: how a general reduced model learns what a plan's recourse costs.

Each group of scenarios has one horizon, at its mean. A group is split where that mean hides cost,
and a period gets a power flow where its zone balance does.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from stochres.model.build import Cell, Outline
from stochres.model.cvar import tail_weights
from stochres.model.second_stage import mean_of, mean_opening
from stochres.solve.search import Checked, Search

Group = tuple[int, ...]
_FLOWS_PER_SPLIT = 3  # a split takes about as many rows as this many power flows


class Partition:
    """Compares an outline's groups with the true recourse cost of one plan."""

    def __init__(self, search: Search, plan: Checked) -> None:
        evaluation, problem = plan.evaluation, search.problem
        assert evaluation.totals is not None
        self._problem, self._layout = problem, search.evaluator.layout
        self._trial, self._weights = search.evaluator.trial(plan.schedule), evaluation.probabilities
        totals = dict(zip(self._layout.names, evaluation.totals.astype(float), strict=True))
        self._cost = totals["cost"]  # [scenario, period]
        self._losses = totals["losses"] * problem.kwh * problem.case.curtail_per_kwh
        self._tail = np.zeros(len(self._weights))
        if evaluation.cvar:
            alpha, weight = evaluation.cvar
            self._tail = weight * tail_weights(evaluation.scenario_costs, self._weights, alpha)
        self._hidden = cache(self._hidden_by_mean)

    def shortfall(self, outline: Outline) -> float:
        """About how far the outline underrates the plan. Only a master shows what limits add."""
        balanced = sum(self._of(self._losses, cell) for cell in outline.cells if not cell.flow)
        return balanced + sum(map(self._hidden, _groups(outline)))

    def refine(self, outline: Outline, target: float, most_flows: int) -> Outline:
        """Make the changes that gain most, until the shortfall is within `target`."""
        while most_flows > 0 and self.shortfall(outline) > target:
            group = max(_groups(outline), key=self._hidden)
            balanced = [cell for cell in outline.cells if not cell.flow]
            cell = max(balanced, key=lambda cell: self._of(self._losses, cell), default=None)
            if cell and _FLOWS_PER_SPLIT * self._of(self._losses, cell) >= self._hidden(group):
                outline, most_flows = _with_flows(outline, [cell]), most_flows - 1
            else:
                outline, most_flows = self._split(outline, group), most_flows - _FLOWS_PER_SPLIT
        return outline

    def force(self, outline: Outline) -> Outline:
        """A step towards the extensive form, for a shortfall that the estimate does not explain."""
        balanced = [cell for cell in outline.cells if not cell.flow]
        balanced.sort(key=lambda cell: -self._of(self._cost, cell))
        if costly := [cell for cell in balanced if self._of(self._cost, cell) > 0]:
            return _with_flows(outline, costly[: max(2, outline.flows // 2)])
        groups = sorted((g for g in _groups(outline) if len(g) > 1), key=self._hidden)
        for group in groups[len(groups) // 2 :]:
            outline = self._split(outline, group)
        return outline if groups else _with_flows(outline, balanced)

    def _of(self, table: np.ndarray, cell: Cell) -> float:
        members = list(cell.members)
        return float(self._weights[members] @ table[members, cell.period])

    def _hidden_by_mean(self, group: Group) -> float:
        members, problem = list(group), self._problem
        weights, cost = self._weights[members], self._cost[members].sum(axis=1)
        if len(group) == 1 or not weights @ cost:
            return 0.0
        mean = self._trial.whole(mean_of(problem, members), mean_opening(problem, members))
        held = 0.0 if mean is None else weights.sum() * mean[self._layout.total["cost"]].sum()
        # The model lays a group's recourse cost on those of its scenarios that count least.
        counts = self._tail[members] / np.maximum(weights, 1e-30)
        return max(0.0, weights @ cost - held) + float((counts - counts.min()) * weights @ cost)

    def _split(self, outline: Outline, group: Group) -> Outline:
        members = np.array(group)
        kinds = (self._tail[members] / np.maximum(self._weights[members], 1e-30)).round(9)
        if len(set(kinds)) == 1:
            # The costliest quarter of the cost apart: it is usually a few hard days.
            cost = self._cost[members].sum(axis=1)
            order = np.argsort(-cost, kind="stable")
            excess = np.cumsum((cost[order] - cost.min()) * self._weights[members[order]])
            size = int(np.clip(np.searchsorted(excess, 0.75 * excess[-1]) + 1, 1, len(group) // 2))
            kinds = np.isin(range(len(group)), order[:size]) * 1.0
        parts = [tuple(members[kinds == kind].tolist()) for kind in np.unique(kinds)]
        cells = [cell for cell in outline.cells if cell.members != group]
        own = [cell for cell in outline.cells if cell.members == group]
        cells += [replace(cell, members=part) for part in parts for cell in own]
        return replace(outline, cells=tuple(cells))


def _groups(outline: Outline) -> list[Group]:
    return list(dict.fromkeys(cell.members for cell in outline.cells))


def _with_flows(outline: Outline, cells: list[Cell]) -> Outline:
    return replace(
        outline, cells=tuple(replace(c, flow=c.flow or c in cells) for c in outline.cells)
    )
