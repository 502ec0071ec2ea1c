"""scanpy's clustering pipeline as a step."""

import warnings
from typing import Literal

import numpy as np
from anndata import AnnData
from numpy.typing import ArrayLike

from .._base.checks import check_choice, check_count

# Twelve halvings place the resolution within 1/4096 of its range.
_N_HALVINGS = 12


def scanpy_leiden(
    half: AnnData,
    rng: np.random.Generator,
    flavor: Literal["igraph", "leidenalg"] = "igraph",
    *,
    n_top_genes: int = 2000,
    n_pcs: int = 10,
    n_neighbors: int = 15,
) -> ArrayLike:
    """The plain scanpy pipeline as a :class:`LatentStep`. Use it as it is, or copy and adapt it.

    Parameters
    ----------
    half, rng
        Given by :func:`~scmirror.tl.mds_de`.
    flavor
        The package that runs Leiden: ``"igraph"``, or the slower ``"leidenalg"``. Set it with
        :func:`functools.partial`.
    n_top_genes, n_pcs, n_neighbors
        As in scanpy. Set them in the same way.

    Returns
    -------
    A label per cell: from Leiden, at a resolution that gives the number of clusters wanted, or from k-means
    if none does.

    Examples
    --------
    >>> from functools import partial
    >>> adata = scm.datasets.poisson(n_cells=400, n_genes=500, n_markers=50, effect=0.8)
    >>> scm.tl.mds_de(adata, latent=scm.steps.scanpy_leiden, n_splits=2)
    >>> scm.tl.mds_de(adata, latent=partial(scm.steps.scanpy_leiden, flavor="leidenalg"), n_splits=2)
    """
    import scanpy as sc
    from sklearn.cluster import KMeans

    check_choice("flavor", flavor, ("igraph", "leidenalg"))
    check_count("n_top_genes", n_top_genes, 2)
    check_count("n_pcs", n_pcs, 1)
    check_count("n_neighbors", n_neighbors, 2)
    seed, wanted = int(rng.integers(2**31)), half.uns.get("n_clusters", 2)
    # The PCs are X here, because the key of obsm that scanpy reads and writes depends on its preset.
    cells = AnnData(_principal_components(half, n_top_genes, n_pcs, seed))

    with warnings.catch_warnings():
        # umap reports optional packages that it lacks, and scanpy advises against the flavor that was asked for.
        warnings.filterwarnings("ignore", category=ImportWarning)
        warnings.filterwarnings("ignore", "In the future, the default backend for leiden|The `igraph`.* implementation")
        # From 8,192 cells scanpy would switch to pynndescent, whose sparse arrays scanpy 1.11 can't read.
        sc.pp.neighbors(cells, min(n_neighbors, cells.n_obs - 1), n_pcs=0, transformer="sklearn", random_state=seed)

        low, high = 0.0, float(wanted)
        for _ in range(_N_HALVINGS):
            resolution = (low + high) / 2
            sc.tl.leiden(cells, resolution=resolution, flavor=flavor, n_iterations=2, directed=False, random_state=seed)
            found = cells.obs["leiden"].nunique()
            if abs(found - wanted) <= wanted // 6:
                return cells.obs["leiden"].to_numpy()
            low, high = (resolution, high) if found < wanted else (low, resolution)
    return KMeans(wanted, n_init=10, random_state=seed).fit_predict(cells.X)


def _principal_components(half: AnnData, n_top_genes: int, n_pcs: int, seed: int) -> np.ndarray:
    import scanpy as sc

    values = half.uns.get("values", "counts")
    if values == "counts":
        sc.pp.normalize_total(half)
        sc.pp.log1p(half)
    matrix = half.X
    if values != "continuous" and half.n_vars > n_top_genes:
        sc.pp.highly_variable_genes(half, n_top_genes=n_top_genes, flavor="seurat")
        matrix = matrix[:, half.var["highly_variable"].to_numpy()]
    return np.ascontiguousarray(sc.pp.pca(matrix, n_comps=min(n_pcs, min(matrix.shape) - 1), random_state=seed))
