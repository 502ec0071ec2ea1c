"""The rows of the tree: a band for each type, and the names, cells and top markers at their right."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.patches import Rectangle

from .._result.view import View
from ._kind import is_against_rest
from ._room import frame_of, settle, text_width
from ._style import DARK, short, tag_clusters
from ._types import StoredType, genes_of_state, genes_of_type, types_of

BAND = "#ececec"
# By eye: a longer name takes too much of the width.
LONGEST_LEAF = 40
# By eye, in points: from the axes to the names.
_PAD = 5.0


@dataclass(frozen=True)
class Band:
    type: StoredType
    first: int
    last: int

    @property
    def has_heading(self) -> bool:
        """Whether its first row holds the type's name."""
        return self.last - self.first == len(self.type.clusters)


@dataclass(frozen=True)
class Leaves:
    names: list[str]
    """Of each row: a cluster's or a type's."""
    rows: list[int]
    """Of each cluster."""
    bands: list[Band]


def leaves_of(view: View) -> Leaves:
    """A type's clusters stay together. In version 0.4 it need not be one branch, and then branches cross."""
    tree, type_of = view.tree(), {cluster: each for each in types_of(view) for cluster in each.clusters}
    names, rows, bands = list[str](), dict[int, int](), list[Band]()
    for leaf in tree.leaves[-1]:
        if leaf in rows:
            continue
        own, first = type_of.get(leaf), len(names)
        clusters = [leaf] if own is None else [each for each in tree.leaves[-1] if each in own.clusters]
        if own is not None and not own.is_set_aside and [own.name] != [tree.names[each] for each in clusters]:
            names.append(own.name)
        for cluster in clusters:
            rows[cluster] = len(names)
            names.append(tree.names[cluster])
        if own is not None and not own.is_set_aside:
            bands.append(Band(own, first, len(names) - 1))
    return Leaves(names, [rows[cluster] for cluster in sorted(rows)], bands)


def describe(ax: Axes, view: View, leaves: Leaves, n_genes: int, size: float) -> None:
    """Writes each row and draws the bands, after which the axes have their final place."""
    clusters, font, bold = view.cluster_map()[0], FontProperties(size=size), FontProperties(size=size, weight="bold")
    placing: dict[str, Any] = {"xycoords": ax.get_yaxis_transform(), "textcoords": "offset points", "va": "center"}
    names = [short(name, LONGEST_LEAF) for name in leaves.names]
    ax.yaxis.tick_right()
    ax.set_yticks(leaves.rows, [names[row] for row in leaves.rows], fontsize=size)
    ax.tick_params(axis="y", length=0, pad=_PAD)
    tag_clusters(ax.get_yticklabels(), clusters["group"])

    rows, counts, texts = [*leaves.rows], clusters["n_cells"].tolist(), _beside_clusters(view, clusters, n_genes)
    for band in (each for each in leaves.bands if each.has_heading):
        heading = ax.annotate(names[band.first], (1, band.first), (_PAD, 0), fontproperties=bold, **placing)
        tag_clusters([heading], [band.type.label])
        has_genes = "types" in view.result.levels and len(band.type.clusters) > 1
        rows.append(band.first)
        counts.append(band.type.n_cells)
        texts.append(_top_markers(genes_of_type(view, band.type), n_genes) if has_genes else "")

    widths = [text_width(name, font if row in leaves.rows else bold) for row, name in enumerate(names)]
    widest_leaf, widest_count = max(widths[row] for row in leaves.rows), text_width(f"{max(counts):,}", font)
    ends = []
    for row, count, text in zip(rows, counts, texts, strict=True):
        # A type's long name moves only its own row, so that a phone still shows the markers of the others.
        after_count = max(widths[row], widest_leaf) + 1.5 * size + widest_count
        ax.annotate(f"{count:,}", (1, row), (after_count, 0), ha="right", color=DARK, fontsize=size, **placing)
        if text:
            ax.annotate(text, (1, row), (after_count + size, 0), fontsize=size, style="italic", **placing)
        ends.append(after_count + (size + text_width(text, font) if text else _PAD))

    settle(ax)
    left, _, right, _ = frame_of(ax)
    width = 1 + max(ends) / (right - left)
    style: dict[str, Any] = {"color": BAND, "linewidth": 0, "zorder": 0, "clip_on": False, "in_layout": False}
    for band in leaves.bands:
        corner, height = (0, band.first - 0.39), band.last - band.first + 0.78
        ax.add_artist(Rectangle(corner, width, height, transform=ax.get_yaxis_transform(), **style))


def _beside_clusters(view: View, clusters: pd.DataFrame, n_genes: int) -> list[str]:
    """Clusters to merge were tested as one, so only the largest shows the markers."""
    sides = view.sides() if is_against_rest(view) and n_genes else {}
    tested = clusters[clusters["group"].isin(list(sides))].sort_values("n_cells", ascending=False, kind="stable")
    largest = tested.groupby("merged")["group"].first()
    texts = []
    for _, cluster in clusters.iterrows():
        name, text = cluster["group"], ""
        if name in sides:
            host = largest[cluster["merged"]]
            text = _top_markers(genes_of_state(view, sides[name]), n_genes) if name == host else f"(with {short(host)})"
        texts.append(f"[{cluster['flag']}] {text}" if cluster.get("flag") else text)
    return texts


def _top_markers(genes: pd.DataFrame, n_genes: int) -> str:
    return ", ".join(short(name) for name in genes["names"][genes["selected"] & (genes["scores"] > 0)].head(n_genes))
