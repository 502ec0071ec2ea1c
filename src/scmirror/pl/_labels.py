"""Places names near their points, clear of each other and of lines."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text

from .._base.types import Array
from ._room import around, covered, crossed, frame_of, in_points, outside, settle, text_width
from ._style import DARK

# By eye, in points: how far from its marker a name is tried, in how many directions, and the room left around it.
_DISTANCES, _N_DIRECTIONS, _PADDING = (1, 6, 12, 20, 30, 42, 56, 75, 100), 16, 1.5
# A name this far away gets a line to its point.
_LEADER = 6
# By eye: how much farther a name goes, in points, to keep off a line, and to keep its leader off other things.
_ON_A_LINE, _LEADER_CROSSES = 300, 30
# A line of text is about so many times its font's size.
_HEIGHT = 1.1


def name_points(
    ax: Axes, points: Array, names: list[str], radii: Array, *, fontsize: str, lines: Array | None = None, **style: Any
) -> list[Text]:
    """The earlier names get the better places. `radii`, in points, are those of the markers to keep clear of."""
    settle(ax)
    font, centres, frame = FontProperties(size=fontsize), in_points(ax, points), frame_of(ax)
    others = [frame_of(each) for each in (*ax.texts, *filter(None, [ax.get_legend()]))]
    taken = np.vstack([around(centres, radii), *others])
    drawn = np.empty((0, 2, 2)) if lines is None else in_points(ax, lines)
    angles = np.pi / 2 + np.linspace(0, 2 * np.pi, _N_DIRECTIONS, endpoint=False)
    directions, distances = np.column_stack([np.cos(angles), np.sin(angles)]), np.repeat(_DISTANCES, _N_DIRECTIONS)
    directions = np.tile(directions, (len(_DISTANCES), 1))
    texts: list[Text] = []
    for index, (centre, name, radius) in enumerate(zip(centres, names, radii, strict=True)):
        half = np.array([text_width(name, font), _HEIGHT * font.get_size_in_points()]) / 2 + _PADDING
        # From the point to the middle of a box that just clears the marker.
        reach = np.min((half + radius) / np.maximum(np.abs(directions), 1e-9), axis=1)
        offsets = directions * (reach + distances)[:, None]
        boxes = np.hstack([centre + offsets - half, centre + offsets + half])
        leaders = np.stack([centre + directions * radius, centre + offsets], axis=1)
        hidden = covered(boxes, taken) + outside(boxes, frame) * half.max()
        cost = distances + hidden + _ON_A_LINE * (2 * (hidden > 0) + crossed(boxes, drawn).sum(1))
        cost += _LEADER_CROSSES * crossed(np.delete(taken, index, 0), leaders).sum(0)
        best = int(cost.argmin())
        line = None
        if distances[best] >= _LEADER:
            line = {"arrowstyle": "-", "color": DARK, "linewidth": 0.4, "shrinkA": 0, "shrinkB": radius}
            drawn = np.concatenate([drawn, leaders[[best]]])
        placing: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "va": "center", "in_layout": False}
        placing |= {"arrowprops": line, "fontsize": fontsize} | style
        texts.append(ax.annotate(name, points[index], offsets[best], **placing))
        taken = np.vstack([taken, boxes[best]])
    return texts
