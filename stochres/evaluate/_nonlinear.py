"""Which full power flow checks a plan's dispatch."""

from stochres.evaluate._ac_check import AcCheck
from stochres.evaluate._layout import Layout
from stochres.evaluate.phases._check import PhaseCheck
from stochres.model._schedule import Schedule


def ac_check_for(layout: Layout, schedule: Schedule) -> AcCheck:
    if layout.problem.case.phases is not None:
        return PhaseCheck(layout, schedule)
    return AcCheck(layout, schedule)
