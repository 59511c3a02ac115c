"""The plan's orders, as one sheet for the control room and one for each crew."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

from stochres.plan.orders.all import in_sequence
from stochres.plan.types import CONTROL_ROOM, Order, Step
from stochres.report.page.movements import connection, units_text
from stochres.report.page.result import Result
from stochres.report.page.schema import Branch, NetworkDetails
from stochres.report.page.words import clock, duration, titled


@dataclass(frozen=True)
class Line:
    number: int  # the same on every sheet, so that both ends of a call mean one order
    who: str
    time: str
    text: str
    place: str
    cuts: bool  # whether it takes supply from any bus
    affected: list[tuple[str, tuple[str, ...]]]  # those buses, unless the text names them all
    is_new: bool  # in a replan


@dataclass(frozen=True)
class Sheet:
    title: str
    lines: list[Line]
    is_control_room: bool


def orders(result: Result) -> tuple[Order, ...]:
    """The plan's own, or for a plan that has none, what its steps, trips and repairs imply."""
    own = in_sequence(result.plan)
    return tuple(own or sorted(_implied(result), key=lambda order: order.hour or 0))


def sheets(result: Result) -> list[Sheet]:
    details = result.details
    places = {branch.name: _place(branch) for branch in details.branches}
    lines: dict[str, list[Line]] = {CONTROL_ROOM: []}
    for number, order in enumerate(orders(result), start=1):
        step = None if order.step is None else result.plan.switching[order.step - 1]
        lists = (
            {"With a break": step.interrupts, "Disconnected": step.drops}
            if step
            else {"Buses": order.buses}
        )
        named = set(re.split(r"[\s,():]+", order.text))
        line = Line(
            number=number,
            who=titled(order.who),
            time=time_of(order, details),
            text=order.text,
            place=places.get(order.branch or "", ""),
            cuts=bool(step and (step.interrupts or step.drops)),
            affected=[
                (title, buses)
                for title, buses in lists.items()
                if buses and not named.issuperset(buses)
            ],
            is_new=bool(order.new),
        )
        # The control room sends the crews, and a crew sees its clearances.
        for who in {CONTROL_ROOM, order.who, f"crew {order.crew}" if order.crew else order.who}:
            lines.setdefault(who, []).append(line)
    for order in result.plan.replaces.cancelled if result.plan.replaces else ():
        lines.setdefault(order.who, [])
    return [
        Sheet(titled(who), lines[who], who == CONTROL_ROOM)
        for who in sorted(lines, key=lambda who: (who != CONTROL_ROOM, who))
    ]


def cancelled(result: Result, title: str) -> list[Order]:
    """Those of the earlier plan that stood on this sheet."""
    old = result.plan.replaces.cancelled if result.plan.replaces else ()
    return [o for o in old if title in map(titled, (CONTROL_ROOM, o.who, f"crew {o.crew or ''}"))]


def time_of(order: Order, network: NetworkDetails) -> str:
    hour = (order.period or 0) * network.period_h if order.hour is None else order.hour
    return order.time or clock(network, hour)


def period_of(order: Order, network: NetworkDetails) -> int:
    if order.period is None:
        return math.floor(round((order.hour or 0) / network.period_h, 9))
    return order.period


def open_beforehand(result: Result) -> list[str]:
    """The switches that the orders take to be open already."""
    return [
        b.name
        for b in result.details.branches
        if b.switchable and (b.faulted or b.normally_closed) and not b.is_closed_at_start
    ]


def closed_beforehand(result: Result) -> list[str]:
    branches = result.details.branches
    return [b.name for b in branches if b.is_closed_at_start and not b.normally_closed]


def _place(branch: Branch) -> str:
    """What the branch's name leaves unsaid."""
    kind = "Branch" if branch.normally_closed else "Tie"
    if branch.name != f"{branch.start}-{branch.end}":
        return f"{kind} from bus {branch.start} to {branch.end}"
    return "" if branch.normally_closed else kind


def _implied(result: Result) -> Iterator[Order]:
    plan, period_h = result.plan, result.details.period_h
    for trip in (trip for trip in plan.meg if not trip.origin):
        text = f"Send {units_text(trip.fleet, trip.units)} from {trip.depot} to bus {trip.bus}"
        if trip.arrival_h is not None:
            ready = clock(result.details, trip.arrival_h)
            text += f", ready after {duration(trip.arrival_h)}, at {ready}"
        if connection(plan, result.details, trip) is None:
            text += "; the plan never connects them"
        yield Order(hour=0.0, action="send_meg", text=text, bus=trip.bus)
    for number, step in enumerate(plan.switching, start=1):
        hour, text = step.period * period_h, _instruction(step)
        yield Order(hour=hour, action=step.action, text=text, branch=step.branch, step=number)
    for job in plan.repairs:
        done = "" if job.end_h is None else f", done by {clock(result.details, job.end_h)}"
        who, text = f"crew {job.crew}", f"Repair {job.branch}{done}"
        yield Order(who=who, hour=job.start_h, action="repair", text=text, branch=job.branch)


def _instruction(step: Step) -> str:
    verb, _, subject = step.action.capitalize().partition("_")
    if subject == "master":
        return f"{verb} the generator at bus {step.bus} as master"
    if subject == "meg":
        return f"{verb} {units_text(step.fleet, step.units or 1)} at bus {step.bus}"
    return f"{verb} {step.branch}"
