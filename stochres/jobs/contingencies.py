"""One fault in each section: what switching and units bring back, and what stops the rest."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from stochres.base.clock import Clock
from stochres.base.errors import InputError
from stochres.base.ranks import Ranks
from stochres.case.event import aftermath
from stochres.case.types import Branch, Case
from stochres.evaluate.check import plan_rules
from stochres.evaluate.evaluator import Evaluator
from stochres.evaluate.orders import ordered
from stochres.jobs.hedging.pool import Pool
from stochres.jobs.hedging.subproblem import CHECK, Request, Restorer
from stochres.model.component import Component
from stochres.model.problem import Problem
from stochres.plan.outcome import load_kw
from stochres.plan.types import Plan, spelt_out
from stochres.plan.walk import ACTIONS
from stochres.resources.convert import states_of, to_schedule
from stochres.solve.options import Options
from stochres.solve.search import Search, log
from stochres.solve.supervisor import Supervisor
from stochres.uncertainty.fragility import is_bare_switch
from stochres.uncertainty.set import ScenarioSet

NOT_SOLVED = "not solved"
_PROOF_SECONDS = 5.0  # for a section, if its quick plan leaves load dark that could be reached
_WRITING_SECONDS, _TRIED = 3.0, 3


@dataclass(frozen=True, kw_only=True)
class Contingency:
    """A row of `contingencies.csv`. Power is nominal."""

    fault: str
    lost_kw: float
    restored_kw: float | None = None
    customers_lost: int | None
    operations: int | None = None
    limit: str = ""
    status: str = NOT_SOLVED
    section: tuple[str, ...]  # the branches whose faults all do the same
    steps: tuple[str, ...] = ()


class _Task(NamedTuple):
    key: str  # the fault
    effort: int
    seconds: float


def run_contingencies(
    case: Case,
    scenarios: ScenarioSet,
    options: Options,
    components: Sequence[Component],
    clock: Clock,
    ranks: Ranks,
    supervisor: Supervisor,
) -> list[Contingency]:
    """Every section gets a quick plan first. The time that is left goes to proofs."""
    if case.state:
        raise InputError(
            f"{case.source}: state: contingencies needs the network in its normal state"
        )
    calm = replace(case, faults=(), repair=None, masters="free" if case.free_masters else "fixed")
    restorer = Restorer(scenarios, replace(options, method="ccg", threads=1), components)
    pool = Pool(ranks, partial(_solve, calm, restorer), supervisor)

    def lead() -> list[Contingency]:
        try:
            return _lead(calm, pool, clock)
        finally:
            pool.close()

    return pool.led_by(lead)


def sections(case: Case) -> list[list[Branch]]:
    """The lines of one zone are a section, and so is each line with a switch of its own."""
    state = aftermath(case)
    zone_of = {bus: number for number, zone in enumerate(state.zones) for bus in zone}
    found: dict[object, list[Branch]] = {}
    for branch in (b for b in case.branches if b.closed and b.start in state.fed):
        if not branch.switchable or branch.switch_at == "to":
            found.setdefault(zone_of[branch.start], []).append(branch)
        elif branch.switch_at == "from":
            found.setdefault(zone_of[branch.end], []).append(branch)
        elif not is_bare_switch(branch):
            found[branch.name] = [branch]
    return list(found.values())


def _lead(case: Case, pool: "Pool[_Task, Contingency]", clock: Clock) -> list[Contingency]:
    rows = {
        own[0].name: _lost(case, own[0].name, tuple(b.name for b in own)) for own in sections(case)
    }
    rows = dict(sorted(rows.items(), key=lambda item: -item[1].lost_kw))
    end = min(_WRITING_SECONDS, clock.limit / 10)

    def tasks(effort: int) -> Iterator[_Task]:
        waiting = [name for name, row in rows.items() if row.status in (NOT_SOLVED, "feasible")]
        for done, name in enumerate(waiting):
            share = (clock.left - end) * pool.size / (len(waiting) - done + pool.size)
            seconds = min(share, _PROOF_SECONDS) if effort > CHECK else math.inf
            if seconds > 2 * pool.seconds(CHECK):
                yield _Task(name, effort, seconds)

    for effort in (CHECK, CHECK + 1):
        queue = tasks(effort)
        while not (pool.supervisor.signal or clock.left < end):
            while pool.has_room and (task := next(queue, None)):
                pool.submit(task)
            if not pool.running:
                break
            for task, row in pool.collect():
                if (row.restored_kw or 0) >= ((before := rows[task.key]).restored_kw or 0):
                    rows[task.key] = replace(row, section=before.section)
        solved = sum(row.status != NOT_SOLVED for row in rows.values())
        if effort == CHECK:
            log.info("%7.1f s  %d of %d sections have a plan", clock.elapsed, solved, len(rows))
    return sorted(rows.values(), key=lambda row: (row.restored_kw or 0) - row.lost_kw)


def _lost(case: Case, fault: str, section: tuple[str, ...] = ()) -> Contingency:
    lost = aftermath(case).fed - aftermath(replace(case, faults=(fault,))).fed
    counts = [bus.customers for bus in map(case.bus_by_name.__getitem__, lost)]
    is_counted = any(bus.customers is not None for bus in case.buses)
    customers = sum(filter(None, counts)) if is_counted else None
    kw = round(load_kw(case, sorted(lost)), 3)
    return Contingency(fault=fault, lost_kw=kw, customers_lost=customers, section=section)


def _solve(case: Case, restorer: Restorer, task: _Task, supervisor: Supervisor) -> Contingency:
    row, broken = _lost(case, task.key), replace(case, faults=(task.key,))
    problem, lost = restorer.problem_of(broken), aftermath(case).fed - aftermath(broken).fed
    if (limit := _plain_limit(problem, lost)) is not None:
        return replace(row, restored_kw=0.0, operations=0, limit=limit, status="optimal")
    search = restorer.searched(problem, Request(broken, task.effort, task.seconds), supervisor)
    if search.best is None:
        return replace(row, status="no plan", limit=search.obstacle or "")
    evaluator = search.evaluator.with_no_clock()
    plan = spelt_out(states_of(problem, search.best.schedule))
    served = set(plan.periods[-1].served)
    plan = ordered(plan, evaluator, (search.best.schedule, search.best.evaluation), bool)
    steps = (o for o in plan.orders if o.action in (*ACTIONS, "send_meg", "start_generator"))
    return replace(
        row,
        restored_kw=round(load_kw(case, sorted(lost & served)), 3),
        operations=sum(step.action in ("open", "close") for step in plan.switching),
        limit=_limit(search, evaluator, plan, lost - served),
        status="optimal" if _is_proven(search) else "feasible",
        steps=tuple(f"{order.time} {order.text}" for order in steps),
    )


def _is_proven(search: Search) -> bool:
    """That no plan serves more. Losses are beside the point here."""
    return search.solved or search.proven is not None


def _plain_limit(problem: Problem, dark: frozenset[str]) -> str | None:
    """None if some plan might reach some of this load."""
    case, grid = problem.case, problem.grid
    loads = [bus for bus in dark if case.bus_by_name[bus].p_kw]
    if any(grid.reachable[grid.zone[grid.index[bus]]] for bus in loads):
        return None
    if not loads:
        return ""
    return "faulted section" if aftermath(case).faulted_buses.issuperset(loads) else "no tie"


def _limit(search: Search, evaluator: Evaluator, plan: Plan, dark: frozenset[str]) -> str:
    """What fails if the last period picks up one more zone."""
    problem, case, last = search.problem, search.problem.case, plan.periods[-1]
    state, grid = aftermath(case), search.problem.grid
    if (limit := _plain_limit(problem, dark)) is not None:
        return limit
    zone_of, served = {bus: zone for zone in state.zones for bus in zone}, set(last.served)
    ways = sorted(
        (load_kw(case, zone_of[far]) or math.inf, branch.name, far)
        for branch in case.branches
        for near, far in ((branch.start, branch.end), (branch.end, branch.start))
        if branch.name in grid.positions.index and near in served and far not in served
        if grid.reachable[grid.zone[grid.index[far]]]
    )
    for _, name, far in ways[:_TRIED]:
        zone = zone_of[far]
        around = {b.name for b in case.branches if b.switchable and {b.start, b.end} & set(zone)}
        closed = (*(n for n in last.closed if n not in around), name)
        more = replace(last, served=(*last.served, *zone), closed=closed)
        other = replace(plan, periods=(*plan.periods[:-1], more), switching=(), orders=())
        for rule in plan_rules(problem, other):
            return rule
        schedule = to_schedule(problem, other)
        if failures := evaluator.evaluate(schedule, thorough=False).failures:
            return f"over {name}: {evaluator.trial(schedule).explain(failures[0])}"
    return "the rating or the fuel of the units" if not ways else "none found"
