"""Orders for the second stage: what runs when, and within which range.

The exact output depends on the day's load and sun, so an order gives its range over the scenarios.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

from stochres.case.event import first_period
from stochres.case.types import Case, by_name
from stochres.plan.orders.time import clock, timed
from stochres.plan.running import generator_label, mobile_label, runs
from stochres.plan.trips import stays
from stochres.plan.types import Order, Plan
from stochres.plan.words import counted, listed, unit_at

GENERATOR, BATTERY, MOBILE, DR = "generator", "battery", "mobile units", "demand response"
Range = tuple[float, float]
_NOISE_KW = 1e-3
_NAMED = 8  # buses; of more, the text gives the count, and a sheet lists them below it
_DRIFT = 0.25  # of a unit's largest output: a range that moves further gets a new order


@dataclass(frozen=True)
class Output:
    """The least and the most that one unit gives in each period, over the scenarios.

    `kind` is one of the four above, or a user's label. DR gives the load that it takes away.
    """

    kind: str
    bus: str
    kw: Sequence[Range]
    kvar: Sequence[Range]
    fleet: str | None = None
    unit: str | None = None  # a generator's or a battery's name

    @property
    def name(self) -> str:
        if self.fleet:
            return mobile_name(self.fleet, self.bus)
        return DR if self.kind == DR else unit_at(self.kind, self.unit, self.bus)

    def runs(self, t: int) -> bool:
        return max(map(abs, (*self.kw[t], *self.kvar[t]))) > _NOISE_KW


def mobile_name(fleet: str, bus: str) -> str:
    return unit_at(MOBILE + f" of fleet {fleet}" * (fleet != "meg"), None, bus)


def output_orders(case: Case, plan: Plan, outputs: Iterable[Output]) -> Iterator[Order]:
    shifts = []
    for output in outputs:
        if output.kind == DR:
            shifts.append(output)
        else:
            yield from _unit_orders(case, plan, output)
    yield from _dr_orders(case, shifts)


def ordered_periods(case: Case, plan: Plan, unit: Output) -> set[int]:
    """Those in which the plan's orders run this unit, or in which it is a master."""
    leads = _can_lead(case, unit)
    periods = {t for t in range(case.periods) if leads and unit.bus in plan.masters_in(t)}
    for order in (each for each in plan.orders if each.equipment == unit.name and each.runs_a_unit):
        if unit.kind != DR or unit.bus in (order.buses or ()):
            end = case.periods if order.until_h is None else first_period(case, order.until_h)
            periods.update(range(timed(case, order).period or 0, min(end, case.periods)))
    return periods


def _unit_orders(case: Case, plan: Plan, unit: Output) -> Iterator[Order]:
    name, leads, counts = unit.name, _can_lead(case, unit), _counts(case, plan, unit)
    roles = [
        "master" if leads and unit.bus in plan.masters_in(t) else "on" if running else "off"
        for t, (running, _) in enumerate(counts)
    ]
    starts = unit.kind == GENERATOR or any(
        f.burns_fuel and f.name == unit.fleet for f in case.all_fleets
    )
    before = "off"
    if case.state and unit.bus in case.state.running:
        before = "master" if leads and unit.bus in case.state.masters else "on"
    for span in _spans(roles, unit.kw, counts):
        role, kw, kvar = roles[span.start], _hull(unit.kw, span), _hull(unit.kvar, span)
        running, present = counts[span.start]
        others = f" Run {running} of the {present}, and keep the rest stopped." * (
            0 < running < present
        )
        until_h = span.stop * case.period_h
        level = _level(kw, kvar, charges=kw[0] < 0) + f" until {clock(case, until_h)}"
        order = Order(
            period=span.start,
            action="use_battery" if unit.kind == BATTERY else "set_output",
            text=f"Run the {name} at {level}.{others}",
            equipment=name,
            bus=unit.bus,
            fleet=unit.fleet,
            kw=kw,
            kvar=kvar,
            until_h=until_h,
        )
        if role == "master":
            text = f"Let the {name} follow the island's load: expect {level}.{others}"
            yield replace(order, text=text)
        elif role == "on" and starts and before in ("off", "master"):
            text = f"Start the {name}, and run {'them' if unit.fleet else 'it'} at {level}.{others}"
            yield replace(order, action="start_generator", text=text)
        elif role == "on":
            yield order
        elif before == "on" and starts:
            yield replace(order, action="stop_generator", text=f"Stop the {name}.")
        elif before == "on":
            yield replace(order, text=f"Take the output of the {name} to zero.")
        before = role


