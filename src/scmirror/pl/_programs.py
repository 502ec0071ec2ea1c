"""The gene programs, and where they are active."""

import matplotlib as mpl
import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes

from .._base.checks import check_count
from .._base.frames import as_labels, column, frame
from .._base.types import Array
from .._result.keys import PROGRAMS_KEY
from .._result.view import View
from ._kind import Kind, kind_of
from ._style import DARK, GREY, axes, message, short, showing

# By eye, in inches: the room for the genes and for each cluster, and the widest figure.
_GENES, _CLUSTER, _WIDEST = 5.5, 0.25, 16
# By eye: the colours end here at the least.
_LEAST_LIMIT = 1.0
# A cell in a hundred lies beyond each end of a program's bar.
_ENDS = (1, 99)


@showing
def programs(
    adata: AnnData,
    *,
    groupby: str | None = None,
    n_genes: int = 6,
    gene_symbols: str | None = None,
    key: str = PROGRAMS_KEY,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Draw each program's top genes, and its activity in each cluster.

    The colour is the expression of the program's top genes that the top tenth of a cluster's cells reach, since a
    program is often on in only a few. It runs from the lowest cluster's median to the highest cluster. With no
    clusters, each program's scores are a box plot. A flagged program has its flag beside its genes.

    Parameters
    ----------
    adata
        After :func:`~scmirror.tl.find_programs`.
    groupby
        A column of ``obs`` with clusters; by default that of the run.
    n_genes
        How many genes to name.
    gene_symbols
        A column of ``var`` to take the names from.
    key
        The ``key_added`` of the run.
    ax
        Draw here, in place of a new figure.
    show
        ``True`` shows the figure and returns nothing, as in scanpy. Otherwise the Axes are returned.

    Examples
    --------
    >>> adata = scm.datasets.trajectory(n_cells=400, n_genes=500, n_markers=50, effect=0.5)
    >>> scm.tl.find_programs(adata)
    >>> ax = scm.pl.programs(adata)
    """
    check_count("n_genes", n_genes, 1)
    view = View.of(adata, key, gene_symbols)
    scores, obs = _scores(view, view.keys.uns), frame(adata, "obs")
    if groupby is None and view.result.params["groupby"] in obs:
        groupby = view.result.params["groupby"]
    labels = None if groupby is None else as_labels(column(obs, "groupby", groupby)).remove_unused_categories()
    ax = axes(ax, size=programs_size(scores.shape[1], 0 if labels is None else len(labels.categories)))
    if not scores.shape[1]:
        message(ax, view.mode.sentence(view.result))
        return ax
    if labels is None:
        _draw_boxes(ax, scores)
    else:
        _draw_heatmap(ax, *_activity(view, scores, labels), labels)
    genes = [view.selected(side)["names"] for side in view.sides().values()]
    texts = [f"{', '.join(map(short, own[:n_genes]))} ({len(own):,})" for own in genes]
    flags = view.result.outcome.summary.get("flag", [""] * len(texts))
    texts = [f"[{flag}] {text}" if flag else text for text, flag in zip(texts, flags, strict=True)]
    ax.set_yticks(np.arange(len(texts)), texts, fontsize="small")
    ax.set_title("Each program's top genes (and how many it has)", fontsize="small")
    return ax


def programs_size(n_programs: int, n_clusters: int) -> tuple[float, float]:
    """In inches."""
    line = mpl.rcParams["font.size"] / 72
    return min(_WIDEST, _GENES + max(2.5, _CLUSTER * n_clusters + 1)), (2 * n_programs + 14) * line


def _scores(view: View, key: str) -> pd.DataFrame:
    if kind_of(view) is not Kind.PROGRAMS:
        raise ValueError(f"adata.uns[{key!r}] holds no programs. Run scm.tl.find_programs(adata) first.")
    scores = view.adata.obsm.get(key)
    scores = scores.to_memory() if hasattr(scores, "to_memory") else scores
    if not isinstance(scores, pd.DataFrame) or scores.shape[1] != len(view.result.groups):
        raise ValueError(f"adata.obsm[{key!r}] is gone or has other columns. Run scm.tl.find_programs(adata) again.")
    return scores


def _draw_boxes(ax: Axes, scores: pd.DataFrame) -> None:
    low, first, third, high = np.nanpercentile(scores, [_ENDS[0], 25, 75, _ENDS[1]], axis=0)
    rows = np.arange(scores.shape[1])
    ax.hlines(rows, low, high, color=DARK, linewidth=0.8, zorder=0)
    ax.barh(rows, third - first, 0.5, first, color=GREY, edgecolor=DARK, linewidth=0.8)
    ax.set(xlabel="Score of the cells", ylim=(len(rows) - 0.4, -0.6))


def _activity(view: View, scores: pd.DataFrame, labels: pd.Categorical) -> tuple[Array, str]:
    """Programs x clusters, and what the values are. Before version 0.5 only the centred scores were kept."""
    if "flag" not in view.result.outcome.summary:
        return scores.groupby(labels, observed=True).quantile(0.9).to_numpy().T, "Score within\nthe cluster"
    in_clusters = _scores(view, view.keys.activity).groupby(labels, observed=True)
    above = (in_clusters.quantile(0.9) - in_clusters.median().min()).to_numpy().T
    return above / np.maximum(np.nanmax(above, axis=1, keepdims=True), np.finfo(np.float32).tiny), "Relative\nactivity"


def _draw_heatmap(ax: Axes, activity: Array, meaning: str, labels: pd.Categorical) -> None:
    image = ax.imshow(activity, aspect="auto", cmap="Reds", vmin=0, vmax=max(_LEAST_LIMIT, np.nanmax(activity)))
    ax.set_xticks(np.arange(activity.shape[1]), map(short, labels.categories), rotation=90, fontsize="small")
    bar = ax.figure.colorbar(image, ax=ax, aspect=max(8, 2 * len(activity)))
    bar.set_label(meaning, fontsize="small")
