from itertools import combinations
from pathlib import Path

import anndata as ad
import numpy as np
import pytest
from helpers import counts, draw, fork, refused, run
from matplotlib import pyplot as plt
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import to_hex
from matplotlib.path import Path as Line
from matplotlib.text import Text

import scmirror as scm

FORMAT_2 = Path(__file__).parents[1] / "data" / "format_2" / "anndata_0.12.h5ad"


@pytest.fixture(scope="module")
def families():
    """Six families of five types, with the families interleaved in the order of the labels."""
    rng, label = np.random.default_rng(0), np.arange(900) % 30
    change = 2 * (rng.random((6, 400)) < 0.15)[label % 6] + (rng.random((30, 400)) < 0.05)[label]
    return run(counts(draw(rng, change), label=[f"type {each:02}" for each in label]), "label", n_splits=2)


def leaves(ax):
    return {label.get_text(): row for label, row in zip(ax.get_yticklabels(), ax.get_yticks(), strict=True)}


def bands(ax):
    """The clusters in each."""
    spans = [(band.get_y(), band.get_y() + band.get_height()) for band in ax.patches]
    return sorted(({name for name, row in leaves(ax).items() if low < row < high} for low, high in spans), key=min)


def lines(ax):
    return [line for each in ax.collections if isinstance(each, LineCollection) for line in each.get_segments()]


def assert_clear(ax, texts):
    """By matplotlib's own geometry, after drawing."""
    ax.figure.canvas.draw()
    boxes = [Text.get_window_extent(text) for text in texts]
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))
    paths = [Line(ax.transData.transform(line)) for line in lines(ax)]
    assert not any(path.intersects_bbox(box.padded(-1), filled=False) for path in paths for box in boxes)


def test_tree_shows_verdicts_by_shape_and_planted_genes_at_their_branch(judged):
    ax = scm.pl.cluster_tree(judged)
    rows = leaves(ax)
    marks = {each.get_label(): each for each in ax.collections if isinstance(each, PathCollection)}
    assert len({each.get_paths()[0].vertices.tobytes() for each in marks.values()}) == len(marks) >= 3
    assert [y for x, y in marks["unsupported"].get_offsets() if x > 0] == [(rows["b1"] + rows["b2"]) / 2]
    assert [0, rows["d"]] in marks["undecided"].get_offsets().tolist()
    at = {
        text.xy[1]: [int(gene[1:]) for gene in text.get_text().split(", ")]
        for text in ax.texts
        if text.xycoords == "data"
    }
    assert max(at[(rows["b1"] + rows["b2"]) / 2]) < 40
    assert set(at[rows["c"]]) <= set(range(40, 80))
    assert not {rows["b1"], rows["b2"]} & set(at)
    beside_c = [text.get_text() for text in ax.texts if text.xycoords != "data" and text.xy[1] == rows["c"]]
    assert beside_c == [str((judged.obs["cluster"] == "c").sum()), ", ".join(scm.get.markers(judged, 3)["c"])]
    assert bands(ax) == [{"a"}, {"b1", "b2"}, {"c"}]
    assert {
        text.get_text() for text in scm.pl.cluster_tree(judged, n_genes=0).texts if not text.get_text().isdigit()
    } == {"b1+b2"}


def test_a_type_that_is_no_branch_is_still_one_band():
    """Version 0.4 could give such types."""
    adata = ad.read_h5ad(FORMAT_2.parents[1] / "format_4" / FORMAT_2.name)
    rows = leaves(scm.pl.cluster_tree(adata))
    ends, clusters = {min(rows, key=rows.get), max(rows, key=rows.get)}, adata.uns["mds_de"]["clusters"]
    clusters["type"] = np.where(clusters["group"].isin(ends), -1, range(len(clusters)))
    ax = scm.pl.cluster_tree(adata)
    assert ends in bands(ax)
    assert "+".join(sorted(ends)) in [text.get_text() for text in ax.texts]


def test_tree_follows_names_and_colours(judged):
    judged.obs["cluster"] = judged.obs["cluster"].cat.rename_categories({"c": r"$\oops$"})
    judged.uns["cluster_colors"] = ["#000001", "#000002", "#000003", "#aa5500", "#000005"]
    ax = plt.subplots()[1]
    assert scm.pl.cluster_tree(judged, ax=ax) is ax
    ax.figure.canvas.draw()
    faces = {
        tuple(point): to_hex(face)
        for each in ax.collections[1:]
        for point, face in zip(each.get_offsets().tolist(), each.get_facecolor(), strict=True)
    }
    assert faces[0, leaves(ax)[r"\$\oops\$"]] == "#aa5500"


