"""Batches, covariates and dependent cells."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from helpers import assert_found, counts, cut, draw, fdr_and_power, note, refused, run, selected, summary

import scmirror as scm
from scmirror._engine.splits import draw_splits

pytestmark = pytest.mark.filterwarnings("ignore:.*gradient")


def confounded(numeric, effect=0.9):
    """Two types, under a stronger effect of something else on other genes."""
    rng, genes = np.random.default_rng(0), np.arange(500)
    group, other = rng.random(500) < 0.5, 0.7 * rng.normal(size=500) if numeric else 1.5 * (rng.random(500) < 0.5)
    change = effect * np.outer(group, genes < 50) + np.outer(other, genes >= 400)
    adata = counts(draw(rng, change), other=other if numeric else other.astype(str), type=np.where(group, "b", "a"))
    adata.var["marker"] = genes < 50
    return adata


@pytest.mark.parametrize("test", ["score", "t-test", "welch", "wilcoxon", "poisson", "negbinom"])
def test_batches(test):
    assert fdr_and_power(run(confounded(False), test=test))[0] > 0.5
    assert_found(run(confounded(False), test=test, batch_key="other"))


@pytest.mark.parametrize("test", ["score", "t-test", "poisson", "negbinom"])
def test_numeric_covariate(test, mode):
    assert_found(run(confounded(True), **mode, test=test, covariates=["other"]))


def test_a_multiplicative_covariate_leaves_no_structure_behind():
    assert not selected(run(confounded(True, effect=0), covariates="other", n_splits=10)).any()


@pytest.mark.parametrize("test", ["wilcoxon", "welch"])
def test_numeric_covariate_with_a_test_that_cannot_take_it(test):
    adata = confounded(True)
    with refused(adata, "'other'.*test='score'"):
        run(adata, test=test, covariates="other")


def test_constant_collinear_and_missing_covariates_are_named(adata, mode):
    score = np.random.default_rng(0).normal(size=300)
    adata.obs = adata.obs.assign(same=1.0, score=np.where(np.arange(300) < 4, np.nan, score), twice=2 * score)
    with pytest.warns(UserWarning, match="adjusts for nothing") as caught:
        assert_found(run(adata, **mode, covariates=["same", "score", "twice"]))
    assert {str(each.message)[:20] for each in caught} == {"'same' is constant a", "'twice' is collinear"}
    assert "4 cells with no finite value in 'score' left out" in note(adata)


@pytest.mark.parametrize("test", ["score", "welch", "wilcoxon", "negbinom"])
def test_batch_of_one_cell(adata, test):
    adata.obs["batch"] = ["alone", *np.resize(["p", "q"], 299)]
    assert_found(run(adata, batch_key="batch", test=test))


def test_batch_that_is_the_cluster(adata):
    adata.obs["batch"] = adata.obs["type"]
    assert not selected(run(adata, batch_key="batch")).any()
    assert not selected(run(adata, "type", batch_key="batch", reference="nearest")).any()
    assert "confounded with a batch" in note(adata)
    assert scm.get.merged_labels(adata).nunique() == 2


@pytest.mark.parametrize("n_units", [2, 3, 4, 7, 15, 60])
def test_units_stay_whole_and_no_split_repeats(n_units):
    rng = np.random.default_rng(n_units)
    sizes = rng.integers(20, 60, n_units)
    units = rng.permutation(np.repeat(np.arange(n_units), sizes))
    splits = draw_splits(np.arange(len(units)), units, 10, 3000, rng)
    sides = [[frozenset(units[half.rows]) for half in split] for split in splits]
    assert all(not first & second and len(first | second) == n_units for first, second in sides)
    assert len({frozenset(pair) for pair in sides}) == len(splits) >= (10 if n_units > 6 else 1)
    assert all(abs(len(a.rows) - len(b.rows)) <= 2 * sizes.max() for a, b in splits)
    if n_units < 10:
        best = min(abs(len(units) - 2 * sizes[list(side)].sum()) for side in product([False, True], repeat=n_units))
        assert abs(len(splits[0][0].rows) - len(splits[0][1].rows)) == best


def test_too_few_units_are_named(adata, mode):
    adata.obs["donor"], adata.obs["one"] = np.resize(list("wxyz"), 300), "w"
    with pytest.warns(UserWarning, match="allow 3 different"):
        assert_found(run(adata, **mode, split_by="donor"))
    assert "only 3 of 5 splits" in note(adata)
    with refused(adata, "too few units"):
        run(adata, **mode, split_by="one")


def test_tiles_remove_the_false_genes_of_smooth_noise():
    from scipy.ndimage import gaussian_filter

    rng = np.random.default_rng(0)
    noise = gaussian_filter(rng.normal(size=(30, 30, 500)), (1.5, 1.5, 0)).reshape(900, -1)
    spots, marker = np.argwhere(np.ones((30, 30))), np.arange(500) < 50
    stripes = np.outer(spots.sum(1) // 6 % 2, marker)
    adata = counts(rng.poisson(3 * np.exp(stripes + 0.3 * noise / noise.std())))
    adata.obsm["spatial"], adata.var["marker"] = spots, marker
    with pytest.warns(UserWarning, match="spatial_tiles"):
        assert fdr_and_power(run(adata))[0] > 0.3
    scm.pp.spatial_tiles(adata)
    assert_found(run(adata, split_by="spatial_tile"))


def test_tiles_are_compact_and_keep_sections_apart():
    adata = counts(np.ones((241, 3)), slide=["p"] * 120 + ["q"] * 121)
    grid = np.argwhere(np.ones((12, 10)))
    adata.obsm["spatial"] = pd.DataFrame(np.vstack([grid, grid, [np.nan, 0]]), index=adata.obs_names)
    scm.pp.spatial_tiles(adata, 4, library_key="slide")
    tiles = adata.obs["spatial_tile"]
    assert tiles.isna().tolist() == [False] * 240 + [True]
    assert tiles.value_counts().tolist() == [30] * 8
    by_tile = adata.obsm["spatial"].groupby(tiles, observed=True)
    assert (by_tile.max() - by_tile.min()).to_numpy().tolist() == [[5, 4]] * 8


def test_cluster_within_one_unit_is_not_tested_or_merged(adata):
    adata.obs["donor"] = np.where(adata.obs["type"] == "b", 0, np.resize(range(1, 7), 300))
    run(adata, "type", reference="nearest", split_by="donor", n_splits=1)
    assert "one unit of split_by" in note(adata)
    assert scm.get.merged_labels(adata).nunique() == 2


def test_each_half_gets_a_share_of_each_thin_layer():
    spots = np.argwhere(np.ones((70, 70)))
    adata = counts(np.ones((4900, 3)))
    adata.obsm["spatial"], layer = spots, spots[:, 0] // 10
    scm.pp.spatial_tiles(adata)
    splits = draw_splits(
        np.arange(4900), adata.obs["spatial_tile"].cat.codes.to_numpy(), 10, 0, np.random.default_rng(0)
    )
    shared = [
        [min(np.bincount(layer[half.rows], minlength=7)[own] for half in split) >= 50 for own in range(7)]
        for split in splits
    ]
    assert np.sum(shared, axis=0).min() > 5


def test_a_cluster_in_two_units_is_in_both_halves_of_every_split(adata):
    adata.obs["donor"] = np.where(adata.obs["type"] == "b", np.resize([0, 1], 300), np.resize(range(2, 10), 300))
    rare = np.flatnonzero(adata.obs["type"] == "b")[40:]
    adata = run(adata[~np.isin(np.arange(300), rare)].copy(), "type", groups="b", split_by="donor", n_splits=10)
    assert "splits" not in note(adata)
    assert summary(adata)["n_selected"].iloc[0] >= 40


@pytest.mark.parametrize("n_clusters", [3, 10])
def test_labels_cut_from_smooth_noise_get_no_markers_though_they_steer_the_splits(n_clusters):
    from scipy.ndimage import gaussian_filter

    rng = np.random.default_rng(0)
    noise = gaussian_filter(rng.normal(size=(40, 40, 500)), (1.5, 1.5, 0)).reshape(1600, -1)
    adata = counts(rng.poisson(3 * np.exp(0.3 * noise / noise.std())))
    adata.obsm["spatial"], adata.obs["cluster"] = np.argwhere(np.ones((40, 40))), cut(adata, n_clusters).astype(str)
    scm.pp.spatial_tiles(adata)
    run(adata, "cluster", reference="nearest", split_by="spatial_tile")
    assert not summary(adata)["n_selected"].any()
