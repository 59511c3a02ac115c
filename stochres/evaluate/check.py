"""`check`: any plan against any scenario set."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Annotated, Any

from pydantic import Field

from stochres.base.errors import InputError
from stochres.base.ranks import Ranks
from stochres.case.read import with_emergency_price, with_faults, with_may_drop
from stochres.case.types import Case
from stochres.evaluate.calm import Judged, calmer_plans
from stochres.evaluate.evaluation import AcSummary
from stochres.evaluate.evaluator import Evaluator
from stochres.evaluate.gate import component_rules
from stochres.evaluate.interim import Interim
from stochres.evaluate.orders import component_orders, judge_steps, own_sources
from stochres.evaluate.phases.figures import check_phases, phase_figures
from stochres.evaluate.rules import broken_rules
from stochres.evaluate.statistics import emergency_summary, failure_interval
from stochres.evaluate.unit_orders import unordered_output
from stochres.model.component import Component
from stochres.model.problem import Problem, Settings
from stochres.model.risk import RISK_ROUNDING
from stochres.plan.digest import case_digest, scenarios_digest
from stochres.plan.file import validated, with_case_names
from stochres.plan.orders.all import missing_orders, unreleased
from stochres.plan.replay import unsafe_steps
from stochres.plan.types import Plan
from stochres.resources.assemble import assemble
from stochres.resources.convert import to_schedule
from stochres.uncertainty.set import ScenarioSet

_EXPLAINED = 10
_CALMED = 250_000  # bus-periods over all scenarios, up to which calmer plans are tried
_Share = Annotated[float, Field(ge=0, lt=1)]


@dataclass(frozen=True, kw_only=True)
class Check:
    """The verdict on a plan. `check --json` prints these fields."""

    ok: bool
    scenarios: int
    failed: int
    unchecked: int = 0  # time ran out before the full power flow got to them
    objective: float | None = None  # None if any scenario fails
    shed_kwh: float | None = None
    failure_rate: float = 1.0  # by probability
    failure_rate_ci95: tuple[float, float] | None = None
    in_sample: bool = False  # these are the scenarios that the plan was made on
    within_risk: bool | None = None  # for a plan made with a risk
    broken_rules: tuple[str, ...] = ()
    failures: tuple[str, ...] = ()  # the worst few, each with its scenario, period and limit
    failed_scenarios: tuple[str, ...] = ()
    emergency: dict[str, float] | None = None
    ac: dict[str, float | int | None] | None = None
    phases: dict[str, Any] | None = None  # the worst phase, in the unbalanced power flow


@dataclass(frozen=True)
class _Recorded:
    """The options in a plan that bear on its check."""

    static: bool = False
    dr: bool = True
    meg_units: Annotated[int, Field(ge=0)] | None = None
    gap: _Share = 0.01
    risk: _Share = 0.0
    cvar: _Share | None = None
    cvar_weight: Annotated[float, Field(ge=0, le=1)] = 0.5
    faults: tuple[str, ...] | None = None
    emergency_per_kwh: float | None = None
    may_drop: tuple[str, ...] | None = None


def planned_problem(
    case: Case, plan: Plan, scenarios: ScenarioSet, components: Sequence[Component], source: str
) -> tuple[Problem, Plan]:
    """The problem that a plan was made for, on any scenarios; and the plan in the case's names."""
    options = validated(_Recorded, plan.options, f"{source}: options")
    case = _as_planned(case, options, source)
    known = {*(component.name for component in components), *(case.component_keys or ())}
    if missing := sorted(plan.components.keys() - known):
        raise InputError(
            f"{source}: components: the plan was made with {', '.join(missing)}, and cannot be "
            "checked without; pass --extension FILE.py, or components=[...]"
        )
    names = ("static", "dr", "meg_units", "cvar", "cvar_weight")
    settings = Settings(**{name: getattr(options, name) for name in names})
    return assemble(case, scenarios, settings, components), with_case_names(plan, case, source)


def plan_rules(problem: Problem, plan: Plan) -> list[str]:
    """The rules that a plan's states break, in its own words and with no solver."""
    case, settings = problem.case, problem.settings
    able = [bus for c in problem.components if not c._built_in for bus in c.black_starts(case)]
    broken = broken_rules(
        case, plan, static=settings.static, meg_units=settings.meg_units, able=able
    )
    return [*component_rules(case, plan, problem.components), *broken]


