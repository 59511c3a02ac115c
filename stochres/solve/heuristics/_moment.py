"""One period of a restoration under way: what may be done in it, and what that is worth."""

import math
import random
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from stochres.solve.heuristics._access import Access
from stochres.solve.heuristics._forest import Forest, Tree
from stochres.solve.heuristics._limits import Limits, Loading, Stocks
from stochres.solve.heuristics._masks import members
from stochres.solve.heuristics._mobile import Stays, first_stays
from stochres.solve.heuristics._network import Network
from stochres.solve.heuristics._units import Unit


@dataclass(frozen=True)
class Style:
    """The choices of a greedy pass that no rule settles. The search tries several."""

    seed: int = 0
    noise: float = 0.0  # on the order of the zones and on their routes
    exchanges: int = 0  # the most moves of load between trees that are tried in a period
    shuffles: int = 0  # how often a period's new zones are taken off and shared out again
    patient: bool = True  # keep a tree's room for a dear zone that it can take later
    # How long a tree must hold: until its "first" or "last" zone is back on its normal supply,
    # or to the "end". With "none", a pass from the last period to the first is the guide.
    foresight: str = "last"
    masters: bool = True  # whether any may be started
    pooled: bool = False  # start them one at a time, so that an island takes in other units first
    send_from: int = 0  # mobile units are kept for needs from this period on
    stays: Stays = ()  # where mobile units go from the start; the others are sent as needed
    like: tuple[Forest, ...] = ()  # by period: what a backward pass starts from, if not the next
    spare_operations: int = 0  # of the cap, left unused

    def backward(self, like: Forest | None = None) -> "Style":
        """With a guide. Each mobile unit stays where it first works in the topology `like`."""
        return replace(self, foresight="none", stays=first_stays(like.stays) if like else ())


QUICK, KEEN = Style(exchanges=2), Style(exchanges=8, shuffles=12)


