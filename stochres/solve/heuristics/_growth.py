"""Serve dark zones, the dearest per kW first, while their trees hold."""

import heapq
import math
from collections import Counter
from collections.abc import Container, Sequence

from stochres.solve.heuristics._forest import NONE, Forest, Link
from stochres.solve.heuristics._moment import Moment
from stochres.solve.heuristics._sending import could_hold_later, with_units

_PATIENCE = 30  # zones that a tree may refuse before it counts as full
_LAST_RESORT = 100.0  # on the way from a new master, where islands are pooled


def grow(
    moment: Moment,
    forest: Forest,
    floor: float = 0.0,
    *,
    send: bool = False,
    only: Container[int] | None = None,
) -> Forest:
    """Serve the zones whose price is at least `floor`, and those on the way to them.

    `send` allows mobile units to be sent for. `only` names the trees that may grow.
    """
    return _Growth(moment, forest, floor, send, only).run()


class _Growth:
    def __init__(
        self, moment: Moment, forest: Forest, floor: float, send: bool, only: Container[int] | None
    ) -> None:
        self.moment, self.network, self.forest = moment, moment.network, forest
        self.floor, self.send, self.only = floor, send, only
        self.refused: set[tuple[int, int, int]] = set()  # tree, switch or NONE, zone
        self.refusals = Counter[int]()
        self.routes: dict[int, Link] = {}
        self.tree_of: dict[int, int] = {}

    def run(self) -> Forest:
        if not self.floor:
            self._take_sections()
        while targets := self._find_routes():
            before = self.forest
            self._serve(targets)
            entries = [link for link in self.routes.values() if link.parent not in self.routes]
            if self.forest is before:
                # Its empty zones may have kept another tree from a way through.
                used = {self.tree_of[zone] for zone in targets}
                self.refused.update(key for link in entries if (key := self._key(link))[0] in used)
            for zone in self.network.helpers:
                if zone in self.forest.links and zone not in before.links:
                    name = self.forest.tree_of[zone]
                    self.refused = {key for key in self.refused if key[0] != name}
        return self.forest

    def _take_sections(self) -> None:
        """Most often one switch can bring back all that hangs together behind it."""
        moment = self.moment
        inner = moment.closed if moment.counts_operations else moment.closed | self.network.normal
        for _, entry in sorted(self._entries()):
            if entry.zone in self.forest.links:
                continue
            is_master = entry.bus != NONE and entry.bus not in self.network.substations
            tree = self.forest.tree_for(entry)
            if (is_master and not moment.counts_operations) or self.refusals[tree] > _PATIENCE / 3:
                continue
            links = self.forest.section(entry, inner & ~moment.access.blocked, moment.barred)
            if any(moment.worth[link.zone] > 0 for link in links):
                self.refusals[tree] += not self._try(links, send=self.send)
        self.refusals.clear()

    def _entries(self) -> list[tuple[float, Link]]:
        """The ways into the dark, each with a measure of how unwilling we are to take it."""
        moment, network, forest = self.moment, self.network, self.forest
        found, links, stress = [], forest.links, {}
        for zone in network.zones:
            if zone in links or moment.barred >> zone & 1 or zone in network.substation_zones:
                continue
            for switch, other in network.around[zone]:
                if other in links and not moment.access.blocked >> switch & 1:
                    link = Link(zone, switch, other)
                    if self._is_open_to(name := forest.tree_for(link)):
                        if name not in stress:
                            known = name in forest.trees
                            stress[name] = 1 + min(moment.excess(forest, name), 0) if known else 0
                        tie = not network.normal >> switch & 1
                        found.append((tie + max(stress[name], 0) * (1 + 2 * tie), link))
        sources = [(bus, unit) for bus, unit in network.units if unit.v is not None]
        for vehicle, own in zip(network.mobile.vehicles, forest.stays, strict=True):
            if own and own[-1].spare_from is None and own[-1].first <= moment.period:
                sources += [(own[-1].bus, vehicle.unit)] * (vehicle.unit.v is not None)
        for bus in network.mobile.sites if self.send else ():
            options = network.mobile.options(forest.stays, bus, moment.period)
            units = (network.mobile.vehicles[number].unit for number, _ in options)
            sources += [(bus, unit) for unit in units if unit.v is not None][:1]
        masters = []
        for bus, unit in sources:
            zone = network.zone[bus]
            if zone in links or moment.barred >> zone & 1 or not self._is_open_to(bus):
                continue
            if unit.is_substation:
                found.append((-1.0, Link(zone, bus=bus)))
            elif moment.can_change_masters and zone not in network.substation_zones:
                masters.append((5.0 + 2 * unit.limited + 1 / (1 + unit.p), Link(zone, bus=bus)))
        if moment.style.pooled:
            fresh = (
                each for each in masters if (each[1].bus, NONE, each[1].zone) not in self.refused
            )
            masters = [(cost + _LAST_RESORT, link) for cost, link in sorted(fresh)[:1]]
        return found + masters

    def _is_open_to(self, tree: int) -> bool:
        if tree in self.moment.reserved or self.refusals[tree] >= _PATIENCE:
            return False
        return self.only is None or tree in self.only

    def _key(self, link: Link) -> tuple[int, int, int]:
        return self.tree_of[link.zone], link.switch, link.zone

    def _find_routes(self) -> list[int]:
        """Find the lightest way to each dark zone. Returns the zones to try, in order."""
        moment, network, noise = self.moment, self.network, self.moment.style.noise
        size, value, draw = network.size, network.mean_value, moment.random.random
        usual = sum(size) / len(size) or 1.0
        waiting = [
            (cost * (1 + 3 * noise * draw()), link, self.forest.tree_for(link), 0.0, 0.0)
            for cost, link in self._entries()
        ]
        heapq.heapify(waiting)
        self.routes, self.tree_of, ranked = {}, {}, []
        served, handy = self.forest.links, moment.closed | network.normal
        while waiting:
            cost, link, tree, load, gain = heapq.heappop(waiting)
            if (zone := link.zone) in self.routes or (tree, link.switch, zone) in self.refused:
                continue
            self.routes[zone], self.tree_of[zone] = link, tree
            load, gain = load + size[zone], gain + value[zone]
            price = value[zone] / size[zone] if size[zone] else math.inf
            wanted = moment.worth[zone] > 0 and price >= self.floor
            if wanted or (zone in network.helpers and link.switch != NONE and not self.floor):
                price = min(price, gain / load) if load else math.inf
                price *= (1 + noise * (draw() - 0.5)) * (1.5 if zone in network.helpers else 1)
                ranked.append((-float(f"{price:.3g}"), cost, zone))
            cost += size[zone] / usual * (1 + 2 * noise * (draw() - 0.5))
            for switch, other in network.around[zone]:
                if other in self.routes or other in served or other in network.substation_zones:
                    continue
                if not (moment.barred >> other | moment.access.blocked >> switch) & 1:
                    step = 0.01 if handy >> switch & 1 else 2.0
                    heapq.heappush(
                        waiting, (cost + step, Link(other, switch, zone), tree, load, gain)
                    )
        moment.limits.work += 60 * len(self.routes) + 4 * len(size)
        return [zone for *_, zone in sorted(ranked)]

    def _serve(self, targets: Sequence[int]) -> None:
        """In batches that double while they hold, so that a long feeder takes few sweeps."""
        done, batch, cut_off = 0, 1, set[int]()
        while done < len(targets):
            links: dict[int, Link] = {}
            for zone in targets[done : done + batch]:
                links |= self._way_to(zone, links, cut_off)
            if not links or self._try(list(links.values()), send=self.send and batch == 1):
                done, batch = done + batch, batch * 2 if links else batch
            elif batch > 1:
                batch = max(batch // 4, 1)
            else:
                zone, done = targets[done], done + 1
                cut_off.add(zone)
                self.refusals[self.tree_of[zone]] += 1
                if not self._try_with_helper(zone, links):
                    self.refused.add(self._key(self.routes[zone]))
                    self._reserve(list(links.values()))

    def _way_to(self, zone: int, taken: Container[int], cut_off: set[int]) -> dict[int, Link]:
        """The links still missing, from the top down; none if the way is barred."""
        way: list[Link] = []
        if not self._is_open_to(self.tree_of[zone]):
            return {}
        while zone != NONE and zone not in self.forest.links and zone not in taken:
            if zone in cut_off:
                cut_off.update(link.zone for link in way)
                return {}
            way.append(self.routes[zone])
            zone = way[-1].parent
        return {link.zone: link for link in reversed(way)}

    def _try_with_helper(self, refused: int, way: dict[int, Link]) -> bool:
        """A zone that is too much alone may hold together with a unit in the dark near it."""
        tree = self.tree_of[refused]
        helpers = [z for z in self.routes if z in self.network.helpers and self.tree_of[z] == tree]
        for helper in [zone for zone in helpers if zone not in self.forest.links][:3]:
            more = self._way_to(helper, way, set())
            usable = self.send or helper in self.network.units_in
            if more and usable and self._try([*way.values(), *more.values()], send=self.send):
                return True
        return False

    def _reserve(self, links: list[Link]) -> None:
        moment = self.moment
        if self.floor and moment.style.patient and (self.send or not self.network.mobile.vehicles):
            trial = self.forest.copy()
            for name in trial.attach(links):
                if could_hold_later(moment, trial, name):
                    moment.waiting.add(name)

    def _try(self, links: list[Link], *, send: bool) -> bool:
        moment, trial = self.moment, self.forest.copy()
        if any(link.zone in trial.links for link in links):
            return False
        grown = trial.attach(links)
        if stuck := moment.access.stuck:
            for link in links:
                grown |= trial.attach(trial.section(link, stuck)[1:])
            if trial.served & ~self.forest.served & moment.barred:
                return False
            if stuck & trial.touched & ~self.forest.touched & ~trial.live:
                return False
        moment.limits.work += 100 + 40 * len(links) + len(trial.links) // 4
        if moment.counts_operations and moment.gain(trial, self.forest) < 0:
            return False
        for name in sorted(grown):
            if moment.excess(trial, name) > 0 and not (send and with_units(moment, trial, name)):
                return False
        self.forest = trial
        return True
