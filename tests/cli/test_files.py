"""Other libraries' files, the endings of names, and faults of the machine."""

import errno
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import anndata as ad
import h5py
import numpy as np
import pandas as pd
import pytest
from helpers import cells, subtypes, types
from scipy import io

import scmirror as scm
from scmirror._cli import main
from scmirror._cli.loading import read
from scmirror._engine import disk

CONTAINERS = Path(__file__).parents[1] / "data" / "containers"
posix = pytest.mark.skipif(
    sys.platform == "win32", reason="Windows has no such limits or signals, and locks open files"
)


@pytest.fixture(autouse=True)
def _with_an_input(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with ad.settings.override(allow_write_nullable_strings=True):
        cells().write_h5ad("in.h5ad")
        yield


def command(line):
    return main([*line.split(), "--n-splits", "2"])


def python(code, **environment):
    options = {"capture_output": True, "text": True, "env": os.environ | environment}
    return subprocess.run([sys.executable, "-c", code], check=False, **options)


@pytest.mark.parametrize("backed", ["", "--backed"])
def test_mudata_and_spatialdata_as_their_libraries_wrote_them(backed, capsys):
    shutil.copy(CONTAINERS / "cite.h5mu", ".")
    shutil.unpack_archive(CONTAINERS / "tissue.zarr.zip", "tissue.zarr")
    for line, first in {"cite.h5mu": "g0", "cite.h5mu --modality prot": "p0", "tissue.zarr": "g0"}.items():
        assert command(f"{line} --groupby type -o out.h5ad {backed}") == 0
        out = ad.read_h5ad("out.h5ad")
        assert out.X.nnz
        assert first in scm.get.mds_de_df(out, "b")["names"][:8].tolist()
    assert "Left out: 'prot'" in capsys.readouterr().err
    assert command("tissue.zarr --element other") == 1
    assert "only 'counts'" in capsys.readouterr().err


@pytest.mark.parametrize("backed", ["", "--backed"])
def test_a_file_from_seurat(adata, backed):
    adata.raw = ad.AnnData(adata.X, var=pd.DataFrame({"names": adata.var_names}, [str(i) for i in range(300)]))
    adata.write_h5ad("in.h5ad")
    with h5py.File("in.h5ad", "r+") as file:
        var = file["raw/var"]
        var.move("_index", "rows")
        var.move("names", "_index")
        var.attrs.update({"_index": "rows", "column-order": ["_index"]})
    assert command(f"in.h5ad --groupby type --use-raw -o out.h5ad {backed}") == 0
    out = ad.read_h5ad("out.h5ad")
    assert "g0" in scm.get.markers(out)["b"]
    assert out.raw.var_names[0] == "g0"


@pytest.mark.parametrize("name", ["peaks.bed", "features.tsv"])
@pytest.mark.filterwarnings("ignore:The input has no gene expression")
def test_peaks_keep_their_chromosome(adata, name):
    Path("atac").mkdir()
    io.mmwrite("atac/matrix.mtx", adata.X.T.astype(int))
    Path("atac/barcodes.tsv").write_text("\n".join(adata.obs_names))
    Path("atac", name).write_text("".join(f"chr1\t{100 * i}\t{100 * i + 500}\n" for i in range(1, 301)))
    assert read(Path("atac"), backed=False).var_names[0] == "chr1:100-600"


@pytest.mark.parametrize(
    ("tool", "names"),
    [
        ("kb", "cells_x_genes.mtx cells_x_genes.barcodes.txt cells_x_genes.genes.txt"),
        ("Parse", "count_matrix.mtx all_genes.csv cell_metadata.csv"),
    ],
)
def test_other_tools_folders_are_told_how_to_convert(tool, names, capsys):
    Path("run/counts").mkdir(parents=True)
    for name in names.split():
        Path("run/counts", name).touch()
    for given in ("run", "run/counts", f"run/counts/{names.split()[0]}"):
        assert command(given) == 1
        assert f"output of {tool}, and the command reads .h5ad" in capsys.readouterr().err


@pytest.mark.parametrize("backed", ["", "--backed"])
def test_endings_are_kept(adata, backed):
    adata.raw, adata.layers["dense"] = adata, adata.X.toarray()
    adata.write_h5ad("in.h5ad")
    for line in ("in.h5ad -o a.zarr", "in.h5ad -o a.zarr", "a.zarr -o b.ZARR"):
        assert command(f"{line} --groupby type --tree t.TSV {backed}") == 0
    out = ad.read_zarr("b.ZARR")
    assert (adata.X != out.X).nnz == (out.raw.X != adata.X).nnz == 0
    assert np.array_equal(out.layers["dense"], adata.layers["dense"])
    assert scm.get.markers(out)["b"]
    assert "\t" in Path("t.TSV").read_text()


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("--summary s.xlsx", ".csv or .tsv"),
        ("--table t.parquet.gz", ".csv or .tsv"),
        ("-o x.loom", ".h5ad or .zarr"),
        ("--report r.pdf", ".html"),
        ("-o mine.zarr", "it is a folder"),
        ("-o x.zarr --table x.zarr/t.csv", "within the store"),
    ],
)
def test_endings_that_cannot_be_kept_are_refused(line, said, capsys):
    Path("mine.zarr/notes").mkdir(parents=True)
    assert command(f"in.h5ad {line}") == 1
    assert said in capsys.readouterr().err


