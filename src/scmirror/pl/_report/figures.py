"""The report's plots, as images within the page."""

import warnings
from base64 import b64encode
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from io import BytesIO
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

from ..._result.view import View
from ...cautions import ChangedLabelsWarning
from .._map import cluster_map, map_size
from .._separation import separation
from .._summary import summary
from .._tree import cluster_tree, tree_size
from .._trends import trends
from .._volcano import volcano

# By eye, in inches; and the dots per inch of the layers that hold many points.
_SIZE, _DPI = (6.4, 4.4), 130
# The page looks the same whatever the user's settings, and the same result gives the same file.
_SETTINGS: dict[Any, Any] = {
    "figure.figsize": (6.4, 4.8),
    "font.size": 10,
    "svg.fonttype": "path",
    "svg.hashsalt": "scmirror",
    "svg.image_inline": True,
    "savefig.bbox": None,
    "text.usetex": False,
}
_CAPTIONS = {
    "The tree": "Similar clusters join first. The shape at a join is the verdict on its two sides, and thick branches "
    "hold clusters to merge. A grey band is one type. The genes at a branch are higher in it than in its sibling. "
    "Each cluster has its number of cells and its top markers.",
    "The map": "Each cluster is a node, sized by its cells. A thick line joins clusters to merge, and a dashed line "
    "those that differ but touch.",
    "The comparisons": "The number of genes selected in each comparison, and its verdict.",
    "The gap": "Cells of one half, placed on the axis that the other half found. Two peaks mean distinct groups.",
    "The genes": "Each gene's fold change, against the strength of the evidence.",
    "The programs": "A program is a set of genes that rise together. A cell's score says how high they are in it.",
    "The trends": "The top genes along the pseudotime, smoothed and each scaled from 0 to 1.",
}


@dataclass(frozen=True)
class Picture:
    title: str
    caption: str
    svg: str
    """In base64. It is empty if the plot can't be drawn, and then the caption says why."""


def draw(view: View, gene_symbols: str | None) -> list[Picture]:
    return [draw_one(view, *each) for each in _plots(view, gene_symbols)]


def draw_one(view: View, title: str, plot: Callable[..., Any], size: tuple[float, float]) -> Picture:
    with mpl.rc_context(_SETTINGS), warnings.catch_warnings():
        # The view has given this warning once.
        warnings.simplefilter("ignore", ChangedLabelsWarning)
        return _picture(view, title, plot, size)


def _plots(view: View, gene_symbols: str | None) -> list[tuple[str, Callable[..., Any], tuple[float, float]]]:
    evidence = view.result.evidence
    named: dict[str, Any] = {"gene_symbols": gene_symbols}
    if view.mode.name == "programs":
        return []
    if view.label_column is None:
        return [("The trends", partial(trends, kind="heatmap", **named), (_SIZE[0], 1.2 * _SIZE[1]))]
    if view.result.params["groupby"] is None:
        return [("The gap", separation, _SIZE), ("The genes", partial(volcano, **named), _SIZE)]
    if evidence.clusters is None or evidence.pairs is None:
        return [("The comparisons", summary, tree_size(view.result.groups))]
    if len(names := evidence.clusters["group"].tolist()) == 1:
        return []
    return [
        ("The tree", partial(cluster_tree, **named), tree_size(names)),
        ("The map", cluster_map, map_size(len(names))),
    ]


def _picture(view: View, title: str, plot: Callable[..., Any], size: tuple[float, float]) -> Picture:
    # Not by pyplot, which would open a window or show the figure in a notebook.
    figure = Figure(size, layout="constrained")
    try:
        plot(view.adata, key=view.keys.uns, ax=figure.add_subplot())
    except ValueError as error:
        # An old result has no tree, and labels may have changed since. The rest of the report still holds.
        return Picture(title, f"This plot can't be drawn. {error}", "")
    if title in ("The tree", "The map"):
        # These have laid themselves out, and doing so again would take as long as drawing them.
        figure.set_layout_engine(None)
    figure.savefig(image := BytesIO(), format="svg", dpi=_DPI, metadata=dict.fromkeys(("Date", "Creator")))
    return Picture(title, _CAPTIONS[title], b64encode(image.getvalue()).decode())
