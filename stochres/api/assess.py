"""Sampling statistics of a plan."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path

from stochres.api.inputs import load_scenarios, scenarios_for
from stochres.base.clock import Clock
from stochres.base.errors import InputError
from stochres.base.ranks import Ranks, default_threads, world
from stochres.case.limits import check_set_size
from stochres.case.types import Case
from stochres.case.validate import validate
from stochres.evaluate.check import plan_rules, planned_problem
from stochres.evaluate.evaluator import Evaluator
from stochres.jobs.assess.assess import Assessment, Design, assess
from stochres.model.component import Component
from stochres.plan.file import read_plan
from stochres.plan.types import Plan
from stochres.solve.options import Options
from stochres.uncertainty.horizons import history_horizons
from stochres.uncertainty.independent import draw, mean_horizon
from stochres.uncertainty.set import ScenarioSet


def assess_plan(
    case: Case,
    plan: Plan | str | Path,
    scenarios: ScenarioSet | None = None,
    options: Options | None = None,
    *,
    draws: int = 1000,
    replications: int = 10,
    sample_size: int = 20,
    sampling: str = "days",
    mpi: bool = True,
    components: Sequence[Component] = (),
) -> Assessment:
    """How the plan fares on fresh draws from `scenarios`, by default from the case's history.

    The plan's own options define the problem, and `options` sets the search.
    """
    ranks, options = world() if mpi else Ranks(), options or Options()
    clock, source = Clock(options.time_limit), "plan" if isinstance(plan, Plan) else str(plan)
    for name, count in (("draws", draws), ("replications", replications)):
        if count < 2:
            raise InputError(f"{name}: an interval needs at least 2, not {count}")
    if sample_size < 1:
        raise InputError(f"sample-size: expected 1 or more, not {sample_size}")
    if sampling not in ("days", "synthetic"):
        raise InputError(f"sampling: choose from days and synthetic, not {sampling!r}")
    validate(case)
    count, synthetic = draws + replications * sample_size, sampling == "synthetic"
    check_set_size("draws", count, case.periods, len(case.profiles))

    def prepare() -> tuple[Evaluator, Plan, Design]:
        population, words = population_of(case, scenarios)
        drawn = draw(population, count, options.seed, synthetic=synthetic)
        given = plan if isinstance(plan, Plan) else read_plan(Path(plan))
        problem, given = planned_problem(case, given, drawn.distinct, components, source)
        for rule in plan_rules(problem, given):
            raise InputError(f"{source}: it breaks a rule, so it has no cost: {rule}")
        words = f"new horizons that resemble {words}" if synthetic else words
        design = Design(words, drawn, mean_horizon(population), replications, sample_size)
        threads = options.threads or default_threads(ranks)
        return Evaluator(problem, gap=options.gap, threads=threads), given, design

    evaluator, given, design = ranks.together(prepare)
    as_planned = asdict(evaluator.problem.settings)
    del as_planned["fast_paths"]  # a matter of the search
    return assess(
        evaluator, given, design, replace(options, **as_planned), components, clock, ranks
    )


def population_of(case: Case, scenarios: ScenarioSet | None) -> tuple[ScenarioSet, str]:
    if scenarios is None and case.history:
        days = history_horizons(case)
        return days, f"the {len(days):,} horizons of the history"
    population = load_scenarios(case) if scenarios is None else scenarios_for(case, scenarios)
    if len(population) < 2:
        raise InputError(
            f"{population.path or case.path or case.name}: with one scenario there is nothing to "
            "draw; give the case a history, or name a --scenario-file with more"
        )
    name = f" of {population.path.name}" if population.path else ""
    return population, f"the {len(population):,} scenarios{name}"
