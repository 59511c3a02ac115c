"""What the jobs that decide before the damage is known have in common."""

import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from stochres.api.damage import damage_for
from stochres.api.inputs import scenarios_for
from stochres.api.reports import reserve_comparison, write_report
from stochres.base import memory
from stochres.base.clock import Clock
from stochres.base.errors import InputError, NoPlanError, Stopped, UnsuitableError
from stochres.base.files import Output
from stochres.base.ranks import Ranks
from stochres.case.types import Case
from stochres.jobs.hedging.run import METHODS, D, Job, run_job
from stochres.model.component import Component
from stochres.report.decision import reserve_folder, write_decision
from stochres.report.staging_comparison import StagingResult, stagings_csv
from stochres.solve.options import Options
from stochres.solve.supervisor import Supervisor
from stochres.uncertainty.damage import DamageSet
from stochres.uncertainty.set import ScenarioSet

Damage = DamageSet | str | Path


def job_fields(
    case: Case,
    damage: Damage,
    scenarios: ScenarioSet | None,
    options: Options | None,
    components: Sequence[Component],
    test_damage: Damage | None = None,
    out: str | Path | None = None,
    resume: bool = False,
    given: str | Path | None = None,
) -> dict[str, Any]:
    if resume and out is None:
        raise InputError("resume: it needs the folder of the earlier run")
    options = options or Options()
    return {
        "case": case,
        "damage": damage_for(case, damage),
        "scenarios": scenarios_for(case, scenarios),
        # The default method of a restoration solves each storm, within PH.
        "options": replace(options, method="ph") if options.method == Options.method else options,
        "components": components,
        "test_damage": None if test_damage is None else damage_for(case, test_damage),
        "folder": None if out is None else Path(out),
        "resume": resume,
        "given": None if given is None else Path(given),
    }


def carry_out(make: Callable[[], Job[D]], ranks: Ranks, command_start: float | None = None) -> D:
    """`command_start` marks a run that is its process's whole job, timed from that moment."""
    job = ranks.together(make)
    clock, folder = Clock(job.options.time_limit, command_start), job.folder
    output = folder and ranks.on_root(lambda: reserve_folder(folder, job))
    with Supervisor(last=command_start is not None) as supervisor:
        result = run_job(job, clock, ranks, supervisor)
        if folder and output:
            ranks.on_root(lambda: write_decision(output, folder, result, job))
    if supervisor.signal:
        raise Stopped(supervisor.signal, result)
    return result


def compare(job: Job[Any], methods: Sequence[str], ranks: Ranks) -> list[StagingResult]:
    if unknown := [method for method in methods if method not in METHODS]:
        raise InputError(f"methods: with damage, choose from ph and ef, not {unknown[0]!r}")

    def reserve(folder: Path) -> Output:
        for method in methods:
            reserve_folder(folder / method, job)
        return reserve_comparison(folder, resume=job.resume)

    def run(method: str) -> StagingResult:
        logging.getLogger("stochres").info("method %s", method)
        memory.reset_peak()
        options = replace(job.options, method=method)
        own = replace(job, options=options, folder=folder and folder / method)
        result, reason, started = None, None, time.monotonic()
        try:
            result = carry_out(lambda: own, ranks)
        except (NoPlanError, UnsuitableError) as error:
            reason = str(error)
        seconds, peak_mb = time.monotonic() - started, sum(ranks.gather(memory.peak_mb()))
        return StagingResult(method, seconds, peak_mb, result, reason)

    folder = job.folder
    output = folder and ranks.on_root(lambda: reserve(folder))
    # Smallest first: memory that a method frees does not all go back to the system.
    results = {method: run(method) for method in sorted(set(methods), key=METHODS.index)}
    ordered = [results[method] for method in dict.fromkeys(methods)]
    if folder and output:
        ranks.on_root(lambda: output.write({folder / "compare.csv": stagings_csv(ordered)}))
        ranks.on_root(lambda: write_report(folder))
    return ordered