def check(
    case: Case,
    plan: Plan,
    scenarios: ScenarioSet,
    *,
    source: str,
    ac: bool,
    ranks: Ranks,
    threads: int,
    components: Sequence[Component] = (),
    phases: bool = False,
    seconds: float = math.inf,
) -> Check:
    options = validated(_Recorded, plan.options, f"{source}: options")
    problem, plan = planned_problem(case, plan, scenarios, components, source)
    count, in_sample = len(scenarios), plan.inputs.get("scenarios") == scenarios_digest(scenarios)
    case, evaluator = problem.case, Evaluator(problem, gap=options.gap, threads=threads)
    if not (broken := plan_rules(problem, plan)):
        schedule = to_schedule(problem, plan)
        broken = list(evaluator.trial(schedule).reading.broken)
    if broken:
        nothing_ran = {**AcSummary().figures(), "max_loading": None, "failed": count}
        return Check(
            ok=False,
            scenarios=count,
            failed=count,
            in_sample=in_sample,
            broken_rules=tuple(broken),
            ac=nothing_ran if ac else None,
            phases=phase_figures(None, count) if phases else None,
        )
    result = evaluator.evaluate(schedule, ranks, ac_seconds=seconds)
    is_judged = len(result.failed) < count and (options.risk or not result.failures)
    limits = (
        Interim(evaluator.trial(schedule), result, plan, plan.orders or None) if is_judged else None
    )
    broken = unsafe_steps(case, plan, limits)
    if broken and not plan.switching:
        logging.getLogger("stochres").warning("%s: no switching steps; only states checked", source)
        broken = unreleased(case, plan)
    elif not broken and plan.orders:
        broken = missing_orders(case, plan, component_orders(problem, plan), own_sources(evaluator))
        if in_sample and not broken and plan.inputs.get("case") == case_digest(case):
            broken = unordered_output(plan, evaluator, result, options.gap)
            broken = broken or _needless(plan, evaluator, (schedule, result))
    unchecked = result.unchecked
    by_phase, more = check_phases(evaluator, schedule, result, ranks) if phases else (None, [])
    result.failures += more
    trial, rate = evaluator.trial(schedule), result.failed_probability
    return Check(
        ok=not (broken or result.failures or unchecked),
        scenarios=count,
        failed=len(result.failures),
        unchecked=unchecked,
        objective=None if result.failures or unchecked else result.objective,
        shed_kwh=problem.shed_kwh(schedule),
        failure_rate=rate,
        failure_rate_ci95=None if unchecked else failure_interval(rate, scenarios.probabilities),
        in_sample=in_sample,
        within_risk=rate <= options.risk + RISK_ROUNDING if options.risk else None,
        broken_rules=tuple(broken),
        failures=tuple(map(trial.explain, result.failures[:_EXPLAINED])),
        failed_scenarios=tuple(scenarios.names[s] for s in sorted(result.failed)),
        emergency=emergency_summary(result) if problem.priced else None,
        ac={**result.ac.figures(), "failed": len(result.failures)} if ac else None,
        phases=by_phase,
    )


def _needless(plan: Plan, evaluator: Evaluator, judged: Judged) -> list[str]:
    """A plan whose own run had no time to look for these is not held to them."""
    problem = evaluator.problem
    size = len(problem.scenarios) * problem.periods * len(problem.grid.names)
    if judged[1].failures or not plan.run.get("settled") or size > _CALMED:
        return []

    judged[1].holds_load = any(step.held for step in plan.switching)

    def judge(other: Plan) -> Judged | None:
        if plan_rules(problem, other):
            return None
        result = evaluator.evaluate(schedule := to_schedule(problem, other), thorough=False)
        if not result.failures:
            judge_steps(evaluator, schedule, result)
        return None if result.failures else (schedule, result)

    return [fault for fault, _ in islice(calmer_plans(evaluator.layout, judged, judge), 1)]


def _as_planned(case: Case, options: _Recorded, source: str) -> Case:
    """What the plan's run replaced in the case holds again, unless this run replaces it too."""
    if options.faults is not None and "faults" not in case.overrides:
        try:
            case = with_faults(case, options.faults)
        except InputError as error:
            cause = str(error).partition("--fault: ")[2]
            raise InputError(f"{source}: options.faults: {cause}") from error
    if options.emergency_per_kwh is not None and "emergency_per_kwh" not in case.overrides:
        place = f"{source}: options.emergency_per_kwh"
        case = with_emergency_price(case, options.emergency_per_kwh, place)
    if options.may_drop is not None:
        case = with_may_drop(case, options.may_drop, f"{source}: options.may_drop")
    return case
