"""Plots. Each takes ``ax`` and returns the Axes."""

from ._genes import halves, inclusion, mirror
from ._map import cluster_map
from ._separation import separation
from ._summary import summary
from ._trends import trends
from ._volcano import volcano

__all__ = ["cluster_map", "halves", "inclusion", "mirror", "separation", "summary", "trends", "volcano"]
