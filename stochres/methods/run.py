"""One solve from start to end, whatever the method."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from stochres.base.cancellation import watch
from stochres.base.clock import Clock
from stochres.base.errors import UnsuitableError
from stochres.base.ranks import Ranks
from stochres.case.types import Case
from stochres.improve.serve_early import serve_early
from stochres.improve.settle import Settling
from stochres.improve.tidy import Tidier
from stochres.methods.ccg import solve_ccg
from stochres.methods.start import begin
from stochres.model.component import Component
from stochres.model.promises import sizes_of
from stochres.model.schedule import Schedule
from stochres.plan.types import Plan
from stochres.resources.assemble import assemble
from stochres.resources.convert import to_schedule
from stochres.solve import checks, tuning
from stochres.solve.checkpoint import Checkpoint
from stochres.solve.options import Options
from stochres.solve.other_solvers import require_solver
from stochres.solve.search import Search, log
from stochres.solve.supervisor import Supervisor
from stochres.uncertainty.set import ScenarioSet


def run(
    case: Case,
    scenarios: ScenarioSet,
    options: Options,
    clock: Clock,
    ranks: Ranks,
    supervisor: Supervisor,
    folder: Path | None,
    *,
    resume: bool,
    components: Sequence[Component] = (),
    start: Plan | None = None,
    has_fallback: bool = False,
) -> Search:
    """The ended search. Its results are on the root."""
    search, method = ranks.together(
        lambda: _prepare(case, scenarios, options, clock, ranks, components)
    )
    stored = to_schedule(search.problem, start) if start else None
    if checks.phase_seconds(search.problem) > tuning.SLOW_PHASES:
        search.sample = frozenset()
    while True:
        search.has_fallback, sample = has_fallback, search.sample or frozenset()
        if folder is not None:
            checkpoint = Checkpoint(folder, search)
            if resume:
                stored = ranks.together(checkpoint.load)
            if ranks.is_root:
                search.save = checkpoint.save
        failed = _search(search, method, stored, supervisor)
        if not failed or supervisor.signal or not supervisor.in_step:
            return search
        # What the search has learnt rests on a plan that fails, so it starts anew.
        search = Search(search.problem, options, Clock(clock.limit, clock.started), ranks)
        search.sample, resume = sample.union(failed), False


def _search(
    search: Search,
    method: Callable[[Search], None],
    stored: Schedule | None,
    supervisor: Supervisor,
) -> list[int]:
    """Returns the scenarios, if any, in which the last plan turned out to fail."""
    failed: list[int] = []

    def work() -> None:
        watch(search.clock)
        search.led_by_root(partial(begin, search, stored), search.ranks)
        with search.finding(search.options.method):
            method(search)
        search.led_by_root(partial(_finish, search), search.ranks)
        failed.extend(search.led_by_root(search.confirm, search.ranks))

    supervisor.run(search, work)
    if search.begun:
        search.save()
    return failed


def _finish(search: Search) -> None:
    """Among plans that cost the same, look for one that serves sooner, with few operations.

    In a storm, the way back to normal comes first, as the time may not last for all.
    """
    if search.best is None:
        return
    search.stop()
    case, settling = search.problem.case, Settling(search)
    steps = [("The search for fewer breaks", settling.run)]
    if not (search.problem.is_too_wide or search.options.plain):
        steps = [
            ("The search for a plan that serves sooner", partial(serve_early, search)),
            *steps * bool(case.repairable or case.state),
            ("The search for fewer operations", lambda: Tidier(search).run()),
            *steps,
        ]
    for name, step in steps:
        with search.attempt(name):
            step()


def _prepare(
    case: Case,
    scenarios: ScenarioSet,
    options: Options,
    clock: Clock,
    ranks: Ranks,
    components: Sequence[Component],
) -> tuple[Search, Callable[[Search], None]]:
    if options.risk and options.method == "ph":
        raise UnsuitableError(
            "risk: it ties the scenarios together, which ph cannot split; use ccg or ef"
        )
    require_solver(options.solver)
    problem = assemble(case, scenarios, options._settings(), components)
    search = Search(problem, options, clock, ranks)
    for path, unknown in search.unknown.items():
        if unknown:
            log.info("off: %s, because of %s", path, ", ".join(unknown))
    if options.method == "ef":
        from stochres.methods.ef import require_memory, solve_ef

        require_memory(problem)
        if ranks.size > 1:
            log.warning("ef is one MILP, so it runs on one rank of the %d", ranks.size)
        return search, partial(_on_root, solve_ef)
    if options.method == "ph":
        if sizes := sizes_of(problem):
            raise UnsuitableError(
                f"component {sizes[0][0]}: ph can hedge only yes-or-no decisions, and "
                f"{sizes[0][1]} is a size; use ccg or ef"
            )
        # mpi-sppy starts MPI as it loads, which has to happen in the main thread.
        from stochres.methods.ph.driver import solve_ph

        return search, solve_ph
    return search, partial(_on_root, solve_ccg)


def _on_root(method: Callable[[Search], None], search: Search) -> None:
    search.led_by_root(lambda: None if search.finished else method(search), search.ranks)


def why_no_plan(search: Search) -> str:
    if search.infeasible:
        return (
            f"no plan exists: {search.obstacle}. The buses that are in service cannot be kept "
            "within their limits: widen that limit, lower the load, or set emergency_per_kwh"
        )
    if search.seconds_left > 0:
        return f"no plan was found that holds in AC: {search.obstacle}. Widen that limit"
    reason = f"; the last one tried fails in {search.obstacle}" if search.obstacle else ""
    return f"no plan was found within the time limit of {search.clock.limit:g} s{reason}"
