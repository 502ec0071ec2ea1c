"""Preparing an AnnData."""

from ._tiles import spatial_tiles

__all__ = ["spatial_tiles"]
