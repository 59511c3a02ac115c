"""Simulated annealing of one stage, compiled by numba."""

import math
import random

import numpy as np

from stochres.base.compiling import compiled, entry, is_compiled
from stochres.bounds.annealing.data import Network, Stage, State, Traversal
from stochres.bounds.annealing.moves import change
from stochres.bounds.annealing.physics import (
    grow_buses,
    grow_zones,
    lossless_overload,
    overload,
)

_OPERATION = 2e-5  # the price of an operation, a master or a MEG, in p.u. of load: a tie-break
_COOLING = 50.0  # first temperature over last


def is_ready() -> bool:
    return is_compiled(_run)


def anneal(
    net: Network, stage: Stage, start: State, steps: int, heat: float, seed: int
) -> tuple[float, State, np.ndarray] | None:
    """The best operable state found: its cost, itself, and the zones it serves."""
    buses, zones = len(net.zone), len(stage.value)
    now, trial, best = (State(*(part.copy() for part in start)) for _ in range(3))
    sizes = (buses, 2, buses, zones, zones, zones)
    tree, trial_tree = (Traversal(*(np.zeros(size, np.int64) for size in sizes)) for _ in range(2))
    scratch = np.zeros(buses + zones, complex), np.zeros((buses + zones, 3))
    cost = _run(net, stage, now, trial, best, tree, trial_tree, *scratch, steps, heat, seed)
    if math.isinf(cost):
        return None
    return cost, best, tree.source >= 0


@compiled
def _copy(source: State, target: State) -> None:
    for line in range(len(source.live)):
        target.live[line] = source.live[line]
    for index in range(len(source.master)):
        target.master[index], target.output[index] = source.master[index], source.output[index]
    for trip in range(len(source.sent)):
        target.sent[trip] = source.sent[trip]


@compiled
def _cost(net: Network, stage: Stage, state: State, tree: Traversal) -> float:
    cost, actions = 0.0, 0
    for zone in range(len(stage.value)):
        if tree.source[zone] < 0:
            if stage.must[zone]:
                return math.inf
            cost += stage.value[zone]
    for line in net.switches:
        if max(tree.source[net.zone[net.start[line]]], tree.source[net.zone[net.end[line]]]) >= 0:
            actions += state.live[line] != stage.was_closed[line]
    for master in state.master:
        actions += master
    for units in state.sent:
        actions += units
    return cost + _OPERATION * actions


@compiled
def _serves_all(stage: Stage, tree: Traversal) -> bool:
    missed = 0
    for zone in range(len(stage.value)):
        missed += tree.source[zone] < 0 and stage.may[zone] and stage.value[zone] > 0
    return missed == 0


@entry("data", "moves", "physics")
def _run(
    net: Network,
    stage: Stage,
    now: State,
    trial: State,
    best: State,
    tree: Traversal,
    trial_tree: Traversal,
    flow: np.ndarray,
    work: np.ndarray,
    steps: int,
    heat: float,
    seed: int,
) -> float:
    random.seed(seed)
    cost, excess, least, penalty = 1e30, 0.0, math.inf, 2.0
    tidying, first_tree = steps * 9 // 10, tree
    step, complete = -1, False
    while step < steps and not net.halted[0]:
        # Once everything is served, only the number of operations can improve.
        step = tidying if complete and step < tidying else step + 1
        temperature = heat / _COOLING ** (step / tidying) if step < tidying else _OPERATION / 4
        if step == 0 or step == tidying:
            _copy(best if least < math.inf else now, trial)
            cost = 1e30
        else:
            _copy(now, trial)
            change(net, stage, trial, tree)
        # The search may cross a limit, at a price that keeps it within them half of the time.
        penalty = min(max(penalty * (1.002 if excess > 0 else 0.998), 1.0), 50.0)
        allowed = cost + penalty * excess - temperature * math.log(1 - random.random())
        if not grow_zones(net, stage, trial, trial_tree):
            continue
        trial_cost, trial_excess = _cost(net, stage, trial, trial_tree), 0.0
        enough = (allowed - trial_cost) / penalty
        if enough < 0 or (
            len(stage.period)
            and lossless_overload(net, stage, trial, trial_tree, 0, flow, work) > enough
        ):
            continue
        grow_buses(net, trial, trial_tree)
        for point in range(len(stage.period)):
            if trial_excess <= enough:
                found = overload(net, stage, trial, trial_tree, point, enough, flow, work)
                trial_excess = max(trial_excess, found)
        if trial_excess <= enough:
            now, trial, tree, trial_tree = trial, now, trial_tree, tree
            cost, excess = trial_cost, trial_excess
            if excess == 0 and cost < least:
                least, complete = cost, _serves_all(stage, tree)
                _copy(now, best)
    grow_zones(net, stage, best, first_tree)
    return least
