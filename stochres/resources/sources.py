"""Substations and generators [11-16]."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import pyomo.environ as pyo

from stochres.case.types import Case, Generator, Substation, by_name
from stochres.model.grid import Grid
from stochres.model.linear import POLYGON
from stochres.model.point import Injection, Point, Rating
from stochres.model.rows import Rows
from stochres.model.tables import Tables
from stochres.plan.running import generator_label
from stochres.resources.resource import Resource


@dataclass(frozen=True)
class Source:
    """A substation or a generator, in per unit."""

    label: str
    bus: int
    rating: float
    p_min: float
    p_max: float
    q_max: float
    boxed: bool  # a stated power factor keeps P and Q inside the rating
    v_set: float
    is_substation: bool
    can_be_master: bool  # of a bus's black-start generators, the first stands for them all
    name: str | None = None  # a generator's
    black_start: bool = False


def sources_of(case: Case, grid: Grid) -> tuple[Source, ...]:
    """Substations first. Those that no plan can reach are left out."""
    both = [_substation(u, grid) for u in case.substations]
    unled = set(grid.masters)
    for name, unit in by_name(case.generators).items():
        source = _generator(name, unit, grid)
        if source.black_start and source.bus in unled:
            unled.remove(source.bus)
            source = replace(source, can_be_master=True)
        both.append(source)
    return tuple(source for source in both if grid.reachable[grid.zone[source.bus]])


def _substation(unit: Substation, grid: Grid) -> Source:
    rating = unit.kva / grid.base_kva * grid.derating
    return Source(
        label=f"substation {unit.bus}",
        bus=grid.index[unit.bus],
        rating=rating,
        p_min=-rating if unit.export else 0.0,
        p_max=rating,
        q_max=rating,
        boxed=False,
        v_set=unit.v,
        is_substation=True,
        can_be_master=False,
    )


def _generator(name: str, unit: Generator, grid: Grid) -> Source:
    def within(share: float, limit: float | None) -> float:
        kva = min(unit.kva * share, math.inf if limit is None else limit)
        return kva / grid.base_kva * grid.derating

    return Source(
        label=generator_label(name),
        bus=grid.index[unit.bus],
        rating=within(1, None),
        p_min=0.0,
        p_max=within(unit.power_factor or 1, unit.max_kw),
        q_max=within(math.sqrt(1 - (unit.power_factor or 0) ** 2), unit.max_kvar),
        boxed=unit.power_factor is not None,
        v_set=unit.v,
        is_substation=False,
        can_be_master=False,
        name=name,
        black_start=unit.black_start and grid.index[unit.bus] in grid.masters,
    )


class Sources(Resource):
    def black_starts(self, case: Case) -> Mapping[str, float]:
        """Those that burn fuel can lead only while they run, which `Fuel` knows."""
        return {u.bus: u.v for u in reversed(case.generators) if u.black_start and not u.burns_fuel}

    def supply(self, case: Case) -> Iterable[tuple[str, float]]:
        return ((unit.bus, unit.kva) for unit in case.generators)

    def tabulate(self, tables: Tables) -> None:
        for station in tables.case.substations:
            tables.unit(station.bus, station.kva, station.kva, kva=station.kva, black_start=True)
        base = tables.grid.base_kva
        for name, unit in by_name(tables.case.generators).items():
            own = _generator(name, unit, tables.grid)
            kw, kvar = base * own.p_max, base * own.q_max
            kva = None if own.boxed else unit.kva
            tables.unit(unit.bus, kw, kvar, kva=kva, black_start=unit.black_start, label=own.label)

    def define(self, point: Point) -> None:
        """P and Q within their limits and inside the rating's polygon; nothing at a dark bus."""
        block, sources = point.block, sources_of(point.problem.case, point.grid)
        block.source_p = pyo.Var(range(len(sources)))
        block.source_q = pyo.Var(range(len(sources)))
        rows = Rows(block, "source_rating")
        for index, source in enumerate(sources):
            p, q, served = block.source_p[index], block.source_q[index], point.served(source.bus)
            rows.between(source.p_min * served if source.p_min else 0, p, source.p_max * served)
            rows.between(-source.q_max * served, q, source.q_max * served)
            if not source.boxed:
                for p_sign in (1, -1) if source.p_min else (1,):
                    for cos, sin in POLYGON:
                        rows.add(p_sign * cos * p + sin * q <= source.rating * served)
                        rows.add(p_sign * cos * p - sin * q <= source.rating * served)
            rating = Rating(source.p_min, source.p_max, -source.q_max, source.q_max, source.rating)
            kind = "substation" if source.is_substation else "generator"
            leads = source.is_substation or source.black_start
            point.inject(Injection(kind, source.bus, p, q, rating, leads, label=source.name))
