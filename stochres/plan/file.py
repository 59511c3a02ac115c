"""Reading and writing `plan.json`."""

import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ConfigDict, TypeAdapter, ValidationError

from stochres.base.errors import InputError
from stochres.case.names import find_branch, find_fault
from stochres.case.text import decode, read_bytes
from stochres.case.types import Case
from stochres.plan.types import FORMAT, MegTrip, Plan

T = TypeVar("T")
_LARGEST_FILE = 500_000_000
_SPARSE = ("switching", "orders", "afterwards", "abnormal", "pending")


def plan_json(plan: Plan) -> str:
    # No `asdict` of the periods: it would copy every name of a large network in each of them.
    data = asdict(replace(plan, periods=(), meg=()))
    data["periods"] = [
        _without_empty(vars(each), "masters", "running", "stopped") for each in plan.periods
    ]
    data["repairs"] = [_without_empty(job, "task") for job in data["repairs"]]
    data["meg"] = [_without_empty(_trip(trip), "from") for trip in plan.meg]
    for owner, key in (*((data, key) for key in _SPARSE), (data["replaces"], "cancelled")):
        if owner:
            owner[key] = [_without_empty(entry, *entry) for entry in owner[key]]
    # One line for each period and step, so that the file can be read and edited by hand.
    lines = []
    for key, value in data.items():
        text = _dump(value)
        if key in ("meg", "periods", "repairs", *_SPARSE) and value:
            text = "[\n    " + ",\n    ".join(map(_dump, value)) + "\n  ]"
        lines.append(f'  "{key}": {text}')
    return "{\n" + ",\n".join(lines) + "\n}\n"


def read_plan(path: Path) -> Plan:
    path = path / "plan.json" if path.is_dir() else path
    return validated(Plan, read_json(path, FORMAT), str(path))


def read_json(path: Path, newest_format: int) -> dict[str, Any]:
    """One of our JSON files, in a format that this release knows."""
    try:
        data = json.loads(decode(path, read_bytes(path, _LARGEST_FILE)))
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{path}: {place}: not valid JSON: {error.msg}") from error
    except (RecursionError, ValueError) as error:
        raise InputError(f"{path}: not valid JSON: {error}") from error
    if not isinstance(data, dict):
        raise InputError(f"{path}: top level: expected a JSON object")
    if data.get("format", 1) not in range(1, newest_format + 1):
        raise InputError(
            f"{path}: format: this release reads formats up to {newest_format}, "
            f"not {data['format']!r}; upgrade stochres"
        )
    return data


def validated(kind: type[T], data: object, source: str) -> T:
    """`data` as the dataclass `kind`. A bare number is taken for a name."""
    config = ConfigDict(coerce_numbers_to_str=True, allow_inf_nan=False)
    try:
        return TypeAdapter(list[kind], config=config).validate_python([data])[0]  # type: ignore[valid-type]
    except ValidationError as error:
        first = error.errors()[0]
        place = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in first["loc"][1:])
        raise InputError(f"{source}: {place.lstrip('.')}: {first['msg'].lower()}") from error


def with_case_names(plan: Plan, case: Case, source: str) -> Plan:
    """The plan with each branch under the case's own name. Unknown names are bad input."""
    buses, branches = {bus.name for bus in case.buses}, {branch.name for branch in case.branches}

    def branch(name: str, place: str, *, is_fault: bool = False) -> str:
        try:
            if name in branches:
                return name
            return find_fault(case, name) if is_fault else find_branch(case, name).name
        except InputError as error:
            raise InputError(f"{source}: {place}: {error}") from error

    if len(plan.periods) != case.periods:
        raise InputError(
            f"{source}: periods: the plan has {len(plan.periods)}, the case {case.periods}"
        )
    named = [("masters", plan.masters), ("meg", tuple(trip.bus for trip in plan.meg))]
    named += [(f"periods[{t}].served", period.served) for t, period in enumerate(plan.periods)]
    named += [(f"periods[{t}].masters", each.masters or ()) for t, each in enumerate(plan.periods)]
    named += [(f"periods[{t}].running", each.running or ()) for t, each in enumerate(plan.periods)]
    named += [("meg", (trip.origin,)) for trip in plan.meg if trip.origin]
    named += [(f"switching[{i}]", (step.bus,)) for i, step in enumerate(plan.switching) if step.bus]
    for place, names in named:
        for name in set(names) - buses:
            raise InputError(f"{source}: {place}: unknown bus {name!r}")
    return replace(
        plan,
        periods=tuple(
            replace(period, closed=tuple(branch(n, f"periods[{t}].closed") for n in period.closed))
            for t, period in enumerate(plan.periods)
        ),
        switching=tuple(
            replace(
                step,
                branch=branch(step.branch, f"switching[{i}]", is_fault=step.action == "release"),
            )
            if step.branch
            else step
            for i, step in enumerate(plan.switching)
        ),
        repairs=tuple(
            replace(repair, branch=branch(repair.branch, f"repairs[{i}]", is_fault=True))
            for i, repair in enumerate(plan.repairs)
        ),
    )


def _trip(trip: MegTrip) -> dict[str, Any]:
    head = {"fleet": trip.fleet, "depot": trip.depot, "from": trip.origin}
    return head | {key: value for key, value in vars(trip).items() if key != "origin"}


def _without_empty(entry: dict[str, Any], *keys: str) -> dict[str, Any]:
    return {key: value for key, value in entry.items() if value is not None or key not in keys}


def _dump(value: object) -> str:
    return json.dumps(value, ensure_ascii=False, allow_nan=False)
