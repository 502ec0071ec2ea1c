import numpy as np
import pytest
from helpers import assert_found, counts, note, refused, run, selected, summary

import scmirror as scm


@pytest.fixture
def path():
    adata = scm.datasets.trajectory(400, 400, effect=0.5)
    time = adata.obs["pseudotime"]
    adata.obs["stage"] = np.where(time < -1, "early", np.where(time > 1, "late", "middle"))
    adata.obs["is_early"] = time < -1
    return adata


def direction(adata):
    return adata.obs["mds_de_pseudotime"].corr(adata.obs["pseudotime"], method="spearman")


@pytest.mark.parametrize("latent", ["pca", "dpt"])
@pytest.mark.parametrize(
    ("root", "sign"),
    [(("stage", "early"), 1), ({"stage": "late"}, -1), ("early", 1), ("is_early", 1), ("gene0", -1), (None, 1)],
)
def test_root_orients_the_result(path, latent, root, sign):
    path.uns["iroot"] = path.obs["pseudotime"].argmin()
    assert_found(run(path, latent=latent, root=root, n_splits=3))
    assert sign * direction(path) > 0.85
    assert (sign * scm.get.mds_de_df(path)["scores"][:30] > 0).all()
    assert path.obs["mds_de_pseudotime"].between(0, 1).all()
    assert summary(path)["agreement"].item() > 0.8


@pytest.mark.parametrize("latent", ["pca", "dpt"])
def test_without_a_root_the_direction_is_arbitrary(path, latent):
    assert_found(run(path, latent=latent, max_fit_cells=150, n_splits=3))
    assert "direction is arbitrary" in note(path)


@pytest.mark.parametrize("test", ["t-test", "wilcoxon", "poisson", "negbinom", "spline"])
def test_every_test_with_batches_and_units(path, test):
    path.obs["batch"], path.obs["donor"] = np.resize(["p", "q", "r"], 400), np.resize(range(8), 400)
    assert_found(run(path, latent="pca", test=test, batch_key="batch", split_by="donor"))


def test_spline_finds_genes_that_rise_and_fall():
    rng = np.random.default_rng(0)
    time, genes = np.linspace(-1, 1, 600), np.arange(500)
    change = np.outer(time, genes < 50) + 0.5 * np.outer(np.exp(-8 * time**2), (genes >= 50) & (genes < 90))
    adata = counts(rng.poisson(3 * np.exp(change)))
    adata.var["marker"] = genes < 90
    assert_found(run(adata, latent="pca", test="spline"))


def test_root_in_the_middle_of_the_axis_is_noted(path):
    assert "root lies" in note(run(path, latent="pca", root="middle"))
    assert "root lies" not in note(run(path, latent="pca", root="early"))
    assert "root lies" not in note(run(path, latent="pca", root="gene0"))


def test_halves_that_find_different_axes_are_noted():
    assert "different axes" in note(run(scm.datasets.trajectory(300, 400, effect=0), latent="pca"))


def test_cells_of_a_disconnected_graph_are_left_out_and_counted(path):
    x = path.X.toarray()
    island = np.flatnonzero(path.obs["stage"] == "middle")[:70]
    x[np.ix_(island, np.arange(300, 400))] += 40
    path.X = x
    run(path, latent="dpt", root="early", n_splits=3)
    assert "70 cells with infinite pseudotime" in note(path)
    assert np.flatnonzero(path.obs["mds_de_pseudotime"].isna()).tolist() == island.tolist()
    assert selected(path)[:40].all()


def test_constant_pseudotime_in_one_half_empties_that_split(path):
    calls = iter(range(100))
    run(path, latent=lambda half, rng: half.obs["pseudotime"] * (next(calls) > 0))
    assert "In 1 of 5 splits a half had a constant pseudotime" in note(path)
    assert_found(path)


@pytest.mark.parametrize(
    ("options", "match"),
    [
        ({"latent": "dpt", "root": ("donor", 0), "split_by": "donor"}, "no cell of the root"),
        ({"latent": "pca", "root": "early", "mask_obs": np.arange(400) > 1000}, "Too few cells"),
        ({"latent": "pca", "root": ("stage", "first")}, "'early', 'late', 'middle'"),
        ({"latent": "pca", "root": "nothing"}, "no gene"),
        ({"latent": "pca", "root": "GENE7"}, "Did you mean 'gene7'"),
        ({"latent": "pca", "root": "cell7"}, "Pass its position"),
        ({"latent": "pca", "root": np.arange(400) < 9}, "Store a mask"),
        ({"latent": "pca", "root": 400}, "not a position"),
        ({"latent": "pca", "test": "welch"}, "t-test"),
        ({"latent": "pca", "whiten": True}, "known covariance"),
        ({"latent": ("pca", "leiden")}, "one kind"),
        ({"test": "spline"}, "needs a pseudotime"),
        ({"root": "early"}, "needs a pseudotime"),
    ],
)
def test_refusals(path, options, match):
    path.obs["donor"] = np.resize(range(8), 400)
    with refused(path, match):
        run(path, **options)


def test_unrelated_axes_select_nothing_though_they_share_a_block_of_genes():
    for seed in range(4):
        adata = run(scm.datasets.trajectory(500, 1000, effect=0, correlation=0.9, rng=seed), latent="pca", n_splits=10)
        assert not selected(adata).any()
        assert "different axes" in note(adata)


def test_low_agreement_empties_the_list_under_the_stable_rule_only(path):
    assert_found(run(path, latent="pca"))
    path.uns["mds_de"]["comparisons"]["agreement"] = 0.3
    scm.tl.reselect(path)
    assert not selected(path).any()
    scm.tl.reselect(path, rule="original")
    assert_found(path)
