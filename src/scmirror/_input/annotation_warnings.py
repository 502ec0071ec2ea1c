"""Warnings that follow from the annotations alone."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._base.log import warn
from .._base.types import Array
from ..cautions import FewGenesWarning, StaleRootWarning

_INTEGRATED = re.compile("harmony|scvi|scanvi|scanorama|integrat|mnn|liger|scpoli|rpca|corrected", re.IGNORECASE)
_MITOCHONDRIAL = r"(?i)(?:^|_)mt[-.:](?:nd|co|atp|cyb|cytb|rnr|t[a-z]\d?$)"
# By judgement: a mask leaves few genes if under both of these.
_FEW_GENES, _FEW_SHARE = 200, 0.25
# Set on noise, which had confirmed clusters with up to 15 genes, and none with this many.
_FEWEST_GENES = 30
# The columns of `var` in which scanpy's and Seurat's users flag mitochondrial genes.
_MITOCHONDRIAL_FLAG = re.compile(r"(is[_.]?)?(mt|mito|mitochondrial)([_.]?genes?)?", re.IGNORECASE)
# By judgement: the root lies within this first share of the pseudotime.
_NEAR_START = 0.05


def trace_of_integration(embeddings: Iterable[Any], uns: Mapping[str, Any]) -> str:
    traces = [f"adata.obsm has {name!r}" for name in embeddings if _INTEGRATED.search(str(name))]
    neighbors = uns.get("neighbors")
    if isinstance(neighbors, Mapping) and "bbknn" in neighbors.get("params", {}):
        traces.append("the neighbours are from BBKNN")
    return traces[0] if traces else ""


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
