"""Many samples: a patient's own clusters, batches that move each type differently, and markers that replicate."""

import numpy as np
import pytest
from helpers import counts, cut, draw, genes_of, run, selected, summary, types, verdicts
from sklearn.metrics import adjusted_rand_score

import scmirror as scm

GENES = np.arange(600)


def blocks(codes, first=0):
    """Forty genes for each code, from the block `first` on."""
    return np.asarray(codes)[:, None] + first == GENES // 40


def test_each_patient_keeps_its_own_tumour():
    rng = np.random.default_rng(0)
    label = rng.choice(4, 1200, p=[0.4, 0.4, 0.1, 0.1])
    patient = np.where(label < 2, label, rng.integers(2, size=1200))
    change = 1.2 * blocks(label) + 1.5 * blocks(label < 2, 4) + 0.8 * blocks(patient, 10)
    adata = run(counts(draw(rng, change), type=label, patient=patient), "type", batch_key="patient")
    table = summary(adata)
    assert (set(table["verdict"]), table["n_batches"].tolist()) == ({"distinct"}, [1, 1, 2, 2])
    assert genes_of(adata, 1) >= set(range(40, 80))
    assert len(genes_of(adata, 1) & set(range(400, 480))) <= 8
    adata.obs["type"] = adata.obs["type"].map("type {}".format)
    assert 'the batch "1"' in summary(adata)["note"].iloc[1]


def test_a_cluster_that_is_a_whole_sample_is_confounded_and_costs_the_others_nothing():
    adata = types([300, 200, 200])
    adata.obs["sample"] = np.where(adata.obs["type"] == "a", "own", np.resize(["p", "q"], 700))
    alone = run(adata[adata.obs["type"] != "a"].copy(), "type", batch_key="sample")
    table = summary(run(adata, "type", batch_key="sample"))
    assert table["reason"].tolist() == ["confounded", "gap", "gap"]
    assert '"own"' in table["note"].iloc[0]
    assert genes_of(adata, "b") & set(range(80)) == genes_of(alone, "b") & set(range(80)) == set(range(80))
    assert scm.get.merged_labels(adata, gradients=True).nunique() == 3


def test_a_stimulation_that_moves_each_type_differently_splits_none():
    rng = np.random.default_rng(0)
    label = rng.integers(4, size=1600)
    treated = rng.random(1600) < np.array([0.25, 0.4, 0.6, 0.75])[label]
    change = 0.9 * blocks(label) + 1.6 * treated[:, None] * blocks(label, 6)
    adata = run(counts(draw(rng, change), type=label, treated=treated), "type", batch_key="treated")
    assert set(verdicts(adata).values()) == {"distinct"}
    assert summary(adata)["agreement"].min() > 0.9
    for label, genes in scm.get.markers(adata, 20).items():
        assert len(set(genes) & set(adata.var_names[40 * int(label) :][:40])) >= 16


def test_a_gene_of_one_large_donor_comes_after_those_that_replicate():
    rng = np.random.default_rng(0)
    label, donor = rng.integers(2, size=1000), rng.choice(5, 1000, p=[0.6, 0.1, 0.1, 0.1, 0.1])
    change = 0.9 * blocks(label) + 3 * (label * (donor == 0))[:, None] * (GENES >= 590)
    adata = run(counts(draw(rng, change), type=label, donor=donor), "type", batch_key="donor")
    table = scm.get.mds_de_df(adata, 1).set_index("names")
    private, shared = table.loc[adata.var_names[590:]], table.loc[adata.var_names[40:80]]
    assert (table["batches_tested"] == 5).all()
    assert private["selected"].all()
    assert (private["batches_agree"].median(), shared["batches_agree"].median()) == (1, 5)
    assert set(scm.get.markers(adata, 30)["1"]) <= set(shared.index)


def test_only_a_run_with_batches_has_their_columns(adata, mode):
    assert "batches_agree" not in scm.get.mds_de_df(run(adata, **mode))
    adata.obs["batch"] = np.resize(["p", "q", "r"], 300)
    table = scm.get.mds_de_df(run(adata, **mode, batch_key="batch"))
    assert table["batches_agree"].head(20).median() == table["batches_tested"].max() == 3


@pytest.mark.parametrize("test", ["score", "t-test"])
def test_a_hundred_batches_of_a_few_cells(test, monkeypatch):
    monkeypatch.setattr("scmirror._association.contrast._MOST_SUMS", 0)
    rng = np.random.default_rng(0)
    label, batch = rng.integers(3, size=900), np.minimum(99, rng.exponential(30, 900).astype(int))
    change = 1.2 * blocks(label) + rng.normal(0, 0.2, (100, 600))[batch]
    adata = run(counts(draw(rng, change), type=label, batch=batch), "type", batch_key="batch", test=test, n_splits=3)
    assert set(verdicts(adata).values()) == {"distinct"}
    assert selected(adata)[:120].all()
    assert selected(adata)[120:].sum() <= 20


@pytest.mark.parametrize("n_batches", [2, 100])
def test_labels_cut_from_noise_get_nothing_though_they_line_up_the_batches(n_batches):
    adata = scm.datasets.poisson(1000, 800, effect=0, correlation=0.9)
    adata.obs["cluster"], adata.obs["batch"] = cut(adata, 8), np.arange(1000) % n_batches
    assert not selected(run(adata, "cluster", batch_key="batch")).any()
    assert set(verdicts(adata).values()) == {"unsupported"}


def test_a_rare_label_cut_from_noise_gets_nothing_though_the_sample_favours_it():
    adata = scm.datasets.poisson(8000, 600, effect=0, correlation=0.9)
    level = np.asarray(adata.X[:, :40].sum(1)).ravel()
    adata.obs["cluster"] = np.where(level > np.quantile(level, 0.99), "extreme", "others")
    assert not selected(run(adata, "cluster", max_fit_cells=400, n_splits=3)).any()


def test_one_stray_cell_in_a_second_batch_changes_no_verdict():
    adata = types([150, 150, 100])
    adata.obs["batch"] = ["p"] * 399 + ["q"]
    assert set(verdicts(run(adata, "type", batch_key="batch")).values()) == {"distinct"}
    assert (summary(adata)["note"] == "").all()


def test_find_clusters_keeps_a_type_that_fills_a_batch():
    adata = types([150, 150, 100])
    adata.obs["batch"] = adata.obs["type"] == "c"
    scm.tl.find_clusters(adata, batch_key="batch", n_splits=4)
    assert adjusted_rand_score(adata.obs["type"], adata.obs["mds_de_clusters"]) > 0.95
    assert summary(adata)["reason"].tolist() == ["gap", "gap", "confounded"]


def test_find_clusters_warns_if_its_clusters_follow_a_batch_that_was_not_passed():
    adata = types([150, 150])
    adata.obs["donor"] = adata.obs["type"].astype(str)
    with pytest.warns(scm.cautions.BatchWarning, match="batch_key='donor'"):
        scm.tl.find_clusters(adata, n_splits=3)
    adata.obs["donor"] = np.resize(["p", "q"], 300)
    scm.tl.find_clusters(adata, n_splits=3)
    assert not adata.uns["mds_de"]["params"]["warnings"]
