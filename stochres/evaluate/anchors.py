"""A few of a period's points, between which all the others lie."""

import numpy as np
from scipy.spatial import ConvexHull, Delaunay, QhullError

_INNER = 3  # anchors besides the outermost, so that a mixture costs little more than the least
_MOST_AXES = 3
_FLAT = 1e-9


def anchors_of(factors: np.ndarray, load: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows of `factors`, and the weights [row, anchor] that mix them into each row."""
    centred, count = factors - factors.mean(axis=0), len(factors)
    _, sizes, axes = np.linalg.svd(centred, full_matrices=False)
    places = centred @ axes[sizes > _FLAT].T
    ranks = np.linspace(0, count - 1, _INNER + 2).astype(int)
    if not places.shape[1]:
        return np.zeros(1, int), np.ones((count, 1))
    if places.shape[1] == 1:
        rows = np.argsort(places[:, 0], kind="stable")[ranks]
        knots, first = np.unique(places[rows, 0], return_index=True)
        weights = [np.interp(places[:, 0], knots, own) for own in np.eye(len(knots))]
        return rows[first], np.transpose(weights)
    if places.shape[1] <= _MOST_AXES:
        try:
            rows = np.union1d(ConvexHull(places).vertices, np.argsort(load, kind="stable")[ranks])
            return rows, _barycentric(Delaunay(places[rows]), places, rows)
        except QhullError:
            pass  # they are nearly in one plane
    return np.arange(count), np.eye(count)


def _barycentric(mesh: Delaunay, places: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """A row that rounding puts outside the mesh gets no weights."""
    cell, weights = mesh.find_simplex(places), np.zeros((len(places), len(rows)))
    maps = mesh.transform[cell]
    own = np.einsum("nij,nj->ni", maps[:, :-1], places - maps[:, -1])
    own = np.column_stack([own, 1 - own.sum(axis=1)]).clip(min=0)
    np.put_along_axis(weights, mesh.simplices[cell], own * (cell >= 0)[:, None], axis=1)
    weights[rows] = np.eye(len(rows))
    return np.nan_to_num(weights)
