"""The tree of the clusters."""

from typing import Any

import matplotlib as mpl
import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from .._base.checks import check_count
from .._base.types import Array
from .._result.keys import DEFAULT_KEY
from .._result.tree import StoredTree
from .._result.view import View
from ._leaves import BAND, LONGEST_LEAF, Leaves, describe, leaves_of
from ._room import around, covered, crossed, frame_of, in_points, outside, text_width
from ._style import DARK, SHAPES, axes, colors, legend, message, short, showing

_MEANINGS = {
    "distinct": "distinct: a gap",
    "gradient": "gradient: they touch",
    "unsupported": "unsupported: the same",
    "undecided": "undecided",
}
# By eye, in points: the widths of a branch and of one within a merge, a marker's size, and the room around a text.
_THIN, _THICK, _MARKER, _GAP = 0.8, 2.6, 6.0, 1.5
# By eye, in font sizes: a row's height in a small and in a large tree, and what the legend takes.
_ROOMY_ROW, _TIGHT_ROW, _BELOW = 2.2, 0.95, 6
# Rows tighten until the tree is taller than a page, in inches.
_PAGE, _WIDTH = 9.0, 8.0
# By eye, in font sizes: the width that each letter of the longest name adds.
_LETTER = 0.4
# By eye: in smaller type, in points, a gene's name can't be read in print.
_SMALLEST_GENE = 4.5
# By eye: so much of the axis is left free before the root, for the genes of the first splits.
_BEFORE_ROOT = 0.2


@showing
def cluster_tree(
    adata: AnnData,
    *,
    n_genes: int = 3,
    gene_symbols: str | None = None,
    key: str = DEFAULT_KEY,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Draw how your clusters join into types, with their verdicts and their genes.

    A join's shape is its verdict, and thick branches hold clusters to merge. Each type is a grey band, under its name
    unless that is its one cluster's. Flagged clusters and types of fewer than ten cells have no band. Each leaf has
    its cluster's colour, the shape of its verdict, its number of cells, any flag and its top markers, as in
    :func:`~scmirror.get.mds_de_df`. Of clusters to merge, the largest has the markers, which are the type's if they
    make a whole type. The genes at a branch are selected, and higher in it than in its sibling. They are left out
    where there is no room; :func:`~scmirror.get.cluster_tree` has them all. A branch's length has no meaning.

    Parameters
    ----------
    adata
        After :func:`~scmirror.tl.mds_de` with ``groupby``, or :func:`~scmirror.tl.find_clusters`.
    n_genes
        At most this many genes at each branch and leaf.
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
    >>> adata = scm.datasets.poisson(n_cells=400, n_genes=500, n_markers=50, effect=0.8)
    >>> scm.tl.mds_de(adata, "group")
    >>> ax = scm.pl.cluster_tree(adata)
    """
    check_count("n_genes", n_genes, 0)
    view = View.of(adata, key, gene_symbols)
    tree = view.tree()
    n, verdicts = len(tree.names), np.array([*view.cluster_map()[0]["verdict"], *tree.joins["verdict"]])
    leaves = leaves_of(view)
    ax = axes(ax, size=tree_size(leaves.names))
    nodes, n_rows = _places(tree, leaves), len(leaves.names)
    # Each branch runs from its parent, round a corner, to its own node.
    children, parents = tree.children.ravel(), np.repeat(np.arange(n, 2 * n - 1), 2)
    corners = np.column_stack([nodes[parents, 0], nodes[children, 1]])
    branches = np.stack([nodes[parents], corners, nodes[children]], axis=1)
    widths = np.where(verdicts[parents] == "unsupported", _THICK, _THIN)
    ax.add_collection(LineCollection(list(branches), linewidths=widths, colors=DARK, joinstyle="miter", zorder=1))

    root = float(nodes[:, 0].max()) or 1.0
    ax.set(xlim=((1 + _BEFORE_ROOT) * root, -0.02 * root), ylim=(n_rows - 0.4, -0.9), xticks=[])
    ax.spines[["left", "bottom"]].set_visible(False)
    row = (frame_of(ax)[3] - frame_of(ax)[1]) / (n_rows + 0.5)
    size = min(FontProperties(size="small").get_size_in_points(), 0.75 * row)
    marker = min(_MARKER, 0.6 * row)
    _mark(ax, nodes, verdicts, colors(view, tree.names), marker, has_bands=bool(leaves.bands))
    if n == 1:
        message(ax, "There is one cluster, so nothing is joined.")
        ax.set(ylim=(3 * n_rows - 2, -0.4))
    describe(ax, view, leaves, n_genes, size)
    if n > 1 and n_genes:
        _name_genes(ax, branches, nodes, _genes(view, tree, n_genes), marker)
    return ax


def tree_size(names: list[str]) -> tuple[float, float]:
    """In inches, for a row with each of these names."""
    line, n_rows = mpl.rcParams["font.size"] / 72, len(names)
    rows = float(np.clip(_PAGE, n_rows * _TIGHT_ROW * line, n_rows * _ROOMY_ROW * line))
    return _WIDTH + _LETTER * line * min(max(map(len, names)), LONGEST_LEAF), rows + _BELOW * line


def _places(tree: StoredTree, leaves: Leaves) -> Array:
    """Each node's level and row. By their distances, most joins of a large tree would fall on a few lines."""
    levels, rows = [0] * len(tree.names), [float(row) for row in leaves.rows]
    for left, right in tree.children:
        levels.append(1 + max(levels[left], levels[right]))
        rows.append((rows[left] + rows[right]) / 2)
    return np.column_stack([levels, rows])


def _mark(ax: Axes, nodes: Array, verdicts: Array, leaf_colors: list[str], size: float, *, has_bands: bool) -> None:
    is_leaf = np.arange(len(nodes)) < len(leaf_colors)
    handles, entries = list[Any](), []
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
    if has_bands:
        handles.append(Patch(color=BAND))
        entries.append("one type")
    placing = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "borderaxespad": 0}
    legend(ax, handles, entries, ncols=5 if ax.bbox.width > 4 * ax.figure.dpi else 2, columnspacing=1, **placing)


def _genes(view: View, tree: StoredTree, n_genes: int) -> list[list[str]]:
    """For each branch. The sides of a merge are the same, so they get none."""
    lists = []
    for join, verdict in enumerate(tree.joins["verdict"]):
        for genes in tree.genes(join, view.result.params["fdr"]):
            shown = genes[view.columns[genes] >= 0][: 0 if verdict == "unsupported" else n_genes]
            lists.append([short(name) for name in view.names[shown]])
    return lists


def _name_genes(ax: Axes, branches: Array, nodes: Array, genes: list[list[str]], marker: float) -> None:
    """From the root on, as many genes as fit: along the branch, or else before its corner. The axes have settled."""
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
