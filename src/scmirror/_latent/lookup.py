"""Finds the sampled cell that is most like another cell, without comparing it with them all."""

from dataclasses import dataclass

import numpy as np

from .._base.compiled import compiled_in_any_order
from .._base.types import Codes, Values
from .ward import settled

# Set on published types, whose matches are then those of an exact search to 0.01: the shelves that a cell searches.
_N_SEARCHED = 3


@dataclass(frozen=True)
class Shelves:
    """Points of length 1, sorted into about as many k-means clusters as each has points."""

    points: Values
    positions: Codes
    """Of `points`, among those that were given."""
    firsts: Codes
    """Where each shelf starts in `points`, and where the last one ends."""
    centres: Values

    @classmethod
    def of(cls, points: Values) -> "Shelves":
        points = points.astype(np.float32)
        seeds = points[:: int(np.sqrt(len(points)))]
        codes, centres, sizes = settled(points, (points @ seeds.T).argmax(1))
        order = np.argsort(codes, kind="stable")
        centres /= np.maximum(np.linalg.norm(centres, axis=1, keepdims=True), np.finfo(np.float32).tiny)
        return cls(points[order], order, np.append(0, np.cumsum(sizes)), centres)

    def most_alike(self, queries: Values) -> Codes:
        """For each query alone, the point on the nearest few shelves that has most nearly its direction."""
        found, room = np.zeros(len(queries), np.int64), np.empty(len(self.centres), np.float32)
        _search(np.ascontiguousarray(queries, np.float32), self.points, self.firsts, self.centres, room, found)
        return self.positions[found]


@compiled_in_any_order
def _search(queries: Values, points: Values, firsts: Codes, centres: Values, products: Values, found: Codes) -> None:
    for i in range(len(queries)):
        query, best = queries[i], np.float32(-np.inf)
        for shelf in range(len(centres)):
            product = np.float32(0)
            for k in range(len(query)):
                product += query[k] * centres[shelf, k]
            products[shelf] = product
        for _ in range(min(_N_SEARCHED, len(centres))):
            nearest = 0
            for shelf in range(len(centres)):
                nearest = shelf if products[shelf] > products[nearest] else nearest
            products[nearest] = -np.inf
            for place in range(firsts[nearest], firsts[nearest + 1]):
                product = np.float32(0)
                for k in range(len(query)):
                    product += query[k] * points[place, k]
                if product > best:
                    best, found[i] = product, place
