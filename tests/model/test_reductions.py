"""Storms that share a network's reduced zones get the zones that they would have by themselves."""

from dataclasses import replace

import numpy as np

import stochres
from stochres.case.types import Crew, RepairSettings
from stochres.jobs.hedging.subproblem import Restorer
from stochres.model.three_phase.steps import phase_zones
from tests.project.test_stored import STORED


def test_shared_zones_are_those_of_each_storm_alone():
    case = stochres.load_case(STORED / "release-0.4" / "town")
    lines = [branch.name for branch in case.branches if branch.closed]
    crews = (Crew("one", case.substations[0].bus),)
    mended = replace(case, periods=3, repair=RepairSettings(dict.fromkeys(lines, 1.0), crews))
    mended = replace(mended, scenario_file=None, history=None)
    cases = [replace(mended, faults=(name,)) for name in lines[-2:]]
    cases.append(replace(cases[0], buses=tuple(replace(b, dr_share=0.2) for b in case.buses)))

    def restorer():
        return Restorer(stochres.load_scenarios(mended), stochres.Options(), ())

    def zones(restorer, case):
        return [rows.zone for rows in phase_zones(restorer.problem_of(case)).rows.values()]

    one = restorer()
    shared = [zones(one, each) for each in cases]
    assert [own[0].tree is shared[0][0].tree for own in shared] == [True, True, False]
    for own, each in zip(shared, cases, strict=True):
        for zone, alone in zip(own, zones(restorer(), each), strict=True):
            assert np.array_equal(zone.matrix, alone.matrix)
