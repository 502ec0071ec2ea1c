"""The command's outputs. What goes into each, and where."""

import os
import shutil
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from hashlib import sha256
from itertools import count
from pathlib import Path
from typing import Any

import anndata as ad
import h5py
import pandas as pd
from anndata import AnnData

from .. import get, pl
from .._keys import DEFAULT_KEY
from .._result.store import columns_used
from .._tables import column
from .._view import View
from . import placing
from .placing import Writer

# An attribute of the output file, which anndata passes over: a digest of its input's path.
_ORIGIN = "scmirror-input"
# By judgement: well within any file system's limit.
_LONGEST_FILE_NAME = 40
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@dataclass(frozen=True)
class Outputs:
    h5ad: Path
    table: Path | None
    summary: Path | None
    pairs: Path | None
    merged: Path | None
    plots: Path | None
    key: str
    gene_symbols: str | None
    origin: str
    unasked: list[Path]
    """Names that were made from the input's. Two inputs can give the same."""

    @classmethod
    def of(cls, arguments: Namespace) -> "Outputs":
        """Check the paths before any long work."""
        source = arguments.input.resolve()
        h5ad = arguments.output or Path(f"{source.stem}.scmirror.h5ad")
        table = arguments.table or (None if placing.is_stream(h5ad) else h5ad.with_suffix(".csv"))
        if (arguments.pairs or arguments.merged) and "groupby" not in arguments:
            raise ValueError("--pairs and --merged describe your clusters, so they need --groupby")
        outputs = cls(
            h5ad,
            table,
            arguments.summary,
            arguments.pairs,
            arguments.merged,
            arguments.plots,
            getattr(arguments, "key_added", DEFAULT_KEY),
            arguments.gene_symbols,
            _origin(source, h5ad),
            [] if arguments.output else [h5ad] if arguments.table or table is None else [h5ad, table],
        )
        files = [_identity(path) for path in outputs.files if not placing.is_stream(path)]
        if len({_identity(source), *files}) <= len(files):
            raise ValueError("the input and each output need a path of their own")
        for path in outputs.files:
            placing.check_writable(path)
        if arguments.plots is not None:
            placing.check_folder(arguments.plots)
        outputs._check_unasked()
        return outputs

    @property
    def files(self) -> list[Path]:
        return [path for path in (self.h5ad, self.table, self.summary, self.pairs, self.merged) if path is not None]

    def _check_unasked(self) -> None:
        taken = [path for path in self.unasked if path.is_file()]
        if taken and _stored_origin(self.h5ad) != self.origin:
            raise ValueError(
                f"{taken[0]} is there already, and may be the result of another input of the same name. "
                "Name the output with -o, which replaces a file, or move that one away."
            )

    def merged_column(self, adata: AnnData) -> str:
        """Never a column that the run was given, nor one from an earlier round of merging."""
        name = f"{self.key}_merged"
        if not any(each.startswith(name) and each in adata.obs for each in columns_used(adata.uns[self.key]["params"])):
            return name
        return next(each for number in count(2) if (each := f"{name}_{number}") not in adata.obs)

    def check_symbols(self, adata: AnnData) -> None:
        if self.gene_symbols is not None and (adata.raw is None or self.gene_symbols not in adata.raw.var):
            column(adata.var, "gene_symbols", self.gene_symbols, "var")

    def write(self, adata: AnnData, merged_column: str, reword: Callable[[str], str]) -> None:
        # Jobs for two samples may have started side by side.
        placing.place(self._writers(adata, merged_column, reword), self._check_unasked)

    def _writers(
        self, adata: AnnData, merged_column: str, reword: Callable[[str], str]
    ) -> Iterator[tuple[Path, Writer]]:
        summary = get.mds_de_summary(adata, key=self.key)
        summary["note"] = [reword(note) for note in summary["note"]]
        view = View(adata, self.key)
        if has_map := view.result.evidence.clusters is not None:
            merged = get.merged_labels(adata, key=self.key)
            adata.obs[merged_column] = merged.array
            if self.pairs is not None:
                yield self.pairs, partial(_write_table, get.cluster_pairs(adata, key=self.key))
            if self.merged is not None:
                cells = {"cell": adata.obs_names.astype(str), "label": view.labels(), "merged": merged.array}
                yield self.merged, partial(_write_table, pd.DataFrame(cells))
        yield self.h5ad, partial(_write_h5ad, adata, self.origin)
        if self.table is not None:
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


def _identity(path: Path) -> object:
    """The same for all links to one file."""
    return (path.stat().st_dev, path.stat().st_ino) if path.exists() else path.resolve()


def _origin(source: Path, output: Path) -> str:
    """By the way from one to the other, so that a project's folder can move."""
    way = str(source)
    with suppress(ValueError):  # on Windows, from another drive
        way = os.path.relpath(source, output.absolute().parent)
    return sha256(os.fsencode(way)).hexdigest()


def _stored_origin(path: Path) -> str | None:
    with suppress(OSError), h5py.File(path, "r") as file:
        return file.attrs.get(_ORIGIN)
    return None


def _write_h5ad(adata: AnnData, origin: str, path: Path) -> None:
    previous = ad.settings.allow_write_nullable_strings
    ad.settings.allow_write_nullable_strings = True
    try:
        if adata.isbacked:
            shutil.copyfile(adata.filename, path)
        else:
            adata.write_h5ad(path)
        with h5py.File(path, "r+") as file:
            file.attrs[_ORIGIN] = origin
            if adata.isbacked:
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
