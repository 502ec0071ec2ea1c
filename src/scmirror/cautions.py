"""The warnings about your data. Each has a class of its own, so that you can silence one that you have dealt with.

>>> import warnings
>>> warnings.filterwarnings("ignore", category=scm.cautions.BatchWarning)  # doctest: +SKIP
"""

__all__ = [
    "BatchWarning",
    "BinaryValuesWarning",
    "Caution",
    "ChangedLabelsWarning",
    "EmptyDropletsWarning",
    "FewGenesWarning",
    "IdenticalCellsWarning",
    "LoggedTwiceWarning",
    "MixedScalesWarning",
    "OtherMatrixWarning",
    "QualityWarning",
    "ScaledValuesWarning",
    "SmoothedValuesWarning",
    "StaleRootWarning",
    "UnknownScaleWarning",
]


class Caution(UserWarning):
    """The base of all the classes here."""


class OtherMatrixWarning(Caution):
    """``X`` is scaled, so a layer or ``.raw`` was tested in its place."""


class ScaledValuesWarning(Caution):
    """Scaled values were tested, and the false discovery rate may not hold."""


class LoggedTwiceWarning(Caution):
    """The values look as if their logarithm was taken twice."""


class UnknownScaleWarning(Caution):
    """The values were transformed, and don't show how: the base of their logarithm is a guess, or it is no log."""


class BinaryValuesWarning(Caution):
    """The matrix holds only zeros and ones, and its common features can't follow a cell's depth."""


class MixedScalesWarning(Caution):
    """Some cells are on another scale than the others, as when counts were joined with logged values."""


class SmoothedValuesWarning(Caution):
    """The values look smoothed or imputed, or are metacells that overlap, so the halves share their noise."""


class IdenticalCellsWarning(Caution):
    """Some cells are in the matrix more than once. A cell's copies were kept in one half."""


class EmptyDropletsWarning(Caution):
    """Many barcodes are nearly empty, as in a matrix that was never filtered."""


class BatchWarning(Caution):
    """The cells seem to come in batches, and ``batch_key`` is not given."""


class QualityWarning(Caution):
    """A group follows the cells' depth or mitochondrial share."""


class FewGenesWarning(Caution):
    """The genes are too few to count the false ones or to confirm clusters, or ``.raw`` has many more."""


class StaleRootWarning(Caution):
    """``uns["iroot"]`` no longer points at the start of ``obs["dpt_pseudotime"]``."""


class ChangedLabelsWarning(Caution):
    """Cells were merged or reassigned since the run, so the result describes the old clusters."""
