"""A result folder."""

from pathlib import Path

from stochres.base.files import reserve_results
from stochres.case.inputs import input_files
from stochres.case.types import Case
from stochres.plan.file import plan_json
from stochres.plan.types import Plan
from stochres.report import details as _details
from stochres.report.page.page import solve_page
from stochres.report.tables import tables
from stochres.solve import checkpoint, iterations
from stochres.solve.search import Checked, Search
from stochres.uncertainty.file import scenarios_csv
from stochres.uncertainty.set import ScenarioSet

SCENARIOS = "scenarios.csv"
_FILES = (
    "switching.csv", "orders.csv", "meg.csv", "repairs.csv", "restored.csv", "outage.csv",
    "dispatch.csv", "units.csv", "stocks.csv", "trace.csv", iterations.NAME, _details.NAME,
    "report.html", "plan.json",
)  # fmt: skip


class ResultFolder:
    """Made before the solve, so that a file in the way is refused at once."""

    def __init__(
        self, folder: Path, case: Case, scenarios: ScenarioSet, *, resume: bool = False
    ) -> None:
        is_source = scenarios.path and scenarios.path.resolve() == (folder / SCENARIOS).resolve()
        # The text is made now, so that a stop is quick.
        self._folder, self._saved = (
            folder,
            {} if is_source else {SCENARIOS: scenarios_csv(scenarios)},
        )
        self._output = reserve_results(
            [folder / name for name in (*self._saved, *_FILES)],
            [*input_files(case), scenarios.path],
            folder / checkpoint.NAME,
            resume=resume,
        )

    def write(self, plan: Plan, search: Search, best: Checked) -> None:
        text, details = plan_json(plan), _details.details_json(plan, search, best)
        files: dict[str, str | None] = {**self._saved, **tables(plan, search, best)}
        is_ph = plan.method == "ph"
        files[iterations.NAME] = iterations.iterations_csv(search.iterations) if is_ph else None
        files |= {_details.NAME: details, "report.html": solve_page(text, details)}
        files["plan.json"] = text  # last: whoever sees the new plan finds the rest beside it
        self._output.write({self._folder / name: text for name, text in files.items()})
