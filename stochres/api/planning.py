"""Solving, checking and comparing."""

import logging
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from signal import SIGTERM

from stochres.api.inputs import scenarios_for
from stochres.api.reports import reserve_comparison, write_report
from stochres.base import memory
from stochres.base.clock import Clock
from stochres.base.errors import InputError, NoPlanError, Stopped, UnsuitableError
from stochres.base.files import Output
from stochres.base.ranks import Ranks, default_threads, world
from stochres.case.types import Case
from stochres.evaluate.check import Check, check
from stochres.jobs.advance.bad_news import run_or_drop
from stochres.methods.run import why_no_plan
from stochres.model.component import Component
from stochres.plan.file import read_plan
from stochres.plan.types import Plan
from stochres.report.comparison import MethodResult, compare_csv
from stochres.report.folder import ResultFolder
from stochres.solve.options import Options
from stochres.solve.result import final_plan
from stochres.solve.supervisor import Supervisor
from stochres.uncertainty.rules import checked_scenarios
from stochres.uncertainty.set import ScenarioSet

_HOLDOUT = "scenarios failed unchecked failure_rate failure_rate_ci95 objective emergency"
_HOLDOUT_SECONDS = 10.0  # its power flows get this long, even past the time limit


def solve_case(
    case: Case,
    scenarios: ScenarioSet | None = None,
    options: Options | None = None,
    *,
    out: str | Path | None = None,
    resume: bool = False,
    holdout: ScenarioSet | None = None,
    mpi: bool = True,
    components: Sequence[Component] = (),
) -> Plan:
    """Plan the restoration, and write the results to the folder `out` if one is given.

    Under MPI every rank makes the same call, unless `mpi` is False.
    """
    ranks = world() if mpi else Ranks()
    options = options or Options()
    return solve(
        case, scenarios, options, ranks, out, holdout, resume=resume, components=components
    )


def solve(
    case: Case,
    scenarios: ScenarioSet | None,
    options: Options,
    ranks: Ranks,
    out: str | Path | None,
    holdout: ScenarioSet | None,
    *,
    resume: bool,
    components: Sequence[Component] = (),
    command_start: float | None = None,
) -> Plan:
    """`command_start` marks a solve that is its process's whole job, timed from that moment."""
    clock = Clock(options.time_limit, command_start)
    scenarios, folder = scenarios_for(case, scenarios), None if out is None else Path(out)
    holdout = None if holdout is None else checked_scenarios(holdout, case, "holdout")
    if resume and folder is None:
        raise InputError("resume: it needs the folder of the earlier run")
    results = ranks.together(
        lambda: (
            ResultFolder(folder, case, scenarios, resume=resume)
            if folder and ranks.is_root
            else None
        )
    )

    def found() -> Plan:
        if best is None:
            if supervisor.signal:
                raise Stopped(supervisor.signal, None)
            raise NoPlanError(why_no_plan(search))
        return final_plan(search, best)

    def tested(plan: Plan, holdout: ScenarioSet) -> Plan:
        verdict = check(
            case,
            plan,
            holdout,
            source="plan",
            ac=False,
            ranks=team,
            threads=search.threads,
            components=components,
            seconds=max(clock.left - search.seconds_to_write, _HOLDOUT_SECONDS),
        )
        return replace(plan, holdout={key: getattr(verdict, key) for key in _HOLDOUT.split()})

    def write(plan: Plan) -> None:
        if results and best:
            results.write(plan, search, best)

    with Supervisor(last=command_start is not None) as supervisor:
        search = run_or_drop(
            case,
            scenarios,
            options,
            clock,
            ranks,
            supervisor,
            folder,
            resume=resume,
            components=components,
        )
        if not (supervisor.in_step or ranks.is_root):
            raise Stopped(supervisor.signal or SIGTERM, None)
        team, best = ranks if supervisor.in_step else Ranks(), search.best
        plan = team.on_root(found)
        if holdout is not None and not team.broadcast(supervisor.signal):
            plan = tested(plan, holdout)
        team.on_root(lambda: write(plan))
    if supervisor.signal:
        raise Stopped(supervisor.signal, plan)
    return plan


def load_plan(path: str | Path) -> Plan:
    """Read `plan.json`, or the one in a result folder."""
    return read_plan(Path(path))


def check_plan(
    case: Case,
    plan: Plan | str | Path,
    scenarios: ScenarioSet | None = None,
    *,
    ac: bool = False,
    phases: bool = False,
    threads: int | None = None,
    mpi: bool = True,
    components: Sequence[Component] = (),
) -> Check:
    """Check a plan's rules, then whether it can be operated in each scenario."""
    ranks = world() if mpi else Ranks()
    source, plan = ("plan", plan) if isinstance(plan, Plan) else (str(plan), load_plan(plan))
    threads = Options(threads=threads).threads or default_threads(ranks)
    scenarios = scenarios_for(case, scenarios)
    return check(
        case,
        plan,
        scenarios,
        source=source,
        ac=ac,
        phases=phases,
        ranks=ranks,
        threads=threads,
        components=components,
    )


def compare_methods(
    case: Case,
    scenarios: ScenarioSet | None = None,
    options: Options | None = None,
    *,
    methods: Sequence[str] = ("ef", "ph", "ccg"),
    out: str | Path | None = None,
    resume: bool = False,
    holdout: ScenarioSet | None = None,
    mpi: bool = True,
    components: Sequence[Component] = (),
) -> list[MethodResult]:
    """Run each method on the same scenarios, each under the time limit in `options`."""
    ranks, scenarios = world() if mpi else Ranks(), scenarios_for(case, scenarios)
    settings = {method: replace(options or Options(), method=method) for method in methods}

    def reserve(folder: Path) -> Output:
        for method in settings:
            ResultFolder(folder / method, case, scenarios, resume=resume)
        return reserve_comparison(folder, resume=resume)

    results, output = {}, None if out is None else ranks.on_root(lambda: reserve(Path(out)))
    # Smallest first: memory that a method frees does not all go back to the system.
    for method in sorted(settings, key=("ccg", "ph", "ef").index):
        logging.getLogger("stochres").info("method %s", method)
        memory.reset_peak()
        folder = None if out is None else Path(out) / method
        plan, reason, started = None, None, time.monotonic()
        try:
            plan = solve(
                case,
                scenarios,
                settings[method],
                ranks,
                folder,
                holdout,
                resume=resume,
                components=components,
            )
        except (NoPlanError, UnsuitableError) as error:
            reason = str(error)
        seconds = time.monotonic() - started
        results[method] = MethodResult(
            method=method,
            status=plan.status if plan and plan.status else "no plan",
            seconds=seconds,
            peak_mb=sum(ranks.gather(memory.peak_mb())),
            plan=plan,
            reason=reason,
        )
    ordered = [results[method] for method in settings]
    if output and out is not None:
        ranks.on_root(lambda: output.write({Path(out) / "compare.csv": compare_csv(ordered)}))
        ranks.on_root(lambda: write_report(out))
    return ordered
