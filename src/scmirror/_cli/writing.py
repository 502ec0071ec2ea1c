"""The command's outputs. What goes into each, and where."""

import os
from argparse import Namespace
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, get_args

import pandas as pd
from anndata import AnnData

from .. import get
from .._base import placing
from .._base.frames import as_labels, column
from .._base.log import warn
from .._base.placing import Writer
from .._base.types import Level, TableLevel
from .._result.keys import DEFAULT_KEY, PROGRAMS_KEY
from .._result.view import View
from . import endings, given_columns, h5ad, multiqc, ownership
from .table_files import check_format, for_pipelines, is_parquet, write_table

# By judgement: well within any file system's limit.
_LONGEST_FILE_NAME = 40


@dataclass(frozen=True)
class Outputs:
    h5ad: Path
    table: Path | None
    summary: Path | None
    pairs: Path | None
    merged: Path | None
    tree: Path | None
    plots: Path | None
    report: Path | None
    multiqc: Path | None
    programs: Path | None
    level_tables: dict[Level, Path]
    level_summaries: dict[Level, Path]
    """Of the types and the states, like `level_tables`."""
    n_clusters: int | None
    level: Level
    specific: bool
    key: str
    gene_symbols: str | None
    data_name: str
    """What the report calls the input."""
    origin: str
    is_named: bool
    """Whether the user named `h5ad`. A name that was made from the input's can be another input's too."""
    unasked: dict[Path, str]
    """The files that are named after `h5ad`, each with the flag that would name it."""
    given: list[str]
    """The columns of `obs` that the flags name."""

    @classmethod
    def of(cls, arguments: Namespace) -> "Outputs":
        """Check the paths before any long work."""
        source = arguments.input.resolve()
        parts = [each for each in (arguments.modality, arguments.genome, arguments.feature_type) if each is not None]
        h5ad = arguments.output or Path(".".join([source.stem, *map(_for_a_file, parts), "scmirror.h5ad"]))
        table = arguments.table or (None if placing.is_stream(h5ad) else h5ad.with_suffix(".csv"))
        if "groupby" not in arguments and not arguments.find_clusters:
            if arguments.pairs or arguments.merged:
                raise ValueError("--pairs and --merged describe clusters, so they need --groupby or --find-clusters")
            if arguments.tree or arguments.n_clusters:
                raise ValueError("--tree and --n-clusters describe clusters, so they need --groupby or --find-clusters")
            if arguments.specific or arguments.level:
                raise ValueError("--specific and --level describe clusters, so they need --groupby or --find-clusters")
        for_multiqc = arguments.multiqc
        if for_multiqc is True:
            beside = Path(source.name) if placing.is_stream(h5ad) else h5ad
            for_multiqc = beside.with_name(beside.stem + multiqc.ENDING)
        elif for_multiqc is not None:
            multiqc.check_name(for_multiqc)
        programs = arguments.programs
        if programs is True:
            programs = (Path(source.name) if placing.is_stream(h5ad) else h5ad).with_suffix(".programs.csv")
        if programs and getattr(arguments, "key_added", None) == PROGRAMS_KEY:
            raise ValueError(f"--programs stores its result as {PROGRAMS_KEY!r}, so give --key-added another name")
        level_tables, level_summaries = _of_levels(arguments, h5ad)
        defaults = {
            "table": table,
            "multiqc": for_multiqc,
            "programs": programs,
            "types_table": level_tables.get("types"),
        }
        unasked = {
            path: f"--{flag.replace('_', '-')}"
            for flag, path in defaults.items()
            if path and path != getattr(arguments, flag)
        }
        outputs = cls(
            h5ad=h5ad,
            table=table,
            summary=arguments.summary,
            pairs=arguments.pairs,
            merged=arguments.merged,
            tree=arguments.tree,
            plots=arguments.plots,
            report=arguments.report,
            multiqc=for_multiqc,
            programs=programs,
            level_tables=level_tables,
            level_summaries=level_summaries,
            n_clusters=arguments.n_clusters,
            level=arguments.level or "states",
            specific=arguments.specific,
            key=getattr(arguments, "key_added", DEFAULT_KEY),
            gene_symbols=arguments.gene_symbols,
            data_name=Path(os.path.normpath(arguments.input.absolute())).name,
            origin=ownership.origin(source, h5ad, parts),
            is_named=arguments.output is not None,
            unasked=unasked,
            given=given_columns.of_obs(arguments),
        )
        for path in outputs.tables:
            check_format(path)
        taken = {_identity(source)}
        for path in (each for each in outputs.files if not placing.is_stream(each)):
            if _identity(path) in taken:
                hint = (
                    " (the gene table goes there unless --table names a file)" if unasked.get(path) == "--table" else ""
                )
                raise ValueError(f"the input and each output need a path of their own, but two are {path}{hint}")
            taken.add(_identity(path))
        endings.check(h5ad, endings.ANNDATA)
        if outputs.report is not None:
            endings.check(outputs.report, endings.REPORT)
        is_zarr = endings.ending(h5ad) == ".zarr"
        for path in (source, *outputs.files, *filter(None, [outputs.plots])):
            for store in [h5ad] * is_zarr + [source] * placing.is_store(source):
                if store.resolve() in path.resolve().parents:
                    raise ValueError(f"{path} lies within the store {store}; give each a place of its own")
        for path in outputs.files:
            placing.check_writable(path, as_store=is_zarr and path == h5ad)
        if arguments.plots is not None:
            placing.check_folder(arguments.plots)
        outputs._check_unasked()
        return outputs

    @property
    def tables(self) -> list[Path]:
        named = [self.table, self.summary, self.pairs, self.merged, self.tree, self.programs]
        return [*filter(None, named), *self.level_tables.values(), *self.level_summaries.values()]

    @property
    def files(self) -> list[Path]:
        return [path for path in (self.h5ad, *self.tables, self.report, self.multiqc) if path is not None]

    def _check_unasked(self) -> None:
        plots = {} if self.plots is None else dict.fromkeys(ownership.plots_in(self.plots), "--plots")
        for path, flag in (self.unasked | plots).items():
            if path.exists() and not placing.is_stream(path) and not ownership.is_ours(path):
                raise ValueError(
                    f"{path} would be replaced, and it is not an output of scmirror, or was changed since. "
                    f"Give {flag} another path, or move that file away."
                )
        taken = [path for path in (self.h5ad, *self.unasked) if path.is_file()]
        if taken and not self.is_named and ownership.stored_origin(self.h5ad) != self.origin:
            raise ValueError(
                f"{taken[0]} is there already, and may be the result of another input of the same name. "
                "Name the output with -o, which replaces a file, or move that one away."
            )

    def merged_column(self, adata: AnnData) -> str:
        """Never a column that the run was given, nor one from an earlier round of merging."""
        name = f"{self.key}_merged"
        is_given = any(each.startswith(name) and each in adata.obs for each in self.given)
        return given_columns.next_name(adata, name) if is_given else name

    def check_symbols(self, adata: AnnData) -> None:
        if self.gene_symbols is not None and (adata.raw is None or self.gene_symbols not in adata.raw.var):
            column(adata.var, "gene_symbols", self.gene_symbols, "var")

    def check_cut(self, adata: AnnData, groupby: str | None) -> None:
        """Before the run. How many clusters `--find-clusters` gives is known only after it."""
        if self.n_clusters is None or groupby not in adata.obs:
            return
        if self.n_clusters > (n_labels := len(as_labels(adata.obs[groupby]).remove_unused_categories().categories)):
            raise ValueError(f"--n-clusters can be at most {n_labels}, the number of labels in {groupby!r}")

    def write(
        self,
        adata: AnnData,
        merged_column: str,
        reword: Callable[[str], str],
        packing: dict[str, Any],
        check_input: Callable[[], None],
        before_replacing: Callable[[], None],
    ) -> None:
        def last_check() -> None:
            check_input()
            # Jobs for two samples may have started side by side.
            self._check_unasked()

        placing.place(self._writers(adata, merged_column, reword, packing), last_check, before_replacing)

    def _writers(
        self, adata: AnnData, merged_column: str, reword: Callable[[str], str], packing: dict[str, Any]
    ) -> Iterator[tuple[Path, Writer]]:
        summary = get.mds_de_summary(adata, key=self.key)
        summary["note"] = [reword(note) for note in summary["note"]]
        view = View.of(adata, self.key)
        if view.result.evidence.clusters is not None:
            merged = get.merged_labels(
                adata, self._cut(len(view.result.evidence.clusters)), level=self.level, key=self.key
            )
            adata.obs[merged_column] = merged.array
            if self.pairs is not None:
                yield self.pairs, partial(write_table, get.cluster_pairs(adata, key=self.key))
            if self.merged is not None:
                cells = {"cell": adata.obs_names.astype(str), "label": view.labels(), "merged": merged.array}
                yield self.merged, partial(write_table, pd.DataFrame(cells))
            if self.tree is not None:
                joins = get.cluster_tree(adata, key=self.key, gene_symbols=self.gene_symbols)
                yield self.tree, partial(write_table, joins)
        yield self.h5ad, partial(_write_h5ad, adata, self.origin, packing)
        tables: list[tuple[TableLevel, Path | None]] = [("clusters", self.table), *self.level_tables.items()]
        for level, path in tables:
            if path is not None:
                genes = get.mds_de_df(adata, level=level, key=self.key, gene_symbols=self.gene_symbols)
                genes = genes[genes["specific"]] if self.specific and len(genes) else genes
                yield path, partial(write_table, for_pipelines(genes) if is_parquet(path) else genes)
        for level, path in self.level_summaries.items():
            yield path, partial(write_table, get.mds_de_summary(adata, level=level, key=self.key))
        if self.programs is not None:
            genes = get.mds_de_df(adata, key=PROGRAMS_KEY, gene_symbols=self.gene_symbols)
            yield self.programs, partial(write_table, genes[genes["selected"]].drop(columns=["reference", "selected"]))
        if self.summary is not None:
            yield self.summary, partial(write_table, summary)
        if self.report is not None:
            from ..pl import _report  # as the plots are, only when asked for: the imports take a second

            write = partial(_report.write, adata, name=self.data_name, key=self.key, gene_symbols=self.gene_symbols)
            yield self.report, partial(write, reword=reword)
        if self.multiqc is not None:
            yield self.multiqc, partial(multiqc.write, view)
        if self.plots is not None:
            yield from self._plot_writers(view, self.plots)

    def _cut(self, n_labels: int) -> int | None:
        """Nobody knows beforehand how many clusters will be found, so too high a guess must not cost the run."""
        if self.n_clusters is None or self.n_clusters <= n_labels:
            return self.n_clusters
        warn(f"--n-clusters is {self.n_clusters}, but the tree has only {n_labels} to give, so none is merged.")
        return n_labels

    def _plot_writers(self, view: View, folder: Path) -> Iterator[tuple[Path, Writer]]:
        from .. import pl

        draw, named = partial(_save_plot, view.adata, key=self.key), {"gene_symbols": self.gene_symbols}
        yield folder / "summary.png", partial(draw, plot=pl.summary)
        if view.result.evidence.clusters is not None:
            yield folder / "cluster_map.png", partial(draw, plot=pl.cluster_map)
            yield folder / "cluster_tree.png", partial(draw, plot=pl.cluster_tree, **named)
        if self.programs is not None:
            yield folder / "programs.png", partial(draw, plot=pl.programs, key=PROGRAMS_KEY, **named)
        if view.label_column is None:
            yield folder / "trends.png", partial(draw, plot=pl.trends, **named)
        for number, group in enumerate(view.result.groups, 1):
            # The number keeps apart labels that differ only in what a file name can't hold.
            suffix = f"_{number}_{_for_a_file(group)}" if len(view.result.groups) > 1 else ""
            for plot in (pl.mirror, pl.halves, pl.inclusion, pl.separation, pl.volcano):
                options = {"group": group} | (named if plot in (pl.halves, pl.volcano) else {})
                yield folder / f"{plot.__name__}{suffix}.png", partial(draw, plot=plot, **options)


