"""What the units of a fleet give in one period of one scenario."""

import math
from collections.abc import Sequence

from stochres.case.types import Fleet
from stochres.model.operation import Operation
from stochres.model.rows import Term
from stochres.resources.fleets.groups import Group, unit_kwh
from stochres.resources.fuel import burnt
from stochres.resources.storage import convert


def operate_site(point: Operation, fleet: Fleet, site: str, groups: Sequence[Group]) -> None:
    """With n units at work: |P| ≤ n·pf·S and |Q| ≤ n·√(1 − pf²)·S.

    A generator has P ≥ 0. If it has no black start, it also has |Q| ≤ P·tan(acos pf).
    """
    most, units = most_at(fleet, site, groups), point.signal(("units", fleet.name, site))
    kw = fleet.power_factor * fleet.unit_kva
    kvar = math.sqrt(1 - fleet.power_factor**2) * fleet.unit_kva
    output = point.unit(
        site,
        kw=(0.0 if fleet.kwh is None else -most * kw, most * kw),
        kvar=(-most * kvar, most * kvar),
        black_start=fleet.black_start,
        share=units / most,
        label=f"fleet {fleet.name}",
    )
    if fleet.kwh is None and not fleet.black_start:
        point.require(output.q <= kvar / kw * output.p)
        point.require(-output.q <= kvar / kw * output.p)
    given: Term = output.p
    if unit_kwh(fleet) is not None:
        parts = [_from_stock(point, group, site, kw) for group in groups]
        point.require(output.p == sum(net for net, _ in parts))
        given = sum(gross for _, gross in parts)
    elif fleet.burns_fuel:
        given = burnt(point, fleet, kw * units, output.p)
    point.pay(fleet.cost_per_kwh * point.hours * given)


def most_at(fleet: Fleet, site: str, groups: Sequence[Group]) -> int:
    return min(fleet.sites[site], sum(group.units for group in groups))


def _from_stock(point: Operation, unit: Group, site: str, kw: float) -> tuple[Term, Term]:
    """The kW that one unit gives, and those that its price is paid on."""
    most = kw * point.signal(("present", unit.key, site))
    if unit.fleet.kwh is not None:
        charge, discharge = convert(point, unit.key, unit.fleet.efficiency, most, scale=kw)
        point.require(charge + discharge <= kw * point.served(site))
        return discharge - charge, discharge
    output = point.variable(scale=kw)
    point.require(output <= most)
    fuel = burnt(point, unit.fleet, most, output)
    point.store(unit.key, -point.hours * fuel)
    return output, fuel
