"""What the plan's dispatch leaves in each stock, scenario by scenario."""

import logging
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, replace

import numpy as np

from stochres.base.errors import InputError
from stochres.case.types import Level
from stochres.evaluate.check import plan_rules
from stochres.evaluate.evaluation import Evaluation
from stochres.evaluate.evaluator import Evaluator
from stochres.evaluate.outputs import stock_levels
from stochres.jobs.advance.now import Now
from stochres.model.problem import Problem
from stochres.plan.types import Plan
from stochres.resources.convert import to_schedule

Key = tuple[str, str]  # a component and one of its stocks
_DECIMALS = 6


@dataclass(frozen=True)
class Levels:
    scenarios: Sequence[str]
    kwh: Mapping[Key, np.ndarray]  # by scenario; NaN where the plan cannot be operated

    def by_scenario(self, key: Key) -> dict[str, float]:
        return self._named(self.kwh[key])

    def mean(self, keys: Sequence[Key], size: float | None) -> Level | None:
        """Over these tanks or batteries. It is one number if all scenarios agree."""
        if not (known := [self.kwh[key] for key in keys if key in self.kwh]):
            return None
        levels = self._named(np.clip(np.mean(known, axis=0), 0, size))
        low, high = min(levels.values(), default=0.0), max(levels.values(), default=0.0)
        return min(high, size or high) if high - low < 10**-_DECIMALS else levels

    def _named(self, kwh: np.ndarray) -> dict[str, float]:
        # Rounded up, so that the rest of the plan never lacks what the solver let it have.
        rounded = np.ceil(np.round(kwh * 10**_DECIMALS, 2)) / 10**_DECIMALS + 0.0
        pairs = zip(self.scenarios, rounded.tolist(), strict=True)
        return {name: level for name, level in pairs if not math.isnan(level)}


class Dispatch:
    """A plan that keeps the rules, as it is operated up to now."""

    def __init__(self, now: Now, problem: Problem, plan: Plan, source: str) -> None:
        self._now, self._problem, evaluator = now, problem, Evaluator(problem)
        self._drawn_early: dict[Key, float] = defaultdict(float)
        for draw in (draw for draw in plan.early_draws if draw.period <= now.begun):
            self._drawn_early[draw.component, draw.stock] += draw.kwh
        if not (broken := plan_rules(problem, plan)):
            self._schedule = to_schedule(problem, plan)
            broken = list(evaluator.trial(self._schedule).reading.broken)
        if broken:
            raise InputError(f"{source}: it is not a plan for this case: {broken[0]}")
        self.levels, self.failed = Levels(problem.scenarios.names, {}), set[int]()
        if not now.hour or not problem.stocks.accounts:
            return
        result = evaluator.evaluate(self._schedule, keep=True)
        self.failed = set(result.failed)
        if len(self.failed) == (count := len(problem.scenarios)):
            cause = evaluator.trial(self._schedule).explain(result.failures[0])
            raise InputError(f"{source}: the plan holds in none of the scenarios: {cause}")
        if self.failed:
            logging.getLogger("stochres").warning(
                "%s: the plan fails in %d of %d scenarios; they get the mean levels of the rest",
                *(source, len(self.failed), count),
            )
        self.levels = replace(self.levels, kwh=self._left(evaluator, result))

    def hold_back(self, scenarios: Set[int], margin: float) -> None:
        """In these scenarios, leave enough for so much more load from now on, if that can be."""
        problem, given = self._problem, self._problem.scenarios
        factors = given.factors.copy()
        factors[:, self._now.period :, : len(problem.case.load_profiles)] *= 1 + margin
        evaluator = Evaluator(replace(problem, scenarios=replace(given, factors=factors)))
        result = evaluator.evaluate(self._schedule, keep=True)
        chosen = sorted(set(scenarios) - set(result.failed))
        for key, kwh in self._left(evaluator, result).items():
            self.levels.kwh[key][chosen] = kwh[chosen]

    def _left(self, evaluator: Evaluator, result: Evaluation) -> dict[Key, np.ndarray]:
        holds = ~np.isin(np.arange(len(self._problem.scenarios)), list(result.failed))
        now, stocks, left = self._now, self._problem.stocks, {}
        assert result.values is not None
        to_come = (1 - now.share) * result.values[evaluator.layout.stored][:, :, now.period]
        for row, (key, ends) in enumerate(stock_levels(evaluator.layout, result).items()):
            kwh = ends[:, now.begun - 1] - self._drawn_early.get(key, 0.0)
            if now.share and not stocks.accounts[row].ramp:
                kwh -= stocks.size[row] * to_come[row]
            left[key] = np.where(holds, kwh, np.nan)
        return left
