"""Clusters that look like doublets: a blend of two larger ones, with more counts than either."""

import numpy as np
from scipy import sparse

from .._base.types import Array
from .._data.blocks import with_values
from .label_sample import LabelSample

# Set so that doublets made from published cells are found, and no published type is taken for one. A blend leaves at
# most this share of what the nearer parent leaves unexplained, each parent gives at least the second number of it, and
# its cells have the last number times the counts that the blend would.
_UNEXPLAINED, _LEAST_SHARE, _MORE_COUNTS = 0.2, 0.15, 1.35
# By judgement: the genes that differ most between the clusters, and the fewest cells whose mean says anything.
_N_GENES, _FEWEST = 500, 10


def likely_parents(sample: LabelSample, sizes: Array) -> dict[int, tuple[int, int]]:
    """For each such label, the two."""
    if len(sizes) < 3 or not np.ptp(sample.totals):
        return {}
    labels, n_sampled = sample.labels, np.maximum(1, np.bincount(sample.labels, minlength=len(sizes)))
    averaging = sparse.csr_array((1 / n_sampled[labels], (labels, np.arange(len(labels)))), (len(sizes), len(labels)))
    means = (averaging.astype(np.float32) @ with_values(sample.logs, np.expm1(sample.logs.data))).toarray()
    # On the scale of the highest cluster, so that many markers count and not a few abundant genes.
    scaled = means / (1 + means.max(0))
    scaled = scaled[:, np.argsort(-np.ptp(scaled[sizes >= _FEWEST], axis=0), kind="stable")[:_N_GENES]].astype(float)
    totals, found = np.exp(averaging @ np.log(sample.totals)), {}
    for label in np.flatnonzero(sizes >= _FEWEST).tolist():
        larger = np.flatnonzero(sizes > sizes[label])
        products = (scaled[larger] - scaled[label]) @ (scaled[larger] - scaled[label]).T
        squares = products.diagonal()
        share = (squares - products) / np.maximum(squares + squares[:, None] - 2 * products, 1e-12)
        left = (squares - share * (squares - products)) / max(squares.min(initial=np.inf), 1e-12)
        blended = share * totals[larger, None] + (1 - share) * totals[larger]
        fits = (np.minimum(share, 1 - share) >= _LEAST_SHARE) & (totals[label] >= _MORE_COUNTS * blended)
        if (fits & (left <= _UNEXPLAINED)).any():
            first, second = sorted(divmod(int(np.where(fits, left, np.inf).argmin()), len(larger)))
            found[label] = int(larger[first]), int(larger[second])
    return found
