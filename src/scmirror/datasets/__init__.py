"""Data with known truth: ``var["marker"]``, and ``obs["group"]`` or ``obs["pseudotime"]``."""

from ._plant import plant_markers
from ._simulate import gaussian, poisson, trajectory

__all__ = ["gaussian", "plant_markers", "poisson", "trajectory"]
