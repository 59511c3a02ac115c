"""Switching sequences and rules over whole storms: hand-overs, repairs, slow switches, fleets."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from stochres.case.event import aftermath
from stochres.case.types import Battery, Crew, Depot, Fleet, Generator, RepairSettings
from stochres.evaluate.rules import broken_rules, unsafe_steps
from stochres.plan.damage import closed_by_period, kept_dark, kept_open
from stochres.plan.timing import switching_sequence
from stochres.plan.types import MegTrip, Period, Plan, Repair, Step
from tests.builders import branch, bus, random_network, small_case, tie


def repairs_of(*names):
    return RepairSettings(dict.fromkeys(names, 1.0), (Crew("north", "1"),))


def repair(name, period):
    return Repair(crew="north", branch=name, first_period=period)


def planned(case, /, *states, **fields):
    """Each state is the served buses, the live switches and the masters."""
    served, live, masters = zip(*states, strict=True)
    closed = closed_by_period(case, served, live, fields.get("repairs", ()))
    periods = (
        Period(served=tuple(buses), closed=names, masters=tuple(own))
        for buses, names, own in zip(served, closed, masters, strict=True)
    )
    plan = Plan(periods=tuple(periods), masters=tuple(sorted(set().union(*masters))), **fields)
    return replace(plan, switching=switching_sequence(case, plan))


def faults_of(case, plan):
    return broken_rules(case, plan, static=False, meg_units=None) or unsafe_steps(case, plan)


def words(plan):
    return [
        f"{s.period} {s.action} {s.branch or s.bus}"
        + "".join(f" -{name}" for name in s.interrupts or ())
        + "".join(f" x{name}" for name in s.drops or ())
        for s in plan.switching
    ]


def chain(lines, **fields):
    return small_case([bus(1), *(bus(n, 100) for n in range(2, len(lines) + 2))], lines, **fields)


HAND_OVER = chain(
    ["1-2", "2-3"],
    faults=["1-2"],
    periods=3,
    storage=[Battery("3", 500, 500, black_start=True)],
    repair=repairs_of("1-2"),
)
HANDED = planned(
    HAND_OVER,
    ("1", [], ""),
    ("123", ["2-3"], "3"),
    ("123", ["1-2", "2-3"], ""),
    repairs=(repair("1-2", 2),),
)


def test_a_master_starts_late_and_hands_over_in_one_break():
    assert words(HANDED) == [
        "1 start_master 3",
        "2 release 1-2",
        "2 stop_master 3 -2 -3",
        "2 close 1-2",
    ]
    assert faults_of(HAND_OVER, HANDED) == []


@pytest.mark.parametrize(
    ("order", "fault"),
    [
        ([1, 2, 3], "period 1: no step starts the master at bus 3"),
        ([0, 2, 3], "closing 1-2 closes onto a fault"),
        ([0, 1, 3, 2], "closing 1-2 joins two references"),
    ],
)
def test_an_edited_hand_over_fails(order, fault):
    plan = replace(HANDED, switching=tuple(HANDED.switching[i] for i in order))
    assert fault in "\n".join(faults_of(HAND_OVER, plan))


def test_a_line_is_neither_released_nor_closed_before_its_repair():
    late = replace(HANDED, repairs=(repair("1-2", 3),))
    assert "period 2: branch 1-2 is faulted and must stay open" in faults_of(HAND_OVER, late)
    early = replace(HANDED, switching=(Step(period=1, action="release", branch="1-2"),))
    assert "not yet repaired" in faults_of(HAND_OVER, early)[0]


def test_fixed_masters_may_not_hand_over():
    assert "holds its role all day" in faults_of(replace(HAND_OVER, masters="fixed"), HANDED)[0]


def test_a_repaired_branch_with_no_switch_is_whole_from_its_first_period():
    lines = ["1-2", branch("2-3", switchable=False)]
    case = chain(lines, faults=["2-3"], periods=3, repair=repairs_of("2-3"))
    states = ("1", [], ""), ("1", [], ""), ("123", ["1-2"], "")
    plan = planned(case, *states, repairs=(repair("2-3", 1),))
    assert [period.closed for period in plan.periods] == [(), ("2-3",), ("1-2", "2-3")]
    assert words(plan) == ["1 release 2-3", "2 close 1-2"]
    assert faults_of(case, plan) == []
    assert "a faulted zone stays dark" in faults_of(case, replace(plan, repairs=()))[0]


def test_a_slow_switch_widens_the_isolation_until_it_can_be_opened():
    lines = ["1-2", "2-3", branch("3-4", switch_h=1.0), branch("4-5", switchable=False)]
    case = chain(lines, faults=["4-5"], periods=2)
    plan = planned(case, ("12", ["1-2"], ""), ("123", ["1-2", "2-3"], ""))
    assert words(plan) == ["0 open 2-3", "1 open 3-4", "1 close 2-3"]
    assert faults_of(case, plan) == []
    first, opening, closing = plan.switching
    swapped = replace(plan, switching=(first, closing, opening))
    assert "closing 2-3 closes onto a fault" in faults_of(case, swapped)[0]
    early = planned(case, *[("123", ["1-2", "2-3"], "")] * 2)
    assert "period 0: switch 3-4 cannot be operated before hour 1" in faults_of(case, early)


def test_a_restored_bus_is_dropped_only_if_the_case_allows_it():
    case = chain(["1-2", "2-3"], faults=["1-2"], periods=2, keep_restored=False)
    case = replace(case, generators=(Generator("2", 500, black_start=True),))
    plan = planned(case, ("123", ["2-3"], "2"), ("12", [], "2"))
    assert words(plan) == ["0 start_master 2", "1 open 2-3 x3"]
    assert faults_of(case, plan) == []
    assert "stays restored" in faults_of(replace(case, keep_restored=True), plan)[0]


def test_mobile_masters_connect_before_they_start_and_stop_before_they_leave():
    depot = Depot("yard", 1, {"2": 0.0, "3": 0.0})
    fleet = Fleet(500, 0.8, {"2": 1, "3": 1}, (depot,), "large", black_start=True, trips=2)
    case = chain(["1-2", "1-3"], faults=["1-2", "1-3"], periods=2, keep_restored=False)
    case = replace(case, fleets=(fleet,))
    first = MegTrip(fleet="large", depot="yard", bus="2", first_period=0, last_period=0)
    second = replace(first, origin="2", bus="3", first_period=1, last_period=None)
    plan = planned(case, ("12", [], "2"), ("13", [], "3"), meg=(first, second))
    assert words(plan) == [
        *("0 connect_meg 2", "0 start_master 2", "1 stop_master 2 x2"),
        *("1 disconnect_meg 2", "1 connect_meg 3", "1 start_master 3"),
    ]
    assert faults_of(case, plan) == []
    kept = tuple(step for step in plan.switching if step.action != "disconnect_meg")
    assert "no step disconnects" in faults_of(case, replace(plan, switching=kept))[0]


def test_two_transfers_make_two_short_breaks():
    lines = ["1-2", "2-3", "1-4", "4-5", "1-6", tie("3-6"), tie("5-6")]
    case = small_case([bus(n, 100) for n in range(1, 7)], lines)
    plan = planned(case, ("123456", ["1-2", "1-4", "1-6", "3-6", "5-6"], ""))
    assert words(plan) == ["0 open 2-3 -3", "0 close 3-6", "0 open 4-5 -5", "0 close 5-6"]


def random_storm(rng):
    case = random_network(rng, int(rng.integers(6, 25)), ties=int(rng.integers(1, 6)))
    lines = [replace(b, switch_h=float(rng.choice([0, 0, 0, 0, 1, 2]))) for b in case.branches]
    faults = rng.permutation([b.name for b in lines if b.closed])[:3].tolist()
    sites = rng.permutation([each.name for each in case.buses[1:]])[:3].tolist()
    return replace(
        case,
        branches=tuple(lines),
        faults=tuple(faults),
        periods=5,
        fleet=None,
        keep_restored=False,
        repair=repairs_of(*faults[:2]),
        generators=tuple(Generator(site, 500, black_start=True) for site in sites),
    )


def random_state(rng, case, t, repaired):
    """A random forest that keeps the rules."""
    state, groups = aftermath(case), nx.utils.UnionFind()
    dark, shut = kept_dark(state, t, repaired), kept_open(state, t, repaired)
    broken = set(case.faults) - repaired
    usable = [
        b for b in case.branches if b.name not in shut | broken and not dark & {b.start, b.end}
    ]
    fixed = [b for b in usable if not b.switchable or t < b.switch_h]
    live = [b for b in fixed if b.closed]
    groups.union("grid", *({"1"} - dark))
    for line in live:
        groups.union(line.start, line.end)
    masters, choices = [], [*(b for b in usable if b not in fixed), *case.generators]
    for choice in (choices[i] for i in rng.permutation(len(choices))):
        is_master = isinstance(choice, Generator)
        ends = ("grid", choice.bus) if is_master else (choice.start, choice.end)
        wanted = rng.random() < 0.75 or (not is_master and ends[0] in state.in_service)
        if wanted and ends[1] not in dark and groups[ends[0]] != groups[ends[1]]:
            groups.union(*ends)
            (masters if is_master else live).append(choice)
    served = [each.name for each in case.buses if groups[each.name] == groups["grid"]]
    return served, [b.name for b in live if b.start in served], [unit.bus for unit in masters]


@pytest.mark.parametrize("seed", range(150))
def test_any_storms_sequence_is_safe_and_its_breaks_are_short(seed):
    rng = np.random.default_rng(seed)
    case = random_storm(rng)
    repairs = tuple(repair(name, int(rng.integers(0, 6))) for name in case.repairable)
    states = [
        random_state(rng, case, t, {r.branch for r in repairs if r.first_period <= t})
        for t in range(case.periods)
    ]
    plan = planned(case, *states, repairs=repairs)
    assert faults_of(case, plan) == []

    lines, closed = case.branch_by_name, set(aftermath(case).closed)
    broken, masters = set(case.faults), set()
    for t, period in enumerate(plan.periods):
        steps = [step for step in plan.switching if step.period == t]
        back = ()
        for step in steps:
            if step.action == "release":
                broken.remove(step.branch)
                closed |= set() if lines[step.branch].switchable else {step.branch}
            elif step.branch:
                assert t >= lines[step.branch].switch_h
                closed ^= {step.branch}
            elif step.action != "energize":
                masters ^= {step.bus}
            graph = nx.MultiGraph((lines[name].start, lines[name].end) for name in closed)
            graph.add_edges_from(("grid", each) for each in {*masters, *{"1"} & {*period.served}})
            graph.add_node("grid")
            lit = nx.node_connected_component(graph, "grid")
            assert lit.issuperset(back), "a break lasts for more than one step"
            back = step.interrupts or ()
            assert lit.isdisjoint(back)
            if step.action in ("close", "start_master"):
                assert nx.is_tree(graph.subgraph(lit))
                for fault in map(lines.get, broken):
                    assert fault.start not in lit or (fault.switchable and fault.name not in closed)
        assert (closed, masters) == (set(period.closed), set(period.masters))
        operated = [step.branch for step in steps if step.action in ("open", "close")]
        assert len(operated) == len(set(operated))
