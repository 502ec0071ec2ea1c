"""The cells that speed.py times.

Large inputs are made from pbmc3k: each new cell is a random part of the counts of three real cells of one type.
"""

import anndata as ad
import numpy as np
import pandas as pd
import simulations
import zarr
from scipy import sparse

LABELS = "seurat_annotations"


def pbmc(folder):
    adata = ad.read_h5ad(folder / "pbmc3k.h5ad")
    adata = adata[adata.obs[LABELS] != "unassigned"].copy()
    adata.X = adata.X.astype(np.float32)
    return adata


def enlarged(folder, n_cells, seed=0):
    """Ten types: pbmc3k's nine, and naive T cells in which 40 genes have traded places with others."""
    real, rng = pbmc(folder), np.random.default_rng(seed)
    codes = real.obs[LABELS].cat.codes.to_numpy()
    by_type, sizes = np.argsort(codes, kind="stable"), np.bincount(codes)
    ranked, traded = np.argsort(-real.X.getnnz(0), kind="stable"), np.arange(real.n_vars, dtype=np.int32)
    high, low = ranked[100:300:10], ranked[3000:3200:10]
    traded[high], traded[low] = low, high
    drawn, parts = rng.choice(codes, n_cells), []
    is_new = (drawn == real.obs[LABELS].cat.categories.get_loc("Naive CD4 T")) & (rng.random(n_cells) < 0.25)
    for start in range(0, n_cells, 5000):
        own = drawn[start : start + 5000]
        pool = sum(real.X[by_type[(np.cumsum(sizes) - sizes)[own] + rng.integers(sizes[own])]] for _ in range(3))
        pool.data = rng.binomial(pool.data.astype(int), 0.62).astype(np.float32)
        pool.eliminate_zeros()
        entries = np.repeat(is_new[start : start + 5000], np.diff(pool.indptr))
        pool.indices[entries] = traded[pool.indices[entries]]
        pool.has_sorted_indices = False
        parts.append(pool.sorted_indices())
    adata = ad.AnnData(sparse.vstack(parts, format="csr"), var=real.var)
    adata.obs[LABELS] = pd.Categorical(np.where(is_new, "new T", real.obs[LABELS].cat.categories[drawn]))
    return adata


def stored(folder, scratch, n_cells):
    """The path of an enlarged .h5ad file, which the cases share."""
    path = scratch / f"{n_cells}.h5ad"
    if not path.exists():
        enlarged(folder, n_cells).write_h5ad(path)
    return path


def stored_zarr(folder, scratch, n_copies):
    """100,000 cells, repeated. Copies of a cell are not independent, so only time and memory mean anything here."""
    path = scratch / f"{n_copies}.zarr"
    if not path.exists():
        part = ad.read_h5ad(stored(folder, scratch, 100_000))
        obs = pd.concat([part.obs] * n_copies, ignore_index=True).rename(index=str)
        ad.AnnData(obs=obs, var=part.var).write_zarr(path)
        group = zarr.open_group(path, mode="r+", use_consolidated=False)
        part.X.indptr = part.X.indptr.astype(np.int64)
        ad.io.write_elem(group, "X", part.X, dataset_kwargs={"chunks": (2**20,)})
        for _ in range(n_copies - 1):
            ad.io.sparse_dataset(group["X"]).append(part.X)
    return path


def lazily(path):
    group = zarr.open_group(path, mode="r", use_consolidated=False)
    obs, var = (ad.io.read_elem(group[name]) for name in ("obs", "var"))
    return ad.AnnData(ad.experimental.read_elem_lazy(group["X"], chunks=(4000, -1)), obs=obs, var=var)


def nested_types(n_cells=100_000, seed=0):
    """20 lineages of 5 types, in 3,000 genes and 20 donors. The k-th largest type has 1/k of the largest's cells."""
    rng = np.random.default_rng(seed)
    shares = rng.permutation(1 / np.arange(1, 101))
    adata = simulations.types(rng, rng.multinomial(n_cells, shares / shares.sum()), n_lineages=20)
    adata.obs[LABELS], adata.obs["donor"] = (
        adata.obs["type"],
        pd.Categorical(rng.integers(20, size=n_cells).astype(str)),
    )
    return adata
