"""Where each bus is drawn: at the case's coordinates, or in a single-line diagram."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, laplacian
from scipy.sparse.linalg import spsolve

from stochres.report.page.schema import NetworkDetails
from stochres.report.page.tree import Link, Tree


@dataclass(frozen=True)
class Layout:
    points: list[tuple[float, float]]  # from the top left corner; y counts downwards
    parent: dict[int, int]
    to_scale: bool
    note: str


def layout(details: NetworkDetails, links: list[Link], substations: list[int]) -> Layout:
    """`links` and `substations` name buses by their place in `details`."""
    count = len(details.buses)
    closed, ties = (
        [link for link, b in zip(links, details.branches, strict=True) if b.normally_closed == kind]
        for kind in (True, False)
    )
    tree = Tree(count, closed, ties, substations)
    given = np.array([(bus.x, bus.y) for bus in details.buses], float) * (1, -1)
    known = ~np.isnan(given).any(axis=1)
    to_scale = bool(2 * known.sum() >= count and np.ptp(given[known], axis=0).any())
    if to_scale:
        if details.coordinates == "degrees":  # meridians draw together towards the poles
            given[:, 0] *= max(np.cos(np.radians(given[known, 1].mean())), 0.01)
        points, note = _filled_in(given, known, tree), "At the case's coordinates."
        points /= np.ptp(points, axis=0).max()
        if not known.all():
            note += f" Buses with none ({count - known.sum():,}) are drawn near their neighbours."
    else:
        points, note = np.array(tree.positions(), float), "Single-line diagram, not to scale."
        if known.any():
            note += f" Too few buses ({known.sum():,} of {count:,}) have coordinates of their own."
    from_corner = (points - points.min(axis=0)).round(7).tolist()
    return Layout([(x, y) for x, y in from_corner], tree.parent, to_scale, note)


def _filled_in(given: np.ndarray, known: np.ndarray, tree: Tree) -> np.ndarray:
    """Pin the diagram to the known points, and let the rest of it follow as if elastic."""
    if known.all():
        return given
    count, pinned = len(given), known.copy()
    child, parent = np.array(list(tree.parent.items()), int).reshape(-1, 2).T
    lengths = np.hypot(*(given[child] - given[parent]).T)
    lengths = lengths[lengths > 0]
    step = np.median(lengths) if len(lengths) else np.ptp(given[known], axis=0).max() / count**0.5
    drawn = np.array(tree.positions(), float) * step / 2
    shift = given - drawn
    graph = coo_array((np.ones(len(child)), (child, parent)), shape=(count, count))
    _, part = connected_components(graph, directed=False)
    adrift = ~np.isin(part, part[known])
    if adrift.any():  # nothing holds these, so they go beside the rest
        corner = np.array([given[known, 0].max() + step, given[known, 1].min()])
        shift[adrift] = corner - drawn[adrift].min(axis=0)
        pinned |= adrift
    if not pinned.all():
        springs = laplacian(graph + graph.T).tocsr()[~pinned]
        shift[~pinned] = spsolve(springs[:, ~pinned], -springs[:, pinned] @ shift[pinned])
    return drawn + shift
