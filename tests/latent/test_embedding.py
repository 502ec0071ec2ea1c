"""The embedding's steps and the kernels, against the libraries that they stand in for."""

import numpy as np
import pytest
import scanpy as sc
from helpers import core_cells, counts, draw, types
from scipy import sparse
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score

from scmirror._data.blocks import Block
from scmirror._latent import cluster
from scmirror._latent.embedding import embed
from scmirror._latent.features import Features, fit_theta, residual_limit
from scmirror._latent.pca import principal_axes


def features(x, normalize):
    cells = core_cells(x)
    return Features(np.arange(x.shape[1]), normalize, fit_theta(cells), residual_limit(len(x))).of(cells)


@pytest.mark.parametrize(("n_cells", "clip"), [(200, None), (400, 15)])
def test_normalisations_equal_scanpy(n_cells, clip):
    x = draw(np.random.default_rng(0), np.zeros((n_cells, 80))).astype(np.float32)
    x[0, 0] = 900  # clipped
    residuals, logged = counts(x), counts(x)
    sc.experimental.pp.normalize_pearson_residuals(residuals, clip=clip)
    sc.pp.normalize_total(logged)
    sc.pp.log1p(logged)
    np.testing.assert_allclose(features(x, "pearson_residuals"), residuals.X, atol=1e-4)
    np.testing.assert_allclose(features(x, "log1p"), logged.X.toarray(), atol=1e-5)
    for normalize in ("log1p", "none"):  # not logged twice
        np.testing.assert_allclose(features(logged.X.toarray(), normalize), logged.X.toarray(), atol=1e-4)


@pytest.mark.parametrize("power", [0, 1, 2])
def test_kernels_equal_scipy(power):
    rng = np.random.default_rng(0)
    chunk = sparse.random_array((400, 50), density=0.2, format="csr", dtype=np.float32, rng=rng)
    rows, genes = np.sort(rng.choice(400, 300, replace=False)), rng.choice(50, 20, replace=False)
    block, codes, weights = Block(slice(0, 300), chunk, rows), rng.integers(3, size=300), rng.normal(size=300)
    sums, dense = np.zeros((3, 50)), chunk[rows].toarray().astype(np.float64)
    block.add_by_code(sums, codes, weights, power)
    np.testing.assert_allclose(sums, (np.eye(3)[codes].T * weights) @ (dense**power * (dense != 0)), atol=1e-12)
    np.testing.assert_array_equal(np.vstack([part for _, part in block.dense(genes)]), dense[:, genes])


@pytest.mark.parametrize("shape", [(400, 900), (60, 30)])
def test_principal_axes_equal_exact_pca_for_a_weak_signal(shape):
    rng = np.random.default_rng(0)
    x = rng.normal(size=shape) + 0.07 * np.outer(rng.normal(size=shape[0]), rng.normal(size=shape[1]))
    x = (x - x.mean(0)).astype(np.float32)
    axes, exact = principal_axes(x, 10, rng), PCA(10, svd_solver="full").fit(x)
    assert abs(axes[:, 0] @ exact.components_[0]) > 0.999
    np.testing.assert_allclose((x @ axes).var(0, ddof=1), exact.explained_variance_, rtol=0.03)


def test_projection_of_the_fitted_cells_gives_their_scores():
    rng, x = np.random.default_rng(0), types([100, 100]).X.toarray()
    cells = core_cells(x, rng.integers(3, size=200), rng.normal(size=(200, 1)))
    embedding = embed(cells, "pearson_residuals", 5, rng)
    np.testing.assert_allclose(embedding.project(cells), embedding.scores, atol=1e-3)


def test_halves_make_the_same_cut_among_three_separate_types():
    label = np.repeat([0, 1, 2], [60, 60, 30])
    centres = np.array([[0, 0], [12, 0], [0, 50]])
    for seed in range(5):
        rng = np.random.default_rng(seed)
        found = cluster.leiden(centres[label] + rng.normal(size=(150, 2)), 2, 15, rng)
        assert adjusted_rand_score(found, label == 2) == 1
