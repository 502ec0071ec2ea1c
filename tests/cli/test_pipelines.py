"""Comparison clusters, the tree, Parquet, the report and MultiQC."""

import inspect
import json
import sys
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from helpers import counts, types
from sklearn.metrics import adjusted_rand_score

import scmirror as scm
from scmirror._cli import main, writing


@pytest.fixture(autouse=True)
def given(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    adata = types([120, 100, 80], effect=1.8)
    adata.obs["type"] = adata.obs["type"].cat.rename_categories({"a": "=a"})
    adata.write_h5ad("in.h5ad")
    return adata


def command(line):
    return main(["in.h5ad", "--n-splits", "2", *line.split()])


def test_asking_for_more_clusters_than_are_found_keeps_the_run(capsys):
    assert command("--find-clusters --n-clusters 8 --merged m.csv") == 0
    assert "warning: --n-clusters is 8, but the tree has only 3" in capsys.readouterr().err
    cells = pd.read_csv("m.csv")
    assert cells["merged"].tolist() == cells["label"].tolist()


@pytest.mark.skipif("compat" not in inspect.signature(ad.io.write_elem).parameters, reason="needs anndata 0.14")
@pytest.mark.parametrize("source", ["in.h5ad", "in.h5ad --backed", "in.zarr --backed"])
def test_a_name_with_a_slash_is_written_back(source, given, capsys):
    given.obs["CD4/CD8"], given.uns["a/b"], given.layers["x/y"] = np.arange(given.n_obs), "kept", given.X.copy()
    given.write_h5ad("in.h5ad", compat="0.14")
    given.write_zarr("in.zarr", compat="0.14")
    assert main([*source.split(), "--groupby", "type", "--n-splits", "2", "-o", "out.h5ad"]) == 0
    assert "only anndata 0.14 or later" in capsys.readouterr().err
    written = ad.read_h5ad("out.h5ad")
    assert written.obs["CD4/CD8"].tolist() == list(range(given.n_obs))
    assert (written.uns["a/b"], written.layers["x/y"].sum()) == ("kept", given.X.sum())
    assert len(scm.get.mds_de_summary(written)) == 3


def test_find_clusters_with_every_output(given, monkeypatch):
    # Each comparison's plots are tested elsewhere, and are slow.

    save = writing._save_plot
    monkeypatch.setattr(
        writing,
        "_save_plot",
        lambda adata, path, **rest: path.touch() if "group" in rest else save(adata, path, **rest),
    )
    outputs = "--merged m.csv --pairs p.csv --tree t.tsv --plots plots --report r.html --multiqc"
    assert command(f"--find-clusters --n-clusters 2 --key-added k {outputs}") == 0
    cells, joins = pd.read_csv("m.csv"), pd.read_csv("t.tsv", sep="\t", dtype=str)
    assert adjusted_rand_score(given.obs["type"], cells["label"]) > 0.95
    assert cells["merged"].nunique() == 2
    assert ad.read_h5ad("in.scmirror.h5ad").obs["k_merged"].tolist() == cells["merged"].tolist()
    assert sorted(f"{joins['left'][1]}; {joins['right'][1]}".split("; ")) == ["0", "1", "2"]
    assert set(pd.read_csv("p.csv")["verdict"]) == {"distinct"}
    assert Path("plots/cluster_tree.png").read_bytes().startswith(b"\x89PNG")
    assert "3 of 3 clusters are confirmed" in Path("r.html").read_text(encoding="utf-8")
    row = json.loads(Path("in.scmirror_mqc.json").read_text())["data"]["in"]
    assert (row["Cells"], row["Clusters"], row["Distinct"], row["Unsupported"]) == (300, 3, 3, 0)


def test_noise_gives_one_cluster_and_tables_with_no_rows():
    pq = pytest.importorskip("pyarrow.parquet")
    assert command("--find-clusters --tree full.parquet --pairs full_pairs.parquet") == 0
    counts(np.random.default_rng(0).poisson(2, (200, 200))).write_h5ad("in.h5ad")
    assert command("--find-clusters --tree t.parquet --pairs p.csv --report r.html --plots plots") == 0
    assert len(pd.read_parquet("t.parquet")) == len(pd.read_csv("p.csv")) == 0
    assert pq.read_schema("t.parquet") == pq.read_schema("full.parquet")
    assert "they are one cluster" in Path("r.html").read_text(encoding="utf-8")


def test_parquet_keeps_names_lists_and_precision():
    pytest.importorskip("pyarrow")
    flags = " ".join(f"--{name} {name}.parquet" for name in ("table", "summary", "pairs", "merged", "tree"))
    assert command(f"--groupby type {flags}") == 0
    adata, genes = ad.read_h5ad("in.scmirror.h5ad"), pd.read_parquet("table.parquet")
    expected = scm.get.mds_de_df(adata)
    pd.testing.assert_frame_equal(genes[expected.columns], expected, check_dtype=False, check_exact=True)
    assert (
        genes[["gene", "log2fc", "padj"]].to_numpy().tolist()
        == genes[["names", "logfoldchanges", "qvalue"]].to_numpy().tolist()
    )
    assert (genes["contrast"][0], genes["pvalue"].isna().all()) == ("=a vs rest", True)
    assert pd.read_parquet("summary.parquet")["group"][0] == pd.read_parquet("pairs.parquet")["group"][0] == "=a"
    assert pd.read_parquet("merged.parquet")["label"].tolist() == adata.obs["type"].tolist()
    assert pd.read_parquet("tree.parquet")["left"].map(list).tolist() == scm.get.cluster_tree(adata)["left"].tolist()


def test_the_report_has_the_warnings_of_reading_and_speaks_of_flags(given):
    given.var_names = ["twice", "twice", *given.var_names[2:]]
    given.obs["same"] = pd.Categorical(["x"] * 300)
    given.obs["cluster"] = pd.Categorical(
        np.where(given.obs["type"] == "b", np.resize(["b1", "b2"], 300), given.obs["type"])
    )
    given.write_h5ad("in.h5ad")
    assert command("--groupby cluster --covariates same --report r.html --quiet") == 0
    page = Path("r.html").read_text(encoding="utf-8")
    assert "twice" in page.partition('id="warnings"')[2]
    assert "adjusts for nothing" in page
    assert "mds_de_merged" in page
    assert "scm.get" not in page


@pytest.mark.parametrize(
    ("flags", "status", "said"),
    [
        ("--find-clusters --groupby type --n-neighbors 5", 2, "leave out --groupby, --n-neighbors"),
        ("--groupby type --n-clusters 0", 2, "at least 1"),
        ("--groupby type --n-clusters 4", 1, "at most 3"),
        ("--tree t.csv", 1, "need --groupby or --find-clusters"),
        ("--n-clusters 2", 1, "need --groupby or --find-clusters"),
        ("--multiqc summary.json", 1, "SAMPLE_mqc.json"),
        ("--report in.h5ad", 1, "a path of their own"),
        ("--summary s.parquet", 1, "pip install pyarrow"),
    ],
)
def test_refused_before_the_run(flags, status, said, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    monkeypatch.setattr(scm.tl, "mds_de", lambda *_, **__: pytest.fail("the run started"))
    with pytest.raises(SystemExit) as stop:
        sys.exit(command(flags))
    assert stop.value.code == status
    assert said in capsys.readouterr().err
    assert [path.name for path in Path().iterdir()] == ["in.h5ad"]
