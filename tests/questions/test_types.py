"""Types, clusters to split, and subclustering in place."""

import logging

import numpy as np
import pandas as pd
import pytest
from helpers import counts, cut, draw, refused, run, selected, subtypes, summary, types
from sklearn.metrics import adjusted_rand_score

import scmirror as scm
from scmirror._questions import find_clusters


def with_states(seed, doublets=0.0):
    """Three types, each with a continuous program."""
    rng, label, block = np.random.default_rng(seed), np.arange(1200) % 3, np.arange(400) // 40
    x = draw(rng, 1.5 * (label[:, None] == block) + 0.5 * np.outer(rng.normal(size=1200), block == 5))
    double = rng.random(1200) < doublets
    x[double] += x[rng.integers(1200, size=double.sum())]
    return counts(x, type=label, double=double)


@pytest.mark.parametrize("seed", range(3))
def test_any_fine_clustering_gives_the_types_and_the_levels_are_nested(seed, caplog):
    adata = with_states(seed)
    adata.obs["cluster"] = cut(adata, 9 + 3 * seed).astype(str)
    with caplog.at_level(logging.INFO, "scmirror"):
        run(adata, "cluster", n_splits=3)
    found, states = scm.get.merged_labels(adata, level="types"), scm.get.merged_labels(adata)
    assert adjusted_rand_score(adata.obs["type"], found) > 0.98
    assert states.nunique() > 3
    assert (found.groupby(states, observed=True).nunique() == 1).all()
    assert found.equals(scm.get.merged_labels(adata, gradients=True))
    assert f"3 types and {states.nunique()} states" in caplog.text
    adata.obs["cluster"] = adata.obs["cluster"].astype("category").cat.rename_categories({"1": "B"})
    in_summary = summary(adata).set_index("group")["type"][adata.obs["cluster"].astype(str)]
    assert in_summary.tolist() == scm.get.merged_labels(adata, level="types").tolist()


@pytest.mark.filterwarnings("ignore::scmirror.cautions.QualityWarning")
@pytest.mark.parametrize("seed", range(2))
def test_a_few_doublets_join_no_types_and_make_none_a_gradient(seed):
    adata = with_states(seed, 0.06)
    adata.obs["cluster"] = np.where(adata.obs["double"], "doublets", adata.obs["type"].astype(str))
    table = summary(run(adata, "cluster", n_splits=3)).set_index("group").loc[list("012")]
    assert table["type"].nunique() == 3
    assert (table["verdict"] == "distinct").all()


@pytest.mark.parametrize("seed", range(3))
def test_no_outskirt_of_a_cloud_is_distinct_from_its_core(seed):
    rng = np.random.default_rng(seed)
    activity = rng.normal(size=(2000, 4))
    change = np.c_[np.repeat(0.5 * activity, 50, axis=1), np.zeros((2000, 200))]
    extremes = np.c_[np.full(2000, 1.8), activity, -activity]
    adata = run(counts(draw(rng, change), part=extremes.argmax(1)), "part", n_splits=3)
    assert "distinct" not in set(summary(adata)["verdict"])
    assert scm.get.merged_labels(adata, level="types").nunique() == 1


@pytest.mark.parametrize("n_cells", [1, 3, 5])
def test_a_type_of_a_few_cells_is_not_taken_into_another(n_cells):
    adata = run(types([160, 120, 100, n_cells], effect=1.8), "type", n_splits=3)
    assert scm.get.merged_labels(adata, level="types").nunique() == 4


def test_the_level_is_checked():
    adata = run(types([150, 150]), "type", n_splits=2)
    with refused(adata, "Did you mean 'types'"):
        scm.get.merged_labels(adata, level="type")
    with refused(adata, "one of them"):
        scm.get.merged_labels(adata, 2, level="types")


@pytest.mark.parametrize("seed", range(3))
def test_a_cluster_of_two_types_is_to_be_split_by_the_call_in_its_note(seed):
    adata = with_states(seed)
    adata.obs["coarse"] = pd.Categorical(np.where(adata.obs["type"] == 0, "a", "b"))
    table = summary(run(adata, "coarse", n_splits=3))
    assert table["split"].tolist() == [False, True]
    assert """find_clusters(adata, restrict_to=("coarse", ['b']))""" in table["note"][1]
    scm.tl.find_clusters(adata, restrict_to=("coarse", ["b"]), n_splits=3)
    clusters = adata.obs["mds_de_clusters"]
    assert ((clusters == "a") == (adata.obs["coarse"] == "a")).all()
    assert clusters.cat.categories[:3].tolist() == ["a", "b,0", "b,1"]
    assert adjusted_rand_score(adata.obs["type"], adata.obs["mds_de_types"]) > 0.98
    assert adata.obs["mds_de_types"].tolist() == scm.get.merged_labels(adata, level="types").tolist()


