"""Marker genes after clustering, at a true false discovery rate."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

__all__ = ["datasets", "get", "pl", "pp", "stats", "steps", "tl"]
__version__: str

if TYPE_CHECKING:
    from . import cautions as cautions
    from . import datasets, get, pl, pp, stats, steps, tl
else:
    # The imports take seconds, and the command must be able to take Ctrl-C before they start.
    def __getattr__(name):
        if name == "__version__":
            return _import_module("importlib.metadata").version("scmirror")
        if name in (*__all__, "cautions"):
            return _import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__():
        return sorted({*globals(), *__all__, "cautions", "__version__"})
