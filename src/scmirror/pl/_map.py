"""The cluster map."""

from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from .._base.checks import unknown
from .._base.types import Array
from .._result.keys import DEFAULT_KEY
from .._result.view import View
from ._labels import name_points
from ._layout import lay_out
from ._style import DARK, RASTER_FROM, SHAPES, axes, colors, legend, short, showing, tag_clusters

# Kinds of line carry the verdicts, so that the map needs no colour vision.
_EDGES: dict[str, tuple[str, dict[str, Any]]] = {
    "unsupported": ("merge", {"linewidth": 3.2, "linestyle": "-", "color": "black"}),
    "gradient": ("gradient", {"linewidth": 1.4, "linestyle": (0, (2.5, 1.5)), "color": DARK}),
}
# By eye. The nodes' areas in square points: the least, the most, and all together.
_SMALLEST, _LARGEST, _ALL_NODES = 25, 450, 2600
# By eye, in points: the outlines of a distinct cluster and of the others.
_HEAVY, _LIGHT = 1.8, 0.5
# By eye: a new figure grows beyond so many clusters, and so many cells are drawn at most.
_ROOMY, _MOST_CELLS = 14, 50_000


@showing
def cluster_map(
    adata: AnnData,
    *,
    basis: str | None = None,
    key: str = DEFAULT_KEY,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Draw which of your clusters stand alone, which touch, and which to merge.

    Each cluster is a node, sized by its cells. A thick line joins clusters that the halves can't tell apart, and a
    dashed one those that differ in genes but have no gap between them. A distinct cluster has no line, and a heavy
    outline; one in a gradient is a diamond, one to merge a square, and an undecided one a triangle. A flag stands
    beside the cluster's name.

    Parameters
    ----------
    adata
        After :func:`~scmirror.tl.mds_de` with ``groupby``.
    basis
        An entry of ``obsm``, with or without ``"X_"``: the nodes are then drawn over the cells. By default the UMAP
        if there is one, and otherwise a layout in which similar clusters stand near each other, which ``"graph"``
        asks for.
    key
        The ``key_added`` of the run.
    ax
        Draw here, in place of a new figure.
    show
        ``True`` shows the figure and returns nothing, as in scanpy. Otherwise the Axes are returned.

    Examples
    --------
    >>> adata = scm.datasets.poisson(n_cells=400, n_genes=500, n_markers=50, effect=0.8)
    >>> scm.tl.mds_de(adata, "group")
    >>> ax = scm.pl.cluster_map(adata)
    """
    view = View.of(adata, key, needs_cells=True)
    (clusters, pairs), cells, labels = view.cluster_map(), _coordinates(adata, basis), view.labels()
    codes = pd.Index(clusters["group"]).get_indexer(labels.categories)
    codes = np.append(codes, -1)[labels.codes]
    if cells is not None:
        codes = np.where(np.isfinite(cells).all(1), codes, -1)
        present = np.unique(codes[codes >= 0])
        clusters, codes = clusters.iloc[present], np.where(codes < 0, -1, np.searchsorted(present, codes))
    if not len(clusters):
        raise ValueError("No cell of these clusters has coordinates. Name another basis, or basis='graph'.")
    groups = pd.Index(clusters["group"])
    ends = np.column_stack([groups.get_indexer(pairs[name]) for name in ("group", "other")]).astype(int)
    pairs, ends = pairs[(ends >= 0).all(1)], ends[(ends >= 0).all(1)]
    shades, verdicts = np.array(colors(view, groups)), pairs["verdict"].to_numpy(object)
    lines = ends[np.isin(verdicts, list(_EDGES))]

    ax = axes(ax, size=map_size(len(groups)))
    if cells is None:
        nodes = lay_out(len(groups), ends, verdicts, view.result.evidence.distances, lines)
        ax.set_aspect("equal", adjustable="datalim")
    else:
        nodes = np.array([_centre(cells[codes == code]) for code in range(len(groups))])
        shown = np.flatnonzero(codes >= 0)[:: 1 + len(codes) // _MOST_CELLS]
        size = float(np.clip(20_000 / len(shown), 1, 12))
        ax.scatter(
            cells[shown, 0],
            cells[shown, 1],
            s=size,
            c=shades[codes[shown]],
            alpha=0.18,
            linewidths=0,
            rasterized=len(shown) > RASTER_FROM,
        )

    handles, entries = [], []
    for verdict, (name, style) in _EDGES.items():
        if len(own := ends[verdicts == verdict]):
            ax.add_collection(LineCollection(list(nodes[own]), zorder=2, label=name, **style))
            handles.append(Line2D([], [], **style))
            entries.append(name)
    sizes = clusters["n_cells"].to_numpy()
    areas = _SMALLEST + sizes * min(_LARGEST / sizes.max(), _ALL_NODES / sizes.sum())
    for verdict, shape in SHAPES.items():
        if (own := (clusters["verdict"] == verdict).to_numpy()).any():
            outline = _HEAVY if verdict == "distinct" else _LIGHT
            style = {"marker": shape, "linewidths": outline, "edgecolors": "black", "zorder": 3}
            ax.scatter(nodes[own, 0], nodes[own, 1], s=areas[own], c=shades[own], **style)
            key_style: dict[str, Any] = {"marker": shape, "markeredgewidth": outline, "markerfacecolor": "white"}
            handles.append(Line2D([], [], linestyle="", color="black", **key_style))
            entries.append(verdict)
    ax.margins(0.1 if cells is None else 0.04)
    ax.autoscale_view()
    ax.set_axis_off()
    legend(
        ax, handles, entries, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, columnspacing=1.2, handlelength=2
    )
    order, halo = np.argsort(-areas, kind="stable"), [patheffects.withStroke(linewidth=2, foreground="white")]
    flags = np.array(clusters.get("flag", [""] * len(groups)))[order]
    names = [short(name) + (f" [{flag}]" if flag else "") for name, flag in zip(groups[order], flags, strict=True)]
    size_of_text = "small" if len(groups) <= 2 * _ROOMY else "x-small"
    # A diamond's corners reach farther than a circle of its size.
    radii = np.sqrt(areas) * np.where(clusters["verdict"] == "gradient", 0.65, 0.5) + 1
    text_style: dict[str, Any] = {"path_effects": halo if cells is not None else [], "zorder": 4}
    texts = name_points(ax, nodes[order], names, radii[order], fontsize=size_of_text, lines=nodes[lines], **text_style)
    tag_clusters(texts, groups[order])
    return ax


def map_size(n_clusters: int) -> tuple[float, float]:
    """In inches: the user's setting, and more for many clusters."""
    growth = 1.15 * max(1, n_clusters / _ROOMY) ** 0.35
    wide, tall = mpl.rcParams["figure.figsize"]
    return wide * growth, tall * growth


def _coordinates(adata: AnnData, basis: str | None) -> Array | None:
    wanted = "umap" if basis is None else basis
    name = next((each for each in (wanted, f"X_{wanted}") if each in adata.obsm), None)
    if name is None:
        if basis in (None, "graph"):
            return None
        raise unknown("basis", basis, [*adata.obsm, "graph"], "an entry of adata.obsm")
    points = np.asarray(adata.obsm[name])
    if points.ndim != 2 or points.shape[1] < 2 or points.dtype.kind not in "iuf":
        raise ValueError(f"adata.obsm[{name!r}] must hold at least two numeric coordinates for each cell.")
    return points[:, :2].astype(np.float64)


def _centre(cells: Array) -> Array:
    """The median, as a few cells on another island would drag a mean into empty space."""
    return np.median(cells, axis=0)
