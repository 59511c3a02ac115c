"""Whole horizons through the sweep, with a DR schedule that returns the energy it borrows."""

import numpy as np

from stochres.evaluate._layout import Layout
from stochres.evaluate._sweep import Sweep
from stochres.model._problem import Problem
from stochres.model._schedule import Schedule

_DR_ROUNDS = 3


class Screen:
    def __init__(self, problem: Problem, layout: Layout, schedule: Schedule) -> None:
        grid = self._grid = problem.grid
        self._layout = layout
        self.configurations = [schedule.configuration(grid, t) for t in range(problem.periods)]
        sweeps = {c: Sweep(problem, layout, c) for c in dict.fromkeys(self.configurations)}
        self.sweeps = [sweeps[configuration] for configuration in self.configurations]
        # Loads with one profile and one restoration time can share a DR schedule.
        kinds = np.column_stack([grid.profile, schedule.served[:, grid.zone].T])
        kinds, self._kind_of = np.unique(kinds, axis=0, return_inverse=True)
        self._kind_profile, self._kind_served = kinds[:, 0], kinds[:, 1:]

    def run(self, factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Values [quantity, scenario, period] and violations [scenario, period].

        A scenario with no violation is operable. The others show their violations without DR.
        """
        values, violation = self.sweep(factors, np.ones(factors.shape[:2], dtype=bool))
        hard = np.flatnonzero(violation.any(axis=1))
        if not self._grid.dr_share.any():
            return values, violation
        lower = violation[hard] > 0
        may_raise = ~lower
        for _ in range(_DR_ROUNDS):
            if not len(hard):
                break
            dr = self._dr_schedule(factors[hard], lower, may_raise)[self._kind_of]
            moved, broken = self.sweep(factors[hard], lower | may_raise, dr)
            passed = ~broken.any(axis=1)
            changed = (lower | may_raise)[passed]
            values[:, hard[passed]] = np.where(changed, moved[:, passed], values[:, hard[passed]])
            violation[hard[passed]] = 0
            retry = ~passed & ~(broken * lower).any(axis=1)
            hard, lower, may_raise = hard[retry], lower[retry], (may_raise & (broken == 0))[retry]
        return values, violation

    def at(self, factors: np.ndarray, dr: float) -> tuple[np.ndarray, np.ndarray]:
        """Values and violations with every load at the share `dr` of its DR room."""
        moves = np.full((len(self._grid.names), *factors.shape[:2]), dr)
        return self.sweep(factors, np.ones(factors.shape[:2], dtype=bool), moves)

    def _dr_schedule(self, factors: np.ndarray, lower: np.ndarray, rise: np.ndarray) -> np.ndarray:
        """[kind, scenario, period]: as far down in `lower` as the periods `rise` can repay."""
        level = factors.transpose(2, 0, 1)[self._kind_profile] * self._kind_served[:, None, :]
        debt = (level * lower).sum(axis=2, keepdims=True) + 1e-30
        credit = (level * rise).sum(axis=2, keepdims=True) + 1e-30
        return rise * np.minimum(debt / credit, 1) - lower * np.minimum(credit / debt, 1)

    def sweep(
        self, factors: np.ndarray, wanted: np.ndarray, dr: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The points `wanted[scenario, period]`, with DR at `dr[bus, scenario, period]`."""
        values = np.zeros((self._layout.size, *wanted.shape))
        violation = np.zeros(wanted.shape)
        for sweep in dict.fromkeys(self.sweeps):
            s, t = np.nonzero(wanted & np.array([other is sweep for other in self.sweeps]))
            if len(s):
                moves = 0.0 if dr is None else dr[:, s, t]
                values[:, s, t], violation[s, t] = sweep.run(factors[s, t], moves)
        return values, violation
