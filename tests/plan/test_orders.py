"""Orders, the summary and the tables, on a storm that was planned by hand."""

import csv
from dataclasses import replace

import pytest

from stochres.case.event import served_pct
from stochres.case.types import (
    Battery,
    Crew,
    Depot,
    Fleet,
    Generator,
    RepairSettings,
    State,
    Travel,
)
from stochres.plan.orders.all import missing_orders, with_orders
from stochres.plan.orders.outputs import BATTERY, DR, GENERATOR, Output
from stochres.plan.types import MegTrip, Order, Repair, spelt_out
from stochres.report.tables import plan_tables
from stochres.report.terminal import plan_summary
from tests.builders import bus, small_case, tie
from tests.plan.test_sequence import faults_of, planned

# The fault cuts off 2 and 3. Bus 5 is healthy, and moves to the repaired feeder in the end.
CASE = small_case(
    [
        bus(1),
        bus(2, 100, customers=40, dr_share=0.1),
        bus(3, 200, customers=1, shed_per_kwh=500),
        bus(4, 50, customers=7),
        bus(5, 50, customers=9),
    ],
    ["1-2", "2-3", "1-4", "4-5", tie("3-5")],
    faults=["1-2"],
    periods=4,
    start_h=22.0,
    generators=[Generator("3", 400, black_start=True), Generator("5", 100)],
    storage=[Battery("2", 50, 100)],
    fleets=[Fleet(125, 0.8, {"2": 1, "4": 1}, (Depot("yard", 1, {"4": 0.5}),), "small", trips=2)],
    repair=RepairSettings({"1-2": 1.5}, (Crew("north", "4"),), rest_h=((1.0, 2.0),)),
    travel=Travel({"4": {"1": 0.5, "2": 0.25}}),
)
FIRST = MegTrip(fleet="small", depot="yard", bus="4", arrival_h=0.5, first_period=1, last_period=1)
SECOND = replace(FIRST, origin="4", bus="2", arrival_h=2.25, first_period=3, last_period=None)
NONE = [(0, 0)] * 4
OUTPUTS = [
    Output(GENERATOR, "3", [(0, 0), (150.2, 199.5), (250, 300), (0, 0)], NONE),
    Output(GENERATOR, "5", [(0, 0), (0, 0), (20, 40), (22, 45)], NONE),
    Output(BATTERY, "2", [(0, 0), (0, 0), (10, 50), (0, 0)], NONE),
    Output(DR, "2", [(0, 0), (0, 0), (0, 10), (-10, 0)], NONE),
]


@pytest.fixture(scope="module")
def plan():
    plan = planned(
        CASE,
        ("145", ["1-4", "4-5"], ""),
        ("1345", ["1-4", "4-5"], "3"),
        ("12345", ["1-4", "4-5", "2-3"], "3"),
        ("12345", ["1-2", "2-3", "1-4", "3-5"], ""),
        meg=(FIRST, SECOND),
        repairs=(Repair(crew="north", branch="1-2", start_h=0.5, end_h=3.0, first_period=3),),
        **{"case": "small", "status": "feasible", "method": "ccg", "scenarios": 1},
        **{"objective": 1000.0, "bound": 900.0, "gap": 0.1, "shed_kwh": 400.0},
    )
    assert faults_of(CASE, plan) == []
    periods = tuple(replace(p, served_pct=served_pct(CASE, p.served)) for p in plan.periods)
    periods = tuple(replace(period, running=()) for period in periods)
    return with_orders(CASE, spelt_out(replace(plan, periods=periods)), OUTPUTS)


def test_every_action_is_an_order_in_a_workable_turn(plan):
    assert [(order.time, order.action, order.branch or order.bus) for order in plan.orders] == [
        ("22:00", "confirm_open", None),
        ("22:00", "send_meg", "4"),
        ("22:00", "send_crew", "1-2"),
        ("22:30", "permit", "1-2"),
        ("22:30", "repair", "1-2"),
        ("23:00", "open", "2-3"),
        ("23:00", "connect_meg", "4"),
        ("23:00", "start_master", "3"),
        ("23:00", "set_output", "3"),
        ("00:00 +1d", "set_output", "3"),
        ("00:00 +1d", "start_generator", "5"),
        ("00:00 +1d", "call_dr", None),
        ("00:00 +1d", "close", "2-3"),
        ("00:00 +1d", "use_battery", "2"),
        ("00:00 +1d", "disconnect_meg", "4"),
        ("00:00 +1d", "move_meg", "2"),
        ("01:00 +1d", "call_dr", None),
        ("01:00 +1d", "release", "1-2"),
        ("01:00 +1d", "connect_meg", "2"),
        ("01:00 +1d", "stop_master", "3"),
        ("01:00 +1d", "close", "1-2"),
        ("01:00 +1d", "open", "4-5"),
        ("01:00 +1d", "close", "3-5"),
        ("01:00 +1d", "use_battery", "2"),
        ("01:00 +1d", "release_meg", "2"),
    ]


