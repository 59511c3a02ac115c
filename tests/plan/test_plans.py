"""Plans: the published ones, switching sequences, and `check` on plans edited by hand."""

import json
from dataclasses import replace

import numpy as np
import pytest

from stochres import InputError, check_plan, load_case, load_plan, load_scenarios
from stochres.case.event import served_pct
from stochres.case.names import find_branch
from stochres.case.types import Depot, Fleet, Generator, Substation
from stochres.evaluate.rules import broken_rules, unsafe_steps
from stochres.plan.file import plan_json
from stochres.plan.types import MegTrip, Period, Plan, Repair, Step
from stochres.resources.convert import to_plan, to_schedule
from tests.builders import (
    branch,
    bus,
    problem_of,
    random_case,
    scenario_set,
    small_case,
    solve,
    tie,
)
from tests.enumeration import random_plan
from tests.folders import ROOT
from tests.replay import Network, assert_safe_sequence

PUBLISHED = json.loads((ROOT / "scenarios/published-plans.json").read_text())


def test_there_are_sixteen_published_plans():
    assert len({(p["network"], p["case"], p["switching"]) for p in PUBLISHED}) == 16


@pytest.mark.parametrize(
    "published", PUBLISHED, ids=lambda p: f"{p['network']}-{p['case']}-{p['switching']}"
)
def test_a_published_plan_is_radial_and_gives_its_share(published):
    case = load_case(published["network"])
    network, periods = Network(case), []
    network.references |= set(published["masters"])
    for t in range(case.periods):
        for step in (step for step in published["steps"] if step["period"] == t):
            network.closed -= {find_branch(case, name).name for name in step["open"]}
            network.closed |= {find_branch(case, name).name for name in step["close"]}
            assert served_pct(case, network.lit) == pytest.approx(step["served_pct"], abs=0.0051)
        periods.append(Period(served=tuple(network.lit), closed=tuple(network.closed)))
    plan = Plan(
        masters=tuple(published["masters"]),
        meg=tuple(MegTrip(**trip) for trip in published["meg"]),
        periods=tuple(periods),
    )
    assert broken_rules(case, plan, static=published["switching"] == "static", meg_units=2) == []


def test_bw33_with_no_resources_serves_the_published_share():
    case = load_case("bw33")
    options = {"static": True, "dr": False, "meg_units": 0, "gap": 0.001, "time_limit": 180}
    plan = solve(case, load_scenarios(case), **options)
    assert {round(period.served_pct, 2) for period in plan.periods} == {62.31}
    assert plan.status == "optimal"
    assert_safe_sequence(case, plan)


@pytest.mark.parametrize("seed", range(30))
def test_any_plans_sequence_is_safe_at_every_step(seed):
    case, scenarios = random_case(seed)
    if seed % 3 == 0:
        case = replace(case, branches=tuple(replace(b, closed=True) for b in case.branches))
    problem = problem_of(case, scenarios)
    schedule = to_schedule(problem, random_plan(np.random.default_rng(seed), case))
    plan = to_plan(problem, schedule)
    assert_safe_sequence(case, plan)
    assert broken_rules(case, plan, static=False, meg_units=None) == []
    assert unsafe_steps(case, plan) == []
    assert to_schedule(problem, plan).key == schedule.key


# The grid feeds 2 and can feed 3; master 5 can feed 4, 6 and 7; a fault keeps 8 and 9 dark.
CASE = small_case(
    [bus(1), *(bus(n, 100) for n in range(2, 10))],
    [
        *("1-2", "1-3", tie("2-3"), tie("1-2/b"), "3-4", "4-5", "5-6", "2-8"),
        *(branch("6-7", switchable=False), branch("8-9", switchable=False), tie("4-6")),
    ],
    faults=["1-3", "8-9"],
    periods=2,
    generators=[Generator("5", 450, black_start=True), Generator("3", 50)],
    fleet=Fleet(125, 0.8, {"4": 1, "6": 3}, (Depot("yard", 2, {"4": 0.5, "6": 0.5}),)),
)
STATE = Period(served=tuple("1234567"), closed=("1-2", "2-3", "4-5", "5-6", "6-7"))
OPEN, CLOSE = (
    Step(period=0, action="open", branch="3-4"),
    Step(period=0, action="close", branch="2-3"),
)
START = Step(period=0, action="start_master", bus="5")
CONNECT = Step(period=1, action="connect_meg", bus="4", units=1)
PLAN = Plan(
    masters=("5",),
    meg=(MegTrip(depot="yard", bus="4"),),
    periods=(STATE, STATE),
    switching=(OPEN, START, CLOSE, CONNECT),
)


