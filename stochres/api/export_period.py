"""One period of a plan as a file for OpenDSS or pandapower."""

import json
import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from stochres.api.inputs import load_scenarios, scenarios_for
from stochres.base.errors import InputError
from stochres.base.files import Output
from stochres.case.spelling import quoted, suggestion
from stochres.case.types import Case
from stochres.evaluate.check import plan_rules, planned_problem
from stochres.evaluate.evaluator import Evaluator
from stochres.evaluate.phases.figures import dispatches
from stochres.evaluate.phases.pandapower import pandapower_text
from stochres.evaluate.phases.points import conductors_of, dispatch_of, state_of
from stochres.model.component import Component
from stochres.plan.file import read_plan
from stochres.plan.types import Plan
from stochres.powerflow.script import Script
from stochres.report.folder import SCENARIOS
from stochres.resources.convert import to_schedule
from stochres.uncertainty.set import ScenarioSet


def export_period(
    case: Case,
    plan: Plan | str | Path,
    period: int,
    out: str | Path,
    scenarios: ScenarioSet | None = None,
    *,
    scenario: str | None = None,
    components: Sequence[Component] = (),
) -> str:
    """Write a period as an OpenDSS script (.dss) or a pandapower network (.json).

    It holds the dispatch of one scenario, whose name is returned: by default the one with the
    highest net load in that period. The scenarios are by default those saved beside the plan.
    """
    out, log = Path(out), logging.getLogger("stochres")
    if out.suffix.lower() not in (".dss", ".json"):
        raise InputError(f"{out}: a period is written as .dss for OpenDSS or .json for pandapower")
    saved = None if isinstance(plan, Plan) else _folder_of(Path(plan)) / SCENARIOS
    if scenarios is None and saved and saved.is_file():
        scenarios = load_scenarios(case, saved)
    source, plan = ("plan", plan) if isinstance(plan, Plan) else (str(plan), read_plan(Path(plan)))
    output = Output("export", [out])
    problem, plan = planned_problem(case, plan, scenarios_for(case, scenarios), components, source)
    if period not in range(problem.periods):
        raise InputError(f"period: {period} is not from 0 to {problem.periods - 1}")
    if not (broken := plan_rules(problem, plan)):
        evaluator, schedule = Evaluator(problem), to_schedule(problem, plan)
        broken = list(evaluator.trial(schedule).reading.broken)
    if broken:
        raise InputError(f"{source}: it breaks a rule, so it has no dispatch: {broken[0]}")
    names, topology = list(problem.scenarios.names), schedule.topology(period)
    if not any(topology.served):
        raise InputError(f"{source}: period {period}: no bus is served, so there is no circuit")
    if scenario is not None and scenario not in names:
        raise InputError(f"scenario: unknown name {quoted(scenario)}{suggestion(scenario, names)}")
    chosen = names.index(scenario) if scenario else int(problem.net_load[:, period].argmax())
    values, missing = dispatches(evaluator, schedule, np.array([chosen]))
    if missing:
        log.warning(
            "the plan cannot be operated in scenario %s: the file has all its load and PV, and "
            "no other unit's output but the masters'",
            names[chosen],
        )
    conductors, state = conductors_of(problem), state_of(problem, topology)
    dispatch = dispatch_of(conductors.wiring, evaluator.layout, topology, values[:, 0, period])
    title = (
        f"Exported by stochres: period {period} of case {json.dumps(case.name)}, "
        f"scenario {json.dumps(names[chosen])}"
    )
    if out.suffix.lower() == ".dss":
        commands = Script(conductors, state).commands(dispatch)
        text = "\n".join([f"! {title}.", "! Dark buses and open branches are left out.", *commands])
        text += "\nSolve\n"
    else:
        if case.phases is not None:
            log.warning(
                "%s: pandapower gets the balanced equivalent; only .dss has the phases", out
            )
        text = pandapower_text(conductors.wiring, state, dispatch, title)
    output.write({out: text})
    return names[chosen]


def _folder_of(plan: Path) -> Path:
    return plan if plan.is_dir() else plan.parent
