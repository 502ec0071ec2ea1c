"""Your own steps on each half: what they take and return, and one of each kind to start from."""

from ._protocols import LatentStep, TestStep
from ._scanpy import scanpy_leiden
from ._statsmodels import statsmodels_glm

__all__ = ["LatentStep", "TestStep", "scanpy_leiden", "statsmodels_glm"]
