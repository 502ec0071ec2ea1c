"""A result follows its cells."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import refused, run, summary, types

import scmirror as scm
from scmirror.cautions import ChangedLabelsWarning

NAMES = {"a": "b", "b": "T/NK é", "c1": "rest", "c2": "a"}


@pytest.fixture
def ran():
    adata = types([100, 100, 200])
    adata.obs["cluster"] = pd.Categorical(
        adata.obs["type"].astype(str) + np.where(adata.obs["type"] == "c", np.resize(["1", "2"], 400), "")
    )
    return run(adata, "cluster", n_splits=3)


@pytest.mark.parametrize("how", ["map", "pandas", "anndata", "subset and shuffle"])
def test_tables_merging_plots_and_export_follow(ran, how):
    before = scm.get.markers(ran, 5)
    if how == "anndata":
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            ran.rename_categories("cluster", list(NAMES.values()))
    else:
        column = ran.obs["cluster"]
        ran.obs["cluster"] = column.cat.rename_categories(NAMES) if how == "pandas" else column.astype(str).map(NAMES)
    if how == "subset and shuffle":
        ran = ran[np.random.default_rng(0).permutation(400)[:150]].copy()
    assert scm.get.markers(ran, 5) == {NAMES[name]: genes for name, genes in before.items()}
    table = summary(ran).set_index("group")
    assert (table["closest"]["a"], set(table["reference"])) == ("rest", {"rest"})
    assert "does not separate it from 'rest'" in table["note"]["a"]
    assert scm.get.mds_de_df(ran, "c1")["group"].iloc[0] == "rest"
    assert scm.get.mds_de_df(ran, "b")["group"].iloc[0] == "b"
    assert scm.get.merged_labels(ran).nunique() == 3
    assert {text.get_text() for text in scm.pl.cluster_map(ran).texts} == set(NAMES.values())
    scm.tl.to_rank_genes_groups(ran, all_genes=True)
    assert ran.uns["rank_genes_groups"]["names"]["T/NK é"][:5].tolist() == before["b"]


def test_merged_labels_get_a_message(ran):
    ran.obs["cluster"] = scm.get.merged_labels(ran)
    with pytest.warns(ChangedLabelsWarning, match="'c1', 'c2' were merged"):
        assert summary(ran)["group"].tolist() == ["a", "b", "c1", "c2"]
    for call in (scm.get.merged_labels, scm.tl.to_rank_genes_groups, scm.pl.cluster_map):
        with refused(ran, "were merged.*again"):
            call(ran)


def test_reassigned_cells_get_a_message(ran):
    ran.obs.loc[ran.obs_names[ran.obs["cluster"] == "a"][:5], "cluster"] = "b"
    with pytest.warns(ChangedLabelsWarning, match="cells of 'a' were reassigned"):
        scm.get.merged_labels(ran)
    ran.obs["cluster"] = ran.obs["cluster"].array[::-1]
    with refused(ran, "new clustering"):
        scm.get.merged_labels(ran)


def test_the_export_drops_a_dendrogram_of_the_old_names(ran):
    ran.uns["dendrogram_cluster"] = {"categories_ordered": list(NAMES)}
    scm.tl.to_rank_genes_groups(ran)
    assert "dendrogram_cluster" in ran.uns
    ran.obs["cluster"] = ran.obs["cluster"].cat.rename_categories(NAMES)
    scm.tl.to_rank_genes_groups(ran)
    assert "dendrogram_cluster" not in ran.uns


def test_two_found_groups_can_be_named(adata):
    before = scm.get.markers(run(adata), 3)
    adata.obs["mds_de_group"] = adata.obs["mds_de_group"].cat.rename_categories({"1": "B"})
    assert scm.get.markers(adata, 3)["B"] == before["1"]
