"""Over-clustered blood cells, from those that come with scanpy: what to merge, and the markers."""

import textwrap
from collections.abc import Iterator

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from .. import get, tl
from .._base.kernel_cache import imported

# By eye: over twice as many clusters as there are types, and what fits on a line.
_RESOLUTIONS, _N_MARKERS, _WIDTH = (4.0, 5.0, 6.0, 8.0), 5, 100
# scanpy's defaults.
_N_PCS, _N_NEIGHBORS, _FDR = 30, 15, 0.05


def run() -> str:
    cells = _blood_cells()
    values = _logged(cells)
    # Leiden's cuts differ between its versions, and the demo needs one that is too fine.
    for labels in _finer_cuts(values):
        cells.obs["leiden"] = labels
        tl.mds_de(cells, "leiden", fdr=_FDR)
        summary, merged = get.mds_de_summary(cells), get.merged_labels(cells)
        if merged.nunique() < len(summary):
            break
    counts = ", ".join(f"{count} {verdict}" for verdict, count in summary["verdict"].value_counts().items())
    pieces = summary.query("verdict == 'unsupported'")
    paragraphs = [
        f"scmirror on {cells.n_obs} real blood cells (10x Genomics' 68k PBMCs, the subset that comes with scanpy), "
        f"cut into {len(summary)} Leiden clusters: too many, on purpose.",
        f"scm.tl.mds_de(adata, 'leiden') gives each cluster a verdict: {counts}.",
    ]
    if len(pieces):
        group, other = pieces.sort_values("n_cells").iloc[-1][["group", "closest"]]
        found = _double_dip(*(values[(cells.obs["leiden"] == name).to_numpy()] for name in (group, other)))
        usual = f", though Wilcoxon's test finds {found} significant gene{'s' * (found > 1)}" if found else ""
        paragraphs.append(
            f"Clusters {group} and {other} do not differ reproducibly{usual}. "
            "Merge the clusters that share a line below."
        )
    lines, markers = (
        [f"{'clusters':10}{'cells':>5}  {'verdict':11}{'mostly':20}top markers"],
        get.markers(cells, _N_MARKERS),
    )
    verdicts = summary.set_index("group")["verdict"]
    for name, own in cells.obs.groupby(merged, observed=True):
        largest, kind = (own[each].mode().iloc[0] for each in ("leiden", "bulk_labels"))
        genes, verdict = ", ".join(markers.get(largest, ["none"])), verdicts.get(name, "merged")
        lines.append(f"{name:10}{len(own):5}  {verdict:11}{kind[:19]:20}{genes}")
    ending = "On your own data: scm.tl.rank_genes_groups(adata, 'leiden'), or scmirror FILE.h5ad --groupby leiden"
    return "\n\n".join([*(textwrap.fill(text, _WIDTH) for text in paragraphs), "\n".join(lines), ending])


def _blood_cells() -> AnnData:
    sc = imported("scanpy")
    shipped = sc.datasets.pbmc68k_reduced()
    if "counts" in shipped.layers:
        counts = shipped.layers["counts"]
    else:  # older scanpy keeps only the logs of counts per 10,000
        counts = np.round(np.expm1(shipped.raw.X.toarray()) * shipped.obs[["n_counts"]].to_numpy() / 1e4)
    return AnnData(sparse.csr_matrix(counts, dtype=np.float32), obs=shipped.obs[["bulk_labels"]], var=shipped.var[[]])


def _logged(cells: AnnData) -> np.ndarray:
    counts = cells.X.toarray().astype(np.float64)
    totals = counts.sum(1, keepdims=True)
    return np.log1p(counts / totals * np.median(totals))[:, counts.any(0)]


def _finer_cuts(values: np.ndarray) -> Iterator[pd.Categorical]:
    """As scanpy's pipeline does, which would first compile for longer than this demo runs."""
    import igraph
    import leidenalg
    from sklearn.decomposition import PCA
    from sklearn.neighbors import kneighbors_graph

    scores = PCA(_N_PCS, random_state=0).fit_transform(values)
    graph = igraph.Graph(len(scores), np.transpose(kneighbors_graph(scores, _N_NEIGHBORS - 1).nonzero()).tolist())
    for resolution in _RESOLUTIONS:
        found = leidenalg.find_partition(
            graph, leidenalg.RBConfigurationVertexPartition, resolution_parameter=resolution, seed=0
        )
        yield pd.Categorical(found.membership).rename_categories(str)


def _double_dip(first: np.ndarray, second: np.ndarray) -> int:
    from scipy import stats

    pvalues = stats.mannwhitneyu(first, second, method="asymptotic").pvalue
    return int((stats.false_discovery_control(np.nan_to_num(pvalues, nan=1)) <= _FDR).sum())
