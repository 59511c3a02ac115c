"""A storm's model in which the purchases are decisions.

Its case has all that is on offer, but its hardening. Each fault counts as a job, so that its
isolation is a set of rows, which a hardening waives. It is a relaxation: see `loosened`.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

from stochres.case.event import first_period
from stochres.case.investments import bought
from stochres.case.travel import road_h, work_place
from stochres.case.types import Case, Crew, Investment, RepairSettings, by_name
from stochres.case.variants import crews_of, free_name
from stochres.jobs.invest.relaxed import loosened
from stochres.model.component import BuiltIn, Component
from stochres.model.first_stage import FirstStage
from stochres.model.operation import Operation
from stochres.model.planning import Planning
from stochres.model.problem import Problem, Settings
from stochres.model.rows import Term
from stochres.resources.assemble import assemble
from stochres.resources.crews.component import WAIVED, Crews
from stochres.resources.fleets.component import STATIONED, Fleets, with_free_stock
from stochres.uncertainty.damage import Storm, after, saved_by
from stochres.uncertainty.set import ScenarioSet


def free_problem(
    case: Case, storm: Storm, scenarios: ScenarioSet, settings: Settings, own: Sequence[Component]
) -> Problem:
    offers = tuple(replace(each, harden=()) for each in case.investments)
    every = bought(replace(case, investments=offers), [each.name for each in offers])
    best = loosened(after(every, storm), case, after(case, storm))
    best = replace(_with_jobs(best), masters="free" if best.free_masters else "fixed")
    best = replace(best, fleet=None, fleets=best.all_fleets)  # so that depots may be empty
    problem = assemble(best, scenarios, settings, [*own, Purchase(case, best, storm)])
    components = (
        Crews(best, may_waive=True) if isinstance(each, Crews) else each
        for each in problem.components
    )
    return with_free_stock(replace(problem, components=tuple(components)))


def links(case: Case, first: FirstStage, variables: Sequence[Term]) -> Iterator[Term]:
    chosen, own = first.chosen, first.problem.case
    offered = {(fleet, depot.name) for each in case.investments for fleet, depot in each.depots}
    for each, buys in zip(case.investments, variables, strict=True):
        yield chosen[Purchase.name, each.name] == buys
        for crew in each.crews:
            jobs = ((Crews.name, ("first", crew.name, job)) for job in own.jobs)
            if firsts := [chosen[key] for key in jobs if key in chosen]:
                yield sum(firsts) <= buys
        for fleet, depot in each.depots:
            keys = (
                (Fleets.name, (STATIONED, fleet, depot.name, n + 1)) for n in range(depot.units)
            )
            yield from (chosen[key] == buys for key in keys if key in chosen)
    for (owner, key), decision in chosen.items():
        if isinstance(key, tuple) and (owner, key[0]) == (Fleets.name, STATIONED):
            yield from [decision == 1] * (key[1:3] not in offered)
        elif isinstance(key, tuple) and (owner, key[0]) == (Crews.name, WAIVED):
            yield decision <= chosen[Purchase.name, key]


class Purchase(BuiltIn):
    """Its decisions are the investments' names, and (WAIVED, fault) if that is prevented."""

    name = "purchase"

    def __init__(self, case: Case, best: Case, storm: Storm) -> None:
        self._calm, self._storm = case, storm
        self._units = []
        for kind, key in (("generator", "generators"), ("storage", "storage")):
            # What is bought comes after what the case has, in the order of the investments.
            owners = [each.name for each in case.investments for _ in getattr(each, key)]
            units = list(by_name(getattr(best, key)).items())[len(getattr(case, key)) :]
            pairs = zip(owners, units, strict=True)
            self._units += [(owner, kind, unit.bus, label) for owner, (label, unit) in pairs]
        held = {unit.bus for unit in case.pv}
        self._sun = defaultdict[str, list[str]](list)
        for each in case.investments:
            for bus in {unit.bus for unit in each.pv} - held:
                self._sun[bus].append(each.name)

    def plan(self, first: Planning) -> None:
        calm, buys = (
            self._calm,
            {each.name: first.decision(each.name) for each in self._calm.investments},
        )
        for name, decision in buys.items():
            first.signal(name, [decision] * len(first.periods))
        savers, switches, remote = (defaultdict[str, Term](int) for _ in range(3))
        for each in calm.investments:
            for fault in saved_by(each, self._storm):
                savers[fault] += buys[each.name]
            for branch in each.branches:
                savers[branch.name] += 1 - buys[each.name]  # a line that is not built cannot break
                for t in first.periods:
                    first.require(first.live(branch.name, t) <= buys[each.name])
            for name in each.add_switch:
                switches[name] += buys[each.name]
            for name in each.automate:
                remote[name] += buys[each.name]
        for fault in first.case.faults:
            first.require(first.decision((WAIVED, fault)) <= savers[fault])
        for (name, has_one), t in product(switches.items(), first.periods):
            self._without_switch(first, name, t, has_one)
        for name, is_remote in remote.items():
            if not (branch := calm.branch_by_name[name]).closed:
                for t in first.periods[: first_period(calm, branch.switch_h)]:
                    first.require(first.live(name, t) <= is_remote)
        self._masters(first, buys)

    def operate(self, point: Operation) -> None:
        owners = defaultdict[tuple[str, str, str | None], list[str]](list)
        for name, kind, bus, label in self._units:
            owners[kind, bus, label].append(name)
        owners |= {("pv", bus, None): names for bus, names in self._sun.items() if names}
        for unit, names in owners.items():
            point.stop_unless(sum(map(point.signal, names)), *unit)

    def _without_switch(self, first: Planning, name: str, t: int, has_one: Term) -> None:
        """Its two ends are then served together, and over it."""
        branch = self._calm.branch_by_name[name]
        if branch.closed and not branch.switchable:
            for bus in (branch.start, branch.end):
                first.require(first.served(bus, t) <= first.live(name, t) + has_one)

    def _masters(self, first: Planning, buys: dict[str, Term]) -> None:
        calm, able = self._calm, defaultdict[str, Term](int)
        fixed = set(_starters(calm))
        fixed.update(site for fleet in calm.all_fleets if fleet.black_start for site in fleet.sites)
        for each in calm.investments:
            for bus in _starters(each):
                able[bus] += buys[each.name]
        for (bus, is_there), t in product(able.items(), first.periods):
            if bus not in fixed:
                first.require(first.master(bus, t) <= is_there)


def _starters(owner: Case | Investment) -> list[str]:
    generators = [unit.bus for unit in owner.generators if unit.black_start]
    return generators + [unit.bus for unit in owner.storage if unit.black_start]


def _with_jobs(case: Case) -> Case:
    """A fault that no crew mends takes longer than the horizon."""
    never = 2 * case.periods * case.period_h
    if not (set(case.faults) - set(case.repairable)):
        return case
    repair = case.repair if crews_of(case) else None
    repair = repair or RepairSettings({}, (Crew(free_name(case, "none"), case.buses[0].name),))
    case = replace(
        case, repair=replace(repair, hours=dict.fromkeys(case.faults, never) | repair.hours)
    )
    if case.travel:
        jobs, table = [work_place(case, job) for job in case.jobs], dict(case.travel.table)
        for start, end in product([*jobs, *(crew.at for crew in crews_of(case))], jobs):
            if road_h(case, [start], [end]) is None:
                table[start] = table.get(start, {}) | {end: 0.0}
        case = replace(case, travel=replace(case.travel, table=table))
    return case
