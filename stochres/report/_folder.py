"""A result folder."""

from pathlib import Path

from stochres._base.errors import InputError
from stochres._base.files import write_files
from stochres.case._types import Case
from stochres.plan._file import plan_json
from stochres.plan._types import Plan
from stochres.report import _details
from stochres.report._tables import tables
from stochres.report.page._page import solve_page
from stochres.solve._search import Checked, Search
from stochres.uncertainty._file import scenarios_csv
from stochres.uncertainty._set import ScenarioSet

SCENARIOS = "scenarios.csv"


def prepare_folder(folder: Path, case: Case, scenarios: ScenarioSet) -> None:
    """Fail now, not after the solve, if the results cannot be written or would destroy an input."""
    target = (folder / SCENARIOS).resolve()
    inputs = (path.resolve() for path in (case.scenario_file, case.history) if path)
    if target in inputs and not _is_source(target, scenarios):
        raise InputError(f"{target}: the results would replace this input; choose another --out")
    probe = folder / ".writable"
    try:
        write_files({probe: ""})
        probe.unlink()
    except InputError as error:
        raise InputError(f"{folder}: {str(error).removeprefix(f'{probe}: ')}") from error


def write_results(
    folder: Path, plan: Plan, search: Search, best: Checked, saved: str | None
) -> None:
    """`saved` is the scenario file's text, made beforehand so that a stop is quick."""
    files = tables(plan, search, best)
    files[_details.NAME] = _details.details_json(plan, search, best)
    if saved is not None:
        files[SCENARIOS] = saved
    text = plan_json(plan)
    files["report.html"] = solve_page(text, files[_details.NAME])
    files["plan.json"] = text  # last: whoever sees the new plan finds the rest beside it
    write_files({folder / name: text for name, text in files.items()})


def scenarios_to_save(folder: Path, scenarios: ScenarioSet) -> str | None:
    return None if _is_source(folder / SCENARIOS, scenarios) else scenarios_csv(scenarios)


def _is_source(path: Path, scenarios: ScenarioSet) -> bool:
    return scenarios.path is not None and scenarios.path.resolve() == path.resolve()
