from itertools import combinations

import numpy as np
import pytest
import scanpy as sc
from helpers import MODES, counts, fork, refused, run, selected, types
from matplotlib import pyplot as plt
from matplotlib.collections import LineCollection
from matplotlib.colors import to_hex
from matplotlib.text import Text

import scmirror as scm

PLOTS = [scm.pl.mirror, scm.pl.halves, scm.pl.inclusion, scm.pl.separation, scm.pl.summary, scm.pl.volcano]
SCANPY_PLOTS = getattr(sc.pl, "legacy", sc.pl)


def words(ax):
    ax.figure.canvas.draw()
    return " ".join(text.get_text() for text in ax.findobj(Text))


def assert_apart(texts):
    boxes = [Text.get_window_extent(text) for text in texts]
    assert boxes
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))


@pytest.mark.parametrize("plot", PLOTS)
def test_draws_on_the_given_axes(done, plot):
    ax = plt.subplots()[1]
    assert plot(done[:, ::-2], ax=ax) is ax
    assert ax.has_data()
    assert len(plt.get_fignums()) == 1


@pytest.mark.parametrize("plot", [*PLOTS, scm.pl.trends, scm.get.mds_de_df, scm.get.markers, scm.tl.reselect])
def test_says_what_to_run_first(adata, plot):
    with refused(adata, r"Run scm.tl.mds_de\(adata\) first"):
        plot(adata)
    assert not plt.get_fignums()


def test_nothing_selected(mode):
    adata = run(counts(np.random.default_rng(0).poisson(2, (200, 200)), type=np.resize(["a", "b"], 200)), **mode)
    for plot in PLOTS + [scm.pl.trends] * ("latent" in mode):
        assert any(phrase in words(plot(adata)) for phrase in ("no genes", "No genes", "unsupported"))


def test_mirror_shows_a_stored_threshold_and_the_negative_tail(adata):
    ax = scm.pl.mirror(run(adata))
    assert ax.lines[0].get_xdata()[0] in adata.uns["mds_de"]["thresholds"]
    (everything, edges, _), (tail, _, _) = (patch.get_data() for patch in ax.patches[:2])
    negative = everything[edges[1:] <= 1e-9][::-1]
    assert tail.sum() == negative.sum() > 0
    # A value on an edge falls to the right of it, in either tail.
    np.testing.assert_allclose(tail[: len(negative)], negative, atol=1)


def test_names_stay_text_apart_and_in_the_clusters_colours(adata):
    adata.obs["type"] = adata.obs["type"].cat.rename_categories({"a": "_low", "b": r"$\oops_1$"})
    adata.var["symbol"], adata.uns["type_colors"] = [rf"$\x_{i}$" for i in range(300)], ["#112233", "#aa5500"]
    run(adata, "type", reference="_low")
    ax = scm.pl.separation(adata)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [r"\$\oops_1\$", "_low"]
    assert [to_hex(patch.get_facecolor()) for patch in ax.patches] == ["#aa5500", "#112233"]
    ax = scm.pl.halves(adata, gene_symbols="symbol", n_genes=20)
    assert r"\$\x_" in words(ax)
    assert_apart(ax.texts)


def test_summary_of_30_clusters_is_readable():
    adata = counts(np.random.default_rng(0).poisson(2, (600, 100)), label=np.arange(600) % 30)
    ax = scm.pl.summary(run(adata, "label", n_splits=1))
    ax.figure.canvas.draw()
    assert len(ax.get_yticklabels()) == 30
    assert_apart(ax.get_yticklabels())


def test_trends(adata):
    run(adata, **MODES["pseudotime"])
    curve = scm.pl.trends(adata, "g0").lines[0].get_ydata()
    assert curve[0] < 0.2 < 0.8 < curve[-1]
    peaks = scm.pl.trends(adata, kind="heatmap").images[0].get_array().argmax(1)
    assert len(peaks) == 30
    assert (np.diff(peaks) >= 0).all()
    with refused(run(adata), "latent='pca'"):
        scm.pl.trends(adata)


@pytest.mark.filterwarnings("ignore:::scanpy", "ignore::FutureWarning", "ignore:Verdict", "ignore:.*Zarr V3 spec")
@pytest.mark.parametrize("name", ["c", "CD4+/CD25"])
def test_scanpy_marker_tools_before_and_after_saving(name, tmp_path):
    adata = types([120, 100, 80, 4])
    adata.obs["type"] = adata.obs["type"].cat.rename_categories({"c": name})
    scm.tl.to_rank_genes_groups(run(adata, "type"))
    adata.write_h5ad(tmp_path / "saved.h5ad")
    adata.write_zarr(tmp_path / "saved.zarr")
    for each in (adata, sc.read_h5ad(tmp_path / "saved.h5ad")):
        for group in ("b", name, "d"):
            table, ours = sc.get.rank_genes_groups_df(each, group), scm.get.mds_de_df(each, group).query("selected")
            table = table.dropna(subset="scores") if "/" in name else table
            assert sorted(table["names"]) == sorted(ours["names"])
            assert table["pvals"].isna().all()
        for plot in ("dotplot", "matrixplot", "heatmap"):
            drawn = getattr(SCANPY_PLOTS, f"rank_genes_groups_{plot}")(each, n_genes=3, dendrogram=False, show=False)
            main = drawn.get("mainplot_ax", drawn.get("heatmap_ax"))
            genes = [label.get_text() for label in main.get_xticklabels()]
            assert len(genes) == 9
            assert selected(each[:, list(set(genes))]).all()


