"""What to let go dark when no plan can keep all that is served."""

import logging
from collections.abc import Iterator, Sequence, Set
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from stochres.base.clock import Clock
from stochres.base.ranks import Ranks
from stochres.case.event import aftermath
from stochres.case.read import with_may_drop
from stochres.case.types import Case, Fleet
from stochres.methods.run import run
from stochres.model.component import Component
from stochres.plan.file import read_json, validated
from stochres.plan.types import Plan
from stochres.resources.convert import states_of
from stochres.solve import checkpoint
from stochres.solve.options import Options
from stochres.solve.search import Search, log
from stochres.solve.supervisor import Supervisor
from stochres.uncertainty.set import ScenarioSet

_WEIGHT = 1000.0  # on the shedding prices, to outweigh emergency cuts and users' own costs
_UNPROVEN = (
    "No plan was found that keeps all that is served, but that none exists is not proven. "
    "A longer time limit may drop less."
)


def run_or_drop(
    case: Case,
    scenarios: ScenarioSet,
    options: Options,
    clock: Clock,
    ranks: Ranks,
    supervisor: Supervisor,
    folder: Path | None,
    *,
    resume: bool,
    components: Sequence[Component],
) -> Search:
    """`run`; and if a case with a state has no plan, again with the fewest buses let go."""

    def attempt(case: Case, start: Plan | None = None) -> Search:
        # An ended search calls its clock off, so a further one needs its own.
        own = Clock(clock.limit, clock.started) if start else clock
        arguments = case, scenarios, options, own, ranks, supervisor, folder
        return run(
            *arguments,
            resume=resume and not start,
            components=components,
            start=start,
            has_fallback=bool(case.state and not start),
        )

    def least_drop() -> Plan | None:
        if search.best or supervisor.signal or clock.left <= 0:
            return None
        log.info("found no plan that keeps all that is served; looking for the least to drop")
        quick = replace(options, method="ccg", cvar=None)
        for loose in _looser_cases(case):
            arguments = loose, scenarios, quick, Clock(clock.left / 2), Ranks()
            with _quietly():
                found = run(*arguments, supervisor, None, resume=False, components=components)
            if supervisor.signal:
                break
            if found.best:
                return states_of(found.problem, found.best.schedule)
        return None

    if case.state and resume and folder:
        case = ranks.together(lambda: _as_stopped(case, folder / checkpoint.NAME))
    search = attempt(case)
    if case.state and supervisor.in_step and (plan := ranks.on_root(least_drop)):
        loose = _with_drops_of(case, plan)
        found = attempt(loose, plan)
        if loose.may_drop and ranks.is_root and not search.infeasible:
            found.note(_UNPROVEN)
        return found
    return search


@contextmanager
def _quietly() -> Iterator[None]:
    """The costs in that search's progress lines would mean nothing to the user."""
    level = log.level
    log.setLevel(max(log.getEffectiveLevel(), logging.WARNING))
    try:
        yield
    finally:
        log.setLevel(level)


def _as_stopped(case: Case, path: Path) -> Case:
    """The run that left this checkpoint may have had to let some buses go."""
    inputs = read_json(path, checkpoint.FORMAT).get("inputs") if path.is_file() else None
    if not isinstance(inputs, dict) or inputs.get("may_drop") is None:
        return case
    place = f"{path}: inputs.may_drop"
    return with_may_drop(case, validated(tuple[str, ...], inputs["may_drop"], place), place)


def _looser_cases(case: Case) -> Iterator[Case]:
    """A substation is switched off only as a last resort, as when no operation is left."""
    start, stations = aftermath(case), {unit.bus for unit in case.substations}
    kept = {bus for zone in start.zones if stations.intersection(zone) for bus in zone}
    for buses in dict.fromkeys((start.fed - kept, start.fed)):
        names = [bus.name for bus in case.buses if bus.name in buses]
        yield _priced_by_drops(with_may_drop(case, names, "state"), start.fed)


def _priced_by_drops(case: Case, fed: Set[str]) -> Case:
    """All that counts in this case is the energy that these buses lose."""

    def free(fleet: Fleet) -> Fleet:
        return replace(fleet, cost_per_kwh=0.0)

    return replace(
        case,
        buses=tuple(
            replace(bus, shed_per_kwh=_WEIGHT * bus.shed_per_kwh * (bus.name in fed))
            for bus in case.buses
        ),
        generators=tuple(replace(unit, cost_per_kwh=0.0) for unit in case.generators),
        fleet=case.fleet and free(case.fleet),
        fleets=tuple(map(free, case.fleets)),
        curtail_per_kwh=0.0,
        per_operation=0.0,
        earlier_plan=None,
    )


def _with_drops_of(case: Case, plan: Plan) -> Case:
    """The case in which the buses that this plan drops may go dark, and no others."""
    kept = set.intersection(*(set(period.served) for period in plan.periods))
    dropped = (aftermath(case).in_service - kept).union(case.may_drop or ())
    return with_may_drop(case, [bus.name for bus in case.buses if bus.name in dropped], "state")
