"""What the plan's dispatch leaves in each stock, scenario by scenario."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from stochres._base.errors import InputError
from stochres.case._types import Level
from stochres.components._convert import to_schedule
from stochres.evaluate._check import plan_rules
from stochres.evaluate._evaluator import Evaluator
from stochres.evaluate._outputs import stock_levels
from stochres.model._problem import Problem
from stochres.plan._types import Plan
from stochres.solve.replan._now import Now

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


def levels_after(now: Now, problem: Problem, plan: Plan, source: str) -> Levels:
    """The plan must keep the rules, and hold in at least one scenario."""
    evaluator, names = Evaluator(problem), problem.scenarios.names
    if not (broken := plan_rules(problem, plan)):
        schedule = to_schedule(problem, plan)
        broken = list(evaluator.trial(schedule).reading.broken)
    if broken:
        raise InputError(f"{source}: it is not a plan for this case: {broken[0]}")
    if not now.period or not problem.stocks.accounts:
        return Levels(names, {})
    result = evaluator.evaluate(schedule, keep=True)
    if len(failed := sorted(result.failed)) == len(names):
        cause = evaluator.trial(schedule).explain(result.failures[0])
        raise InputError(f"{source}: the plan holds in none of the scenarios: {cause}")
    if failed:
        logging.getLogger("stochres").warning(
            "%s: the plan fails in %d of %d scenarios; they get the mean levels of the rest",
            *(source, len(failed), len(names)),
        )
    kwh = {
        k: v[:, now.period - 1].copy() for k, v in stock_levels(evaluator.layout, result).items()
    }
    for levels in kwh.values():
        levels[failed] = np.nan
    return Levels(names, kwh)
