"""Places the nodes of a cluster map that has no embedding to lie on. It needs no random numbers."""

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree, shortest_path

from .._base.types import Array

# By eye: how far apart the two of a pair stand where no distances are stored, and the farthest for a merge.
_LENGTHS = {"unsupported": 0.4, "undecided": 0.7, "gradient": 0.8, "distinct": 1.2}
# By eye: so many neighbours hold a cluster in place. In a plane, the far distances can't all be kept.
_N_NEAREST = 3
# By eye: the least room between nodes, and between a node and others' line, as shares of an even grid's spacing.
# With more room than this, planted families of types ran into each other.
_NODE_ROOM, _LINE_ROOM = 0.4, 0.25
_N_ROUNDS, _N_NUDGES = 100, 40


def lay_out(n_nodes: int, ends: Array, verdicts: Array, distances: Array | None, lines: Array) -> Array:
    """Near clusters stand near each other. `ends` and `verdicts` are the pairs', and `lines` those that are drawn."""
    if n_nodes < 3:
        return np.column_stack([np.arange(n_nodes), np.zeros(n_nodes)])
    lengths = np.zeros((n_nodes, n_nodes))
    if distances is None:
        lengths[tuple(ends.T)] = [_LENGTHS[each] for each in verdicts]
    else:
        # A cluster that could not be placed is far from all. A length of 0 would mean that there is no link.
        known = np.maximum(np.nan_to_num(distances.astype(float), nan=2), _LENGTHS["unsupported"] / 2)
        np.fill_diagonal(known, 0)
        linked = (known.argsort(1).argsort(1) <= _N_NEAREST) | (minimum_spanning_tree(known).toarray() > 0)
        linked[tuple(lines.T)] = True
        lengths = known * linked
        merges = tuple(ends[verdicts == "unsupported"].T)
        lengths[merges] = np.minimum(lengths[merges], _LENGTHS["unsupported"])
    paths = shortest_path(lengths, directed=False)
    paths[np.isinf(paths)] = paths[np.isfinite(paths)].max() + _LENGTHS["distinct"]
    return _spread(_embed(paths), lines)


def _embed(distances: Array) -> Array:
    """Classical scaling, then stress majorisation, turned to lie flat."""
    n = len(distances)
    centring = np.eye(n) - 1 / n
    values, vectors = np.linalg.eigh(-centring @ distances**2 @ centring / 2)
    angles = 2 * np.pi * np.arange(n) / n
    # The small circle parts clusters that would start at one point.
    points = vectors[:, -2:] * np.sqrt(np.abs(values[-2:])) + np.column_stack([np.cos(angles), np.sin(angles)]) / 100
    weights = np.divide(1, distances**2, out=np.zeros((n, n)), where=distances > 0)
    inverse = np.linalg.pinv(np.diag(weights.sum(1)) - weights, hermitian=True, rcond=1e-10)
    for _ in range(_N_ROUNDS):
        pull = weights * distances / np.maximum(np.linalg.norm(points[:, None] - points, axis=2), 1e-9)
        points = inverse @ (pull.sum(1)[:, None] * points - pull @ points)
    return points @ np.linalg.eigh(points.T @ points)[1][:, ::-1]


def _spread(points: Array, lines: Array) -> Array:
    """Nudge nodes off each other, and off lines that they would seem to be part of."""
    n = len(points)
    spacing = np.ptp(points[:, 0]) / np.sqrt(n)
    is_end = (lines[None] == np.arange(n)[:, None, None]).any(2)
    for _ in range(_N_NUDGES):
        start, step = points[lines[:, 0]], points[lines[:, 1]] - points[lines[:, 0]]
        along = ((points[:, None] - start) * step).sum(2) / np.maximum((step**2).sum(1), 1e-12)
        from_lines = points[:, None] - start - np.clip(along, 0, 1)[..., None] * step
        points = points + _push(points[:, None] - points, _NODE_ROOM * spacing)
        points = points + _push(from_lines * ~is_end[..., None], _LINE_ROOM * spacing)
    return points


def _push(away: Array, room: float) -> Array:
    lengths = np.linalg.norm(away, axis=2, keepdims=True)
    return (away / np.maximum(lengths, 1e-9) * np.maximum(0, room - lengths)).sum(1) / 3
