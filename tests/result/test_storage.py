from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_tables, counts, refused, run

import scmirror as scm

STORED = Path(__file__).parents[1] / "data" / "format_1"


@pytest.mark.parametrize(("write", "read"), [("write_h5ad", ad.read_h5ad), ("write_zarr", ad.read_zarr)])
def test_round_trip(adata, mode, write, read, tmp_path):
    adata.obs["type"] = adata.obs["type"].cat.rename_categories({"b": "CD4+/CD25 é"})
    adata.obs["batch"] = pd.Categorical(np.resize(["p", "q"], 300))
    options = {"latent": ("kmeans", "leiden"), "covariates": ("batch",), "rng": 2**100, "mask_obs": np.arange(300) > 3}
    run(adata, **options | mode)
    getattr(adata, write)(tmp_path / "first")
    getattr(read(tmp_path / "first"), write)(tmp_path / "second")
    back = read(tmp_path / "second")
    assert_same_tables(back, adata)
    for each in (adata, back):
        scm.tl.reselect(each, 0.2)
    assert_same_tables(back, adata)
    getattr(back, write)(tmp_path / "third")


@pytest.mark.parametrize("file", ["anndata_0.12.h5ad", "anndata_0.14.h5ad"])
@pytest.mark.parametrize("key", ["two_groups", "groupby", "pseudotime"])
def test_format_1_opens(file, key, tmp_path):
    """These files stay as they are: every later release must read them."""
    adata = ad.read_h5ad(STORED / file)
    table, expected = scm.get.mds_de_df(adata, key=key), pd.read_csv(STORED / f"{key}.csv", keep_default_na=False)
    top = table.groupby("group", sort=False).head(5)
    assert top["names"].tolist() == expected["names"].tolist()
    numbers = expected.columns[3:]
    np.testing.assert_allclose(top[numbers].astype(float), expected[numbers].astype(float), rtol=1e-3)
    summary = scm.get.mds_de_summary(adata, key=key)
    scm.tl.reselect(adata, key=key)
    pd.testing.assert_frame_equal(scm.get.mds_de_summary(adata, key=key), summary)
    assert scm.pl.separation(adata, key=key).patches
    ad.AnnData(uns=adata.uns).write_h5ad(tmp_path / "again.h5ad")


def test_newer_format_is_refused(adata):
    run(adata).uns["mds_de"]["format_version"] += 1
    with refused(adata, "Upgrade"):
        scm.get.mds_de_df(adata)


def test_size_stays_under_150_mb_for_30_clusters_and_30000_genes():
    """Measured on a thirtieth of the genes; all but a fixed part grows in proportion to them."""
    adata = counts(np.random.default_rng(0).poisson(1, (600, 1000)), label=np.arange(600) % 30)
    record = run(adata, "label", n_splits=10).uns["mds_de"]
    per_gene = sum(value.nbytes for value in record.values() if isinstance(value, np.ndarray) and 1000 in value.shape)
    most_held_out_cells, names = 30 * 2000 * 20, 2 * 30_000 * 50
    assert 72e6 < 30 * per_gene + most_held_out_cells + names < 150e6


@pytest.fixture
def old():
    return ad.read_h5ad(STORED / "anndata_0.12.h5ad")


@pytest.mark.parametrize("key", ["two_groups", "groupby", "pseudotime"])
def test_format_1_keeps_its_verdicts_and_gets_qvalues(old, key):
    table = scm.get.mds_de_df(old, key=key)
    assert table["selected"].any()
    assert table["selected"].equals(table["qvalue"] <= old.uns[key]["params"]["fdr"])
    assert scm.get.mds_de_summary(old, key=key)["verdict"].tolist() == old.uns[key]["summary"]["verdict"].tolist()


def test_format_1_asks_for_a_new_run_where_it_lacks_something(old):
    for call in (
        scm.get.cluster_pairs,
        scm.pl.cluster_map,
        lambda adata, key: scm.tl.reselect(adata, min_logfoldchange=1, key=key),
    ):
        with refused(old, "0.1.*Run scm.tl.mds_de"):
            call(old, key="groupby")


def test_format_1_follows_renamed_clusters_and_exports_whole(old):
    column, before = old.uns["groupby"]["params"]["groupby"], scm.get.markers(old, 3, key="groupby")
    old.obs[column] = old.obs[column].cat.rename_categories(lambda name: f"new {name}")
    assert scm.get.markers(old, 3, key="groupby") == {f"new {name}": genes for name, genes in before.items()}
    scm.tl.to_rank_genes_groups(old, key="groupby", all_genes=True)
    for name, genes in before.items():
        assert old.uns["rank_genes_groups"]["names"][f"new {name}"][:3].tolist() == genes


@pytest.mark.parametrize("file", ["anndata_0.12.h5ad", "anndata_0.14.h5ad"])
def test_format_2_opens(file):
    """These files stay as they are, too."""
    adata = ad.read_h5ad(STORED.with_name("format_2") / file)
    assert scm.get.merged_labels(adata, key="groupby").cat.categories.tolist() == ["a", "b1+b2"]
    assert sorted(scm.get.cluster_pairs(adata, key="groupby")["verdict"]) == ["distinct", "unsupported"]
    for key in ("two_groups", "groupby", "pseudotime", "lineages"):
        table = scm.get.mds_de_df(adata, key=key)
        assert table["selected"].sum() >= 20
        scm.tl.reselect(adata, key=key)
        pd.testing.assert_frame_equal(scm.get.mds_de_df(adata, key=key), table)
    scm.tl.reselect(adata, min_logfoldchange=0.5, key="groupby")
    assert len(set(adata.var_names[:25]) & set(scm.get.markers(adata, key="groupby")["b1"])) >= 22


