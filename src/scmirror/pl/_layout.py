"""Places the nodes of a cluster map that has no embedding to lie on."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, shortest_path

from .._types import Array

# By eye: the lengths of the lines between clusters to merge and along a gradient, and the room between islands.
_MERGE, _GRADIENT, _MARGIN = 0.7, 1.1, 1.2
_N_ROUNDS = 200


def lay_out(n_nodes: int, ends: Array, to_merge: Array) -> Array:
    """Each island of linked clusters by itself, then the islands in rows, the largest first."""
    lengths = sparse.csr_array(
        (np.where(to_merge, _MERGE, _GRADIENT), tuple(ends.T.astype(np.int32))), shape=(n_nodes, n_nodes)
    )
    distances, islands = shortest_path(lengths, directed=False), connected_components(lengths, directed=False)[1]
    members = [np.flatnonzero(islands == island) for island in np.argsort(-np.bincount(islands), kind="stable")]
    shapes = [_island(distances[np.ix_(own, own)]) for own in members]
    boxes = np.array([shape.max(0) + _MARGIN for shape in shapes])
    width = max(boxes[:, 0].max(), np.sqrt(1.2 * boxes.prod(1).sum()))
    nodes, corner, row_height = np.zeros((n_nodes, 2)), np.zeros(2), 0.0
    for own, shape, box in zip(members, shapes, boxes, strict=True):
        if corner[0] + box[0] > width + _MARGIN / 2:
            corner, row_height = np.array([0, corner[1] + row_height]), 0.0
        nodes[own] = corner + shape
        corner[0], row_height = corner[0] + box[0], max(row_height, box[1])
    return nodes * [1, -1]


def _island(distances: Array) -> Array:
    """Stress majorisation from a circle, turned to lie flat. It needs no random numbers."""
    n = len(distances)
    angles = 2 * np.pi * np.argsort(np.argsort(distances[distances.sum(1).argmax()], kind="stable")) / n
    points = np.column_stack([np.cos(angles), np.sin(angles)]) * distances.max() / 2
    weights = np.divide(1, distances**2, out=np.zeros((n, n)), where=distances > 0)
    inverse = np.linalg.pinv(np.diag(weights.sum(1)) - weights)
    for _ in range(_N_ROUNDS):
        pull = weights * distances / np.maximum(np.linalg.norm(points[:, None] - points, axis=2), 1e-9)
        points = inverse @ (np.diag(pull.sum(1)) - pull) @ points
    points = points @ np.linalg.eigh(points.T @ points)[1][:, ::-1]
    return points - points.min(0)
