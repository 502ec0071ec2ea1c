import logging
import random
import tracemalloc
import warnings

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from helpers import (
    assert_found,
    assert_same_tables,
    cells,
    counts,
    draw,
    fdr_and_power,
    note,
    run,
    selected,
    summary,
    types,
)
from scipy import sparse

import scmirror as scm
from scmirror._latent import cluster


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"latent": "kmeans"},
        {"latent": ("kmeans", "leiden")},
        {"normalize": "log1p"},
        {"n_splits": 1},
        {"rule": "original", "inclusion": "mean"},
        {"max_fit_cells": 100},
        {"whiten": True},
        *({"test": test} for test in ("t-test", "welch", "wilcoxon", "poisson", "negbinom")),
    ],
    ids=str,
)
def test_planted_markers_are_found(adata, options):
    assert_found(run(adata, **options))
    assert (adata.obs["mds_de_group"].eq("1") == adata.obs["type"].eq("b")).mean() > 0.97
    assert summary(adata)["verdict"].tolist() == ["distinct"]


def test_table_describes_the_consensus_groups(adata):
    table = scm.get.mds_de_df(run(adata))
    assert table["selected"].is_monotonic_decreasing
    table, x = table.set_index("names").loc[adata.var_names], adata.X.toarray()
    assert (table["scores"][:40] > 0).all()
    assert table["logfoldchanges"][:40].mean() == pytest.approx(1.2 / np.log(2), abs=0.05)
    assert table["logfoldchanges"][40:].mean() == pytest.approx(0, abs=0.03)
    np.testing.assert_allclose(table["pct_group"], (x[adata.obs["mds_de_group"] == "1"] > 0).mean(0), atol=1e-6)
    other = scm.get.mds_de_df(adata, 0).set_index("names").loc[adata.var_names]
    np.testing.assert_array_equal(other[["scores", "pct_group"]], np.c_[-table["scores"], table["pct_reference"]])


def test_mean_fdr_holds_where_totals_alone_fail():
    robust = [fdr_and_power(run(types([150, 150], effect=0.8, seed=seed), rng=seed))[0] for seed in range(8)]
    assert np.mean(robust) <= 0.07
    assert fdr_and_power(run(types([150, 150]), size_factors="total"))[0] > 0.3


@pytest.mark.parametrize("latent", ["leiden", "kmeans", "pca"])
def test_no_structure_gives_no_genes(latent):
    for seed in range(3):
        adata = run(scm.datasets.poisson(300, 600, effect=0, correlation=0.7, rng=seed), latent=latent, n_splits=10)
        assert not selected(adata).any()
        assert summary(adata)["verdict"].tolist() == ["unsupported"]
        assert "too few genes agreed" in note(adata)


def test_gradient_is_named_and_warned_of():
    adata = scm.datasets.trajectory(400, 400, effect=0.4)
    with pytest.warns(UserWarning, match="not evidence of two cell types"):
        run(adata)
    assert summary(adata)["verdict"].tolist() == ["gradient"]
    assert_found(adata)


@pytest.mark.filterwarnings("ignore:The two groups are a gradient")
def test_bent_path_with_many_cells_is_a_gradient():
    rng = np.random.default_rng(0)
    angle = rng.uniform(-1.5, 1.5, 3000)
    change = 0.5 * np.c_[np.tile(np.sin(angle), (50, 1)).T, np.tile(np.cos(angle), (50, 1)).T, np.zeros((3000, 200))]
    assert summary(run(counts(rng.poisson(3 * np.exp(change))), n_splits=3))["verdict"].tolist() == ["gradient"]


def test_verdict_is_logged(adata, caplog):
    with caplog.at_level(logging.INFO, "scmirror"):
        run(adata)
    assert f"are distinct, and {selected(adata).sum()} genes differ" in caplog.text


def test_few_markers_are_flagged():
    adata = run(types([150, 150], n_markers=8, effect=2.5), n_splits=10)
    assert_found(adata)
    assert "Few markers" in note(adata)


@pytest.mark.parametrize("latent", ["leiden", "pca"])
def test_an_abundant_overdispersed_gene_is_not_its_own_marker(latent):
    rng = np.random.default_rng(0)
    means = np.outer(rng.lognormal(0, 0.3, 600), np.r_[60, rng.lognormal(0, 1, 299)])
    assert not selected(run(counts(rng.negative_binomial(3, 3 / (3 + means))), latent=latent, n_splits=10)).any()


