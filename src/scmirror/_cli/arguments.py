"""The flags. Those of `mds_de` have no defaults here: the function's own apply."""

import argparse
from collections.abc import Sequence
from importlib.metadata import version
from inspect import signature
from pathlib import Path
from typing import Any, NoReturn, get_args

from .. import tl
from .._base.types import Inclusion, Level, Rule
from .._input.options import LATENT_NAMES, NORMALIZATIONS, SIZE_FACTORS, TEST_NAMES

_FUNCTION_FLAGS: dict[str, dict[str, Any]] = {
    "groupby": {"metavar": "COLUMN", "help": "your clusters; without it, look for two groups or a pseudotime"},
    "types": {"metavar": "COLUMN", "help": "your own types, in place of ours; each cluster must lie in one"},
    "groups": {"nargs": "+", "metavar": "LABEL", "help": "test only these clusters or lineages"},
    "reference": {"metavar": "LABEL", "help": "compare with: rest (default), nearest or a label"},
    "latent": {"choices": LATENT_NAMES, "help": "what each half looks for: clusters (default leiden) or a pseudotime"},
    "root": {"nargs": "+", "metavar": "NAME", "help": "the pseudotime's start: a gene, a label, or COLUMN LABEL"},
    "pseudotime": {"metavar": "COLUMN", "help": "your own pseudotime"},
    "lineages": {"metavar": "KEY", "help": "with --pseudotime: masks or fate probabilities in obsm, or a column"},
    "test": {"choices": TEST_NAMES, "help": "the test for each gene; by default a score test for counts"},
    "normalize": {"choices": NORMALIZATIONS, "help": "normalisation before PCA; by default Pearson residuals"},
    "size_factors": {"choices": SIZE_FACTORS, "help": "size factors for the test; default robust"},
    "whiten": {"action": "store_true", "help": "give each half's PCs equal variance"},
    "fdr": {"type": float, "help": "the target false discovery rate; default 0.05"},
    "min_logfoldchange": {"type": float, "metavar": "LOG2", "help": "select changes larger than this; 1 is twofold"},
    "n_splits": {"type": int, "metavar": "N", "help": "how often to split the cells; default 10"},
    "rule": {"choices": get_args(Rule), "help": "how to select genes from the splits; default stable"},
    "inclusion": {"choices": get_args(Inclusion), "help": "how to compute inclusion rates; default weighted"},
    "batch_key": {"metavar": "COLUMN", "help": "donors, samples or batches to adjust for"},
    "covariates": {"nargs": "+", "metavar": "COLUMN", "help": "other columns of obs to adjust for"},
    "split_by": {"metavar": "COLUMN", "help": "keep each donor, sample or tile within one half"},
    "layer": {"help": "use this layer in place of X"},
    "use_raw": {"action": argparse.BooleanOptionalAction, "help": "test .raw; by default only if X is scaled"},
    "mask_obs": {"metavar": "COLUMN", "help": "analyse only the cells in this boolean column of obs"},
    "mask_var": {"metavar": "COLUMN", "help": "analyse only the genes in this boolean column of var"},
    "n_pcs": {"type": int, "metavar": "N", "help": "principal components in each half"},
    "n_neighbors": {"type": int, "metavar": "N", "help": "neighbours for leiden and dpt; default 15"},
    "max_fit_cells": {"type": int, "metavar": "N", "help": "fit each half's PCA and clusters on at most N cells"},
    "key_added": {"metavar": "KEY", "help": "where the result is stored; default mds_de"},
    "rng": {"type": int, "metavar": "SEED", "help": "the random seed; default 0"},
    "n_jobs": {"type": int, "metavar": "N", "help": "threads; default all allowed cores"},
}
_NAMES = (*_FUNCTION_FLAGS, "gene_symbols", "n_clusters", "restrict_to")
FLAGS = {name: f"--{name.replace('_', '-')}" for name in _NAMES} | {"client": "--scheduler"}
"""The flag for each argument of the library."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"scmirror: error: {message} (see scmirror --help)\n")


def parser() -> argparse.ArgumentParser:
    commands = _Parser(
        prog="scmirror",
        usage="scmirror INPUT [options] | scmirror --demo",
        description="Check clusters and find their marker genes, at a controlled false discovery rate.",
        allow_abbrev=False,
    )
    add = commands.add_argument
    add("input", nargs="?", type=Path, metavar="INPUT", help=".h5ad, .h5mu, zarr store, 10x .h5, folder or .mtx")
    add("-o", "--output", type=Path, help="the annotated .h5ad or .zarr; default NAME.scmirror.h5ad, in this folder")
    add("--find-clusters", action="store_true", help="cluster the cells, with no resolution to choose")
    add(
        "--restrict-to",
        nargs="+",
        metavar="NAME",
        default=argparse.SUPPRESS,
        help="with --find-clusters: COLUMN LABEL ..., the clusters to split",
    )
    add(
        "--programs",
        type=Path,
        nargs="?",
        const=True,
        metavar="FILE",
        help="also find gene programs, and write their genes; default OUTPUT with .programs.csv",
    )
    add("--table", type=Path, help="the gene table; default OUTPUT with .csv. Any table is .csv, .tsv or .parquet")
    add("--types-table", type=Path, help="with clusters, the types' gene table; default OUTPUT with .types.csv")
    add("--states-table", type=Path, help="with clusters, also write the genes of the states within each type")
    add("--types-summary", type=Path, help="with clusters, also write a row for each type")
    add("--states-summary", type=Path, help="with clusters, also write a row for each state within a type")
    add("--specific", action="store_true", help="with clusters, keep only the specific markers in the gene tables")
    add("--summary", type=Path, help="also write the verdicts")
    add("--pairs", type=Path, help="with clusters, also write the pairs of neighbouring clusters")
    add("--tree", type=Path, help="with clusters, also write the joins of their tree")
    add("--merged", type=Path, help="with clusters, also write each cell's merged label")
    add(
        "--n-clusters",
        type=_count,
        metavar="N",
        help="merge by cutting the tree into N clusters, whatever the verdicts",
    )
    add("--level", choices=get_args(Level), help="merge into states (default) or into types")
    add("--plots", type=Path, metavar="FOLDER", help="also save the plots, as PNG")
    add("--report", type=Path, metavar="FILE", help="also write a report, as one HTML file")
    add(
        "--multiqc",
        type=Path,
        nargs="?",
        const=True,
        metavar="FILE",
        help="also write SAMPLE_mqc.json for MultiQC; default OUTPUT with that ending",
    )
    add("--gene-symbols", metavar="COLUMN", help="name genes by this column of var, in tables, plots and the report")
    add("--backed", action="store_true", help="leave the matrices of an .h5ad or a zarr store on disk")
    add("--genome", metavar="NAME", help="for 10x data with several genomes, read this one")
    add("--feature-type", metavar="TYPE", help="for 10x data, read these features; default 'Gene Expression'")
    add(
        "--modality",
        "--element",
        metavar="NAME",
        help="for a MuData or a SpatialData, read this modality or table; default the RNA, or the only one",
    )
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address")
    add("-q", "--quiet", action="store_true", help="print errors only")
    add("--demo", action="store_true", help="run on the blood cells that come with scanpy")
    add("--version", action="version", version=f"scmirror {version('scmirror')}")
    options = commands.add_argument_group("options of scm.tl.mds_de")
    for name, settings in _FUNCTION_FLAGS.items():
        flags = [FLAGS[name], *["--seed"] * (name == "rng")]
        options.add_argument(*flags, dest=name, default=argparse.SUPPRESS, **settings)
    return commands


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number of at least 1, not {text!r}")
    return int(text)


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """Refuse flags that don't go together, with status 2."""
    commands = parser()
    arguments = commands.parse_args(argv)
    if arguments.demo == (arguments.input is not None):
        commands.error("give either an INPUT or --demo")
    if "restrict_to" in arguments and (not arguments.find_clusters or len(arguments.restrict_to) < 2):
        commands.error("--restrict-to goes with --find-clusters, and takes a column and then one or more of its labels")
    if arguments.level and arguments.n_clusters:
        commands.error("--level and --n-clusters both say how far to merge, so give one of them")
    taken = signature(tl.find_clusters).parameters
    if arguments.find_clusters and (idle := [FLAGS[name] for name in function_options(arguments) if name not in taken]):
        commands.error(f"--find-clusters makes its own clusters and tests them all, so leave out {', '.join(idle)}")
    return arguments


def function_options(arguments: argparse.Namespace) -> dict[str, Any]:
    options = {name: value for name, value in vars(arguments).items() if name in _FUNCTION_FLAGS}
    if len(options.get("root", ())) == 1:
        options["root"] = options["root"][0]
    if "restrict_to" in arguments:
        options["restrict_to"] = arguments.restrict_to[0], arguments.restrict_to[1:]
    return options


def program_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Those of the function's options that `find_programs` takes too. It has a key and a number of PCs of its own."""
    taken = signature(tl.find_programs).parameters.keys() - {"groupby", "key_added", "n_pcs"}
    return {name: value for name, value in function_options(arguments).items() if name in taken}
