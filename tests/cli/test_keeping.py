"""Nothing of the user's is lost: no file, no mode and no column. And a request to stop ends the run."""

import os
import signal
import stat
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from helpers import cells, run, types

import scmirror as scm
from scmirror._base import placing
from scmirror._cli import main, ownership, writing

posix = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such modes, limits or signals")


@pytest.fixture(autouse=True)
def _with_an_input(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    adata = cells()
    adata.obs["lane"] = np.resize(["p", "q"], 300)
    adata.write_h5ad("in.h5ad")


def command(line):
    return main([*line.split(), "--n-splits", "2"])


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


@pytest.mark.parametrize(
    ("name", "flags", "way_out"),
    [
        ("liver.csv", "", "--table"),
        ("liver.programs.csv", "--programs", "--programs"),
        ("liver_mqc.json", "--multiqc", "--multiqc"),
        ("summary.png", "--plots .", "--plots"),
        ("volcano_2_b.png", "--plots .", "--plots"),
    ],
)
def test_a_file_that_was_not_named_is_not_replaced(name, flags, way_out, capsys, monkeypatch):
    monkeypatch.setattr(scm.tl, "mds_de", lambda *_, **__: pytest.fail("the run started"))
    Path(name).write_text("sample,age\ns1,54\n")
    before = contents()
    assert command(f"in.h5ad -o liver.h5ad {flags}") == 1
    assert f"Give {way_out} another path" in capsys.readouterr().err
    assert contents() == before


def test_our_own_files_are_replaced_until_the_user_adds_to_them():
    line = "in.h5ad --groupby type --batch-key lane -o liver.h5ad --programs --multiqc"
    assert command(line) == command(line) == 0
    pd.read_csv("liver.csv").assign(checked="yes").to_csv("liver.csv", index=False)
    assert command(line) == 1
    assert command(f"{line} --table liver.csv") == 0
    writing._save_plot(ad.read_h5ad("liver.h5ad"), Path("summary.png"), plot=scm.pl.summary)
    assert ownership.is_ours(Path("summary.png"))


@posix
def test_modes_are_kept():
    line = "in.h5ad -o out.zarr --table out.csv"
    assert command(line) == 0
    Path("report.html").touch()
    modes = {"out.zarr": 0o700, "out.csv": 0o600, "report.html": 0o640}
    for name, mode in modes.items():
        Path(name).chmod(mode)
    assert command(line) == 0
    scm.pl.report(ad.read_zarr("out.zarr"), "report.html")
    assert {name: stat.S_IMODE(Path(name).stat().st_mode) for name in modes} == modes


@posix
@pytest.mark.parametrize(
    ("code", "n_lines"),
    [
        ("sys.exit(main('in.h5ad --groupby type --n-splits 1 -o out.h5ad'.split()))", 1),
        ("sys.exit(main('in.h5ad --groupby type --n-splits 1 -o out.zarr'.split()))", 1),
        ("scmirror.pl.report(anndata.read_h5ad('out.h5ad'), 'report.html')", None),
    ],
    ids=["hard link", "zarr", "report"],
)
def test_a_full_disk_leaves_all_as_it_was(code, n_lines):
    assert command("in.h5ad --groupby type -o out.zarr") == command("in.h5ad --groupby type -o out.h5ad") == 0
    Path("report.html").write_text("old")
    os.link("out.h5ad", "twin.h5ad")
    before = contents()
    start = "import anndata, resource, sys, scmirror; from scmirror._cli import main;"
    start += "resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000));"
    done = subprocess.run([sys.executable, "-B", "-c", start + code], capture_output=True, text=True, check=False)
    assert "no room left" in done.stderr
    assert n_lines in (None, done.stderr.count("\n"))
    assert contents() == before


@pytest.mark.parametrize("column", ["mds_de_clusters", "mds_de_types", "mds_de_merged"])
def test_the_column_that_is_split_is_kept(column):
    adata = types([120, 120, 120], effect=2)
    adata.obs[column] = pd.Categorical(np.where(adata.obs["type"] == "a", "a", "z"))
    adata.uns[f"{column}_colors"] = ["red", "blue"]
    adata.write_h5ad("in.h5ad")
    assert command(f"in.h5ad --find-clusters --restrict-to {column} z -o out.h5ad --merged cells.csv") == 0
    out = ad.read_h5ad("out.h5ad")
    assert out.obs[column].tolist() == adata.obs[column].tolist()
    assert list(out.uns[f"{column}_colors"]) == ["red", "blue"]
    assert set(out.obs[f"{column}_2"]) == set(pd.read_csv("cells.csv")["label"]) == {"a", "z,0", "z,1"}
    assert set(scm.get.mds_de_summary(out)["group"]) == set(scm.get.merged_labels(out)) == {"a", "z,0", "z,1"}


class _Finaliser:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)


def _swallow():
    with suppress(BaseException):
        signal.raise_signal(signal.SIGTERM)


def _convert():
    try:
        signal.raise_signal(signal.SIGTERM)
    except BaseException:  # noqa: BLE001
        raise ImportError from None


@posix
@pytest.mark.parametrize("lose", [_Finaliser, _swallow, _convert])
@pytest.mark.parametrize("goes_on", [run, lambda _: threading.Event().wait()], ids=["ends", "never ends"])
def test_a_request_to_stop_that_a_library_loses(lose, goes_on, monkeypatch, capsys):
    usual = scm.tl.mds_de

    def analyse(adata, **_):
        monkeypatch.setattr(scm.tl, "mds_de", usual)
        lose()
        goes_on(adata)

    monkeypatch.setattr(scm.tl, "mds_de", analyse)
    assert command("in.h5ad") == 128 + signal.SIGTERM
    assert capsys.readouterr().err == "scmirror: interrupted; nothing was written\n"
    assert list(contents()) == [Path("in.h5ad")]


@posix
def test_a_request_to_stop_does_not_part_the_outputs(monkeypatch, capsys):
    usual = placing._replace

    def replace(written, path):
        usual(written, path)
        if path.suffix == ".h5ad":
            signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(placing, "_replace", replace)
    assert command("in.h5ad -o out.h5ad") == 128 + signal.SIGTERM
    assert "after the outputs were written" in capsys.readouterr().err
    assert {path.name for path in contents()} == {"in.h5ad", "out.h5ad", "out.csv"}
