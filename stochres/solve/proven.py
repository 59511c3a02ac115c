"""The proven bounds of a search. One that a checked plan undercuts is dropped, never clamped."""

import math
import threading
from collections.abc import Callable, Iterable, Sequence

import numpy as np

Periods = tuple[int, ...]

DROPPED = (
    "A bound was dropped because a checked plan costs less, which points to numerical trouble in "
    "a solver. The bound given is the best of the others."
)


class Bounds:
    def __init__(self, note: Callable[[str], None]) -> None:
        self._note = note
        self._lock = threading.RLock()
        self._history = [0.0]  # rising; no term of the objective is negative
        self._cheapest, self._rounding = math.inf, 0.0  # of the checked plans
        self._by_period: np.ndarray | None = None  # the latest plan's first-stage cost
        self._by_stage: dict[Periods, float] = {}
        self.solved_stages: set[Periods] = set()  # the feeder search has found their least cost
        self.shedding = 0.0  # no plan's shedding costs less

    @property
    def total(self) -> float:
        """On the whole cost. It can pass a checked plan's only by rounding."""
        return min(self._history[-1], self._cheapest)

    def raise_total(self, bound: float) -> None:
        with self._lock:
            if self._holds(bound, self._cheapest) and bound > self._history[-1]:
                self._history.append(float(bound))

    def stage(self, periods: Sequence[int]) -> float:
        """No plan's first-stage cost in these periods is lower."""
        return self._by_stage.get(tuple(periods), 0.0)

    def of_stages(self, stages: Iterable[Sequence[int]]) -> float:
        return sum(map(self.stage, stages))

    def raise_stage(self, periods: Sequence[int], bound: float) -> None:
        with self._lock:
            if self._holds(bound, self._stage_cost(periods)) and bound > self.stage(periods):
                self._by_stage[tuple(periods)] = bound

    def raise_shedding(self, bound: float, reached: float) -> None:
        """`reached` is the shedding cost of a checked plan."""
        if self._holds(bound, reached):
            self.shedding = max(self.shedding, bound)

    def confront(
        self, objective: float, by_period: np.ndarray, shedding: float, rounding: float
    ) -> None:
        """Drop what a newly checked plan disproves, and fall back on the earlier bounds."""
        with self._lock:
            self._cheapest, self._rounding = min(self._cheapest, objective), rounding
            self._by_period = by_period
            while len(self._history) > 1 and not self._holds(self._history[-1], self._cheapest):
                self._history.pop()
            for periods, bound in list(self._by_stage.items()):
                if not self._holds(bound, self._stage_cost(periods)):
                    del self._by_stage[periods]
                    self.solved_stages.discard(periods)
            if not self._holds(self.shedding, shedding):
                self.shedding = 0.0

    def drop(self, bound: float, cost: float) -> None:
        self._note(DROPPED)

    def _stage_cost(self, periods: Sequence[int]) -> float:
        return math.inf if self._by_period is None else float(self._by_period[list(periods)].sum())

    def _holds(self, bound: float, cost: float) -> bool:
        if bound > cost + self._rounding:
            self.drop(bound, cost)
            return False
        return bound < math.inf
