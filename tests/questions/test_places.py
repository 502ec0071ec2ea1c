"""Every cluster gets the genes that are high where it lies, and labels cut from noise get none."""

import numpy as np
import pandas as pd
import pytest
from helpers import counts, cut, draw, run, summary, types, verdicts
from statsmodels.multivariate.cancorr import CanCorr

import scmirror as scm
from scmirror._latent.hierarchy import Nodes
from scmirror._latent.shared_axes import least_correlations
from scmirror._questions.labels import states


def positions(genes):
    return np.array([int(gene[1:]) for gene in genes], int)


def test_the_least_correlations_equal_statsmodels():
    rng = np.random.default_rng(0)
    first = rng.normal(size=(200, 5))
    second = first @ rng.normal(size=(5, 5)) + rng.normal(size=(200, 5))
    expected = [CanCorr(first[:, :m], second[:, :m]).cancorr.min() ** 2 for m in range(2, 6)]
    np.testing.assert_allclose(least_correlations(first, second)[1:], expected)


@pytest.mark.parametrize("seed", range(3))
def test_slices_of_a_continuum_get_their_genes_and_stay_unconfirmed(seed):
    rng = np.random.default_rng(seed)
    change = np.c_[np.repeat(0.5 * rng.normal(size=(2400, 5)), 40, axis=1), np.zeros((2400, 300))]
    adata = counts(draw(rng, change))
    adata.obs["part"] = cut(adata, 24).astype(str)
    lists, state = scm.get.markers(run(adata, "part", n_splits=3)), scm.get.merged_labels(adata).to_numpy()
    undecided = summary(adata).query("verdict == 'undecided'")
    assert len(undecided) >= 5
    assert not (undecided["stability"] == 1).any()
    # In the cloud's core no gene is high.
    assert undecided["group"].isin(lists).mean() >= 0.7
    rates = []
    for name, genes in lists.items():
        own = state == state[adata.obs["part"] == name][0]
        rates.append((np.exp(change[own]).mean(0) <= np.exp(change[~own]).mean(0))[positions(genes)].mean())
    assert np.mean(rates) <= 0.08  # of one run


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("how", ["k-means", "gates", "in batches"])
def test_pieces_of_true_types_get_no_gene_of_their_correlated_noise(how, seed):
    adata = scm.datasets.poisson(1500, 1200, n_markers=80, effect=1.0, correlation=0.9, rng=seed)
    pieces, x = np.zeros(1500, int), adata.X.toarray()
    for rows in adata.obs.groupby("group", observed=True).indices.values():
        pieces[rows] = (x[rows][:, [300, 700]] > 3) @ [1, 2] if how == "gates" else cut(adata[rows], 6)
    adata.obs["part"], adata.obs["batch"] = adata.obs["group"].astype(str) + pieces.astype(str), np.arange(1500) % 5
    run(adata, "part", batch_key="batch" if how == "in batches" else None, n_splits=5)
    for level in ("clusters", "types", "states"):
        found = scm.get.mds_de_df(adata, level=level).query("selected")
        assert level == "states" or len(found) >= 80
        assert (~adata.var["marker"][found["names"]]).sum() <= 0.08 * len(found)


def test_a_small_cluster_does_not_get_the_genes_of_the_relative_that_it_lies_in():
    adata = types([400, 400, 400], n_markers=60)
    x, is_small = adata.X.toarray(), (adata.obs["type"] == "b") & (np.arange(1200) < 45)
    x[is_small, 50:60] = draw(np.random.default_rng(0), np.zeros((is_small.sum(), 10))) // 3
    x[is_small, -1] += 30
    adata = run(counts(x, type=np.where(is_small, "small", adata.obs["type"])), "type")
    found = positions(scm.get.markers(adata)["small"])
    assert (found < 50).sum() >= 30
    assert not np.isin(found, np.arange(50, 60)).any()


def test_no_score_has_the_opposite_sign_to_its_fold_change():
    adata = types([400, 300, 300])
    adata.obs["part"] = cut(adata, 9)
    table = scm.get.mds_de_df(run(adata, "part", n_splits=3))
    assert (table["scores"] * table["logfoldchanges"] >= 0).all()
    assert (table["scores"] * table["logfoldchanges"] > 0)[table["selected"]].all()


