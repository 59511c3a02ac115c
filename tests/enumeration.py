"""A small problem's optimum, by listing its plans. It shares no topology code with the MILP."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, product

import networkx as nx
import numpy as np

from stochres import Case
from stochres.evaluate.evaluator import Evaluator
from stochres.evaluate.recourse import point_lps
from stochres.model.problem import Problem
from stochres.model.schedule import Schedule
from stochres.plan.types import MegTrip, Period, Plan
from stochres.resources.convert import to_schedule


@dataclass(frozen=True)
class Optimum:
    objective: float  # inf if no plan exists
    schedule: Schedule | None
    holds_in_ac: bool


def subsets(items) -> Iterator[tuple]:
    return (part for size in range(len(items) + 1) for part in combinations(items, size))


def radial_states(case: Case, masters: tuple[str, ...]) -> dict[frozenset[str], list[Period]]:
    """Every state that keeps the rules with these masters, by its served buses."""
    solid = [b for b in case.branches if b.closed and not b.switchable]
    zones = _graph(case, solid)
    dead = {bus for b in solid if b.name in case.faults for bus in nx.shortest_path(zones, b.start)}
    sound = [b for b in case.branches if b.name not in case.faults and not dead & {b.start, b.end}]
    stations = [unit.bus for unit in case.substations if unit.bus not in dead]
    normal = _graph(case, [b for b in sound if b.closed])
    kept = {bus for station in stations for bus in nx.shortest_path(normal, station)}
    references = [*stations, *masters]
    states: dict[frozenset[str], list[Period]] = {}
    for chosen in subsets([b for b in sound if b.switchable]):
        graph = _graph(case, [*solid, *chosen])
        islands = [nx.node_connected_component(graph, bus) for bus in references]
        lit = frozenset().union(*islands)
        one_reference_each = sum(map(len, islands)) == len(lit)
        no_loop = sum(start in lit for start, _ in graph.edges()) == len(lit) - len(islands)
        no_idle_switch = all(b.start in lit for b in chosen)
        if one_reference_each and no_loop and no_idle_switch and kept <= lit and not dead & lit:
            state = Period(served=tuple(lit), closed=tuple(b.name for b in chosen))
            states.setdefault(lit, []).append(state)
    return states


def fullest_dispatches(case: Case) -> list[tuple[MegTrip, ...]]:
    """Those to which no unit can be added. A MEG may idle, so fewer are never better."""
    if case.fleet is None:
        return [()]
    depots, room = case.fleet.depots, case.fleet.sites
    routes = [(depot.name, site) for depot in depots for site in depot.arrival_h]
    limits = {("depot", d.name): d.units for d in depots} | {("site", s): room[s] for s in room}
    found = []
    for counts in product(*(range(room[site] + 1) for _, site in routes)):
        spare = Counter(limits)
        for (depot, site), units in zip(routes, counts, strict=True):
            spare.subtract({("depot", depot): units, ("site", site): units})
        full = not any(spare["depot", depot] and spare["site", site] for depot, site in routes)
        if full and min(spare.values()) >= 0:
            pairs = zip(routes, counts, strict=True)
            found.append(tuple(MegTrip(depot=d, bus=s, units=n) for (d, s), n in pairs))
    return found


def random_plan(rng: np.random.Generator, case) -> Plan:
    """It keeps the rules and serves much, with no regard for any limit."""
    able = [unit.bus for unit in case.generators if unit.black_start]
    options = [(m, states) for m in subsets(able) if (states := radial_states(case, m))]
    masters, states = options[rng.integers(len(options))]
    periods, lit = [], frozenset()
    for _ in range(case.periods):
        larger = sorted((each for each in states if each >= lit), key=sorted)
        lit = larger[rng.integers(len(larger))]
        periods.append(states[lit][rng.integers(len(states[lit]))])
    return Plan(masters=masters, meg=fullest_dispatches(case)[0], periods=tuple(periods))


def optimum(problem: Problem) -> Optimum:
    """Plans are tried from the cheapest first stage on, and skipped only on a proven bound."""
    evaluator = Evaluator(problem, gap=0.0)
    bounds = _PointBounds(evaluator)
    best, winner = np.inf, None
    for first_cost, masters, choices in sorted(_restorations(problem), key=lambda each: each[0]):
        if first_cost >= best:
            break
        for trips in fullest_dispatches(problem.case):
            schedules = [
                to_schedule(problem, Plan(masters=masters, meg=trips, periods=periods))
                for periods in choices
            ]
            for least, schedule in sorted(
                ((first_cost + bounds.of(each), each) for each in schedules), key=lambda x: x[0]
            ):
                if least >= best * (1 - 1e-9) - 1e-9:
                    break
                result = evaluator.evaluate(schedule)
                if result.failed_probability <= problem.risk + 1e-9 and result.objective < best:
                    best, winner = result.objective, schedule
    if winner is None:
        return Optimum(best, None, False)
    in_ac = evaluator.evaluate(winner)
    return Optimum(best, winner, not any(failure.ac_limit for failure in in_ac.failures))


def first_stage_cost(problem: Problem, lit_by_period) -> float:
    case, scenarios = problem.case, problem.scenarios
    mean = np.tensordot(scenarios.probabilities, scenarios.factors, 1)
    rates = [(b.name, b.profile, b.p_kw * b.shed_per_kwh) for b in case.buses if b.p_kw]
    rates += [(unit.bus, unit.profile, unit.kw * case.curtail_per_kwh) for unit in case.pv]
    return case.period_h * sum(
        rate * mean[t, scenarios.profiles.index(profile)]
        for t, lit in enumerate(lit_by_period)
        for bus, profile, rate in rates
        if bus not in lit
    )


def _restorations(problem: Problem) -> Iterator[tuple[float, tuple[str, ...], Iterator]]:
    """Masters and served buses by period, with all the topologies that go with them."""
    case = problem.case
    for masters in subsets([unit.bus for unit in case.generators if unit.black_start]):
        states = radial_states(case, masters)
        chains = [(lit,) for lit in states]
        for _ in range(1, case.periods):
            chains = [
                (*chain, lit)
                for chain in chains
                for lit in states
                if (lit == chain[-1] if problem.static else lit >= chain[-1])
            ]
        for chain in chains:
            if problem.static:
                choices = [(state,) * case.periods for state in states[chain[0]]]
            else:
                choices = _Product([states[lit] for lit in chain])
            yield first_stage_cost(problem, chain), masters, choices


@dataclass
class _Product:
    factors: list

    def __iter__(self):
        return product(*self.factors)


class _PointBounds:
    """A bound on a plan's recourse cost from single periods, in which DR owes nothing."""

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator, problem = evaluator, evaluator.problem
        self._problem, self._known = problem, {}
        self._lp = point_lps(evaluator.template())
        probabilities = problem.scenarios.probabilities
        self._may_fail = [
            np.isin(range(len(probabilities)), part)
            for part in subsets(range(len(probabilities)))
            if probabilities[list(part)].sum() <= problem.risk + 1e-9
        ]

    def of(self, schedule: Schedule) -> float:
        problem = self._problem
        periods = range(problem.periods)
        cost, floor = sum(self._costs(schedule, t) for t in periods)
        probabilities = problem.scenarios.probabilities
        return min(probabilities @ np.where(failed, floor, cost) for failed in self._may_fail)

    def _costs(self, schedule: Schedule, period: int) -> np.ndarray:
        key = schedule.topology(period), schedule.chosen, period
        if key not in self._known:
            inputs = self._evaluator.trial(schedule).plan_inputs()[period]
            factors, row = self._problem.factors[:, period], self._evaluator.layout.total["cost"]
            solved = (self._lp(period).solve(inputs, each[None]) for each in factors)
            costs = [np.inf if values is None else values[row, 0] for values in solved]
            floors = self._problem.floor.at(factors, schedule.served[period])
            self._known[key] = np.array([costs, floors])
        return self._known[key]


def _graph(case: Case, branches) -> nx.MultiGraph:
    graph = nx.MultiGraph()
    graph.add_nodes_from(bus.name for bus in case.buses)
    graph.add_edges_from((b.start, b.end) for b in branches)
    return graph
