"""Keeps statistics in fewer bytes."""

import numpy as np
from numpy.typing import DTypeLike

from .types import Values


def narrowed(values: Values, precision: DTypeLike) -> Values:
    """Values that are too large for the type become its largest, and not infinite."""
    if values.dtype == precision == np.float16:
        return values
    largest = float(np.finfo(np.dtype(precision).name).max)
    return values.clip(-largest, largest).astype(precision)
