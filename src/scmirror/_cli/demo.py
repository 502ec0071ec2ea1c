"""Two cases on the real blood cells that come with scanpy."""

import textwrap

import numpy as np
from anndata import AnnData
from scipy import sparse

from .. import get, tl
from .._latent.cluster import kmeans

_FDR = 0.05


def run() -> str:
    cells = _blood_cells()
    pair = cells[cells.obs["bulk_labels"].isin(["CD19+ B", "CD56+ NK"])].copy()
    single = cells[cells.obs["bulk_labels"] == "CD8+ Cytotoxic T"].copy()
    paragraphs = [
        "scmirror on real blood cells (10x Genomics' 68k PBMCs, the subset that comes with scanpy).",
        f"1. Two cell types: {pair.n_obs} B cells and NK cells, with their labels hidden.",
        *_case(pair),
        f"2. One cell type: {single.n_obs} cytotoxic T cells.",
        *_case(single),
        "Clustering always finds groups, and a test on the same cells then confirms them. scmirror splits the "
        "cells, clusters each half alone, and keeps the genes on which the halves agree. "
        "On your own data: scm.tl.mds_de(adata), or scmirror FILE.h5ad",
    ]
    return "\n".join(
        textwrap.fill(text, 96, subsequent_indent="   ") if text.startswith(" ") else "\n" + textwrap.fill(text, 96)
        for text in paragraphs
    )


def _blood_cells() -> AnnData:
    import scanpy as sc

    shipped = sc.datasets.pbmc68k_reduced()
    if "counts" in shipped.layers:
        counts = shipped.layers["counts"]
    else:  # older scanpy keeps only the logs of counts per 10,000
        counts = np.round(np.expm1(shipped.raw.X.toarray()) * shipped.obs[["n_counts"]].to_numpy() / 1e4)
    return AnnData(sparse.csr_matrix(counts, dtype=np.float32), obs=shipped.obs[["bulk_labels"]], var=shipped.var[[]])


def _case(cells: AnnData) -> list[str]:
    tl.mds_de(cells, fdr=_FDR, progress=False)
    summary = get.mds_de_summary(cells).iloc[0]
    meaning = {
        "distinct": "The halves find the same two groups, with a gap between them.",
        "gradient": "The halves find the same trend, but no gap: this is no evidence of two cell types.",
        "unsupported": "The halves support none of those genes: they are no evidence of subtypes.",
    }[summary["verdict"]]
    lines = [
        f"   The usual way (cluster, then test the same cells): {_double_dip(cells)} significant genes.",
        f"   scmirror: {summary['n_selected']} genes, verdict '{summary['verdict']}'. {meaning}",
    ]
    for group, genes in get.markers(cells, 6).items():
        known = cells.obs["bulk_labels"][cells.obs["mds_de_group"] == group].value_counts()
        lines.append(
            f"   Markers of the group of {known.sum()} cells ({known.iloc[0]} are {known.index[0]}): {', '.join(genes)}"
        )
    return lines


def _double_dip(cells: AnnData) -> int:
    """Log-normalise, take 10 PCs, make two clusters, and t-test between them."""
    from scipy import stats
    from sklearn.decomposition import PCA

    counts = cells.X.toarray().astype(np.float64)
    logged = np.log1p(1e4 * counts / counts.sum(1, keepdims=True))[:, counts.any(0)]
    first = kmeans(PCA(10, random_state=0).fit_transform(logged), 2, np.random.default_rng(0)) == 0
    pvalues = stats.ttest_ind(logged[first], logged[~first], equal_var=False).pvalue
    return int((stats.false_discovery_control(np.nan_to_num(pvalues, nan=1)) <= _FDR).sum())
