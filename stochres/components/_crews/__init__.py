"""Repair crews: their routes, and what each fault keeps out of use until it is repaired."""

from stochres.case._types import Case
from stochres.components._crews._component import Crews
from stochres.model._component import Component
from stochres.model._problem import Settings


def components(case: Case, _: Settings) -> list[Component]:
    return [Crews(case)] if case.repairable else []
