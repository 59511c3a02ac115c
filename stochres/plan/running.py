"""Which of the units that burn fuel run in each period of a plan."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from stochres.case.event import first_period
from stochres.case.types import Case
from stochres.plan.orders.time import timed
from stochres.plan.types import Order, Period, Plan

Burner = tuple[str, str, bool]  # a unit's bus, its label, and whether it runs


def generator_label(name: str) -> str:
    return f"generator {name}"


def mobile_label(fleet: str, site: str, place: int) -> str:
    """The units at a site count in the order of their arrival, and then of their depots."""
    return f"{fleet} unit {place + 1} at bus {site}"


def runs(period: Period, bus: str, label: str) -> bool:
    return bus in (period.running or ()) and label not in (period.stopped or ())


def with_units(plan: Plan, by_period: Sequence[Iterable[Burner]]) -> Plan:
    """The plan with these units besides those that it has."""

    def extended(period: Period, units: list[Burner]) -> Period:
        running = dict.fromkeys([*(period.running or ()), *(bus for bus, _, on in units if on)])
        stopped = (*(period.stopped or ()), *(label for _, label, on in units if not on))
        return replace(period, running=tuple(running), stopped=stopped or None)

    return replace(plan, periods=tuple(map(extended, plan.periods, map(list, by_period))))


def ordered_buses(case: Case, orders: Iterable[Order]) -> list[set[str]]:
    """By period: those whose units these orders run."""
    found = [set[str]() for _ in range(case.periods)]
    for order in (each for each in orders if each.bus and each.runs_a_unit):
        end = case.periods if order.until_h is None else first_period(case, order.until_h)
        # One that comes before its period is for that period.
        for own in found[first_period(case, timed(case, order).hour or 0) : end]:
            own.add(str(order.bus))
    return found


def with_running(case: Case, plan: Plan) -> Plan:
    """Where a plan does not say, the units run that its orders run. With no orders, all do."""
    buses = {unit.bus for unit in case.generators if unit.burns_fuel}
    buses.update(*(fleet.sites for fleet in case.all_fleets if fleet.burns_fuel))
    if not buses or all(period.running is not None for period in plan.periods):
        return plan
    wanted = ordered_buses(case, plan.orders) if plan.orders else [buses] * len(plan.periods)
    wanted = [own.union(plan.masters_in(t)) for t, own in enumerate(wanted)]
    periods = (
        replace(period, running=tuple(sorted(buses.intersection(own, period.served))))
        if period.running is None
        else period
        for period, own in zip(plan.periods, wanted, strict=True)
    )
    return replace(plan, periods=tuple(periods))
