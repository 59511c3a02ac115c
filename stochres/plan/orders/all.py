"""All of a plan's orders in one list, the plan's id, and the check that none is missing."""

import hashlib
import json
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace

from stochres.case.types import Case, by_name
from stochres.plan.orders.field import crew_orders, drive_orders
from stochres.plan.orders.outputs import GENERATOR, Output, output_orders
from stochres.plan.orders.switching import switching_orders
from stochres.plan.orders.time import timed
from stochres.plan.types import Order, Plan
from stochres.plan.words import unit_at

_LISTED = 5


def with_orders(
    case: Case, plan: Plan, outputs: Iterable[Output] = (), others: Iterable[Order] = ()
) -> Plan:
    """The plan with its orders and its id. `others` are the components' own steps."""
    every = (
        *drive_orders(case, plan),
        *crew_orders(case, plan),
        *switching_orders(case, plan, output_orders(case, plan, outputs)),
        *others,
    )
    orders = sorted((timed(case, order) for order in every), key=_turn)
    content = [(order.who, order.time, order.text) for order in orders]
    digest = hashlib.sha256(json.dumps([case.name, content]).encode()).hexdigest()
    return replace(plan, orders=tuple(orders), id=digest[:8])


def _turn(order: Order) -> tuple[float, int]:
    """Within one hour: faults are isolated before work on them starts, and a unit leaves a site
    once it is disconnected. Other drivers set off at once."""
    is_work = order.action in ("repair", "finish_repair") and order.until_h != order.hour
    rank = 2 if is_work or order.action == "move_meg" else int(order.action != "confirm_open")
    return order.hour or 0.0, rank


def missing_orders(case: Case, plan: Plan, others: Iterable[Order] = ()) -> list[str]:
    """What the plan's decisions call for and its orders leave out. Its steps must be safe.

    A plan need not have orders; but if it has some, people will take them for the whole plan.
    """
    if not plan.orders:
        return []
    given = [timed(case, order) for order in plan.orders]
    left, lacking = Counter(map(_gist, given)), []
    for order in with_orders(case, plan, (), others).orders:
        left[_gist(order)] -= 1
        if left[_gist(order)] < 0:
            lacking.append(f"orders: missing at {order.time}, for {order.who}: {order.text}")
    found = lacking or [*_out_of_step(plan, given), *_broken_runs(case, given)]
    more = [f"orders: and {len(found) - _LISTED:,} more"] * (len(found) > _LISTED)
    return found[:_LISTED] + more


def _gist(order: Order) -> Hashable:
    """People may reword an order."""
    return order.who, order.period, order.action, order.branch, order.bus, order.fleet, order.units


def _out_of_step(plan: Plan, given: list[Order]) -> Iterator[str]:
    """Only the order of `switching` is known to be safe."""
    steps = [(step.period, step.action, step.branch, step.bus) for step in plan.switching]
    actions = {"open", "close", *(step.action for step in plan.switching)}
    ordered = [(o.period, o.action, o.branch, o.bus) for o in given if o.action in actions]
    if ordered != steps:
        yield "orders: they must hold the steps of `switching`, in the same order, and no others"


def _broken_runs(case: Case, given: list[Order]) -> Iterator[str]:
    """A generator is started, or is a master, before it gets a range or is stopped."""
    generators = {
        unit_at(GENERATOR, name, unit.bus): unit for name, unit in by_name(case.generators).items()
    }
    running = set(generators) if case.state else set()
    for order in given:
        name = order.equipment or unit_at(GENERATOR, None, str(order.bus))
        if order.action == "start_master":
            running.update(n for n, u in generators.items() if u.bus == order.bus and u.black_start)
        elif order.action == "start_generator":
            running.add(name)
        elif order.action in ("set_output", "stop_generator") and order.equipment in generators:
            if name not in running:
                yield f"orders: nothing starts the {name} before {order.time}"
                running.add(name)
            if order.action == "stop_generator":
                running.remove(name)
