import gzip
import io
import subprocess
import sys

import anndata as ad
import h5py
import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_tables, cells, fork, run, types
from scipy.io import mmwrite

from scmirror._cli import main, writing


def write_10x_folder(adata, path, *, modern, zipped):
    matrix = io.BytesIO()
    mmwrite(matrix, adata.X.T.astype(int))
    genes = "".join(f"id{name}\t{name}" + "\tGene Expression" * modern + "\n" for name in adata.var_names)
    files = {
        "matrix.mtx": matrix.getvalue(),
        "features.tsv" if modern else "genes.tsv": genes.encode(),
        "barcodes.tsv": "\r\n".join(adata.obs_names).encode("utf-8-sig"),
    }
    path.mkdir()
    for name, content in files.items():
        (path / (name + ".gz" * zipped)).write_bytes(gzip.compress(content) if zipped else content)


def write_10x_h5(adata, path):
    names = np.array(adata.var_names.tolist(), "S")
    with h5py.File(path, "w") as file:
        for part in ("data", "indices", "indptr"):
            file[f"matrix/{part}"] = getattr(adata.X, part).astype(np.int32)
        file["matrix/shape"], file["matrix/barcodes"] = adata.shape[::-1], np.array(adata.obs_names.tolist(), "S")
        file["matrix/features/id"] = file["matrix/features/name"] = names
        file["matrix/features/feature_type"] = np.full(len(names), b"Gene Expression")
        file["matrix/features/genome"] = np.full(len(names), b"GRCh38")


WRITERS = {
    "h5ad": lambda adata, path: adata.write_h5ad(path),
    "zarr": lambda adata, path: adata.write_zarr(path),
    "10x h5": write_10x_h5,
    **{
        f"10x folder {modern=} {zipped=}": lambda adata, path, m=modern, z=zipped: write_10x_folder(
            adata, path, modern=m, zipped=z
        )
        for modern in (False, True)
        for zipped in (False, True)
    },
}


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("kind", WRITERS)
def test_every_format_gives_the_same_result(adata, kind, tmp_path):
    WRITERS[kind](adata, tmp_path / "mes données")
    assert main(["mes données", "--n-splits", "5"]) == 0
    assert_same_tables(ad.read_h5ad("mes données.scmirror.h5ad"), run(cells()))
    assert pd.read_csv("mes données.scmirror.csv")["selected"].sum() >= 40


@pytest.mark.parametrize(
    ("flags", "options", "n_plots"),
    [
        ("--groupby type --reference nearest --backed", {"groupby": "type", "reference": "nearest"}, 13),
        ("--latent pca --root type a --seed 3", {"latent": "pca", "root": ("type", "a"), "rng": 3}, 7),
    ],
)
def test_flags_and_plots(adata, flags, options, n_plots, tmp_path):
    adata.write_h5ad("in.h5ad")
    assert main(f"in.h5ad -o new/out.h5ad --plots plots --summary s.tsv --n-splits 5 {flags}".split()) == 0
    assert_same_tables(ad.read_h5ad("new/out.h5ad"), run(adata, **options))
    assert len(list((tmp_path / "plots").iterdir())) == n_plots
    assert "verdict" in pd.read_csv("s.tsv", sep="\t")


def test_formulas_stay_text(adata):
    adata.var_names = ["=1+1", "@x", "-y", *adata.var_names[3:]]
    adata.obs["type"] = adata.obs["type"].cat.rename_categories({"a": "+a"})
    adata.write_h5ad("in.h5ad")
    assert main(["in.h5ad", "--groupby", "type", "--table", "t.csv", "--n-splits", "2"]) == 0
    table = pd.read_csv("t.csv")
    assert {"'=1+1", "'@x", "'-y"} <= set(table["names"])
    assert set(table["group"]) == {"'+a", "b"}
    assert table["scores"].min() < 0


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        *(([name], name) for name in ("missing.h5ad", "cut.h5ad", "text.h5ad", "other.h5", "empty", "short")),
        (["in.h5ad", "--groupby", "nope"], "'type'"),
        (["in.h5ad", "-o", "in.h5ad"], "path of their own"),
        (["in.h5ad", "--table", "text.h5ad/t.csv"], "not a writable folder"),
    ],
)
def test_failure_is_one_line_and_writes_nothing(adata, arguments, named, tmp_path, capsys):
    adata.write_h5ad("in.h5ad")
    (tmp_path / "cut.h5ad").write_bytes((tmp_path / "in.h5ad").read_bytes()[:5000])
    (tmp_path / "text.h5ad").write_text("hello")
    (tmp_path / "empty").mkdir()
    h5py.File("other.h5", "w").close()
    write_10x_folder(adata, tmp_path / "short", modern=True, zipped=False)
    (tmp_path / "short" / "barcodes.tsv").write_text("one\n")
    before = set(tmp_path.iterdir())
    assert main(arguments) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert named in line
    assert set(tmp_path.iterdir()) == before


def test_a_failed_write_keeps_the_old_outputs(adata, tmp_path, monkeypatch):
    adata.write_h5ad("in.h5ad")
    (tmp_path / "out.h5ad").write_text("old")
    monkeypatch.setattr(writing, "write_table", lambda table, path: 1 / 0)
    assert main(["in.h5ad", "-o", "out.h5ad", "--n-splits", "1"]) == 1
    assert {path.name for path in tmp_path.iterdir()} == {"in.h5ad", "out.h5ad"}
    assert (tmp_path / "out.h5ad").read_text() == "old"


def test_demo():
    result = subprocess.run([sys.executable, "-m", "scmirror", "--demo"], capture_output=True, text=True, check=True)
    text = " ".join(result.stdout.split())
    assert "Merge" in text
    assert "MS4A1" in text
    assert not result.stderr


def test_merged_labels_and_pairs_are_written(capsys):
    adata = types([200, 200])
    adata.obs["cluster"] = np.where(adata.obs["type"] == "a", "CD4+/é\rT", np.resize(["rest", "=1"], 400))
    adata.write_h5ad("in.h5ad")
    flags = (
        "--groupby cluster --merged m.csv --pairs p.tsv --plots plots --n-splits 3 --min-logfoldchange 0.5 -o o.h5ad"
    )
    assert main(["in.h5ad", *flags.split()]) == 0
    assert "obs['mds_de_merged']" in capsys.readouterr().out
    assert set(ad.read_h5ad("o.h5ad").obs["mds_de_merged"]) == {"CD4+/é\rT", "=1+rest"}
    assert set(pd.read_csv("m.csv")["merged"]) == {"CD4+/é\rT", "'=1+rest"}
    assert sorted(pd.read_csv("p.tsv", sep="\t")["verdict"]) == ["distinct", "unsupported"]


def test_raw_and_lineages_have_flags(capsys):
    adata = fork()
    adata.raw = adata
    adata[:, :50].copy().write_h5ad("in.h5ad")
    flags = "--pseudotime time --lineages fates --use-raw --n-splits 3 --plots plots -o o.h5ad"
    assert main(["in.h5ad", *flags.split()]) == 0
    assert "tested are adata.raw" in capsys.readouterr().out
    assert pd.read_csv("o.csv").groupby("group")["selected"].sum().min() >= 70
