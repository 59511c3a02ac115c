"""The scenario set for a run: the case's own, or one drawn from its history."""

import math
from dataclasses import replace

import numpy as np

from stochres.base.errors import InputError
from stochres.case.limits import check_set_size
from stochres.case.types import Case
from stochres.uncertainty.cluster import cluster_horizons, cluster_periods
from stochres.uncertainty.file import read_scenarios
from stochres.uncertainty.holdout import split_weeks
from stochres.uncertainty.horizons import DECIMALS, history_horizons
from stochres.uncertainty.samplings import SAMPLINGS
from stochres.uncertainty.set import ScenarioSet
from stochres.uncertainty.synthetic import synthesise

__all__ = [
    "SAMPLINGS",
    "default_scenarios",
    "draw_scenarios",
    "history_horizons",
    "sample",
    "split_weeks",
]


def default_scenarios(case: Case) -> ScenarioSet:
    """The case's own scenario file; with none, one scenario at nominal load and no sun."""
    if case.scenario_file:
        return read_scenarios(case.scenario_file, case)
    factors = np.zeros((1, case.periods, len(case.profiles)))
    factors[:, :, : len(case.load_profiles)] = 1.0
    factors[:, :, len(case.profiles) - len(case.price_profiles) :] = 1.0
    return ScenarioSet(("nominal",), np.ones(1), case.profiles, factors)


def draw_scenarios(
    case: Case, count: int, sampling: str | None = None, seed: int = 0
) -> ScenarioSet:
    """Exactly `count` scenarios from the case's history."""
    _check_request(case, count, sampling, seed)
    return sample(case, history_horizons(case), count, sampling, seed)


def sample(
    case: Case, horizons: ScenarioSet, count: int, sampling: str | None = None, seed: int = 0
) -> ScenarioSet:
    """Exactly `count` scenarios from these horizons; by default k-means while they suffice."""
    _check_request(case, count, sampling, seed)
    horizons = _subset(horizons, np.flatnonzero(horizons.probabilities))
    sampling = sampling or ("kmeans" if count <= len(horizons) else "synthetic")
    if sampling == "synthetic":
        drawn = synthesise(horizons, count, seed)
    elif count > len(horizons):
        raise InputError(
            f"{case.history or case.name}: {sampling} sampling gives at most {len(horizons):,} "
            f"scenarios, one for each whole horizon, not {count:,}; use synthetic sampling"
        )
    elif sampling == "days":
        chosen = np.random.default_rng(seed).choice(len(horizons), count, replace=False)
        drawn = _subset(horizons, np.sort(chosen))
    else:
        cluster = cluster_horizons if sampling == "kmeans" else cluster_periods
        drawn = cluster(horizons, _kw_by_profile(case), count, seed)
    probabilities = drawn.probabilities / math.fsum(drawn.probabilities)
    return replace(drawn, probabilities=probabilities, factors=drawn.factors.round(DECIMALS))


def _check_request(case: Case, count: int, sampling: str | None, seed: int) -> None:
    if sampling not in (None, *SAMPLINGS):
        raise InputError(f"unknown sampling {sampling!r}; choose from {', '.join(SAMPLINGS)}")
    if count < 1:
        raise InputError(f"the number of scenarios must be at least 1, not {count}")
    if seed < 0:
        raise InputError(f"the seed must be 0 or more, not {seed}")
    check_set_size(str(case.path or case.name), count, case.periods, len(case.profiles))


def _subset(horizons: ScenarioSet, indexes: np.ndarray) -> ScenarioSet:
    weights = horizons.probabilities[indexes]
    return ScenarioSet(
        tuple(horizons.names[index] for index in indexes),
        weights / weights.sum(),
        horizons.profiles,
        horizons.factors[indexes],
    )


def _kw_by_profile(case: Case) -> np.ndarray:
    """What each profile adds to net load at a factor of 1."""
    kw = dict.fromkeys(case.profiles, 0.0)
    for bus in case.buses:
        if bus.p_kw:
            kw[bus.profile] += bus.p_kw
    for unit in case.pv:
        kw[unit.profile] -= unit.kw
    return np.array(list(kw.values()))
