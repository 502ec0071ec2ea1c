"""Each list that a user reads holds the level by itself."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from helpers import counts, cut, draw, refused, run, summary, types

import scmirror as scm


def listed(adata, **options):
    return {
        name: np.array([int(gene[1:]) for gene in genes]) for name, genes in scm.get.markers(adata, **options).items()
    }


def nested(seed, **obs):
    """Types 0 and 1 share the genes 0 to 39. Type k has the genes from 40 (k + 1) on to itself."""
    rng, label, block = np.random.default_rng(seed), np.arange(900) % 4, np.arange(500) // 40
    change = 1.2 * (np.outer(label < 2, block == 0) + (label[:, None] + 1 == block))
    return counts(draw(rng, change), type=pd.Categorical(label.astype(str)), **obs)


def test_many_true_lower_genes_do_not_pay_for_false_higher_ones():
    rates = []
    for seed in range(3):
        found = listed(
            run(
                types([100] * 13, n_genes=700, n_markers=25, effect=1.6, seed=seed), "type", groups=list("bcdefghijklm")
            )
        )
        rates += [np.mean(genes // 25 + 1 != ord(name) - 97) for name, genes in found.items()]
    assert len(rates) == 36
    assert np.mean(rates) <= 0.06


def test_with_changes_on_one_side_the_other_side_gets_no_list():
    for seed in range(4):
        adata = run(types([350, 250], n_genes=900, n_markers=200, effect=0.6, seed=seed), n_splits=10)
        assert list(scm.get.markers(adata)) == ["1"]


def test_the_original_rule_keeps_one_list_of_both_directions():
    adata = run(nested(0), "type", rule="original")
    z = adata.uns["mds_de"]["statistics"][0, ..., 0]
    expected = scm.stats.select(scm.stats.mirror_statistic(z[:, 0], z[:, 1], align=False), rule="original")
    np.testing.assert_array_equal(adata.uns["mds_de"]["selected"][0], expected)


def test_no_marker_is_lower_under_the_users_own_labels():
    """The half's cluster for "mixed" is its 130 cells of "b". Its cells of "a" lack the first genes of "b" entirely."""
    adata = types([300, 130, 300], effect=1)
    x, kind = adata.X.toarray(), adata.obs["type"].to_numpy()
    is_mixed = (kind == "b") | ((kind == "a") & (np.random.default_rng(0).random(730) < 0.3))
    x[:, -5:] = np.random.default_rng(0).poisson(np.where(kind == "b", 11, np.where(is_mixed, 0, 9))[:, None], (730, 5))
    adata = run(counts(x, type=np.where(is_mixed, "mixed", kind)), "type")
    table = scm.get.mds_de_df(adata, "mixed")
    assert table.query("selected and scores > 0")["names"].str[1:].astype(int).lt(40).sum() >= 35
    assert not (table["selected"] & (table["scores"] > 0) & (table["logfoldchanges"] < -0.2)).any()


@pytest.mark.parametrize("seed", range(3))
def test_specific_markers_leave_out_what_two_types_share(seed):
    adata = run(nested(seed), "type")
    assert np.isin(np.arange(40), listed(adata)["0"]).all()
    found = listed(adata, specific=True)
    is_own = np.concatenate([genes // 40 == int(name) + 1 for name, genes in found.items()])
    assert is_own.mean() >= 0.93
    assert is_own.sum() >= 150
    table = scm.get.mds_de_df(adata)
    assert (table["specific"] <= table["selected"]).all()
    assert summary(adata)["n_specific"].tolist() == [len(found[name]) for name in "0123"]


def test_a_batch_makes_no_shared_gene_specific():
    rng, adata = np.random.default_rng(0), nested(0)
    batch = rng.random(900) < np.where(adata.obs["type"] == "0", 0.8, 0.3)
    x = adata.X.toarray().astype(int)
    x[~batch, :40] = rng.binomial(x[~batch, :40], 0.5)
    found = listed(
        run(counts(x, type=adata.obs["type"].to_numpy(), batch=batch), "type", batch_key="batch"), specific=True
    )
    assert (found["0"] < 40).sum() <= 3


@pytest.mark.parametrize("seed", range(2))
def test_labels_cut_from_noise_have_no_specific_markers(seed):
    adata = scm.datasets.poisson(800, 1500, effect=0, correlation=0.9, rng=seed)
    adata.obs["cluster"] = cut(adata, 6)
    assert scm.get.markers(run(adata, "cluster", n_splits=3), specific=True) == {}


def test_specific_markers_follow_reselect_renaming_and_the_export():
    adata = run(nested(0), "type")
    scm.tl.reselect(adata, 0.3)
    before = scm.get.markers(adata, specific=True)
    assert before == scm.get.markers(run(nested(0), "type", fdr=0.3), specific=True)
    adata.obs["type"] = adata.obs["type"].cat.rename_categories({"0": "T"})
    assert scm.get.markers(adata, specific=True)["T"] == before["0"]
    scm.tl.to_rank_genes_groups(adata, specific=True)
    assert sc.get.rank_genes_groups_df(adata, "T")["names"].tolist() == before["0"]
    with refused(run(adata, latent="pca"), "groupby"):
        scm.get.markers(adata, specific=True)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("by_type", [False, True])
def test_split_by_is_advised_once_if_donors_change_each_type_in_their_own_way(by_type, seed):
    rng, label, donor = np.random.default_rng(seed), np.arange(1500) % 3, np.arange(1500) // 250
    effects = rng.normal(0, 0.25, (6, 3 if by_type else 1, 400))[donor, label * by_type]
    adata = counts(draw(rng, 1.2 * (label[:, None] == np.arange(400) // 40) + effects), type=label, donor=donor)
    with pytest.warns(scm.cautions.BatchWarning, match="disagree.*split_by='donor'") if by_type else nullcontext():
        run(adata, "type", batch_key="donor", n_splits=2)
    assert not summary(adata)["note"].str.contains("split_by").any()


def test_two_groups_order_their_markers_as_labels_do():
    adata = run(types([300, 200], effect=1.5))
    first = scm.get.markers(adata, 10)["1"]
    assert first == scm.get.markers(run(adata, "mds_de_group"), 10)["1"]
