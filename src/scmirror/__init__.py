"""Marker genes after clustering, at a true false discovery rate."""

from importlib.metadata import version as _version

from . import cautions as cautions
from . import datasets, get, pl, pp, stats, steps, tl

__all__ = ["datasets", "get", "pl", "pp", "stats", "steps", "tl"]
__version__ = _version("scmirror")
