"""A storm's case that allows all that it would under any of several purchases."""

from collections.abc import Collection
from dataclasses import replace

from scipy.sparse.csgraph import csgraph_from_dense, floyd_warshall

from stochres.case.event import aftermath
from stochres.case.investments import bought
from stochres.case.travel import travel_h, work_place
from stochres.case.types import Case, State
from stochres.case.variants import crews_of
from stochres.uncertainty.damage import Storm, after


def relaxed(case: Case, names: Collection[str], storm: Storm) -> Case:
    """Any part of these investments may be bought.

    A line that may or may not be there becomes an open tie, so that nobody has to be served by it.
    """
    worst, every = after(case, storm), bought(case, names)
    best = after(every, storm)
    new = {b.name for each in case.investments if each.name in names for b in each.branches}
    ties = set(worst.faults).difference(best.faults) | new
    branches = (
        replace(b, closed=False, switchable=True, switch_h=0.0) if b.name in ties else b
        for b in best.branches
    )
    best = _with_shortcuts(replace(best, branches=tuple(branches)), worst, every)
    return loosened(best, case, worst)


def loosened(best: Case, calm: Case, worst: Case) -> Case:
    """Without the rules under which having more could cost more. `worst` has bought nothing."""
    spared = aftermath(best).in_service - aftermath(worst).in_service
    return replace(
        best,
        cold_load=None,
        per_operation=0.0,
        per_break_kw=0.0,
        max_operations=None,
        move_healthy=True,
        curtail_per_kwh=best.curtail_per_kwh if best.pv == calm.pv else 0.0,
        storage=tuple(
            unit if unit in calm.storage else replace(unit, reserve=min(unit.reserve, unit.charge))
            for unit in best.storage
        ),
        state=State(may_drop=tuple(sorted(spared))) if spared else None,
    )


def _with_shortcuts(case: Case, worst: Case, every: Case) -> Case:
    """By a table of travel times, the way through a job that is now gone may have been quicker."""
    if not (
        case.travel and case.travel.table and case.jobs and set(worst.faults) - set(case.faults)
    ):
        return case
    faults = (*worst.faults, *case.faults)
    jobs = list(dict.fromkeys(work_place(every, fault) for fault in faults))
    places = list(dict.fromkeys([*jobs, *(crew.at for crew in crews_of(case))]))
    hours = [[travel_h(case, a, b) if b in jobs else float("inf") for b in places] for a in places]
    least = floyd_warshall(csgraph_from_dense(hours, null_value=float("inf"))).tolist()
    table = dict(case.travel.table)
    for start, row in zip(places, least, strict=True):
        table[start] = table.get(start, {}) | dict(zip(jobs, row, strict=False))
    return replace(case, travel=replace(case.travel, table=table))
