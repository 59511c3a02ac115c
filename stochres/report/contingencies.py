"""The result folder of `contingencies`, and its summary."""

import json
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path

from stochres.base.files import RESULTS, Output, csv_text
from stochres.case.inputs import input_files
from stochres.case.types import Case
from stochres.jobs.contingencies import Contingency
from stochres.report import details as _details
from stochres.report.network import network_details
from stochres.report.page import contingencies as view
from stochres.report.page.page import contingencies_page
from stochres.uncertainty.set import ScenarioSet

_COLUMNS = ("fault", "lost_kw", "restored_kw", "customers_lost", "operations", "limit", "status")
_LISTED = 10


def reserve(folder: Path, case: Case, scenarios: ScenarioSet) -> Output:
    paths = [folder / name for name in (_details.NAME, "report.html", view.NAME)]
    return Output(RESULTS, paths, inputs=[*input_files(case), scenarios.path])


def write(output: Output, folder: Path, case: Case, rows: Sequence[Contingency]) -> None:
    details = json.dumps(_details_of(case, rows))
    table = csv_text(_COLUMNS, ([getattr(row, key) for key in _COLUMNS] for row in rows))
    files = {_details.NAME: details, "report.html": contingencies_page(details), view.NAME: table}
    output.write({folder / name: text for name, text in files.items()})


def summary(case: Case, rows: Sequence[Contingency]) -> str:
    own = view.parse_contingencies(_details_of(case, rows), Path())
    lines = [f"{case.name}: {own.lead}"]
    for row in own.weak[:_LISTED]:
        lines.append(
            f"  {row.fault}: {row.dark_kw:,.0f} of {row.lost_kw:,.0f} kW stay dark; {row.limit}"
        )
    more = len(own.weak) - _LISTED
    return "\n".join([*lines, *[f"  and {more:,} more, in {view.NAME}"] * (more > 0)])


def _details_of(case: Case, rows: Sequence[Contingency]) -> dict[str, object]:
    own = {"case": case.name, "contingencies": list(map(asdict, rows))}
    return {"format": _details.FORMAT, **network_details(replace(case, faults=())), **own}