def _of_levels(arguments: Namespace, h5ad: Path) -> tuple[dict[Level, Path], dict[Level, Path]]:
    """The gene tables and the summaries of the types and the states."""
    tables, summaries = (
        {level: path for level in get_args(Level) if (path := getattr(arguments, f"{level}_{kind}"))}
        for kind in ("table", "summary")
    )
    has_clusters = "groupby" in arguments or arguments.find_clusters
    if has_clusters and "groups" not in arguments and getattr(arguments, "reference", "rest") == "rest":
        if not placing.is_stream(h5ad):
            tables.setdefault("types", h5ad.with_suffix(".types.csv"))
        return tables, summaries
    if tables or summaries:
        raise ValueError(
            "the tables of types and states need --groupby or --find-clusters, and neither --groups nor --reference"
        )
    return {}, {}


def _identity(path: Path) -> object:
    """The same for all links to one file."""
    return (path.stat().st_dev, path.stat().st_ino) if path.exists() else path.resolve()


def _for_a_file(name: str) -> str:
    return "".join(letter if letter.isalnum() else "_" for letter in name)[:_LONGEST_FILE_NAME]


def _write_h5ad(adata: AnnData, origin: str, packing: dict[str, Any], path: Path) -> None:
    h5ad.write(adata, path, packing, {ownership.ORIGIN: origin})


def _save_plot(adata: AnnData, path: Path, *, plot: Callable[..., Any], **options: Any) -> None:
    from matplotlib import pyplot as plt

    plt.switch_backend("agg")
    figure = plot(adata, **options).figure
    figure.savefig(path, dpi=150, metadata=ownership.PLOT_MARK)
    plt.close(figure)