def test_groups_are_found_among_strongly_overdispersed_genes():
    rng, marker = np.random.default_rng(0), np.arange(600) < 80
    change = 0.8 * np.outer(rng.random(400) < 0.5, marker * np.resize([1, -1], 600))
    adata = counts(rng.negative_binomial(2, 2 / (2 + rng.lognormal(1, 1.5, 600) * np.exp(change))))
    adata.var["marker"] = marker
    assert_found(run(adata))


def test_very_different_types_are_flagged(adata):
    rng = np.random.default_rng(0)
    different = counts(rng.poisson(4 * np.exp(np.outer(np.arange(300) < 150, rng.normal(0, 0.8, 300)))))
    assert "relative to the typical gene" in note(run(different))
    assert note(run(adata)) == ""


def test_kmeans_stands_in_for_leiden_and_that_is_recorded(adata, monkeypatch):
    monkeypatch.setattr(cluster, "_TWO_GROUP_RESOLUTIONS", (0,))
    monkeypatch.setattr(cluster, "nearest", lambda points, k: (np.arange(len(points))[:, None] + [1, 2]) % len(points))
    assert_found(run(adata))
    assert "In 10 of 10 halves Leiden found one cluster" in note(adata)


def test_known_covariance_uncovers_groups_under_a_strong_factor():
    adata, rng = scm.datasets.gaussian(400, 300, n_markers=40, effect=1.2), np.random.default_rng(1)
    loadings = np.r_[np.zeros(100), np.resize([1.0, -1.0], 200)]
    adata.X += np.outer(rng.normal(size=400), loadings).astype(np.float32)
    with pytest.warns(UserWarning, match="gradient"):
        assert fdr_and_power(run(adata, latent="kmeans"))[0] > 0.5
    with warnings.catch_warnings(action="ignore"):
        run(adata, latent="kmeans", whiten=np.eye(300) + np.outer(loadings, loadings))
    assert_found(adata)


@pytest.mark.parametrize("change", [{"fdr": 0.2}, {"rule": "original"}, {"fdr": 0.01, "inclusion": "mean"}], ids=str)
def test_reselect_equals_a_fresh_run(done, mode, change):
    scm.tl.reselect(done, **change)
    fresh = run(cells(), **mode, **change)
    assert_same_tables(done, fresh)
    pd.testing.assert_frame_equal(done.var, fresh.var)


def test_rng_decides_the_result_and_global_state_is_left_alone(mode):
    state = np.random.get_state()[1].tolist(), random.getstate(), list(warnings.filters)  # noqa: NPY002
    first = run(cells(), **mode, rng=5)
    assert state == (np.random.get_state()[1].tolist(), random.getstate(), warnings.filters)  # noqa: NPY002
    assert_same_tables(first, run(cells(), **mode, rng=np.random.default_rng(5)))
    assert not first.var["mds_de_mirror"].equals(run(cells(), **mode, rng=6).var["mds_de_mirror"])


@pytest.mark.parametrize("test", ["score", "wilcoxon", "negbinom"])
def test_sparse_matrix_is_never_dense_whole(test):
    shape, rng = (1500, 100_000), np.random.default_rng(0)
    adata = ad.AnnData(
        sparse.random_array(
            shape, density=0.001, format="csr", random_state=rng, data_sampler=lambda size: np.ones(size)
        )
    )
    tracemalloc.start()
    run(adata, test=test, n_splits=3, n_jobs=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert not selected(adata).any()
    assert peak < shape[0] * shape[1]  # a quarter of the dense matrix


@pytest.mark.filterwarnings("ignore:The two groups are a gradient")
def test_weak_signal_is_not_lost_among_the_noise_pcs():
    powers = [fdr_and_power(run(scm.datasets.gaussian(500, 1000, effect=0.43, rng=seed)))[1] for seed in range(3)]
    assert np.mean(powers) >= 0.7


@pytest.mark.filterwarnings("ignore::scmirror.cautions.BatchWarning")  # each column looks like a batch to the other
def test_halves_that_cut_at_different_gaps_point_to_groupby():
    rng = np.random.default_rng(0)
    sides, block = rng.integers(2, size=(2, 400)), np.arange(400) // 40
    change = 1.2 * (np.outer(sides[0], block == 0) + np.outer(sides[1], block == 1))
    adata = counts(draw(rng, change), first=sides[0], second=sides[1])
    cuts = tuple(lambda half, rng, name=name: half.obs[name].to_numpy() for name in ("first", "second"))
    assert "more than two groups" in note(run(adata, latent=cuts))
    assert not selected(adata).any()
    assert "more than two groups" not in note(run(adata, latent=cuts[0]))
