"""One solve's two files, read and checked against each other."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from stochres._base.errors import InputError
from stochres.plan._file import read_json, validated
from stochres.plan._types import FORMAT, Plan
from stochres.report import _details
from stochres.report.page._schema import Assessment, Details

_SUBJECT = {"open": "branch", "close": "branch", "start_master": "bus", "connect_meg": "bus"}


@dataclass(frozen=True)
class Result:
    plan: Plan
    details: Details
    assessment: Assessment

    @cached_property
    def served_pct(self) -> list[float]:
        shares = {names: self._share(set(names)) for names in {p.served for p in self.plan.periods}}
        return [shares[period.served] for period in self.plan.periods]

    @cached_property
    def unrestored_pct(self) -> float:
        return self._share({bus.name for bus in self.details.buses if bus.in_service})

    def _share(self, served: set[str]) -> float:
        total = sum(bus.p_kw for bus in self.details.buses)
        load = sum(bus.p_kw for bus in self.details.buses if bus.name in served)
        return 100 * load / total if total else 100.0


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


def _check_details(details: Details, source: str) -> None:
    buses = Counter(bus.name for bus in details.buses)
    for place, names in (("buses", buses), ("branches", Counter(b.name for b in details.branches))):
        if repeated := [name for name, count in names.items() if count > 1]:
            raise InputError(f"{source}: {place}: {repeated[0]!r} is listed twice")
    for place, used in (
        ("branches", [bus for b in details.branches for bus in (b.start, b.end)]),
        ("substations", [unit.bus for unit in details.substations]),
        ("generators", [unit.bus for unit in details.generators]),
        ("pv", [unit.bus for unit in details.pv]),
    ):
        _check_known(used, set(buses), f"{source}: {place}: unknown bus")
    for name, band in details.bands.items():
        for level, values in vars(band).items():
            if len(values) != len(details.times):
                raise InputError(
                    f"{source}: bands.{name}.{level}: "
                    f"{len(values)} values for {len(details.times)} periods"
                )


def _check_plan(plan: Plan, details: Details, source: str) -> None:
    periods = range(len(details.times))
    if len(plan.periods) != len(periods):
        raise InputError(
            f"{source}: periods: the plan has {len(plan.periods)}, {_details.NAME} {len(periods)}"
        )
    known = {"bus": {b.name for b in details.buses}, "branch": {b.name for b in details.branches}}
    named = [("masters", "bus", plan.masters), ("meg", "bus", tuple(m.bus for m in plan.meg))]
    for t, period in enumerate(plan.periods):
        named.append((f"periods[{t}].served", "bus", period.served))
        named.append((f"periods[{t}].closed", "branch", period.closed))
    for index, step in enumerate(plan.switching):
        place = f"switching[{index}]"
        if (kind := _SUBJECT.get(step.action)) is None:
            raise InputError(f"{source}: {place}.action: expected one of {', '.join(_SUBJECT)}")
        if step.period not in periods:
            raise InputError(f"{source}: {place}.period: expected 0 to {periods[-1]}")
        if (subject := getattr(step, kind)) is None:
            raise InputError(f"{source}: {place}: {step.action} needs a {kind}")
        named += [(place, kind, (subject,)), (f"{place}.interrupts", "bus", step.interrupts or ())]
    for place, kind, names in named:
        _check_known(names, known[kind], f"{source}: {place}: unknown {kind}")


def _check_known(names: Iterable[str], known: set[str], message: str) -> None:
    if unknown := set(names) - known:
        raise InputError(f"{message} {min(unknown)!r}")
