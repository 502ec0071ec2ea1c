"""Plots, and the report. Each plot takes ``ax`` and ``show``, and returns the Axes."""

from ._genes import halves, inclusion, mirror
from ._map import cluster_map
from ._programs import programs
from ._report import report
from ._separation import separation
from ._summary import summary
from ._tree import cluster_tree
from ._trends import trends
from ._volcano import volcano

__all__ = [
    "cluster_map",
    "cluster_tree",
    "halves",
    "inclusion",
    "mirror",
    "programs",
    "report",
    "separation",
    "summary",
    "trends",
    "volcano",
]