def test_a_large_tree_keeps_families_together_and_texts_clear(families):
    ax = scm.pl.cluster_tree(families)
    rows = leaves(ax)
    assert np.count_nonzero(np.diff([int(name[-2:]) % 6 for name in sorted(rows, key=rows.get)])) == 5
    assert len(ax.texts) >= 6
    assert_clear(ax, [*ax.texts, *ax.get_yticklabels()])


def test_map_puts_families_together_and_names_off_the_lines(families):
    ax = scm.pl.cluster_map(families)
    places = np.array([text.xy for text in sorted(ax.texts, key=Text.get_text)])
    nearest = np.linalg.norm(places[:, None] - places, axis=2).argsort(1)[:, 1]
    assert (nearest % 6 == np.arange(30) % 6).mean() >= 0.9
    assert_clear(ax, ax.texts)


def test_a_name_leaves_the_line_that_runs_through_its_first_place(judged):
    places = {"a": [-5, 0], "b1": [0, 0], "b2": [0, 5], "c": [5, 0], "d": [5, 5]}
    judged.obsm["X_umap"] = np.array([places[name] for name in judged.obs["cluster"]])
    ax = scm.pl.cluster_map(judged)
    assert [[0, 0], [0, 5]] in [line.tolist() for line in lines(ax)]
    assert_clear(ax, ax.texts)


def test_one_and_two_clusters(adata):
    noise = counts(np.random.default_rng(0).poisson(2, (200, 200)))
    scm.tl.find_clusters(noise, n_splits=2)
    for result, names in ((noise, {"0"}), (run(adata, "type", n_splits=2), {"a", "b"})):
        tree, on_map = scm.pl.cluster_tree(result), scm.pl.cluster_map(result)
        assert set(leaves(tree)) == {text.get_text() for text in on_map.texts} == names
        assert_clear(tree, tree.texts)
        assert_clear(on_map, on_map.texts)


def test_format_2_has_a_map_and_asks_for_a_run_for_the_tree():
    adata = ad.read_h5ad(FORMAT_2)
    ax = scm.pl.cluster_map(adata, key="groupby")
    assert len({tuple(text.xy) for text in ax.texts}) == len(adata.uns["groupby"]["clusters"])
    assert_clear(ax, ax.texts)
    with refused(adata, "no tree. Run"):
        scm.pl.cluster_tree(adata, key="groupby")


@pytest.mark.parametrize("group", ["a", "b1", "b2", "c"])
def test_volcano_names_genes_in_the_tables_order(judged, group):
    expected = scm.get.mds_de_df(judged, group).query("selected")["names"].head(6).tolist()
    assert len(expected) == 6
    assert [text.get_text() for text in scm.pl.volcano(judged, group=group, n_genes=6).texts] == expected


@pytest.mark.parametrize("plot", [scm.pl.volcano, scm.pl.halves, scm.pl.mirror, scm.pl.inclusion, scm.pl.separation])
def test_a_small_cluster_is_explained(judged, plot):
    assert "Too small" in " ".join(plot(judged, group="d").texts[0].get_text().split())


def test_a_piece_is_not_titled_as_the_whole_beside_its_mate(judged):
    assert scm.pl.separation(judged, group="b1").get_title().startswith("b1 vs b2")


def test_trends_of_one_lineage(adata):
    forked = run(fork(), pseudotime="time", lineages="fates", n_splits=2)
    for group, own, other in (("a", "g50", "g90"), ("b", "g90", "g50")):
        ax = scm.pl.trends(forked, own, group=group)
        (curve,) = (line.get_ydata() for line in ax.lines)
        assert curve[:20].mean() < 0.3 < 0.7 < curve[-10:].mean()
        assert ax.get_title() == f"Lineage {group}"
        top = {
            int(text.get_text()[1:]) // 40
            for text in scm.pl.trends(forked, group=group, kind="heatmap").get_yticklabels()[:30]
        }
        assert int(own[1:]) // 40 in top
        assert int(other[1:]) // 40 not in top
    with refused(forked, "'a', 'b'"):
        scm.pl.trends(forked, group="c")
    with refused(run(adata, latent="pca", n_splits=1), "has none"):
        scm.pl.trends(adata, group="a")
