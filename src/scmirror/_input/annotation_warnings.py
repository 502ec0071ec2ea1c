"""Warnings that follow from the annotations alone."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from .._base.checks import as_list
from .._base.log import warn
from .._base.types import Array
from ..cautions import BatchWarning, FewGenesWarning, StaleRootWarning
from .options import Options

_INTEGRATED = re.compile("harmony|scvi|scanvi|scanorama|integrat|mnn|liger|scpoli|rpca|corrected", re.IGNORECASE)
_BATCH_LIKE = re.compile(
    r"batch|sample|donor|patient|subject|individual|librar|lane|orig\.ident|dataset|study|plate$|replicate|chemistry",
    re.IGNORECASE,
)
_CLUSTER_LIKE = re.compile("leiden|louvain|cluster|type|annot|label|phase|doublet|mds_de", re.IGNORECASE)
_MITOCHONDRIAL = r"(?i)(?:^|_)mt[-.:](?:nd|co|atp|cyb|cytb|rnr|t[a-z]\d?$)"
# Cramér's V at which labels hold the batches unevenly, and its significance. The donors of one experiment on blood
# cells stay under half of it.
_UNEVEN, _SURELY = 0.3, 1e-6
# By judgement: a batch has so many cells on average, and a mask leaves few genes if under both of these.
_CELLS_PER_BATCH = 20
_FEW_GENES, _FEW_SHARE = 200, 0.25
# Set on noise, which had confirmed clusters with up to 15 genes, and none with this many.
_FEWEST_GENES = 30
# The columns of `var` in which scanpy's and Seurat's users flag mitochondrial genes.
_MITOCHONDRIAL_FLAG = re.compile(r"(is[_.]?)?(mt|mito|mitochondrial)([_.]?genes?)?", re.IGNORECASE)
# By judgement: the root lies within this first share of the pseudotime.
_NEAR_START = 0.05


def check_batches(
    obs: pd.DataFrame,
    labels: pd.Categorical | None,
    embeddings: Iterable[Any],
    uns: Mapping[str, Any],
    options: Options,
) -> None:
    """`obs` holds the cells analysed."""
    if options.batch_key is not None:
        return
    traces = [f"adata.obsm has {name!r}" for name in embeddings if _INTEGRATED.search(str(name))]
    neighbors = uns.get("neighbors")
    if isinstance(neighbors, Mapping) and "bbknn" in neighbors.get("params", {}):
        traces.append("the neighbours are from BBKNN")
    adjusted, found = as_list(options.covariates), []
    if any(_BATCH_LIKE.search(str(name)) for name in adjusted):
        return
    for name, values in obs.items():
        named = bool(_BATCH_LIKE.search(str(name)))
        possible = traces and isinstance(values.dtype, pd.CategoricalDtype) and not _CLUSTER_LIKE.search(str(name))
        if (
            (named or possible)
            and name not in (options.groupby, options.lineages, *adjusted)
            and values.dtype.kind != "f"
        ):
            codes, levels = pd.factorize(values.astype(str))
            if 1 < len(levels) <= len(values) / _CELLS_PER_BATCH:
                found.append((named, 0.0 if labels is None else _unevenness(codes, labels.codes), str(name)))
    if not found:
        return
    _, unevenness, name = max(found)
    # Who splits by a column knows of it, and a cluster within one of its units gets a note of its own.
    if traces or (unevenness >= _UNEVEN and name != options.split_by):
        cause = f"The cells look integrated ({traces[0]})" if traces else f"{name!r} is spread unevenly over clusters"
        warn(
            f"{cause}. The counts are not corrected for batches, so batch effects can be selected as markers. "
            f"Pass batch_key={name!r}, or the column that holds your batches.",
            BatchWarning,
        )


def check_gene_mask(genes: Array) -> None:
    if genes.sum() < min(_FEW_GENES, _FEW_SHARE * len(genes)):
        warn(
            f"mask_var leaves {genes.sum()} of {len(genes):,} genes. The FDR is estimated from the many genes "
            "that don't differ, so it is unreliable for a list of candidates. "
            "Test all genes, and filter the table afterwards.",
            FewGenesWarning,
        )


def check_genes_for_clusters(n_genes: int) -> None:
    if n_genes < _FEWEST_GENES:
        warn(
            f"With only {n_genes} genes, even arbitrary clusters can be confirmed, so the verdicts and merges "
            f"are unreliable. Use {_FEWEST_GENES} genes or more.",
            FewGenesWarning,
        )


def check_iroot(obs: pd.DataFrame, is_root: Array) -> None:
    if "dpt_pseudotime" not in obs or obs["dpt_pseudotime"].dtype.kind != "f":
        return
    time = obs["dpt_pseudotime"].to_numpy(np.float64, na_value=np.nan)
    if (earlier := (time < time[is_root]).mean()) > _NEAR_START:
        warn(
            f"uns['iroot'] points at a cell that comes after {earlier:.0%} of the cells in obs['dpt_pseudotime']. "
            "It goes stale when cells are subset or reordered. Set it again, or pass a label or a gene as root.",
            StaleRootWarning,
        )


def mitochondrial_genes(var: pd.DataFrame) -> Array:
    """By human or mouse symbols, in the index or in any column of text, or else by a flag such as `var["mt"]`."""
    texts = [var.index, *(values for _, values in var.items() if values.dtype.kind in "OTU")]
    for text in texts:
        if (found := pd.Series(text.astype(str)).str.contains(_MITOCHONDRIAL, na=False).to_numpy(bool)).any():
            return found
    for name, values in var.items():
        if _MITOCHONDRIAL_FLAG.fullmatch(str(name)):
            return values.astype(str).isin(["True", "TRUE", "1", "1.0"]).to_numpy(bool)
    return np.zeros(len(var), bool)


def _unevenness(batches: Array, labels: Array) -> float:
    """Cramér's V, or 0 if it could be chance."""
    table = pd.crosstab(batches, labels).to_numpy()
    expected = np.outer(table.sum(1), table.sum(0)) / table.sum()
    statistic = ((table - expected) ** 2 / expected).sum()
    if min(table.shape) < 2 or chdtrc(np.prod(np.subtract(table.shape, 1)), statistic) > _SURELY:
        return 0.0
    return float(np.sqrt(statistic / table.sum() / (min(table.shape) - 1)))
