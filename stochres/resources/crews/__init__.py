"""Repair crews: their routes, and what each fault keeps out of use until it is repaired."""

from stochres.case.types import Case
from stochres.model.component import Component
from stochres.model.problem import Settings
from stochres.resources.crews.component import Crews


def components(case: Case, _: Settings) -> list[Component]:
    return [Crews(case)] if case.repairable else []
