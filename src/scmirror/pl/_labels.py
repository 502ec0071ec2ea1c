"""Places names near their points, clear of each other."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.text import Text

from .._types import Array
from ._style import DARK

# By eye, in points: how far from its marker a name is tried, in how many directions, and the room left around it.
_DISTANCES, _N_DIRECTIONS, _PADDING = (1, 6, 12, 20, 30, 42, 56, 75, 100), 16, 1.0
# A name this far away gets a line to its point.
_LEADER = 6


def name_points(ax: Axes, points: Array, names: list[str], radii: Array, **style: Any) -> None:
    """The earlier names get the better places. `radii`, in points, are those of the markers to keep clear of."""
    figure = ax.figure
    figure.canvas.figure.draw_without_rendering()
    scale = 72 / figure.dpi
    centres, frame = ax.transData.transform(points) * scale, np.array(ax.bbox.extents) * scale
    taken = list(np.hstack([centres - radii[:, None], centres + radii[:, None]]))
    others = [*ax.texts, *filter(None, [ax.get_legend()])]
    taken += [np.array(each.get_window_extent().extents) * scale for each in others]
    angles = np.pi / 2 + np.linspace(0, 2 * np.pi, _N_DIRECTIONS, endpoint=False)
    directions, distances = np.column_stack([np.cos(angles), np.sin(angles)]), np.repeat(_DISTANCES, _N_DIRECTIONS)
    directions = np.tile(directions, (len(_DISTANCES), 1))
    for point, centre, name, radius in zip(points, centres, names, radii, strict=False):
        line = {"arrowstyle": "-", "color": DARK, "linewidth": 0.4, "shrinkA": 0, "shrinkB": radius}
        text = ax.annotate(
            name, point, (0, 0), textcoords="offset points", ha="center", va="center", arrowprops=line, **style
        )
        text.set_in_layout(False)
        half = np.array(Text.get_window_extent(text).size) * scale / 2 + _PADDING
        # From the point to the middle of a box that just clears the marker.
        reach = np.min((half + radius) / np.maximum(np.abs(directions), 1e-9), axis=1)
        offsets = directions * (reach + distances)[:, None]
        boxes, used = np.hstack([centre + offsets - half, centre + offsets + half]), np.array(taken)
        shared = np.minimum(boxes[:, None, 2:], used[:, 2:]) - np.maximum(boxes[:, None, :2], used[:, :2])
        outside = np.maximum(0, np.hstack([frame[:2] - boxes[:, :2], boxes[:, 2:] - frame[2:]])).sum(1)
        best = int((np.maximum(0, shared).prod(2).sum(1) + outside * half.max()).argmin())
        text.xyann = tuple(offsets[best])
        text.arrow_patch.set_visible(bool(distances[best] >= _LEADER))  # type: ignore[union-attr]
        taken.append(boxes[best])
