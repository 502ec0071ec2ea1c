"""The command's outputs. Each is written under a scratch name, and all are moved into place at the end."""

import os
import shutil
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import anndata as ad
import h5py
import pandas as pd
from anndata import AnnData

from .. import get, pl
from .._keys import DEFAULT_KEY
from .._tables import column
from .._view import View

Writer = Callable[[Path], object]
# By judgement: well within any file system's limit.
_LONGEST_FILE_NAME = 40
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@dataclass(frozen=True)
class Outputs:
    h5ad: Path
    table: Path
    summary: Path | None
    pairs: Path | None
    merged: Path | None
    plots: Path | None
    key: str
    gene_symbols: str | None

    @classmethod
    def of(cls, arguments: Namespace) -> "Outputs":
        """Check the paths before any long work."""
        source = arguments.input.resolve()
        h5ad = arguments.output or Path(f"{source.stem}.scmirror.h5ad")
        table, key = arguments.table or h5ad.with_suffix(".csv"), getattr(arguments, "key_added", DEFAULT_KEY)
        files = [
            path for path in (h5ad, table, arguments.summary, arguments.pairs, arguments.merged) if path is not None
        ]
        if (arguments.pairs or arguments.merged) and "groupby" not in arguments:
            raise ValueError("--pairs and --merged describe your clusters, so they need --groupby")
        if len({source, *(path.resolve() for path in files)}) <= len(files):
            raise ValueError("the input and each output need a path of their own")
        for path in files:
            if path.is_dir():
                raise ValueError(f"can't write {path}: it is a folder")
        for folder in [path.parent for path in files] + [arguments.plots] * (arguments.plots is not None):
            existing = next(each for each in (folder.absolute(), *folder.absolute().parents) if each.exists())
            if not (existing.is_dir() and os.access(existing, os.W_OK)):
                raise ValueError(f"can't write in {folder}: {existing} is not a writable folder")
        return cls(
            h5ad,
            table,
            arguments.summary,
            arguments.pairs,
            arguments.merged,
            arguments.plots,
            key,
            arguments.gene_symbols,
        )

    @property
    def merged_column(self) -> str:
        return f"{self.key}_merged"

    def check_symbols(self, adata: AnnData) -> None:
        if self.gene_symbols is not None and (adata.raw is None or self.gene_symbols not in adata.raw.var):
            column(adata.var, "gene_symbols", self.gene_symbols, "var")

    def write(self, adata: AnnData) -> None:
        with ExitStack() as stack:
            scratch: dict[Path, Path] = {}
            moves = []
            for path, writer in self._writers(adata):
                if path.parent not in scratch:
                    path.parent.mkdir(parents=True, exist_ok=True)
                    folder = TemporaryDirectory(prefix=".scmirror-", dir=path.parent)
                    scratch[path.parent] = Path(stack.enter_context(folder))
                moves.append((scratch[path.parent] / path.name, path))
                writer(moves[-1][0])
            for written, path in moves:
                written.replace(path)

    def _writers(self, adata: AnnData) -> Iterator[tuple[Path, Writer]]:
        summary = get.mds_de_summary(adata, key=self.key)
        view = View(adata, self.key)
        if has_map := view.result.evidence.clusters is not None:
            merged = get.merged_labels(adata, key=self.key)
            adata.obs[self.merged_column] = merged.array
            if self.pairs is not None:
                yield self.pairs, partial(_write_table, get.cluster_pairs(adata, key=self.key))
            if self.merged is not None:
                cells = {"cell": adata.obs_names.astype(str), "label": view.labels(), "merged": merged.array}
                yield self.merged, partial(_write_table, pd.DataFrame(cells))
        yield self.h5ad, partial(_write_h5ad, adata)
        yield self.table, partial(_write_table, get.mds_de_df(adata, key=self.key, gene_symbols=self.gene_symbols))
        if self.summary is not None:
            yield self.summary, partial(_write_table, summary)
        if self.plots is None:
            return
        draw, named = partial(_save_plot, adata, key=self.key), {"gene_symbols": self.gene_symbols}
        yield self.plots / "summary.png", partial(draw, plot=pl.summary)
        if has_map:
            yield self.plots / "cluster_map.png", partial(draw, plot=pl.cluster_map)
        if view.label_column is None:
            yield self.plots / "trends.png", partial(draw, plot=pl.trends, **named)
        for number, group in enumerate(summary["group"], 1):
            # The number keeps apart labels that differ only in what a file name can't hold.
            safe = "".join(letter if letter.isalnum() else "_" for letter in group)[:_LONGEST_FILE_NAME]
            suffix = f"_{number}_{safe}" if len(summary) > 1 else ""
            for plot in (pl.mirror, pl.halves, pl.inclusion, pl.separation, pl.volcano):
                options = {"group": group} | (named if plot in (pl.halves, pl.volcano) else {})
                yield self.plots / f"{plot.__name__}{suffix}.png", partial(draw, plot=plot, **options)


def _write_h5ad(adata: AnnData, path: Path) -> None:
    previous = ad.settings.allow_write_nullable_strings
    ad.settings.allow_write_nullable_strings = True
    try:
        if not adata.isbacked:
            adata.write_h5ad(path)
            return
        shutil.copyfile(adata.filename, path)
        with h5py.File(path, "r+") as file:
            for name, value in (("obs", adata.obs), ("var", adata.var), ("uns", dict(adata.uns))):
                ad.io.write_elem(file, name, value)
    finally:
        ad.settings.allow_write_nullable_strings = previous


def _write_table(table: pd.DataFrame, path: Path) -> None:
    texts = [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]
    safe = table.assign(**{str(name): table[name].astype(object).map(_as_text, na_action="ignore") for name in texts})
    # With this line end, a carriage return in a name is quoted.
    ending = "\r\n" if any(safe[name].str.contains("\r").any() for name in texts if len(safe)) else "\n"
    safe.to_csv(
        path,
        lineterminator=ending,
        sep="\t" if {".tsv", ".txt"} & set(path.suffixes[-2:]) else ",",
        index=False,
        float_format="%.6g",
    )


def _as_text(name: str) -> str:
    """A leading apostrophe stops a spreadsheet from running a name as a formula."""
    return f"'{name}" if name.startswith(_FORMULA_STARTS) or name.lstrip().startswith(_FORMULA_STARTS) else name


def _save_plot(adata: AnnData, path: Path, *, plot: Callable[..., Any], **options: Any) -> None:
    from matplotlib import pyplot as plt

    plt.switch_backend("agg")
    figure = plot(adata, **options).figure
    figure.savefig(path, dpi=150)
    plt.close(figure)