def checked(plan, scenarios=None):
    return check_plan(CASE, plan, scenarios, threads=1, mpi=False)


def edited(*, serve="", darken="", close=(), open_=(), **fields) -> Plan:
    """The plan with its last period changed."""
    state = Period(
        served=tuple(set(STATE.served).union(serve).difference(darken)),
        closed=tuple(set(STATE.closed).union(close).difference(open_)),
    )
    return replace(PLAN, periods=(STATE, state), **fields)


def with_trip(**fields) -> Plan:
    return replace(PLAN, meg=(MegTrip(**{"depot": "yard", "bus": "4", **fields}),))


def with_steps(*steps: Step) -> Plan:
    return replace(PLAN, switching=steps)


def closing(name: str) -> Step:
    return replace(CLOSE, branch=name)


def test_the_unedited_plan_holds():
    verdict = checked(PLAN)
    assert verdict.ok and verdict.shed_kwh == pytest.approx(400) and not verdict.in_sample
    assert checked(with_steps()).ok


BROKEN = {
    "period 1: buses that the faults did not cut off": edited(darken="23", open_=["1-2"]),
    "period 1: a restored bus stays restored, but bus 3": edited(darken="3", open_=["2-3"]),
    "a faulted zone stays dark, but bus 8": edited(serve="8"),
    "branch 1-3 is faulted": edited(close=["1-3"], open_=["2-3"]),
    "branch 2-8 borders a faulted zone": edited(close=["2-8"]),
    "branch 6-7 has no switch": edited(open_=["6-7"]),
    "closed branch 2-3 joins a served bus to a dark one": edited(darken="3"),
    "branches 4-5, 4-6, 5-6 form a loop": edited(close=["4-6"]),
    "branches 1-2, 1-2/b form a loop": edited(close=["1-2/b"]),
    "two references or more: buses 1, 5": edited(close=["3-4"]),
    "buses 4, 5, 6, 7 are served with no reference": edited(masters=()),
    "a master holds its role all day, but bus 5": edited(darken="4567"),
    "only a black-start generator can be a master, and bus 3": edited(masters=("5", "3")),
    "static switching keeps one topology": edited(
        close=["4-6"], open_=["4-5"], options={"static": True}
    ),
    "no depot shed": with_trip(depot="shed"),
    "bus 3 is not a site": with_trip(bus="3"),
    "-1 units": with_trip(units=-1),
    "work from period 1, not 0": with_trip(first_period=0),
    "sends 3 units, but its stock is 2": with_trip(bus="6", units=3),
    "sends 1 units, but its stock is 0": edited(options={"meg_units": 0}),
    "site 4 gets 2 units, but has room for 1": with_trip(units=2),
    "step 1, period 0: closing 1-3 closes onto a fault": with_steps(closing("1-3")),
    "closing 2-8 closes onto a fault": with_steps(closing("2-8")),
    "closing 4-6 makes a loop": with_steps(closing("4-6")),
    "step 1, period 0: after starting master 5, scenario nominal: AC output of generator 5": (
        with_steps(START, CLOSE, OPEN)
    ),
    "step 4, period 0: closing 3-4 joins two references": with_steps(
        OPEN, START, CLOSE, closing("3-4")
    ),
    "starting master 5 joins two references": with_steps(CLOSE, START, OPEN),
    "bus 3 is not one of the plan's masters": with_steps(replace(START, bus="3")),
    "starts in period 0": with_steps(OPEN, CLOSE, replace(START, period=1)),
    "period 0: branch 6-7 has no switch": with_steps(replace(OPEN, branch="6-7")),
    "period 0: no such MEG": with_steps(OPEN, START, CLOSE, replace(CONNECT, period=0)),
    "step 5, period 1: no such MEG": with_steps(*PLAN.switching, CONNECT),
    "bus 4 is not yet fed": with_steps(OPEN, CLOSE, CONNECT),
    "period 0: no step starts the master at bus 5": with_steps(OPEN, CLOSE),
    "period 1: no step connects the mobile units at bus 4": with_steps(OPEN, START, CLOSE),
    "the case has no crew": replace(PLAN, repairs=(Repair(crew="north", branch="1-3"),)),
    "no fleet large": with_trip(fleet="large"),
    "make one trip": with_trip(last_period=1),
    "disagree on 2-3": with_steps(OPEN, START),
    "must run in order": with_steps(CONNECT, OPEN, START, CLOSE),
    "expected open or close": with_steps(replace(OPEN, action="trip")),
}


