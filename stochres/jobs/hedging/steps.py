"""The default method: PH finds the choice, moves improve it, and the bounds follow."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cache

import numpy as np

from stochres.jobs.hedging.desk import OutOfTime
from stochres.jobs.hedging.lagrangian import Lagrangian
from stochres.jobs.hedging.ph import Multipliers, hedge
from stochres.jobs.hedging.proof import Proof
from stochres.jobs.hedging.search import Search
from stochres.jobs.hedging.space import Choice
from stochres.jobs.hedging.subproblem import CHECK, ESTIMATE

# Of the time that is left when each step begins. What it leaves unused goes to the next.
_BASELINE_SHARE, _PH_SHARE, _RULE_SHARE, _DUAL_SHARE = 0.35, 0.5, 0.5, 0.3
_CHECK_SHARE, _CHECKS_SHARE = 0.1, 0.45  # of the time so far: for one early check, and for all
_AT_ONCE, _PATIENCE = 3, 6  # moves that are rated together; rounds in a row that bring nothing
# With fewer passes than the first PH would get nowhere, and with fewer than the second not far.
_FEW_PASSES, _MANY_PASSES = 10, 60
_HOPELESS = 1.15  # times the leader's cost, by the guess


def decide_by_ph(search: Search, rule: Callable[[Search], Choice], *, relax: bool) -> None:
    desk, proof = search.desk, Proof(search, relax=relax)
    desk.spare_task, lagrangian = proof.wait_and_see, None
    try:
        with desk.for_share(_BASELINE_SHARE):
            search.price(search.baseline, search.space.baseline_name)
        with desk.keeping(lambda: _seconds_to_confirm(search)):
            search.solve([search.leader], ESTIMATE)
            lagrangian = Lagrangian(search, proof, multipliers := Multipliers(search))
            _find(search, rule, multipliers)
        with desk.before_all_else():
            search.confirm()
        _confirm_the_baseline(search)
        if lagrangian and search.iterations and not search.solved:
            with desk.for_share(1.0 if search.options.plain else _DUAL_SHARE):
                lagrangian.raise_bound()
            desk.check_time()
        if not (search.options.plain and search.iterations):
            proof.close_the_gap()
            thrift(search)
        elif search.solved:  # or the saving would rest on the baseline's quick plans
            proof.polish()
    finally:
        desk.spare_task = lambda: None
        if lagrangian:
            lagrangian.record()
        if not (search.solved or search.options.plain):
            with suppress(OutOfTime):
                proof.update_bound()
            if lagrangian and search.iterations:
                lagrangian.catch_up()


def _find(search: Search, rule: Callable[[Search], Choice], multipliers: Multipliers) -> None:
    desk, space = search.desk, search.space
    has_moves = any(each != search.leader for each in space.moves(search.leader, lambda _: 0.0))
    if search.solved or not has_moves:
        return

    led_from, checking = desk.clock.elapsed, 0.0

    def offer(choices: list[Choice], by: str) -> bool:
        """A leader is checked if that is quick, or once it has led for a while."""
        nonlocal led_from, checking
        leads, now = search.propose(choices, by), desk.clock.elapsed
        led_from, needed = now if leads else led_from, search.seconds_to_check(search.leader)
        has_stood = now - led_from > needed / 2 and checking + needed < _CHECKS_SHARE * now
        if needed and (has_stood or needed < _CHECK_SHARE * now):
            search.confirm()
            checking += desk.clock.elapsed - now
        else:
            search.consider(search.leader)
        return leads

    if _FEW_PASSES < search.passes_left < _MANY_PASSES and not search.options.plain:
        offer([space.descend(search.leader, _guessed_objective(search))], "moves")
    if search.options.plain or search.passes_left > _FEW_PASSES:
        with desk.for_share(0.9 if search.options.plain else _PH_SHARE):
            hedge(search, multipliers, lambda choice: offer([choice], "ph"))
    if search.options.plain:
        return
    with desk.for_share(_RULE_SHARE):
        search.by_rule = rule(search)
    offer([search.by_rule], space.rule_name)
    _move(search, offer)


def _move(search: Search, offer: Callable[[list[Choice], str], bool]) -> None:
    """Rate the choices near the leader, the most promising first."""
    space, tried, failures = search.space, {search.leader}, 0.0
    while failures < _PATIENCE:
        guessed = _guessed_objective(search)
        near = {space.descend(search.leader, guessed), *space.moves(search.leader, guessed)}
        most = _HOPELESS * guessed(search.leader)
        fresh = [each for each in near - tried if guessed(each) <= most]
        count = _AT_ONCE if search.passes_left > _AT_ONCE * _PATIENCE else 1
        if not (chosen := sorted(fresh, key=lambda c: (guessed(c), sorted(c)))[:count]):
            return
        tried.update(chosen)
        failures = 0 if offer(chosen, "moves") else failures + count / _AT_ONCE


def _guessed_objective(search: Search) -> Callable[[Choice], float]:
    guesses = [search.guess(index) for index in range(len(search.storms))]

    @cache
    def guessed(choice: Choice) -> float:
        search.desk.check_time()
        return search.problem.objective(choice, np.array([guess(choice) for guess in guesses]))

    return guessed


def thrift(search: Search) -> None:
    """Among choices that cost the same, the plainest wins, also where a MILP has found one."""
    space, before = search.space, None
    while search.best not in (before, search.leader) and search.objective < math.inf:
        before = search.best
        near = space.moves(before, _guessed_objective(search))
        plainer = [each for each in near if space.effort(each) < space.effort(before)]
        search.solve([before, *plainer], ESTIMATE)
        for choice in plainer:
            if search.rating(choice) <= search.rating(before) * (1 + 1e-5):
                search.price(choice, search.ledger.found_by[space.text(before)])


def _seconds_to_confirm(search: Search) -> float:
    """A leader that is checked already may still be replaced."""
    desk, count = search.desk, len(search.storms)
    # Its restorations may well be slower than the baseline's, which only its estimates show.
    whole = desk.seconds_for(1.1 * count, CHECK) + desk.seconds_for(0.4 * count, ESTIMATE)
    return whole + min(search.seconds_to_check(search.baseline), 0.25 * desk.clock.limit)


def _confirm_the_baseline(search: Search) -> None:
    """It gets the benefit of all that the search has found since."""
    search.price(search.baseline, search.space.baseline_name)
    with search.desk.for_share(0.3):
        before = search.estimates(search.baseline)
        search.go_on(search.baseline, search.best)
        better = np.flatnonzero(search.estimates(search.baseline) < 0.995 * before).tolist()
        search.desk.run(search.task(search.baseline, index, CHECK) for index in better)
    search.consider(search.baseline)
