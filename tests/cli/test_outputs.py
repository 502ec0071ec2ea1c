"""Where the command writes, how it speaks, and how it stops."""

import io
import os
import signal
import sys
import threading
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from helpers import cells

from scmirror._cli import main, writing
from scmirror._cli.flags import with_flags
from scmirror._cli.table_files import write_table
from scmirror._engine.disk import DiskReader

posix = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such pipes, links or signals")


@pytest.fixture(autouse=True)
def _with_an_input(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cells().write_h5ad("in.h5ad")


def command(line):
    return main([*line.split(), "--n-splits", "1"])


def test_each_round_of_merging_keeps_the_columns_of_those_before(adata, capsys):
    adata.obs["mds_de_merged"] = pd.Categorical(adata.obs["type"].astype(str) + np.resize(["1", "2"], 300))
    adata.write_h5ad("in.h5ad")
    assert command("in.h5ad --groupby mds_de_merged -o once.h5ad") == 0
    assert "obs['mds_de_merged_2'] in the output" in capsys.readouterr().out
    assert command("once.h5ad --groupby mds_de_merged_2 -o twice.h5ad") == 0
    obs = ad.read_h5ad("twice.h5ad").obs
    assert obs["mds_de_merged"].tolist() == adata.obs["mds_de_merged"].tolist()
    assert (obs["mds_de_merged_2"].nunique(), obs["mds_de_merged_3"].nunique()) == (2, 2)


def test_a_default_output_is_replaced_only_by_its_own_input(adata, capsys):
    Path("other").mkdir()
    adata[:200].copy().write_h5ad("other/in.h5ad")
    assert [command("in.h5ad"), command("./other/../in.h5ad"), command("other/in.h5ad")] == [0, 0, 1]
    assert "Name the output with -o" in capsys.readouterr().err
    assert ad.read_h5ad("in.scmirror.h5ad").n_obs == 300
    assert command("other/in.h5ad -o in.scmirror.h5ad") == 0
    assert ad.read_h5ad("in.scmirror.h5ad").n_obs == 200


@posix
def test_symbolic_links_and_pipes_are_written_through():
    Path("store").mkdir()
    Path("out.h5ad").symlink_to("store/real.h5ad")
    Path("store/twin.csv").write_text("old")
    os.link("store/twin.csv", "hard.csv")
    os.mkfifo("pipe")
    piped = []
    reader = threading.Thread(target=lambda: piped.append(pd.read_csv("pipe")), daemon=True)
    reader.start()
    assert command("in.h5ad -o out.h5ad --table pipe --summary hard.csv") == 0
    reader.join()
    assert (Path("out.h5ad").is_symlink(), Path("pipe").is_fifo()) == (True, True)
    assert ad.read_h5ad("store/real.h5ad").n_vars == len(piped[0]) == 300
    assert "verdict" in pd.read_csv("hard.csv")
    assert Path("store/twin.csv").read_text() == "old"

    os.link("in.h5ad", "alias.h5ad")
    assert command("in.h5ad -o alias.h5ad") == 1


@posix
def test_a_table_on_standard_output_stands_alone(capfd):
    os.write(1, b"earlier line\n")
    assert command("in.h5ad -o out.h5ad --table /dev/stdout") == 0
    out, err = capfd.readouterr()
    assert out.startswith("earlier line\n")
    assert len(pd.read_csv(io.StringIO(out), skiprows=1)) == 300
    assert "two groups" in err


@posix
@pytest.mark.parametrize(("owner", "step"), [(DiskReader, "read"), (writing, "write_table")])
def test_sigterm_leaves_no_scratch_files(owner, step, tmp_path, monkeypatch):
    during = []

    def terminate(*_):
        during.extend(tmp_path.glob("*scmirror-*"))
        assert callable(signal.getsignal(signal.SIGTERM)), "the signal would end the tests"
        signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr(owner, step, terminate)
    assert command("in.h5ad --backed") == 128 + signal.SIGTERM
    assert during
    assert [path.name for path in tmp_path.iterdir()] == ["in.h5ad"]
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def test_a_name_that_the_terminal_cannot_print_is_escaped(adata, monkeypatch):
    adata.obs["cluster"] = np.where(adata.obs["type"] == "b", "b", np.resize(["\u03b2 1", "\u03b2 2"], 300))
    adata.write_h5ad("in.h5ad")
    monkeypatch.setattr(sys, "stdout", terminal := io.TextIOWrapper(io.BytesIO(), "ascii"))
    assert command("in.h5ad --groupby cluster") == 0
    assert rb"\u03b2 1" in terminal.buffer.getvalue()


@pytest.mark.parametrize(
    ("message", "added"),
    [
        ("Pass batch_key='donor', or batch_key=...", " (Here batch_key is --batch-key.)"),
        ("Lower n_splits, or choose reference='rest'.", " (Here n_splits is --n-splits, reference is --reference.)"),
        ("The root's groups pass the test.", ""),
    ],
)
def test_flags_are_added_to_a_message(message, added):
    assert with_flags(message) == message + added


def test_errors_warnings_and_notes_name_flags(adata, capsys):
    assert command("in.h5ad --batch-key nope") == 1
    assert "batch_key is --batch-key" in capsys.readouterr().err
    adata.obs["pool"] = np.resize(["p", "q"], 300)
    adata.write_h5ad("in.h5ad")
    assert main(["in.h5ad", "--split-by", "pool", "--summary", "s.csv"]) == 0
    assert "split_by is --split-by" in capsys.readouterr().err
    assert "split_by is --split-by" in pd.read_csv("s.csv")["note"][0]


def test_a_table_is_written_as_pandas_writes_it(tmp_path):
    rng = np.random.default_rng(0)
    values = np.append(rng.lognormal(0, 9, 97).round(8), [np.nan, np.inf, 0])
    names = rng.choice(np.array(['a,"b"', "Sept4", "", None], object), 100)
    table = pd.DataFrame({"names": names, "x": values, "y": values.astype("f"), "n": range(100), "is": values > 1})
    write_table(table, tmp_path / "ours.csv")
    expected = table.to_csv(index=False, float_format="%.6g", lineterminator="\n")
    assert (tmp_path / "ours.csv").read_text() == expected
