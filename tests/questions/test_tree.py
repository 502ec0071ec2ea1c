"""The tree of the clusters, and clusters from scratch."""

from itertools import pairwise

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from helpers import assert_same_tables, counts, cut, draw, refused, run, subtypes, summary, types
from sklearn.metrics import adjusted_rand_score

import scmirror as scm


@pytest.fixture(scope="module")
def _nested():
    adata = subtypes(3, 2, 1200)
    adata.obs["type"] = pd.Categorical(np.where(np.arange(1200) < 3, "tiny", adata.obs["type"]))
    return run(adata, "type")


@pytest.fixture
def nested(_nested):
    return _nested.copy()


def test_cuts_are_nested_and_one_is_the_lineages(nested):
    cuts = [scm.get.merged_labels(nested, n_clusters=n) for n in range(1, 8)]
    assert [each.nunique() for each in cuts] == list(range(1, 8))
    for coarse, fine in pairwise(cuts):
        assert (coarse.groupby(fine, observed=True).nunique() == 1).all()
    lineages = nested.obs["type"][3:].astype(str).astype(int) // 2
    assert max(adjusted_rand_score(lineages, each[3:]) for each in cuts) == 1


@pytest.mark.parametrize("n_clusters", [0, 8, 2.5, True, "3"])
def test_a_cut_out_of_range_is_refused(nested, n_clusters):
    with refused(nested, "from 1 to 7"):
        scm.get.merged_labels(nested, n_clusters=n_clusters)


def test_each_join_has_the_genes_of_its_own_sides():
    adata = types([200, 150, 150])
    x = adata.X.toarray()
    x[adata.obs["type"] != "a", 300:] *= 8
    adata = run(counts(x, type=adata.obs["type"].to_numpy()), "type")
    first, root = (row for _, row in scm.get.cluster_tree(adata).iterrows())
    assert (sorted(first["left"] + first["right"]), first["n_cells"], root["n_cells"]) == (["b", "c"], 300, 500)
    for side in ("left", "right"):
        own = {"b": adata.var_names[:40], "c": adata.var_names[40:80]}[first[side][0]]
        assert set(first[f"{side}_markers"][:40]) == set(own)
    assert 80 <= first["n_selected"] == len(first["left_markers"] + first["right_markers"]) <= 88
    scm.tl.reselect(adata, 0.3)
    assert scm.get.cluster_tree(adata)["n_selected"].iloc[0] > first["n_selected"]


def test_joins_of_noise_have_no_genes_and_the_merge_is_a_cut():
    adata = types([600, 200])
    adata.obs["cluster"] = np.where(adata.obs["type"] == "a", cut(adata, 8).astype(str), "b")
    joins, merged = scm.get.cluster_tree(run(adata, "cluster")), scm.get.merged_labels(adata)
    assert joins["verdict"].tolist() == ["unsupported"] * (len(joins) - 1) + ["distinct"]
    assert not joins["n_selected"][:-1].any()
    assert joins["separability"][:-1].max() < 0.85 < joins["separability"].iloc[-1]
    pd.testing.assert_series_equal(scm.get.merged_labels(adata, n_clusters=2), merged)


def test_scanpy_orders_by_the_tree_also_after_a_renaming_a_subset_and_saving(nested, tmp_path):
    def order(adata):
        plot = sc.pl.dotplot(adata, ["g0", "g1"], "type", dendrogram="mds_de_dendrogram", return_fig=True)
        return list(plot.categories_order)

    before = order(nested)
    places = [int(each) // 2 for each in before if each != "tiny"]
    assert places[::2] == places[1::2]
    nested.obs["type"] = nested.obs["type"].cat.rename_categories(lambda name: f"T{name}")
    assert "Ttiny" in np.concatenate(scm.get.cluster_tree(nested).iloc[-1][["left", "right"]].tolist())
    nested = nested[3:].copy()
    scm.tl.to_rank_genes_groups(nested)
    nested.write_h5ad(tmp_path / "cells.h5ad")
    assert order(ad.read_h5ad(tmp_path / "cells.h5ad")) == [f"T{each}" for each in before if each != "tiny"]


def test_a_run_without_labels_leaves_no_stale_tree(nested):
    assert "mds_de_dendrogram" not in run(nested, latent="pca").uns
    with refused(nested, "not run with groupby"):
        scm.get.cluster_tree(nested)


def test_find_clusters_gives_the_planted_subtypes_and_a_whole_result():
    adata = subtypes(3, 3, 1800)
    scm.tl.find_clusters(adata, n_splits=4, key_added="found")
    assert adjusted_rand_score(adata.obs["type"], adata.obs["found_clusters"]) > 0.97
    table = scm.get.mds_de_summary(adata, key="found")
    assert table["group"].tolist() == list("012345678")
    assert table["n_cells"].is_monotonic_decreasing
    assert set(table["verdict"]) == {"distinct"}
    assert len(scm.get.cluster_tree(adata, key="found")) == 8
    adata.obs["found_clusters"] = adata.obs["found_clusters"].cat.rename_categories({"0": "B"})
    assert "B" in scm.get.markers(adata, key="found")


@pytest.mark.parametrize("correlation", [0, 0.9])
def test_find_clusters_leaves_noise_as_one_cluster(correlation):
    adata = scm.datasets.poisson(800, 1500, effect=0, correlation=correlation)
    scm.tl.find_clusters(adata, n_splits=4)
    assert adata.obs["mds_de_clusters"].unique().tolist() == ["0"]
    assert not adata.var["mds_de_selected"].any()
    assert "no reproducible subclusters" in summary(adata)["note"].iloc[0]
    assert scm.get.cluster_tree(adata).empty
    assert scm.get.merged_labels(adata).nunique() == 1


@pytest.mark.parametrize("shift", [0.5, 1.5])
def test_find_clusters_looks_past_batches(shift):
    rng = np.random.default_rng(0)
    label, batch, genes = rng.integers(3, size=900), rng.integers(3, size=900), np.arange(600)
    change = 1.2 * (label[:, None] == genes // 30) + shift * (batch[:, None] + 5 == genes // 60)
    adata = counts(draw(rng, change), batch=batch)
    scm.tl.find_clusters(adata, batch_key="batch", n_splits=4)
    assert adjusted_rand_score(label, adata.obs["mds_de_clusters"]) > 0.97


def test_find_clusters_is_the_same_on_a_backed_file_and_leaves_masked_cells_out(tmp_path):
    adata, options = types([200, 150, 100]), {"n_splits": 3, "max_fit_cells": 200, "mask_obs": np.arange(450) >= 5}
    adata.write_h5ad(tmp_path / "cells.h5ad")
    backed = ad.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    for each in (adata, backed):
        scm.tl.find_clusters(each, **options)
    assert_same_tables(adata, backed)
    assert adata.obs["mds_de_clusters"].isna().tolist() == [True] * 5 + [False] * 445
    backed.file.close()


def test_find_clusters_warns_of_too_few_genes():
    with pytest.warns(scm.cautions.FewGenesWarning, match="only 12 genes"):
        scm.tl.find_clusters(counts(np.random.default_rng(0).poisson(20, (100, 12))), n_splits=1)
