"""The one gate for every plan: its first stage, then the screen, the LP and AC.

Scenarios are cut into batches that depend on the problem alone, and each batch starts afresh.
So the result is the same on any number of ranks and threads.
"""

import math
from collections.abc import Callable, Collection
from functools import partial

import numpy as np

from stochres.base.clock import Clock
from stochres.base.ranks import Ranks
from stochres.evaluate.audit import shortcut_is_close
from stochres.evaluate.batch import Batch
from stochres.evaluate.coverage import Coverage
from stochres.evaluate.evaluation import Evaluation, Failure
from stochres.evaluate.fixed_plan import Bench
from stochres.evaluate.gate import Gate
from stochres.evaluate.template import Template
from stochres.evaluate.trial import Trial
from stochres.model.problem import Problem
from stochres.model.schedule import Schedule

_SCREEN_BATCH = 300_000  # bus-periods: enough to hide numpy's overhead, in about 100 MB
_LP_BATCH = (6, 50)  # scenarios: a batch starts cold, but even a small set should be shared
_LP_BATCHES = 4
_ALL_BY_LP = 1_000  # bus-periods up to which the screen would save nothing


class Evaluator:
    def __init__(
        self,
        problem: Problem,
        *,
        gap: float = 0.01,
        threads: int = 1,
        clock: Clock | None = None,
    ) -> None:
        """`gap` sets how close to the least cost the screen's dispatch has to be."""
        self._bench = Bench(problem, gap, threads, clock or Clock())
        self.problem, self.layout = problem, self._bench.layout

    def be_quick(self) -> None:
        """For a plan or two, and with any dispatch that holds, though it may cost a little more."""
        self._bench.is_quick, self._bench.gate = True, Gate(self.problem, few_plans=True)

    def with_no_clock(self) -> "Evaluator":
        """For the work after a search has been called off. It keeps the models that were built."""
        other = Evaluator(self.problem, gap=self._bench.gap, threads=self._bench.threads)
        other._bench.gate, other._bench._template = self._bench.gate, self._bench._template
        return other

    def template(self) -> Template:
        return self._bench.template()

    def trial(self, schedule: Schedule, *, keep: bool = False) -> Trial:
        return Trial(self._bench, schedule, keep=keep)

    def evaluate(
        self,
        schedule: Schedule,
        ranks: Ranks | None = None,
        *,
        scenarios: np.ndarray | None = None,
        ac_seconds: float = math.inf,
        ac_sample: Collection[int] = (),
        detail: bool = False,
        keep: bool = False,
        thorough: bool = True,
    ) -> Evaluation:
        """Every rank must call this. A subset of `scenarios` is judged for feasibility only.

        The full power flow runs on the scenarios in `ac_sample`, and for `ac_seconds` on the rest.
        `detail` keeps each scenario's totals, and `keep` its whole dispatch. Unless `thorough`,
        a plan that fails may be judged on only some of the scenarios.
        """
        coverage = Coverage(ac_seconds, ac_sample)
        trial = Trial(
            self._bench, schedule, coverage=coverage, detail=detail, keep=keep, thorough=thorough
        )
        problem, ranks = self.problem, ranks or Ranks()
        count, size = len(problem.scenarios), problem.periods * len(problem.grid.names)
        result = self._empty(schedule, trial, detail=detail, keep=keep)
        if trial.reading.broken:
            result.failures = [Failure(0, 0, np.inf, rule=rule) for rule in trial.reading.broken]
            return result
        chosen = np.arange(count) if scenarios is None else scenarios
        batches: list[Batch] = []
        whole = scenarios is None and not self._bench.is_quick
        whole = whole and (count * size <= _ALL_BY_LP or not shortcut_is_close(trial))
        if whole or not trial.screen.on:
            hard = chosen
        else:
            batches = self._share(trial.screen_batch, chosen, _SCREEN_BATCH // size + 4, ranks)
            hard = np.array([s for batch in batches for s in batch.undecided], dtype=int)
        # Like scenarios next to each other need few simplex steps.
        hard = hard[np.argsort(problem.net_load[hard].sum(axis=1), kind="stable")]
        # With fuel or charge, most of a batch's time goes into its first LP.
        parts = _LP_BATCHES if problem.stocks.lendable or whole else _LP_BATCHES // 2
        lp_size = int(np.clip(math.ceil(len(hard) / parts), *_LP_BATCH))
        batches += self._share(partial(trial.lp_batch, whole=whole), hard, lp_size, ranks)

        for batch in batches:
            _add(result, batch)
        result.failures.sort(key=lambda failure: (-failure.severity, failure.scenario))
        failed = result.failed
        for period, served in enumerate(schedule.served):
            result.cost[failed] += problem.floor.at(problem.factors[failed, period], served)
        return result

    def _empty(self, schedule: Schedule, trial: Trial, *, detail: bool, keep: bool) -> Evaluation:
        problem, layout, settings = self.problem, self.layout, self.problem.settings
        count, periods = len(problem.scenarios), problem.periods
        starts = np.array([0, np.inf, -np.inf])[:, None, None]
        mean, low, high = starts + np.zeros((layout.size, periods))
        return Evaluation(
            dark_cost=problem.dark_costs(schedule),
            decision_costs=trial.reading.costs,
            probabilities=problem.scenarios.probabilities,
            cost=np.zeros(count),
            emergency_kwh=np.zeros(count),
            mean=mean,
            low=low,
            high=high,
            levels=starts + np.zeros((len(problem.stocks.accounts), periods)),
            totals=np.zeros((len(layout.names), count, periods), np.float32) if detail else None,
            values=np.zeros((layout.size, count, periods)) if keep else None,
            cvar=None if settings.cvar is None else (settings.cvar, settings.cvar_weight),
        )

    def _share(
        self, work: Callable[[np.ndarray], Batch], scenarios: np.ndarray, size: int, ranks: Ranks
    ) -> list[Batch]:
        parts = [scenarios[start : start + size] for start in range(0, len(scenarios), size)]
        return ranks.map(work, parts, self._bench.threads)


def _add(result: Evaluation, batch: Batch) -> None:
    result.cost[batch.operable] = batch.cost
    result.emergency_kwh[batch.operable] = batch.emergency_kwh
    result.failures += batch.failures
    result.solved_by_lp += batch.horizons
    for (mean, low, high), own in (
        ((result.mean, result.low, result.high), (batch.mean, batch.low, batch.high)),
        (result.levels, batch.levels),
    ):
        mean += own[0]
        np.minimum(low, own[1], out=low)
        np.maximum(high, own[2], out=high)
    if result.totals is not None:
        result.totals[:, batch.operable] = batch.totals
    if result.values is not None:
        result.values[:, batch.operable] = batch.values
    result.ac |= batch.ac
