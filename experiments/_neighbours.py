"""How much one move would improve the placement in a folder of `_jobs.decide`."""

import json
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import stochres
from stochres.jobs.hedging.space import Choice
from stochres.jobs.hedging.subproblem import ESTIMATE, Restorer
from stochres.jobs.hedging.tasks import Solved, Start, Task, Worker
from stochres.jobs.prepare.space import Placements
from stochres.solve.supervisor import Supervisor
from stochres.uncertainty.damage import Storm


def best_move(folder: Path) -> float:
    """As a share of its cost, by the search's estimates."""
    case = replace(stochres.load_case(folder / "source"), faults=())
    damage = stochres.load_damage(case, folder / "damage.csv")
    best = json.loads((folder / "staging-checkpoint.json").read_text())["best"][""]
    with ProcessPoolExecutor(2) as pool:
        costs = list(pool.map(partial(_costs, case, best), damage.storms))
    own, *others = damage.probabilities @ np.array(costs)
    return 1 - min(others) / own


def _costs(case: stochres.Case, placement: str, storm: Storm) -> list[float]:
    """Under that placement, and under each neighbour. All go on from the same plan."""
    space = Placements(case)
    worker = Worker([space], Restorer(stochres.load_scenarios(case), stochres.Options(), ()))

    def solve(choice: Choice, start: Start | None = None) -> Solved:
        task = Task("", 0, storm, space.whole(choice, storm), ESTIMATE, start=start)
        return worker(task, Supervisor(last=False)).solved[0]

    start = solve(chosen := space.named(placement)).start
    start = start and start._replace(key="")
    return [solve(each, start).outcome.estimate for each in (chosen, *space.moves(chosen, len))]