def _counts(case: Case, plan: Plan, unit: Output) -> list[tuple[int, int]]:
    """By period: how many of its units run, and how many there are."""
    periods, labels = list(enumerate(plan.periods)), list[list[str]]()
    if (
        unit.kind == GENERATOR
        and by_name(case.generators)[name := unit.unit or unit.bus].burns_fuel
    ):
        labels = [[generator_label(name)]] * len(periods)
    elif any(fleet.burns_fuel and fleet.name == unit.fleet for fleet in case.all_fleets):
        own = [s for s in stays(case, plan) if (s.fleet.name, s.trip.bus) == (unit.fleet, unit.bus)]
        present = (sum(s.trip.units for s in own if t in s.periods) for t, _ in periods)
        labels = [[mobile_label(str(unit.fleet), unit.bus, n) for n in range(k)] for k in present]
    if not labels:
        return [(int(unit.runs(t)), 1) for t, _ in periods]
    return [
        (sum(runs(p, unit.bus, label) for label in labels[t]), len(labels[t])) for t, p in periods
    ]


def _can_lead(case: Case, unit: Output) -> bool:
    if unit.kind == MOBILE:
        return any(each.name == unit.fleet and each.black_start for each in case.all_fleets)
    return (unit.kind, unit.unit or unit.bus) in leaders_at(case, unit.bus)


def leaders_at(case: Case, bus: str) -> list[tuple[str, str]]:
    """The kind and name of each generator and battery that leads when this bus is a master."""
    return [
        (kind, name)
        for kind, units in ((GENERATOR, by_name(case.generators)), (BATTERY, by_name(case.storage)))
        for name, unit in units.items()
        if unit.bus == bus and unit.black_start
    ]


def _dr_orders(case: Case, shifts: Sequence[Output]) -> Iterator[Order]:
    """One order for all buses, for as long as the load moves the same way.

    Its range adds theirs up, so no single day need reach its ends.
    """
    periods = range(case.periods)
    kw = [(sum(s.kw[t][0] for s in shifts), sum(s.kw[t][1] for s in shifts)) for t in periods]
    ways = [(any(s.runs(t) for s in shifts), kw[t][0] < -1, kw[t][1] > 1) for t in periods]
    for (called, *_), run in groupby(periods, ways.__getitem__):
        if not called:
            continue
        first, *later = run
        span = range(first, first + 1 + len(later))
        buses = tuple(shift.bus for shift in shifts if any(map(shift.runs, span)))
        (low, high), until_h = _hull(kw, span), span.stop * case.period_h
        moves = [f"lower the load by up to {high:,.0f} kW"] * (high > 0)
        moves += [f"raise the load by up to {-low:,.0f} kW"] * (low < 0)
        where = f"bus {buses[0]}" if len(buses) == 1 else counted(len(buses), "bus", "buses")
        names = f" ({listed(buses)})" if 1 < len(buses) <= _NAMED else ""
        yield Order(
            period=span.start,
            action="call_dr",
            text=f"Call demand response at {where}{names} until {clock(case, until_h)}: "
            f"{', or '.join(moves) or 'move load between them'}.",
            equipment=DR,
            buses=buses,
            kw=(low, high),
            until_h=until_h,
        )


def _spans(roles: Sequence[str], kw: Sequence[Range], counts: Sequence[object]) -> Iterator[range]:
    """Runs of periods with one role and much the same range."""
    start, drift = 0, _DRIFT * max(abs(end) for ends in kw for end in ends)
    for t in range(1, len(roles)):
        moved = any(abs(now - then) > drift for now, then in zip(kw[t], kw[start], strict=True))
        moved = moved or counts[t] != counts[start]
        if roles[t] != roles[start] or (moved and roles[t] != "off"):
            yield range(start, t)
            start = t
    yield range(start, len(roles))


def _hull(ranges: Sequence[Range], span: range) -> Range:
    """In whole kW or kvar, rounded outwards."""
    low, high = min(ranges[t][0] for t in span), max(ranges[t][1] for t in span)
    return float(math.floor(low + _NOISE_KW)), float(math.ceil(high - _NOISE_KW))


def _level(kw: Range, kvar: Range, *, charges: bool) -> str:
    real = _between(kw, "kW") + (" (below zero: charging)" if charges else "")
    return f"{real} and {_between(kvar, 'kvar')}" if any(kvar) else real


def _between(ends: Range, unit: str) -> str:
    low, high = ends
    return f"{high:,.0f} {unit}" if low == high else f"{low:,.0f} to {high:,.0f} {unit}"
