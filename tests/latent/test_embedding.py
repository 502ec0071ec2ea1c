"""The embedding's steps and the kernels, against the libraries that they stand in for."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from helpers import core_cells, counts, draw, types
from scipy import sparse
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score
from statsmodels.multivariate.factor_rotation import rotate_factors

from scmirror._data.blocks import Block
from scmirror._data.cells import Cells
from scmirror._data.kernels import add_excess_variance, add_totals
from scmirror._data.molecules import counts_per_molecule
from scmirror._latent import cluster
from scmirror._latent.batches import aligned
from scmirror._latent.embedding import embed
from scmirror._latent.features import Features, fit_theta, residual_limit
from scmirror._latent.k_nearest import k_nearest
from scmirror._latent.neighbors import nearest
from scmirror._latent.pca import principal_axes
from scmirror._latent.pseudotime import diffusion_pseudotime
from scmirror._latent.rotation import promax, varimax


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
    chunk = sparse.random_array((400, 50), density=0.2, format="csr", dtype=np.float32, random_state=rng)
    rows, genes = np.sort(rng.choice(400, 300, replace=False)), rng.choice(50, 20, replace=False)
    block, codes, weights = Block(slice(0, 300), chunk, rows), rng.integers(3, size=300), rng.normal(size=300)
    sums, dense = np.zeros((3, 50)), chunk[rows].toarray().astype(np.float64)
    block.add_by_code(sums, codes, weights, power)
    np.testing.assert_allclose(sums, (np.eye(3)[codes].T * weights) @ (dense**power * (dense != 0)), atol=1e-12)
    np.testing.assert_array_equal(block.to_dense(genes), dense[:, genes])


@pytest.mark.parametrize("shape", [(400, 900), (60, 30)])
def test_principal_axes_equal_exact_pca_for_a_weak_signal(shape):
    rng = np.random.default_rng(0)
    x = rng.normal(size=shape) + 0.07 * np.outer(rng.normal(size=shape[0]), rng.normal(size=shape[1]))
    x = (x - x.mean(0)).astype(np.float32)
    axes, exact = principal_axes(x, 10, rng), PCA(10, svd_solver="full").fit(x)
    assert abs(axes[:, 0] @ exact.components_[0]) > 0.999
    np.testing.assert_allclose((x @ axes).var(0, ddof=1), exact.explained_variance_, rtol=0.03)


def test_strong_axes_are_exact_though_the_search_stops_early():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(500, 900)) + 0.2 * rng.normal(size=(500, 8)) @ rng.normal(size=(8, 900))
    x = (x - x.mean(0)).astype(np.float32)
    axes, quick = (principal_axes(x, 20, np.random.default_rng(1), depth, stops_early=True) for depth in (5, 3))
    np.testing.assert_allclose(np.abs((axes * quick).sum(0)), 1, atol=1e-3)
    exact = PCA(8, svd_solver="full").fit(x).components_
    assert np.linalg.svd(exact @ axes[:, :8])[1].min() > 0.99


def test_projection_of_the_fitted_cells_gives_their_scores():
    rng, x = np.random.default_rng(0), types([100, 100]).X.toarray()
    cells = core_cells(x, rng.integers(3, size=200), rng.normal(size=(200, 1)))
    embedding = embed(cells, Features.choose(cells, "pearson_residuals"), 5, rng)
    np.testing.assert_allclose(embedding.project(cells), embedding.scores, atol=1e-3)


def test_halves_make_the_same_cut_among_three_separate_types():
    label = np.repeat([0, 1, 2], [60, 60, 30])
    centres = np.array([[0, 0], [12, 0], [0, 50]])
    for seed in range(5):
        rng = np.random.default_rng(seed)
        found = cluster.leiden_in_two(centres[label] + rng.normal(size=(150, 2)), 15, rng)
        assert adjusted_rand_score(found, label == 2) == 1


def test_reads_are_embedded_as_their_molecules_are():
    x = types([150, 100], effect=1).X.toarray()
    molecules, reads = core_cells(x), core_cells(50 * x)
    reads = Cells(replace(reads.data, per_molecule=50), reads.rows)
    first, second = (Features.choose(cells, "pearson_residuals", 100) for cells in (molecules, reads))
    assert len(np.intersect1d(first.genes, second.genes)) >= 99
    np.testing.assert_allclose(first.of(molecules), first.of(reads), atol=1e-3)


@pytest.mark.parametrize("per_molecule", [1, 10, 100])
def test_the_counts_of_one_molecule_are_recognised(per_molecule):
    rng = np.random.default_rng(0)
    x = rng.poisson(rng.lognormal(-1.5, 1, 2000) * rng.gamma(10, 0.1, (400, 2000)))
    reads = x if per_molecule == 1 else np.ceil(rng.gamma(4 * x, per_molecule / 4))
    assert counts_per_molecule(sparse.csr_array(reads)) == pytest.approx(per_molecule, rel=0.15 * (per_molecule > 1))


def test_varimax_equals_statsmodels():
    rng = np.random.default_rng(0)
    loadings = (np.repeat(np.eye(4), 10, axis=0) + rng.normal(0, 0.1, (40, 4))) @ np.linalg.qr(rng.normal(size=(4, 4)))[
        0
    ]
    expected = rotate_factors(loadings, "varimax")[1]
    np.testing.assert_allclose(np.abs(varimax(loadings).T @ expected).max(0), 1, atol=1e-3)


def test_promax_recovers_correlated_factors():
    rng, pattern = np.random.default_rng(0), np.repeat(np.eye(3), 10, axis=0)
    factors = rng.normal(size=(2000, 3)) + rng.normal(size=(2000, 1))
    scores, sizes, axes = np.linalg.svd(factors @ pattern.T, full_matrices=False)
    found = scores[:, :3] @ promax(axes[:3].T * sizes[:3])
    assert (np.abs(np.corrcoef(found.T, factors.T)[:3, 3:]).max(1) > 0.995).all()


def test_the_nearest_neighbours_equal_scikit_learn():
    points = np.random.default_rng(0).normal(size=(300, 5))
    np.testing.assert_array_equal(np.sort(k_nearest(points, 7), 1), np.sort(nearest(points, 7), 1))


def test_tally_and_totals_equal_scipy():
    rng = np.random.default_rng(0)
    chunk = sparse.random_array((200, 30), density=0.3, format="csr", dtype=np.float32, random_state=rng)
    block, slots, weights = Block.whole(slice(0, 200), chunk), rng.integers(3, size=200), rng.random(200)
    out, totals, dense = np.zeros((3, 30, 3)), np.zeros((200, 2)), chunk.toarray().astype(np.float64)
    block.add_to_tally(out, slots, weights)
    expected = np.stack([dense, dense > 0, weights[:, None] * dense**2], axis=2)
    np.testing.assert_allclose(out, np.einsum("cs,cgk->sgk", np.eye(3)[slots], expected))
    add_totals(*block.entries, np.arange(30) < 4, totals)
    np.testing.assert_allclose(totals, np.c_[dense.sum(1), dense[:, :4].sum(1)])


def test_excess_variance_kernel_equals_numpy():
    rng = np.random.default_rng(0)
    x, totals, strata = rng.poisson(1, (100, 20)), rng.uniform(10, 30, 100), rng.integers(2, size=100)
    rates, out = rng.uniform(0.01, 0.1, (2, 20)).astype(np.float32), np.zeros(20)
    block = Block.whole(slice(0, 100), sparse.csr_array(x, dtype=np.float32))
    add_excess_variance(*block.entries, totals.astype(np.float32), strata, rates, 100.0, 1.0, 9.0, out)
    means = totals[:, None] * rates[strata]
    expected = np.minimum((x - means) ** 2 / (means + means**2 / 100), 9) - means
    np.testing.assert_allclose(out, (expected * (x > 0)).sum(0), rtol=1e-4, atol=1e-3)


def test_diffusion_pseudotime_equals_scanpy():
    rng = np.random.default_rng(0)
    angle = rng.uniform(0, 3, 300)
    scores = (5 * np.c_[np.sin(angle), np.cos(angle), np.zeros((300, 3))] + rng.normal(size=(300, 5))).astype(
        np.float32
    )
    points = sc.AnnData(scores, uns={"iroot": int(angle.argmin())})
    sc.pp.neighbors(points, n_neighbors=15, n_pcs=0, method="gauss", transformer="sklearn")
    sc.tl.diffmap(points, n_comps=10)
    sc.tl.dpt(points, n_dcs=10)
    ours = diffusion_pseudotime(scores, int(angle.argmin()), 15)
    np.testing.assert_allclose(ours, points.obs["dpt_pseudotime"], atol=0.01)


@pytest.mark.parametrize("batch_effect", [0, 30])
def test_batches_with_other_mixes_of_types_are_lined_up(batch_effect):
    rng = np.random.default_rng(0)
    batch = np.repeat(np.arange(3), 300)
    kind = np.array([rng.choice(3, p=np.roll([0.7, 0.2, 0.1], each)) for each in batch])
    truth = 8 * np.eye(6)[kind] + rng.normal(size=(900, 6))
    seen = truth + batch_effect * np.eye(6)[3 + batch]
    centred = seen - pd.DataFrame(seen).groupby(batch).transform("mean").to_numpy()
    truth -= truth.mean(0)
    assert np.abs(centred - truth).max() > 2
    assert np.abs(aligned(seen, batch, kind) - truth).max() < 1


@pytest.mark.parametrize("normalize", ["pearson_residuals", "log1p"])
def test_dense_counts_are_normalised_as_the_matrix_is(normalize):
    x = np.random.default_rng(0).poisson(2, (60, 80)).astype(np.float32)
    features = Features.choose(cells := core_cells(x), normalize).anchored(cells)
    np.testing.assert_allclose(
        features.of_counts(x[:, features.genes].copy(order="C"), cells), features.of(cells), atol=1e-5
    )
