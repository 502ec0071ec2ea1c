"""Your own steps on each half: what they take and return, and one to start from."""

from typing import Protocol

import numpy as np
from anndata import AnnData
from numpy.typing import ArrayLike

__all__ = ["LatentStep", "TestStep", "scanpy_leiden"]


class LatentStep(Protocol):
    """A function for ``latent=``: it finds clusters or a pseudotime in one half.

    ``half`` is a copy, yours to change. ``X`` holds the values analysed, and ``obs``, ``var`` and
    ``obsm["spatial"]`` come along, less the ``groupby`` column, earlier results, and scanpy's variable genes
    and scaling. Its ``uns`` has ``"values"`` (``"counts"``, ``"log-normalised"`` or ``"continuous"``),
    ``"n_clusters"`` (how many to aim for) and, if ``root`` is a label or a gene, the half's own ``"iroot"``.

    Return a value per cell: two labels, any number of labels with ``groupby``, or floats for a pseudotime.
    Learn from ``half`` alone: a model or a column that was fitted to all cells brings the double dip back.
    Removing batches from your embedding is up to you; the test still adjusts for them.

    Examples
    --------
    >>> def first_genes(half, rng):
    ...     return np.log1p(half.X[:, :20].toarray()).mean(1)
    >>> adata = scm.datasets.trajectory(n_cells=400, n_genes=500, n_markers=50)
    >>> scm.tl.mds_de(adata, latent=first_genes)
    """

    def __call__(self, half: AnnData, rng: np.random.Generator, /) -> ArrayLike: ...


class TestStep(Protocol):
    """A function for ``test=``: it gives each gene a signed statistic in one half.

    ``half`` holds the cells compared, as for :class:`LatentStep`, with the guarded size factors in
    ``obs["size_factor"]``. ``latent`` is 1 for the group and 0 for the reference, or the pseudotime.

    Return a z or t per gene, positive where it rises with ``latent`` and symmetric about 0 where it doesn't
    differ. Genes that don't vary are set to 0 for you. Adjusting for columns of ``half.obs`` is up to you.

    Examples
    --------
    >>> def square_root_t(half, latent):
    ...     from scipy.stats import ttest_ind
    ...     values = np.sqrt(half.X.toarray() / half.obs[["size_factor"]].to_numpy())
    ...     return ttest_ind(values[latent == 1], values[latent == 0]).statistic
    >>> adata = scm.datasets.poisson(n_cells=400, n_genes=500, n_markers=50, effect=0.8)
    >>> scm.tl.mds_de(adata, test=square_root_t)
    """

    def __call__(self, half: AnnData, latent: np.ndarray, /) -> ArrayLike: ...


def scanpy_leiden(
    half: AnnData, rng: np.random.Generator, *, n_top_genes: int = 2000, n_pcs: int = 10, n_neighbors: int = 15
) -> ArrayLike:
    """The plain scanpy pipeline as a :class:`LatentStep`. Use it as it is, or copy and adapt it.

    Parameters
    ----------
    half, rng
        Given by :func:`~scmirror.tl.mds_de`.
    n_top_genes, n_pcs, n_neighbors
        As in scanpy. Set them with :func:`functools.partial`.

    Returns
    -------
    A label per cell: from Leiden, at a resolution that gives the number of clusters wanted, or from k-means
    if none does.

    Examples
    --------
    >>> adata = scm.datasets.poisson(n_cells=400, n_genes=500, n_markers=50, effect=0.8)
    >>> scm.tl.mds_de(adata, latent=scm.steps.scanpy_leiden, n_splits=2)
    """
    import scanpy as sc
    from sklearn.cluster import KMeans

    seed, wanted, values = int(rng.integers(2**31)), half.uns.get("n_clusters", 2), half.uns.get("values", "counts")
    if values == "counts":
        sc.pp.normalize_total(half)
        sc.pp.log1p(half)
    if values != "continuous" and half.n_vars > n_top_genes:
        sc.pp.highly_variable_genes(half, n_top_genes=n_top_genes, flavor="seurat")
        half = half[:, half.var["highly_variable"].to_numpy()].copy()
    sc.pp.pca(half, n_comps=min(n_pcs, min(half.shape) - 1), random_state=seed)
    sc.pp.neighbors(half, n_neighbors=min(n_neighbors, half.n_obs - 1), random_state=seed)

    low, high = 0.0, float(wanted)
    for _ in range(12):
        resolution = (low + high) / 2
        sc.tl.leiden(half, resolution=resolution, flavor="igraph", n_iterations=2, directed=False, random_state=seed)
        found = half.obs["leiden"].nunique()
        if abs(found - wanted) <= wanted // 6:
            return half.obs["leiden"].to_numpy()
        low, high = (resolution, high) if found < wanted else (low, resolution)
    return KMeans(wanted, n_init=10, random_state=seed).fit_predict(half.obsm["X_pca"])
