"""All comparisons at a glance."""

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .._result.keys import DEFAULT_KEY
from .._result.view import View
from ._style import DARK, axes, colors, short, showing


@showing
def summary(adata: AnnData, *, key: str = DEFAULT_KEY, ax: Axes | None = None, show: bool | None = None) -> Axes:
    """Draw each comparison's number of genes and its verdict. A gradient's bar is hatched.

    An unsupported cluster's bar is faint, as its genes are those of the merged cluster.

    The parameters are those of :func:`mirror`.

    Examples
    --------
    >>> adata = scm.datasets.poisson(n_cells=400, n_genes=500, n_markers=50, effect=0.8)
    >>> scm.tl.mds_de(adata, "group")
    >>> ax = scm.pl.summary(adata)
    """
    view = View.of(adata, key)
    result, table = view.result, view.result.outcome.summary
    against_rest = set(result.references) == {result.params["reference"]} == {"rest"}
    labels = [
        short(group) if against_rest or not reference else f"{short(group)} vs {short(reference)}"
        for group, reference in zip(result.groups, result.references, strict=True)
    ]
    ax = axes(ax, width=1.2 + max(map(len, labels), default=0) / 60, rows=len(table))
    counts, rows = table["n_selected"].to_numpy(), np.arange(len(table))
    bars = ax.barh(rows, counts, height=0.7, color=colors(view, result.groups))
    for row, bar, verdict, tested in zip(
        rows, bars, table["verdict"], result.evidence.comparisons["tested"], strict=True
    ):
        if verdict == "gradient":
            bar.set(hatch="////", edgecolor=bar.get_facecolor(), facecolor="white")
        elif verdict == "unsupported":
            bar.set(alpha=0.2)
        text = (
            f"{counts[row]:,}  {verdict}"
            if counts[row]
            else verdict
            if tested or verdict == "undecided"
            else "not testable"
        )
        ax.annotate(
            text, (counts[row], row), (4, 0), textcoords="offset points", va="center", fontsize="x-small", color=DARK
        )
    ax.set_yticks(rows, labels, fontsize="small")
    margin = 0.6 + max(0, 4 - len(table)) / 2
    ax.set(xlim=(0, 1.5 * max(counts.max(initial=0), 1)), ylim=(len(table) - 1 + margin, -margin))
    ax.set_xlabel(f"Genes selected at FDR {result.params['fdr']:g}")
    ax.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    if against_rest:
        ax.set_title("Each group against the rest", fontsize="small")
    return ax