def test_users_own_ranking_is_not_replaced(adata):
    run(adata).uns["rank_genes_groups"] = {"params": {"method": "t-test"}}
    with refused(adata, "overwrite=True"):
        scm.tl.to_rank_genes_groups(adata)
    scm.tl.to_rank_genes_groups(adata, overwrite=True)
    scm.tl.to_rank_genes_groups(adata)
    assert adata.uns["rank_genes_groups"]["names"]["1"][0] == scm.get.markers(adata, 1)["1"][0]


def test_export_follows_a_subset_of_clusters():
    adata = run(types([120, 100, 80]), "type", reference="nearest")
    subset = adata[adata.obs["type"] != "b"].copy()
    scm.tl.to_rank_genes_groups(subset)
    assert subset.uns["rank_genes_groups"]["names"].dtype.names == ("a", "c")


@pytest.mark.parametrize("basis", [None, "graph"])
def test_cluster_map_shows_merges_and_gradients_by_kind_of_line(basis):
    adata = scm.datasets.trajectory(900, 500, effect=0.5)
    x, apart = adata.X.toarray(), np.arange(900) < 300
    x[apart] = np.random.default_rng(0).poisson(3 + 9 * (np.arange(500) >= 450), (300, 500))
    stage = np.where(adata.obs["pseudotime"] > 0, "late", "early")
    adata = counts(x, cluster=np.where(apart, np.resize(["$x_1$", "_y"], 900), stage))
    adata.obsm["X_umap"] = np.eye(4)[adata.obs["cluster"].astype("category").cat.codes] @ [
        [0, 0],
        [1, 0],
        [0, 5],
        [4, 5],
    ]
    adata.uns["cluster_colors"] = colors = ["#112233", "#aa5500", "#00aa00", "#0000ff"]
    ax = scm.pl.cluster_map(run(adata, "cluster"), basis=basis)
    lines = {each.get_label(): each for each in ax.collections if isinstance(each, LineCollection)}
    assert {name: len(each.get_segments()) for name, each in lines.items()} == {"merge": 1, "gradient": 1}
    assert lines["merge"].get_linestyle() != lines["gradient"].get_linestyle()
    if basis is None:
        assert lines["gradient"].get_segments()[0].tolist() == [[0, 5], [4, 5]]
    assert sorted(to_hex(each) for nodes in ax.collections[-2:] for each in nodes.get_facecolor()) == sorted(colors)
    assert r"\$x_1\$" in words(ax)
    with refused(adata, "'X_umap', 'graph'"):
        scm.pl.cluster_map(adata, basis="tsne")


def test_names_on_a_map_of_50_clusters_and_on_a_volcano_are_apart(adata):
    many = counts(np.random.default_rng(0).poisson(2, (1000, 100)), label=[f"type {i % 50}" for i in range(1000)])
    for ax, n_names in (
        (scm.pl.cluster_map(run(many, "label", n_splits=1)), 50),
        (scm.pl.volcano(run(adata), n_genes=15), 15),
    ):
        ax.figure.canvas.draw()
        assert len(ax.texts) == n_names
        assert_apart(ax.texts)


def test_trends_has_a_curve_per_lineage():
    adata = run(fork(), pseudotime="time", lineages="fates", n_splits=3)
    in_a, in_b = (line.get_ydata() for line in scm.pl.trends(adata, "g50").lines)
    assert in_a[-5] > 0.8 > 0.3 > in_b[-5]
    assert [label.get_text() for label in scm.pl.trends(adata, kind="heatmap").get_xticklabels()] == ["a", "b"]


def test_heatmap_shows_genes_that_peak_in_the_middle():
    time, genes = np.linspace(-1, 1, 600), np.arange(500)
    change = np.outer(time, genes < 60) + 0.5 * np.outer(np.exp(-8 * time**2), (genes >= 60) & (genes < 90))
    adata = run(counts(np.random.default_rng(0).poisson(3 * np.exp(change))), latent="pca", test="spline")
    peaks = scm.pl.trends(adata, kind="heatmap").images[0].get_array().argmax(1)
    assert ((peaks > 30) & (peaks < 70)).sum() >= 5


def test_a_piece_is_titled_as_the_merged_cluster_that_was_tested():
    adata = types([300, 200])
    adata.obs["cluster"] = np.where(adata.obs["type"] == "a", np.resize(["a1", "a2"], 500), "b")
    run(adata, "cluster")
    assert scm.pl.volcano(adata, group="a1").get_title().startswith("a1 (merged with 1 more) vs rest")
    assert scm.pl.volcano(adata, group="b").get_title().startswith("b vs rest")
