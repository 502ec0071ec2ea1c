"""Clusters that look like doublets: a blend of two larger ones, with more counts than either."""

import numpy as np

from .._base.types import Array
from .._data.blocks import with_values
from .label_sample import LabelSample

# Set so that doublets made from published cells are found, and no published type is taken for one. A blend leaves at
# most this share of what the nearer parent leaves unexplained, each parent gives at least the second number of it, and
# its cells have the last number times the counts that the blend would.
_UNEXPLAINED, _LEAST_SHARE, _MORE_COUNTS = 0.2, 0.15, 1.35
# By judgement: the genes that differ most between the clusters, and the fewest cells whose mean says anything.
_N_GENES, _FEWEST = 500, 10
# By judgement: a cluster that is closer to another than so many times its own noise can pass for any blend.
_ABOVE_NOISE = 1


def likely_parents(sample: LabelSample, sizes: Array) -> dict[int, tuple[int, int]]:
    """For each such label, the two."""
    if len(sizes) < 3 or not np.ptp(sample.totals):
        return {}
    labels, n_sampled = sample.labels, np.maximum(1, np.bincount(sample.labels, minlength=len(sizes)))
    values = with_values(sample.logs, np.expm1(sample.logs.data))
    means, mean_squares = (sample.sums(values, len(sizes), power) / n_sampled[:, None] for power in (1, 2))
    # On the scale of the highest cluster, so that many markers count and not a few abundant genes.
    units = 1 + means.max(0)
    genes = np.argsort(-np.ptp(means[sizes >= _FEWEST], axis=0) / units, kind="stable")[:_N_GENES]
    scaled = (means / units)[:, genes]
    # Between similar parents, such as T and B cells, the means' own noise is much of what a blend leaves.
    variances = mean_squares[:, genes] / units[genes] ** 2 - scaled**2
    noise = variances.sum(1) / np.maximum(1, n_sampled - 1)
    totals, found = np.exp(np.bincount(labels, np.log(sample.totals), len(sizes)) / n_sampled), {}
    for label in np.flatnonzero(sizes >= _FEWEST).tolist():
        larger = np.flatnonzero(sizes > sizes[label])
        products = (scaled[larger] - scaled[label]) @ (scaled[larger] - scaled[label]).T
        squares = products.diagonal()
        share = (squares - products) / np.maximum(squares + squares[:, None] - 2 * products, 1e-12)
        by_chance = noise[label] + share**2 * noise[larger, None] + (1 - share) ** 2 * noise[larger]
        nearer = (squares - noise[label] - noise[larger]).min(initial=np.inf)
        if nearer < _ABOVE_NOISE * noise[label]:
            continue
        left = (squares - share * (squares - products) - by_chance) / max(nearer, 1e-12)
        blended = share * totals[larger, None] + (1 - share) * totals[larger]
        fits = (np.minimum(share, 1 - share) >= _LEAST_SHARE) & (totals[label] >= _MORE_COUNTS * blended)
        if (fits & (left <= _UNEXPLAINED)).any():
            first, second = sorted(divmod(int(np.where(fits, left, np.inf).argmin()), len(larger)))
            found[label] = int(larger[first]), int(larger[second])
    return found