@pytest.mark.parametrize("backed", ["", "--backed"])
@pytest.mark.parametrize("compression", [None, "gzip", "lzf"])
def test_the_output_is_packed_as_the_input_and_old_readers_open_it(adata, compression, backed):
    adata.write_h5ad("in.h5ad", compression=compression)
    assert command(f"in.h5ad --groupby type -o out.h5ad {backed}") == 0
    kinds = set()
    with h5py.File("out.h5ad") as file:
        assert file["X/data"].compression == file["uns/mds_de/statistics"].compression == compression
        file.visititems(lambda _, each: kinds.add(each.attrs.get("encoding-type")))
    assert not kinds & {"null", "nullable-string-array"}
    scm.tl.reselect(out := ad.read_h5ad("out.h5ad"), 0.1)
    assert out.uns["mds_de"]["params"]["batch_key"] is None


@posix
@pytest.mark.parametrize("change", [os.replace, shutil.copyfile])
def test_an_input_that_changes_during_a_backed_run(change, monkeypatch, capsys):
    types([170, 130], n_genes=300, seed=1).write_h5ad("new.h5ad")
    usual = scm.tl.mds_de
    monkeypatch.setattr(scm.tl, "mds_de", lambda *args, **kw: (usual(*args, **kw), change("new.h5ad", "in.h5ad")))
    assert command("in.h5ad --backed -o out.h5ad") == 1
    assert "in.h5ad was changed, replaced or removed" in capsys.readouterr().err
    assert not Path("out.h5ad").exists()


def test_a_full_scratch_folder(monkeypatch, capsys):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(disk, "_saved", full)
    assert command("in.h5ad --backed") == 1
    assert "set TMPDIR" in capsys.readouterr().err


@posix
def test_an_output_with_no_room():
    done = python(
        "import resource; from scmirror._cli import main; resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000));"
        "raise SystemExit(main('in.h5ad --groupby type --n-splits 1 -o out.h5ad'.split()))"
    )
    assert done.returncode == 1
    assert done.stderr.count("\n") == 1
    assert "no room left for out.h5ad" in done.stderr
    assert [each.name for each in Path().iterdir()] == ["in.h5ad"]


@pytest.mark.parametrize("backed", ["", "--backed"])
def test_a_truncated_input(backed, capsys):
    os.truncate("in.h5ad", 100_000)
    assert command(f"in.h5ad {backed}") == 1
    assert "in.h5ad is damaged: it is cut short" in capsys.readouterr().err


@posix
def test_a_cache_that_is_full_or_missing():
    Path("ours.py").write_text("from scmirror._base.compiled import compiled\n@compiled\ndef one():\n    return 1\n")
    done = python(
        "import resource, ours; from numba.core import caching; from scmirror._base.kernel_cache import imported;"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (10, resource.RLIM_INFINITY)); assert ours.one() == 1;"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2);"
        "caching.CacheImpl._locator_classes = []; imported('scanpy')"
    )
    assert done.returncode == 0, done.stderr


@posix
def test_ctrl_c_during_the_imports():
    done = python(
        "import runpy, signal, sys; signal.signal(signal.SIGINT, signal.default_int_handler);"
        "sys.addaudithook(lambda event, of: event == 'import' and of[0] == 'numpy' and signal.raise_signal(2));"
        "runpy.run_module('scmirror', run_name='__main__')"
    )
    assert (done.returncode, done.stderr) == (128 + signal.SIGINT, "scmirror: interrupted; nothing was written\n")


