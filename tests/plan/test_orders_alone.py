"""A solved plan's orders, carried out by someone who has nothing else."""

import json
import math
from collections import Counter, defaultdict
from dataclasses import replace

import networkx as nx
import pytest

from stochres import NoPlanError, check_plan
from stochres.case.event import aftermath
from stochres.case.types import Battery, Crew, Depot, Fleet, Generator, RepairSettings, Substation
from stochres.model.component import Component
from stochres.plan.file import plan_json
from stochres.plan.types import MegTrip, Period, Plan, Repair
from tests.builders import branch, bus, random_case, scenario_set, small_case, solve, tie

# The tie brings 300 kVA. At the peak, the 650 kW behind it need every resource: the generator,
# the battery, DR and the MEG. Bus 5 is an island until the crew has mended 4-5.
STORM = small_case(
    [bus(1), bus(2, 250, dr_share=0.2), bus(3, 400), bus(4, 50), bus(5, 100, 20)],
    ["1-2", branch("2-3", switchable=False), tie("1-3", max_a=17.4), "1-4", "4-5"],
    substations=[Substation("1", 5000)],
    faults=["1-2", "4-5"],
    periods=3,
    generators=[Generator("2", 150, cost_per_kwh=1), Generator("5", 200, black_start=True)],
    storage=[Battery("3", 80, 100)],
    fleet=Fleet(125, 0.8, {"3": 1}, (Depot("yard", 1, {"3": 0.5}),)),
    repair=RepairSettings({"4-5": 2.0}, (Crew("north", "1"),)),
    curtail_per_kwh=0.1,
)
DAYS = scenario_set(STORM, load=[[0.4, 1.0, 0.5], [0.5, 0.9, 0.4]])
KINDS = {"generator": "generator", "battery": "storage", "mobile": "meg"}


class WithinOrders(Component):
    """Each unit stays in the range of its last order, and DR is used only where it is called."""

    def __init__(self, orders):
        self.orders = orders

    def operate(self, point):
        case, hour = point.case, point.period * point.hours
        ranges, called = defaultdict(lambda: {"kw": (0, 0), "kvar": (0, 0)}), set()
        for order in (o for o in self.orders if "kw" in o and o["hour"] <= hour < o["until_h"]):
            if order["action"] == "call_dr":
                called.update(order["buses"])
            else:
                ranges[KINDS[order["equipment"].split()[0]], order["bus"]] = order
        for each in case.buses:
            if each.name not in called:
                point.require(point.shift(each.name) == 0)
            for kind in KINDS.values():
                unit, limits = point.output(kind, each.name), ranges[kind, each.name]
                for power, (low, high) in ((unit.p, limits["kw"]), (unit.q, limits["kvar"])):
                    point.require(power >= low - 0.01)
                    point.require(power <= high + 0.01)


def carried_out(case, orders):
    """The plan that these orders make."""
    state, lines = aftermath(case), case.branch_by_name
    closed, masters, periods, sent, connected = set(state.closed), set(), [], [], Counter()
    for t in range(case.periods):
        for order in (each for each in orders if math.ceil(each["hour"] / case.period_h) == t):
            action = order["action"]
            if action in ("open", "close"):
                closed ^= {order["branch"]}
            elif action in ("start_master", "stop_master"):
                masters ^= {order["bus"]}
            elif action == "send_meg":
                sent.append({key: order[key] for key in ("depot", "bus", "units")})
            elif action == "connect_meg":
                connected[order["bus"]] += order["units"]
            elif action == "set_output" and "fleet" in order:
                assert connected[order["bus"]]
        graph = nx.Graph((lines[name].start, lines[name].end) for name in closed)
        sources = masters.union(unit.bus for unit in case.substations) - state.faulted_buses
        graph.add_nodes_from(sources)
        lit = {name for source in sources for name in nx.node_connected_component(graph, source)}
        state_now = {"served": tuple(lit), "closed": tuple(closed), "masters": tuple(masters)}
        hour = t * case.period_h
        runs = (o for o in orders if any(o.get("kw", ())) and o["hour"] <= hour < o["until_h"])
        periods.append(Period(**state_now, running=tuple({o["bus"] for o in runs if "bus" in o})))
    jobs = (order for order in orders if order["action"] == "repair")
    return Plan(
        periods=tuple(periods),
        masters=tuple({name for period in periods for name in period.masters}),
        meg=tuple(MegTrip(**trip) for trip in sent),
        repairs=tuple(Repair(crew=job["who"][5:], branch=job["branch"]) for job in jobs),
    )


def assert_orders_suffice(case, scenarios, plan):
    orders = json.loads(plan_json(plan))["orders"]
    made = carried_out(case, orders)
    for t, (own, planned) in enumerate(zip(made.periods, plan.periods, strict=True)):
        assert (set(own.served), set(own.closed)) == (set(planned.served), set(planned.closed))
        assert set(own.masters) == set(plan.masters_in(t))
    within = [WithinOrders(orders)]
    verdict = check_plan(case, made, scenarios, threads=1, mpi=False, components=within)
    assert verdict.ok, verdict
    # A unit that would only save losses is not ordered to run.
    losses = case.curtail_per_kwh * 0.1 * plan.energy_kwh["load"]
    assert verdict.objective == pytest.approx(plan.objective, rel=0.01, abs=0.1 + losses)
    assert check_plan(case, plan, scenarios, threads=1, mpi=False).ok


@pytest.fixture(scope="module")
def plan():
    return solve(STORM, DAYS, gap=0.01)


def test_the_orders_alone_give_the_states_and_a_feasible_dispatch(plan):
    assert plan.shed_kwh == 0
    assert_orders_suffice(STORM, DAYS, plan)


@pytest.mark.parametrize("seed", range(8))
def test_so_do_those_for_a_random_network(seed):
    case, scenarios = random_case(seed)
    try:
        plan = solve(case, scenarios, gap=0.01)
    except NoPlanError:
        case, scenarios = random_case(seed, priced=True)
        plan = solve(case, scenarios, gap=0.01)
    assert_orders_suffice(case, scenarios, plan)


@pytest.mark.parametrize(
    ("equipment", "message"),
    [
        ("generator at bus 2", "no order asks for, from: generator at bus 2"),
        ("battery at bus 3", "no order asks for, from: battery at bus 3"),
        ("demand response", "no order asks for, from: demand response"),
        ("1 MEG of 125 kVA", "missing at 00:00, for control room: Send 1 MEG"),
        ("branch 4-5", "missing at 00:00, for crew north: Go to bus 4"),
    ],
)
def test_check_notices_that_orders_were_deleted(plan, equipment, message):
    rest = replace(plan, orders=tuple(o for o in plan.orders if o.equipment != equipment))
    verdict = check_plan(STORM, rest, DAYS, threads=1, mpi=False)
    assert not verdict.ok and message in verdict.broken_rules[0]


def test_a_plan_with_no_orders_or_no_steps_still_passes(plan):
    for bare in (replace(plan, orders=()), replace(plan, switching=(), orders=plan.orders[:1])):
        assert check_plan(STORM, bare, DAYS, threads=1, mpi=False).ok
