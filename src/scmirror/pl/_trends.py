"""Genes along the pseudotime."""

from collections.abc import Sequence
from itertools import chain, zip_longest
from typing import Literal

import matplotlib as mpl
import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes
from scipy import sparse

from .._checks import as_list, check_choice, check_count, unknown
from .._keys import DEFAULT_KEY
from .._matrices import masked_blocks, matrix
from .._result.reading import Side
from .._tables import column, frame
from .._types import Array
from .._view import View
from ._style import axes, legend, message, short

_GRID = np.linspace(0, 1, 100)
# By eye, as a share of the cells.
_BANDWIDTH = 0.05


def trends(
    adata: AnnData,
    genes: str | Sequence[str] | None = None,
    *,
    kind: Literal["curves", "heatmap"] = "curves",
    n_genes: int | None = None,
    gene_symbols: str | None = None,
    key: str = DEFAULT_KEY,
    ax: Axes | None = None,
) -> Axes:
    """Draw the top genes along the consensus pseudotime, smoothed and each scaled from 0 to 1.

    Cells are evenly spaced in their order, so that a few extreme ones don't take up the axis.

    Parameters
    ----------
    adata
        After :func:`~scmirror.tl.mds_de` with a pseudotime.
    genes
        Draw these; by default the top selected genes, rising and falling in turn.
    kind
        Curves, or a heatmap ordered by each gene's peak.
    n_genes
        How many top genes: 8 curves or 30 rows by default.
    gene_symbols
        A column of ``var`` to take the names from.
    key, ax
        As for :func:`mirror`.

    Examples
    --------
    >>> adata = scm.datasets.trajectory(n_cells=400, n_genes=500, n_markers=50)
    >>> scm.tl.mds_de(adata, latent="pca", root="gene0")
    >>> ax = scm.pl.trends(adata, kind="heatmap")
    """
    check_choice("kind", kind, ("curves", "heatmap"))
    n_genes = (8 if kind == "curves" else 30) if n_genes is None else n_genes
    check_count("n_genes", n_genes, 1)
    view = View(adata, key, gene_symbols)
    if view.label_column is not None:
        raise ValueError("This result has no pseudotime. Run scm.tl.mds_de(adata, latent='pca') or 'dpt' first.")
    chosen = _top(view, n_genes) if genes is None else _named(view, as_list(genes))
    curves = _smoothed(view, chosen) if len(chosen) else np.empty((0, len(_GRID)))
    order = np.lexsort([curves @ _GRID / np.maximum(curves.sum(1), 1e-12), curves.argmax(1)])
    curves, names = curves[order], [short(name) for name in view.names[chosen[order]]]

    ax = axes(ax, width=1.3, rows=int(0.7 * len(chosen)))
    ax.set_xlabel("Cells in order of pseudotime")
    if not len(chosen):
        message(ax, f"No genes were selected. {view.result.outcome.summary['note'].iloc[0]}")
    elif kind == "heatmap":
        image = ax.imshow(curves, aspect="auto", interpolation="nearest", extent=(0, 1, len(names) - 0.5, -0.5))
        ax.set_yticks(range(len(names)), names, fontsize="x-small")
        ax.figure.colorbar(image, ax=ax, label="Scaled expression", shrink=0.5, ticks=[0, 1])
    else:
        n_colors = len(mpl.rcParams["axes.prop_cycle"])
        lines = [
            ax.plot(_GRID, curve, linestyle=("-", "--", ":")[i // n_colors % 3])[0] for i, curve in enumerate(curves)
        ]
        ax.set(ylabel="Scaled expression", xlim=(0, 1))
        legend(ax, lines, names, loc="center left", bbox_to_anchor=(1, 0.5))
    return ax


def _top(view: View, n_genes: int) -> Array:
    table = view.selected(Side(0))
    in_turn = chain(*zip_longest(table.index[table["scores"] > 0], table.index[table["scores"] <= 0]))
    return np.array([gene for gene in in_turn if gene is not None][:n_genes], int)


def _named(view: View, genes: list[str]) -> Array:
    present = view.columns >= 0
    for gene in genes:
        if gene not in view.names[present]:
            raise unknown("genes", gene, view.names[present], "among the genes analysed")
    return np.flatnonzero(present & np.isin(view.names, genes))


def _smoothed(view: View, genes: Array) -> Array:
    """Genes x grid: kernel means of the values as given, or of counts over totals, scaled from 0 to 1."""
    adata, params = view.adata, view.result.params
    time = column(frame(adata, "obs"), "key", view.keys.pseudotime).to_numpy(np.float64)
    placed, parts, totals = np.isfinite(time), [], []
    if not placed.any():
        raise ValueError(f"No cell has a value in obs[{view.keys.pseudotime!r}]. Run scm.tl.mds_de again.")
    for block in masked_blocks(matrix(adata, params["layer"]), placed, np.ones(adata.n_vars, bool)):
        parts.append(block[:, view.columns[genes]])
        totals.append(block @ np.ones(adata.n_vars))
    values = sparse.vstack(parts).toarray()
    # The user may have normalised since the run; then totals no longer mean depth.
    are_counts = params["values"] == "counts" and (values == np.round(values)).all()
    depth = np.concatenate(totals) if are_counts else np.ones(len(values))
    rank = np.argsort(np.argsort(time[placed], kind="stable")) / max(1, placed.sum() - 1)
    stacked = np.column_stack([values, depth])
    sums = np.array([np.exp(-0.5 * ((rank - point) / _BANDWIDTH) ** 2) @ stacked for point in _GRID])
    curves = (sums[:, :-1] / np.maximum(sums[:, -1:], 1e-300)).T
    return (curves - curves.min(1, keepdims=True)) / np.maximum(np.ptp(curves, axis=1, keepdims=True), 1e-300)