def test_specific_and_level():
    adata = subtypes(2, 2, 600)
    adata.write_h5ad("in.h5ad")
    assert command("in.h5ad --groupby type --specific --level types -o out.h5ad") == 0
    out, table = ad.read_h5ad("out.h5ad"), pd.read_csv("out.csv")
    assert len(table) == scm.get.mds_de_df(out)["specific"].sum() > 0
    assert out.obs["mds_de_merged"].tolist() == scm.get.merged_labels(out, level="types").tolist()
    assert command("in.h5ad --specific") == command("in.h5ad --level types") == 1


def test_restrict_to():
    adata = types([120, 120, 120], effect=2)
    adata.obs["coarse"] = np.where(adata.obs["type"] == "a", "a", "rest of them")
    adata.write_h5ad("in.h5ad")
    assert main(["in.h5ad", "--find-clusters", "--restrict-to", "coarse", "rest of them", "-o", "out.h5ad"]) == 0
    assert set(ad.read_h5ad("out.h5ad").obs["mds_de_clusters"]) == {"a", "rest of them,0", "rest of them,1"}
    with pytest.raises(SystemExit, match="2"):
        command("in.h5ad --restrict-to coarse a")


@pytest.mark.parametrize("backed", ["", "--backed"])
def test_programs(backed):
    assert command(f"in.h5ad --programs -o out.h5ad {backed}") == 0
    assert set(pd.read_csv("out.programs.csv")["names"]) >= {f"g{i}" for i in range(30)}
    assert ad.read_h5ad("out.h5ad").obsm["mds_programs"].shape[1]


@pytest.mark.parametrize("sample", ["", "GSM1_liver_"])
@pytest.mark.parametrize("name", ["UniqueAndMult-EM.mtx", "umiDedup-1MM_All.mtx", "spliced.mtx"])
def test_starsolos_other_matrices(adata, sample, name):
    io.mmwrite(f"{sample}matrix.mtx", adata.X.T.astype(int))
    io.mmwrite(sample + name, adata.X.T * 1.25)
    for start, cells_ in {sample: adata.obs_names, "GSM2_lung_": adata.obs_names + "x"}.items():
        Path(f"{start}barcodes.tsv").write_text("\n".join(cells_))
        Path(f"{start}features.tsv").write_text("".join(f"{g}\t{g}\tGene Expression\n" for g in adata.var_names))
    found = read(Path(sample + name), backed=False)
    assert np.array_equal(found.X.toarray(), 1.25 * adata.X.toarray())
    assert found.obs_names.tolist() == adata.obs_names.tolist()


def test_a_zipped_store(capsys):
    assert main([str(CONTAINERS / "tissue.zarr.zip")]) == 1
    assert "unzip it" in capsys.readouterr().err


def test_each_modality_has_a_default_output_of_its_own():
    shutil.copy(CONTAINERS / "cite.h5mu", ".")
    for flags in ("", "--modality prot", "--modality prot"):
        assert command(f"cite.h5mu --groupby type {flags}") == 0
    assert [ad.read_h5ad(f"cite{part}.scmirror.h5ad").var_names[0] for part in ("", ".prot")] == ["g0", "p0"]
    assert [pd.read_csv(f"cite{part}.scmirror.csv")["names"][0][0] for part in ("", ".prot")] == ["g", "p"]


@pytest.mark.parametrize(
    ("flags", "groups", "is_said"),
    [
        ("--groupby rna:type", "ab", False),
        ("--groupby type", "ab", True),
        ("--groupby mudata:type", "AB", False),
        ("--groupby prot:gate --batch-key rna:lane --mask-var rna:kept", "xy", False),
        ("--groupby same", "ab", False),
    ],
)
def test_columns_of_a_mudata(adata, flags, groups, is_said, capsys):
    adata.obs["same"], adata.obs["lane"], adata.var["kept"] = adata.obs["type"], np.resize(["p", "q"], 300), True
    shared = pd.DataFrame({"type": adata.obs["type"].str.upper(), "same": adata.obs["same"].astype(str)})[::-1]
    protein = ad.AnnData(obs=pd.DataFrame({"gate": adata.obs["type"].cat.rename_categories(["x", "y"])})[::-1])
    with h5py.File("both.h5mu", "w") as file:
        for name, value in {"obs": shared, "mod": {"rna": adata, "prot": protein}}.items():
            ad.io.write_elem(file, name, value)
    assert command(f"both.h5mu {flags} -o out.h5ad") == 0
    assert ("The modality's are used" in capsys.readouterr().err) == is_said
    assert "g0" in scm.get.markers(ad.read_h5ad("out.h5ad"))[groups[1]]
