"""All of a plan's orders in one list, the plan's id, and the check that none is missing."""

import hashlib
import heapq
import json
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace
from functools import partial

from stochres.case.event import first_period
from stochres.case.names import fault_label
from stochres.case.types import Case, by_name
from stochres.plan.orders.clearances import Source
from stochres.plan.orders.field import crew_orders, drive_orders
from stochres.plan.orders.outputs import GENERATOR, Output, output_orders
from stochres.plan.orders.switching import Writer
from stochres.plan.orders.time import timed
from stochres.plan.types import Order, Plan, Step
from stochres.plan.walk import ACTIONS, later_steps
from stochres.plan.words import unit_at

_LISTED = 5
_IN_STEP = {
    *ACTIONS,
    "lock_out",
    "permit",
    "repair",
    "finish_repair",
    "cancel_permit",
    "remove_lock",
}


def with_orders(
    case: Case,
    plan: Plan,
    outputs: Iterable[Output] = (),
    others: Iterable[Order] = (),
    sources: Iterable[Source] = (),
    later: tuple[Step, ...] = (),
) -> Plan:
    """The plan with its orders and its id.

    `others` are the components' own steps, and `sources` their units. `later` steps follow the
    last period.
    """
    orders, afterwards = _written(
        case, plan, output_orders(case, plan, outputs), others, sources, later
    )
    content = [(order.who, order.time, order.text) for order in (*orders, *afterwards)]
    digest = hashlib.sha256(json.dumps([case.name, content]).encode()).hexdigest()
    return replace(plan, orders=orders, afterwards=afterwards, id=digest[:8])


def in_sequence(plan: Plan) -> list[Order]:
    """Its orders and those of `afterwards`, which may come before a late job's permit."""
    return list(heapq.merge(plan.afterwards, plan.orders, key=lambda order: order.hour or 0.0))


def _written(
    case: Case,
    plan: Plan,
    outputs: Iterable[Order],
    others: Iterable[Order],
    sources: Iterable[Source],
    later: tuple[Step, ...],
) -> tuple[tuple[Order, ...], ...]:
    own, afterwards = Writer(case, plan, outputs, sources).orders(later)
    every = (*drive_orders(case, plan), *crew_orders(case, plan), *own, *others)
    return tuple(
        tuple(sorted(map(partial(timed, case), o), key=_turn)) for o in (every, afterwards)
    )


def _turn(order: Order) -> tuple[float, int]:
    """Within one hour, a unit leaves a site once it is disconnected. Other drivers go at once."""
    return order.hour or 0.0, {"confirm_open": 0, "move_meg": 2}.get(order.action, 1)


def missing_orders(
    case: Case, plan: Plan, others: Iterable[Order] = (), sources: Iterable[Source] = ()
) -> list[str]:
    """What the plan's decisions call for and its orders leave out. Its steps must be safe.

    A plan need not have orders; but if it has some, people will take them for the whole plan.
    """
    if not plan.orders:
        return []
    given = [timed(case, order) for order in plan.orders]
    later = later_steps(plan)
    if unknown := [s for s in later if not _is_known(case, s)]:
        return [f"afterwards: the case has no {unknown[0].branch or unknown[0].bus} for that order"]
    outputs = (replace(o, period=first_period(case, o.hour or 0)) for o in given if o.kw and o.bus)
    expected, afterwards = _written(case, plan, outputs, others, sources, later)
    # A plan that does not say which units run does not say when they are released either.
    optional = {"release_meg"} if plan.periods[0].running is None else set()
    wanted = [o for o in (*expected, *afterwards) if not o.kw and o.action not in optional]
    left, lacking = Counter(_gist(timed(case, o)) for o in (*given, *plan.afterwards)), []
    for order in wanted:
        left[_gist(order)] -= 1
        if left[_gist(order)] < 0:
            lacking.append(f"orders: missing at {order.time}, for {order.who}: {order.text}")
    found = lacking or unreleased(case, plan)
    found = found or [*_out_of_step(given, expected), *_broken_runs(case, given)]
    more = [f"orders: and {len(found) - _LISTED:,} more"] * (len(found) > _LISTED)
    return found[:_LISTED] + more


def unreleased(case: Case, plan: Plan) -> list[str]:
    """The faults that the orders leave under a permit. This needs no steps."""
    given = in_sequence(plan)
    held = [*(case.state.cleared if case.state and given else ())]
    held += (order.branch for order in given if order.action == "permit" and order.branch)
    released = {order.branch for order in given if order.action == "release"}
    left = (fault for fault in dict.fromkeys(held) if fault not in released)
    return [f"orders: nothing releases {fault_label(case, f)} after its repair" for f in left]


def _is_known(case: Case, step: Step) -> bool:
    if step.action == "release":
        return step.branch in case.faults
    return step.branch in case.branch_by_name if step.branch else step.bus in case.bus_by_name


def _gist(order: Order) -> Hashable:
    """People may reword an order."""
    locked = order.equipment if order.action in ("lock_out", "remove_lock") else None
    points = frozenset(order.isolation or ()) if order.action == "permit" else None
    what = order.branch, order.task, order.bus, order.fleet, order.units, locked, points
    return order.who, order.time if order.action in _IN_STEP else order.period, order.action, what


def _out_of_step(given: list[Order], expected: Iterable[Order]) -> Iterator[str]:
    """Only the order of `switching` is known to be safe, and a clearance has its place in it."""
    for actions, rule in (
        (ACTIONS, "they must hold the steps of `switching`, in the same order, and no others"),
        (
            _IN_STEP,
            "a lock-out comes before its permit, that before the work, and a release after it",
        ),
    ):
        ours, theirs = ([_gist(o) for o in own if o.action in actions] for own in (expected, given))
        if ours != theirs:
            yield f"orders: {rule}"
            return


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
