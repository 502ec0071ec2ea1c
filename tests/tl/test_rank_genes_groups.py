"""scanpy's own tools on the drop-in's result."""

from contextlib import nullcontext

import anndata as ad
import numpy as np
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
        "groupby": "number",
        "reference": "0",
        "method": "scmirror",
        "use_raw": False,
        "layer": "counts",
    }
    assert copied.uns["mds_de"]["params"]["test"] == "welch"
    assert copied.obs["number"].cat.categories.tolist() == ["0", "1"]


def test_scanpys_plots_are_pointed_to_raw_if_that_was_tested(adata):
    adata.raw = adata
    adata = adata[:, 100:].copy()
    scm.tl.rank_genes_groups(adata, "type", use_raw=True, n_splits=2)
    assert adata.uns["rank_genes_groups"]["params"]["use_raw"]
    assert adata.uns["rank_genes_groups"]["names"]["b"][0] in adata.raw.var_names[:40]


@pytest.mark.parametrize(
    ("options", "match"),
    [({"method": "logreg"}, "'wilcoxon'"), ({"n_genes": 0}, "at least 1"), ({"key_added": "mds_de"}, "share a name")],
)
def test_refusals(adata, options, match):
    with refused(adata, match):
        scm.tl.rank_genes_groups(adata, "type", **options)