@pytest.mark.parametrize(
    "words",
    [
        "Send 1 MEG of 125 kVA (fleet small) from depot yard to bus 4, to be ready at 22:30.",
        "Connect 1 MEG of 125 kVA (fleet small) from depot yard at bus 4.",
        "remove the grounds, and report clear by 01:00 +1d. Rest from 23:00 to 00:00 +1d.",
        "Let the generator at bus 3 follow the island's load: expect 150 to 200 kW",
        "Start the generator at bus 5, and run it at 20 to 45 kW until 02:00 +1d.",
        "Close 3-5 to end the break. Then bring the generator at bus 5 back on line.",
    ],
)
def test_an_order_says_all_that_is_needed(plan, words):
    assert sum(words in order.text for order in plan.orders) == 1


def test_a_missing_order_is_noticed(plan):
    assert missing_orders(CASE, plan) == missing_orders(CASE, replace(plan, orders=())) == []
    for order in (each for each in plan.orders if each.kw is None):
        rest = replace(plan, orders=tuple(each for each in plan.orders if each is not order))
        assert missing_orders(CASE, rest) == [
            f"orders: missing at {order.time}, for {order.who}: {order.text}"
        ]


def test_orders_may_be_reworded_but_not_reordered(plan):
    reworded = tuple(replace(order, text="Do it.") for order in plan.orders)
    assert missing_orders(CASE, replace(plan, orders=reworded)) == []
    assert "same order" in missing_orders(CASE, replace(plan, orders=plan.orders[::-1]))[0]


def test_a_components_order_gets_its_time_and_changes_the_id(plan):
    own = Order(period=2, action="flush", text="Flush the fuel cell.")
    other = with_orders(CASE, plan, OUTPUTS, [own])
    assert replace(own, hour=2.0, time="00:00 +1d") in other.orders
    assert with_orders(CASE, plan, OUTPUTS).id == plan.id != other.id
    assert "Flush the fuel cell." in missing_orders(CASE, plan, [own])[0]


def test_the_summary_tells_what_the_plan_means_for_customers(plan):
    text = plan_summary(CASE, replace(plan, notes=("Mind the gap.",)))
    for fact in (
        "  - Mind the gap.",
        "bus 3 (200 kW at 500 per kWh): back at 23:00",
        "81 customer-hours",
        "did not cut off\n  bus 5 (50 kW nominal, 9 customers)",
        "crew north\n    1-2: 22:30 to 01:00 +1d",
        f"Orders of plan {plan.id}",
        "crew north: go to bus 1",
    ):
        assert fact in text


def test_the_summary_says_first_that_time_ran_out(plan):
    assert plan_summary(CASE, replace(plan, stop_reason="time limit")).startswith("Time ran out")
    assert plan_summary(CASE, replace(plan, stop_reason="stalled")).startswith("small: feasible")
    assert "no bound proven" in plan_summary(CASE, replace(plan, bound=None, gap=None))


def test_the_tables_match_the_plan(plan):
    files = {name: text.splitlines() for name, text in plan_tables(CASE, plan).items()}
    assert files["restored.csv"] == ["bus,restored_h", "2,2.0", "3,1.0"]
    assert files["repairs.csv"][1:] == ["north,1-2,0.5,3.0,3,"]
    assert [row["customers_out"] for row in csv.DictReader(files["outage.csv"])] == [
        *("41", "40", "0", "0")
    ]
    assert files["meg.csv"][2] == "yard,2,1,2.25,3,,small,4"
    orders = list(csv.DictReader(files["orders.csv"]))
    assert [row["text"] for row in orders] == [order.text for order in plan.orders]
    assert {row["plan"] for row in orders} == {plan.id}
    never = replace(plan, periods=plan.periods[:1] * 4, switching=())
    assert plan_tables(CASE, never)["restored.csv"] == "bus,restored_h\n2,\n3,\n"


def test_a_replan_lists_what_it_drops_first_and_orders_nothing_again(plan):
    depots = (Depot("road", 1, {"4": 0.5}, at="4", due_h=0.5), Depot("site", 1, {"4": 1}, at="2"))
    case = replace(
        CASE,
        faults=("1-2", "2-3"),
        periods=2,
        fleets=(replace(CASE.fleets[0], sites={"2": 1, "4": 2}, depots=depots),),
        repair=RepairSettings({"1-2": 3.0}, (Crew("north", "1", working_on="1-2"),)),
        state=State(masters=("3",), served=tuple("12345"), restored=("2", "3")),
    )
    rest = planned(
        case,
        *[("1345", ["1-4", "4-5"], "3")] * 2,
        meg=tuple(MegTrip(fleet="small", depot=each.name, bus="4") for each in depots),
        repairs=(Repair(crew="north", branch="1-2", start_h=0.0, end_h=3.0),),
    )
    assert faults_of(case, rest) == []
    assert [
        (order.period, order.action, order.bus) for order in with_orders(case, rest).orders
    ] == [
        (0, "confirm_open", None),
        (0, "disconnect_meg", "2"),
        (0, "permit", None),
        (0, "finish_repair", None),
        (0, "move_meg", "4"),
        (1, "connect_meg", "4"),
        (1, "connect_meg", "4"),
        (1, "release_meg", "4"),
        (1, "release_meg", "4"),
    ]
    text = plan_summary(case, replace(rest, shed_kwh=200.0))
    assert text.startswith("Served until now, and dark in this plan: bus 2 (100 kW")
