"""Planning between the storms: where to invest, and which sections cannot be backed up."""

from collections.abc import Sequence
from pathlib import Path

from stochres.api.hedging import Damage, carry_out, job_fields
from stochres.api.inputs import scenarios_for
from stochres.base.clock import Clock
from stochres.base.errors import Stopped
from stochres.base.ranks import Ranks, world
from stochres.case.candidates import with_candidates, with_hardening
from stochres.case.types import Case
from stochres.case.validate import validate
from stochres.jobs.contingencies import Contingency, run_contingencies
from stochres.jobs.invest.job import Invest, Investment
from stochres.model.component import Component
from stochres.report import contingencies as report
from stochres.solve.options import Options
from stochres.solve.supervisor import Supervisor
from stochres.uncertainty.fragility import overhead_km
from stochres.uncertainty.set import ScenarioSet


def offer_investments(
    case: Case,
    table: str | Path | None = None,
    *,
    harden_per_km: float | None = None,
    still_fails: float = 0.0,
) -> Case:
    """The case with further investments on offer: a table's, and one for each overhead line."""
    validate(case)
    case = case if table is None else with_candidates(case, Path(table))
    if harden_per_km is None:
        return case
    built = {n: km for n, km in overhead_km(case).items() if not case.branch_by_name[n].investment}
    return with_hardening(case, built, harden_per_km, still_fails)


def invest_case(
    case: Case,
    damage: Damage,
    budget: float | Sequence[float],
    scenarios: ScenarioSet | None = None,
    options: Options | None = None,
    *,
    out: str | Path | None = None,
    resume: bool = False,
    test_damage: Damage | None = None,
    given: str | Path | None = None,
    mpi: bool = True,
    components: Sequence[Component] = (),
) -> Investment:
    """Choose among the case's investments, for one budget or for each of several."""
    inputs = case, damage, scenarios, options, components, test_damage, out, resume, given
    budgets = (budget,) if isinstance(budget, int | float) else tuple(budget)
    ranks = world() if mpi else Ranks()
    return carry_out(lambda: Invest(**job_fields(*inputs), budgets=budgets), ranks)


def find_contingencies(
    case: Case,
    scenarios: ScenarioSet | None = None,
    options: Options | None = None,
    *,
    out: str | Path | None = None,
    mpi: bool = True,
    components: Sequence[Component] = (),
) -> list[Contingency]:
    """For one fault in each section: who is lost, and what comes back before any repair."""
    ranks = world() if mpi else Ranks()
    return contingencies_on(ranks, case, scenarios, options or Options(), out, components)


def contingencies_on(
    ranks: Ranks,
    case: Case,
    scenarios: ScenarioSet | None,
    options: Options,
    out: str | Path | None,
    components: Sequence[Component],
    command_start: float | None = None,
) -> list[Contingency]:
    clock = Clock(options.time_limit, command_start)
    days = ranks.together(lambda: scenarios_for(case, scenarios))
    output = None if out is None else ranks.on_root(lambda: report.reserve(Path(out), case, days))
    with Supervisor(last=command_start is not None) as supervisor:
        found = run_contingencies(case, days, options, components, clock, ranks, supervisor)
        if out is not None and output:
            ranks.on_root(lambda: report.write(output, Path(out), case, found))
    if supervisor.signal:
        raise Stopped(supervisor.signal, found)
    return found
