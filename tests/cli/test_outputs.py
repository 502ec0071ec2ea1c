"""Where the command writes, how it speaks, and how it stops."""

import ast
import io
import os
import re
import signal
import sys
import threading
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from helpers import cells

import scmirror as scm
from scmirror._cli import main, writing
from scmirror._cli.arguments import FLAGS
from scmirror._cli.wording import for_the_command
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
def test_links_and_pipes_are_written_through():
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
    assert "verdict" in pd.read_csv("store/twin.csv")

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
    ("python", "flags"),
    [
        ("Pass batch_key='donor', or batch_key=...", "Pass --batch-key donor, or --batch-key"),
        ("Choose reference='rest' or reference='T cell'.", "Choose --reference rest or --reference 'T cell'."),
        ("groups=['a', 'b,c'] can't be", "--groups a 'b,c' can't be"),
        ("Pass use_raw=True, or use_raw=False.", "Pass --use-raw, or --no-use-raw."),
        ("n_splits must be small; lower fdr=0.05.", "--n-splits must be small; lower --fdr 0.05."),
        ("root needs a pseudotime. Leave root out.", "--root needs a pseudotime. Leave --root out."),
        ("The root's groups pass the test. Set `test` too.", "The root's groups pass the test. Set --test too."),
        ("Merge: scm.get.merged_labels(adata) does it.", "Merge: the column does it."),
        ("See scm.pl.cluster_map(adata) or scm.pp.new(adata).", "See --plots or scm.pp.new(adata) in Python."),
        ("Try scm.tl.find_clusters(adata), with n_clusters=3.", "Try --find-clusters, with --n-clusters 3."),
        ("See scm.get.cluster_tree(adata) or scm.pl.report(adata, path).", "See --tree or --report."),
        ("It's 'n_splits' in runs/n_pcs=3/a or n_pcs.h5ad", "It's 'n_splits' in runs/n_pcs=3/a or n_pcs.h5ad"),
    ],
)
def test_wording(python, flags):
    assert for_the_command(python, {"scm.get.merged_labels": "the column"}) == flags


def messages():
    """The package's sentences, with a quoted name for whatever is filled in."""
    for path in Path(scm.__file__).parent.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        skipped = {node.value for node in nodes if isinstance(node, ast.Expr)}
        skipped |= {part for node in nodes if isinstance(node, ast.JoinedStr) for part in node.values}
        for node in nodes if path.parent.name != "_cli" else ():
            if node not in skipped and isinstance(node, ast.JoinedStr | ast.Constant):
                parts = getattr(node, "values", [node])
                yield "".join(str(part.value) if isinstance(part, ast.Constant) else "'name'" for part in parts)


def test_no_message_of_the_package_keeps_pythons_spelling():
    python = re.compile("|".join(rf"(?<![\w'.-]){name}{'' if '_' in name else '='}(?!\w*')" for name in FLAGS))
    concerned = [message for message in messages() if " " in message and python.search(message)]
    assert len(concerned) > 20
    assert [message for message in concerned if python.search(for_the_command(message, {}))] == []


def test_errors_warnings_and_notes_name_flags(adata, capsys):
    assert command("in.h5ad --batch-key nope") == 1
    assert "--batch-key nope is not a column" in capsys.readouterr().err
    adata.obs["pool"] = np.resize(["p", "q"], 300)
    adata.write_h5ad("in.h5ad")
    assert main(["in.h5ad", "--split-by", "pool", "--summary", "s.csv"]) == 0
    assert "--split-by pool has too few units" in capsys.readouterr().err
    assert "--split-by allow only" in pd.read_csv("s.csv")["note"][0]
