"""Small data with planted truth, and ways to compare results."""

from contextlib import contextmanager
from copy import deepcopy

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import scmirror as scm
from scmirror._data.cells import Cells, Dataset
from scmirror._data.matrix import InMemory
from scmirror._data.values import recognise, smallest_values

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
