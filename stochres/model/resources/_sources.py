"""Substations and generators [11-16]."""

import pyomo.environ as pyo

from stochres.model._linear import POLYGON
from stochres.model._point import Point, Rows


def define_sources(point: Point) -> None:
    """P and Q within their own limits and inside the rating's polygon; nothing at a dark bus."""
    block, sources = point.block, point.grid.sources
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
        point.p[source.bus].append(p)
        point.q[source.bus].append(q)
