"""The greedy choice of one period's topology, given the one before."""

import math
from dataclasses import replace

from stochres.solve.heuristics._exchange import (
    blocked,
    exchanges,
    hand_back,
    hand_over,
    make_room,
    mend,
    open_switches,
)
from stochres.solve.heuristics._forest import NONE, Forest
from stochres.solve.heuristics._growth import grow
from stochres.solve.heuristics._masks import members
from stochres.solve.heuristics._moment import Moment
from stochres.solve.heuristics._sending import release_units

_CLASSES = 3  # of price, that are served before the rest


def plan_period(moment: Moment, *, news: bool) -> Forest:
    """With no `news`, nothing more can be served, and the topology stays if it still holds."""
    forest, network = moment.before, moment.network
    if moment.guide:
        return _guided(moment, moment.guide, news=news)
    if not _holds_now(moment, forest):
        forest, news = _relieved(moment, forest), True
    if not news and not network.mobile.can_move_on:
        return forest
    best = _handed_back(moment, _filled(moment, forest))
    if best.served & ~forest.served:
        best = _shuffled(moment, best)
    if best.served & network.droppable and _is_short(moment, best):
        trial = _filled(moment, _without(moment, forest, network.droppable))
        best = trial if moment.gain(trial, best) > 1e-9 else best
    best = _pruned(moment, best)
    if network.mobile.can_move_on:
        release_units(moment, best := best.copy())
    return best


def plan_earlier_period(moment: Moment, *, news: bool) -> Forest:
    """In a backward pass, where `moment.before` is what is left of the next period's topology."""
    forest = moment.before
    if not _holds_now(moment, forest):
        forest, news = _relieved(moment, forest), True
    if not (news or _is_short(moment, forest)):
        return forest
    best = _filled(moment, forest)
    # A zone that is left out now is lost for all the earlier periods too.
    return _pruned(moment, _shuffled(moment, best) if news else best)


def _guided(moment: Moment, guide: Forest, *, news: bool) -> Forest:
    """Stay as close to the present topology as serving what the guide does allows."""
    before, options = moment.before, list[Forest]()
    if _holds_now(moment, before):
        options.append(grow(moment, before) if _is_short(moment, before) else before)
    if not options or _is_short(moment, options[0]):
        follower = guide.copy()
        follower.stays = before.stays
        if not _holds_now(moment, follower):
            follower = _filled(moment, _relieved(moment, _warm_part(moment, follower)))
        if moment.can_follow(follower):
            options.append(follower)

    def rank(forest: Forest) -> tuple[bool, float, int]:
        lost = before.served & ~forest.served & ~moment.network.droppable
        return not lost, round(moment.gain(forest, before), 6), -moment.operated(forest)

    if not any(keeps and gain > -math.inf for keeps, gain, _ in map(rank, options)):
        options.append(_filled(moment, _relieved(moment, before)))
    best = max(options, key=rank)
    return _pruned(moment, _handed_back(moment, best) if news else best)


def _warm_part(moment: Moment, forest: Forest) -> Forest:
    """Without the zones that the failing trees would pick up."""
    failing = (t.zones for name, t in forest.trees.items() if moment.excess_now(forest, name) > 0)
    return _without(moment, forest, sum(failing) & ~moment.before.served)


def _handed_back(moment: Moment, best: Forest) -> Forest:
    """A break for customers who have supply needs a reason: an island's end, or saving fuel."""
    network = moment.network
    rest = range(moment.period, network.periods)
    for islands_only in (True, False) if network.case.repairable else ():
        start = hand_back(moment, best, islands_only=islands_only)
        start = hand_over(moment, start) if islands_only else start
        if start is not best:
            trial = _filled(moment, start)
            gain = moment.gain(trial, best)
            gain += moment.running_cost(best, rest) - moment.running_cost(trial, rest)
            if gain > 1e-9 or (islands_only and gain >= 0 and moment.operations == math.inf):
                best = trial
    return best


def _filled(moment: Moment, forest: Forest) -> Forest:
    network = moment.network
    moment.waiting, moment.reserved = set(), set()
    for floor in _price_floors(moment, forest):
        forest = grow(moment, forest, floor)
        if not _is_short(moment, forest):
            break
        forest = make_room(moment, forest, floor)
        if network.mobile.vehicles and moment.period >= moment.style.send_from:
            before, forest = forest, grow(moment, forest, floor, send=True)
            if forest.stays != before.stays:
                forest = make_room(moment, forest, floor)
        moment.reserved |= moment.waiting
    return forest


