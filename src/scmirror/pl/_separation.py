"""The evidence for the verdict."""

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes

from .._result.keys import DEFAULT_KEY
from .._result.view import View
from ._style import Panel, axes, color, legend, message, short, showing


@showing
def separation(
    adata: AnnData,
    *,
    group: str | int | None = None,
    key: str = DEFAULT_KEY,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Draw held-out cells along the discriminant that the other half found.

    Two peaks mean distinct groups, one a gradient. The split is the one with the median p-value. With ``groupby``
    and the rest as reference, a cluster is shown with its closest, in the colours of your labels. Otherwise colours
    show what the cells' own half made of them.
    The parameters are those of :func:`mirror`.

    Examples
    --------
    >>> adata = scm.datasets.poisson(n_cells=400, n_genes=500, n_markers=50, effect=0.8)
    >>> scm.tl.mds_de(adata)
    >>> ax = scm.pl.separation(adata)
    """
    panel = Panel(View.of(adata, key), group)
    if panel.against_rest and (closest := panel.row.get("closest")):
        panel.reference, panel.colors = closest, (panel.colors[0], color(panel.view, closest))
        # A piece is shown beside the rest of its merged cluster, and not as the whole.
        panel.against_rest = closest not in panel.merged()
    ax, stored, pvalue = axes(ax), panel.view.result.evidence.separation, panel.row["verdict_pvalue"]
    cells = stored[stored["comparison"] == panel.index]
    gap = "" if np.isnan(pvalue) else " (gap p < 0.001)" if pvalue < 0.001 else f" (gap p = {pvalue:.2g})"
    panel.title(ax, f"{panel.row['verdict']}{gap}")
    ax.set(xlabel="Position on the other half's axis", ylabel="Held-out cells")
    if not len(cells):
        message(ax, f"No cells to project. {panel.row['note']}")
        return ax
    position, latent = panel.sign * cells["position"].to_numpy(), cells["latent"].to_numpy()
    in_group = latent > np.median(latent) if panel.is_time else latent == (panel.sign > 0)
    edges = np.histogram_bin_edges(position, int(np.clip(1.3 * np.sqrt(len(position)), 10, 50)))
    below, total = np.histogram(position[~in_group], edges)[0], np.histogram(position, edges)[0]
    handles = [
        ax.stairs(total, edges, baseline=below, fill=True, color=panel.colors[0]),
        ax.stairs(below, edges, fill=True, color=panel.colors[1]),
    ]
    ax.set_ylim(0, 1.25 * total.max())
    labels = list(panel.ends) if panel.is_time else [short(panel.group), short(panel.reference)]
    legend(ax, handles, labels, loc="upper right")
    return ax