@pytest.mark.parametrize("test", ["score", "spline"])
def test_along_a_path_the_lists_follow_the_fold_changes_and_abundant_genes_do_not_lead(test):
    rng = np.random.default_rng(0)
    time, change = np.linspace(-1, 1, 900), np.zeros((900, 400))
    change[:, :30], change[:, 30:60] = -2 * time[:, None] - 1, 5 - 0.3 * time[:, None]
    change[:, 60:120] = np.exp(-8 * (time[:, None] - rng.uniform(-0.2, 0.2, 60)) ** 2)
    adata = run(counts(draw(rng, change), time=time), pseudotime="time", test=test)
    table = scm.get.mds_de_df(adata).query("selected")
    assert (table["scores"] * table["logfoldchanges"] > 0).all()
    assert (positions(scm.get.markers(adata, 10)["falling"]) < 30).all()


def test_a_verdict_does_not_depend_on_the_clusters_own_list():
    adata = run(types([200, 150, 150]), "type")
    scm.tl.reselect(adata, fdr=0.0002, rule="original")
    assert not summary(adata)["n_selected"].any()
    assert set(verdicts(adata).values()) == {"distinct"}


def test_new_leaves_join_all_nodes_of_their_parents():
    nodes = Nodes(np.array([2, 0, 1, 1, 2]), np.array([0, 1, 3]), np.array([2, 3, 5])).with_children(
        np.array([1, 2, 1]), 3
    )
    assert [sorted(nodes.leaves(node)) for node in range(3)] == [[0, 2, 4], [0, 1, 3, 5], [1, 2, 3, 4, 5]]


def faint_pair(seed, effect):
    """Eight types. The first has two faint subtypes, which are labelled from all of its cells."""
    rng, block = np.random.default_rng(seed), np.arange(900) // 50
    kind, side = rng.integers(8, size=8000), rng.integers(2, size=8000)
    change = 1.5 * (kind[:, None] == block)
    change += effect * np.outer((kind == 0) * (side - 0.5), np.resize([1, -1], 900) * (block > 15))
    adata = counts(draw(rng, change))
    side = side[kind == 0] if effect else cut(adata[kind == 0], 2)
    kind[kind == 0] -= side
    adata.obs["part"] = pd.Categorical(kind.astype(str))
    return run(adata, "part", groups=["0"], reference="-1", max_fit_cells=500, n_splits=3)


def test_subtypes_in_an_atlas_are_not_called_the_same_without_a_full_look(monkeypatch):
    found = positions(scm.get.markers(faint_pair(1, 0.3))["0"])
    assert len(found) >= 25
    assert (found >= 800).mean() >= 0.9
    monkeypatch.setattr(states, "undersampled", lambda job, halves, merged: merged[:0])
    assert verdicts(faint_pair(1, 0.3)) == {"0": "unsupported"}


def test_subtypes_that_a_sample_barely_parts_get_a_full_look_too(monkeypatch):
    found = positions(scm.get.markers(adata := faint_pair(1, 0.34))["0"])
    assert (found >= 800).mean() >= 0.9
    monkeypatch.setattr(states.decide, "is_barely_parted", lambda pair, limits: False)
    assert summary(adata)["n_selected"].iloc[0] >= 10 + summary(faint_pair(1, 0.34))["n_selected"].iloc[0]


@pytest.mark.parametrize("seed", range(2))
def test_a_full_look_does_not_part_the_pieces_of_one_type(seed):
    assert verdicts(faint_pair(seed, 0)) == {"0": "unsupported"}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("depth", "secreted"), [(1.2, 0), (0, 5)])
def test_a_siblings_depth_or_hormone_makes_no_shared_gene_specific(depth, secreted, seed):
    rng, label, block = np.random.default_rng(seed), np.arange(1200) % 4, np.arange(600) // 20
    change = 1.5 * (np.outer(label < 2, block < 5) + (label[:, None] + 5 == block)) + depth * (label == 0)[:, None]
    change[label == 0, -2:] += secreted
    lists = scm.get.markers(run(counts(draw(rng, change), type=label), "type"), specific=True)
    is_own = np.concatenate([np.isin(positions(genes) // 20, [int(name) + 5, 29]) for name, genes in lists.items()])
    assert is_own.sum() >= 72
    assert is_own.mean() >= 0.92


def test_a_specific_marker_is_higher_than_in_an_undecided_state_too():
    adata = types([300, 300, 300], effect=1.5)
    is_unseen = adata.X[:, 100:].toarray() == 0
    is_twin = (adata.obs["type"] == "b") & is_unseen[:, np.abs(is_unseen.mean(0) - 0.5).argmin()]
    adata.obs["type"] = np.where(is_twin, "twin", adata.obs["type"])
    run(adata, "type")
    assert verdicts(adata)["twin"] == "undecided"
    assert set(scm.get.markers(adata, specific=True)) - {"a"} == {"c"}
