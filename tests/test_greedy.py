"""The greedy restoration and the polish by single moves."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from builders import (
    branch,
    bus,
    problem_of,
    random_case,
    random_network,
    random_scenarios,
    scenario_set,
    search_of,
    served,
    small_case,
    tie,
)

from stochres import Component
from stochres.case._event import aftermath
from stochres.case._types import Depot, Fleet, Generator
from stochres.evaluate._rules import broken_rules
from stochres.plan._types import MegTrip
from stochres.solve.heuristics._greedy import restore_greedily
from stochres.solve.heuristics._plans import best_plan
from stochres.solve.heuristics._polish import polish


def greedy(case, scenarios=None, **settings):
    search = search_of(problem_of(case, scenarios, **settings), **settings)
    restore_greedily(search)
    return best_plan(search)


def amps(kw):
    return kw / (10 * 3**0.5)


def test_it_looks_through_cheap_zones_to_a_dear_one():
    case = small_case(
        [bus("S"), bus("a", 300), bus("empty"), bus("b", 50), bus("H", 300, shed_per_kwh=1000)],
        ["S-a", "a-empty", "empty-b", "b-H", tie("S-empty", max_a=amps(400))],
        faults=["S-a"],
    )
    assert served(greedy(case)) == {"S", "empty", "b", "H"}


def test_it_moves_healthy_load_to_make_room():
    case = small_case(
        [bus("S"), bus("a", 100), bus("b", 300), bus("c", 100), bus("d", 300)],
        [
            branch("S-a", max_a=amps(450)),
            branch("S-c", max_a=amps(450)),
            *["a-b", "S-d", tie("b-c"), tie("a-d")],
        ],
        faults=["S-d"],
    )
    plan = greedy(case)
    assert served(plan) == {"S", "a", "b", "c", "d"}
    assert set(plan.periods[0].closed) == {"S-a", "S-c", "b-c", "a-d"}
    assert "d" not in served(greedy(replace(case, move_healthy=False)))


@pytest.mark.parametrize(
    ("static", "expected"), [(False, ["a", "a", "ab", "abc"]), (True, ["a"] * 4)]
)
def test_it_restores_more_as_a_unit_arrives_and_the_peak_passes(static, expected):
    case = small_case(
        [bus("S"), bus("a", 200), bus("b", 200), bus("c", 200)],
        ["S-a", "a-b", "b-c"],
        faults=["S-a"],
        periods=4,
        generators=[Generator("a", 250, black_start=True)],
        fleet=Fleet(250, 0.8, {"a": 1}, (Depot("yard", 1, {"a": 1.5}),)),
    )
    plan = greedy(case, scenario_set(case, load=[1, 1, 1, 0.5]), static=static)
    assert ["".join(sorted(served(plan, t) - {"S"})) for t in range(4)] == expected
    assert plan.masters == ("a",)


def test_it_mends_a_start_that_is_overloaded():
    case = small_case(
        [bus("S"), bus("a", 300), bus("b", 300), bus("c", 100)],
        [branch("S-a", max_a=amps(400)), "a-b", "S-c", tie("b-c")],
    )
    assert set(greedy(case).periods[0].closed) == {"S-a", "S-c", "b-c"}


@pytest.mark.parametrize(
    ("settings", "price", "is_served"),
    [({}, None, False), ({"risk": 0.1}, None, True), ({}, 50.0, True), ({}, 5000.0, False)],
)
def test_a_rare_peak_is_waived_or_priced(settings, price, is_served):
    case = small_case(
        [bus("S"), bus("a", 100), bus("b", 300)],
        ["S-a", "S-b", tie("a-b", max_a=amps(330))],
        faults=["S-b"],
        emergency_per_kwh=price,
    )
    scenarios = scenario_set(case, [0.95, 0.05], load=[[1.0], [1.3]])
    assert ("b" in served(greedy(case, scenarios, **settings))) == is_served


def test_it_does_without_masters_if_a_rule_of_the_user_forbids_them():
    class NoMasters(Component):
        def plan(self, first):
            first.require(first.master("b", 0) == 0)

    case = small_case(
        [bus("S"), bus("a", 100), bus("b", 100)],
        ["S-a", "S-b", tie("S-a/2")],
        faults=["S-a", "S-b"],
        generators=[Generator("b", 200, black_start=True)],
    )
    search = search_of(problem_of(case, components=[NoMasters()]))
    restore_greedily(search)
    assert served(best_plan(search)) == {"S", "a"}


def single_moves(case, plan):
    """Each plan that differs by one tie or master from some period on, and at most one MEG."""
    state = aftermath(case)
    usable = [b for b in case.branches if b.name not in state.locked_open]
    ties = [(b, end) for b in usable if b.switchable for end in (b.start, b.end)]
    masters = [(None, unit.bus) for unit in case.generators if unit.black_start]
    fleet = case.fleet.depots if case.fleet else ()
    megs = [(), *((MegTrip(depot=d.name, bus=site),) for d in fleet for site in d.arrival_h)]
    for switch, entry in [*ties, *masters]:
        for first in range(case.periods if switch else 1):
            for whole in (True, False):
                moved = _moved(case, usable, plan, switch, entry, first, whole)
                if moved and entry not in state.faulted_buses:
                    yield from (replace(moved, meg=moved.meg + meg) for meg in megs)


def _moved(case, usable, plan, switch, entry, first, whole):
    """With all that is closed behind `entry`, or with its own zone only."""
    periods = list(plan.periods)
    for t in range(first, case.periods):
        lit, closed = set(periods[t].served), set(periods[t].closed)
        if entry in lit:
            if t == first or not switch:
                return None
            continue
        graph = nx.Graph()
        graph.add_node(entry)
        inner = [b for b in usable if b.name in closed and (whole or not b.switchable)]
        graph.add_edges_from((b.start, b.end) for b in inner)
        new = nx.node_connected_component(graph, entry)
        closed -= {b.name for b in usable if (b.start in new) != (b.end in new)}
        closed |= {switch.name} if switch else set()
        periods[t] = replace(periods[t], served=tuple(lit | new), closed=tuple(closed))
    return replace(plan, periods=tuple(periods), masters=plan.masters + (entry,) * (not switch))


def random_problem(seed):
    if seed % 2:
        return random_case(seed, priced=seed % 6 == 1)
    rng = np.random.default_rng(seed)
    case = random_network(rng, 12, ties=3)
    return case, random_scenarios(rng, case, 3)


@pytest.mark.parametrize("seed", range(12))
def test_no_single_move_improves_a_polished_plan(seed):
    case, scenarios = random_problem(seed)
    search = search_of(problem_of(case, scenarios))
    # With no effort the greedy leaves the polish more to do.
    restore_greedily(search, effort=seed % 3 // 2)
    assert polish(search)
    if search.best is None:
        pytest.skip("this network has no plan")
    plan, polished = best_plan(search), search.objective
    assert not broken_rules(case, plan, static=False, meg_units=None)
    for moved in single_moves(case, plan):
        if not broken_rules(case, moved, static=False, meg_units=None):
            search.offer(moved)
    assert search.objective >= polished - 1e-6 * (1 + polished)
