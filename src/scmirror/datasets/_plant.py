"""Known markers in a user's own counts."""

import numpy as np
from anndata import AnnData
from scipy import sparse

from .._base.checks import check_count, generator
from .._base.frames import frame
from .._data.blocks import per_entry
from .._data.values import is_whole
from .._input.arrays import masked_blocks, matrix
from .._result.store import check_adata
from ._simulate import as_groups, draw_groups


def plant_markers(
    adata: AnnData,
    *,
    n_markers: int = 200,
    log2_fold_change: float = 2.0,
    share: float = 0.5,
    among: int = 1500,
    layer: str | None = None,
    rng: int | np.random.Generator | None = 0,
) -> AnnData:
    """Put your cells in two groups at random, and make known genes differ, to measure FDR and power.

    A marker loses counts in one group by binomial thinning, so depth, noise and correlations stay real.
    Pass one cell type: structure that the cells already have is not in the truth.

    Parameters
    ----------
    adata
        Whole-number counts. It is not changed.
    n_markers
        Half are higher in each group.
    log2_fold_change
        The size of each marker's difference. At 0 no gene differs.
    share
        A cell's chance to be in group ``"1"``.
    among
        Markers are drawn from this many genes with the most counts.
    layer
        Use this layer in place of ``X``.
    rng
        A seed or a generator.

    Returns
    -------
    A new AnnData with the truth in ``obs["group"]``, ``var["marker"]`` and ``var["effect"]``, the log2 fold
    change of ``"1"`` over ``"0"``.

    Examples
    --------
    >>> planted = scm.datasets.plant_markers(scm.datasets.poisson(300, 400, effect=0), n_markers=40)
    >>> int(planted.var["marker"].sum())
    40
    """
    check_adata(adata)
    check_count("n_markers", n_markers, 0)
    check_count("among", among, max(1, n_markers))
    if not 0 <= log2_fold_change < np.inf:
        raise ValueError(f"log2_fold_change must be finite and at least 0; got {log2_fold_change!r}.")
    random = generator(rng)
    group = draw_groups(adata.n_obs, share, random)
    blocks = masked_blocks(matrix(adata, layer), np.ones(adata.n_obs, bool), np.ones(adata.n_vars, bool))
    counts = sparse.csr_matrix(sparse.vstack(list(blocks), format="csr"), dtype=np.float32, copy=True)
    if not (np.isfinite(counts.data).all() and (counts.data >= 0).all() and is_whole(counts.data)):
        raise ValueError("Thinning needs whole-number counts. Pass raw counts, in X or with layer=...")
    totals = np.bincount(counts.indices, counts.data, adata.n_vars)
    candidates = np.argsort(-totals, kind="stable")[: min(among, (totals > 0).sum())]
    if len(candidates) < n_markers:
        raise ValueError(f"Only {len(candidates)} genes have counts, too few for {n_markers} markers. Lower n_markers.")

    effects = np.zeros(adata.n_vars)
    effects[random.choice(candidates, n_markers, replace=False)] = np.resize([1, -1], n_markers) * log2_fold_change
    thinned = np.where(per_entry(counts, group), -1, 1) * effects[counts.indices] > 0
    counts.data[thinned] = random.binomial(counts.data[thinned].astype(np.int64), 2.0**-log2_fold_change)
    counts.eliminate_zeros()
    obs, var = frame(adata, "obs"), frame(adata, "var")
    return AnnData(counts, obs=obs.assign(group=as_groups(group)), var=var.assign(marker=effects != 0, effect=effects))
