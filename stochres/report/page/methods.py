"""A comparison's folder: `compare.csv`, and a result folder for each method."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from stochres.base.errors import InputError
from stochres.case.text import decode, read_bytes
from stochres.plan.file import validated
from stochres.plan.types import Plan
from stochres.plan.verdict import UNCONFIRMED
from stochres.report.comparison import (
    Difference,
    MethodResult,
    differences,
    has_cvar,
    is_proven,
    verdict,
)
from stochres.report.page.result import Result, read_result
from stochres.report.page.staging import STAGING, Staging, read_staging
from stochres.report.page.staging_headline import finder
from stochres.report.page.words import shown

Table = tuple[list[str], list[list[str]]]  # the titles, and the rows
_LARGEST_FILE = 1_000_000
_FIGURES = ("status", "stop_reason", "objective", "bound", "gap", "options")
_EXPLAINED = {
    "ef": "The extensive form gives all the scenarios to the solver at once, as one large model.",
    "ph": "Progressive hedging solves groups of scenarios apart, and prices their disagreement "
    "until they share one plan.",
    "ccg": "Column-and-constraint generation plans for a few scenarios, checks the plan on all of "
    "them, and adds those on which it fails.",
}


@dataclass(frozen=True)
class Row:
    method: str
    status: str
    seconds: float | None = None
    peak_mb: float | None = None


@dataclass(frozen=True)
class Method:
    row: Row
    result: Result | None = None
    staging: Staging | None = None  # in its place, if the comparison was given `--damage`

    @property
    def explanation(self) -> str:
        return _EXPLAINED.get(self.row.method, "")

    @property
    def figures(self) -> Plan | None:
        if self.staging:
            return figures_of(self.staging.placement)
        return self.result.plan if self.result else None

    @property
    def status(self) -> str:
        if (plan := self.figures) is None or self.row.status == UNCONFIRMED:
            return self.row.status
        status = "optimal" if self.row.status == "optimal" and is_proven(plan) else "feasible"
        return status if plan.stop_reason in (None, "gap") else f"{status} ({plan.stop_reason})"


def figures_of(placement: object) -> Plan:
    """A placement is judged by the same figures as a plan."""
    return Plan(periods=(), **{name: getattr(placement, name) for name in _FIGURES})


def read_methods(path: Path) -> list[Method]:
    methods = [_method(row, path.parent / row.method) for row in _rows(path)]
    results = [method.result for method in methods if method.result]
    for other in results[1:]:
        if _event(other) != _event(results[0]):
            raise InputError(
                f"{path.parent / str(other.plan.method) / 'details.json'}: top level: another "
                f"network or event than that of {results[0].plan.method}; run compare again"
            )
    return methods


def methods_verdict(methods: Sequence[Method]) -> str:
    return verdict(
        [
            MethodResult(
                method=method.row.method,
                status=method.row.status,
                seconds=method.row.seconds or 0.0,
                peak_mb=method.row.peak_mb or 0.0,
                plan=method.figures,
            )
            for method in methods
        ],
        "placement" if any(method.staging for method in methods) else "plan",
    )


def methods_table(methods: Sequence[Method]) -> Table:
    plans = [method.figures for method in methods]
    titles = ["Method", "Status", "Cost with CVaR" if has_cvar(plans) else "Cost", "Bound", "Gap"]
    rows = [
        [method.row.method, method.status]
        + ([shown(p.objective), shown(p.bound), shown(p.gap, ".2%")] if p else ["–"] * 3)
        for method, p in zip(methods, plans, strict=True)
    ]
    if any(method.result for method in methods):
        titles += ["Not served, kWh", "Steps"]
        for row, plan in zip(rows, plans, strict=True):
            row += [shown(plan.shed_kwh), shown(len(plan.switching))] if plan else ["–"] * 2
    for row, method in zip(rows, methods, strict=True):
        row += [shown(method.row.seconds, ",.1f"), shown(method.row.peak_mb)]
    return [*titles, "Seconds", "Peak MB"], rows


def placements_table(stagings: Mapping[str, Staging | None]) -> Table:
    """A column for each method, and a row for each fleet and crew."""
    columns = [
        staging.places() | {"found by": finder(staging)} if staging else {}
        for staging in stagings.values()
    ]
    names = dict.fromkeys(name for column in columns for name in column)
    return ["What", *stagings], [[n, *(column.get(n, "–") for column in columns)] for n in names]


def plan_differences(results: Sequence[Result]) -> list[tuple[str, list[Difference]]]:
    """Each plan against the cheapest."""
    plans = sorted((result.plan for result in results), key=lambda plan: plan.objective or 0)
    return [
        (f"{other.method} against {plans[0].method}", list(differences(plans[0], other)))
        for other in plans[1:]
    ]


def latest(folder: Path, *names: str) -> Path | None:
    """Of these files, the one that was written last."""
    try:
        found = [folder / name for name in names if (folder / name).exists()]
        return max(found, key=lambda path: path.stat().st_mtime, default=None)
    except OSError as error:
        raise InputError(f"{folder}: cannot read: {error.strerror}") from error


def _method(row: Row, folder: Path) -> Method:
    if row.status == "no plan":  # whatever is in its folder is left from an earlier run
        return Method(row)
    if latest(folder, "plan.json", STAGING) == folder / STAGING:
        if (staging := read_staging(folder)).placement.objective is None:
            return Method(replace(row, status="no plan"))
        return Method(row, staging=staging)
    result = read_result(folder)
    return Method(row, replace(result, plan=replace(result.plan, method=row.method)))


def _rows(path: Path) -> list[Row]:
    reader = csv.DictReader(io.StringIO(decode(path, read_bytes(path, _LARGEST_FILE))))
    rows = []
    try:
        for cells in reader:
            place = f"{path}: line {reader.line_num}"
            row = validated(Row, {key: cell for key, cell in cells.items() if key and cell}, place)
            if not re.fullmatch(r"[\w-]+", row.method):
                raise InputError(f"{place}: method: {row.method!r} is not a method's name")
            rows.append(row)
    except csv.Error as error:
        raise InputError(f"{path}: line {reader.line_num}: not valid CSV: {error}") from error
    if not rows:
        raise InputError(f"{path}: line 2: expected a row for each method")
    return rows


def _event(result: Result) -> tuple[object, ...]:
    details = result.details
    return details.buses, details.branches, details.times, details.substations, details.generators
