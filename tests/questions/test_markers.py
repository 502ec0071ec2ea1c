"""Each cluster's own markers, and what the user is told."""

import logging
import re
from functools import partial

import numpy as np
import pytest
import scanpy as sc
from helpers import counts, note, refused, run, summary, types

import scmirror as scm


@pytest.fixture(scope="module")
def _ranked():
    """Type "b" is in two pieces, and one has more of gene 7. "tiny" is too small to test, and has genes 390 to 394."""
    adata = types([300, 300, 200])
    x, labels = adata.X.toarray(), adata.obs["type"].astype(str).to_numpy(object)
    labels[labels == "b"] = np.resize(["b1", "b2"], 300)
    labels[np.flatnonzero(labels == "a")[:6]] = "tiny"
    x[labels == "b1", 7] = np.round(1.5 * x[labels == "b1", 7])
    x[labels == "tiny", 390:395] += 40
    adata = counts(x, type=labels)
    scm.tl.rank_genes_groups(adata, "type", n_splits=5)
    return adata


@pytest.fixture
def ranked(_ranked):
    return _ranked.copy()


def test_merged_pieces_share_their_genes_and_each_has_its_own_order(ranked):
    markers = scm.get.markers(ranked)
    assert set(markers["b1"]) == set(markers["b2"])
    assert markers["b1"].index("g7") < 5 < markers["b2"].index("g7")
    assert summary(ranked)["tested_as"].tolist() == ["a", "b1+b2", "b1+b2", "c", "tiny"]
    ranked.obs["type"] = ranked.obs["type"].cat.rename_categories({"b2": "x+y", "a": "A"})
    assert summary(ranked)["tested_as"].tolist()[:2] == ["A", "b1+x+y"]


def test_the_tables_and_the_layout_agree_on_the_order(ranked):
    for group, genes in scm.get.markers(ranked).items():
        layout = sc.get.rank_genes_groups_df(ranked, group)
        assert layout["names"][: len(genes)].tolist() == genes
        assert scm.get.mds_de_df(ranked, group)["names"][: len(genes)].tolist() == genes
        assert layout["scores"].is_monotonic_decreasing


def test_a_cluster_too_small_to_test_has_candidates_and_no_selected_gene(ranked):
    layout = sc.get.rank_genes_groups_df(ranked, "tiny")
    assert set(layout["names"][:5]) == set(ranked.var_names[390:395])
    assert (layout["pvals_adj"] == 1).all()
    assert "tiny" not in scm.get.markers(ranked)


@pytest.mark.parametrize(("verbosity", "n_messages"), [("error", 0), ("warning", 1)])
def test_the_drop_in_says_once_what_to_do(ranked, caplog, request, verbosity, n_messages):
    # Not by monkeypatch, which fails to undo this setting in some versions of scanpy.
    request.addfinalizer(partial(setattr, sc.settings, "verbosity", sc.settings.verbosity))
    sc.settings.verbosity = verbosity
    scm.tl.rank_genes_groups(ranked, "type", n_splits=3)
    said = [each.getMessage() for each in caplog.records if each.levelno >= logging.WARNING]
    assert len(said) == n_messages
    assert all(
        re.search(
            r"2 of 5 clusters are confirmed.*2 are unsupported.*1 is undecided.*'tiny'.*3 states.*'b1\+b2'",
            each,
        )
        for each in said
    )


@pytest.mark.parametrize("method", ["wilcoxon", "t-test"])
def test_a_least_change_is_refused_in_the_words_of_the_drop_in(adata, method):
    with refused(adata, f"method={method!r}.*Leave method out"):
        scm.tl.rank_genes_groups(adata, "type", method=method, min_logfoldchange=1)


def test_notes_are_short_and_a_remark_on_the_run_stands_once(ranked):
    ranked.obs.loc[ranked.obs_names[:4], "type"] = np.nan
    notes = summary(run(ranked, "type"))["note"]
    assert notes.str.contains("left out").sum() == 1
    assert notes.str.count(r"\.( |$)").max() <= 2


def test_a_cluster_of_doublets_names_its_parents_and_a_stage_between_two_does_not():
    adata = types([300, 250, 250], effect=2)
    x, label = adata.X.toarray(), adata.obs["type"].astype(str).to_numpy(object)
    both = x[label == "b"][-60:] + x[label == "c"][-60:]
    for cells, is_named in ((both, True), (np.random.default_rng(0).binomial(both.astype(int), 0.5), False)):
        adata = run(counts(np.vstack([x, cells]), type=[*label, *["d"] * 60]), "type", n_splits=3)
        assert bool(re.search("doublets of '[bc]' and '[bc]'", note(adata, 3))) == is_named
        assert not summary(adata)["note"][:3].str.contains("doublets").any()
