"""Slow switches, the price and the cap on operations, and breaks for healthy customers.

Each case is worked out by hand. A kWh not served costs 10, and a period lasts an hour.
"""

from dataclasses import replace

import pytest

from stochres import check_plan
from stochres.case.types import Substation
from tests.builders import branch, bus, small_case, solve, tie

# The tie can feed buses 2 and 3, which have 100 kW each.
TIE = small_case(
    [bus(1), bus(2, 100), bus(3, 100)], ["1-2", "2-3", tie("1-3")], faults=["1-2"], periods=3
)
# The fault has no switch, and the nearest one needs an hour. Until then bus 3 is dark too.
SLOW = small_case(
    [bus(1), bus(2, 100), bus(3, 100), bus(4, 100), bus(5)],
    ["1-2", "2-3", branch("3-4", switch_h=1.0), branch("4-5", switchable=False)],
    faults=["4-5"],
    periods=3,
)
# Substation 1 has room for bus 2 only if healthy bus 4 moves to substation 5.
MOVE = small_case(
    [bus(1), bus(2, 100), bus(3, 10), bus(4, 100), bus(5)],
    ["1-2", "1-3", "3-4", tie("2-3"), tie("4-5")],
    substations=[Substation("1", 150), Substation("5", 105)],
    faults=["1-2"],
    periods=2,
)
MESHED = small_case([bus(1), bus(2, 100), bus(3, 100)], ["1-2", "2-3", "1-3"], periods=2)


def slow(case, name, hours):
    lines = (replace(b, switch_h=hours) if b.name == name else b for b in case.branches)
    return replace(case, branches=tuple(lines))


# The case, its least cost, and the number of operations for it.
WORKED = {
    "a slow tie waits for the next period": (slow(TIE, "1-3", 1.5), 4000, 1),
    "a slow switch in the fault darkens the source": (slow(TIE, "1-2", 1.0), 2000, 4),
    "an operation that pays": (replace(TIE, per_operation=5999.0), 5999, 1),
    "an operation that does not": (replace(TIE, per_operation=6001.0), 6000, 0),
    "no operation allowed": (replace(TIE, max_operations=0), 6000, 0),
    "a wider isolation at first": (SLOW, 3000 + 1000, 3),
    "isolating openings have a price": (replace(SLOW, per_operation=7.0), 4000 + 21, 3),
    "but are exempt from the cap": (replace(SLOW, max_operations=1), 4000, 3),
    "and a closing is not": (replace(SLOW, max_operations=0, per_operation=7.0), 6000 + 7, 1),
    "a transfer within the cap": (replace(MOVE, max_operations=3), 0, 3),
    "a transfer beyond the cap": (replace(MOVE, max_operations=2, per_operation=1.0), 2000, 0),
    "a transfer that is forbidden": (replace(MOVE, move_healthy=False), 2000, 0),
    "a loop opens with no break": (replace(MESHED, move_healthy=False), 0, 1),
}


@pytest.mark.parametrize("method", ["ef", "ph", "ccg"])
@pytest.mark.parametrize("name", WORKED)
def test_each_method_finds_the_cost_worked_by_hand(name, method):
    case, cost, operations = WORKED[name]
    plan = solve(case, method=method)
    assert plan.objective == pytest.approx(cost, abs=1e-3)
    assert (len(plan.switching), plan.format) == (operations, 2)
    assert plan.costs.get("switching", 0) == pytest.approx(case.per_operation * operations)
    verdict = check_plan(case, plan, threads=1, mpi=False)
    assert verdict.ok and verdict.objective == pytest.approx(cost, abs=1e-3)


@pytest.mark.parametrize(
    ("case", "rule"),
    [
        (replace(MOVE, max_operations=2), "3 operations, but the cap is 2"),
        (replace(MOVE, move_healthy=False), "may have no break"),
        (slow(MOVE, "4-5", 1.0), "switch 4-5 cannot be operated before hour 1"),
    ],
)
def test_check_names_the_limit_that_a_plan_breaks(case, rule):
    verdict = check_plan(case, solve(MOVE), threads=1, mpi=False)
    assert rule in "\n".join(verdict.broken_rules)
