"""The model as a module for mpi-sppy's own drivers, such as `generic_cylinders`.

    python -m mpisppy.generic_cylinders --module-name stochres.sppy_model --case bw33 ...

Every scenario is the whole model, with a power flow in each period. With `--damage`, the scenarios
are storms, and the first stage is a placement, or with `--budget` the investments.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import highspy

from stochres.api.assess import population_of
from stochres.api.hedging import job_fields
from stochres.api.inputs import load_case, load_scenarios, make_scenarios
from stochres.base.errors import InputError
from stochres.case.types import Case
from stochres.jobs.hedging.ef import define_choice, link, storm_model
from stochres.jobs.hedging.run import Job
from stochres.jobs.hedging.space import Space
from stochres.jobs.invest.job import Invest
from stochres.jobs.prepare.job import Prepare
from stochres.methods.ph.bundles import decision_costs
from stochres.model.build import scenario_model
from stochres.model.component import Component
from stochres.model.problem import Problem, Settings
from stochres.resources.assemble import assemble
from stochres.resources.extensions import load_extensions
from stochres.solve.options import Options
from stochres.solve.sppy import as_scenario, sppy_name, sputils
from stochres.uncertainty.independent import draw
from stochres.uncertainty.set import ScenarioSet

__all__ = [
    "hub_and_spoke_dict_callback",
    "id_fix_list_fct",
    "inparser_adder",
    "kw_creator",
    "scenario_creator",
    "scenario_denouement",
    "scenario_names_creator",
]
_AGREEMENT = 1e-3  # the scenarios' standard deviation of a binary, below which they agree


def inparser_adder(cfg: Any) -> None:
    cfg.num_scens_required()
    for name, domain, default, description in (
        ("case", str, "bw33", "bundled case, case file or case folder"),
        ("scenario_file", str, None, "scenario file; by default --num-scens are drawn"),
        ("sampling", str, None, "kmeans, per-period, days or synthetic"),
        ("scenario_seed", int, 0, "seed of the draw"),
        ("static", bool, False, "keep one topology all day"),
        ("no_dr", bool, False, "no demand response"),
        ("meg_units", int, None, "at most this many MEGs per depot"),
        ("emergency_price", float, None, "price per kWh of emergency cuts"),
        ("damage", str, None, "damage file: its storms are the scenarios, and units are staged"),
        ("budget", float, None, "with --damage: choose among the case's investments instead"),
        ("extension", str, None, "Python files with your own components, separated by commas"),
    ):
        cfg.add_to_config(name, description=description, domain=domain, default=default)


def kw_creator(cfg: Any) -> dict[str, Any]:
    _skip_empty_hessians()
    case = load_case(cfg.case, emergency_per_kwh=cfg.emergency_price)
    given = None if cfg.scenario_file is None else load_scenarios(case, cfg.scenario_file)
    files = cfg.get("extension")
    components = load_extensions(files.split(",") if files else ())
    if cfg.get("damage"):
        return {"problem": _storms(cfg, case, given, components)}
    if cfg.get("budget") is not None:
        raise InputError("budget: it needs the storms of --damage")
    # mpi-sppy's confidence intervals set this for each batch, whose scenarios must be fresh.
    chance = cfg.get("_mpisppy_probability")
    population = cache(lambda: population_of(case, given)[0])

    def fresh(index: int) -> ScenarioSet:
        seed, synthetic = (cfg.scenario_seed << 32) + index, cfg.sampling == "synthetic"
        return draw(population(), 1, seed, synthetic=synthetic).distinct

    if chance is not None:
        scenarios = fresh(0)
    elif given is None:
        scenarios = make_scenarios(
            case, cfg.num_scens, sampling=cfg.sampling, seed=cfg.scenario_seed
        )
    elif len(scenarios := given) != cfg.num_scens:
        raise ValueError(f"{cfg.scenario_file} has {len(given)} scenarios: set --num-scens to that")
    settings = Settings(static=cfg.static, dr=not cfg.no_dr, meg_units=cfg.meg_units)
    problem = assemble(case, scenarios, settings, components)
    if cfg.get("mmw_num_batches") and not problem.priced:
        raise InputError("MMW needs a cost for every fresh scenario: give an --emergency-price")
    return {"problem": problem, "fresh": fresh, "chance": chance}


def _storms(cfg: Any, case: Case, days: ScenarioSet | None, own: Sequence[Component]) -> "_Storms":
    options = Options(static=cfg.static, dr=not cfg.no_dr, meg_units=cfg.meg_units)
    fields, budget = job_fields(case, cfg.damage, days, options, own), cfg.get("budget")
    job = Prepare(**fields) if budget is None else Invest(**fields, budgets=(budget,))
    if len(job.damage) != cfg.num_scens:
        raise InputError(f"{cfg.damage} has {len(job.damage)} storms: set --num-scens to that")
    return _Storms(job, job.spaces()[0])


class _Storms(NamedTuple):
    job: Job[Any]
    space: Space

    def scenario(self, index: int) -> Any:
        storm, space = self.job.damage.storms[index], self.space
        first = storm_model(space, storm, self.job.restorer)
        variables = define_choice(model := first.model, space)
        link(model, space, first, variables)
        price = sum(each * x for each, x in zip(space.prices.tolist(), variables, strict=True))
        model.cost.expr += price
        model._mpisppy_probability = storm.probability
        # The same in every storm, or the multipliers' mean would not stay 0.
        case = space.case
        per_h = sum(bus.p_kw * bus.shed_per_kwh for bus in case.buses)
        model._stake = per_h * case.period_h
        sputils.attach_root_node(model, price, variables)
        return model


@cache
def _skip_empty_hessians() -> None:
    """Pyomo hands HiGHS one with each new objective, and HiGHS prints a line about it each time."""
    pass_hessian = highspy.Highs.passHessian

    def unless_empty(highs: Any, *hessian: Any) -> Any:
        empty = len(hessian) > 1 and hessian[1] == 0 == highs.getHessianNumNz()
        return highspy.HighsStatus.kOk if empty else pass_hessian(highs, *hessian)

    highspy.Highs.passHessian = unless_empty  # type: ignore[assignment]


def scenario_creator(
    name: str,
    problem: Problem | _Storms,
    fresh: Callable[[int], ScenarioSet] | None = None,
    chance: float | None = None,
) -> Any:
    """A scenario of the set. One of a batch, or beyond the set, is an independent draw."""
    if isinstance(problem, _Storms):
        return problem.scenario(sputils.extract_num(name))
    index, count = sputils.extract_num(name), len(problem.scenarios)
    if fresh and (chance is not None or index >= count):
        drawn = replace(problem, scenarios=fresh(index))
        return as_scenario(scenario_model(drawn, 0), chance or 1 / count)
    probability = float(problem.scenarios.probabilities[index])
    return as_scenario(scenario_model(problem, index), probability)


def hub_and_spoke_dict_callback(hub: Any, spokes: list[Any], cfg: Any) -> None:
    """`--default-rho` holds if it is given. If not, `_rho_setter` replaces the placeholder."""
    for arguments in (cylinder["opt_kwargs"] for cylinder in (hub, *spokes)):
        if cfg.default_rho is None:
            arguments["options"]["defaultPHrho"] = 1.0
        elif arguments.get("rho_setter") is _rho_setter:
            arguments["rho_setter"] = None


def _rho_setter(scenario: Any) -> list[tuple[int, float]]:
    """In proportion to what is at stake in each decision."""
    own, variables = _one_of(scenario), _nonanticipative(scenario)
    if hasattr(own, "_stake"):
        return [(id(variable), Options.ph_rho * own._stake) for variable in variables]
    costs = decision_costs(own._first_stage)
    # CVaR adds its threshold, which is a cost itself, and whose multiplier is of the order of 1.
    rho = [*(Options.ph_rho * costs), *[1 / costs.sum()] * (len(variables) - len(costs))]
    return [(id(variable), float(each)) for variable, each in zip(variables, rho, strict=True)]


def id_fix_list_fct(scenario: Any) -> tuple[list[Any], list[Any]]:
    """For `--fixer`: a decision is fixed once the scenarios have agreed on it for a while."""
    from mpisppy.extensions.fixer import Fixer_tuple

    after = Options.ph_fix_after
    binaries = (variable for variable in _nonanticipative(scenario) if variable.is_binary())
    return [], [Fixer_tuple(each, th=_AGREEMENT, nb=after, lb=after, ub=after) for each in binaries]


def _one_of(scenario: Any) -> Any:
    """The scenario itself, or the first in a bundle."""
    if not hasattr(scenario, "_ef_scenario_names"):
        return scenario
    return scenario.component(scenario._ef_scenario_names[0])


def _nonanticipative(scenario: Any) -> list[Any]:
    return list(scenario._mpisppy_node_list[0].nonant_vardata_list)


def scenario_names_creator(num_scens: int, start: int | None = None) -> list[str]:
    return [sppy_name((start or 0) + index) for index in range(num_scens)]


def scenario_denouement(rank: int, scenario_name: str, scenario: Any) -> None:
    """mpi-sppy requires this hook. Its own `--solution-base-name` writes the decisions."""
