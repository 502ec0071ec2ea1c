"""Chooses which features of 10x data to analyse, and says what was left out or renamed."""

import re

import numpy as np
import pandas as pd
from anndata import AnnData

from .._base.checks import did_you_mean, listing
from .._base.log import warn
from .._data.damage import intact

EXPRESSION = "Gene Expression"
# The types that Cell Ranger and Xenium write.
TYPES = (
    EXPRESSION,
    "Antibody Capture",
    "Antigen Capture",
    "CRISPR Guide Capture",
    "Multiplexing Capture",
    "Protein Expression",
    "Peaks",
    "Custom",
)
_DATE = re.compile(r"\d{1,2}-(Mar|Sep|Oct|Dec|Feb|Nov|Apr)(-\d+)?|(Mar|Sep|Dec)-\d\d|\d+[-/.]\d+[-/.]\d+", re.I)


def plain(name: str) -> str:
    """What is left of a name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", name).casefold()


_SPELLINGS = {plain(name): name for name in TYPES}


def standard_type(name: str) -> str:
    return _SPELLINGS.get(plain(name), name)


def choose(adata: AnnData, *, genome: str | None, feature_type: str | None) -> AnnData:
    keep = _of_type(adata.var, feature_type)
    keep[keep] = _of_genome(adata.var[keep], genome)
    if not keep.all():
        intact(adata.X)
        adata = adata[:, keep].copy()
    _make_names_unique(adata)
    if dates := [name for name in adata.var_names if _DATE.fullmatch(name)]:
        warn(
            f"Some gene names look like dates, as happens in a spreadsheet: {listing(dates)}. They are kept as they "
            "are. Use the original table, or name genes by their IDs with --gene-symbols gene_ids."
        )
    return adata


def _of_type(var: pd.DataFrame, wanted: str | None) -> np.ndarray:
    if "feature_types" not in var:
        if wanted is not None and standard_type(wanted) != EXPRESSION:
            raise ValueError("it does not give its features' types; leave out --feature-type")
        return np.ones(len(var), bool)
    types = var["feature_types"].astype(str).map(standard_type)
    if wanted is None and EXPRESSION not in set(types):
        if types.nunique() > 1:
            raise ValueError(f"it has no gene expression, but {_counted(types)}; choose one with --feature-type")
        warn(
            f"The input has no gene expression, so its features are analysed in place of genes: {_counted(types)}. "
            f"For genes, give the sample's gene expression matrix; to confirm, pass --feature-type {types.iloc[0]!r}."
        )
        return np.ones(len(var), bool)
    keep = _matching(types, wanted or EXPRESSION, "--feature-type")
    if not keep.all():
        warn(
            f"Only the {keep.sum()} features of type {types[keep].iloc[0]!r} are read. Left out: "
            f"{_counted(types[~keep])}. Choose another type with --feature-type."
        )
    return keep


def _of_genome(var: pd.DataFrame, wanted: str | None) -> np.ndarray:
    genomes = var["genome"].astype(str) if "genome" in var else pd.Series("", index=var.index)
    named = genomes[genomes != ""]
    if wanted is None:
        if named.nunique() > 1:
            warn(
                f"The genes come from several genomes, and all are analysed together: {_counted(named)}. "
                "Choose one with --genome."
            )
        return np.ones(len(var), bool)
    if named.empty:
        raise ValueError("it does not say which genome these features come from; leave out --genome")
    keep = _matching(genomes, wanted, "--genome")
    if not keep.all():
        warn(
            f"Only the {keep.sum()} genes of {wanted!r} are read, for all cells. Left out: {_counted(genomes[~keep])}."
        )
    return keep


def _matching(values: pd.Series, wanted: str, flag: str) -> np.ndarray:
    keep = np.array(values.map(plain) == plain(wanted))
    if not keep.any():
        hint = did_you_mean(wanted, values.unique())
        raise ValueError(f"{flag} {wanted!r} matches none of its features, which are {_counted(values)}.{hint}")
    return keep


def _counted(values: pd.Series) -> str:
    return ", ".join(f"{count} of {name!r}" for name, count in values.value_counts().items())


def _make_names_unique(adata: AnnData) -> None:
    before = adata.var_names
    adata.var_names_make_unique()
    if len(changed := np.flatnonzero(before != adata.var_names)):
        warn(
            f"Genes that repeat an earlier gene's name got a number after it ({len(changed)} in all): "
            f"{before[changed[0]]!r} became {adata.var_names[changed[0]]!r}, for example. None was dropped or "
            "merged, and var['gene_ids'] of the output tells them apart."
        )
