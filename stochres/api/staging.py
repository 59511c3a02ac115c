"""Staging units and crews before a storm."""

import logging
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from stochres.api.damage import damage_for
from stochres.api.inputs import scenarios_for
from stochres.api.reports import reserve_comparison, write_report
from stochres.base import memory
from stochres.base.clock import Clock
from stochres.base.errors import InputError, NoPlanError, Stopped, UnsuitableError
from stochres.base.files import Output
from stochres.base.ranks import Ranks, world
from stochres.case.types import Case
from stochres.jobs.prepare.appraisal import interval
from stochres.jobs.prepare.candidate import in_batches, postings_of
from stochres.jobs.prepare.result import Staging
from stochres.jobs.prepare.run import METHODS, Job, run_staging
from stochres.model.component import Component
from stochres.report.staging import reserve_folder, write_staging
from stochres.report.staging_comparison import StagingResult, stagings_csv
from stochres.solve.options import Options
from stochres.solve.supervisor import Supervisor
from stochres.uncertainty.damage import DamageSet
from stochres.uncertainty.set import ScenarioSet

Damage = DamageSet | str | Path


def prepare_case(
    case: Case,
    damage: Damage,
    scenarios: ScenarioSet | None = None,
    options: Options | None = None,
    *,
    out: str | Path | None = None,
    resume: bool = False,
    test_damage: Damage | None = None,
    mpi: bool = True,
    components: Sequence[Component] = (),
) -> Staging:
    """Place the mobile units and crews for a storm whose damage is one of these scenarios.

    Under MPI every rank makes the same call, unless `mpi` is False.
    """
    ranks = world() if mpi else Ranks()
    job = ranks.together(
        lambda: job_of(
            case, damage, scenarios, options, components, test_damage, out, resume=resume
        )
    )
    return prepare(job, ranks)


def job_of(
    case: Case,
    damage: Damage,
    scenarios: ScenarioSet | None,
    options: Options | None,
    components: Sequence[Component],
    test_damage: Damage | None = None,
    out: str | Path | None = None,
    *,
    resume: bool = False,
) -> Job:
    if resume and out is None:
        raise InputError("resume: it needs the folder of the earlier run")
    options = options or Options()
    return Job(
        case,
        damage_for(case, damage),
        scenarios_for(case, scenarios),
        # The default method of a restoration solves each storm, within PH.
        replace(options, method="ph") if options.method == Options.method else options,
        components,
        None if test_damage is None else damage_for(case, test_damage),
        None if out is None else Path(out),
        resume,
    )


def prepare(job: Job, ranks: Ranks, command_start: float | None = None) -> Staging:
    """`command_start` marks a run that is its process's whole job, timed from that moment."""
    clock, folder = Clock(job.options.time_limit, command_start), job.folder
    output = folder and ranks.on_root(lambda: reserve_folder(folder, job))
    with Supervisor(last=command_start is not None) as supervisor:
        staging = run_staging(job, clock, ranks, supervisor)
        if folder and output:
            ranks.on_root(lambda: write_staging(output, folder, staging, job))
    if supervisor.signal:
        raise Stopped(supervisor.signal, staging)
    return staging


def compare_staging(
    case: Case,
    damage: Damage,
    scenarios: ScenarioSet | None = None,
    options: Options | None = None,
    *,
    methods: Sequence[str] = METHODS,
    out: str | Path | None = None,
    resume: bool = False,
    mpi: bool = True,
    components: Sequence[Component] = (),
) -> list[StagingResult]:
    """Run each method of `prepare_case` on the same storms, each under the time limit."""
    if unknown := [method for method in methods if method not in METHODS]:
        raise InputError(f"methods: with damage, choose from ph and ef, not {unknown[0]!r}")
    ranks, results = world() if mpi else Ranks(), {}
    job = ranks.together(
        lambda: job_of(case, damage, scenarios, options, components, None, out, resume=resume)
    )

    def reserve(folder: Path) -> Output:
        for method in methods:
            reserve_folder(folder / method, job)
        return reserve_comparison(folder, resume=resume)

    folder = job.folder
    output = folder and ranks.on_root(lambda: reserve(folder))
    # Smallest first: memory that a method frees does not all go back to the system.
    for method in sorted(set(methods), key=METHODS.index):
        logging.getLogger("stochres").info("method %s", method)
        memory.reset_peak()
        own = replace(
            job,
            options=replace(job.options, method=method),
            folder=job.folder and job.folder / method,
        )
        staging, reason, started = None, None, time.monotonic()
        try:
            staging = prepare(own, ranks)
        except (NoPlanError, UnsuitableError) as error:
            reason = str(error)
        seconds, peak_mb = time.monotonic() - started, sum(ranks.gather(memory.peak_mb()))
        results[method] = StagingResult(method, seconds, peak_mb, staging, reason)
    ordered = [results[method] for method in dict.fromkeys(methods)]
    if folder and output:
        ranks.on_root(lambda: output.write({folder / "compare.csv": stagings_csv(ordered)}))
        ranks.on_root(lambda: write_report(folder))
    return ordered


def assess_staging(
    case: Case,
    staging: Staging | str | Path,
    damage: Damage,
    scenarios: ScenarioSet | None = None,
    options: Options | None = None,
    *,
    batches: int = 5,
    mpi: bool = True,
    components: Sequence[Component] = (),
) -> dict[str, Any]:
    """How far a placement may be from the best for all storms, by storms that it never saw.

    Each batch of them is solved as a staging problem of its own. The placement's cost on a batch,
    less the batch's proven bound, is on average at least its true gap. The time limit is for all.
    """
    ranks = world() if mpi else Ranks()
    job = ranks.together(lambda: job_of(case, damage, scenarios, options, components))
    given = ranks.together(lambda: postings_of(staging))
    gaps, costs, limit = [], [], job.options.time_limit
    own = replace(job.options, time_limit=limit and limit / batches)
    for batch in in_batches(job.damage, batches, job.options.seed):
        result = prepare(replace(job, damage=batch, options=own, candidate=given), ranks)
        if result.candidate_cost is None or result.bound is None:
            raise NoPlanError("the placement was not priced on every storm; give more time")
        costs.append(result.candidate_cost)
        gaps.append(result.candidate_cost - result.bound)
    ends = interval(np.array(gaps), np.full(batches, 1 / batches), level=0.9)
    assert ends
    return {
        "batches": batches,
        "storms": len(job.damage),
        "cost": fmean(costs),
        "gap": fmean(gaps),
        "gap_ci95": [0.0, max(ends[1], 0.0)],  # one-sided
    }
