"""Objects as other tools leave them, and the habits of scanpy's users."""

import inspect

import anndata as ad
import pandas as pd
import pytest
import scanpy as sc
from helpers import logged, refused, run, types
from matplotlib import pyplot as plt

import scmirror as scm
from scmirror.cautions import FewGenesWarning


def test_variable_genes_beside_a_full_raw(adata):
    adata.raw = logged(adata)
    cut = adata[:, :100].copy()
    with refused(cut, "100 of the 300 genes.*use_raw=True", FewGenesWarning):
        run(cut, "type")
    for use_raw, n_genes in ((None, 300), (False, 100)):
        scm.tl.rank_genes_groups(cut, "type", use_raw=use_raw, n_splits=2)
        assert len(sc.get.rank_genes_groups_df(cut, "b")) == n_genes
    run(adata[:, :290].copy(), "type", n_splits=1)


@pytest.mark.parametrize("from_raw", [False, True])
def test_genes_of_a_file_from_seurat_have_their_names(adata, from_raw):
    markers = set(adata.var_names[:40])
    adata.raw = ad.AnnData(adata.X, var=pd.DataFrame({"_index": adata.var_names}, [str(i) for i in range(300)]))
    adata = adata.raw.to_adata() if from_raw else adata[:, ::2].copy()
    run(adata, "type", use_raw=not from_raw, n_splits=2)
    assert set(scm.get.markers(adata, 10)["b"]) <= markers
    assert adata.var["mds_de_selected"][:20].all()
    scm.tl.rank_genes_groups(adata, "type", n_splits=2)
    assert set(sc.get.rank_genes_groups_df(adata, "b")["names"][:10]) <= markers
    assert (adata if from_raw else adata.raw).var_names[0] == "g0"


def test_labels_and_groups_come_in_scanpys_order():
    adata = types([100, 100, 100])
    adata.obs["name"] = adata.obs["type"].map({"a": "c10", "b": "c2", "c": "c1"}).astype(str)
    run(adata, "name", n_splits=2)
    order, stored = ["c1", "c2", "c10"], adata.uns["mds_de_dendrogram"]
    assert [order[each] for each in stored["categories_idx_ordered"]] == list(stored["categories_ordered"])
    scm.tl.rank_genes_groups(adata, "name", n_genes=-1, n_splits=2)
    names = adata.uns["rank_genes_groups"]["names"]
    assert list(names.dtype.names) == list(adata.obs["name"].cat.categories) == order
    assert len(names) == adata.n_vars
    scm.tl.rank_genes_groups(adata, "name", groups=["c10", "c1"], n_splits=2)
    assert adata.uns["rank_genes_groups"]["names"].dtype.names == ("c10", "c1")


def test_every_plot_takes_show(adata, monkeypatch):
    for name in set(scm.pl.__all__) - {"report"}:
        plot = getattr(scm.pl, name)
        assert "show" in inspect.signature(plot).parameters
        assert hasattr(plot, "__wrapped__")
    shown = []
    monkeypatch.setattr(plt, "show", lambda: shown.append(True))
    assert scm.pl.cluster_tree(run(adata, "type", n_splits=2), show=False).has_data()
    assert not shown
    assert scm.pl.cluster_tree(adata, show=True) is None
    assert shown
