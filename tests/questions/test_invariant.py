"""One half's values don't reach the other half's clusters or statistics; and what must not matter, does not."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_tables, cells, counts, fork, run, selected, types
from scipy import sparse

import scmirror as scm
from scmirror._engine.halves import Halves

pytestmark = pytest.mark.filterwarnings("ignore:.*gradient")


@pytest.fixture
def runs(monkeypatch):
    """The halves of each step that works in them."""
    seen, each = [], Halves.each
    monkeypatch.setattr(Halves, "each", lambda halves, *rest: seen.append(halves) or each(halves, *rest))
    return seen


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"latent": "kmeans", "normalize": "log1p", "test": "wilcoxon", "whiten": True},
        {"test": "negbinom", "batch_key": "batch", "covariates": "score"},
        {"max_fit_cells": 100},
        {"groupby": "type"},
        {"groupby": "type", "test": "t-test"},
        {"latent": "pca", "test": "spline"},
        {"latent": "dpt", "root": "g0"},
        {"latent": "dpt", "root": 0},
    ],
    ids=str,
)
def test_changing_one_half_leaves_the_other_as_it_was(options, runs):
    rng = np.random.default_rng(0)
    # More genes than are embedded, so that their choice is covered too.
    adata = types([160, 140], n_genes=2300, n_markers=100)
    adata.obs["batch"], adata.obs["score"] = rng.integers(2, size=300), rng.normal(size=300)
    before = run(adata, **options, n_splits=1).uns["mds_de"]["statistics"][0, 0]
    other = runs[0].splits[0][1].rows
    x = adata.X.toarray()
    x[other] = 3 * x[other][:, rng.permutation(2300)] + (rng.random((len(other), 2300)) < 0.1)
    adata.X = sparse.csr_matrix(x)
    adata.obs.iloc[other, adata.obs.columns.get_loc("score")] *= 5
    after = run(adata, **options, n_splits=1).uns["mds_de"]["statistics"][0, 0]
    assert np.any(before[0])
    # The final orientation is common to both halves.
    np.testing.assert_array_equal(np.abs(before[0]), np.abs(after[0]))
    assert not np.allclose(before[1], after[1])


def test_what_was_fitted_to_all_cells_is_not_used(done, mode):
    adata = cells()
    adata.obsm["X_pca"], adata.var["highly_variable"] = np.zeros((300, 10)), np.arange(300) > 250
    adata.obsp["connectivities"] = sparse.eye(300, format="csr")
    adata.raw = counts(np.ones((300, 7)))
    assert_same_tables(run(adata, **mode), done)


@pytest.mark.parametrize("seed", range(3))
def test_reordering_genes_reorders_the_result(mode, seed):
    adata = types([120, 100], n_genes=2100, seed=seed)
    order = np.random.default_rng(seed).permutation(2100)
    shuffled = run(adata[:, order].copy(), **mode)
    np.testing.assert_array_equal(selected(run(adata, **mode))[order], selected(shuffled))
    np.testing.assert_allclose(adata.var["mds_de_mirror"].iloc[order], shuffled.var["mds_de_mirror"], atol=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_empty_genes_change_nothing(done, mode, seed):
    places = np.random.default_rng(seed).integers(300, size=2500)
    padded = run(counts(np.insert(done.X.toarray(), places, 0, axis=1), type=done.obs["type"].to_numpy()), **mode)
    real = np.insert(np.ones(300, bool), places, False)
    np.testing.assert_allclose(padded.var["mds_de_mirror"][real], done.var["mds_de_mirror"], atol=1e-4)
    np.testing.assert_array_equal(selected(padded), np.insert(selected(done), places, False))
    assert not padded.var["mds_de_mirror"][~real].any()


@pytest.mark.parametrize("reference", ["rest", "nearest"])
def test_renaming_labels_changes_nothing(reference):
    first, names = types([100, 90, 80]), {"a": "z/1", "b": "ü", "c": "0"}
    first.obs["batch"] = np.resize(["p", "q", "r"], 270)
    second = first.copy()
    second.obs["type"] = first.obs["type"].astype(str).map(names)
    second.obs["batch"] = first.obs["batch"].map({"p": 9, "q": 2, "r": 5})
    for adata in (first, second):
        run(adata, "type", reference=reference, batch_key="batch")
    for old, new in names.items():
        pd.testing.assert_frame_equal(
            scm.get.mds_de_df(first, old).iloc[:, 2:], scm.get.mds_de_df(second, new).iloc[:, 2:]
        )


@pytest.mark.parametrize(
    "options", [{}, {"max_fit_cells": 400}, {"batch_key": "batch", "normalize": "pearson_residuals"}], ids=str
)
def test_subclustering_leaves_the_other_half_as_it_was(options, runs):
    rng = np.random.default_rng(0)
    adata = types([700, 700, 500, 24], n_genes=500, effect=2)
    adata.obs["batch"] = rng.integers(2, size=adata.n_obs)
    pieces = np.where(adata.obs["type"] == "a", rng.integers(2, size=adata.n_obs), 0).astype(str)
    adata.obs["cluster"] = adata.obs["type"].astype(str) + pieces
    before = run(adata, "cluster", **options, n_splits=1).uns["mds_de"]["statistics"]
    first, x = runs[0], adata.X.toarray()
    other = first.splits[0][1].rows
    x[other] = 2 * x[other][:, rng.permutation(500)]
    adata.X = sparse.csr_matrix(x)
    after = run(adata, "cluster", **options, n_splits=1).uns["mds_de"]["statistics"]
    (old, _), (new, _) = first.fits[0], runs[-1].fits[0]
    assert len(old.embeddings) > 1
    np.testing.assert_array_equal(old.leaves, new.leaves)
    np.testing.assert_array_equal(old.counts.nodes.order, new.counts.nodes.order)
    for one, two in zip(old.embeddings, new.embeddings, strict=True):
        np.testing.assert_array_equal(one.embedding.loadings, two.embedding.loadings)
    # Both halves decide whether the two pieces of "a" are joined, so only the other comparisons must stay.
    assert before[2:, 0, 0].any()
    np.testing.assert_array_equal(before[2:, 0, 0], after[2:, 0, 0])
    assert not np.allclose(before[:, 0, 1], after[:, 0, 1])


@pytest.mark.parametrize("options", [{}, {"groups": "a", "reference": "b"}], ids=str)
def test_own_pseudotime_leaves_the_other_half_as_it_was(options, runs):
    adata, options = fork(), options | {"pseudotime": "time", "lineages": "fates", "n_splits": 1}
    before = run(adata, **options).uns["mds_de"]["statistics"]
    other, x = runs[0].splits[0][1].rows, adata.X.toarray()
    x[other] = x[other, ::-1]
    adata.X, adata.obs["time"] = sparse.csr_matrix(x), adata.obs["time"] * (1 + np.isin(np.arange(len(x)), other))
    after = run(adata, **options).uns["mds_de"]["statistics"]
    assert before[:, 0, 0].any()
    np.testing.assert_array_equal(before[:, 0, 0], after[:, 0, 0])
    assert not np.allclose(before[:, 0, 1], after[:, 0, 1])
