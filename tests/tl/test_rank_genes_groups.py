"""scanpy's own tools on the drop-in's result."""

import inspect
from contextlib import nullcontext

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from helpers import logged, refused, types
from matplotlib import pyplot as plt

import scmirror as scm

PLOTS = getattr(sc.pl, "legacy", sc.pl)
pytestmark = pytest.mark.filterwarnings(
    "ignore:::scanpy",
    "ignore:You.re trying to run this",
    "ignore:::seaborn",
    "ignore::FutureWarning",
    "ignore::PendingDeprecationWarning",
)


def ranked(names=None, **options):
    adata = logged(types([120, 100, 80, 2]))
    adata.obs["type"] = adata.obs["type"].cat.rename_categories(names or {})
    adata.uns["rank_genes_groups"] = {"params": {"method": "t-test"}}
    scm.tl.rank_genes_groups(adata, "type", n_splits=3, **options)
    return adata


@pytest.mark.parametrize("name", ["c", "CD4+/CD25 é"])
def test_whole_layout_before_and_after_saving(name, tmp_path):
    adata = ranked({"c": name}, pts=True)
    adata.write_h5ad(tmp_path / "saved.h5ad")
    for each in (adata, ad.read_h5ad(tmp_path / "saved.h5ad")):
        for group in ("b", name, "d"):
            table, ours = sc.get.rank_genes_groups_df(each, group), scm.get.mds_de_df(each, group)
            assert sorted(table["names"]) == sorted(adata.var_names)
            assert table["scores"].is_monotonic_decreasing
            assert table["pvals"].isna().all()
            assert table["logfoldchanges"].notna().all()
            kept = sc.get.rank_genes_groups_df(each, group, pval_cutoff=0.0501)["names"]
            assert set(kept) == set(ours.query("selected")["names"])
        assert sc.get.rank_genes_groups_df(each, name)["names"][:20].tolist() == scm.get.markers(each, 20)[name]


def test_filter_overlap_and_pts():
    adata = ranked(pts=True)
    table = sc.get.rank_genes_groups_df(adata, "b").set_index("names").loc[adata.var_names]
    np.testing.assert_allclose(
        table["pct_nz_group"], (adata.X[adata.obs["type"].to_numpy() == "b"].toarray() > 0).mean(0), atol=1e-6
    )
    overlap = sc.tl.marker_gene_overlap(adata, {"own": set(adata.var_names[:40])})
    assert overlap.loc["own", ["b", "c"]].tolist() == [40, 0]
    sc.tl.filter_rank_genes_groups(adata, min_fold_change=1, max_out_group_fraction=1.01)
    kept = sc.get.rank_genes_groups_df(adata, "b", key="rank_genes_groups_filtered")["names"].dropna()
    assert set(kept) == set(adata.var_names[:40])


@pytest.mark.parametrize(
    "plot", ["", "_dotplot", "_heatmap", "_matrixplot", "_stacked_violin", "_tracksplot", "_violin"]
)
def test_every_plot(plot):
    adata = ranked()
    sc.pp.pca(adata, n_comps=5)
    getattr(PLOTS, f"rank_genes_groups{plot}")(
        adata, n_genes=2, show=False, groups=["b"] if plot == "_violin" else None
    )
    drawn = {text.get_text() for number in plt.get_fignums() for text in plt.figure(number).findobj(plt.Text)}
    assert set(scm.get.markers(adata, 2)["b"]) <= drawn


@pytest.mark.parametrize("has_raw", [True, False])
@pytest.mark.parametrize("layer", [None, "counts"])
def test_filter_works_when_a_layer_is_tested_for_a_scaled_x(has_raw, layer):
    adata = types([120, 100, 80])
    adata.layers["counts"] = adata.X.copy()
    adata.X = logged(adata.copy()).X.toarray()
    adata.raw = adata.copy() if has_raw else None
    sc.pp.scale(adata)
    with nullcontext() if layer else pytest.warns(UserWarning, match="counts"):
        scm.tl.rank_genes_groups(adata, "type", n_splits=3, layer=layer)
    sc.tl.filter_rank_genes_groups(adata, min_fold_change=1, max_out_group_fraction=0.99)
    kept = sc.get.rank_genes_groups_df(adata, "b", key="rank_genes_groups_filtered")["names"].dropna()
    assert len(kept) > 35
    assert set(kept) <= set(adata.var_names[:40])


def test_an_unused_category_goes_with_its_colour_so_that_scanpy_can_plot():
    adata = logged(types([120, 100]))
    adata.obs["type"] = adata.obs["type"].cat.set_categories(["a", "unused", "b"])
    adata.uns["type_colors"] = ["red", "green", "blue"]
    scm.tl.rank_genes_groups(adata, "type", n_splits=3)
    drawn = PLOTS.rank_genes_groups_dotplot(adata, n_genes=2, dendrogram=False, return_fig=True)
    assert list(drawn.dot_size_df.index) == ["a", "b"]
    assert list(adata.uns["type_colors"]) == ["red", "blue"]


def test_values_to_plot():
    adata = ranked()
    drawn = PLOTS.rank_genes_groups_matrixplot(
        adata, n_genes=2, values_to_plot="logfoldchanges", return_fig=True, dendrogram=False
    )
    table = scm.get.mds_de_df(adata, "b").iloc[0]
    assert np.ravel(drawn.values_df.loc["b", table["names"]])[0] == pytest.approx(table["logfoldchanges"])


