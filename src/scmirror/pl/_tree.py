"""The tree of the clusters."""

from typing import Any

import matplotlib as mpl
import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D

from .._base.checks import check_count
from .._base.types import Array
from .._result.keys import DEFAULT_KEY
from .._result.tree import StoredTree
from .._result.view import View
from ._room import around, covered, crossed, frame_of, in_points, outside, settle, text_width
from ._style import DARK, SHAPES, axes, colors, legend, message, short

_MEANINGS = {
    "distinct": "distinct: a gap",
    "gradient": "gradient: they touch",
    "unsupported": "unsupported: merge",
    "undecided": "undecided",
}
# By eye, in points: the widths of a branch and of one within a merge, a marker's size, and the room around a text.
_THIN, _THICK, _MARKER, _GAP = 0.8, 2.6, 6.0, 1.5
# By eye, in font sizes: a row's height in a small and in a large tree, and what the axis and the legend take.
_ROOMY_ROW, _TIGHT_ROW, _BELOW = 2.2, 0.95, 8
# Rows tighten until the tree is taller than a page, in inches.
_PAGE, _WIDTH = 9.0, 6.5
# By eye, in font sizes: the width that each letter of the longest name adds.
_LETTER = 0.4
# By eye: in smaller type, in points, a gene's name can't be read in print.
_SMALLEST_GENE = 4.5
# By eye: a longer name takes too much of the width.
_LONGEST_LEAF = 40
# By eye: so much of the axis is left free before the root, for the genes of the first splits.
_BEFORE_ROOT = 0.2


def cluster_tree(
    adata: AnnData, *, n_genes: int = 3, gene_symbols: str | None = None, key: str = DEFAULT_KEY, ax: Axes | None = None
) -> Axes:
    """Draw how your clusters join, with the verdict on each join and the genes that tell its sides apart.

    A join's shape is its verdict, and thick branches hold clusters to merge. Each leaf has its cluster's colour, and
    the shape of that cluster's own verdict. The genes at a branch are selected, and higher in it than in its sibling.
    They are left out where there is no room; :func:`~scmirror.get.cluster_tree` has them all.

    Parameters
    ----------
    adata
        After :func:`~scmirror.tl.mds_de` with ``groupby``, or :func:`~scmirror.tl.find_clusters`.
    n_genes
        At most this many genes at each branch.
    gene_symbols
        A column of ``var`` to take the names from.
    key
        The ``key_added`` of the run.
    ax
        Draw here, in place of a new figure.

    Examples
    --------
    >>> adata = scm.datasets.poisson(n_cells=400, n_genes=500, n_markers=50, effect=0.8)
    >>> scm.tl.mds_de(adata, "group")
    >>> ax = scm.pl.cluster_tree(adata)
    """
    check_count("n_genes", n_genes, 0)
    view = View.of(adata, key, gene_symbols)
    tree = view.tree()
    n, verdicts = len(tree.names), np.array([*view.cluster_map()[0]["verdict"], *tree.joins["verdict"]])
    ax = axes(ax, size=tree_size(tree.names))
    nodes = _places(tree)
    # Each branch runs from its parent, round a corner, to its own node.
    children, parents = tree.children.ravel(), np.repeat(np.arange(n, 2 * n - 1), 2)
    corners = np.column_stack([nodes[parents, 0], nodes[children, 1]])
    branches = np.stack([nodes[parents], corners, nodes[children]], axis=1)
    widths = np.where(verdicts[parents] == "unsupported", _THICK, _THIN)
    ax.add_collection(LineCollection(list(branches), linewidths=widths, colors=DARK, joinstyle="miter", zorder=1))

    root = float(nodes[:, 0].max()) or 1.0
    ax.set(xlim=((1 + _BEFORE_ROOT) * root, -0.02 * root), ylim=(n - 0.4, -0.9), xlabel="Distance between clusters")
    ax.xaxis.label.set_fontsize("small")
    ax.set_xticks([tick for tick in ax.get_xticks() if 0 <= tick <= root])
    ax.tick_params(axis="x", labelsize="small")
    ax.spines["left"].set_visible(False)
    ax.spines["bottom"].set_bounds(0, root)
    row = (frame_of(ax)[3] - frame_of(ax)[1]) / (n + 0.5)
    size = min(FontProperties(size="small").get_size_in_points(), 0.75 * row)
    ax.yaxis.tick_right()
    ax.set_yticks(nodes[:n, 1], [short(name, _LONGEST_LEAF) for name in tree.names], fontsize=size)
    ax.tick_params(axis="y", length=0)
    marker = min(_MARKER, 0.6 * row)
    _mark(ax, nodes, verdicts, colors(view, tree.names), marker)
    if n == 1:
        message(ax, "There is one cluster, so nothing is joined.")
        ax.set_yticks([0], [short(tree.names[0], _LONGEST_LEAF)])
        ax.set(xlabel="", ylim=(1, -0.4))
        ax.spines["bottom"].set_visible(False)
    elif n_genes:
        _name_genes(ax, branches, nodes, _genes(view, tree, n_genes), marker)
    return ax


