"""Moving a case on to the present."""

import logging
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

from stochres.api.inputs import load_scenarios, scenarios_for
from stochres.base.errors import InputError
from stochres.base.files import Output
from stochres.case.bundled import CASE_FILE
from stochres.case.limits import MAX_MAGNITUDE
from stochres.case.names import fault_names, find_job, found_names
from stochres.case.spelling import quoted
from stochres.case.types import Case
from stochres.evaluate.check import planned_problem
from stochres.jobs.advance.advance import advanced
from stochres.jobs.advance.carry import levels_to_carry
from stochres.jobs.advance.folder import write_advanced
from stochres.jobs.advance.now import now_after
from stochres.model.component import Component
from stochres.plan.digest import scenarios_digest
from stochres.plan.file import read_plan
from stochres.plan.types import Plan
from stochres.report.folder import SCENARIOS
from stochres.uncertainty.set import ScenarioSet


def advance_case(
    case: Case,
    plan: Plan | str | Path,
    hours: float,
    folder: str | Path,
    scenarios: ScenarioSet | None = None,
    *,
    faults: Sequence[str] = (),
    repairs: Mapping[str, float] | None = None,
    components: Sequence[Component] = (),
) -> Path:
    """Write the case for the rest of the horizon, after `hours` of the plan. Return its file.

    `faults` are added to those that remain, and `repairs` gives the hours that some still need.
    By default the scenarios are those saved beside the plan, or else the case's own.
    """
    source, path = ("plan", None) if isinstance(plan, Plan) else (str(plan), Path(plan))
    plan = plan if isinstance(plan, Plan) else read_plan(Path(plan))
    if scenarios is None:
        scenarios = _scenarios_of(case, plan, path)
    Output("advance", [Path(folder) / CASE_FILE], inputs=[case.path])  # refuses before the work
    problem, plan = planned_problem(case, plan, scenarios_for(case, scenarios), components, source)
    case, now = problem.case, now_after(problem.case, hours)
    file = case.path or case.name
    new_faults = fault_names(case, faults, f"{file}: --fault", "fault on")
    needed = _repair_hours(case, repairs or {}, f"{file}: --repair")
    levels = levels_to_carry(now, problem, plan, source)
    rest_of_case, rest_of_plan = advanced(now, plan, levels, new_faults, needed)
    return write_advanced(Path(folder), now, rest_of_case, rest_of_plan, problem.scenarios)


def _scenarios_of(case: Case, plan: Plan, path: Path | None) -> ScenarioSet:
    saved = path and (path if path.is_dir() else path.parent) / SCENARIOS
    scenarios = load_scenarios(case, saved if saved and saved.is_file() else None)
    if plan.inputs.get("scenarios") not in (None, scenarios_digest(scenarios)):
        logging.getLogger("stochres").warning(
            "%s: the plan was made on other scenarios than these; --scenario-file names them",
            scenarios.path or case.name,
        )
    return scenarios


def _repair_hours(case: Case, repairs: Mapping[str, float], place: str) -> dict[str, float]:
    for branch, hours in repairs.items():
        if not 0 <= hours <= MAX_MAGNITUDE:
            raise InputError(f"{place}: {quoted(branch)} needs 0 hours or more, not {hours:g}")
    tasks = [task.name for task in case.repair.tasks] if case.repair else []
    names = found_names(case, repairs, place, "time for", partial(find_job, case, tasks=tasks))
    return dict(zip(names, map(float, repairs.values()), strict=True))