@dataclass(eq=False)
class Moment:
    network: Network
    limits: Limits
    style: Style
    random: random.Random
    period: int
    access: Access
    before: Forest
    closed: int  # the switches as this period finds them
    barred: int  # zones that must stay dark now
    worth: list[float]  # by zone: of serving it from now on
    stocks: Stocks
    operations: float  # how many the cap still allows
    excused: set[Tree]  # trees that the gate has passed, whatever the sweep says
    # In order: a period, and the zones whose normal supply is back then.
    away: list[tuple[int, int]] = field(default_factory=list)
    own_zones: dict[int, int] = field(default_factory=dict)  # by tree: what it normally feeds
    promised: dict[int, int] = field(default_factory=dict)  # period -> zones to hold until then
    doubted: int = 0  # zones that may not be able to return to their normal supply
    cold: dict[int, int] = field(default_factory=dict)  # period when warm again -> zones
    guide: Forest | None = None  # this period's topology in a backward pass
    wake: float = math.inf  # nothing that was refused can pass before this period
    waiting: set[int] = field(default_factory=set)  # trees that can take a dear zone later
    reserved: set[int] = field(default_factory=set)  # those that take no cheaper one meanwhile
    _known: dict[object, float] = field(default_factory=dict)

    @property
    def counts_operations(self) -> bool:
        return self.operations < math.inf or self.network.case.per_operation > 0

    @property
    def can_change_masters(self) -> bool:
        return self.style.masters and (self.network.case.free_masters or self.period == 0)

    def positions(self, forest: Forest) -> int:
        """The closed switches. Those in the dark stay as they are."""
        access = self.access
        return forest.live | self.closed & ~(forest.touched & ~access.stuck) & ~access.opened

    def operated(self, forest: Forest) -> int:
        moved = self.positions(forest) ^ self.closed
        return (moved & ~(self.access.exempt & self.closed)).bit_count()

    def can_follow(self, forest: Forest) -> bool:
        """Whether the switches that cannot move yet, and the zones that must wait, allow it."""
        stuck = self.access.stuck & forest.touched & ~forest.live
        return not (stuck or forest.live & self.access.blocked or forest.served & self.barred)

    def gain(self, forest: Forest, old: Forest) -> float:
        """What `forest` is worth more than `old`; -inf if it breaks the cap on operations."""
        gain = sum(self.worth[zone] for zone in members(forest.served & ~old.served))
        gain -= sum(self.worth[zone] for zone in members(old.served & ~forest.served))
        if not self.counts_operations:
            return gain
        now, then = self.operated(forest), self.operated(old)
        if now > max(self.operations, then):
            return -math.inf
        return gain - self.network.case.per_operation * (now - then)

    def running_cost(self, forest: Forest, periods: range) -> float:
        """An estimate for the fuel, if the topology stays as it is."""
        names = forest.trees if self.network.has_prices else ()
        return sum(self.limits.running_cost(self.loading(forest, n), periods) for n in names)

    def left_after(self, forest: Forest) -> dict[Unit, np.ndarray]:
        """The stocks that this period draws on."""
        left: dict[Unit, np.ndarray] = {}
        for name in forest.trees if self.stocks else ():
            loading = self.loading(forest, name)
            if any(unit.limited for _, unit, _ in loading.units):
                left.update(self.limits.left_after(loading, self.period, self.stocks))
        return left

    def holds(self, forest: Forest, trees: Iterable[int]) -> bool:
        return all(self.excess(forest, name) <= 0 for name in trees)

    def excess(self, forest: Forest, name: int) -> float:
        """Of a tree, over all the periods for which it has to hold."""
        tree = forest.trees[name]
        if (excess := self._known.get(key := (tree, forest.stays))) is None:
            loading, window = self.loading(forest, name), self.window(tree)
            excess, wake = self.limits.excess(loading, window, self.stocks)
            self._known[key] = excess
            self.wake = min(self.wake, wake if excess > 0 else math.inf)
            self.limits.work += 300
        return excess

    def excess_now(self, forest: Forest, name: int) -> float:
        tree = forest.trees[name]
        if tree in self.excused:
            return 0.0
        if (excess := self._known.get(key := (tree, forest.stays, "now"))) is None:
            now = self.window(tree) if self.network.static else range(self.period, self.period + 1)
            excess, _ = self.limits.excess(
                self.loading(forest, name), now, self.stocks, lenient=True
            )
            self._known[key] = excess
        return excess

    def window(self, tree: Tree) -> range:
        """The periods for which a tree has to hold, as nothing may relieve it before their end."""
        end = max((t for t, zones in self.promised.items() if zones & tree.zones), default=0)
        return range(self.period, max(self._relief(tree), end))

    def _relief(self, tree: Tree) -> int:
        network, on_grid = self.network, tree.bus in self.network.substations
        if self.style.foresight == "none":
            return self.period + 1
        hasty = self.style.foresight == "first"
        if hasty and tree.zones & network.droppable and not network.static:
            return self.period + 1
        lasts = not tree.switches & ~network.normal if on_grid else not network.case.free_masters
        if lasts or network.static or self.style.foresight == "end":
            return network.periods
        away = self.away if hasty else reversed(self.away)
        return next((period for period, zones in away if zones & tree.zones), self.period + 1)

    def loading(self, forest: Forest, name: int) -> Loading:
        network, tree = self.network, forest.trees[name]
        units = [
            (bus, unit, 0)
            for zone in members(tree.zones & network.with_units)
            for bus, unit in network.units_in[zone]
        ]
        for vehicle, stays in zip(network.mobile.vehicles, forest.stays, strict=True):
            if stays and stays[-1].spare_from is None:
                stay = stays[-1]
                if tree.zones >> network.zone[stay.bus] & 1:
                    units.append((stay.bus, vehicle.unit, stay.first))
        cold = [(end, zones & tree.zones) for end, zones in self.cold.items() if zones & tree.zones]
        guests = tree.zones & ~self.own_zones.get(name, 0) & ~self.doubted
        if network.static or self.style.foresight in ("end", "none"):
            guests = 0
        last = self.window(tree).stop if guests else 0
        gone = [(t, zones & guests) for t, zones in self.away if t < last and zones & guests]
        return Loading(tree, tuple(units), tuple(cold), tuple(gone))
