"""The result folder of a job that decides before the damage is known."""

import json
from collections.abc import Callable
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any, NamedTuple

from stochres.base.files import Output, csv_text, reserve_results
from stochres.case.copy import case_folder, whole_case
from stochres.case.inputs import input_files
from stochres.case.types import Case, Investment
from stochres.jobs.hedging.result import Decision
from stochres.jobs.hedging.run import Job
from stochres.report import details as _details
from stochres.report.network import network_details
from stochres.report.page.investment import INVESTMENT
from stochres.report.page.page import investment_page, staging_page
from stochres.report.page.staging import STAGING
from stochres.solve import iterations
from stochres.uncertainty.damage_risk import risk_of
from stochres.uncertainty.file import scenarios_csv

_CASE, _STORMS, _FRONTIER = "case", "storms.csv", "frontier.csv"
_IN_DETAILS = ("storms", "trace", "worth", "test")


class _Kind(NamedTuple):
    file: str
    case: str  # the result's field with the case in which the choice is made
    heading: str
    page: Callable[[str, str], str]
    tables: tuple[str, ...] = ()


_KINDS = {
    "prepare": _Kind(
        STAGING,
        "staged_case",
        "Units and crews are staged for the storm. Once it has passed, solve with --fault.",
        staging_page,
    ),
    "invest": _Kind(
        INVESTMENT,
        "invested_case",
        "The chosen investments have been made. The others are still on offer.",
        investment_page,
        (_FRONTIER,),
    ),
}


def reserve_folder(folder: Path, job: Job[Any]) -> Output:
    """Before the search, so that a file in the way is refused at once."""
    kind, sets = _KINDS[job.command], (job.damage, job.test_damage, job.scenarios)
    inputs = [*input_files(job.case), *(each.path for each in sets if each), job.given]
    names = (_STORMS, iterations.NAME, *kind.tables, _details.NAME, "report.html", kind.file)
    paths = [*case_folder(folder / _CASE, _case_files(job.case, job)), *(folder / n for n in names)]
    return reserve_results(paths, inputs, folder / job.checkpoint, resume=job.resume)


def write_decision(output: Output, folder: Path, result: Decision, job: Job[Any]) -> None:
    kind, case = _KINDS[job.command], job.calm_case
    if result.objective is None and (folder / kind.file).exists():
        return  # a run that was stopped with no choice leaves an earlier result whole
    risk = risk_of(case, job.damage)
    risks = {"outage_risk": risk.outages, "reduced_from": risk.storms if risk.kept else None}
    details: dict[str, Any] = {**details_of(result, case), **risks}
    shown = {branch["name"] for branch in details["branches"]}
    details["break_risk"] = {name: share for name, share in risk.breaks.items() if name in shown}
    texts = json.dumps(record_of(result), indent=1) + "\n", json.dumps(details)
    files: dict[str, str | None] = {
        _STORMS: csv_text(list(result.storms[0]), (list(s.values()) for s in result.storms)),
        iterations.NAME: iterations.iterations_csv(result.iterations)
        if job.options.method == "ph"
        else None,
    }
    if rows := getattr(result, "frontier", None):
        cells = ([*(row | {"chosen": "; ".join(row["chosen"])}).values()] for row in rows)
        files[_FRONTIER] = csv_text(list(rows[0]), cells)
    files |= {_details.NAME: texts[1], "report.html": kind.page(*texts)}
    files[kind.file] = texts[0]  # last: whoever sees it finds the rest beside it
    own = case_folder(folder / _CASE, _case_files(getattr(result, kind.case), job))
    output.write({**own, **{folder / name: text for name, text in files.items()}})


def record_of(result: Decision) -> dict[str, Any]:
    names = [f.name for f in fields(result) if f.repr and f.name not in _IN_DETAILS[:2]]
    return {name: getattr(result, name) for name in names}


def details_of(result: Decision, case: Case) -> dict[str, Any]:
    """An investment's map shows the network with all that is bought."""
    own = {name: getattr(result, name) for name in _IN_DETAILS if hasattr(result, name)}
    own["iterations"] = list(map(asdict, result.iterations))
    chosen = getattr(result, "chosen", ())
    own["sites"] = {each.name: _sites(each) for each in case.investments if each.name in chosen}
    network = network_details(getattr(result, "invested_case", case))
    return {"format": _details.FORMAT, **network, "outage_risk": {}, **own}


def _sites(own: Investment) -> list[tuple[str, str, str]]:
    """What an investment does, and where."""
    lines = {"hardened": own.harden, "new switch": own.add_switch, "automated": own.automate}
    lines["new line"] = tuple(branch.name for branch in own.branches)
    buses = {
        "generator": [unit.bus for unit in own.generators],
        "battery": [unit.bus for unit in own.storage],
        "PV": [unit.bus for unit in own.pv],
        "crew": [crew.at for crew in own.crews],
        "mobile units": [depot.at or depot.name for _, depot in own.depots],
    }
    return [
        *((what, "branch", each) for what, names in lines.items() for each in names),
        *((what, "bus", each) for what, names in buses.items() for each in names),
    ]


def _case_files(case: Case, job: Job[Any]) -> dict[str, str | bytes]:
    heading = [_KINDS[job.command].heading]
    if not job.scenarios.origin:  # they are the one day at nominal load
        return whole_case(replace(case, scenario_file=None), heading)
    return whole_case(case, heading, days=scenarios_csv(job.scenarios))