def tree_size(names: list[str]) -> tuple[float, float]:
    """In inches."""
    line, n_clusters = mpl.rcParams["font.size"] / 72, len(names)
    rows = float(np.clip(_PAGE, n_clusters * _TIGHT_ROW * line, n_clusters * _ROOMY_ROW * line))
    return _WIDTH + _LETTER * line * min(max(map(len, names)), _LONGEST_LEAF), rows + _BELOW * line


def _places(tree: StoredTree) -> Array:
    """Each node's height and row."""
    n = len(tree.names)
    rows = np.argsort(tree.leaves[-1]).astype(float).tolist()
    for left, right in tree.children:
        rows.append((rows[left] + rows[right]) / 2)
    return np.column_stack([np.append(np.zeros(n), tree.heights()), rows])


def _mark(ax: Axes, nodes: Array, verdicts: Array, leaf_colors: list[str], size: float) -> None:
    is_leaf = np.arange(len(nodes)) < len(leaf_colors)
    handles, entries = [], []
    for verdict, shape in SHAPES.items():
        if not (own := verdicts == verdict).any():
            continue
        fill = "black" if verdict in ("distinct", "unsupported") else "white"
        faces = [leaf_colors[node] if is_leaf[node] else fill for node in np.flatnonzero(own)]
        areas = (size * np.where(is_leaf[own], 1.15, 0.85) * (0.85 if shape == "D" else 1)) ** 2
        style: dict[str, Any] = {"edgecolors": "black", "linewidths": 0.6, "zorder": 3, "clip_on": False}
        ax.scatter(nodes[own, 0], nodes[own, 1], s=areas, c=faces, marker=shape, label=verdict, **style)
        handles.append(Line2D([], [], linestyle="", marker=shape, color="black", markerfacecolor=fill, markersize=5))
        entries.append(_MEANINGS[verdict])
    placing = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "borderaxespad": 0}
    legend(ax, handles, entries, ncols=4 if ax.bbox.width > 4 * ax.figure.dpi else 2, columnspacing=1, **placing)


def _genes(view: View, tree: StoredTree, n_genes: int) -> list[list[str]]:
    """For each branch. The sides of a merge are the same, so they get none."""
    lists = []
    for join, verdict in enumerate(tree.joins["verdict"]):
        for genes in tree.genes(join, view.result.params["fdr"]):
            shown = genes[view.columns[genes] >= 0][: 0 if verdict == "unsupported" else n_genes]
            lists.append([short(name) for name in view.names[shown]])
    return lists


def _name_genes(ax: Axes, branches: Array, nodes: Array, genes: list[list[str]], marker: float) -> None:
    """From the root on, as many genes as fit: along the branch, or else before its corner."""
    settle(ax)
    paths, frame, centres = in_points(ax, branches), frame_of(ax), in_points(ax, nodes)
    row = (frame[3] - frame[1]) / np.ptp(ax.get_ylim())
    size = min(FontProperties(size="x-small").get_size_in_points(), row - 2 * _GAP)
    if size < _SMALLEST_GENE:
        return
    font, below = FontProperties(size=size, style="italic"), -1.5 * _GAP - size
    lines, taken = np.concatenate([paths[:, :2], paths[:, 1:]]), around(centres, marker / 2)
    for branch in reversed(range(len(genes))):
        (_, parent_y), (x, y), (end, _) = paths[branch]
        # On the side away from the sibling first, where a text can't be taken for the sibling's.
        beside = [_GAP, below] if y > parent_y or end == centres[0, 0] else [below, _GAP]
        for count in range(len(genes[branch]), 0, -1):
            text = ", ".join(genes[branch][:count])
            width = text_width(text, font)
            offsets = [(marker / 2 + _GAP, rise) for rise in beside if marker / 2 + width < end - x]
            starts = np.array([*offsets, (-marker / 2 - 2 * _GAP - width, -size / 2)]) + np.array([x, y])
            boxes = np.hstack([starts, starts + np.array([width, size])])
            padded = boxes + np.array([-_GAP, 0, _GAP, 0])
            free = (covered(padded, taken) + outside(boxes, frame) == 0) & ~crossed(padded, lines).any(1)
            if free.any():
                box = boxes[free.argmax()]
                placing: dict[str, Any] = {"textcoords": "offset points", "va": "center", "in_layout": False}
                side, edge = ("left", box[0]) if box[0] > x else ("right", box[2])
                offset = (edge - x, box[1] + size / 2 - y)
                ax.annotate(text, branches[branch, 1], offset, fontproperties=font, ha=side, **placing)
                taken = np.vstack([taken, box])
                break
