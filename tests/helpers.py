"""Small data with planted truth, and ways to compare results."""

from contextlib import contextmanager
from copy import deepcopy

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA

import scmirror as scm
from scmirror._data.cells import Cells, Dataset
from scmirror._data.curves import smallest_values
from scmirror._data.matrix import InMemory
from scmirror._data.values import recognise

MODES = {"two groups": {}, "groupby": {"groupby": "type"}, "pseudotime": {"latent": "pca", "root": ("type", "a")}}


def counts(x, **obs):
    adata = ad.AnnData(sparse.csr_matrix(np.asarray(x, np.float32)))
    adata.obs_names = [f"c{i}" for i in range(adata.n_obs)]
    adata.var_names = [f"g{i}" for i in range(adata.n_vars)]
    for name, column in obs.items():
        adata.obs[name] = column
    return adata


def draw(rng, log_change):
    """Counts with varied depths and gene means, as in real cells."""
    n, p = log_change.shape
    return rng.poisson(np.outer(rng.lognormal(0, 0.3, n), rng.lognormal(0.3, 0.7, p)) * np.exp(log_change))


def types(sizes, n_genes=400, n_markers=40, effect=1.2, seed=0):
    """Types "a", "b", ...; all but the first have a block of markers of their own."""
    rng = np.random.default_rng(seed)
    label = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    owner = np.arange(n_genes) // n_markers + 1
    adata = counts(draw(rng, effect * (label[:, None] == owner)), type=pd.Categorical([chr(97 + i) for i in label]))
    adata.var["marker"] = owner < len(sizes)
    return adata


def subtypes(n_lineages, n_subtypes, n_cells, seed=0):
    """Lineages far apart, each with subtypes that 15 genes mark."""
    rng, n_types = np.random.default_rng(seed), n_lineages * n_subtypes
    change = np.repeat(
        rng.normal(0, 1.2, (n_lineages, 700)) * (rng.random((n_lineages, 700)) < 0.2), n_subtypes, axis=0
    )
    for own in change:
        own[rng.choice(700, 15, replace=False)] += 1.3
    label = rng.integers(n_types, size=n_cells)
    return counts(draw(rng, change[label]), type=label.astype(str))


def cells():
    return types([170, 130], n_genes=300)


def run(adata, groupby=None, **options):
    scm.tl.mds_de(adata, groupby, **{"n_splits": 5} | options)
    return adata


def selected(adata):
    return adata.var["mds_de_selected"].to_numpy()


def summary(adata):
    return scm.get.mds_de_summary(adata)


def note(adata, row=0):
    return summary(adata)["note"].iloc[row]


def fdr_and_power(adata):
    chosen, truth = selected(adata), adata.var["marker"].to_numpy()
    return (chosen & ~truth).sum() / max(1, chosen.sum()), chosen[truth].mean()


def assert_found(adata):
    fdr, power = fdr_and_power(adata)
    assert fdr <= 0.15
    assert power >= 0.9


def assert_same_tables(first, second):
    pd.testing.assert_frame_equal(scm.get.mds_de_df(first), scm.get.mds_de_df(second))
    pd.testing.assert_frame_equal(summary(first), summary(second))


@contextmanager
def refused(adata, match, kind=ValueError):
    """The block raises, and leaves `adata` as it was."""
    obs, var, uns = adata.obs.copy(), adata.var.copy(), deepcopy(list(adata.uns))
    with pytest.raises(kind, match=match):
        yield
    pd.testing.assert_frame_equal(adata.obs, obs)
    pd.testing.assert_frame_equal(adata.var, var)
    assert list(adata.uns) == uns


def core_cells(x, strata=None, covariates=None):
    """A matrix as the numerical core sees it."""
    n, p = x.shape
    values = sparse.csr_array(x, dtype=np.float32)
    scale = recognise(values, x.min(), x.max(), None)
    unit = scale.unit(smallest_values(values))
    values = scale.to_counts(values) if scale.needs_converting else values
    totals = np.ones(n) if scale.kind == "continuous" else values.astype(np.float64).sum(1)
    strata = np.zeros(n, int) if strata is None else strata
    covariates = np.empty((n, 0)) if covariates is None else covariates
    # Two chunks, so that whatever is put together from blocks is tested too.
    matrix = InMemory([(0, values[: n // 3]), (n // 3, values[n // 3 :])])
    return Cells(Dataset(matrix, p, scale.kind, scale.log_base, unit, totals, strata, covariates), np.arange(n))


def cut(adata, n_clusters):
    """Labels as a user makes them, from all of these cells."""
    x = adata.X.toarray()
    scores = PCA(20, random_state=0).fit_transform(np.log1p(1000 * x / x.sum(1, keepdims=True)))
    return KMeans(n_clusters, n_init=1, random_state=0).fit_predict(scores)


def verdicts(adata):
    return summary(adata).set_index("group")["verdict"].to_dict()


def logged(adata):
    x = adata.X.toarray()
    adata.X = sparse.csr_matrix(np.log1p(1e4 * x / x.sum(1, keepdims=True)))
    return adata


def fork(seed=0, n=900):
    """Genes 0-39 rise in both lineages, 40-79 in "a" alone and 80-119 in "b" alone, which has fewer late cells."""
    rng = np.random.default_rng(seed)
    in_a = rng.random(n) < 0.5
    time = rng.random(n) ** np.where(in_a, 1, 1.5)
    late = np.maximum(0, time - 0.3) / 0.7
    change = np.c_[np.repeat(np.c_[time, late * in_a, late * ~in_a], 40, axis=1), np.zeros((n, 380))]
    adata = counts(draw(rng, 1.4 * change), time=time + rng.normal(0, 0.03, n))
    adata.obsm["fates"] = pd.DataFrame({"a": in_a | (time < 0.3), "b": ~in_a | (time < 0.3)}, adata.obs_names)
    return adata


def genes_of(adata, group):
    """The positions of the genes selected in one comparison."""
    return set(adata.var_names.get_indexer(scm.get.mds_de_df(adata, group).query("selected")["names"]))


def lazy(adata, log, rows=70):
    """A Dask-backed copy that notes each block as it is computed."""
    import dask.array as da

    def noted(block):
        log.append(len(block))
        return sparse.csr_matrix(block)

    x = da.from_array(adata.X.toarray(), chunks=(rows, -1)).map_blocks(
        noted, meta=sparse.csr_matrix((0, 0), dtype=np.float32)
    )
    return ad.AnnData(x, obs=adata.obs, var=adata.var)
