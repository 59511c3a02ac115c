"""Many independent solves, shared among the ranks."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

from stochres._base.clock import Clock
from stochres._base.errors import Stopped
from stochres._base.ranks import Ranks
from stochres.case._types import Case
from stochres.components._convert import states_of
from stochres.model._component import Component
from stochres.plan._types import Plan
from stochres.solve._options import Options
from stochres.solve._run import run
from stochres.solve._search import log
from stochres.solve._supervisor import Supervisor
from stochres.uncertainty._set import ScenarioSet

_LEAST_SECONDS = 0.1  # with no time left, a solve still checks its start and gives a first bound


@dataclass(frozen=True)
class Job:
    scenarios: ScenarioSet
    options: Options
    start: Plan | None

    @property
    def key(self) -> tuple[object, ...]:
        chances = self.scenarios.probabilities.tobytes()
        return self.scenarios.names, chances, self.options, self.start is None


@dataclass(frozen=True)
class Solved:
    plan: Plan | None
    objective: float  # inf with no plan
    bound: float
    proven: bool


def solve_all(
    case: Case, components: Sequence[Component], jobs: Sequence[Job], clock: Clock, ranks: Ranks
) -> list[Solved]:
    """Every rank must call this. Each solve gets an equal share of the time that is left."""
    own = list({job.key: job for job in jobs}.values())[ranks.rank :: ranks.size]

    def work() -> list[tuple[object, Solved]]:
        done: list[tuple[object, Solved]] = []
        for job in own:
            log.info("%7.1f s  solve %d of %d", clock.elapsed, len(done) + 1, len(own))
            seconds = max(clock.left / (len(own) - len(done)), _LEAST_SECONDS)
            done.append((job.key, solve_one(case, components, job, seconds)))
        return done

    found = dict(pair for part in ranks.gather(ranks.together(work)) for pair in part)
    return [found[job.key] for job in jobs]


def solve_one(case: Case, components: Sequence[Component], job: Job, seconds: float) -> Solved:
    def only_warnings(record: logging.LogRecord) -> bool:
        return record.levelno >= logging.WARNING

    log.addFilter(only_warnings)
    try:
        with Supervisor(last=False) as supervisor:
            search = run(
                case,
                job.scenarios,
                replace(job.options, time_limit=None),
                Clock(seconds),
                Ranks(),
                supervisor,
                None,
                resume=False,
                components=components,
                start=job.start,
            )
    finally:
        log.removeFilter(only_warnings)
    if supervisor.signal:
        raise Stopped(supervisor.signal, None)
    plan = states_of(search.problem, search.best.schedule) if search.best else None
    return Solved(plan, search.objective, search.bound, search.solved)
