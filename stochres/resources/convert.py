"""Between a plan, which speaks in names, and a schedule, which the model reads."""

from collections.abc import Iterable
from dataclasses import replace
from weakref import WeakKeyDictionary

import networkx as nx
import numpy as np

from stochres.case.event import aftermath, served_pct
from stochres.case.types import Case
from stochres.model.component import Component
from stochres.model.point import Key
from stochres.model.problem import Problem
from stochres.model.schedule import Schedule
from stochres.plan.damage import kept_open, repair_periods, repaired_by
from stochres.plan.running import with_running
from stochres.plan.timing import switching_sequence
from stochres.plan.types import Period, Plan

_LATEST = WeakKeyDictionary[Problem, tuple[object, Plan]]()


def to_plan(problem: Problem, schedule: Schedule) -> Plan:
    plan = states_of(problem, schedule)
    return replace(plan, switching=switching_sequence(problem.case, plan))


def states_of(problem: Problem, schedule: Schedule) -> Plan:
    """The plan with no steps. Many steps ask for the same one, and large routes take a second."""
    if (known := _LATEST.get(problem)) is None or known[0] != schedule.key:
        known = _LATEST[problem] = schedule.key, _states(problem, schedule)
    return known[1]


def _states(problem: Problem, schedule: Schedule) -> Plan:
    case, grid = problem.case, problem.grid
    names, switches = np.array(grid.names, object), np.array(grid.positions.names, object)
    candidates = np.array(list(grid.masters), dtype=int)

    def masters(leads: np.ndarray) -> tuple[str, ...]:
        return tuple(names[candidates[leads[candidates]]])

    periods = []
    for zones, leads, moved in zip(
        schedule.served, schedule.master, schedule.positions(grid), strict=True
    ):
        served = tuple(names[zones[grid.zone]])
        periods.append(
            Period(
                served=served,
                closed=tuple(switches[moved]),
                served_pct=served_pct(case, served),
                masters=masters(leads) if case.free_masters else None,
            )
        )
    plan = Plan(masters=masters(schedule.master.max(axis=0)), periods=tuple(periods))
    for component in problem.components:
        plan = component.record(case, plan, schedule.decided(component.name))
    return _with_whole_branches(problem, plan, placed=schedule.closed is not None)


def _with_whole_branches(problem: Problem, plan: Plan, *, placed: bool) -> Plan:
    """Add the closed branches that have no switch, repaired ones too, in the case's order.

    `placed`: the schedule says how the switches stand in the dark.
    """
    case, branches = problem.case, problem.case.branches
    solid = {branch.name for branch in branches if branch.closed and not branch.switchable}
    sound, whole = solid - set(case.faults), repair_periods(case, plan.repairs)
    start, periods, isolating = aftermath(case), [], frozenset[str]()
    for t, period in enumerate(plan.periods):
        repaired, served = repaired_by(whole, t), set(period.served)
        closed = sound.union(period.closed, solid & repaired)
        if not placed:
            # A switch that was opened to isolate a fault stays open while it is in the dark.
            dark = (name for name in isolating if case.branch_by_name[name].start not in served)
            isolating = kept_open(start, t, repaired).union(dark) & start.closed - solid
            closed -= isolating
        periods.append(replace(period, closed=tuple(b.name for b in branches if b.name in closed)))
    return replace(plan, periods=tuple(periods))


def to_schedule(problem: Problem, plan: Plan) -> Schedule:
    """The plan must name only what the case has, and keep its components' own rules."""
    case, grid, count = problem.case, problem.grid, len(plan.periods)
    positions, lines = grid.positions, grid.positions.line >= 0
    served = np.zeros((count, len(grid.kept)), dtype=bool)
    master = np.zeros((count, len(grid.names)), dtype=bool)
    closed = np.zeros((count, len(positions.names)), dtype=bool)
    for t, period in enumerate(plan.periods):
        served[t, grid.zone[[grid.index[name] for name in period.served]]] = True
        master[t, [grid.index[name] for name in plan.masters_in(t)]] = True
        closed[t, [positions.index[n] for n in period.closed if n in positions.index]] = True
    live = np.zeros((count, len(grid.lines)), dtype=bool)
    live[:, positions.line[lines]] = (closed & served[:, positions.zones].any(axis=2))[:, lines]
    schedule = Schedule(served, live, master, _chosen(case, plan, problem.components))
    # Where no rule asks how a switch stands in the dark, it is best left alone.
    return schedule.with_positions(grid, closed) if problem.extras else schedule


def _chosen(case: Case, plan: Plan, components: Iterable[Component]) -> frozenset[Key]:
    plan = with_running(case, plan)
    return frozenset(
        (each.name, key) for each in components for key in each.decisions_in(case, plan)
    )


def restore_nothing(problem: Problem) -> Schedule:
    """Keep what is in service, opening only what a meshed normal state forces open."""
    grid, state = problem.grid, aftermath(problem.case)
    leading = [bus for bus in grid.masters if grid.names[bus] in state.masters]
    references = [bus for bus in (*grid.substations, *leading) if grid.kept[grid.zone[bus]]]
    graph = nx.Graph(("grid", int(grid.zone[bus])) for bus in references)
    graph.add_node("grid")
    for line, pair in grid.switches.items():
        in_service = grid.lines[line].name in state.closed and grid.kept[list(pair)].all()
        if in_service and not graph.has_edge(*pair):
            graph.add_edge(*pair, line=line)
    live, master = np.zeros(len(grid.lines), dtype=bool), np.zeros(len(grid.names), dtype=bool)
    for upper, lower in nx.bfs_edges(graph, "grid"):
        if upper != "grid":
            live[graph.edges[upper, lower]["line"]] = True
    master[[bus for bus in leading if bus in references]] = True
    schedule = Schedule(grid.kept[None], live[None], master[None]).taken([0] * problem.periods)
    if not (case := problem.case).state:
        return schedule
    running = state.in_service.intersection([*case.state.masters, *case.state.running])
    period = Period(served=tuple(state.in_service), closed=(), running=tuple(running))
    built_in = (each for each in problem.components if each._built_in)
    return replace(schedule, chosen=_chosen(case, Plan(periods=(period,) * case.periods), built_in))
