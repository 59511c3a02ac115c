"""The model as a module for mpi-sppy's own drivers, such as `generic_cylinders`.

    python -m mpisppy.generic_cylinders --module-name stochres.sppy_model --case bw33 ...

Every scenario is the whole model, with a power flow in each period.
"""

from typing import Any

from stochres._api._inputs import load_case, load_scenarios, make_scenarios
from stochres.components._assemble import assemble
from stochres.model._problem import Settings
from stochres.solve._sppy import scenario_creator, sppy_name

__all__ = [
    "inparser_adder",
    "kw_creator",
    "scenario_creator",
    "scenario_denouement",
    "scenario_names_creator",
]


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
    ):
        cfg.add_to_config(name, description=description, domain=domain, default=default)


def kw_creator(cfg: Any) -> dict[str, Any]:
    case = load_case(cfg.case, emergency_per_kwh=cfg.emergency_price)
    if cfg.scenario_file is None:
        scenarios = make_scenarios(
            case, cfg.num_scens, sampling=cfg.sampling, seed=cfg.scenario_seed
        )
    else:
        scenarios = load_scenarios(case, cfg.scenario_file)
    if len(scenarios) != cfg.num_scens:
        raise ValueError(
            f"{cfg.scenario_file} has {len(scenarios)} scenarios: set --num-scens to that"
        )
    settings = Settings(static=cfg.static, dr=not cfg.no_dr, meg_units=cfg.meg_units)
    return {"problem": assemble(case, scenarios, settings)}


def scenario_names_creator(num_scens: int, start: int | None = None) -> list[str]:
    return [sppy_name((start or 0) + index) for index in range(num_scens)]


def scenario_denouement(rank: int, scenario_name: str, scenario: Any) -> None:
    """mpi-sppy requires this hook. Its own `--solution-base-name` writes the decisions."""
