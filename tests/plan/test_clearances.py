"""Lock-outs, permits and releases, also through a replan."""

from dataclasses import replace

import pytest

from stochres.case.types import Crew, Depot, Fleet, Generator, Pv, RepairSettings
from stochres.plan.orders.all import in_sequence
from tests.builders import branch, bus, small_case, solve
from tests.jobs.test_advance import advance, check

LOADS = [bus("S"), *(bus(name, 100, 30, customers=20) for name in "ABC")]
CREWS = Crew("one", "S"), Crew("two", "S")
NO_SWITCH = small_case(
    LOADS,
    [branch(name, switchable=False) for name in ("S-A", "A-B", "B-C")],
    faults=["A-B", "B-C"],
    periods=6,
    generators=[Generator("C", 50)],
    pv=[Pv("A", 20)],
    repair=RepairSettings({"A-B": 2.0, "B-C": 3.0}, CREWS),
)
ON_DIESEL = small_case(
    LOADS,
    ["S-A", branch("A-B", switchable=False), branch("B-C", switchable=False)],
    faults=["S-A"],
    periods=12,
    fleets=[Fleet(500, 0.8, {"B": 1}, (Depot("yard", 1, {"B": 1}),), "diesel", black_start=True)],
    repair=RepairSettings({"S-A": 8.0, "B-C": 2.0}, CREWS),
)


def gist(plan, *actions):
    orders = (order for order in in_sequence(plan) if order.action in actions)
    return [(order.hour, order.action, order.branch or order.equipment) for order in orders]


@pytest.fixture(scope="module")
def plan():
    return solve(NO_SWITCH)


def test_every_source_is_locked_out_until_the_last_of_two_crews_is_clear(plan):
    sources = "substation at bus S", "generator at bus C", "PV at bus A"
    assert gist(plan, "lock_out", "release", "remove_lock", "energize") == [
        *((0, "lock_out", name) for name in sources),
        (2, "release", "A-B"),
        (3, "release", "B-C"),
        *((3, "remove_lock", name) for name in sources),
        (3, "energize", sources[0]),
    ]
    assert {order.crew for order in plan.orders if order.action == "permit"} == {"one", "two"}
    assert check(NO_SWITCH, plan).ok


@pytest.mark.parametrize("action", ["lock_out", "permit", "release", "remove_lock"])
def test_check_fails_a_plan_that_lacks_one(plan, action):
    gone = next(order for order in plan.orders if order.action == action)
    rest = replace(plan, orders=tuple(order for order in plan.orders if order is not gone))
    assert gone.text in check(NO_SWITCH, rest).broken_rules[0]


def test_check_fails_a_permit_that_comes_before_its_lock_out(plan):
    orders = sorted(plan.orders, key=lambda order: (order.hour, order.action == "lock_out"))
    (rule,) = check(NO_SWITCH, replace(plan, orders=tuple(orders))).broken_rules
    assert "a lock-out comes before its permit" in rule


def test_a_permit_narrows_before_one_of_its_points_is_closed():
    lines = ["S-A", branch("A-B", switch_h=2), branch("B-C", switchable=False)]
    repair = RepairSettings({"B-C": 4.0}, CREWS[:1])
    case = small_case(LOADS, lines, faults=["B-C"], periods=6, repair=repair)
    plan = solve(case)
    orders = [o for o in plan.orders if o.action in ("permit", "open", "close")]
    assert [(o.hour, o.action, o.isolation or o.branch) for o in orders] == [
        (0, "open", "S-A"),
        (0, "permit", ("S-A",)),
        (2, "open", "A-B"),
        (2, "permit", ("A-B",)),
        (2, "close", "S-A"),
        (4, "close", "A-B"),
    ]
    assert check(case, plan).ok


def test_a_unit_in_a_new_work_zone_is_locked_out_and_the_replan_says_what_is_new(tmp_path):
    first = solve(ON_DIESEL)
    case = advance(ON_DIESEL, first, 3, tmp_path, faults=["B-C"])
    plan = solve(case)
    assert gist(plan, "lock_out") == [(0, "lock_out", "mobile units of fleet diesel at bus B")]
    new = {order.branch: order.new for order in plan.orders if order.action == "permit"}
    assert new == {"S-A": False, "B-C": True}
    old = plan.replaces
    assert (old.id, old.time, old.faults, old.lost) == (first.id, "03:00", ("B-C",), tuple("ABC"))
    assert check(case, plan).ok


def test_what_is_due_at_the_hour_of_a_replan_is_carried_over(plan, tmp_path):
    case = advance(NO_SWITCH, plan, 3, tmp_path)
    later = solve(case)
    actions = "release", "remove_lock", "energize"
    due = [(0, *rest) for hour, *rest in gist(plan, *actions) if hour == 3]
    assert gist(later, *actions) == due
    assert not (any(order.new for order in later.orders) or later.replaces.cancelled)
    steps, orders = (
        tuple(each for each in own if each.action != "release")
        for own in (later.switching, later.orders)
    )
    (rule,) = check(case, replace(later, switching=steps, orders=orders)).broken_rules
    assert "nothing releases branch B-C" in rule
