"""The result folder of `prepare`, and its summary."""

import json
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from stochres.base.files import Output, csv_text, reserve_results
from stochres.case.copy import case_folder, whole_case
from stochres.case.inputs import input_files
from stochres.case.types import Case
from stochres.jobs.prepare import ledger
from stochres.jobs.prepare.result import Staging
from stochres.jobs.prepare.run import Job
from stochres.plan.words import counted
from stochres.report import details as _details
from stochres.report.network import network_details
from stochres.report.page import staging_headline as headline
from stochres.report.page.page import staging_page
from stochres.report.page.staging import Staging as View
from stochres.report.page.staging import parse_staging
from stochres.report.page.words import shown
from stochres.uncertainty.damage_risk import risk_of
from stochres.uncertainty.file import scenarios_csv

_CASE, _STORMS = "case", "storms.csv"
_IN_DETAILS = ("storms", "trace")


def reserve_folder(folder: Path, job: Job) -> Output:
    """Before the search, so that a file in the way is refused at once."""
    sets = (job.damage, job.test_damage, job.scenarios)
    inputs = [*input_files(job.case), *(each.path for each in sets if each)]
    names = (_STORMS, _details.NAME, "report.html", "staging.json")
    paths = [*case_folder(folder / _CASE, _case_files(job.case, job)), *(folder / n for n in names)]
    return reserve_results(paths, inputs, folder / ledger.NAME, resume=job.resume)


def write_staging(output: Output, folder: Path, staging: Staging, job: Job) -> None:
    if staging.objective is None and (folder / "staging.json").exists():
        return  # a run that was stopped with no placement leaves an earlier result whole
    case = job.unplaced_case
    risk = risk_of(case, job.damage)
    risks = {"outage_risk": risk.outages, "break_risk": risk.breaks}
    details = json.dumps(
        _details_of(staging, case) | risks | {"reduced_from": risk.storms if risk.kept else None}
    )
    text = json.dumps(_record(staging), indent=1) + "\n"
    files = dict(case_folder(folder / _CASE, _case_files(staging.staged_case, job)))
    files[folder / _STORMS] = csv_text(
        list(staging.storms[0]), (list(s.values()) for s in staging.storms)
    )
    files[folder / _details.NAME] = details
    files[folder / "report.html"] = staging_page(text, details)
    files[folder / "staging.json"] = text  # last: whoever sees it finds the rest beside it
    output.write(files)


def _case_files(case: Case, job: Job) -> dict[str, str | bytes]:
    heading = "Units and crews are staged for the storm. Once it has passed, solve with --fault."
    if not job.scenarios.origin:  # they are the one day at nominal load
        return whole_case(replace(case, scenario_file=None), [heading])
    return whole_case(case, [heading], days=scenarios_csv(job.scenarios))


def _record(staging: Staging) -> dict[str, Any]:
    names = [f.name for f in fields(staging) if f.repr and f.name not in _IN_DETAILS]
    return {name: getattr(staging, name) for name in names}


def _details_of(staging: Staging, case: Case) -> dict[str, Any]:
    own = {name: getattr(staging, name) for name in (*_IN_DETAILS, "worth", "test")}
    return {"format": _details.FORMAT, **network_details(case), "outage_risk": {}, **own}


def view_of(staging: Staging) -> View:
    """As the page reads it, so that the terminal says the same."""
    return parse_staging(_record(staging), _details_of(staging, staging.staged_case), Path())


def staging_summary(staging: Staging) -> str:
    view = view_of(staging)
    stop = "" if staging.status == "optimal" else f" Stopped: {staging.stop_reason}."
    lead = f"{staging.case}: {headline.lead(view)}{stop}"
    if staging.objective is None:
        return lead
    cost = f"{headline.measure(view)} {staging.objective:,.0f}"
    if staging.bound is not None:
        cost += f"; no placement costs less than {staging.bound:,.0f} (gap {staging.gap:.2%})"
    lines = [*staging.notes, headline.trial_verdict(view), lead, f"{cost}."]
    if staging.as_is:
        saved = 1 - staging.objective / staging.as_is
        lines.append(
            f"With nothing moved it is {staging.as_is:,.0f} (bound {shown(staging.as_is_bound)}), "
            f"so staging saves {saved:z.1%} in the storms planned for."
        )
    lines = [*filter(None, [*lines, headline.cvar_note(view)]), ""]
    for posting in view.postings():
        what = f"{counted(posting.units, 'unit')} of" if posting.kind == "unit" else "crew"
        action = f"move {posting.move}" if posting.move else "stay"
        lines.append(f"  {what} {posting.name} at {posting.where}: {action}")
    if staging.worth:
        lines += ["", "One more, waiting at home, would save about:"]
        lines += [
            f"  {each['saving']:12,.0f}  "
            + (f"a unit of {each['name']}" if each["kind"] == "unit" else "a crew")
            for each in staging.worth
        ]
    if test := staging.test:
        lines += ["", f"Mean cost on {counted(test['storms'], 'test storm')}:"]
        for each in test["placements"]:
            line = f"  {each['cost']:12,.0f}  {each['name']}"
            line += f", {each['extra']:+z,.0f}" * (each["name"] != "staged")
            if ends := each["extra_ci95"]:
                line += f" (95% interval {ends[0]:+,.0f} to {ends[1]:+,.0f})"
            lines.append(line)
    return "\n".join(lines)
