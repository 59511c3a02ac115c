"""The model itself, for other solvers and further rows."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pyomo.environ as pyo

from stochres.api.inputs import scenarios_for
from stochres.base.clock import Clock
from stochres.base.errors import InputError, NoPlanError
from stochres.base.files import Output
from stochres.base.memory import available_mb
from stochres.base.ranks import Ranks
from stochres.case.types import Case
from stochres.evaluate.check import plan_rules
from stochres.jobs.export.file import FORMATS, model_text
from stochres.jobs.export.named import named_model
from stochres.model import build
from stochres.model.component import Component
from stochres.model.problem import Problem
from stochres.plan.types import Plan
from stochres.report.folder import ResultFolder
from stochres.resources.assemble import assemble
from stochres.resources.convert import to_plan
from stochres.solve.options import Options
from stochres.solve.result import final_plan
from stochres.solve.search import Search
from stochres.uncertainty.set import ScenarioSet

_MB_PER_BUS_POINT = 0.08  # Pyomo's objects and the file's text, for one bus, period and scenario
_DISPATCH_ROWS = (
    "Rows that were added to the model limit the dispatch. The check does not know them, so the "
    "costs and outputs here are those without them. A component would make them hold."
)


def build_model(
    case: Case,
    scenarios: ScenarioSet | None = None,
    options: Options | None = None,
    *,
    components: Sequence[Component] = (),
) -> pyo.ConcreteModel:
    """The extensive form, with components indexed by the case's names; see docs/pyomo.md."""
    options = options or Options()
    model, named = named_model(_problem(case, scenarios, options, components))
    model._stochres = named, options
    return model


def plan_from_model(model: pyo.ConcreteModel, *, out: str | Path | None = None) -> Plan:
    """The checked plan in the solution of a model from `build_model`."""
    if not hasattr(model, "_stochres"):
        raise InputError("model: expected one that stochres.build_model made")
    named, options = model._stochres
    problem, schedule = named.problem, named.schedule(model)
    results = None if out is None else ResultFolder(Path(out), problem.case, problem.scenarios)
    search = Search(problem, replace(options, method="ef", time_limit=None), Clock(), Ranks())
    search.check(schedule)
    if search.best is None:
        raise NoPlanError(f"the model's solution fails its check: {search.obstacle}")
    for rule in plan_rules(problem, to_plan(problem, schedule)):
        raise NoPlanError(f"the model's solution fails its check: {rule}")
    # The solver's own bound is for a model that may have been changed in any way.
    search.raise_bound(problem.least_cost)
    search.notes.append("The plan was read from a model that was solved outside stochres.")
    if named.limits_the_dispatch(model):
        search.note(_DISPATCH_ROWS)
    plan = final_plan(search, search.best, explain=False)
    if results:
        results.write(plan, search, search.best)
    return plan


def export_model(
    case: Case,
    out: str | Path,
    scenarios: ScenarioSet | None = None,
    options: Options | None = None,
    *,
    components: Sequence[Component] = (),
) -> None:
    """Write the extensive form as an .mps or .lp file, with its objective in cost units."""
    out = Path(out)
    if (suffix := out.suffix.lower()) not in FORMATS:
        raise InputError(f"{out}: the model is written as .mps or .lp")
    output = Output("export", [out])
    problem = _problem(case, scenarios, options or Options(), components)
    first = build.build_model(problem, build.full_outline(problem))
    output.write({out: model_text(first, suffix)})


def _problem(
    case: Case, scenarios: ScenarioSet | None, options: Options, components: Sequence[Component]
) -> Problem:
    problem = assemble(case, scenarios_for(case, scenarios), options._settings(), components)
    points = len(problem.scenarios) * problem.periods
    need, have = points * len(problem.grid.buses) * _MB_PER_BUS_POINT, available_mb()
    if need > have:
        raise InputError(
            f"scenarios: a model of {points:,} power flows needs about {need / 1000:,.1f} GB of "
            f"memory, and {have / 1000:,.1f} GB is free; use fewer scenarios"
        )
    return problem
