"""Staging units and crews before a storm."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from stochres.api.hedging import Damage, carry_out, compare, job_fields
from stochres.base.errors import NoPlanError
from stochres.base.ranks import Ranks, world
from stochres.case.types import Case
from stochres.jobs.hedging.run import METHODS
from stochres.jobs.hedging.unseen import interval
from stochres.jobs.prepare.candidate import in_batches, postings_of
from stochres.jobs.prepare.job import Prepare, Staging
from stochres.model.component import Component
from stochres.report.staging_comparison import StagingResult
from stochres.solve.options import Options
from stochres.uncertainty.set import ScenarioSet


def prepare_case(
    case: Case,
    damage: Damage,
    scenarios: ScenarioSet | None = None,
    options: Options | None = None,
    *,
    out: str | Path | None = None,
    resume: bool = False,
    test_damage: Damage | None = None,
    given: str | Path | None = None,
    mpi: bool = True,
    components: Sequence[Component] = (),
) -> Staging:
    """Place the mobile units and crews for a storm whose damage is one of these scenarios.

    Under MPI every rank makes the same call, unless `mpi` is False.
    """
    inputs = case, damage, scenarios, options, components, test_damage, out, resume, given
    return carry_out(lambda: Prepare(**job_fields(*inputs)), world() if mpi else Ranks())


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
    ranks = world() if mpi else Ranks()
    inputs = case, damage, scenarios, options, components, None, out, resume
    return compare(ranks.together(lambda: Prepare(**job_fields(*inputs))), methods, ranks)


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
    job = ranks.together(
        lambda: Prepare(**job_fields(case, damage, scenarios, options, components))
    )
    given = ranks.together(lambda: postings_of(staging))
    gaps, costs, limit = [], [], job.options.time_limit
    own = replace(job.options, time_limit=limit and limit / batches)
    for batch in in_batches(job.damage, batches, job.options.seed):
        result = carry_out(partial(replace, job, damage=batch, options=own, candidate=given), ranks)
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
