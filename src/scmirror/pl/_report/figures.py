"""Which plots the report has, and how large they are."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from threading import Lock
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

from ..._base.frames import frame
from ..._result.view import View
from ...cautions import ChangedLabelsWarning
from .._kind import Kind, kind_of
from .._leaves import leaves_of
from .._map import cluster_map, map_size
from .._programs import programs, programs_size
from .._separation import separation
from .._summary import summary
from .._tree import cluster_tree, tree_size
from .._trends import trends
from .._volcano import volcano
from .svg import Drawing, inline

# In points. The smallest text of any plot then has 11 pixels.
_FONT_SIZE = 12
# By eye, in inches: a plain plot, the height of a row of the tree, and what its legend takes.
_SIZE, _ROW, _LEGEND = (6.8, 4.6), 0.34, 1.0
# By eye: the larger font needs a tree so much wider.
_WIDER = 1.15
# All threads share the settings. Side by side, one report would put back what another had changed.
_DRAWING = Lock()
# The page looks the same whatever the user's settings, and the same result gives the same drawing.
_SETTINGS: dict[Any, Any] = {
    "figure.figsize": (6.4, 5.4),
    "font.family": "DejaVu Sans",
    "font.size": _FONT_SIZE,
    "svg.fonttype": "none",
    "svg.image_inline": True,
    "savefig.bbox": None,
    "text.usetex": False,
} | dict.fromkeys(("axes.labelsize", "xtick.labelsize", "ytick.labelsize"), "small")
_CAPTIONS = {
    "The tree": "Each grey band is a type. Beside a name are its cells and its top markers against all other cells. "
    "The shape at a join is the verdict on its two sides, and thick branches hold clusters to merge. The genes at a "
    "branch are higher in it than in its sibling. The length of a branch has no meaning.",
    "The map": "Each cluster is a node, sized by its cells. A thick line joins clusters to merge, and a dashed line "
    "those that differ but touch. Long distances mean little.",
    "The comparisons": "The number of genes selected in each comparison, and its verdict.",
    "The gap": "Cells of one half, placed on the axis that the other half found. Two peaks mean distinct groups.",
    "The genes": "Each gene's fold change, against the strength of the evidence.",
    "The programs": "A cell's score says how high a program's genes are in it. Where there are clusters, the colour is "
    "the score that the top tenth of a cluster's cells reach.",
    "The trends": "The top genes along the pseudotime, smoothed and each scaled from 0 to 1.",
}


@dataclass(frozen=True)
class Picture:
    title: str
    caption: str
    drawing: Drawing | None
    """None if the plot can't be drawn, and then the caption says why."""


@dataclass(frozen=True)
class _Plot:
    title: str
    draw: Callable[..., Any]
    size: tuple[float, float]
    lays_itself_out: bool = False


def pictures_of(
    view: View, gene_symbols: str | None, anchors: dict[str, str], groupby: str | None = None
) -> list[Picture]:
    """`anchors` has the section of each cluster and type, and `groupby` the clusters in which to show programs."""
    with _DRAWING, mpl.rc_context(_SETTINGS), warnings.catch_warnings():
        # The view has given this warning once.
        warnings.simplefilter("ignore", ChangedLabelsWarning)
        # The browser sets the text, and has fonts for all scripts.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        return [_picture(view, plot, anchors) for plot in _plots(view, gene_symbols, groupby)]


def _plots(view: View, gene_symbols: str | None, groupby: str | None) -> list[_Plot]:
    match kind_of(view):
        case Kind.CLUSTERS:
            return _of_clusters(view, gene_symbols)
        case Kind.TWO_GROUPS:
            genes = partial(volcano, gene_symbols=gene_symbols)
            return [_Plot("The gap", separation, _SIZE), _Plot("The genes", genes, _SIZE)]
        case Kind.PATH:
            heatmap = partial(trends, kind="heatmap", gene_symbols=gene_symbols)
            return [_Plot("The trends", heatmap, (_SIZE[0], 1.4 * _SIZE[1]))]
        case Kind.PROGRAMS:
            return _of_programs(view, gene_symbols, groupby)


def _of_clusters(view: View, gene_symbols: str | None) -> list[_Plot]:
    evidence = view.result.evidence
    if evidence.clusters is None or evidence.pairs is None:
        return [_Plot("The comparisons", summary, _with_rows(view.result.groups))]
    if len(names := evidence.clusters["group"].tolist()) == 1:
        return []
    cluster_plot = _Plot("The map", cluster_map, map_size(len(names)), lays_itself_out=True)
    if evidence.joins is None:
        return [cluster_plot]
    tree, size = partial(cluster_tree, gene_symbols=gene_symbols), _with_rows(leaves_of(view).names)
    return [_Plot("The tree", tree, size, lays_itself_out=True), cluster_plot]


def _with_rows(names: list[str]) -> tuple[float, float]:
    """A screen can scroll, so the rows need not tighten as they do for print."""
    return _WIDER * tree_size(names)[0], _ROW * len(names) + _LEGEND


def _of_programs(view: View, gene_symbols: str | None, groupby: str | None) -> list[_Plot]:
    if not view.result.groups:
        return []
    obs = frame(view.adata, "obs")
    groupby = next((name for name in (groupby, view.result.params["groupby"]) if name in obs), None)
    size = programs_size(len(view.result.groups), 0 if groupby is None else obs[groupby].nunique())
    return [_Plot("The programs", partial(programs, groupby=groupby, gene_symbols=gene_symbols), size)]


def _picture(view: View, plot: _Plot, anchors: dict[str, str]) -> Picture:
    # Not by pyplot, which would open a window or show the figure in a notebook.
    figure = Figure(plot.size, layout="constrained")
    try:
        plot.draw(view.adata, key=view.keys.uns, ax=figure.add_subplot())
    except ValueError as error:
        # The labels may have changed since the run. The rest of the report still holds.
        return Picture(plot.title, f"This plot can't be drawn. {error}", None)
    if plot.lays_itself_out:
        # Doing so again would take as long as drawing it.
        figure.set_layout_engine(None)
    # The salt keeps the ids of one figure apart from the others'.
    with mpl.rc_context({"svg.hashsalt": plot.title}):
        return Picture(plot.title, _CAPTIONS[plot.title], inline(figure, anchors))
