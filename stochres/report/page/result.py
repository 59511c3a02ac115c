"""One solve's two files, read and checked against each other."""

import hashlib
import math
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from stochres.base.errors import InputError
from stochres.case.types import BUS
from stochres.plan.file import read_json, validated
from stochres.plan.types import FORMAT, Plan
from stochres.plan.walk import ACTIONS
from stochres.report import details as _details
from stochres.report.page.schema import Assessment, Details, NetworkDetails


@dataclass(frozen=True)
class Result:
    plan: Plan
    details: Details
    assessment: Assessment

    @cached_property
    def id(self) -> str:
        """The first release gave its plans none, so theirs follows from their decisions."""
        if self.plan.id:
            return self.plan.id
        digests = _details.decision_digests(self.plan)
        text = "".join(digests[key] for key in ("masters", "meg", "periods", "switching"))
        return hashlib.sha256(text.encode()).hexdigest()[:8]

    @cached_property
    def dark(self) -> list[frozenset[str]]:
        """The buses without supply after the faults, and then in each period."""
        buses = frozenset(bus.name for bus in self.details.buses)
        timeline = [tuple(bus.name for bus in self.details.buses if bus.in_service)]
        timeline += [period.served for period in self.plan.periods]
        return [buses.difference(served) for served in timeline]

    @cached_property
    def served_pct(self) -> list[float]:
        """In the order of `dark`."""
        load = {bus.name: bus.p_kw for bus in self.details.buses}
        total = math.fsum(load.values())
        return [100 * (1 - kw / total) if total else 100.0 for kw in self._in_the_dark(load)]

    @cached_property
    def customers_out(self) -> list[float] | None:
        """In the order of `dark`, if the case counts customers."""
        customers = {bus.name: float(bus.customers or 0) for bus in self.details.buses}
        return self._in_the_dark(customers) if any(customers.values()) else None

    def _in_the_dark(self, amounts: dict[str, float]) -> list[float]:
        return [math.fsum(map(amounts.__getitem__, buses)) for buses in self.dark]


def read_result(folder: Path) -> Result:
    path = folder / "plan.json"
    plan, details = read_json(path, FORMAT), read_json(folder / _details.NAME, _details.FORMAT)
    result = parse_result(plan, details, folder)
    # The bands and the verdict would pass for those of a plan that nothing has checked.
    for place, digest in _details.decision_digests(result.plan).items():
        if result.details.decisions.get(place, digest) != digest:
            raise InputError(
                f"{path}: {place}: changed since the solve, so the figures in {_details.NAME} "
                "are another plan's; judge an edited plan with stochres check"
            )
    return result


def parse_result(plan_data: dict[str, Any], details_data: dict[str, Any], folder: Path) -> Result:
    plan_file, details_file = str(folder / "plan.json"), str(folder / _details.NAME)
    plan = validated(Plan, plan_data, plan_file)
    details = validated(Details, details_data, details_file)
    _check_details(details, details_file)
    _check_plan(plan, details, plan_file)
    return Result(plan, details, validated(Assessment, plan_data, plan_file))


def check_network(details: NetworkDetails, source: str) -> None:
    buses = Counter(bus.name for bus in details.buses)
    for place, names in (("buses", buses), ("branches", Counter(b.name for b in details.branches))):
        if repeated := [name for name, count in names.items() if count > 1]:
            raise InputError(f"{source}: {place}: {repeated[0]!r} is listed twice")
    for place, used in (
        ("branches", [bus for b in details.branches for bus in (b.start, b.end)]),
        ("substations", [unit.bus for unit in details.substations]),
        ("generators", [unit.bus for unit in details.generators]),
        ("pv", [unit.bus for unit in details.pv]),
        ("storage", [unit.bus for unit in details.storage]),
        ("running_masters", list(details.running_masters)),
    ):
        check_known(used, set(buses), f"{source}: {place}: unknown bus")


def _check_details(details: Details, source: str) -> None:
    check_network(details, source)
    count = len(details.times)
    for place in ("bands", "stocks"):
        for name, band in getattr(details, place).items():
            for level, values in vars(band).items():
                if len(values) != count and (values or level not in ("p5", "p95")):
                    raise InputError(
                        f"{source}: {place}.{name}.{level}: "
                        f"{len(values)} values for {count} periods"
                    )
    for place in ("loadings", "voltages"):
        for index, entry in enumerate(getattr(details, place)):
            if entry.period not in range(count):
                raise InputError(f"{source}: {place}[{index}].period: expected 0 to {count - 1}")


def _check_plan(plan: Plan, details: Details, source: str) -> None:
    periods = range(len(details.times))
    if len(plan.periods) != len(periods):
        raise InputError(
            f"{source}: periods: the plan has {len(plan.periods)}, {_details.NAME} {len(periods)}"
        )
    known = {"bus": {b.name for b in details.buses}, "branch": {b.name for b in details.branches}}
    named = [("masters", "bus", plan.masters), ("meg", "bus", tuple(m.bus for m in plan.meg))]
    named.append(("meg", "bus", tuple(trip.origin for trip in plan.meg if trip.origin)))
    at_buses = {bus.fault for bus in details.buses}
    jobs = tuple(job.branch for job in plan.repairs if job.branch not in at_buses)
    named.append(("repairs", "branch", jobs))
    for t, period in enumerate(plan.periods):
        named.append((f"periods[{t}].masters", "bus", period.masters or ()))
        named.append((f"periods[{t}].served", "bus", period.served))
        named.append((f"periods[{t}].closed", "branch", period.closed))
    for index, step in enumerate(plan.switching):
        place = f"switching[{index}]"
        if (kind := ACTIONS.get(step.action)) is None:
            raise InputError(f"{source}: {place}.action: expected one of {', '.join(ACTIONS)}")
        if step.period not in periods:
            raise InputError(f"{source}: {place}.period: expected 0 to {periods[-1]}")
        if (subject := getattr(step, kind)) is None:
            raise InputError(f"{source}: {place}: {step.action} needs a {kind}")
        is_at_a_bus = step.action == "release" and subject.removeprefix(BUS) in known["bus"]
        named += [
            (place, kind, (subject,) * (not is_at_a_bus)),
            (f"{place}.interrupts", "bus", step.interrupts or ()),
        ]
        named.append((f"{place}.drops", "bus", step.drops or ()))
    for index, order in enumerate(plan.orders):
        if order.step is not None and not 1 <= order.step <= len(plan.switching):
            raise InputError(f"{source}: orders[{index}].step: switching has no step {order.step}")
    for place, kind, names in named:
        check_known(names, known[kind], f"{source}: {place}: unknown {kind}")


def check_known(names: Collection[str], known: set[str], message: str) -> None:
    if not known.issuperset(names):
        raise InputError(f"{message} {min(set(names) - known)!r}")
