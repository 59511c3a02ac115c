"""From a problem, and what its components tell, to the tables of the search."""

from collections import defaultdict
from collections.abc import Sequence, Sized
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from stochres.base.kernels import Table, table, table_of
from stochres.case.event import aftermath
from stochres.model.problem import Problem
from stochres.model.schedule import Schedule
from stochres.model.tables import Tables
from stochres.network.build import Feeders
from stochres.network.tables import NONE
from stochres.resources.convert import restore_nothing
from stochres.resources.loads import dr_shares
from stochres.search import tables as types
from stochres.search.points import Lessons, Points
from stochres.search.routes import NormalSupply
from stochres.search.tables import DARK, Instance, Rules
from stochres.search.units import Units

_TIE_BREAK = 1e-4  # of the cheapest dark stage: the least price of an operation
_FUEL_GUIDE, _JOB_GUIDE = 0.02, 0.03  # shares of what they might serve
_WITH_LOSSES = 1.08
_FADING = 0.8  # of a dear zone's pull, from one zone to the next


class Encoding:
    """What the instances of one problem share, whatever the gate has taught."""

    def __init__(self, problem: Problem) -> None:
        self.problem, grid = problem, problem.grid
        self.tables = Tables(problem.case, grid)
        for component in problem.components:
            component.tabulate(self.tables)
        self.feeders, self.stages = Feeders(problem), 1 if problem.static else problem.periods
        self.units = Units(problem, self.tables, self.feeders.nodes)
        self.feeds = self.feeders.network.feeds
        self.start = restore_nothing(problem)
        self._keys = np.random.default_rng(1)
        self._outages: list[tuple[int, int, int]] = []
        self._zone_outages, self._switch_outages = self._find_outages()
        self.switches = self._switch_table()
        self.zones, self.sides = self._zone_tables()

    def instance(self, lessons: Lessons, points: Points) -> Instance:
        problem, grid, tables = self.problem, self.problem.grid, self.tables
        dark = problem.dark_cost.T.reshape(len(grid.kept), self.stages, -1).sum(axis=2)
        dark *= grid.reachable[:, None]
        tie_break = _TIE_BREAK * dark[dark > 0].min(initial=1e3)
        zones, demand = self.zones.copy(), self._demand(lessons, points)
        outages = np.array([*self._outages, (-1, 0, self.stages)], types.OUTAGE)
        self._price_breaks(zones, tie_break)
        if lessons.start_holds:
            zones["trusted"] = self._start_keys(lessons.full)
        sides = self.sides.copy()
        if lessons.masters is not None:
            leads = np.isin(range(len(zones)), list(lessons.masters))
            for way in ("into", "out"):
                sides[way][np.isin(sides[way], np.flatnonzero(leads[self.feeds["zone"]]))] = NONE
            is_free = ~zones["is_substation"] & ~grid.kept & ~leads
            zones["stop_reference"][is_free] = zones["first_reference"][is_free]
        for zone in lessons.dark:  # the table's last outage never ends
            zones[["first_outage", "stop_outage"]][zone] = len(self._outages), len(outages)
        rules = Rules(
            per_operation=float(max(tables.per_operation, tie_break)),
            per_action=float(tie_break),
            per_energy=_FUEL_GUIDE * problem.ordinary_price * problem.kwh,
            max_operations=10**9 if tables.max_operations is None else tables.max_operations,
            cold_stages=tables.cold_load.periods if tables.cold_load else 0,
            fixed_masters=not problem.case.free_masters and bool(grid.masters),
            envelopes=points.envelopes,
            in_parts=lessons.in_parts,
            all_operable=int(self.switches["operable"].max(initial=0)),
        )
        level = demand["p"].sum(axis=1) / (self.feeders.nodes.load.real.sum() or 1)
        # No plan that leaves a zone in service dark may be the best.
        self.forbidden = (
            2 * (dark[~grid.kept].sum() + rules.per_operation * self.switches.size) + 1e3
        )
        self.forbidden += 2 * (self.units.most_cost + zones["per_break"].sum() * self.stages)
        self.forbidden += 2 * zones["per_return"].sum()
        return Instance(
            self.feeders.joined_at(lessons.full),
            rules,
            zones,
            sides,
            self.switches,
            outages,
            self._stage_table(points),
            table(types.POINT, len(level), switched=level.clip(0, 1)),
            demand,
            # In one order of memory, as another would be compiled anew.
            np.ascontiguousarray(np.where(grid.kept[:, None], self.forbidden, dark)),
            np.flatnonzero(grid.reachable & ~grid.kept),
            *self.units.tables(lessons),
            *self._job_tables,
        )

    def _price_breaks(self, zones: Table, tie_break: float) -> None:
        """Among plans that cost the same: few breaks, and still the way back to normal."""
        case, kw = (
            self.problem.case,
            self.problem.zone_load.sum(axis=1) * self.problem.grid.base_kva,
        )
        slight = tie_break * kw / (kw[kw > 0].mean() if kw.any() else 1)
        zones["per_break"] = np.maximum(self.tables.per_break_kw * kw, slight)
        if case.repairable or case.state:
            zones["per_return"] = (3 * slight + 3 * tie_break) * (zones["home_path"] != 0)

    def _paths(self, cells: Table) -> np.ndarray:
        if not (is_lit := cells["feed"] != DARK).any():
            return np.zeros(len(cells), np.int64)
        own = self.feeds[cells["feed"]]
        # The last place stands for what is above a reference.
        keys = np.append(own["key"] * is_lit, 0)
        above = np.append(np.where(is_lit & (own["parent"] != NONE), own["parent"], -1), -1)
        while (above >= 0).any():  # each round doubles the steps that a key covers
            keys, above = keys ^ keys[above], above[above]
        return keys[:-1]

    def forest(self, served: np.ndarray, closed: np.ndarray, leads: np.ndarray) -> Table:
        """By zone: the feed and the head of one topology, as far as its references reach."""
        cells = table(types.CELL, len(served), feed=DARK)
        feed_of, head_of = cells["feed"], cells["head"]
        grid, waiting = self.problem.grid, list[int]()
        for number, (line, bus) in enumerate(self.feeders.ways):
            if (
                line is None
                and served[zone := grid.zone[bus]]
                and (leads[bus] or bus in grid.substations)
            ):
                feed_of[zone], head_of[zone] = number, zone
                waiting.append(zone)
        for zone in waiting:
            for switch, far, _, out in self._sides_of[zone]:
                if out >= 0 and closed[switch] and served[far] and feed_of[far] == DARK:
                    feed_of[far] = out
                    head_of[far] = far if self.feeds["begins_tree"][out] else head_of[zone]
                    waiting.append(far)
        return cells

    def forest_of(self, schedule: Schedule) -> Table:
        closed = np.append(schedule.live[0], False)[self.problem.grid.positions.line]
        return self.forest(schedule.served[0], closed, schedule.master[0])

    def full_substations(self, instance: Instance, cells: Table) -> frozenset[int]:
        """Those whose feeders, each a tree of its own, may together pass its rating."""
        grid, case, found = self.problem.grid, self.problem.case, set()
        zone_of, stages = self.feeders.nodes.zone, instance.stages
        if not len(self.feeds):  # no source is left
            return frozenset()
        supplier = self.feeds["parent"][np.take_along_axis(cells["feed"], cells["head"], axis=0)]
        supplier = np.where(supplier == NONE, cells["head"], supplier)
        for unit in case.substations:
            zone = int(grid.zone[grid.index[unit.bus]])
            is_its = ((supplier == zone) & (cells["feed"] != DARK))[zone_of]
            for t, (first, stop) in enumerate(stages[["first_point", "stop_point"]].tolist()):
                own, cold = instance.demand[first:stop, is_its[:, t]], cells["cold"][zone_of, t]
                p, q = (own[k].sum(1) + own[f"cold_{k}"] @ cold[is_its[:, t]] for k in "pq")
                if _WITH_LOSSES * np.hypot(p, q).max() * grid.base_kva > unit.kva:
                    found.add(zone)
        return frozenset(
            found & set(instance.network.feeds["parent"][instance.network.feeds["begins_tree"]])
        )

    def _start_keys(self, full: frozenset[int]) -> np.ndarray:
        cells, keys = self.forest_of(self.start), np.zeros(len(self.zones), np.int64)
        lit, above = cells[cells["feed"] != DARK], self.feeds["parent"][cells["feed"]]
        heads = np.where(np.isin(above[lit["head"]], list(full)), above[lit["head"]], lit["head"])
        np.bitwise_xor.at(keys, heads, self.feeds["key"][lit["feed"]])
        keys[self.problem.grid.zone[self.start.master[0]]] = 0  # an island's fuel must be booked
        return keys

    def _find_outages(self) -> tuple[dict[int, list[Any]], dict[int, list[Any]]]:
        grid, jobs = self.problem.grid, self.tables.jobs
        by_zone, by_switch = defaultdict(list), defaultdict(list)
        for span in aftermath(self.problem.case).isolations:
            job = jobs.number.get(span.fault, -1) if jobs else -1
            first = 0 if self.problem.static else span.periods.start
            for zone in {int(grid.zone[grid.index[bus]]) for bus in span.dark}:
                by_zone[zone].append((job, first, span.periods.stop))
            for name in sorted(span.opened & grid.positions.index.keys()):
                by_switch[grid.positions.index[name]].append((job, first, span.periods.stop))
        return by_zone, by_switch

    def _outage_range(self, own: list[tuple[int, int, int]]) -> dict[str, int]:
        self._outages += own
        return {"first_outage": len(self._outages) - len(own), "stop_outage": len(self._outages)}

    def _switch_table(self) -> Table:
        case, grid, tables = self.problem.case, self.problem.grid, self.tables
        positions, spans = grid.positions, aftermath(case).isolations
        opened = {name for span in spans if not span.periods.start for name in span.opened}
        exempt = {name: span.periods.start for span in spans for name in span.optional}
        ways = {way: number for number, way in enumerate(self.feeders.ways)}
        rows = []
        for number, name in enumerate(positions.names):
            line, branch = int(positions.line[number]), case.branch_by_name[name]
            stays = name in tables.keep_closed and line >= 0 and self.start.live[0, line]
            rows.append(
                {
                    "start": positions.zones[number, 0],
                    "end": positions.zones[number, 1],
                    "forward": ways.get((line, grid.index[branch.end]), NONE),
                    "backward": ways.get((line, grid.index[branch.start]), NONE),
                    "operable": case.periods if stays else tables.held.get(name, 0),
                    "exempt": exempt.get(name, -1),
                    "closed": positions.closed[number] and (name in exempt or name not in opened),
                    "normal": branch.closed,
                    **self._outage_range(self._switch_outages[number]),
                }
            )
        return table_of(types.SWITCH, rows)

    @cached_property
    def _sides_of(self) -> list[list[tuple[int, int, int, int]]]:
        sides: list[list[tuple[int, int, int, int]]] = [[] for _ in self.problem.grid.kept]
        columns = (self.switches[name].tolist() for name in ("start", "end", "forward", "backward"))
        for number, (start, end, forward, backward) in enumerate(zip(*columns, strict=True)):
            sides[start].append((number, end, backward, forward))
            if end != start:
                sides[end].append((number, start, forward, backward))
        return sides

    def _zone_tables(self) -> tuple[Table, Table]:
        grid, count = self.problem.grid, len(self.problem.grid.kept)
        zones = table_of(
            types.ZONE, [self._outage_range(self._zone_outages[z]) for z in range(count)]
        )
        bounds = np.cumsum([0, *map(len, self._sides_of)])
        zones["first_side"], zones["stop_side"] = bounds[:-1], bounds[1:]
        references = self.feeds["zone"][self.feeds["switch"] == NONE]
        bounds = np.searchsorted(references, np.arange(count + 1))
        zones["first_reference"], zones["stop_reference"] = bounds[:-1], bounds[1:]
        zones["warm_from"] = -1
        for bus, period in self.tables.cold_load.warm_from.items() if self.tables.cold_load else ():
            zone = grid.zone[grid.index[bus]]
            zones["warm_from"][zone] = max(zones["warm_from"][zone], period)
        zones["key"], zones["priority"] = self._keys.integers(2**62, size=count), self._priorities()
        zones["droppable"] = grid.droppable
        normal = self.forest(
            grid.reachable, self.switches["normal"], np.zeros(len(grid.names), bool)
        )
        zones["start_path"] = self._paths(self.forest_of(self.start))
        zones["home_path"] = self._paths(normal)
        zones["is_substation"][list(grid.substation_zones)] = True
        return zones, np.array(list(chain(*self._sides_of)), types.SIDE)

    def _priorities(self) -> np.ndarray:
        """A dear zone draws the growth towards it. Zones in service come before all."""
        problem, grid = self.problem, self.problem.grid
        load = problem.kwh * (problem.mean_factors @ problem.zone_load.T).sum(axis=0)
        price = problem.shed_cost.sum(axis=0) / np.maximum(load, 1e-12) * ~grid.kept
        pull = np.log(np.maximum(price / price[price > 0].min(initial=np.inf), 1))
        ends = grid.positions.zones[~grid.kept[grid.positions.zones].any(axis=1)]
        for _ in range(20):
            np.maximum.at(pull, ends, _FADING * pull[ends[:, ::-1]])
        return np.asarray(pull / max(pull.max(), 1) + 4.0 * grid.kept)

    def _demand(self, lessons: Lessons, points: Points) -> Table:
        problem, case, nodes = self.problem, self.problem.case, self.feeders.nodes
        profile, cold = problem.grid.profile[nodes.bus], self.tables.cold_load
        priced = [bool(bus.emergency_per_kwh or case.emergency_per_kwh) for bus in case.buses]
        load = nodes.load * np.where(np.array(priced)[nodes.bus], lessons.priced, 1.0)
        shares, factors = dr_shares(case, problem.settings)[nodes.bus], points.factors[:, profile]
        drawn = load * (factors + shares * points.shifts[:, profile])
        extra = nodes.load * factors * (cold.extra if cold else 0.0)
        columns = drawn.real, drawn.imag, points.factors @ nodes.sun.T, extra.real, extra.imag
        return table(
            types.DEMAND, drawn.shape, **dict(zip(types.DEMAND.names or (), columns, strict=True))
        )

    def _stage_table(self, points: Points) -> Table:
        problem, jobs = self.problem, self.tables.jobs
        mean = (problem.mean_factors @ problem.zone_load.sum(axis=0)).reshape(self.stages, -1)
        worst = np.maximum.reduceat(
            points.factors @ problem.zone_load.sum(axis=0), points.first[:-1]
        )
        return table(
            types.STAGE,
            self.stages,
            first_point=points.first[:-1],
            stop_point=points.first[1:],
            key=np.random.default_rng(2).integers(2**62, size=self.stages),
            periods=problem.periods // self.stages,
            worked=jobs.period_starts[: self.stages] if jobs else 0.0,
            margin=points.margins.reshape(self.stages, -1).max(axis=1),
            usual=mean.mean(axis=1) / np.maximum(worst, 1e-12),
        )

    @cached_property
    def normal_supply(self) -> NormalSupply:
        return NormalSupply(
            self.problem, self.tables.jobs, self._zone_outages, self._switch_outages
        )

    @cached_property
    def _job_tables(self) -> tuple[Table, ...]:
        if (jobs := self.tables.jobs) is None:
            none, kinds = np.zeros(0, np.int64), (types.JOB, types.CREW, types.REST)
            job, crew, rest = (table(kind, 0) for kind in kinds)
            return job, none, none, crew, rest, np.zeros((0, 0), bool), np.zeros((0, 0))
        zones: list[set[int]] = [set() for _ in jobs.names]
        for zone, own in self._zone_outages.items():
            for job in (job for job, _, _ in own if job >= 0):
                zones[job].add(zone)
        dark = [set(own) for own in zones]
        for switch, own in self._switch_outages.items():
            ends = set(self.problem.grid.positions.zones[switch].tolist())
            for job in (job for job, _, _ in own if job >= 0 and dark[job].isdisjoint(ends)):
                zones[job] |= ends
        job_table = table(
            types.JOB,
            len(zones),
            hours=jobs.hours,
            weight=_JOB_GUIDE * self.normal_supply.worth(),
            **_ranges("zone", zones),
            **_ranges("wait", jobs.waits),
        )
        fixed, rests = list(map(len, jobs.fixed)), _ranges("rest", jobs.rests)
        return (
            job_table,
            np.array([zone for own in zones for zone in sorted(own)], np.int64),
            np.array(list(chain(*jobs.waits)), np.int64),
            table(types.CREW, len(jobs.crews), fixed=fixed, free=jobs.free, **rests),
            np.array(list(chain(*jobs.rests)), types.REST),
            np.array(jobs.able, bool),
            np.array([*jobs.drive, *jobs.first_drive], float),
        )


def _ranges(name: str, lists: Sequence[Sized]) -> dict[str, np.ndarray]:
    """Where each list stands once they are joined."""
    bounds = np.cumsum([0, *map(len, lists)])
    return {f"first_{name}": bounds[:-1], f"stop_{name}": bounds[1:]}
