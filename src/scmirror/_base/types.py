"""Type aliases that every layer shares."""

from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Rule: TypeAlias = Literal["stable", "original"]
Inclusion: TypeAlias = Literal["weighted", "mean"]
Level: TypeAlias = Literal["states", "types"]
TableLevel: TypeAlias = Literal["clusters", "types", "states"]

Mask: TypeAlias = NDArray[np.bool_]
Codes: TypeAlias = NDArray[np.integer[Any]]
"""Whole numbers that name or place things: a label for each cell, or the positions of some genes."""
Values: TypeAlias = NDArray[np.floating[Any]]
