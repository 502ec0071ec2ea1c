"""Fold changes against the strength of the evidence."""

from typing import Any

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes

from .._base.checks import check_count
from .._result.keys import DEFAULT_KEY
from .._result.view import View
from ._labels import name_points
from ._style import DARK, GREY, RASTER_FROM, Panel, axes, legend, message, short, showing


@showing
def volcano(
    adata: AnnData,
    *,
    group: str | int | None = None,
    n_genes: int = 10,
    gene_symbols: str | None = None,
    key: str = DEFAULT_KEY,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Draw each gene's fold change against the size of its statistic, and name the top markers.

    The height is the statistic and not the q-value, as the best genes of a list all share one q-value.

    Parameters
    ----------
    adata, group, key, ax, show
        As for :func:`mirror`.
    n_genes
        How many genes to name.
    gene_symbols
        A column of ``var`` to take the names from.

    Examples
    --------
    >>> adata = scm.datasets.poisson(n_cells=400, n_genes=500, n_markers=50, effect=0.8)
    >>> scm.tl.mds_de(adata, "group")
    >>> ax = scm.pl.volcano(adata, group="1")
    """
    check_count("n_genes", n_genes, 0)
    panel = Panel(View.of(adata, key, gene_symbols), group)
    params = panel.view.result.params
    ax = axes(ax)
    panel.title(ax)
    sides = f", {panel.ends[0]} over {panel.ends[1]}" if panel.is_time else ""
    ax.set(xlabel=f"log2 fold change{sides}", ylabel="Size of the statistic")
    if params["values"] == "continuous":
        message(ax, "Scaled values have no fold changes. Run on counts, or use scm.pl.halves.")
        return ax
    if panel.explain_if_empty(ax):
        return ax
    table = panel.view.table(panel.side).query("scores != 0").dropna(subset="logfoldchanges")
    x, y, chosen = table["logfoldchanges"].to_numpy(), table["scores"].abs().to_numpy(), table["selected"].to_numpy()
    style: dict[str, Any] = {"s": 7, "linewidths": 0, "rasterized": len(x) > RASTER_FROM}
    handles, labels = [ax.scatter(x[~chosen], y[~chosen], color=GREY, **style)], ["not selected"]
    up = table["scores"].to_numpy() > 0
    for genes, name, shade in zip(
        (chosen & up, chosen & ~up), (panel.group, panel.reference), panel.colors, strict=True
    ):
        if genes.any():
            handles.append(ax.scatter(x[genes], y[genes], color=shade, **style))
            labels.append(name if panel.is_time else f"higher in {short(name)}")
    least = params["min_logfoldchange"]
    for change in {-least, least}:
        ax.axvline(change, color=DARK if least else GREY, linewidth=0.6, linestyle="--" if least else "-", zorder=0)
    limit = 1.25 * max(np.abs(x).max(initial=0), least, 1)
    ax.set(xlim=(-limit, limit), ylim=(0, 1.15 * max(y.max(initial=0), 1)))
    legend(
        ax, handles, labels, loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=3, markerscale=2, columnspacing=1
    )
    higher, lower = np.flatnonzero(chosen & up), np.flatnonzero(chosen & ~up)
    # Against the rest only the cluster's own markers matter. Otherwise both sides have theirs.
    n_lower = max(n_genes - len(higher), 0 if panel.against_rest else n_genes // 2)
    top = np.concatenate([higher[: n_genes - min(n_lower, len(lower))], lower[:n_lower]])
    names = [short(name) for name in table["names"].iloc[top]]
    name_points(ax, np.column_stack([x, y])[top], names, np.full(len(top), 2.0), fontsize="x-small")
    return ax