def test_scanpys_arguments(adata):
    adata.obs["number"], adata.layers["counts"] = adata.obs["type"].cat.codes, adata.X
    options = {"groups": [1], "reference": 0, "method": "t-test", "n_genes": 7, "layer": "counts", "key_added": "mine"}
    copied = scm.tl.rank_genes_groups(adata, "number", copy=True, n_splits=2, corr_method="bonferroni", **options)
    assert not adata.uns
    assert copied.uns["mine"]["names"].shape == (7,)
    assert copied.uns["mine"]["params"] == {
        "groupby": "mds_de_number",
        "reference": "0",
        "method": "scmirror",
        "corr_method": "data-splitting",
        "use_raw": False,
        "layer": "counts",
    }
    assert copied.uns["mds_de"]["params"]["test"] == "welch"
    assert copied.obs["number"].equals(adata.obs["number"])


@pytest.mark.parametrize("names", [[7, 3, 99], [0.5, 1.0, 2.0]], ids=str)
def test_labels_that_are_no_text_stay_as_they_are_and_scanpy_can_plot(names):
    adata = logged(types([120, 100]))
    adata.obs["type"] = adata.obs["type"].cat.add_categories("unused").cat.rename_categories(names)
    adata.uns["type_colors"], before = ["red", "green", "blue"], adata.obs["type"].copy()
    scm.tl.rank_genes_groups(adata, "type", n_splits=2)
    pd.testing.assert_series_equal(adata.obs["type"], before)
    assert adata.uns["type_colors"] == ["red", "green", "blue"]
    drawn = PLOTS.rank_genes_groups_dotplot(adata, n_genes=2, dendrogram=False, return_fig=True)
    assert [float(name) for name in drawn.dot_size_df.index] == names[:2]


def test_every_argument_of_the_installed_scanpy_is_taken():
    ours, theirs = (inspect.signature(tl.rank_genes_groups).parameters for tl in (scm.tl, sc.tl))
    assert {name for name, each in theirs.items() if each.kind is not each.VAR_KEYWORD} <= set(ours)


@pytest.mark.parametrize("as_text", [True, False])
def test_use_and_mask_choose_the_matrix_and_the_genes(as_text):
    adata = types([120, 100])
    adata.layers["logs"], adata.X = logged(adata.copy()).X, adata.X[::-1]
    adata.var["keep"] = np.arange(400) % 4 > 0
    groupby, options = "type", {"use": "layers.logs", "mask": "var.keep"}
    if not as_text:
        refs = pytest.importorskip("anndata.acc").A
        groupby, options = refs.obs["type"], {"use": refs.layers["logs"], "mask": refs.var["keep"]}
    found = scm.tl.rank_genes_groups(adata, groupby, **options, out=True, n_splits=2)
    names = adata.var_names[adata.var["keep"]]
    assert (set(found["names"]["b"]), set(found["names"]["b"][:30])) == (set(names), set(names[:30]))
    assert (found["params"]["layer"], found["params"]["groupby"]) == ("logs", "type")
    assert (list(adata.uns), list(adata.var)) == ([], ["marker", "keep"])


def test_out_works_on_a_backed_file_and_on_raw(adata, tmp_path):
    adata.raw = adata
    adata[:, 100:].copy().write_h5ad(tmp_path / "cells.h5ad")
    backed = ad.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    found = scm.tl.rank_genes_groups(backed, "type", use_raw=True, out=True, n_splits=1)
    backed.file.close()
    assert set(found["names"]["b"][:30]) <= set(adata.var_names[:40])


def test_fold_changes_are_of_means_as_mean_in_log_space_false_says(adata):
    with pytest.warns(UserWarning, match="mean_in_log_space=True has no meaning here"):
        asked = scm.tl.rank_genes_groups(adata, "type", mean_in_log_space=True, out=True, n_splits=1)
    plain = scm.tl.rank_genes_groups(adata, "type", mean_in_log_space=False, out=True, n_splits=1)
    np.testing.assert_array_equal(asked["logfoldchanges"], plain["logfoldchanges"])


def test_scanpys_plots_are_pointed_to_raw_if_that_was_tested(adata):
    adata.raw = adata
    adata = adata[:, 100:].copy()
    scm.tl.rank_genes_groups(adata, "type", use_raw=True, n_splits=2)
    assert adata.uns["rank_genes_groups"]["params"]["use_raw"]
    assert adata.uns["rank_genes_groups"]["names"]["b"][0] in adata.raw.var_names[:40]


@pytest.mark.parametrize(
    ("options", "match"),
    [
        ({"use": "obsm.X_pca"}, "must be 'X' or a layer"),
        ({"use": "X", "layer": "a"}, "Pass one"),
        ({"mask": "obs.a"}, "mask_obs"),
        ({"mask": "var.a", "mask_var": "a"}, "Pass one"),
        ({"method": "logreg"}, "'wilcoxon'"),
        ({"n_genes": 0}, "at least 1"),
        ({"key_added": "mds_de"}, "share a name"),
    ],
)
def test_refusals(adata, options, match):
    with refused(adata, match):
        scm.tl.rank_genes_groups(adata, "type", **options)


def test_the_entry_has_all_of_scanpys_parameters(adata):
    scm.tl.rank_genes_groups(adata, "type", n_splits=1)
    scm.tl.to_rank_genes_groups(adata, key_added="short")
    for key in ("rank_genes_groups", "short"):
        assert set(adata.uns[key]["params"]) >= {"groupby", "reference", "method", "use_raw", "layer", "corr_method"}
