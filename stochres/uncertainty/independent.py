"""Independent draws, as a confidence interval needs them."""

from dataclasses import dataclass, replace

import numpy as np

from stochres.uncertainty.set import ScenarioSet
from stochres.uncertainty.synthetic import synthesise

_STREAM = 1  # keeps these draws apart from a plan's own, which may have had the same seed


@dataclass(frozen=True)
class Draws:
    distinct: ScenarioSet  # each weighted by how often it was drawn
    picks: np.ndarray  # by draw: its place in `distinct`

    def sample(self, picks: np.ndarray) -> ScenarioSet:
        return _counted(self.distinct, picks)


def draw(population: ScenarioSet, count: int, seed: int, *, synthetic: bool = False) -> Draws:
    """Members of the population with replacement, or else new horizons that resemble them."""
    random = np.random.default_rng([seed, _STREAM])
    if synthetic:
        return Draws(synthesise(population, count, int(random.integers(2**62))), np.arange(count))
    chances = population.probabilities / population.probabilities.sum()
    picks = random.choice(len(population), count, p=chances)
    return Draws(_counted(population, picks), np.unique(picks, return_inverse=True)[1])


def mean_horizon(population: ScenarioSet) -> ScenarioSet:
    mean = np.tensordot(population.probabilities, population.factors, 1)
    return replace(population, names=("mean",), probabilities=np.ones(1), factors=mean[None])


def _counted(scenarios: ScenarioSet, picks: np.ndarray) -> ScenarioSet:
    members, counts = np.unique(picks, return_counts=True)
    names = tuple(scenarios.names[member] for member in members)
    return ScenarioSet(names, counts / len(picks), scenarios.profiles, scenarios.factors[members])