def test_the_call_that_splits_keeps_the_batches_and_covariates():
    adata = types([150, 150, 150])
    adata.obs["coarse"] = np.where(adata.obs["type"] == "a", "a", "b")
    adata.obs["donor"], adata.obs["age"] = np.resize(["x", "y"], 450), np.arange(450.0) % 7
    table = summary(run(adata, "coarse", batch_key="donor", covariates=["age"], n_splits=3))
    assert """['b']), batch_key="donor", covariates=["age"])""" in table["note"][1]


@pytest.mark.filterwarnings("ignore:The batches disagree")
def test_two_batches_are_no_reason_to_split():
    adata = types([300, 300, 300])
    adata.obs["cluster"], adata.obs["batch"] = adata.obs["type"] == "a", adata.obs["type"] == "c"
    adata.obs["batch"] |= (adata.obs["type"] == "a") & (np.arange(900) % 2 == 0)
    assert not summary(run(adata, "cluster", batch_key="batch", n_splits=3))["split"].any()


@pytest.mark.parametrize("seed", range(2))
def test_correlated_noise_is_neither_to_be_split_nor_subclustered(seed):
    adata = scm.datasets.poisson(800, 1500, effect=0, correlation=0.9, rng=seed)
    adata.obs["cluster"] = cut(adata, 3).astype(str)
    assert not summary(run(adata, "cluster", n_splits=3))["split"].any()
    scm.tl.find_clusters(adata, restrict_to=("cluster", "0"), n_splits=3)
    assert not selected(adata).any()


@pytest.mark.parametrize(
    ("restrict_to", "said"),
    [
        ("type", "a column and"),
        (("type", []), "a column and"),
        (("type", ["z"]), "not a label"),
        (("type", "c"), "needs 20"),
    ],
)
def test_a_bad_restriction_is_refused(restrict_to, said):
    adata = types([100, 100, 12])
    with refused(adata, said):
        scm.tl.find_clusters(adata, restrict_to=restrict_to)


def test_subclusters_that_the_summary_would_merge_are_not_handed_out(monkeypatch):
    adata, find = types([200, 150], effect=1.8), find_clusters._find

    def arbitrary_halves(job):
        return find_clusters._numbered(job, np.arange(len(job.rows)) % 2), find(job)[1]

    monkeypatch.setattr(find_clusters, "_find", arbitrary_halves)
    scm.tl.find_clusters(adata, restrict_to=("type", "a"), n_splits=3)
    assert summary(adata).set_index("group")["verdict"].to_dict() == {"a,0": "distinct", "b": "distinct"}


def test_found_clusters_repeat_and_none_is_unsupported():
    first = subtypes(3, 3, 1500)
    second = first[np.random.default_rng(0).permutation(1500)].copy()
    for seed, adata in enumerate((first, second)):
        scm.tl.find_clusters(adata, rng=seed, n_splits=3)
        assert "unsupported" not in set(summary(adata)["verdict"])
    assert adjusted_rand_score(first.obs["mds_de_clusters"], second.obs["mds_de_clusters"][first.obs_names]) > 0.95


def test_a_strong_batch_effect_makes_no_clusters_of_its_own():
    rng, label, block = np.random.default_rng(0), np.arange(1200) % 3, np.arange(500) // 40
    stimulated = rng.random(1200) < 0.5
    change = (label[:, None] == block) + np.outer(stimulated, block >= 10) * (1.2 + 0.1 * label[:, None])
    adata = counts(draw(rng, change), stimulated=stimulated)
    scm.tl.find_clusters(adata, batch_key="stimulated", n_splits=3)
    assert adjusted_rand_score(label, adata.obs["mds_de_clusters"]) > 0.95


def test_the_summary_has_each_clusters_counts_and_mitochondrial_share():
    adata = types([150, 150])
    assert summary(run(adata, "type", n_splits=2))["pct_mito"].isna().all()
    adata.var_names = [*adata.var_names[:-2], "MT-CO1", "MT-ND1"]
    x, table = adata.X.toarray(), summary(run(adata, "type", n_splits=2))
    expected = pd.DataFrame({"counts": x.sum(1), "mito": 100 * x[:, -2:].sum(1) / x.sum(1)})
    expected = expected.groupby(adata.obs["type"].to_numpy()).median()
    np.testing.assert_allclose(table[["median_counts", "pct_mito"]], expected, rtol=1e-5)
