"""Stochastic restoration planning for storm-damaged distribution grids.

The names in `__all__` and the module `stochres.sppy_model` are public; all else is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stochres.api.advance import advance_case
    from stochres.api.assess import assess_plan
    from stochres.api.damage import draw_damage, load_damage, reduce_damage, save_damage
    from stochres.api.export_period import export_period
    from stochres.api.frames import case_tables, make_case
    from stochres.api.inputs import (
        copy_case,
        import_network,
        load_case,
        load_scenarios,
        make_scenarios,
        save_case,
        save_scenarios,
        split_history,
    )
    from stochres.api.investing import find_contingencies, invest_case, offer_investments
    from stochres.api.model import build_model, export_model, plan_from_model
    from stochres.api.planning import check_plan, compare_methods, load_plan, solve_case
    from stochres.api.reports import describe_case, write_report
    from stochres.api.results import Results
    from stochres.api.staging import assess_staging, compare_staging, prepare_case
    from stochres.base.errors import InputError, NoPlanError, StochresError, Stopped
    from stochres.case.types import Case
    from stochres.evaluate.check import Check
    from stochres.jobs.assess.assess import Assessment
    from stochres.jobs.contingencies import Contingency
    from stochres.jobs.invest.job import Investment
    from stochres.jobs.prepare.job import Staging
    from stochres.model.component import Component, Ramp, Stock
    from stochres.plan.types import Order, Plan
    from stochres.resources.extensions import load_extensions
    from stochres.solve.options import Options
    from stochres.uncertainty.damage import DamageSet
    from stochres.uncertainty.set import ScenarioSet

__all__ = [
    "Assessment",
    "Case",
    "Check",
    "Component",
    "Contingency",
    "DamageSet",
    "InputError",
    "Investment",
    "NoPlanError",
    "Options",
    "Order",
    "Plan",
    "Ramp",
    "Results",
    "ScenarioSet",
    "Staging",
    "StochresError",
    "Stock",
    "Stopped",
    "advance_case",
    "assess_plan",
    "assess_staging",
    "build_model",
    "case_tables",
    "check_plan",
    "compare_methods",
    "compare_staging",
    "copy_case",
    "describe_case",
    "draw_damage",
    "export_model",
    "export_period",
    "find_contingencies",
    "import_network",
    "invest_case",
    "load_case",
    "load_damage",
    "load_extensions",
    "load_plan",
    "load_scenarios",
    "make_case",
    "make_scenarios",
    "offer_investments",
    "plan_from_model",
    "prepare_case",
    "reduce_damage",
    "save_case",
    "save_damage",
    "save_scenarios",
    "solve_case",
    "split_history",
    "write_report",
]

# Lightest first: a name loads only what it needs, so that `--help` never waits for the solvers.
_HOMES = (
    "base.errors",
    "solve.options",
    "api.inputs",
    "model.component",
    "resources.extensions",
    "api.damage",
    "api.planning",
    "api.reports",
    "api.results",
    "api.frames",
    "api.model",
    "api.export_period",
    "api.assess",
    "api.advance",
    "api.staging",
    "api.investing",
)


def __getattr__(name: str) -> Any:
    for home in _HOMES if name in __all__ else ():
        module = import_module(f"stochres.{home}")
        if hasattr(module, name):
            return getattr(module, name)
    raise AttributeError(f"module 'stochres' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
