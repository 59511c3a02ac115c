"""Many independent solves, shared among the ranks."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

from stochres.base.clock import Clock
from stochres.base.errors import Stopped
from stochres.base.ranks import Ranks
from stochres.case.types import Case
from stochres.methods.run import run
from stochres.model.component import Component
from stochres.plan.types import Plan
from stochres.resources.convert import states_of
from stochres.solve.options import Options
from stochres.solve.search import log
from stochres.solve.supervisor import Supervisor
from stochres.uncertainty.set import ScenarioSet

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
