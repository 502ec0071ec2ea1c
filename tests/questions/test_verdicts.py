"""Real types are never called the same, and each cluster gets one verdict."""

import logging

import numpy as np
import pandas as pd
import pytest
from helpers import counts, cut, draw, note, run, selected, subtypes, summary, types, verdicts

import scmirror as scm
from scmirror._result.view import View

pytestmark = pytest.mark.filterwarnings("ignore:.*gradient")
MODELS = {
    "weak counts": lambda seed: scm.datasets.poisson(600, 800, n_markers=120, effect=0.25, rng=seed),
    "weak, correlated": lambda seed: scm.datasets.poisson(
        600, 1200, n_markers=200, effect=0.35, correlation=0.8, rng=seed
    ),
    "weak Gaussian": lambda seed: scm.datasets.gaussian(600, 800, n_markers=120, effect=0.45, rng=seed),
    "a small group": lambda seed: types([500, 60], effect=0.7, seed=seed),
    "a path": lambda seed: scm.datasets.trajectory(500, 500, n_markers=80, effect=0.2, rng=seed),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("model", MODELS)
def test_groupby_confirms_the_two_groups_that_were_found(model, seed):
    adata = run(MODELS[model](seed), n_splits=3)
    found = selected(adata)
    assert found.any()
    for column in [name for name in ("mds_de_group", "group") if name in adata.obs]:
        run(adata, column, n_splits=3)
        assert set(verdicts(adata).values()) <= {"distinct", "gradient"}
        assert selected(adata)[found].mean() > 0.6


def test_weak_groups_are_confirmed_beside_a_clear_type():
    rng, label, genes = np.random.default_rng(0), np.arange(1200) % 3, np.arange(800)
    change = 0.3 * np.outer(label == 1, genes < 150) + 1.5 * np.outer(label == 2, genes >= 750)
    adata = run(counts(draw(rng, change), type=label), "type", n_splits=3)
    assert set(verdicts(adata).values()) <= {"distinct", "gradient"}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("n_batches", [1, 100])
def test_the_cut_in_two_confirms_no_labels_from_correlated_noise(n_batches, seed):
    adata = scm.datasets.poisson(1000, 2000, effect=0, correlation=0.9, rng=seed)
    adata.obs["cluster"], adata.obs["batch"] = cut(adata, 2), np.arange(1000) % n_batches
    assert not selected(run(adata, "cluster", batch_key="batch" if n_batches > 1 else None, n_splits=3)).any()


def switched_on(seed):
    """The pieces "x" and "y" of one type, and cells that differ from them in one rare gene."""
    adata, rng = types([600, 200], seed=seed), np.random.default_rng(seed)
    label = np.where(adata.obs["type"] == "a", rng.choice(["x", "y", "on"], 800), "b")
    x = adata.X.toarray()
    x[:, -1] = rng.random(800) < np.where(label == "on", 0.45, 0.02)
    return counts(x, cluster=label)


@pytest.mark.parametrize("seed", range(3))
def test_a_gene_that_is_on_in_one_cluster_alone_keeps_it_apart_and_is_named(seed):
    adata = run(switched_on(seed), "cluster", n_splits=3)
    assert set(scm.get.merged_labels(adata)) == {"b", "on", "x+y"}
    row = summary(adata).set_index("group").loc["on"]
    assert row["verdict"] == "undecided"
    assert '"g399"' in row["note"]
    assert repr(row["closest"]) in row["note"]


@pytest.mark.parametrize("seed", range(3))
def test_each_cluster_has_one_verdict_everywhere(seed, caplog):
    adata = subtypes(3, 3, 900, seed)
    adata.obs["cluster"] = cut(adata, 22).astype(str)
    with caplog.at_level(logging.INFO, "scmirror"):
        run(adata, "cluster", n_splits=3, fdr=0.001)
    said = pd.Series(verdicts(adata))
    is_merged = (scm.get.merged_labels(adata).astype(str) != adata.obs["cluster"]).groupby(adata.obs["cluster"]).any()
    assert is_merged.any()
    assert not is_merged[said == "undecided"].any()
    assert is_merged[said == "unsupported"].all()
    assert f"{(said == 'unsupported').sum()} are unsupported" in caplog.text
    marks = {each.get_label(): each.get_offsets() for each in scm.pl.cluster_tree(adata).collections}
    assert {name: (marks[name][:, 0] == 0).sum() for name in set(said)} == said.value_counts().to_dict()
    # The map draws this table.
    assert View.of(adata, "mds_de").cluster_map()[0].set_index("group")["verdict"].to_dict() == said.to_dict()
    pairs = scm.get.cluster_pairs(adata)
    linked = {frozenset(pair) for pair in zip(pairs["group"], pairs["other"], strict=True)}
    rows = summary(adata).query("verdict != 'undecided'")
    assert {frozenset(pair) for pair in zip(rows["group"], rows["closest"], strict=True)} <= linked


def test_a_caveat_on_the_fdr_outlasts_all_other_remarks():
    adata = run(types([100] * 8, n_genes=150, n_markers=2, effect=3), "type", n_splits=10)
    record = adata.uns["mds_de"]
    record["comparisons"]["remark"] = "Borderline: one.\nAnother remark."
    record["params"]["remarks"] = "\n".join(f"Remark {number} on the run." for number in range(20))
    scm.tl.reselect(adata)
    assert note(adata, 1).startswith("A short list")


def test_params_say_what_ran():
    params = run(types([200, 100]), "type").uns["mds_de"]["params"]
    said = {name: params[name] for name in ("latent", "n_neighbors", "max_fit_cells", "n_pcs", "normalize")}
    assert said == {
        "latent": "ward",
        "n_neighbors": None,
        "max_fit_cells": 150,
        "n_pcs": 20,
        "normalize": "pearson_residuals",
    }


def test_a_hundred_types_are_distinct():
    said = pd.Series(verdicts(run(subtypes(25, 4, 6000), "type", n_splits=2)))
    assert (said == "distinct").mean() >= 0.85
    assert not (said == "unsupported").any()
