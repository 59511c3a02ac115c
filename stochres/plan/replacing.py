"""How a replan differs from the plan that it takes the place of."""

from collections import Counter
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace

from stochres.base.errors import InputError
from stochres.case.event import clock_time
from stochres.case.types import Case
from stochres.plan.file import read_plan
from stochres.plan.outcome import lost_by_news
from stochres.plan.types import Order, Plan, Replaced

_RESTATED = ("finish_repair", "lock_out", "permit", "set_output", "use_battery", "call_dr")


def replacing(case: Case, plan: Plan) -> Plan:
    earlier = None
    with suppress(InputError):  # the search has said so
        earlier = case.earlier_plan and read_plan(case.earlier_plan)
    if not earlier:
        return plan
    old = earlier.pending
    to_come, in_force = Counter(map(_gist, old)), {_subject(o) for o in old if (o.hour or 0) < 0}

    def marked(order: Order) -> Order:
        is_known = to_come[_gist(order)] > 0
        to_come[_gist(order)] -= is_known
        is_restated = order.action in _RESTATED and not order.hour and _subject(order) in in_force
        return replace(order, new=not (is_known or is_restated))

    orders, afterwards = (tuple(map(marked, own)) for own in (plan.orders, plan.afterwards))
    cancelled = []
    for order in (order for order in old if (order.hour or 0) >= 0 and to_come[_gist(order)] > 0):
        to_come[_gist(order)] -= 1
        cancelled.append(replace(order, new=None, step=None))
    known = earlier.inputs.get("faults", case.faults)
    replaces = Replaced(
        id=earlier.id,
        time=clock_time(case, 0),
        cancelled=tuple(cancelled),
        faults=tuple(fault for fault in case.faults if fault not in known),
        lost=tuple(lost_by_news(case, plan)),
    )
    return replace(plan, orders=orders, afterwards=afterwards, replaces=replaces)


def _subject(order: Order) -> Hashable:
    action = "repair" if order.action == "finish_repair" else order.action
    points = order.isolation if action == "permit" else None
    return order.who, action, order.equipment, order.bus, order.buses, order.kw, order.kvar, points


def _gist(order: Order) -> Hashable:
    return _subject(order), round(60 * (order.hour or 0))
