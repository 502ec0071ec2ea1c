"""How much room a text takes, and what lies in its way. All lengths are in points."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from .._base.types import Array

# By eye: fitted to the pixels, small type is up to this much wider than its outlines.
_HINTING = 1.1


def settle(ax: Axes) -> None:
    """Give the axes the place that they will have when drawn, which is much quicker than drawing them."""
    figure: Any = ax.figure.canvas.figure
    if (engine := figure.get_layout_engine()) is not None:
        engine.execute(figure)
    ax.apply_aspect()


def in_points(ax: Axes, data: Array) -> Array:
    return ax.transData.transform(data.reshape(-1, 2)).reshape(data.shape) * 72 / ax.figure.dpi


def frame_of(part: Any) -> Array:
    """Left, bottom, right and top."""
    return np.array(part.get_window_extent().extents) * 72 / part.figure.dpi


def text_width(text: str, font: FontProperties) -> float:
    return _HINTING * text_to_path.get_text_width_height_descent(text.replace(r"\$", "$"), font, ismath=False)[0]


def around(centres: Array, radii: Array | float) -> Array:
    reach = np.reshape(radii, (-1, 1))
    return np.hstack([centres - reach, centres + reach])


def covered(boxes: Array, taken: Array) -> Array:
    """The area that each box shares with those that are taken."""
    shared = np.minimum(boxes[:, None, 2:], taken[:, 2:]) - np.maximum(boxes[:, None, :2], taken[:, :2])
    return np.maximum(0, shared).prod(2).sum(1)


def outside(boxes: Array, frame: Array) -> Array:
    return np.maximum(0, np.hstack([frame[:2] - boxes[:, :2], boxes[:, 2:] - frame[2:]])).sum(1)


def crossed(boxes: Array, lines: Array) -> Array:
    """Boxes x lines: whether the line, given by its two ends, passes through the box."""
    start, step = lines[:, 0], lines[:, 1] - lines[:, 0]
    step = np.where(step == 0, 1e-9, step)
    first, second = (boxes[:, None, :2] - start) / step, (boxes[:, None, 2:] - start) / step
    enters, leaves = np.minimum(first, second).max(2), np.maximum(first, second).min(2)
    return np.maximum(enters, 0) < np.minimum(leaves, 1)
