"""The order of the markers, q-values, a least change, and short lists."""

import numpy as np
import pytest
from helpers import assert_same_tables, counts, draw, genes_of, note, refused, run, selected, summary, types

import scmirror as scm


def changed(seed=0, n=800):
    """Genes 0-59 change by 0.5 in log2, 60-119 by exactly 1, and 120-179 by 2; up and down in turn."""
    rng = np.random.default_rng(seed)
    group, change = rng.random(n) < 0.4, np.r_[np.repeat([0.5, 1, 2], 60), np.zeros(520)] * np.resize([1, -1], 700)
    return counts(
        draw(rng, np.log(2) * np.outer(group, change)), type=np.where(group, "b", "a"), batch=np.arange(n) % 3
    )


@pytest.mark.parametrize(
    "options", [{}, {"groupby": "type", "batch_key": "batch"}, {"test": "poisson"}, {"test": "negbinom"}], ids=str
)
def test_least_change_holds_the_level_at_its_border(options):
    adata = run(changed(), **options, min_logfoldchange=1)
    assert selected(adata)[120:180].mean() >= 0.9
    assert selected(adata).sum() - selected(adata)[120:180].sum() <= 5
    again = run(changed(), **options)
    assert selected(again)[:120].mean() > 0.8
    scm.tl.reselect(again, min_logfoldchange=1)
    assert_same_tables(again, adata)


def test_least_change_leaves_the_verdict_alone():
    adata = run(types([200, 200], effect=0.9), min_logfoldchange=3)
    assert summary(adata)[["n_selected", "verdict"]].to_numpy().tolist() == [[0, "distinct"]]
    assert "log2 fold change over 3" in note(adata)


def test_least_change_needs_a_test_of_counts(adata):
    with refused(adata, "tests of counts"):
        run(adata, test="wilcoxon", min_logfoldchange=1)
    with refused(run(adata, test="t-test"), "tests of counts"):
        scm.tl.reselect(adata, min_logfoldchange=1)
    with refused(values := scm.datasets.gaussian(100, 50), "needs counts"):
        run(values, min_logfoldchange=1)


@pytest.mark.parametrize("rule", ["stable", "original"])
def test_selected_equals_qvalue_at_most_fdr(done, rule):
    first = scm.get.mds_de_df(done).sort_values(["group", "names"])["qvalue"].to_numpy()
    for fdr in (0.03, 0.0371, 0.1, 0.3):
        scm.tl.reselect(done, fdr, rule=rule)
        table = scm.get.mds_de_df(done).sort_values(["group", "names"])
        assert table["selected"].any()
        assert table["selected"].equals(table["qvalue"] <= fdr)
        if rule == "stable" and fdr != 0.0371:
            np.testing.assert_array_equal(table["qvalue"], first)


def test_qvalues_are_calibrated():
    rates = []
    for seed in range(8):
        adata = run(types([200, 200], n_genes=1200, n_markers=200, effect=0.5, seed=seed), rng=seed, n_splits=10)
        table = scm.get.mds_de_df(adata)
        false = ~adata.var["marker"][table["names"]].to_numpy()
        rates.append([false[table["qvalue"] <= level].mean() for level in (0.01, 0.05, 0.1, 0.2)])
    assert (np.mean(rates, axis=0) <= np.array([0.01, 0.05, 0.1, 0.2]) * 1.2).all()
    assert np.mean(rates, axis=0)[-1] > 0.04


def test_the_heuristics_genes_keep_their_honest_qvalue():
    table = scm.get.mds_de_df(run(types([150, 150], n_markers=8, effect=2.5), n_splits=10))
    assert table["selected"].sum() >= 8
    assert (table["qvalue"] > 0.05).all()


def test_specific_genes_come_before_abundant_ones():
    rng, group = np.random.default_rng(0), np.arange(600) < 200
    means = np.r_[np.full(30, 60.0), np.full(10, 0.05), np.full(20, 2.0), np.ones(440)]
    folds = np.r_[np.full(30, 1.4), np.full(10, 15.0), np.full(20, 0.1), np.ones(440)]
    adata = run(counts(rng.poisson(means * folds ** group[:, None]), type=np.where(group, "b", "a")), "type")
    names = scm.get.mds_de_df(adata, "b").query("selected")["names"]
    assert set(names[:10]) == set(scm.get.markers(adata, 10)["b"]) == set(adata.var_names[30:40])
    assert set(names[10:40]) == set(adata.var_names[:30])


def test_short_lists_share_the_cost_and_say_so():
    adata = run(types([100] * 8, n_genes=150, n_markers=2, effect=3), "type", n_splits=10)
    for index, group in enumerate("bcdefgh"):
        assert {2 * index, 2 * index + 1} <= genes_of(adata, group)
    table = scm.get.mds_de_df(adata).query("selected")
    assert adata.var["marker"][table["names"]].mean() >= 0.9
    assert "across all clusters" in note(adata, 1)
    # With one reference for all, its noise would repeat in every comparison.
    assert not summary(run(adata, "type", reference="a"))["note"].str.contains("across all").any()
