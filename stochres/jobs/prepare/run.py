"""One `prepare` from start to end, whatever the method."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path

from stochres.base.clock import Clock
from stochres.base.errors import InputError
from stochres.base.ranks import Ranks, default_threads
from stochres.case.repairs import check_repairs
from stochres.case.types import Case
from stochres.jobs.prepare.appraisal import extra_members, try_on_unseen, worth_of_one_more
from stochres.jobs.prepare.candidate import Postings
from stochres.jobs.prepare.cases import placed, with_at_most
from stochres.jobs.prepare.ledger import Ledger
from stochres.jobs.prepare.placements import Placements
from stochres.jobs.prepare.pool import Pool, quiet_subproblems
from stochres.jobs.prepare.problem import StagingProblem
from stochres.jobs.prepare.result import Staging, final_staging
from stochres.jobs.prepare.search import StagingSearch, log
from stochres.jobs.prepare.subproblem import solve_storm
from stochres.model.component import Component
from stochres.plan.digest import case_digest, scenarios_digest
from stochres.resources.digest import components_digest
from stochres.solve import stopping
from stochres.solve.options import Options
from stochres.solve.other_solvers import require_solver
from stochres.solve.supervisor import Supervisor
from stochres.uncertainty.damage import DamageSet, after
from stochres.uncertainty.set import ScenarioSet

METHODS = ("ph", "ef")
# Shares of the time limit. What a step leaves unused goes to the next.
_TEST_SHARE, _WRITING_SHARE, _WRITING_SECONDS = 0.35, 0.1, 4.0


@dataclass(frozen=True)
class Job:
    case: Case
    damage: DamageSet
    scenarios: ScenarioSet
    options: Options
    components: Sequence[Component] = ()
    test_damage: DamageSet | None = None
    folder: Path | None = None
    resume: bool = False
    candidate: Postings | None = None  # a placement to judge, beside those that the search finds

    @property
    def unplaced_case(self) -> Case:
        """Before the storm, with the units that may be used."""
        case, most = replace(self.case, faults=(), earlier_plan=None), self.options.meg_units
        return case if most is None else with_at_most(case, most)


def run_staging(job: Job, clock: Clock, ranks: Ranks, supervisor: Supervisor) -> Staging:
    """Every rank calls this, and gets the result."""
    problem, method, ledger = ranks.together(lambda: _set_up(job, ranks))
    # Half the gap is the storms' own, and half is left for choosing among the placements.
    own = replace(
        job.options,
        method="ccg",
        gap=job.options.gap / 2,
        cvar=None,
        meg_units=None,
        threads=job.options.threads or default_threads(ranks),
    )
    pool = Pool(ranks, partial(solve_storm, job.scenarios, own, job.components), supervisor)

    def lead() -> Staging:
        try:
            return _lead(job, StagingSearch(problem, job.options, clock, pool, ledger), method)
        finally:
            pool.close()
            ledger.save()

    with quiet_subproblems():
        if not ranks.is_root:
            pool.serve()
        staging = ranks.on_root(lead)
    supervisor.signal = ranks.broadcast(supervisor.signal)
    return staging


def _set_up(
    job: Job, ranks: Ranks
) -> tuple[StagingProblem, Callable[[StagingSearch], None], Ledger]:
    options, case = job.options, job.unplaced_case
    require_solver(options.solver)
    problem = StagingProblem(Placements(case), job.damage, options.cvar, options.cvar_weight)
    for damage in filter(None, (job.damage, job.test_damage)):
        _check_damage(problem.space, damage)
    inputs = {
        "case": case_digest(case),
        "yards": list(case.prepare.yards),
        "scenarios": scenarios_digest(job.scenarios),
        "components": [component.name for component in job.components],
        "extensions": components_digest(job.components),
        "move_cost": case.prepare.move_cost,
        "cvar": None if options.cvar is None else [options.cvar, options.cvar_weight],
        **{name: getattr(options, name) for name in ("static", "dr", "risk")},
    }
    ledger = Ledger(job.folder, problem, inputs)
    if job.resume and ranks.is_root:
        ledger.load()
    # mpi-sppy starts MPI as it loads, which has to happen in the main thread.
    if options.method == "ef":
        from stochres.jobs.prepare.ef import ExtensiveForm

        return problem, ExtensiveForm(problem, job.scenarios, options, job.components).run, ledger
    if options.method != "ph":
        raise InputError(f"method: prepare has {' and '.join(METHODS)}, not {options.method!r}")
    from stochres.jobs.prepare.ph import stage_by_ph

    return problem, partial(stage_by_ph, relax=not job.components), ledger


def _check_damage(space: Placements, damage: DamageSet) -> None:
    """A missing road should be named now, and not an hour into the run."""
    case, source, lasting = space.case, damage.path or "damage", set()
    for storm in damage.storms:
        broken = after(case, storm)
        check_repairs(placed(broken, space, space.anywhere), f"{source}: {storm.name!r}")
        lasting |= set(broken.faults) - set(broken.repairable)
    if lasting and case.repair and case.repair.crews:
        log.warning("%s: %d branches have no repair time, and stay broken", source, len(lasting))
    elif lasting and any(hours for storm in damage.storms for hours in storm.repair_h.values()):
        log.warning("%s: the case has no crews, so nothing is repaired", source)


def _lead(job: Job, search: StagingSearch, method: Callable[[StagingSearch], None]) -> Staging:
    clock, signals = search.clock, search.pool.supervisor
    search.deadline = clock.limit - min(_WRITING_SHARE * clock.limit, _WRITING_SECONDS)
    if job.options.time_limit is None:
        log.info("With no time limit, the proof may take very long; Ctrl-C keeps the best so far.")
    stop_reason = stopping.TIME_LIMIT
    candidate = job.candidate.within(search.space) if job.candidate else None
    with search.for_share(1 - _TEST_SHARE * bool(job.test_damage)):
        if candidate:
            search.baseline = candidate
        else:
            search.kept_solves = len(search.problem.storms) * len(extra_members(search.space))
        search.take_up()
        method(search)
        stop_reason = stopping.STALLED
    search.kept_solves, worth, test = 0, [], None
    if search.priced and not candidate:
        worth = worth_of_one_more(search, 0.5 if job.test_damage else 1.0)
        test = try_on_unseen(search, job.test_damage, 1.0) if job.test_damage else None
    return final_staging(
        search,
        stopping.SIGNAL if signals.signal else stop_reason,
        worth=tuple(worth),
        test=test,
        candidate_cost=search.priced.get(search.baseline) if job.candidate else None,
        options=asdict(job.options),
    )