def _shuffled(moment: Moment, best: Forest) -> Forest:
    """Take the new zones off two neighbouring trees, move some load, and fill them again."""
    network, style, draws = moment.network, moment.style, moment.random
    for _ in range(style.shuffles):
        if not (_is_short(moment, best) and (names := sorted(blocked(moment, best)))):
            break
        chosen = {draws.choice(names)}
        if entries := open_switches(moment, best, chosen):
            chosen.add(best.tree_of[draws.choice(entries).parent])
        zones = sum(best.trees[name].zones for name in chosen) & ~moment.before.served
        if draws.random() < 0.5:
            zones &= draws.getrandbits(len(network.zones)) | draws.getrandbits(len(network.zones))
        trial = _without(moment, best, zones)
        if draws.random() < 0.5 and (entries := open_switches(moment, trial, chosen)):
            trial = next(exchanges(moment, trial, draws.choice(entries)), trial)
        moment.style = replace(style, noise=draws.choice([0.3, 1.0]), exchanges=2)
        trial = _filled(moment, trial)
        moment.style = style
        changed = (name for name, tree in trial.trees.items() if tree != best.trees.get(name))
        if moment.gain(trial, best) > 1e-9 and moment.holds(trial, changed):
            best = trial
    return best


def _price_floors(moment: Moment, forest: Forest) -> list[float]:
    """Each at most half the one before, and 0 last."""
    network = moment.network
    prices = sorted(
        network.mean_value[zone] / network.size[zone]
        for zone in network.zones
        if network.size[zone] and zone not in forest.links and not moment.barred >> zone & 1
    )
    floors: list[float] = []
    while prices and len(floors) < _CLASSES and prices[0] < (floor := prices[-1] / 1.9):
        floors.append(floor)
        prices = [price for price in prices if price < floor]
    return [*floors, 0.0]


def _is_short(moment: Moment, forest: Forest) -> bool:
    dark = ~(forest.served | moment.barred) & ((1 << len(moment.worth)) - 1)
    return any(moment.worth[zone] > 0 for zone in members(dark))


def _holds_now(moment: Moment, forest: Forest) -> bool:
    return all(moment.excess_now(forest, name) <= 0 for name in forest.trees)


def _relieved(moment: Moment, forest: Forest) -> Forest:
    """Mend the trees that fail, and where that is not enough, drop their cheapest ends."""
    network = moment.network
    if network.case.repairable:
        forest = hand_back(moment, forest, islands_only=False)
    forest = mend(moment, forest).copy()
    for name in list(forest.trees):
        while name in forest.trees and moment.excess_now(forest, name) > 0:
            ends = [
                zone
                for zone in members(forest.trees[name].zones & ~network.kept)
                if _can_open(moment, forest, zone)
                and not any(
                    network.kept >> link.zone & 1 or _can_open(moment, forest, link.zone)
                    for link in forest.subtree(zone)[1:]
                )
            ]
            if not ends:
                break
            forest.detach(min(ends, key=lambda zone: _reluctance(moment, zone)))
    return forest


def _reluctance(moment: Moment, zone: int) -> tuple[bool, float]:
    network = moment.network
    return not network.droppable >> zone & 1, network.mean_value[zone] / (network.size[zone] or 1)


def _can_open(moment: Moment, forest: Forest, zone: int) -> bool:
    link = forest.links[zone]
    if link.switch == NONE:
        return moment.can_change_masters and link.bus not in moment.network.substations
    return not moment.access.stuck >> link.switch & 1


def _without(moment: Moment, forest: Forest, zones: int) -> Forest:
    forest = forest.copy()
    for zone in members(forest.served & zones):
        can_open = zone in forest.links and _can_open(moment, forest, zone)
        if can_open and all(zones >> link.zone & 1 for link in forest.subtree(zone)):
            forest.detach(zone)
    return forest


def _pruned(moment: Moment, forest: Forest) -> Forest:
    """Leave dark what was taken only in the hope that it would help, and costs an operation."""
    for zone in reversed(list(forest.links)):
        if moment.worth[zone] > 0 or moment.before.served >> zone & 1 or zone not in forest.links:
            continue
        below = forest.subtree(zone)
        if _can_open(moment, forest, zone) and not any(
            moment.worth[link.zone] > 0 or moment.before.served >> link.zone & 1 for link in below
        ):
            trial, name = forest.copy(), forest.tree_of[zone]
            trial.detach(zone)
            saves = moment.operated(trial) < moment.operated(forest) or below[0].switch == NONE
            if saves and moment.holds(trial, {name} & trial.trees.keys()):
                forest = trial
    return forest
