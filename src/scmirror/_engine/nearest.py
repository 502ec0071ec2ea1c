"""Each label's nearest other label. This sees all cells, but only picks which comparisons to run."""

import numpy as np

from .._data.cells import Cells, Dataset
from .._data.nuisance import sum_by
from .._latent.embedding import embed
from .._types import Array
from .splits import Half
from .threads import single_threaded


def nearest_labels(data: Dataset, whole: Half, labels: Array, eligible: Array, normalize: str, n_pcs: int) -> Array:
    """For each label, the `eligible` other label whose centroid is closest in the PCs."""
    cells = Cells(data, whole.rows)
    sample, codes = cells.subset(whole.sample), labels[whole.rows]
    with single_threaded():
        embedding = embed(sample, normalize, n_pcs, np.random.default_rng(whole.seed))
        scores = embedding.scores if sample is cells else embedding.project(cells)
    centroids = (
        sum_by(codes, scores, len(eligible)) / np.maximum(1, np.bincount(codes, minlength=len(eligible)))[:, None]
    )
    distances = np.linalg.norm(centroids[:, None] - centroids, axis=2)
    distances[:, ~eligible] = np.inf
    np.fill_diagonal(distances, np.inf)
    return distances.argmin(1)
