"""One job from start to end, on all ranks, whatever it decides and whatever the method."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Generic, TypeVar

from stochres.base.clock import Clock
from stochres.base.errors import InputError
from stochres.base.ranks import Ranks, default_threads
from stochres.case.repairs import check_repairs
from stochres.case.types import Case
from stochres.case.variants import with_at_most
from stochres.jobs.hedging.desk import Desk
from stochres.jobs.hedging.ledger import Ledger
from stochres.jobs.hedging.pool import Pool
from stochres.jobs.hedging.problem import StormProblem
from stochres.jobs.hedging.result import Decision
from stochres.jobs.hedging.search import Search, log
from stochres.jobs.hedging.space import Choice, Region, Space
from stochres.jobs.hedging.subproblem import Restorer
from stochres.jobs.hedging.tasks import Worker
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
_WRITING_SHARE, _WRITING_SECONDS = 0.1, 4.0
_TEST_SHARE = 0.35  # of the time limit, at most
D = TypeVar("D", bound=Decision)


@dataclass(frozen=True, kw_only=True)
class Job(ABC, Generic[D]):
    command: ClassVar[str]
    checkpoint: ClassVar[str]

    case: Case
    damage: DamageSet
    scenarios: ScenarioSet
    options: Options
    components: Sequence[Component] = ()
    test_damage: DamageSet | None = None
    folder: Path | None = None
    resume: bool = False
    given: Path | None = None  # a choice that is only to be checked and priced

    @cached_property
    def calm_case(self) -> Case:
        """Before the storm, with the units that may be used."""
        case, most = replace(self.case, faults=(), earlier_plan=None), self.options.meg_units
        crews = case.repair.crews if case.repair else ()
        underway = any(d.due_h is not None for fleet in case.all_fleets for d in fleet.depots)
        if case.state or underway or any(crew.working_on for crew in crews):
            raise InputError(
                f"{case.source}: this case is in the middle of a restoration; "
                f"{self.command} needs the network as it stands before the storm"
            )
        return case if most is None else with_at_most(case, most)

    @cached_property
    def restorer(self) -> Restorer:
        """Half the gap is the storms' own, and half is left for choosing."""
        options = self.options
        own = replace(options, method="ccg", gap=options.gap / 2, cvar=None, meg_units=None)
        return Restorer(self.scenarios, replace(own, plain=False), self.components)

    @abstractmethod
    def spaces(self) -> list[Space]:
        """All that it will ask about. They share their variables."""

    @abstractmethod
    def inputs(self) -> dict[str, Any]:
        """What else a checkpoint depends on."""

    @abstractmethod
    def by_rule(self, search: Search) -> Choice:
        """What a planner would choose with no solver."""

    @abstractmethod
    def lead(self, desk: Desk) -> D:
        """On the root. It calls `decide`."""

    def problem(self, space: Space) -> StormProblem:
        return StormProblem(space, self.damage, self.options.cvar, self.options.cvar_weight)

    def decide(self, search: Search, share: float = 1.0) -> None:
        """Within this share of the time that is left, and before what the test storms need."""
        from stochres.jobs.hedging.ef import ExtensiveForm
        from stochres.jobs.hedging.given import read_choice
        from stochres.jobs.hedging.steps import decide_by_ph

        desk = search.desk
        with desk.keeping(lambda: self._seconds_to_test(desk)), desk.for_share(share):
            if self.given:
                search.best = search.leader = read_choice(self.given, search.space)
                search.ledger.found_by[search.space.text(search.best)] = "given"
                search.confirm()
                search.solve([search.baseline], 0)
            else:
                search.take_up()
                if self.options.method == "ef":
                    ExtensiveForm(search, self.restorer).run()
                else:
                    decide_by_ph(search, self.by_rule, relax=not self.components)
            search.stop_reason = stopping.STALLED

    def _seconds_to_test(self, desk: Desk) -> float:
        count = 3.3 * len(self.test_damage) if self.test_damage else 0
        return min(desk.seconds_for(count, 0), _TEST_SHARE * desk.clock.limit)


def run_job(job: Job[D], clock: Clock, ranks: Ranks, supervisor: Supervisor) -> D:
    """Every rank calls this, and gets the result."""
    spaces, ledger = ranks.together(lambda: _set_up(job, ranks))
    threads = job.options.threads or (1 if ranks.size > 1 else default_threads(ranks))
    restorer = replace(job.restorer, options=replace(job.restorer.options, threads=threads))
    pool = Pool(ranks, Worker(spaces, restorer), supervisor)

    def lead() -> D:
        desk = Desk(spaces, clock, pool, ledger)
        desk.deadline -= min(_WRITING_SHARE * clock.limit, _WRITING_SECONDS)
        if job.options.time_limit is None:
            log.info("With no time limit, the proof may take long; Ctrl-C keeps the best so far.")
        try:
            return job.lead(desk)
        finally:
            pool.close()
            ledger.save()

    return pool.led_by(lead)


def _set_up(job: Job[D], ranks: Ranks) -> tuple[list[Space], Ledger]:
    options, spaces = job.options, job.spaces()
    if options.method not in METHODS:
        raise InputError(f"method: {job.command} has ph and ef, not {options.method!r}")
    require_solver(options.solver)
    problem = job.problem(spaces[0])
    for damage in filter(None, (job.damage, job.test_damage)):
        _check_damage(spaces[0], damage)
    inputs = {
        "case": case_digest(job.calm_case),
        "scenarios": scenarios_digest(job.scenarios),
        "components": [component.name for component in job.components],
        "extensions": components_digest(job.components),
        "cvar": None if options.cvar is None else [options.cvar, options.cvar_weight],
        **{name: getattr(options, name) for name in ("static", "dr", "risk")},
        **job.inputs(),
    }
    ledger = Ledger(job.folder and job.folder / job.checkpoint, problem.shares, inputs)
    if job.resume and ranks.is_root:
        ledger.load()
    # mpi-sppy starts MPI as it loads, which has to happen in the main thread of every rank.
    from stochres.jobs.hedging.ef import require_memory

    if options.method == "ef" and not job.given:
        require_memory(problem, job.restorer)
    return spaces, ledger


def _check_damage(space: Space, damage: DamageSet) -> None:
    """A missing road should be named now, and not an hour into the run."""
    case, source, lasting = space.case, damage.path or "damage", set()
    for storm in damage.storms:
        broken = after(case, storm)
        for own in (space.case_of(Region(), storm), broken) if case.repair else ():
            check_repairs(own, f"{source}: {storm.name!r}")
        lasting |= set(broken.faults) - set(broken.repairable)
    if lasting and case.repair and case.repair.crews:
        log.warning("%s: %d branches have no repair time, and stay broken", source, len(lasting))
    elif lasting and any(hours for storm in damage.storms for hours in storm.repair_h.values()):
        log.warning("%s: the case has no crews, so nothing is repaired", source)
