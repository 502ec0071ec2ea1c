"""Plots. Each takes ``ax`` and returns the Axes."""

from ._genes import halves, inclusion, mirror
from ._separation import separation
from ._summary import summary
from ._trends import trends

__all__ = ["halves", "inclusion", "mirror", "separation", "summary", "trends"]
