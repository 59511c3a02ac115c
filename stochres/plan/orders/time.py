"""When an order is due."""

import math
from dataclasses import replace

from stochres.case.event import clock_time
from stochres.case.types import Case
from stochres.plan.types import Order


def clock(case: Case, hour: float) -> str:
    """An hour of the plan as on a clock, with the day if it is not the first."""
    return clock_time(replace(case, start_h=case.start_h + hour), 0)


def period_at(case: Case, hour: float) -> int:
    return math.floor(round(hour / case.period_h, 9))


def timed(case: Case, order: Order) -> Order:
    """The order with its hour, its period and its time, from whichever it gives."""
    hour = round((order.period or 0) * case.period_h if order.hour is None else order.hour, 9)
    return replace(order, hour=float(hour), period=period_at(case, hour), time=clock(case, hour))
