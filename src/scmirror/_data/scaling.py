"""Signs of scaling without centring, which leaves the zeros and so passes for logs.

It gives every gene the same variance, so the rarer a gene is, the larger are its values. On any other scale a rare
gene has single counts. That order outlasts clipping, and a later choice of cells or genes.
"""

import numpy as np
from scipy import sparse

from .._base.types import Array

# By judgement: a variance this close to 1, in these shares of the genes and of the abundant ones.
_NEAR_ONE, _SCALED_SHARE, _SCALED_ABUNDANT_SHARE = 0.3, 0.6, 0.9
# By judgement: a gene in fewer cells says little, and so do fewer genes.
_FEWEST_CELLS, _FEWEST_GENES = 5, 10
# The slope of a gene's values on its share of the cells, both in logs. Set on 32 real data sets: scaled values give
# about -0.44, and FPKM gives more than -0.28 even if it is the long genes that are seen most.
_SCALED_SLOPE = -0.3
# Set on the same: clipping at 3 leaves 9% or more of the values at the top, and rounding 2% or less.
_CLIPPED = 0.05
# Shares of the cells. Variances grow from band to band, unless some genes were scaled: then each band has over this
# share near 1. Set on the same, where scaling every other gene gives 0.23 or more.
_BANDS, _IN_EVERY_BAND = (0.02, 0.06, 0.18, 0.5), 0.2


def is_scaled_by_gene(probe: sparse.csr_array, mean: Array, variance: Array, abundant: Array) -> bool:
    n_seen, near_one = np.bincount(probe.indices, minlength=len(mean)), np.abs(variance - 1) < _NEAR_ONE
    seen, telling = n_seen / probe.shape[0], n_seen >= _FEWEST_CELLS
    if (
        telling.any()
        and near_one[telling].mean() > _SCALED_SHARE
        and near_one[abundant].mean() > _SCALED_ABUNDANT_SHARE
    ):
        return True
    rare = telling & (seen < 1 / 2) & (mean > 0)
    if rare.sum() < _FEWEST_GENES or not np.ptp(seen[rare]):
        return False
    (spread, together), _ = np.cov(np.log(seen[rare]), np.log(mean[rare] / seen[rare]))
    is_clipped = (probe.data == probe.data.max()).mean() > _CLIPPED
    if together / spread < (0 if is_clipped else _SCALED_SLOPE):
        return True
    bands = [near_one[np.digitize(seen, _BANDS) == band + 1] for band in range(len(_BANDS))]
    return all(len(band) >= _FEWEST_GENES and band.mean() > _IN_EVERY_BAND for band in bands)