def test_format_2_lacks_the_new_columns_and_asks_for_a_run_to_give_a_tree():
    adata = ad.read_h5ad(STORED.with_name("format_2") / "anndata_0.12.h5ad")
    stored = adata.uns["groupby"]["summary"]
    assert scm.get.mds_de_summary(adata, key="groupby").to_dict("list") == stored.to_dict("list")
    for call in (scm.get.cluster_tree, lambda adata, key: scm.get.merged_labels(adata, 2, key=key)):
        with refused(adata, "no tree. Run scm.tl.mds_de"):
            call(adata, key="groupby")


@pytest.mark.parametrize("file", ["anndata_0.12.h5ad", "anndata_0.14.h5ad"])
def test_format_3_opens(file):
    """And these."""
    adata = ad.read_h5ad(STORED.with_name("format_3") / file)
    summary, table = scm.get.mds_de_summary(adata, key="groupby"), scm.get.mds_de_df(adata, key="groupby")
    assert summary["tested_as"].tolist() == ["a", "b1+b2", "b1+b2"]
    assert (table["batches_tested"] == 2).all()
    assert scm.get.cluster_tree(adata, key="groupby")["verdict"].tolist() == ["unsupported", "distinct"]
    assert scm.get.merged_labels(adata, 1, key="found").nunique() == 1
    scm.tl.reselect(adata, key="groupby")
    pd.testing.assert_frame_equal(scm.get.mds_de_df(adata, key="groupby"), table)
    pd.testing.assert_frame_equal(scm.get.mds_de_summary(adata, key="groupby"), summary)


@pytest.mark.parametrize("folder", ["format_2", "format_3"])
def test_earlier_formats_keep_their_gradients_and_ask_for_a_run_to_give_types_or_specific_markers(folder):
    adata = ad.read_h5ad(STORED.with_name(folder) / "anndata_0.12.h5ad")
    assert scm.get.merged_labels(adata, gradients=True, key="groupby").cat.categories.tolist() == ["a", "b1+b2"]
    with refused(adata, "no types. Run scm.tl.mds_de"):
        scm.get.merged_labels(adata, level="types", key="groupby")
    with refused(adata, "no specific markers. Run scm.tl.mds_de"):
        scm.get.markers(adata, specific=True, key="groupby")


@pytest.mark.parametrize("file", ["anndata_0.12.h5ad", "anndata_0.14.h5ad"])
def test_format_4_opens(file, tmp_path):
    """These stay as they are, too. Type b has the genes 20 to 39, and c has 40 to 59."""
    adata = ad.read_h5ad(STORED.with_name("format_4") / file)
    assert scm.get.merged_labels(adata, level="types").cat.categories.tolist() == ["a", "b1+b2", "c"]
    specific = scm.get.markers(adata, specific=True)
    assert len(specific["c"]) >= 15
    assert set(specific["c"]) <= set(adata.var_names[40:60])
    assert list(scm.get.markers(adata, key="mds_programs")) == list(adata.obsm["mds_programs"]) != []
    for key in ("mds_de", "mds_programs"):
        table, summary = scm.get.mds_de_df(adata, key=key), scm.get.mds_de_summary(adata, key=key)
        scm.tl.reselect(adata, key=key)
        pd.testing.assert_frame_equal(scm.get.mds_de_df(adata, key=key), table)
        pd.testing.assert_frame_equal(scm.get.mds_de_summary(adata, key=key), summary)
    scm.pl.report(adata, tmp_path / "report.html")
    assert "b1+b2" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_format_4_asks_for_a_run_to_give_the_other_levels():
    adata = ad.read_h5ad(STORED.with_name("format_4") / "anndata_0.12.h5ad")
    assert scm.get.mds_de_summary(adata).to_csv(index=False) == adata.uns["mds_de"]["summary"].to_csv(index=False)
    with refused(adata, "before scmirror 0.5.*Run scm.tl.mds_de"):
        scm.get.markers(adata, level="types")
    assert scm.pl.programs(adata, groupby=adata.uns["mds_de"]["params"]["groupby"]).images


@pytest.mark.parametrize("file", ["anndata_0.12.h5ad", "anndata_0.14.h5ad"])
def test_format_5_opens(file, tmp_path):
    """These stay as they are, too. The cells are those of format 4; in `own_types`, b and c were given as one type."""
    adata = ad.read_h5ad(STORED.with_name("format_5") / file)
    adata.obs["mds_de_types"] = adata.obs["mds_de_types"].cat.rename_categories({"b1+b2": "B"})
    types = scm.get.markers(adata, 10, level="types", specific=True)
    states = scm.get.markers(adata, 10, level="states", key="own_types")
    for genes, first in ((types["B"], 20), (types["c"], 40), (states["b1+b2"], 20), (states["c"], 40)):
        assert len(set(genes) & set(adata.var_names[first : first + 20])) == 10
    levels = [(key, level) for key in ("mds_de", "own_types") for level in ("clusters", "types", "states")]
    for key, level in (*levels, ("mds_programs", "clusters")):
        table, summary = (get(adata, key=key, level=level) for get in (scm.get.mds_de_df, scm.get.mds_de_summary))
        scm.tl.reselect(adata, key=key)
        pd.testing.assert_frame_equal(scm.get.mds_de_df(adata, key=key, level=level), table)
        pd.testing.assert_frame_equal(scm.get.mds_de_summary(adata, key=key, level=level), summary)
    scm.pl.report(adata, tmp_path / "report.html")
    assert types["B"][0] in (tmp_path / "report.html").read_text(encoding="utf-8")
