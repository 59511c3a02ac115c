"""The self-contained case folder that `advance` writes."""

from dataclasses import replace
from pathlib import Path

from stochres.base.files import Output
from stochres.case.copy import CREDITS, case_folder, credits_for
from stochres.case.inputs import input_files
from stochres.case.limits import MAX_TABLE_BYTES
from stochres.case.text import read_bytes
from stochres.case.types import Case
from stochres.case.write import CASE_FILE, case_files
from stochres.jobs.advance.now import Now
from stochres.plan.file import plan_json
from stochres.plan.orders.time import clock
from stochres.plan.types import Plan
from stochres.uncertainty.file import scenarios_csv
from stochres.uncertainty.set import ScenarioSet

# No result has these names, so the folder can take the next results too.
_DAYS, _PLAN = Path("days.csv"), Path("earlier-plan.json")


def write_advanced(folder: Path, now: Now, case: Case, plan: Plan, scenarios: ScenarioSet) -> Path:
    before = now.case
    history = before.history and Path("history").with_suffix(before.history.suffix)
    case = replace(case, history=history, scenario_file=_DAYS, earlier_plan=_PLAN)
    heading = (
        f"{before.name} at {clock(before, now.hour)}, after {now.hour:g} h of its plan. "
        "Hours count from then. Correct whatever differs in the field, then solve."
    )
    texts = case_files(case, [heading]) | {
        _DAYS.name: scenarios_csv(now.rest_of(scenarios)),
        _PLAN.name: plan_json(plan),
    }
    contents = {name: text.encode() for name, text in texts.items()}
    if before.history and history:
        contents[history.name] = read_bytes(before.history, MAX_TABLE_BYTES)
    sources = [path for path in (before.path, before.history, before.scenario_file) if path]
    if before.path and (notices := credits_for(before.path, sources)):
        contents[CREDITS] = notices
    output = Output("advance", inputs=[*input_files(before), scenarios.path])
    output.write(case_folder(folder, contents))
    return folder / CASE_FILE
