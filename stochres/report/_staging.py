"""The result folder of `prepare`, and its summary."""

import json
from dataclasses import fields, replace
from pathlib import Path

from stochres._base.errors import InputError
from stochres._base.files import csv_text, write_files
from stochres.case._copy import CREDITS, credits_for
from stochres.case._inputs import input_files
from stochres.case._limits import MAX_TABLE_BYTES
from stochres.case._text import read_bytes
from stochres.case._types import Case
from stochres.case._write import case_files
from stochres.plan._words import counted
from stochres.report import _details
from stochres.report._network import network_details
from stochres.report.page._page import staging_page
from stochres.solve.staging._result import Staging
from stochres.solve.staging._run import Job
from stochres.uncertainty._damage import break_risk, cut_off
from stochres.uncertainty._file import scenarios_csv

_CASE, _DAYS, _STORMS = "case", "days.csv", "storms.csv"
_IN_DETAILS = ("storms", "trace")


def check_folder(folder: Path, job: Job) -> None:
    """Fail before the search if the results cannot be written, or would destroy an input."""
    sets = (job.damage, job.test_damage, job.scenarios)
    for path in [*input_files(job.case), *(each.path for each in sets if each and each.path)]:
        if (
            path.resolve() == (folder / _STORMS).resolve()
            or path.resolve().parent == (folder / _CASE).resolve()
        ):
            raise InputError(f"{path}: the results would replace this input; choose another --out")
    probe = folder / _CASE / ".writable"
    try:
        write_files({probe: ""})
        probe.unlink()
    except InputError as error:
        raise InputError(f"{probe.parent}: {str(error).removeprefix(f'{probe}: ')}") from error


def write_staging(folder: Path, staging: Staging, job: Job) -> None:
    case, damage = replace(job.case, faults=()), job.damage
    risk = damage.probabilities @ cut_off(case, damage)
    details = json.dumps(
        {
            "format": _details.FORMAT,
            **network_details(case),
            "outage_risk": {b.name: float(p) for b, p in zip(case.buses, risk, strict=True) if p},
            "break_risk": break_risk(damage),
            **{name: getattr(staging, name) for name in (*_IN_DETAILS, "worth", "test")},
        }
    )
    names = [f.name for f in fields(staging) if f.repr and f.name not in _IN_DETAILS]
    text = json.dumps({name: getattr(staging, name) for name in names}, indent=1) + "\n"
    files = {folder / _CASE / name: part for name, part in _case_folder(staging, job).items()}
    files[folder / _STORMS] = csv_text(
        list(staging.storms[0]), (list(s.values()) for s in staging.storms)
    )
    files[folder / _details.NAME] = details
    files[folder / "report.html"] = staging_page(text, details)
    files[folder / "staging.json"] = text  # last: whoever sees it finds the rest beside it
    write_files(files)


def _case_folder(staging: Staging, job: Job) -> dict[str, str | bytes]:
    case: Case = staging.staged_case
    files: dict[str, str | bytes] = {}
    sources = [path for path in (case.path, case.history, case.scenario_file) if path]
    if case.path and (notices := credits_for(case.path, sources)):
        files[CREDITS] = notices
    if case.history:
        history = Path("history").with_suffix(case.history.suffix)
        files[history.name] = read_bytes(case.history, MAX_TABLE_BYTES)
        case = replace(case, history=history)
    if job.scenarios.origin:  # else they are the one day at nominal load
        files[_DAYS] = scenarios_csv(job.scenarios)
    case = replace(case, scenario_file=Path(_DAYS) if _DAYS in files else None)
    heading = "Units and crews are staged for the storm. Once it has passed, solve with --fault."
    return files | case_files(case, [heading])


def staging_summary(staging: Staging) -> str:
    lines = [*staging.notes, _headline(staging), ""]
    depots = {depot.name for fleet in staging.staged_case.all_fleets for depot in fleet.depots}

    def where(place: str) -> str:
        is_bus = place in staging.staged_case.bus_by_name and place not in depots
        return f"bus {place}" if is_bus else place

    lines += [
        f"  {counted(u['units'], 'unit')} of {u['fleet']} at {where(u['at'])}"
        for u in staging.units
    ]
    lines += [f"  crew {crew['crew']} at {where(crew['at'])}" for crew in staging.crews]
    lines.append(f"  {staging.moves or 'none'} of them away from home")
    if staging.worth:
        lines += ["", "One more, waiting at home, would save about:"]
        lines += [
            f"  {each['saving']:12,.0f}  "
            + (f"a unit of {each['name']}" if each["kind"] == "unit" else "a crew")
            for each in staging.worth
        ]
    if test := staging.test:
        lines += ["", f"Mean cost on {counted(test['storms'], 'unseen storm')}:"]
        for each in test["placements"]:
            line = f"  {each['cost']:12,.0f}  {each['name']}"
            if ends := each["extra_ci95"]:
                line += f", {each['extra']:+,.0f} (95% interval {ends[0]:+,.0f} to {ends[1]:+,.0f})"
            lines.append(line)
    return "\n".join(lines)


def _headline(staging: Staging) -> str:
    storms = counted(len(staging.storms), "storm")
    text = f"{staging.case}: {staging.status} placement by {staging.method}, over {storms}"
    text += "." if staging.status == "optimal" else f" (stopped: {staging.stop_reason})."
    if staging.objective is None:
        return text
    measure = "Expected cost" if staging.options["cvar"] is None else "Cost with CVaR"
    text += f"\n{measure} {staging.objective:,.0f}"
    if staging.bound is not None:
        text += f"; no placement costs less than {staging.bound:,.0f} (gap {staging.gap:.2%})"
    if staging.as_is:
        saving = 1 - staging.objective / staging.as_is
        text += f".\nWith nothing moved it is {staging.as_is:,.0f}, so staging saves {saving:z.1%}"
    return text + "."
