"""Which of the user's clusters are real, and which to merge."""

import logging

import numpy as np
import pandas as pd
import pytest
from helpers import counts, cut, draw, genes_of, note, run, subtypes, summary, types, verdicts
from sklearn.metrics import adjusted_rand_score

import scmirror as scm


def in_pieces(adata, n_pieces):
    labels = adata.obs["type"].astype(str).to_numpy(object)
    for name, count in n_pieces.items():
        whole = (adata.obs["type"] == name).to_numpy()
        labels[whole] = [f"{name}{piece}" for piece in cut(adata[whole], count)]
    adata.obs["cluster"] = labels
    return adata


@pytest.mark.parametrize("options", [{}, {"split_by": "donor"}], ids=str)
def test_subtypes_that_one_embedding_cannot_hold_are_distinct(options):
    adata = subtypes(4, 4, 4000)
    adata.obs["donor"] = np.arange(4000) % 8
    run(adata, "type", n_pcs=5, max_fit_cells=600, n_splits=3, **options)
    assert set(verdicts(adata).values()) == {"distinct"}
    assert all(int(row.group) // 4 == int(row.closest) // 4 for row in summary(adata).itertuples())


def test_batches_with_different_mixes_keep_types_distinct():
    adata, rng = subtypes(2, 3, 2400), np.random.default_rng(1)
    second = rng.random(2400) < np.linspace(0.15, 0.85, 6)[adata.obs["type"].astype(int)]
    x = adata.X.toarray().astype(int)
    x[second, :150] = rng.binomial(x[second, :150], 0.4)
    adata = run(counts(x, type=adata.obs["type"].to_numpy(), batch=second), "type", batch_key="batch", n_splits=3)
    assert set(verdicts(adata).values()) == {"distinct"}


def test_a_type_that_the_sample_misses_is_found():
    adata = run(types([4000, 3960, 40], effect=2), "type", max_fit_cells=300, n_splits=3)
    assert verdicts(adata)["c"] == "distinct"
    assert genes_of(adata, "c") >= set(range(40, 80))


def test_a_type_with_fewer_cells_than_neighbours_is_found():
    adata = run(types([400, 400, 18], effect=2.5), "type")
    assert set(scm.get.markers(adata, 20)["c"]) <= set(adata.var_names[40:80])


@pytest.mark.parametrize("n_pieces", [2, 10, 30])
def test_one_call_undoes_any_number_of_cuts(n_pieces, caplog):
    adata = in_pieces(types([900, 300, 200]), {"a": n_pieces, "b": 2})
    with caplog.at_level(logging.INFO, "scmirror"):
        run(adata, "cluster", n_splits=3)
    # A piece of a dozen cells can't show that it is the same, and holds back its neighbours in the tree.
    large = adata.obs["cluster"].map(adata.obs["cluster"].value_counts()).to_numpy(int) >= 20
    assert adjusted_rand_score(adata.obs["type"][large], scm.get.merged_labels(adata)[large]) > (
        0.9 if n_pieces > 10 else 0.999
    )
    found = verdicts(adata)
    assert (found["b0"], found["b1"], found["c"]) == ("unsupported", "unsupported", "distinct")
    assert summary(adata).set_index("group")["closest"]["b0"] == "b1"
    assert genes_of(adata, "b0") & genes_of(adata, "b1") >= set(range(40))
    assert "'b0+b1'" in caplog.text
    pairs = scm.get.cluster_pairs(adata)
    assert list(pairs) == ["group", "other", "overlap", "n_selected", "verdict", "verdict_pvalue", "separability"]
    assert ((pairs["group"].str[0] == pairs["other"].str[0]) >= (pairs["verdict"] == "unsupported")).all()


@pytest.mark.parametrize("n_pieces", [3, 10, 30])
def test_pieces_of_a_true_type_get_no_markers_against_their_siblings(n_pieces):
    adata = run(in_pieces(types([900, 300]), {"a": n_pieces}), "cluster", reference="nearest")
    table = summary(adata).set_index("group")
    assert not table["n_selected"].drop("b").any()
    assert table["n_selected"]["b"] >= 40


def test_stages_of_a_bent_path_are_gradients_and_an_island_stays_out():
    rng = np.random.default_rng(0)
    angle = rng.uniform(0, 3, 1600)
    change = np.c_[np.repeat(np.c_[np.sin(angle), np.cos(angle)], 50, axis=1), np.zeros((1600, 300))]
    change[:200], label = 1.2 * (np.arange(400) >= 350), (angle // 0.75).astype(int).astype(str).astype(object)
    label[:200] = "island"
    adata = run(counts(draw(rng, change), stage=label), "stage", n_splits=3)
    assert verdicts(adata) == {"0": "gradient", "1": "gradient", "2": "gradient", "3": "gradient", "island": "distinct"}
    assert scm.get.merged_labels(adata).nunique() == 5
    # The ends of so long a path differ as two types do.
    assert scm.get.merged_labels(adata, gradients=True).cat.categories.tolist() == ["0+1", "2+3", "island"]


def test_two_stages_are_not_distinct_for_leaving_out_the_one_between():
    adata = scm.datasets.trajectory(1200, 400, effect=0.9)
    adata.obs["stage"] = pd.qcut(adata.obs["pseudotime"], 3, ["early", "middle", "late"])
    run(adata, "stage", groups=["early"], reference="late", n_splits=3)
    assert verdicts(adata) == {"early": "gradient"}


def test_the_ends_of_a_long_path_are_linked_by_the_stages_between():
    adata = scm.datasets.trajectory(1200, 400, effect=1.5)
    adata.obs["stage"] = pd.qcut(adata.obs["pseudotime"], 4, ["early", "second", "third", "late"])
    run(adata, "stage", groups=["early"], reference="late", n_splits=3)
    assert verdicts(adata) == {"early": "gradient"}
    assert "Other clusters link the two" in note(adata)


def test_labels_with_too_few_cells_to_show_that_they_are_the_same_are_not_merged():
    adata = types([300, 200, 22], effect=2)
    halves = np.where(adata.obs["type"] == "c", (adata.obs["type"] == "c").cumsum() % 2, "")
    adata.obs["cluster"] = adata.obs["type"].astype(str) + halves
    assert scm.get.merged_labels(run(adata, "cluster")).nunique() == 4
    assert set(scm.get.merged_labels(adata, gradients=True)) == {"a", "b", "c0+c1"}
    assert [verdicts(adata)[name] for name in ("c0", "c1")] == ["undecided"] * 2
    assert verdicts(run(adata, "cluster", groups="c0", reference="c1")) == {"c0": "undecided"}


@pytest.mark.parametrize("n_cells", [12, 20])
def test_a_small_type_with_strong_genes_is_confirmed(n_cells):
    adata = run(types([400, 300, n_cells], effect=2.5), "type", n_splits=10)
    assert verdicts(adata)["c"] == "distinct"
    assert genes_of(adata, "c") >= set(range(40, 80))


def test_a_type_that_the_halves_miss_is_unconfirmed_and_kept():
    """A callable that sees two clusters can't find the third, whose own genes tell it apart all the same."""
    adata = types([300, 200, 40], effect=2)

    def in_two(half, rng):
        return np.asarray(half.X[:, :40].sum(1) > 0.3 * half.X.sum(1)).ravel().astype(int)

    row = summary(run(adata, "type", latent=in_two)).iloc[2]
    assert (row["verdict"], row["reason"], row["n_selected"], row["closest"]) == ("undecided", "unconfirmed", 0, "a")
    assert "five genes separate it from 'a'" in row["note"]
    assert scm.get.merged_labels(adata, gradients=True).nunique() == 3


def test_a_long_gradient_is_not_merged_link_by_link():
    adata = scm.datasets.trajectory(1600, 400, effect=0.6)
    adata.obs["stage"] = pd.qcut(adata.obs["pseudotime"], 20, labels=False)
    merged = scm.get.merged_labels(run(adata, "stage", n_splits=3))
    spans = adata.obs["stage"].groupby(merged, observed=True).agg(np.ptp)
    assert 1 <= spans.max() < 10


def test_a_thin_bridge_does_not_chain_two_types():
    rng = np.random.default_rng(0)
    position = np.r_[np.zeros(700), np.ones(700), rng.random(100)]
    change = 1.2 * np.c_[np.tile(position, (40, 1)).T, np.tile(1 - position, (40, 1)).T, np.zeros((1500, 320))]
    adata = run(counts(draw(rng, change), type=np.repeat(["a", "b", "doublets"], [700, 700, 100])), "type", n_splits=3)
    merged = scm.get.merged_labels(adata, gradients=True)
    assert merged.iloc[0] != merged.iloc[700]


def test_pieces_that_straddle_two_related_types_do_not_join_them():
    adata, rng = scm.datasets.trajectory(1500, 500, n_markers=100, effect=0.5), np.random.default_rng(0)
    side = np.where(adata.obs["pseudotime"] > 0, "late", "early")
    adata.obs["cluster"] = np.where(rng.random(1500) < 0.55, rng.choice(["p", "q", "r", "s"], 1500), side)
    merged = scm.get.merged_labels(run(adata, "cluster", n_splits=3)).groupby(adata.obs["cluster"]).first()
    assert merged["early"] != merged["late"]


def test_a_crumb_is_merged_into_its_type_which_keeps_its_verdict():
    adata = types([600, 300])
    adata.obs["cluster"] = np.where((adata.obs["type"] == "a") & (np.arange(900) < 60), "few", adata.obs["type"])
    assert verdicts(run(adata, "cluster")) == {"a": "distinct", "b": "distinct", "few": "unsupported"}
    assert summary(adata)["tested_as"].tolist() == ["a+few", "b", "a+few"]
    assert summary(adata)["reason"].tolist() == ["gap", "gap", "same"]
    assert summary(run(adata, "cluster", reference="nearest"))["reference"].tolist() in (
        ["few", "a", "a"],
        ["few", "few", "a"],
    )


def test_cells_that_differ_only_in_depth_are_merged_with_a_caution():
    rng, shallow = np.random.default_rng(0), np.arange(600) < 200
    adata = counts(draw(rng, np.tile(-1.8 * shallow, (500, 1)).T), cluster=np.where(shallow, "low", "high"))
    with pytest.warns(scm.cautions.QualityWarning, match="depth"):
        run(adata, "cluster")
    assert ["depth" in each for each in summary(adata)["note"]] == [False, True]
    assert scm.get.merged_labels(adata).nunique() == 1


def test_borderline_follows_from_stability_which_foretells_a_change():
    """The types come closer step by step, from a gap to none, and then to one type."""
    tables = [
        pd.concat(
            [summary(run(types([150, 150], effect=effect), "type", rng=seed)) for effect in np.arange(4, 14) / 20]
        )
        for seed in (0, 1)
    ]
    first, second = (each.reset_index(drop=True) for each in tables)
    assert first["note"].str.contains("Borderline").equals(first["stability"] < 0.97)
    assert first["verdict"].nunique() >= 3
    assert first["stability"].min() < 1
    sure = first["stability"] == 1
    assert (first["verdict"] == second["verdict"])[sure].mean() > 0.85


def test_the_map_is_the_same_for_any_level_groups_and_reference():
    adata = in_pieces(types([400, 200, 200]), {"a": 3})
    pairs, merged = scm.get.cluster_pairs(run(adata, "cluster")), scm.get.merged_labels(adata)
    run(adata, "cluster", groups="b", reference="c", fdr=0.2, min_logfoldchange=1)
    pd.testing.assert_frame_equal(scm.get.cluster_pairs(adata), pairs)
    pd.testing.assert_series_equal(scm.get.merged_labels(adata), merged)