@pytest.mark.parametrize("rule", BROKEN)
def test_check_names_the_broken_rule(rule):
    verdict = checked(BROKEN[rule])
    assert not verdict.ok
    assert rule in "\n".join(verdict.broken_rules)


@pytest.mark.parametrize(
    ("changes", "limit"),
    [
        ({"v_min": 0.95}, "voltage at bus 2 falls to 0.94"),
        ({"branches": (branch("1-2", 4, 0, max_a=70),)}, "current on branch 1-2"),
        ({"substations": (Substation("1", 1200),)}, "substation 1 would have to give 13"),
    ],
)
def test_check_names_the_scenario_period_and_limit(changes, limit):
    case = small_case([bus(1), bus(2, 1000)], [branch("1-2", 4, 0)], periods=2)
    plan = Plan(periods=(Period(served=("1", "2"), closed=("1-2",)),) * 2)
    scenarios = scenario_set(case, [0.75, 0.25], load=[[1, 1], [1, 1.3]])
    verdict = check_plan(replace(case, **changes), plan, scenarios, threads=1, mpi=False)
    assert (verdict.ok, verdict.failed, verdict.objective) == (False, 1, None)
    assert verdict.failure_rate == 0.25
    assert verdict.failures[0].startswith(f"scenario s1, period 1: {limit}")


def test_a_plan_survives_its_file(tmp_path):
    plan = solve(CASE)
    (tmp_path / "plan.json").write_text(plan_json(plan))
    assert load_plan(tmp_path) == plan


def test_bare_numbers_and_reversed_branches_are_understood(tmp_path):
    state = {"served": list(range(1, 8)), "closed": ["1-2", "3-2", "5-4", "5-6", "6-7"]}
    (tmp_path / "plan.json").write_text(json.dumps({"masters": [5], "periods": [state] * 2}))
    assert checked(tmp_path).ok


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"masters": ["55"]}, "masters: unknown bus '55'"),
        ({"periods": []}, "periods: the plan has 0, the case 2"),
        ({"periods": [{"served": [], "closed": ["1-9"]}] * 2}, r"periods\[0\].closed: unknown"),
        ({"periods": [{"served": "12", "closed": []}] * 2}, r"periods\[0\].served: "),
        ({"meg": [{"depot": "yard"}]}, r"meg\[0\].bus: "),
        ({"format": 3}, "format: .*upgrade"),
        ({"options": {"static": "perhaps"}}, "options: static: "),
        ({"options": {"faults": ["1-9"]}}, "options.faults: unknown branch"),
        ({"options": {"meg_units": -1}}, "options: meg_units: "),
        ({"options": {"risk": 2}}, "options: risk: "),
    ],
)
def test_a_malformed_plan_is_refused_with_its_place(change, message, tmp_path):
    file = tmp_path / "plan.json"
    file.write_text(json.dumps(json.loads(plan_json(PLAN)) | change))
    with pytest.raises(InputError, match=f"plan.json: {message}"):
        checked(file)
