"""Warnings about your data. Each has its own class, so you can silence the ones that you have dealt with.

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
    "MixedFeaturesWarning",
    "MixedScalesWarning",
    "OtherMatrixWarning",
    "QualityWarning",
    "ScaledValuesWarning",
    "SmoothedValuesWarning",
    "StaleRootWarning",
    "TransposedWarning",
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
    """The values were transformed in an unknown way, or the base of their logarithm had to be guessed."""


class BinaryValuesWarning(Caution):
    """The matrix holds only zeros and ones, and its common features can't be corrected for depth."""


class MixedScalesWarning(Caution):
    """Some cells are on another scale than the others, as when counts were joined with logged values."""


class SmoothedValuesWarning(Caution):
    """The values look smoothed or imputed, or like overlapping metacells, so the halves are not independent."""


class IdenticalCellsWarning(Caution):
    """Some cells are in the matrix more than once. A cell's copies were kept in one half."""


class EmptyDropletsWarning(Caution):
    """Many barcodes are nearly empty, as in a matrix that was never filtered."""


class BatchWarning(Caution):
    """The cells seem to come in batches, and the run does not adjust for each of them."""


class MixedFeaturesWarning(Caution):
    """Hashtags, antibodies, guides or peaks are tested together with the genes."""


class TransposedWarning(Caution):
    """The genes seem to be in the rows, and the cells in the columns."""


class QualityWarning(Caution):
    """A group stands out in sequencing depth or mitochondrial fraction, and may be technical."""


class FewGenesWarning(Caution):
    """There are too few genes to estimate the FDR or to confirm clusters, or ``.raw`` has many more."""


class StaleRootWarning(Caution):
    """``uns["iroot"]`` no longer points at the start of ``obs["dpt_pseudotime"]``."""


class ChangedLabelsWarning(Caution):
    """Cells were merged or reassigned since the run, so the result describes the old clusters."""
