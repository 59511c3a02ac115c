"""The scenario set for a run: the case's own, or one drawn from its history."""

import numpy as np

from stochres.case._types import Case
from stochres.uncertainty._file import read_scenarios
from stochres.uncertainty._set import ScenarioSet


def default_scenarios(case: Case) -> ScenarioSet:
    """The case's own scenario file; with none, one scenario at nominal load and no sun."""
    if case.scenario_file:
        return read_scenarios(case.scenario_file, case)
    factors = np.zeros((1, case.periods, len(case.profiles)))
    factors[:, :, : len(case.load_profiles)] = 1.0
    return ScenarioSet(("nominal",), np.ones(1), case.profiles, factors)
