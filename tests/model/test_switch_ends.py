"""A fault on a branch with one switch keeps the zone at its other end dark until the repair."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

import stochres
from stochres.case.types import Crew, Generator, RepairSettings
from tests.builders import branch, bus, small_case, solve, tie, write_case
from tests.jobs.test_advance import advance, check, solve_on

FEEDER = small_case(
    [bus("S"), bus("A", 100), bus("B", 50), bus("C", 10)],
    [branch("S-A", switch_at="from"), branch("A-B", switchable=False), "B-C", tie("S-C")],
    faults=["S-A"],
    generators=[Generator("B", 500, black_start=True)],
    periods=3,
    repair=RepairSettings({"S-A": 2.0}, (Crew("a", "S"),)),
)


def with_switch_at(end):
    return replace(FEEDER, branches=(branch("S-A", switch_at=end), *FEEDER.branches[1:]))


def test_neither_a_tie_nor_a_unit_feeds_the_line_under_repair(tmp_path):
    case = stochres.load_case(write_case(FEEDER, tmp_path / "case"))
    assert case.branches == FEEDER.branches
    plan = solve(case)
    assert ["".join(period.served) for period in plan.periods] == ["SC", "SC", "SABC"]
    assert plan.orders[0].text.endswith("to isolate a fault: S-A, B-C.")
    later = advance(case, plan, 1, tmp_path / "later")
    assert ["".join(period.served) for period in solve_on(later).periods] == ["SC", "SABC"]


def test_the_check_refuses_a_plan_that_counts_on_two_switches():
    verdict = check(FEEDER, solve(with_switch_at("both")))
    assert not verdict.ok and "a faulted zone stays dark, but buses A, B are served" in str(verdict)


def test_a_switch_at_the_far_end_leaves_the_substation_on_the_fault():
    plan = solve(with_switch_at("to"))
    assert ["".join(period.served) for period in plan.periods[:2]] == ["ABC", "ABC"]


def test_a_storm_is_priced_with_the_zone_dark():
    case = replace(FEEDER, faults=())
    storms = stochres.draw_damage(case, 1, probability_by_branch={"S-A": 1.0})
    storms = replace(storms, storms=(replace(storms.storms[0], repair_h={"S-A": 2.0}),))
    staging = stochres.prepare_case(case, storms, None, stochres.Options(threads=1), mpi=False)
    assert staging.objective == pytest.approx(2 * 150 * 10, rel=1e-3)


def random_storm(seed):
    """Only connectivity limits service. One crew's jobs take an hour each, or none is repaired."""
    rng = np.random.default_rng(seed)
    pairs = [(int(rng.integers(max(0, end - 3), end)), end) for end in range(1, 8)]
    spare = [(a, b) for b in range(8) for a in range(b) if (a, b) not in pairs]
    lines = [
        branch(
            "{}-{}".format(*pair[:: rng.choice([1, -1])]),
            0.0,
            0.0,
            closed=pair in pairs,
            switchable=bool(pair not in pairs or rng.random() < 0.8),
            switch_at=str(rng.choice(["from", "to", "both"])),
            switch_h=float(pair in pairs and seed % 2 and rng.random() < 0.3),
        )
        for pair in (*pairs, *(spare[n] for n in rng.permutation(len(spare))[:3]))
    ]
    faults = [lines[n].name for n in rng.permutation(len(lines))[:2]]
    return small_case(
        [bus(n, float(rng.integers(1, 30) * 5)) for n in range(8)],
        lines,
        faults=faults,
        periods=3,
        masters="free",
        generators=[Generator(str(rng.integers(1, 8)), 5000, black_start=True)],
        repair=RepairSettings(dict.fromkeys(faults, 1.0), (Crew("a", "0"),)) if seed % 3 else None,
    )


def conductors(case, is_closed):
    """Each branch is a node of its own, joined to an end unless a switch there is open."""
    graph = nx.empty_graph([*case.bus_by_name, *case.branch_by_name])
    for each in case.branches:
        for side, end in (("from", each.start), ("to", each.end)):
            if not (each.switchable and each.switch_at in (side, "both")) or is_closed(each):
                graph.add_edge(each.name, end)
    return graph


def touching(graph, nodes):
    return {
        other
        for node in nodes
        if node in graph
        for other in nx.node_connected_component(graph, node)
    }


def can_be_served(case, broken, hour):
    dead = touching(conductors(case, lambda each: hour < each.switch_h), broken)
    graph = conductors(case, lambda each: True)
    graph.remove_nodes_from(dead)
    return touching(graph, ["0", case.generators[0].bus]) & set(case.bus_by_name)


@pytest.mark.parametrize("seed", range(12))
def test_every_method_serves_what_a_walk_along_the_conductors_finds(seed):
    case = random_storm(seed)
    plan = solve(case, method=["ef", "ccg", "ef", "ph"][seed % 4])
    whole = {job.branch: job.first_period for job in plan.repairs}
    for t, period in enumerate(plan.periods):
        broken = [fault for fault in case.faults if whole.get(fault, t + 1) > t]
        graph = conductors(case, lambda each, period=period: each.name in period.closed)
        assert touching(graph, broken).isdisjoint(period.served)
        assert set(period.served) == can_be_served(case, broken, t)
    assert check(case, plan).ok
